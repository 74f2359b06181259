"""The other benchmarks' tasks, beside a release: python benchmarks/release.py [GROUP ...]

One process holds today's package, and another the release's, from git. They take turns at each
task, so that a drift in the machine's speed falls on both. The ratio is the geometric mean over the
pairs of turns. The script fails if a task is more than 10% slower than it was.
"""

import argparse
import io
import subprocess
import sys
import tempfile
import time
import warnings
import zipfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, chdir
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import patch

import numpy as np
from _timing import seconds
from joblib.externals.loky import get_reusable_executor

ROOT = Path(__file__).resolve().parents[1]
LATEST, SLOWEST = "f2e1a60", 1.1
# A task gets so many pairs of turns, and more until its ratio has so small a relative standard
# error, or it has had so many seconds.
PAIRS, ERROR, SECONDS = 8, 0.025, 120
tasks = {}  # of the worker that holds them


def fitting_tasks():
    from fitting import FORMULA, SUBJECTS, cohort

    import twophase as tp

    def fit(data, method):
        return tp.Study(data, "d", "z", "two").fit(FORMULA, method)

    for size in (SUBJECTS // 50, SUBJECTS, 10 * SUBJECTS):
        data = cohort(size)
        for method in ("wl", "ml"):
            yield f"{method}, {size:,} subjects", partial(fit, data, method)


def reporting_tasks():
    from reporting import calls, table

    compared, others = calls(table())
    yield from (compared | others).items()


def simulation_tasks():
    from planning import sample_of_controls
    from simulation import simulate
    from verified_plans import VERIFY, rare_gene

    import twophase as tp

    yield "1,000 enriched studies", simulate
    scenario, term, options = rare_gene()
    search = partial(scenario.cheapest, term, **options)
    yield "a verified plan", partial(search, verify=VERIFY, seed=1)
    for method in ("ml", "pl", "wl"):
        yield f"4,000 planned studies, {method}", partial(search().simulate, 4000, 1, method)
    by_band = dict.fromkeys(range(4), 200)
    sampled = tp.Scenario(sample_of_controls(20_000), "band", None, "~ x + age", {"x": 1.3})
    plan = sampled.flexible(by_band, by_band)
    yield "500 studies from a sample, pl", partial(plan.simulate, 500, 1, "pl")
    design = tp.datasets.wilms(), "relapse", "local", {"controls": 400, "cases": 400}
    repeat = partial(tp.repeat_phase_two, *design, replicates=400, seed=1)
    for covariate in ("stage", "age"):
        formula = f"relapse ~ unfavourable + {covariate}"
        raking = partial(repeat, formula, "raking", impute=f"unfavourable ~ local + {covariate}")
        yield f"400 phase twos, {covariate}, ml", partial(repeat, formula)
        yield f"400 phase twos, {covariate}, raking", raking


def ecological_tasks():
    from ecological import SHARES, SIZES, all_scenarios, fits_of_many_areas, population

    scania = population(SIZES, SHARES)
    for bootstraps in 0, 50:
        yield f"five scenarios, {bootstraps} bootstraps", partial(all_scenarios, scania, bootstraps)
    for method, fit in fits_of_many_areas(1000).items():
        yield f"{method}, 1,000 areas", fit


def planning_tasks():
    from planning import (
        LIMITS,
        cheapest_for,
        sample_of_controls,
        scenario_for,
        searches,
        whole_grid,
    )

    yield "the grid", whole_grid
    for proxy in [(0.7, 0.8), (0.8, 0.7), (0.9, 0.9)]:
        yield f"cheapest, proxy {proxy}", partial(scenario_for(proxy).cheapest, "E:G", **LIMITS)
    controls = sample_of_controls(20_000)
    for method in ("wl", "ml"):
        yield f"cheapest by {method}, from a sample", partial(cheapest_for, controls, None, method)
    for name, search in searches(48).items():
        yield f"{name}, 48 strata", search
    yield "allocate, 100 strata", searches(100)["allocate"]


def reading_tasks():
    from reading import write_files

    import twophase as tp

    for name, (file, _) in write_files(Path.cwd()).items():
        yield name, partial(tp.read_table, file)


GROUPS = {
    "fitting": fitting_tasks,
    "reporting": reporting_tasks,
    "simulation": simulation_tasks,
    "ecological": ecological_tasks,
    "planning": planning_tasks,
    "reading": reading_tasks,
}


def load(group):
    """Set up a group's tasks in this worker. Returns their names, and where the package lies."""
    import twophase as tp

    warnings.simplefilter("ignore", tp.Caution)
    tasks.update(group())
    return list(tasks), Path(tp.__file__).parents[1]


def turn(name):
    return seconds(tasks[name], repeats=1)


def close():
    """A worker would otherwise wait five minutes for joblib's processes to end."""
    get_reusable_executor().shutdown()


def compare(group, homes):
    """Yield each task's name, its median seconds in each home, their ratio and its error."""
    with ExitStack() as stack:
        workers = []
        for home in homes:
            workers.append(stack.enter_context(ProcessPoolExecutor(1, get_context("spawn"))))
            stack.callback(workers[-1].submit, close)
            with patch("sys.path", [str(home), *sys.path]):  # a spawned process inherits this
                names, found = workers[-1].submit(load, group).result()
            assert found == home, f"The package came from {found}, not from {home}."
        for name in names:
            for worker in workers:  # the first call also imports what it needs
                worker.submit(turn, name).result()
            pairs, error, deadline = [], np.inf, time.perf_counter() + SECONDS
            while len(pairs) < PAIRS or (error > ERROR and time.perf_counter() < deadline):
                order = workers if len(pairs) % 2 else workers[::-1]
                times = {worker: worker.submit(turn, name).result() for worker in order}
                pairs.append([times[worker] for worker in workers])
                logs = np.diff(np.log(pairs))
                error = logs.std(ddof=1) / np.sqrt(len(logs)) if len(logs) > 1 else np.inf
            yield name, *np.median(pairs, axis=0), np.exp(logs.mean()), error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"among {', '.join(GROUPS)} (default: all)")
    parser.add_argument("--commit", default=LATEST)
    options = parser.parse_args()
    command = ["git", "archive", "--format=zip", options.commit, "twophase"]
    archive = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    slower = []
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        zipfile.ZipFile(io.BytesIO(archive)).extractall()
        print(f"{'':40}{options.commit + ', s':>12}{'today, s':>10}{'ratio':>7}{'SE':>6}")
        for group in options.groups or GROUPS:
            for name, released, today, ratio, error in compare(GROUPS[group], [Path.cwd(), ROOT]):
                print(f"{name:40}{released:12.4f}{today:10.4f}{ratio:7.2f}{error:6.2f}", flush=True)
                if ratio > SLOWEST:
                    slower.append(name)
    if slower:
        sys.exit(f"More than {SLOWEST - 1:.0%} slower: {'; '.join(slower)}.")


if __name__ == "__main__":
    main()
