"""What the benchmarks share."""

import statistics
import subprocess
import time


def seconds(work, repeats=3):
    """The median wall-clock time of ``work()``."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def run_r(script, *arguments):
    """Run an R script and return the numbers that it prints."""
    command = ["Rscript", str(script), *map(str, arguments)]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [float(word) for word in printed.split()]
