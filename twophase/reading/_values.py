"""From cells to numbers, dates, labels and missing values."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from twophase._columns import listing

Codes = str | float | Sequence[str | float]
Missing = Codes | Mapping[str, Codes] | None

USUAL_MISSING = {"NA", "N/A", "n/a", "#N/A", "#NULL!", "NaN", "nan", "."}
GAPS = " \u00a0\u202f\u2009'’"  # between thousands, with either decimal mark
FORMS = {
    mark: rf"[-+−]?(?:(?:\d++|[1-9]\d?\d?(?:[{other}{GAPS}]\d\d\d)+)(?:[{mark}]\d*+)?|[{mark}]\d+)"
    r"(?:[eE][-+]?\d+)?|[-+]?[iI]nf(?:inity)?"
    for mark, other in (".,", ",.")
}
NUMBER = re.compile("|".join(FORMS.values()))
CODE = re.compile(r"\n(?:0\d|\d{16,}\n)")  # a leading zero, or more digits than a float holds
DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d[:.\d]*)?")


def clean(cell: str | float) -> str | float:
    """A cell without the differences that its reader cannot see."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", cell)).replace("\xa0", " ")
    return cell.strip()


def text(cell: str | float) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def is_number(cell: str | float) -> bool:
    return not isinstance(cell, str) or cell.isdecimal() or NUMBER.fullmatch(cell) is not None


def missing_codes(missing: Missing, names: Sequence[str]) -> dict[str, set[str]]:
    """What stands for a missing value in each column."""
    given = missing if isinstance(missing, Mapping) else dict.fromkeys(names, missing)
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"missing= names {listing(unknown)}, not among {listing(names, 12)}.")
    absent = {name: {"", *USUAL_MISSING} for name in names}
    for name, codes in given.items():
        if codes is not None:
            own = {text(clean(code)) for code in np.array(codes, dtype=object, ndmin=1)}
            absent[name] = absent[name] | own if own else {""}
    return absent


def without(numbers: np.ndarray, absent: set[str]) -> np.ndarray:
    """Numbers with the missing-value codes blanked, as integers if all are whole."""
    codes = pd.to_numeric(list(absent), errors="coerce")
    numbers = np.where(np.isin(numbers, codes), np.nan, numbers)
    whole = (np.abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all()
    return numbers.astype(np.int64) if whole else numbers


@dataclass(frozen=True)
class Column:
    """A column as its distinct values, so that each is examined once."""

    lines: pd.Index
    codes: np.ndarray  # for each row, its place in `values`
    values: np.ndarray
    number: np.ndarray  # for each value, whether it is a number,
    word: np.ndarray  # or else a word; if neither, it is missing
    absent: set[str]

    @classmethod
    def of(cls, cells: pd.Series, absent: set[str]) -> "Column":
        codes, distinct = pd.factorize(cells.to_numpy())
        values = np.array(list(map(clean, distinct)), dtype=object)
        present = ~pd.Series(values, dtype=object).isin(absent).to_numpy()
        number = np.fromiter(map(is_number, values), bool, len(values))
        return cls(cells.index, codes, values, number & present, ~number & present, absent)

    def take(self, rows: np.ndarray) -> "Column":
        return self if rows.all() else replace(self, lines=self.lines[rows], codes=self.codes[rows])

    def written(self) -> str:
        """The numbers that are held as text, one to a line."""
        return "\n".join(["", *(v for v in self.values[self.number] if isinstance(v, str)), ""])

    def marks(self) -> str:
        """The decimal marks with which every value is a number."""
        if self.word.any() or CODE.search(written := self.written()):
            return ""
        if "." not in written and "," not in written:
            return ".,"
        return "".join(m for m in FORMS if re.fullmatch(rf"\n(?:(?:{FORMS[m]})\n)*+", written))

    def floats(self, mark: str) -> np.ndarray:
        """Each distinct value as a number."""
        plain = {**dict.fromkeys(GAPS + ".,"), mark: ".", "−": "-"}
        written = iter(self.written().translate(str.maketrans(plain)).split())
        numbers = np.full(len(self.values), np.nan)
        cells = self.values[self.number]
        numbers[self.number] = [float(next(written)) if isinstance(v, str) else v for v in cells]
        return numbers

    def ends_with_its_sum(self) -> bool:
        last = self.codes[-1]
        if self.word.any() or not self.number[last] or (self.codes[:-1] == last).any():
            return False
        for mark in self.marks():
            numbers = np.nan_to_num(self.floats(mark)[self.codes], posinf=0, neginf=0)
            if np.count_nonzero(numbers) > 3 and np.isclose(numbers[:-1].sum(), numbers[-1], 1e-7):
                return True
        return False

    def example(self, name: str, pattern: str) -> str | None:
        """The first value written with a pattern, and its place."""
        match = re.search(rf"\n({pattern})\n", self.written())
        if not match:
            return None
        line = self.lines[(self.values[self.codes] == match[1]).argmax()]
        return f"{match[1]!r} in column {name!r} (line {line})"

    def labels(self) -> pd.Series:
        """A column that is not numbers: true and false, ISO dates, or text."""
        present = self.number | self.word
        labels = pd.Series([text(value) for value in self.values]).where(present)
        shown = labels[present]
        if all(label.lower() in ("true", "false") for label in shown):
            labels = labels.map(lambda label: label.lower() == "true", na_action="ignore")
        elif all(map(DATE.fullmatch, shown)):
            dates = pd.to_datetime(labels, format="ISO8601", errors="coerce")
            labels = dates if dates[present].notna().all() else labels
        return labels.take(self.codes).infer_objects().reset_index(drop=True)


def table(columns: dict[str, Column], decimal: str | None, comma_separated: bool) -> pd.DataFrame:
    """Give each column its type, with one decimal mark for the whole file."""
    marks = {name: column.marks() for name, column in columns.items()}
    mark = decimal or _decimal_mark(columns, marks, comma_separated)
    return pd.DataFrame(
        {
            name: without(column.floats(mark)[column.codes], column.absent)
            if mark in marks[name]
            else column.labels()
            for name, column in columns.items()
        }
    )


def _decimal_mark(columns: dict[str, Column], marks: dict[str, str], comma_separated: bool) -> str:
    """The mark that the file's numbers show, as 12,5 does and 1,234 does not."""
    shown = {marks[name]: name for name in reversed(columns) if len(marks[name]) == 1}
    if list(shown) == ["."] or (list(shown) == [","] and not comma_separated):
        return next(iter(shown))
    doubtful = ".*,.*" if comma_separated and not shown else ".*[.,].*"
    names = list(shown.values()) or [name for name in columns if marks[name]]
    examples = [found for name in names if (found := columns[name].example(name, doubtful))]
    if examples:
        raise ValueError(
            f"It is not clear which is the decimal mark, given {' and '.join(examples[:2])}. Pass "
            "decimal='.' if one and a half is written 1.5, or decimal=',' if it is written 1,5."
        )
    return "."
