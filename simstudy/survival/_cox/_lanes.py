"""A vector of numbers that numba keeps in registers, for the innermost loop of the Cox fit.

LLVM leaves a loop as short as the number of clusters mostly scalar, with its running sums in
memory. These operations give it whole vectors, which it splits to suit the processor.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

LANES = 16  # floats in one vector

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _Lanes("Lanes")

# An intrinsic is called without its first argument, which type checkers cannot know.
_intrinsic: Callable[..., Any] = extending.intrinsic


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, LANES)(ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, _INDICES([0] * LANES))


@_intrinsic
def zeros(_: Any) -> Any:
    """A vector of zeros."""
    return _lanes(), lambda *_: _VECTOR([0.0] * LANES)


@_intrinsic
def add_at(_: Any, vector: Any, index: Any, value: Any) -> Any:
    """The vector with ``value`` added at ``index``; unchanged if there is no such lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, index, value = arguments
        chosen = builder.icmp_signed("==", _repeat(builder, index), _INDICES(list(range(LANES))))
        return builder.select(chosen, builder.fadd(vector, _repeat(builder, value)), vector)

    return _lanes(_lanes, types.int32, types.float64), generate


@_intrinsic
def add_scaled(_: Any, array: Any, start: Any, weight: Any, vector: Any) -> Any:
    """array[start : start + LANES] += weight * vector, for a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, start, weight, vector = arguments
        data = context.make_array(signature.args[0])(context, builder, array).data
        address = builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())
        product = builder.fmul(_repeat(builder, weight), vector, flags=["contract"])
        total = builder.fadd(builder.load(address, align=8), product, flags=["contract"])
        builder.store(total, address, align=8)

    return types.void(array, types.intp, types.float64, _lanes), generate
