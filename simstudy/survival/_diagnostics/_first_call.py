"""Shortens the first `simstudy diagnose`, which must compile the fit and the diagnostics.

numba compiles one kernel at a time, when it is first called. So while the command compiles the
fit, one or two other processes run this file, and put the later kernels in numba's
cache. The command does not wait for them: whatever it does not find there, it compiles.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba import types
from numba.core import event

from simstudy.survival._cox import _rows
from simstudy.survival._cox._solve import _penalty, _reml
from simstudy.survival._cox._solve._route import few_fits
from simstudy.survival._diagnostics import (
    _information_kernels,
    _level_kernels,
    _level_model,
    _slope_kernels,
    _timeline,
)

# The type of each letter in `LATER_KERNELS`: vectors and matrices, and in lower case, scalars.
_V, _M = types.float64[::1], types.float64[:, ::1]
_TYPES = {
    "V": _V,
    "M": _M,
    "T": types.float64[:, :, ::1],
    "I": types.int64[::1],
    "B": types.boolean[::1],
    "L": types.Tuple((_V, _V, _M, _V, _M, types.boolean)),  # a `LevelModel`
    "F": types.Tuple((_V, _M, *[types.float64] * 3)),  # a `LevelFit`
    "v": types.float64,
    "i": types.int64,
    "b": types.boolean,
}

# First come those that end a fit. The rest go from the last that the command needs to the first, so
# that the processes meet without doing the same work. A test holds the types to those in use.
LATER_KERNELS = [
    (_penalty.apply, "VivbVV"),
    (_penalty.value, "Vvb"),
    (_reml.log_determinant, "MVM"),
    (_rows.unsort_expected, "VIV"),
    (_rows.unstandardise, "VVMV"),
    (_level_kernels.judge, "LBFIM"),
    (_level_model.fit_levels, "LBVv"),
    (_slope_kernels._minimise, "IMVVVMMV"),
    (_slope_kernels._project, "IIBVMTMVVM"),
    (_information_kernels._sum_products, "IIIIBVMiIMMMVTITT"),
    (_information_kernels._sum_risk_sets, "IIIIBVMbIMMMVV"),
    (_information_kernels._sum_within, "IBVMVMMTM"),
    (_timeline._cumulate, "IIIBVb"),
]


def signature(letters: str) -> tuple[Any, ...]:
    return tuple(_TYPES[letter] for letter in letters)


@contextmanager
def quicker_compiling(announce: Callable[[], None]) -> Iterator[None]:
    """If the block has to compile anything, call ``announce`` and start the other processes."""
    listener = _FirstCompilation(announce)
    try:
        with few_fits(), event.install_listener("numba:compile", listener):
            yield
    finally:
        listener.finish()


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce = announce
        self._started = self._was_collecting = False
        self._others: list[subprocess.Popen[bytes]] = []

    def on_start(self, _: Any) -> None:
        if self._started:
            return
        self._started, self._was_collecting = True, gc.isenabled()
        self._announce()
        gc.disable()  # searching the compiler's millions of objects takes a sixth of its time
        with suppress(OSError):
            for first, stop in _shares():
                self._others.append(_start_compiling(first, stop))

    def on_end(self, _: Any) -> None:
        pass

    def finish(self) -> None:
        for process in self._others:
            process.kill()  # numba renames each file of its cache into place when complete
            process.wait()
        if self._was_collecting:
            gc.freeze()
            gc.enable()


def _shares() -> list[tuple[int, int]]:
    """A slice of `LATER_KERNELS` for each spare core. `fit_levels` ends half of the work."""
    from joblib import cpu_count

    cores, count = cpu_count(), len(LATER_KERNELS)
    half = 1 + [kernel for kernel, _ in LATER_KERNELS].index(_level_model.fit_levels)
    return [(0, half), (half, count)] if cores > 2 else [(0, count)] * (cores - 1)


def _start_compiling(first: int, stop: int) -> "subprocess.Popen[bytes]":
    # It must import what this process has, and nothing from the user's working folder besides.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(first), str(stop)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )


if __name__ == "__main__":
    gc.disable()
    for kernel, letters in LATER_KERNELS[int(sys.argv[1]) : int(sys.argv[2])]:
        kernel.compile(signature(letters))
