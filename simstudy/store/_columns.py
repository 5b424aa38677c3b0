"""Column types: from Python values to Arrow, and the widening that reconciles parts.

Widening runs null, boolean, integer, float, text, with arrays above single values. It is a lattice,
so a column's final type does not depend on how its rows were cut into chunks.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

Types = Mapping[str, pa.DataType]

_WIDTH = [pa.null(), pa.bool_(), pa.int64(), pa.float64(), pa.string()]
_OF_PYTHON = dict(zip((type(None), bool, int, float, str), _WIDTH, strict=True))
_OF_NUMPY = dict(zip("bifU", _WIDTH[1:], strict=True))


def _element(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_list(kind) else kind


def is_storable(kind: pa.DataType) -> bool:
    return _element(kind) in _WIDTH


def widest(kinds: Iterable[pa.DataType]) -> pa.DataType:
    kinds = set(kinds)
    element = max(map(_element, kinds), key=_WIDTH.index, default=pa.null())
    return pa.list_(element) if any(map(pa.types.is_list, kinds)) else element


def common_types(tables: Iterable[Types]) -> dict[str, pa.DataType]:
    """Return every column of `tables`, in order of appearance, at its widest type."""
    kinds = defaultdict(set)
    for table in tables:
        for name, kind in table.items():
            kinds[name].add(kind)
    return {name: widest(found) for name, found in kinds.items()}


def types_of(schema: pa.Schema) -> dict[str, pa.DataType]:
    # Parquet renames a list's element field; rebuilding the type makes equal types hash alike.
    return {
        field.name: pa.list_(field.type.value_type) if pa.types.is_list(field.type) else field.type
        for field in schema
    }


def widen(column: pa.Array | pa.ChunkedArray, kind: pa.DataType) -> pa.Array | pa.ChunkedArray:
    if column.type == kind:
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), kind)
    if isinstance(column, pa.ChunkedArray):
        return pa.chunked_array([widen(chunk, kind) for chunk in column.chunks], kind)
    if pa.types.is_list(kind):
        if pa.types.is_list(column.type):
            lengths, values = pc.list_value_length(column).fill_null(0), column.flatten()
        else:
            lengths, values = column.is_valid(), column.drop_null()
        return _lists(np.asarray(lengths), widen(values, kind.value_type), column.is_null())
    if pa.types.is_floating(column.type) and pa.types.is_string(kind):
        column = pc.if_else(pc.is_nan(column), None, column)
    return column.cast(kind, safe=False)


def conform(table: pa.Table, types: Types) -> pa.Table:
    """Return `table` with exactly the columns of `types`; those it lacks are null."""
    present = set(table.column_names)
    return pa.table(
        {
            name: widen(table[name], kind) if name in present else pa.nulls(len(table), kind)
            for name, kind in types.items()
        }
    )


def to_column(values: Sequence[Any] | np.ndarray) -> pa.Array:
    """Convert a matrix's rows, or any mixture of None, bool, int, float, str and 1-D arrays."""
    if isinstance(values, np.ndarray):
        flat = pa.array(values.ravel(), _OF_NUMPY[values.dtype.kind])
        return _lists(np.full(len(values), values.shape[1]), flat)
    classes = set(map(type, values)) - {type(None)}
    if len(classes) <= 1 and np.ndarray not in classes:
        return pa.array(values, _OF_PYTHON[classes.pop()] if classes else pa.null())

    rows = defaultdict(list)
    for row, value in enumerate(values):
        rows[value.dtype.kind if type(value) is np.ndarray else type(value)].append(row)
    pieces = []
    for key, indices in rows.items():
        alike = [values[row] for row in indices]
        if isinstance(key, str):
            flat = pa.array(np.concatenate(alike), _OF_NUMPY[key])
            pieces.append(_lists(np.array([len(each) for each in alike]), flat))
        else:
            pieces.append(pa.array(alike, _OF_PYTHON[key]))
    kind = widest(piece.type for piece in pieces)
    joined = pa.concat_arrays([widen(piece, kind) for piece in pieces])
    return joined.take(np.argsort(np.concatenate(list(rows.values()))))


def _lists(lengths: np.ndarray, values: pa.Array, missing: pa.Array | None = None) -> pa.Array:
    offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
    return pa.ListArray.from_arrays(pa.array(offsets), values, mask=missing)
