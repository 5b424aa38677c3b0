"""`replay`: one replicate again, in this process."""

import logging
import os
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from simstudy._errors import InputError, suggestion
from simstudy.engine._changes import differences, with_plain_levels
from simstudy.engine._replicate._steps import Steps
from simstudy.engine._run import designed
from simstudy.scoring._run_folder import RunFolder
from simstudy.store._atomic import atomic
from simstudy.store._manifest import Manifest
from simstudy.study._compose import Composed, Request, compose_request
from simstudy.study._scenario import canonical
from simstudy.study._search import SearchPath
from simstudy.study._settings import MAX_REPLICATES, whole_number
from simstudy.study._study import Study, default_config

logger = logging.getLogger(__name__)

_SUFFIXES = (".csv", ".parquet", ".npz", ".pkl")


def replay(
    folder: str | os.PathLike[str],
    study: Study | None = None,
    *,
    scenario: str,
    replicate: int,
    method: str | None = None,
    save: str | os.PathLike[str] | None = None,
) -> dict[str, dict[str, Any]]:
    """Run one replicate again in this process, letting any exception through to a debugger.

    Unlike everything else that opens a run folder, **this executes code**: the functions that the
    folder's config names, as they are now. Nothing is stored in the folder.

    Parameters
    ----------
    folder : path
        The run folder.
    study : Study, optional
        Needed if the run was made from a `Study`.
    scenario : str
        The scenario's id.
    replicate : int
        Its index, from 0.
    method : str, optional
        One method to run. The default is all of them.
    save : path, optional
        A ``.csv``, ``.parquet``, ``.npz`` or ``.pkl`` file for the data set, written before any
        method runs.

    Returns
    -------
    dict
        The outputs, by method.
    """
    runs = RunFolder(Path(folder)).studies
    found = [(run, s) for run in runs for s in run.manifest.scenarios if s.id == scenario]
    if not found:
        ids = [each.id for run in runs for each in run.manifest.scenarios]
        raise InputError(f"{folder} has no scenario {scenario!r}. {suggestion(scenario, ids)}")
    if len(found) > 1:
        raise InputError(f"Several parts have that scenario. Name one, such as {found[0][0].path}.")
    run, stored = found[0]
    manifest = run.manifest
    replicate = whole_number(
        "The replicate", replicate, 0, min(stored.replicates, MAX_REPLICATES) - 1
    )
    if save is not None and Path(save).suffix not in _SUFFIXES:
        raise InputError(f"Cannot save to {save}: its name must end in {', '.join(_SUFFIXES)}.")

    with designed(_request(run.path, manifest, study)) as (design,):
        if method is not None and method not in design.program.methods:
            raise InputError(
                f"There is no method {method!r}. {suggestion(method, design.program.methods)}"
            )
        before, now = (
            with_plain_levels(each.fingerprints, [stored.axes]) for each in (manifest, design)
        )
        for name in sorted(before.keys() & now.keys()):
            for text in differences(name, before[name], now[name]):
                logger.warning("Since the run, %s.", text)
        # JSON has turned any numbers that label an axis's values into text.
        axes = [s.axes for s in design.scenarios if _as_text(s.axes) == _as_text(stored.axes)]
        if not axes:
            raise InputError(f"The study no longer has the scenario {scenario}.")
        methods = (method,) if method else tuple(design.program.methods)
        steps = Steps(design.program, axes[0], methods)
        data = steps.generate(replicate)
        if save is not None:
            _save(data, Path(save))
        data = steps.prepare(replicate, data)
        return {name: steps.analyse(replicate, data, name) for name in methods}


def _as_text(axes: Mapping[str, Any]) -> dict[str, str]:
    return {name: str(canonical(label)) for name, label in axes.items()}


def _request(folder: Path, manifest: Manifest, study: Study | None) -> Request:
    if study is not None:
        return compose_request(study)
    if manifest.source is None:
        raise InputError(
            f"{folder} was run from Python, so replay it there, with the Study: "
            "simstudy.replay(folder, study, scenario=..., replicate=...)."
        )
    folders = [(folder.resolve() / each).resolve() for each in manifest.source] + [Path.cwd()]
    search = SearchPath(tuple(dict.fromkeys(folders)))
    composed = Composed(default_config() | manifest.config, search, folder)
    return Request(manifest.name, "", folder, None, [composed])


def _save(data: Any, path: Path) -> None:
    import pandas as pd

    try:
        with atomic(path) as temporary, temporary.open("wb") as file:
            if path.suffix == ".pkl":
                pickle.dump(data, file)
                return
            if isinstance(data, tuple):
                data = {f"x{position}": each for position, each in enumerate(data)}
            elif isinstance(data, np.ndarray) and (data.ndim == 1 or path.suffix == ".npz"):
                data = {"x": data}
            if path.suffix == ".npz":
                np.savez(file, allow_pickle=False, **{str(k): v for k, v in data.items()})
            elif path.suffix == ".csv":
                pd.DataFrame(data).to_csv(file, index=False)
            else:
                pd.DataFrame(data).rename(columns=str).to_parquet(file)
    except OSError as error:
        raise InputError(f"Cannot save to {path}: {error.strerror}.") from None
    except (ValueError, TypeError, AttributeError, pickle.PicklingError) as error:
        hint = " A .pkl file holds almost anything." * (path.suffix != ".pkl")
        raise InputError(f"These data do not fit a {path.suffix} file: {error}.{hint}") from None
