"""Checks on the columns and arguments that a user supplies."""

from collections.abc import Hashable, Iterable, Sequence
from numbers import Integral, Real

import numpy as np
import pandas as pd

from twophase._newton import Array


def listing(items: Iterable[object], most: int = 6) -> str:
    """A few items, for an error message."""
    shown = [repr(plain(item)) for item in items]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def plain(label: object) -> object:
    """A label without numpy's scalar types, whose reprs would clutter a message."""
    if isinstance(label, tuple):
        return tuple(plain(part) for part in label)
    return label.item() if isinstance(label, np.generic) else label


def number(value: object, name: str, above: float = 0.0, below: float = np.inf) -> float:
    """A number strictly between two limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        limits = f"above {above:g}" + (f" and below {below:g}" if below < np.inf else "")
        raise ValueError(f"{name} must be a number {limits}, but it is {plain(value)!r}.")
    return float(value)


def whole(value: object, name: str, least: int = 1) -> int:
    """A whole number no smaller than ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(
            f"{name} must be a whole number of at least {least}, but it is {plain(value)!r}."
        )
    return int(value)


def names(columns: str | Sequence[str]) -> list[str]:
    """One column name or several, as a list."""
    listed = [columns] if isinstance(columns, str) else list(columns)
    if not listed:
        raise ValueError("Name at least one stratum column. For no strata, use a constant column.")
    return listed


def column(data: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """A column that must exist, once, with no missing value."""
    if not isinstance(data, pd.DataFrame):
        raise ValueError(f"Expected a pandas DataFrame, but got a {type(data).__name__}.")
    if name not in data.columns:
        raise ValueError(
            f"There is no {role} column {name!r}. The columns are {listing(data.columns, 12)}."
        )
    values = data[name]
    if isinstance(values, pd.DataFrame):
        raise ValueError(f"{values.shape[1]} columns are named {name!r}. Rename all but one.")
    missing = values.isna()
    if missing.any():
        raise ValueError(
            f"The {role} column {name!r} is missing in {missing.sum():,} of {len(values):,} rows "
            f"(index {listing(values.index[missing], 3)}). Fill it in, or remove those rows."
        )
    return values


def binary(data: pd.DataFrame, name: str, role: str) -> Array:
    """A column of 0 and 1."""
    values = column(data, name, role)
    other = ~values.isin([0, 1])
    if other.any():
        raise ValueError(
            f"The {role} column {name!r} must hold 0 and 1, but {other.sum():,} rows hold "
            f"{listing(values[other].unique())}. Recode them."
        )
    return values.to_numpy(dtype=np.intp)


def counts(data: pd.DataFrame, name: str | None, role: str = "count") -> Array:
    """A column of finite numbers that are not negative; ones if no column is named."""
    if name is None:
        return np.ones(len(data))
    values = column(data, name, role)
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = ~(np.isfinite(numbers) & (numbers >= 0))
    if bad.any():
        raise ValueError(
            f"The {role} column {name!r} must hold finite numbers that are not negative, but "
            f"{bad.sum():,} rows hold {listing(values[bad].unique())}. Correct them."
        )
    return numbers


def strata(data: pd.DataFrame, columns: list[str]) -> tuple[Array, pd.Index]:
    """Number the strata in sorted order. With several columns a label is a tuple."""
    for name in columns:
        column(data, name, "stratum")
    groups = data.groupby(columns, sort=True, observed=True)
    return groups.ngroup().to_numpy(), groups.size().index
