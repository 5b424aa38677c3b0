"""Packing a study's functions for workers."""

import functools
import io
import sys
from typing import Any

import cloudpickle

from simstudy._errors import InputError
from simstudy.study._imports import is_own_module
from simstudy.study._program import Program

_CACHED = type(functools.cache(len))


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        # A cached function would travel by name, which a worker may have no module for.
        if isinstance(obj, _CACHED) and is_own_module(sys.modules.get(obj.__module__)):
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        return super().reducer_override(obj)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def pack(program: Program) -> bytes:
    """Pickle a program, with the user's own code by value.

    Workers then need none of the user's files, and run exactly the code that was fingerprinted,
    even if a file is edited meanwhile. Code that refers to something that cannot be pickled, such
    as a lock or a C library, travels by name instead.
    """
    registered = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if is_own_module(module) and name == module.__name__ and name not in registered
    ]
    try:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        buffer = io.BytesIO()
        _Pickler(buffer).dump(program)
        return buffer.getvalue()
    except Exception:
        pass
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(program))
    except Exception as error:
        raise InputError(
            f"The study's functions cannot be sent to workers: {error}. Create that object inside "
            "the function that uses it, or move both to a module."
        ) from None
