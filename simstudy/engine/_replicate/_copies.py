"""Copies of data and arguments, so that no call can spoil the next."""

import copy
from typing import Any

import numpy as np

_IMMUTABLE = frozenset({type(None), bool, int, float, complex, str, bytes, np.float64, np.int64})
CONTAINERS = (list, dict, tuple, set, np.ndarray)


def isolated(value: Any, *, deep: bool = True) -> Any:
    """Like `copy.deepcopy`, but quick for arrays and the plain containers that hold them.

    Unless `deep`, objects of other types are shared.
    """
    kind = type(value)
    if kind is np.ndarray and not value.dtype.hasobject:
        return value.copy("K")
    if kind in _IMMUTABLE:
        return value
    if kind is tuple or kind is list or kind is set:
        return kind([isolated(item, deep=deep) for item in value])
    if kind is dict:
        return {key: isolated(item, deep=deep) for key, item in value.items()}
    return copy.deepcopy(value) if deep else value
