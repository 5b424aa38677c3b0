"""Trying a study's functions in this process, to refuse bad values before any work."""

import itertools
import math
import warnings
from collections.abc import Iterator

from simstudy._errors import InputError
from simstudy.engine._progress import say
from simstudy.engine._replicate._steps import Steps
from simstudy.study._design import Design
from simstudy.study._imports import explain
from simstudy.study._scenario import Scenario, describe

#: Any other exception is no sign of bad input, and is left for the run to record.
_BAD_VALUE = (ValueError, TypeError)
_TRIALS = 50


def precheck(design: Design, *, methods: bool) -> None:
    """Draw a data set in every scenario and, with `methods`, see that each can analyse one."""
    if not design.config["precheck"]:
        return
    with warnings.catch_warnings(action="ignore"):
        for scenario in design.scenarios:
            _check_generator(design, scenario)
        if methods:
            say("Trying each method once, which may compile it.")
            for method in design.program.methods:
                _check_method(design, method)


def _check_generator(design: Design, scenario: Scenario) -> None:
    try:
        Steps(design.program, scenario.axes, ()).generate(0)
    except _BAD_VALUE as error:
        raise InputError(f"generate ({describe(scenario.axes)}): {explain(error)}") from None
    except Exception:
        return


def _check_method(design: Design, method: str) -> None:
    """A method may fail on some data sets, so it is refused only if it rejects every one tried."""
    refusals = []
    for scenario, replicate in itertools.islice(_data_sets(design), _TRIALS):
        steps, step = Steps(design.program, scenario.axes, (method,)), "generate"
        try:
            data, step = steps.generate(replicate), "prepare"
            data, step = steps.prepare(replicate, data), f"methods.{method}"
            steps.analyse(replicate, data, method)
        except _BAD_VALUE as error:
            refusals.append(f"{step} ({describe(scenario.axes)}): {explain(error)}")
            continue
        except Exception:
            pass
        return
    raise InputError(refusals[0])


def _data_sets(design: Design) -> Iterator[tuple[Scenario, int]]:
    """Yield scenarios from across the grid, with one replicate after another."""
    stride = math.ceil(len(design.scenarios) / _TRIALS)
    for replicate in range(design.config["replicates"]):
        for scenario in design.scenarios[::stride]:
            yield scenario, replicate
