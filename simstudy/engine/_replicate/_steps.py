"""The steps of a replicate: generate, prepare and the methods, bound to one scenario."""

from contextlib import suppress
from typing import Any

from simstudy.engine._replicate._copies import CONTAINERS, isolated
from simstudy.engine._replicate._outputs import to_row
from simstudy.engine._replicate._streams import Streams
from simstudy.study._program import Program
from simstudy.study._scenario import REPLICATE_COLUMNS, Label
from simstudy.study._targets import Target


class Step:
    """One of the study's functions, ready to be called for any replicate of one scenario."""

    def __init__(self, name: str, target: Target, key: str) -> None:
        self._function = target.function
        self._keywords = target.keywords()
        self._mutable = [k for k, value in self._keywords.items() if isinstance(value, CONTAINERS)]
        takes_rng = "rng" in target.parameters(takes_data=False)
        self._streams = Streams(key, name) if takes_rng else None

    def __call__(self, replicate: int, *data: Any) -> Any:
        keywords = self._keywords
        if self._mutable:
            keywords = keywords | {k: isolated(keywords[k], deep=False) for k in self._mutable}
        if self._streams is None:
            return self._function(*data, **keywords)
        return self._function(*data, rng=self._streams(replicate), **keywords)


class Steps:
    """Each step's result depends on the replicate and its input alone."""

    def __init__(self, program: Program, axes: dict[str, Label], methods: tuple[str, ...]) -> None:
        key = program.stream_key(axes)
        generate = program.bind(program.generate, axes, takes_data=False)
        self.generate = Step("generate", generate, key)
        self._prepare = None
        if program.prepare is not None:
            self._prepare = Step("prepare", program.bind(program.prepare, axes), key)
        self._methods = {
            name: Step(f"methods.{name}", program.bind(program.methods[name], axes), key)
            for name in methods
        }
        self._reserved = REPLICATE_COLUMNS | set(program.levels)

    def prepare(self, replicate: int, data: Any) -> Any:
        if self._prepare is None:
            return data
        with suppress(Exception):
            data = isolated(data)  # The generator may hand out the same object every time.
        return self._prepare(replicate, data)

    def analyse(self, replicate: int, data: Any, method: str) -> dict[str, Any]:
        """Give a method its own copy of the prepared data, and return its row."""
        try:
            own = isolated(data)
        except Exception:  # Some objects refuse to be copied, but the same streams make another.
            own = self.prepare(replicate, self.generate(replicate))
        return to_row(self._methods[method](replicate, own), self._reserved)
