"""Reading the ledger, and holding recomputed values against it."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from html import escape
from importlib.resources import files

import pandas as pd

from twophase.published._verdicts import (
    MONTE_CARLO_SES,
    SCORED,
    Printed,
    Simulated,
    Value,
    earned,
    point,
    standardised,
)

PAPERS = ("hanley2005", "wild2008", "huque2016", "oudin2007")
LONGEST_OPEN_TABLE = 8


class LedgerError(AssertionError):
    """A recomputed value no longer earns the verdict that the ledger records."""


def _read(paper: str) -> pd.DataFrame:
    if paper not in PAPERS:
        raise ValueError(f"The ledger has no paper {paper!r}. It has {list(PAPERS)}.")
    with (files("twophase.published") / f"{paper}.csv").open(encoding="utf-8") as source:
        return pd.read_csv(source, dtype=str, keep_default_na=False)


def ledger() -> pd.DataFrame:
    """Every entry of every paper, one to a row."""
    tables = {paper: _read(paper) for paper in PAPERS}
    return pd.concat(tables, names=["paper"]).reset_index("paper").reset_index(drop=True)


class Comparison:
    """Published and recomputed values side by side. ``table`` holds them as text."""

    def __init__(self, paper: str, table: pd.DataFrame, columns: pd.DataFrame) -> None:
        self.table, self._paper, self._columns = table, paper, columns

    def _headline(self) -> str:
        tally = Counter(self.table["verdict"])
        verdicts = ", ".join(f"{tally[name]} {name}" for name in SCORED if tally[name])
        count = len(self.table)
        return f"{count} published number{'s' * (count != 1)} checked: {verdicts}"

    def __repr__(self) -> str:
        # The tests read these lines from the stored notebooks to see which entries are checked.
        lines = [
            f"{self._paper}/{key}: printed {row.published}, ours {row.recomputed}, {row.verdict}"
            for key, row in self.table.iterrows()
        ]
        columns = [self._columns.to_string(index=False)] if len(self._columns) else []
        return "\n".join([self._headline(), *lines, *columns])

    def _repr_html_(self) -> str:
        parts = [self.table.drop(columns="note").to_html(index=False, border=0)]
        if len(self._columns):
            parts.append(self._columns.to_html(index=False, border=0))
        for note, rows in self.table[self.table["note"] != ""].groupby("note", sort=False):
            subject = rows["quantity"].iloc[0] + (f" and {len(rows) - 1} more" * (len(rows) > 1))
            parts.append(f"<p><small><b>{escape(subject)}.</b> {escape(note)}</small></p>")
        state = " open" * (len(self.table) <= LONGEST_OPEN_TABLE)
        return (
            f'<details class="ledger"{state}><summary>{self._headline()}</summary>'
            f"{''.join(parts)}</details>"
        )


class Paper:
    """One paper's ledger: "hanley2005", "wild2008", "huque2016" or "oudin2007"."""

    def __init__(self, name: str) -> None:
        self._name, self._entries = name, _read(name).set_index("id")

    def printed(self, key: str) -> float:
        """An entry's printed value, in the paper's units."""
        return Printed.read(self._entry(key)["printed"]).value

    def check(self, values: Mapping[str, Value]) -> Comparison:
        """Compare recomputed values, keyed by ledger id and in the paper's units, with the print.

        Raises `LedgerError` unless each earns its recorded verdict, each that differs is still at
        its pinned value, and each simulated column is shifted or not as the ledger records.
        """
        if not values:
            raise ValueError("There is nothing to check: no values were given.")
        rows, problems, differences = {}, [], defaultdict(list)
        for key, value in values.items():
            entry = self._entry(key)
            printed = Printed.read(entry["printed"])
            problems += _problems(key, entry, value)
            if isinstance(value, Simulated) and entry["column"]:
                differences[entry["column"]].append(standardised(printed, value))
            is_count = printed.decimals == 0 and abs(point(value) - round(point(value))) < 1e-6
            decimals = printed.decimals + (printed.decimals < 6 and not is_count)
            rows[key] = {
                "location": entry["location"],
                "quantity": entry["quantity"],
                "published": entry["printed"],
                "recomputed": f"{point(value):z,.{decimals}f}" + "%" * ("%" in entry["printed"]),
                "verdict": entry["verdict"],
                "note": entry["note"],
            }
        columns = [self._column(name, found, problems) for name, found in differences.items()]
        if problems:
            raise LedgerError(f"{self._name}: " + "\n".join(problems))
        table = pd.DataFrame.from_dict(rows, orient="index")
        return Comparison(self._name, table, pd.DataFrame(columns))

    def _entry(self, key: str) -> pd.Series:
        if key not in self._entries.index:
            raise ValueError(f"The ledger of {self._name} has no entry {key!r}.")
        return self._entries.loc[key]

    def _column(self, name: str, found: list[float], problems: list[str]) -> dict[str, object]:
        """Test a simulated column's mean difference, which shows a shift that each cell hides."""
        members = self._entries[self._entries["column"] == name]
        mean = sum(found) / len(found)
        shifted = abs(mean) * math.sqrt(len(found)) > MONTE_CARLO_SES
        if len(found) != len(members):
            problems.append(f"Column {name!r} has {len(members)} entries. Check them in one call.")
        elif shifted != (members["shifted"] == "yes").all():
            problems.append(
                f"Column {name!r} has a mean standardised difference of {mean:.2f} over "
                f"{len(found)} cells, so it is {'' if shifted else 'not '}shifted. The ledger "
                "says otherwise."
            )
        return {
            "simulated column": name,
            "cells": len(found),
            "mean difference in SEs": f"{mean:+z.1f}",
            "shifted": "yes" if shifted else "no",
        }


def _problems(key: str, entry: pd.Series, value: Value) -> list[str]:
    ours, recorded = point(value), entry["verdict"]
    if recorded not in SCORED:
        return [f"{key} is recorded as {recorded}, which cannot be recomputed."]
    if not math.isfinite(ours + (value.combined_se if isinstance(value, Simulated) else 0)):
        return [f"{key}: our value, {value}, is not finite."]
    verdict = earned(Printed.read(entry["printed"]), value)
    if verdict != recorded:
        return [
            f"{key}: the paper prints {entry['printed']} and we get {ours:.7g}. That earns "
            f"{verdict!r}, but the ledger records {recorded!r}."
        ]
    if recorded == "differs" and not (entry["ours"] and Printed.read(entry["ours"]).matches(ours)):
        return [f"{key}: our value is {ours:.7g}, but the ledger pins it at {entry['ours']!r}."]
    return []
