"""The papers' simulated designs, and how each printed number follows from a set of replicates.

A `Run` simulates one design. It keeps a few *features* of each replicate, such as an estimate and
its square, and every printed number is a function of their averages. So the same code summarises a
long run, a run of the paper's size, and thousands of resampled runs at once.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import twophase as tp

PAPER_REPLICATES = 1000
# Chosen before any long run was made, from the papers' years, and far from the chapters' seeds.
FIRST_SEED = {"huque2016": 20_160_001, "oudin2007": 20_070_001}
OTHER_SEED = {"huque2016": 20_161_001, "oudin2007": 20_071_001}  # for other readings
REPLICATES = {"huque2016": 20_000, "oudin2007": 100_000}


class Run(NamedTuple):
    name: str
    simulate: Callable  # (replicates, seed) -> features, one row to a replicate
    summarise: Callable  # (averages of the features) -> {ledger id: value}


def sd(mean, mean_square):
    return np.sqrt(mean_square - mean**2)


# Huque and others (2016)

TERMS = ["E", "G", "E:G"]
POPULATION = tp.eecc.Population(stats.expon(), 0.2, -4.6, 1.15, 0.8, 0.406)
SHAPES = {"left": stats.beta(6, 2), "symmetric": stats.beta(6, 6), "right": stats.beta(2, 6)}
SKEWED = {
    "exponential": stats.expon(),
    "Weibull": stats.weibull_min(1.5),
    "gamma": stats.gamma(3, scale=1 / 2),
}


def enriched_features(population, n, cutoff, replicates, seed):
    run = population.plan(n, cutoff).simulate(replicates, seed)
    assert run.failures == 0
    significant = run.estimates["E:G"].abs() > stats.norm.isf(0.025) * run.standard_errors["E:G"]
    return np.column_stack([run.estimates, run.estimates**2, significant])


def enriched_cells(stem, average):
    cells = {f"{stem}.power": average[6]}
    for k, term in enumerate(TERMS):
        cells[f"{stem}.{term}.mean"] = average[k]
        cells[f"{stem}.{term}.sd"] = sd(average[k], average[k + 3])
    return cells


def enriched_run(stem, population, n, cutoff):
    simulate = partial(enriched_features, population, n, cutoff)
    return Run(stem, simulate, partial(enriched_cells, stem))


def huque_table_1(n=1600):
    runs = []
    for shape, exposure in SHAPES.items():
        population = replace(POPULATION, exposure=exposure, beta_ge=1.5)
        for percent in ["none", 5, *range(10, 100, 10), 95]:
            cutoff = None if percent == "none" else exposure.ppf(percent / 100)
            runs.append(enriched_run(f"table1.{shape}.{percent}", population, n, cutoff))
    return runs


def huque_table_2(interaction=0.406):
    runs = []
    for n, (name, exposure) in product([1600, 1200], SKEWED.items()):
        population = replace(POPULATION, exposure=exposure, beta_ge=interaction)
        for design, cutoff in [("traditional", None), ("enriched", exposure.ppf(0.9))]:
            runs.append(enriched_run(f"table2.{n}.{name}.{design}", population, n, cutoff))
    return runs


def huque():
    simulate = partial(enriched_features, replace(POPULATION, beta_ge=0), 1100, 2)
    null = Run("null", simulate, lambda average: {"text.type_1_error": average[6]})
    return [*huque_table_1(), *huque_table_2(), null]


# Oudin, Björk and Strömberg (2007)

METHODS = {"ideal": "ideal", "1": "phase-two", "2": "corrected", "3": "em", "4": "em-register"}
ITERATED = {"ideal": "ideal", "3": "em-iterated"}
LEVELS = {"medium": "C(no2)[T.1]", "high": "C(no2)[T.2]"}
SCENARIOS = {  # controls and cases in phase one, then in phase two
    "1": (1200, 400, 300, 300),
    "2": (1200, 1200, 300, 300),
    "3": (12000, 400, 300, 300),
    "2.2": (1200, 1200, 200, 400),
    "2.3": (1200, 1200, 400, 200),
}


def scania():
    low = np.array([92, 89, 88, 85, 77, 60, 40, 35, 32, 20, 20, 16.5])
    high = np.array([1, 1, 5, 1, 3, 3, 30, 5, 26, 5, 62, 65])
    size = np.array([2, 9.5, 3, 7, 0.5, 4, 5, 12, 15, 6, 1, 35]) / 100
    exposure = np.column_stack([low, 100 - low - high, high]) / 100
    smoking = np.array([[0.95, 0.05], [0.75, 0.25], [0.60, 0.40]])
    rows = pd.DataFrame(
        product(range(1, 13), range(3), range(2)), columns=["area", "no2", "smoker"]
    )
    rows["share"] = (size[:, None, None] * exposure[:, :, None] * smoking).ravel()
    truth = {"C(no2)[T.1]": 1.5, "C(no2)[T.2]": 3, "smoker": 2}
    return tp.ecological.Population(rows, "area", "no2", "share", "d ~ C(no2) + smoker", truth)


def area_features(scenario, methods, replicates, seed):
    """For each method and level: whether it was fitted, the error, and its square."""
    plan, features = scania().plan(*SCENARIOS[scenario]), []
    for method in methods.values():
        run = plan.simulate(replicates, seed, method, bootstraps=0)
        for term in LEVELS.values():
            error = run.estimates[term] - run.truth[term]
            features += [error.notna(), error.fillna(0), error.fillna(0) ** 2]
    return np.column_stack(features)


def area_cells(scenario, methods, average):
    average = average.reshape(len(methods), 2, 3, *average.shape[1:])
    bias, square = average[:, :, 1] / average[:, :, 0], average[:, :, 2] / average[:, :, 0]
    cells = {}
    for (m, method), (k, level) in product(enumerate(methods), enumerate(LEVELS)):
        places = [f"table4.{scenario}" if "." in scenario else f"table3.{scenario}"]
        places += ["table4.2.1"] * (scenario == "2" and method not in ("1", "2"))
        for place in places:
            stem = f"{place}.{method}.{level}"
            cells[f"{stem}.or"] = (1.5, 3)[k] * np.exp(bias[m, k])
            cells[f"{stem}.sd"] = sd(bias[m, k], square[m, k])
            if method != "ideal":
                cells[f"{stem}.eff"] = 100 * square[0, k] / square[m, k]
    cells.pop("table3.1.4.high.sd", None)  # contradicted by its own table, so it is calculated
    return cells


def tabled(scenario, methods):
    """Table 4 leaves out methods 1 and 2."""
    return {k: v for k, v in methods.items() if "." not in scenario or k not in ("1", "2")}


def oudin(methods=METHODS):
    runs = []
    for scenario in SCENARIOS:
        used = tabled(scenario, methods)
        simulate, summarise = (partial(f, scenario, used) for f in (area_features, area_cells))
        runs.append(Run(f"scenario{scenario}", simulate, summarise))
    return runs
