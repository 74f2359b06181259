"""Time the simulation of an exposure-enriched study of 1,600, beside base R and statsmodels.

Run ``python benchmarks/simulation.py``. Every program uses one core, and for each replicate draws
a study and finds its estimates and standard errors. Our time includes setting up the plan; the
others' excludes building their population of a million.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import tracemalloc
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from _timing import run_r, seconds
from scipy import stats
from scipy.special import expit

import twophase as tp

N, CUTOFF, REPLICATES = 1600, 2.3, 1000
TARGET = 8  # times as fast as R's glm


def simulate(replicates=REPLICATES):
    population = tp.eecc.Population(stats.expon(), 0.2, -4.6, 1.15, 0.8, 0.406)
    return population.plan(N, CUTOFF).simulate(replicates, seed=1).estimates["E:G"]


def statsmodels_loop():
    rng = np.random.default_rng(1)
    e, g = rng.exponential(size=10**6), rng.random(10**6) < 0.2
    d = rng.random(10**6) < expit(-4.6 + 1.15 * e + 0.8 * g + 0.406 * e * g)
    x = np.column_stack([np.ones(10**6), e, g, e >= CUTOFF, e * g])
    cells = [np.flatnonzero(2 * d + (e >= CUTOFF) == cell) for cell in range(4)]

    def one():
        rows = np.concatenate([rng.choice(cell, N // 4) for cell in cells])
        fit = sm.Logit(d[rows], x[rows]).fit(disp=0)
        return fit.params[4], fit.bse[4]

    return lambda: np.array([one() for _ in range(REPLICATES)])[:, 0]


def in_python(work):
    estimates = work()
    return seconds(work) / REPLICATES, estimates.mean(), estimates.std(ddof=1)


def in_r(function):
    return run_r(Path(__file__).with_suffix(".R"), REPLICATES, N, CUTOFF, function)


def peak_megabytes(replicates):
    tracemalloc.start()
    simulate(replicates)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    results = {
        "twophase": in_python(simulate),
        "R glm": in_r("glm"),
        "R glm.fit": in_r("glm.fit"),
        "statsmodels Logit": in_python(statsmodels_loop()),
    }
    ours = results["twophase"][0]
    print(f"{'':18} {'ms/replicate':>12} {'times ours':>11} {'mean E:G':>9} {'SD':>6}")
    for name, (time, mean, sd) in results.items():
        print(f"{name:18} {1000 * time:12.3f} {time / ours:11.1f} {mean:9.3f} {sd:6.3f}")
    met = results["R glm"][0] >= TARGET * ours
    print(f"Target of {TARGET} times R's glm: {'met' if met else 'missed'}\n")
    for replicates in (1000, 10_000, 50_000):
        print(f"Peak memory for {replicates:6,} replicates: {peak_megabytes(replicates):.0f} MB")
