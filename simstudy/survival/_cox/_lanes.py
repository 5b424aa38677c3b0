"""Vectors of floats that numba keeps in registers, for the innermost loops of the Cox fit.

LLVM leaves a running sum scalar, and so too most of a loop as short as the number of clusters.
These operations give it whole vectors, which it splits to suit the processor. They can be called
only from compiled code. An ``array`` must be contiguous, and no bounds are checked.

``benchmarks/cox_vectors.py`` measures what they gain over plain loops.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, register_model

_FLOAT, _INDEX = ir.DoubleType(), ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, count: int) -> None:
        super().__init__(f"Lanes({count})")
        self.count = count


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(_FLOAT, kind.count))


# An intrinsic is called without its first argument, which type checkers cannot know.
_intrinsic: Callable[..., Any] = extending.intrinsic


def _indices(values: Any) -> Any:
    return ir.VectorType(_INDEX, len(values))(list(values))


def _repeat(builder: Any, value: Any, count: int) -> Any:
    empty = ir.VectorType(value.type, count)(ir.Undefined)
    first = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(first, empty, _indices([0] * count))


def _address(context: Any, builder: Any, kind: Any, arguments: Any, count: int) -> Any:
    array, start = arguments[:2]
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), ir.VectorType(_FLOAT, count).as_pointer())


def _add_scaled(builder: Any, vector: Any, weight: Any, other: Any) -> Any:
    product = builder.fmul(_repeat(builder, weight, vector.type.count), other, flags=["contract"])
    return builder.fadd(vector, product, flags=["contract"])


@_intrinsic(prefer_literal=True)
def zeros(_: Any, count: Any) -> Any:
    """A vector of zeros. ``count`` must be a constant, and a power of 2."""
    size = count.literal_value
    return _Lanes(size)(count), lambda *_: ir.VectorType(_FLOAT, size)([0.0] * size)


@_intrinsic(prefer_literal=True)
def load(_: Any, array: Any, start: Any, count: Any) -> Any:
    """array[start : start + count], counting as if the array were flat."""
    size = count.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, arguments, size), align=8)

    return _Lanes(size)(array, types.intp, count), generate


@_intrinsic
def pack(_: Any, values: Any) -> Any:
    """The vector of a tuple of floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(_FLOAT, len(values))(ir.Undefined)
        for lane in range(len(values)):
            value = builder.extract_value(arguments[0], lane)
            vector = builder.insert_element(vector, value, _INDEX(lane))
        return vector

    return _Lanes(len(values))(values), generate


@_intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """Write the vector to where `load` would read it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, arguments, vector.count)
        builder.store(arguments[2], address, align=8)

    return types.void(array, types.intp, vector), generate


@_intrinsic
def add_scaled(_: Any, vector: Any, weight: Any, other: Any) -> Any:
    """vector + weight × other."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _add_scaled(builder, *arguments)

    return vector(vector, types.float64, vector), generate


@_intrinsic
def add_in_lane(_: Any, vector: Any, lane: Any, value: Any) -> Any:
    """The vector with ``value`` added in one lane, or as it is if there is no such lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, chosen, addend = arguments
        numbers = ir.VectorType(chosen.type, vector.count)(list(range(vector.count)))
        is_chosen = builder.icmp_signed("==", numbers, _repeat(builder, chosen, vector.count))
        zero = sums.type([0.0] * vector.count)
        addends = builder.select(is_chosen, _repeat(builder, addend, vector.count), zero)
        return builder.fadd(sums, addends)

    return vector(vector, types.int64, types.float64), generate


@_intrinsic
def add_to(_: Any, array: Any, start: Any, weight: Any, vector: Any) -> Any:
    """Add weight × vector to the entries that `store` would overwrite."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, arguments, vector.count)
        total = _add_scaled(builder, builder.load(address, align=8), *arguments[2:])
        builder.store(total, address, align=8)

    return types.void(array, types.intp, types.float64, vector), generate


@_intrinsic(prefer_literal=True)
def accumulate(_: Any, vector: Any, carried: Any, direction: Any) -> Any:
    """The running sums from the first lane on (``direction`` 1) or from the last back (-1).

    All start from ``carried``. Returns them, and their final value, to carry to the next vector.
    Each of log₂(lanes) rounds adds a shifted copy, as in Hillis and Steele's scan.
    """
    size, sign = vector.count, direction.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, carried = arguments[:2]
        zero = sums.type([-0.0] * size)  # adding -0 changes no float, so LLVM may leave it out
        for power in range(size.bit_length() - 1):
            sources = [lane - sign * 2**power for lane in range(size)]
            mask = _indices([lane if 0 <= lane < size else size for lane in sources])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, zero, mask))
        total = builder.extract_element(sums, _INDEX(size - 1 if sign > 0 else 0))
        results = builder.fadd(sums, _repeat(builder, carried, size)), builder.fadd(carried, total)
        return context.make_tuple(builder, signature.return_type, results)

    return types.Tuple((vector, types.float64))(vector, types.float64, direction), generate
