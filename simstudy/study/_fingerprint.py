"""Digests of the user's code, by which a change is noticed and named.

The digests are of the functions as loaded, not of their files: they describe what will really run,
they work in a notebook, and comments, docstrings and layout do not enter them. Starting from a
function, they cover every function, class and constant of the user's own that it refers to.
Libraries count by name and version only.
"""

import bisect
import dis
import functools
import hashlib
import importlib.metadata
import importlib.util
import logging
import platform
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from simstudy.study._imports import import_module, is_library_file, is_own_module
from simstudy.study._scenario import canonical, digest
from simstudy.study._targets import Target, name_of

logger = logging.getLogger(__name__)

# Instructions that depend on line breaks or on where a name was imported, not on behaviour.
_LAYOUT = {"NOP", "EXTENDED_ARG", "RESUME", "PUSH_NULL", "CACHE"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_MAX_DEPTH = 40
# Stored fingerprints know these by the names that they had when first released.
_FIRST_NAMES = {
    "simstudy.Results": "simstudy.scoring.Results",
    "simstudy.load": "simstudy.scoring.load",
    "simstudy.survival.ModelFrame": "simstudy.survival.Design",  # inside every ParametricFit
}


class Fingerprinter:
    """Fingerprints targets, and keeps the names of the libraries that they use."""

    def __init__(self) -> None:
        self.libraries: set[str] = {"numpy", "scipy"}
        self._warned = False

    def __call__(self, value: Any) -> dict[str, Any]:
        """Return the value as plain data, and a digest for each piece of code that it reaches."""
        self._code: dict[str, set[str]] = defaultdict(set)
        self._seen: dict[int, Any] = {}
        self._queue: list[Any] = []
        described = self.describe(value)
        while self._queue:
            each = self._queue.pop()
            parts = self._class(each) if isinstance(each, type) else self._function(each)
            self._code[each.__qualname__].add(digest(parts))
        code = {name: digest(sorted(found))[:12] for name, found in sorted(self._code.items())}
        return {"arguments": described, "code": code}

    def versions(self) -> dict[str, str]:
        versions = {"python": platform.python_version(), "simstudy": _own_version()}
        for name in sorted(self.libraries - {"simstudy"} - sys.stdlib_module_names):
            try:
                versions[name] = importlib.metadata.version(name)
            except importlib.metadata.PackageNotFoundError:
                if version := getattr(sys.modules.get(name), "__version__", None):
                    versions[name] = str(version)
        return versions

    def describe(self, value: Any, within: tuple[int, ...] = ()) -> Any:
        """Return plain data that changes when `value` does. Code is named here, digested later."""
        if value is None or type(value) in (bool, int, float, str):
            return value
        if id(value) in within or len(within) > _MAX_DEPTH:
            return "..."
        again = functools.partial(self.describe, within=(*within, id(value)))

        if isinstance(value, Target):
            return {"_target_": again(value.function), **again(value.arguments)}
        if isinstance(value, functools.partial):
            return {"_target_": again(value.func), "*": again(value.args), **again(value.keywords)}
        if isinstance(value, Mapping):
            return {str(again(key)): again(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [again(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(repr(again(item)) for item in value)
        if isinstance(value, np.generic | bytes | complex | range | PurePath):
            return value.item() if isinstance(value, np.integer | np.float64) else repr(value)
        if isinstance(value, np.ndarray):
            content = again(value.tolist()) if value.dtype.hasobject else value.tobytes()
            hashed = hashlib.blake2b(repr(content).encode() if value.dtype.hasobject else content)
            return f"array{value.shape} {value.dtype} {hashed.hexdigest()[:12]}"
        if isinstance(value, MethodType):
            return [again(value.__func__), again(value.__self__)]
        if isinstance(value, ModuleType):
            if not is_own_module(value):
                self.libraries.add(value.__name__.partition(".")[0])
            return value.__name__
        if isinstance(value, np.random.Generator | np.random.RandomState | logging.Logger):
            return type(value).__name__
        if _is_own_code(value):
            if id(value) not in self._seen:
                self._seen[id(value)] = value
                self._queue.append(value)
            return value.__qualname__
        return self._foreign(value, again)

    def _foreign(self, value: Any, again: Any) -> Any:
        """Describe a library's function or class, or an instance of any class."""
        attributes = getattr(value, "__dict__", {})
        for name in ("__wrapped__", "py_func", "pyfunc"):  # a decorated function
            if name in attributes:
                return again(attributes[name])
        if callable(value) and hasattr(value, "__name__"):
            module = getattr(value, "__module__", None) or ""
            self.libraries.add(module.partition(".")[0] or "numpy")
            enclosed = [again(each) for each in _enclosed(value).values() if _is_own_code(each)]
            # The public name survives a library's reshuffling of its private modules.
            name = f"{module.partition('._')[0]}.{value.__name__}"
            name = _FIRST_NAMES.get(name, name)
            return [name, *enclosed] if enclosed else name
        if hasattr(value, "to_numpy") and hasattr(value, "axes"):  # pandas
            state = [value.to_numpy(), *(axis.to_numpy() for axis in value.axes)]
        else:
            try:
                reduced = value.__reduce_ex__(4)
                state = [list(x) if isinstance(x, Iterator) else x for x in reduced[1:]]
            except Exception:  # a lock, a file or a connection: there is no content to compare
                state = []
        return f"{again(type(value))} {digest(_in_order(again(state)))[:12]}"

    def _function(self, function: FunctionType) -> Any:
        codes = list(_nested(function.__code__))
        attributes = {name for code in codes for name in code.co_names}
        references: dict[str, Any] = {}
        for code in codes:
            for step in dis.get_instructions(code):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    if step.argval in function.__globals__ and not step.argval.startswith("__"):
                        references[step.argval] = function.__globals__[step.argval]
                elif step.opname == "IMPORT_NAME":
                    references |= self._imported_late(step.argval, function)
        references |= _enclosed(function)
        followed: set[str] = set()
        for name, value in references.items():
            self._follow(name, value, attributes, followed)
        return [
            _instructions(function.__code__),
            _in_order(self.describe(function.__defaults__)),
            _in_order(self.describe(function.__kwdefaults__)),
        ]

    def _follow(self, name: str, value: Any, attributes: set[str], followed: set[str]) -> None:
        """Record what a name stands for; of an own module, the attributes that the code names."""
        if isinstance(value, ModuleType) and is_own_module(value):
            if value.__name__ not in followed:
                followed.add(value.__name__)
                for attribute in sorted(attributes & set(vars(value))):
                    if not attribute.startswith("__"):
                        self._follow(attribute, vars(value)[attribute], attributes, followed)
            return
        if isinstance(value, np.random.Generator | np.random.RandomState) and not self._warned:
            self._warned = True
            logger.warning(
                "%s is a random generator shared between replicates, so results that draw from it "
                "cannot be repeated. Take `rng` as an argument.",
                name,
            )
        self._code[name].add(digest(_in_order(self.describe(value))))

    def _imported_late(self, name: str, function: FunctionType) -> dict[str, ModuleType]:
        """Return the own modules that an import inside a function loads."""
        package = function.__globals__.get("__package__")
        for candidate in [name, *([f"{package}.{name}".rstrip(".")] if package else [])]:
            top = candidate.partition(".")[0]
            try:
                spec = importlib.util.find_spec(top)
                origin = spec and (spec.origin or next(iter(spec.submodule_search_locations or ())))
                if origin and origin not in ("built-in", "frozen") and not is_library_file(origin):
                    return {candidate: import_module(candidate)}
                if spec is not None:
                    self.libraries.add(top)
            except Exception:  # The import fails when the function runs, and is recorded then.
                continue
        return {}

    def _class(self, cls: type) -> Any:
        members = {}
        for name, member in vars(cls).items():
            if isinstance(member, property):
                member = [member.fget, member.fset]
            elif isinstance(member, staticmethod | classmethod):
                member = member.__func__
            elif isinstance(member, functools.cached_property):
                member = member.func
            # Python keeps bookkeeping, such as the docstring, under these names.
            if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_")):
                members[name] = _in_order(self.describe(member))
        return [self.describe(cls.__bases__), members]


def _in_order(described: Any) -> Any:
    """Turn mappings into pairs: a digest sorts keys, but code can tell their order."""
    if isinstance(described, dict):
        return {"items": [[key, _in_order(item)] for key, item in described.items()]}
    return [_in_order(item) for item in described] if isinstance(described, list) else described


def _is_own_code(value: Any) -> bool:
    if isinstance(value, FunctionType):
        return not is_library_file(value.__code__.co_filename)
    if isinstance(value, type):
        module = sys.modules.get(value.__module__)
        return module is None or is_own_module(module)
    return False


def _enclosed(function: Any) -> dict[str, Any]:
    values = {}
    if isinstance(function, FunctionType):
        cells = function.__closure__ or ()
        for name, cell in zip(function.__code__.co_freevars, cells, strict=True):
            try:
                values[name] = cell.cell_contents
            except ValueError:  # not assigned yet
                continue
    return values


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _instructions(code: CodeType) -> list[Any]:
    bytecode = dis.Bytecode(code)
    steps = [step for step in bytecode if step.opname not in _LAYOUT]
    index = functools.partial(bisect.bisect_left, [step.offset for step in steps])

    def operand(step: dis.Instruction) -> Any:
        if step.opcode in _JUMPS:
            return index(step.argval)
        value = code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval
        if isinstance(value, CodeType):
            return _instructions(value)
        return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)

    handlers = getattr(bytecode, "exception_entries", ())
    return [
        code.co_varnames[: code.co_argcount + code.co_kwonlyargcount],
        [(step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), operand(step)) for step in steps],
        [(index(each.start), index(each.end), index(each.target)) for each in handlers],
    ]


@functools.cache
def _own_version() -> str:
    """The release, and a digest of the source, which differs between commits of one release."""
    source = hashlib.blake2b(digest_size=4)
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(path.read_bytes())
    return f"{importlib.metadata.version('simstudy')}+{source.hexdigest()}"


def as_data(config: Any) -> Any:
    """Return a config for the manifest, with callables and other objects by name."""
    if isinstance(config, Mapping):
        return {str(key): as_data(item) for key, item in config.items()}
    if isinstance(config, list | tuple | range):
        return [as_data(item) for item in config]
    if config is None or isinstance(config, bool | int | float | str):
        return config
    if isinstance(config, np.generic | np.ndarray) and config.size <= 1000:
        return canonical(as_data(config.tolist()))
    return f"{getattr(config, '__module__', None) or type(config).__module__}.{name_of(config)}"
