"""Time and memory of read_table beside plain pandas, on a synthetic cohort."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from _timing import seconds

import twophase as tp


def cohort(rows):
    random = np.random.default_rng(1)
    measured = random.random(rows) < 0.01
    return pd.DataFrame(
        {
            "id": np.arange(1, rows + 1),
            "case": random.binomial(1, 0.05, rows),
            "centre": random.choice(["Lund", "Malmö", "Zürich"], rows),
            "age": random.integers(30, 90, rows),
            "bmi": random.normal(26, 4, rows).round(1),
            "smoker": random.choice(["yes", "no"], rows),
            "measured": measured.astype(int),
            "dose": np.where(measured, random.gamma(2, 900, rows).round(2), np.nan),
        }
    )


def megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def compare(file, peer):
    readers = {"read_table": partial(tp.read_table, file), "pandas": partial(peer, file)}
    pd.testing.assert_frame_equal(*(read() for read in readers.values()))
    row = {f"{name} s": seconds(read) for name, read in readers.items()}
    row["ratio"] = row["read_table s"] / row["pandas s"]
    return row | {f"{name} MB": megabytes(read) for name, read in readers.items()}


def write_files(folder):
    """Write the cohort in three ways. Returns each file, with pandas' reader for it."""
    plain, european, workbook = (Path(folder, name) for name in ("a.csv", "b.csv", "c.xlsx"))
    data = cohort(1_000_000)
    data.to_csv(plain, index=False)
    data.to_csv(european, index=False, sep=";", decimal=",")
    data.head(50_000).to_excel(workbook, index=False)
    return {
        "CSV, 1,000,000 x 8": (plain, pd.read_csv),
        "CSV with ; and 1,5": (european, partial(pd.read_csv, sep=";", decimal=",")),
        "xlsx, 50,000 x 8": (workbook, partial(pd.read_excel, engine="calamine")),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        table = {name: compare(*pair) for name, pair in write_files(folder).items()}
    print(pd.DataFrame(table).T.round(2).to_string())
    print("MB is the peak held by Python and numpy; the parsers' own buffers are not counted.")
