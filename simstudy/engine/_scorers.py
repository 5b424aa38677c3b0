"""Calling a study's own scorers, and checking what they return."""

import re
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from simstudy._errors import InputError, RunError, suggestion
from simstudy.engine._replicate._streams import Streams
from simstudy.scoring._scenarios import Records
from simstudy.store._summary import FIELDS
from simstudy.study._design import SCORER_INPUTS, Design
from simstudy.study._imports import explain
from simstudy.study._scenario import Scenario, describe


class StudyScorers:
    def __init__(self, design: Design) -> None:
        self._design = design

    def __call__(self, scenario: Scenario, rows: pa.Table, twin: pa.Table | None) -> Records:
        if not rows["error"].null_count:  # There is no output to score.
            return []
        program = self._design.program
        inputs: dict[str, Any] = {
            "is_null": scenario.is_null,
            "truth": scenario.truth,
            "alpha": tuple(self._design.config["alpha"]),
        }
        key = program.stream_key(scenario.axes)
        replicates = len(rows) // len(program.methods)
        frame, twin_frame = rows.to_pandas(), None
        records = []
        for name, scorer in self._design.scorers.items():
            bound = program.bind(scorer, scenario.axes)
            wanted = SCORER_INPUTS.intersection(bound.parameters(takes_data=True))
            if "twin" in wanted and twin is not None and twin_frame is None:
                twin_frame = twin.to_pandas()
            inputs["twin"] = None if twin_frame is None else twin_frame.copy()
            inputs["rng"] = Streams(key, f"scores.{name}")(0)
            try:
                keywords = {each: inputs[each] for each in wanted} | bound.keywords()
                result = bound.function(frame.copy(), **keywords)
                records += [_record(each, name, replicates) for each in _as_records(result)]
            except InputError as error:
                raise InputError(f"scores.{name}: {error} The replicates are stored.") from None
            except Exception as error:
                raise RunError(
                    f"The scorer {name!r} failed in scenario {scenario.id} "
                    f"({describe(scenario.axes)}). {explain(error)}\nThe replicates are stored; "
                    "once the scorer is mended, running again only scores them."
                ) from error
        return records


def _as_records(result: Any) -> list[Any]:
    if hasattr(result, "to_dict"):
        return result.to_dict("records")
    return [result] if isinstance(result, Mapping) else list(result or ())


def _record(given: Any, scorer: str, replicates: int) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise TypeError(f"a scorer must give mappings, not {type(given).__name__}")
    if lacking := [name for name in ("measure", "value", "mcse") if name not in given]:
        raise ValueError(f"a score needs {lacking[0]!r}")
    if unknown := [name for name in given if name not in FIELDS]:
        raise ValueError(f"a score has no field {unknown[0]!r}. {suggestion(unknown[0], FIELDS)}")
    # The name becomes that of a folder, from which Parquet readers must not infer a number.
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,99}", str(given["measure"])):
        raise ValueError(
            f"the measure {given['measure']!r} must be a letter, then letters, digits or _"
        )
    present = {name: value for name, value in given.items() if value is not None and value == value}
    failures = int(present.get("failures", replicates - present.get("replicates", replicates)))
    record = {"method": scorer, "replicates": replicates - failures, "failures": failures} | present
    convert = {pa.string(): str, pa.float64(): float, pa.int64(): int}
    return {n: convert[kind](record[n]) if n in record else None for n, kind in FIELDS.items()}
