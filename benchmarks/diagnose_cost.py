"""CPU time of `diagnose` on null data sets, in units of one fit to the same data.

Run: python benchmarks/diagnose_cost.py
"""

import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from simstudy.papers.kaombe2020 import fit, look_alike
from simstudy.survival import censoring, diagnose, frailty, simulate

thesis = partial(
    simulate,
    covariates={"x1": {"distribution": "bernoulli", "p": 0.7}, "x2": {"distribution": "normal"}},
    coef=[0.5, 1.0],
    frailty=partial(frailty.normal, variance=0.16),
    censoring=partial(censoring.independent_flag, event_probability=0.4),
)
SHAPES = [(10, 80), (20, 80), (50, 80), (10, 500), (20, 500), (50, 500), (200, 80), (20_000, 5)]
DESIGNS = {f"{m} x {n}": partial(thesis, clusters=m, cluster_size=n) for m, n in SHAPES}
DESIGNS["Malawi look-alike"] = look_alike
ROWS = 1_000_000  # in all the data sets of a design


def timed(function, inputs):
    start = time.process_time()
    results = [function(item) for item in inputs]
    return results, 1000 * (time.process_time() - start) / len(inputs)


def main():
    rng = np.random.default_rng(1)
    diagnose(fit(DESIGNS["10 x 80"](rng)))  # compile
    print("| Design | Data sets | Fit (ms) | diagnose (ms) | Ratio |\n" + "| --- " * 5 + "|")
    for name, design in DESIGNS.items():
        count = min(ROWS // len(design(rng)["time"]), 300)
        fits, fitting = timed(fit, [design(rng) for _ in range(count)])
        _, testing = timed(diagnose, fits)
        print(f"| {name} | {count} | {fitting:.2f} | {testing:.2f} | {testing / fitting:.1f} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
