"""What shortens the first `simstudy diagnose` compiles the right things, and changes no result."""

import gc

import numba
import numpy as np
import pandas as pd
import pytest

from simstudy.survival._cox._solve import _route
from simstudy.survival._diagnostics import _first_call
from simstudy.survival._diagnostics._first_call import LATER_KERNELS, quicker_compiling, signature
from simstudy.survival._diagnostics._review import review


def reviewed(frailty):
    rng = np.random.default_rng(1)
    ward, x = np.repeat(np.arange(12), 100), rng.normal(size=1200)
    time = rng.exponential(np.exp(np.where(ward == 0, 0.5, -0.5) * x + rng.normal(size=12)[ward]))
    columns = pd.Series(time.clip(max=2)), pd.Series(time < 2), pd.Series(ward, dtype="category")
    return review(*columns, pd.DataFrame({"x": x}), frailty=frailty, ties="efron", alpha=0.05)


def test_the_other_processes_compile_the_kernels_for_the_types_that_are_used():
    with _route.few_fits():
        reviewed("gaussian")
    for kernel, letters in LATER_KERNELS:
        assert signature(letters) in kernel.signatures, f"update LATER_KERNELS for {kernel}"


@pytest.mark.parametrize("frailty", ["gaussian", "gamma"])
def test_the_command_needs_no_quick_loop_and_agrees_with_it(frailty, monkeypatch):
    quick = reviewed(frailty)
    monkeypatch.delattr(_route, "_quickly")
    with _route.few_fits():
        careful = reviewed(frailty)
    assert quick.verdict.clusters["flagged"].any()
    pd.testing.assert_frame_equal(careful.coefficients, quick.coefficients, rtol=1e-6)
    pd.testing.assert_frame_equal(careful.verdict.clusters, quick.verdict.clusters, rtol=1e-4)


def test_another_process_runs_to_its_end_whatever_lies_in_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "numba.py").write_text("raise SystemExit(1)")
    monkeypatch.chdir(tmp_path)
    assert _first_call._start_compiling(len(LATER_KERNELS) - 1, len(LATER_KERNELS)).wait() == 0


@pytest.mark.parametrize(("cores", "others"), [(1, 0), (2, 1), (8, 2)])
def test_compiling_is_announced_once_and_leaves_nothing_running(cores, others, monkeypatch):
    started, said, start = [], [], _first_call._start_compiling
    monkeypatch.setattr("joblib.cpu_count", lambda: cores)
    monkeypatch.setattr(gc, "freeze", lambda: None)

    def start_and_note(*share):
        started.append(start(*share))
        return started[-1]

    monkeypatch.setattr(_first_call, "_start_compiling", start_and_note)
    double = numba.njit(lambda x: 2 * x)
    for _ in range(2):  # the second time, there is nothing to compile
        with pytest.raises(KeyboardInterrupt), quicker_compiling(lambda: said.append(True)):
            double(1), double(1.0)
            raise KeyboardInterrupt
        assert (len(said), len(started)) == (1, others)
        assert all(process.returncode is not None for process in started)
        assert gc.isenabled()
