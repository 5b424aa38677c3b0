"""Running one chunk of replicates. This is the unit of work of every back end."""

import pickle
import random
import time
import warnings
from collections.abc import Iterator, MutableSequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simstudy.engine._replicate._outputs import storable
from simstudy.engine._replicate._steps import Steps
from simstudy.study._program import Program
from simstudy.study._scenario import Label

IDLE = -1
_MAX_MESSAGE = 500
_MAX_WARNINGS = 10
_MAX_ARRAY_BYTES = 32_000_000


@dataclass(frozen=True)
class Chunk:
    """Replicates `start` to `stop` of one scenario; those that fit into `seconds` are run."""

    scenario: str
    axes: dict[str, Label]
    methods: tuple[str, ...]
    start: int
    stop: int
    seconds: float = 1.5
    #: For a single replicate: the steps known to hang or kill their process, with the message.
    fatal: dict[str, str] = field(default_factory=dict)
    #: For a single replicate: the step during which a worker has died once.
    suspect: str | None = None

    @property
    def steps(self) -> list[str]:
        return ["generate", "prepare", *(f"methods.{name}" for name in self.methods)]


@dataclass(frozen=True)
class Finished:
    """The results of a chunk's replicates before `stop`, by replicate and then method."""

    stop: int
    columns: dict[str, list[Any]]
    seconds: float
    used_global_state: bool


def run_chunk(program: Program, chunk: Chunk, marker: MutableSequence[int]) -> Finished:
    """Run replicates until the chunk or its time is used up.

    `marker[0]` always says which step of which replicate is in hand, for a supervisor to read if
    this process hangs or dies.
    """
    steps = Steps(program, chunk.axes, chunk.methods)
    rows: list[dict[str, Any]] = []
    array_bytes = 0
    state = _global_state()
    with _caught_warnings() as caught:
        began = time.perf_counter()
        for replicate in range(chunk.start, chunk.stop):
            for row in _run_replicate(steps, chunk, replicate, marker, caught):
                rows.append(row)
                for value in row.values():
                    if type(value) is np.ndarray:
                        array_bytes += value.nbytes
            seconds = time.perf_counter() - began
            if seconds > chunk.seconds or array_bytes > _MAX_ARRAY_BYTES:
                break
    marker[0] = IDLE

    names = {name: None for keys in dict.fromkeys(map(tuple, rows)) for name in keys}
    columns = {name: [row.get(name) for row in rows] for name in names}
    return Finished(replicate + 1, columns, seconds, used_global_state=_global_state() != state)


def _run_replicate(
    steps: Steps, chunk: Chunk, replicate: int, marker: MutableSequence[int], caught: list[str]
) -> Iterator[dict[str, Any]]:
    """Yield a row for each method. An error or a warning before the methods is in all of them."""
    caught.clear()
    marker[0] = first = replicate * (2 + len(chunk.methods))
    step, failure = "generate", None
    try:
        if step not in chunk.fatal:
            data = steps.generate(replicate)
            step, marker[0] = "prepare", first + 1
        if step not in chunk.fatal:
            data = steps.prepare(replicate, data)
        else:
            failure = f"in {step}: {chunk.fatal[step]}"
    except BaseException as error:
        failure = f"in {step}: {_message(type(error), error)}"

    shared = len(caught)
    for position, method in enumerate(chunk.methods, start=first + 2):
        marker[0] = position
        if known := failure or (chunk.fatal and chunk.fatal.get(f"methods.{method}")):
            row: dict[str, Any] = {"error": known}
        else:
            try:
                row = steps.analyse(replicate, data, method)
            except BaseException as error:
                row = {"error": _message(type(error), error)}
        if caught:
            row["warning"] = "; ".join(caught)
            del caught[shared:]
        yield row


@contextmanager
def _caught_warnings() -> Iterator[list[str]]:
    caught: list[str] = []

    def note(message: Any, category: type, *_: Any, **__: Any) -> None:
        if (text := _message(category, message)) not in caught and len(caught) < _MAX_WARNINGS:
            caught.append(text)

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        for category in (ResourceWarning, ImportWarning, DeprecationWarning):
            warnings.simplefilter("ignore", category)  # These are about code, not about the data.
        warnings.showwarning = note
        yield caught


def _message(kind: type, detail: Any) -> str:
    text = storable(str(detail).strip()[:_MAX_MESSAGE])
    return f"{kind.__name__}: {text}" if text else kind.__name__


def _global_state() -> tuple[Any, bytes]:
    return random.getstate(), pickle.dumps(np.random.get_state(legacy=False))  # noqa: NPY002
