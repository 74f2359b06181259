"""From a model formula to a checked design matrix."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import FormulaicError

from twophase import _columns
from twophase._newton import Array


class Design(NamedTuple):
    x: Array  # (rows, terms)
    terms: list[str]


def design_matrix(formula: str, data: pd.DataFrame, outcome: str | None = None) -> Design:
    """Evaluate a formula's right side on every row. Its left side, if any, is ``outcome``."""
    right = _right_side(formula, outcome)
    try:
        used = {name: _covariate(data, name) for name in _variables(right, data)}
        frame = pd.DataFrame(used, index=pd.RangeIndex(len(data)))
        with np.errstate(all="ignore"):  # a bad value is reported below, with its term's name
            matrix = right.get_model_matrix(frame, context={}, na_action="ignore")
    except FormulaicError as error:
        raise ValueError(f"The formula {formula!r} could not be evaluated. {error}") from None
    x, terms = matrix.to_numpy(dtype=float), [str(term) for term in matrix.columns]
    for term, bad in zip(terms, (~np.isfinite(x)).sum(axis=0), strict=True):
        if bad:
            raise ValueError(
                f"The term {term!r} is infinite or undefined in {bad:,} rows. "
                "Correct the values, or change the transformation."
            )
    if not terms:
        raise ValueError(f"The formula {formula!r} has no terms.")
    return Design(x, terms)


def orthonormalise(design: Design) -> tuple[Array, Array]:
    """Well-scaled columns ``q`` and the matrix ``back`` for which x @ back = q.

    Fitting on ``q`` keeps a model in calendar year and its square as accurate as any other.
    Coefficients return to the user's scale as back @ coef. Collinear terms are refused.
    """
    x, terms = design
    length = np.linalg.norm(x, axis=0)
    r = np.zeros((len(terms), len(terms)))
    r[: len(x)] = np.linalg.qr(x / np.where(length > 0, length, 1.0), mode="r")
    for k in np.flatnonzero(np.abs(np.diag(r)) < 1e-10)[:1]:
        loadings = np.linalg.solve(r[:k, :k], r[:k, k])
        partners = [terms[i] for i in np.flatnonzero(np.abs(loadings) > 1e-8)]
        cause = f"is collinear with {_columns.listing(partners)}" if partners else "is zero"
        raise ValueError(
            f"The term {terms[k]!r} {cause} in all {len(x):,} rows used, so its effect cannot be "
            "estimated. Remove it from the formula, or merge its levels."
        )
    back = np.linalg.inv(r) / length[:, None] * np.sqrt(len(x))
    return x @ back, back


def find_term(term: str, terms: Sequence[str]) -> int:
    """A term's position. The parts of an interaction may come in any order."""
    for position, known in enumerate(terms):
        if sorted(str(term).split(":")) == sorted(known.split(":")):
            return position
    raise ValueError(f"The model has no term {term!r}. Its terms are {list(terms)}.")


def _right_side(formula: str, outcome: str | None) -> Formula:
    try:
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"The formula {formula!r} could not be read. {error}") from None
    if not hasattr(parsed, "lhs"):
        return parsed
    left = [factor.expr for term in parsed.lhs for factor in term.factors]
    if outcome is not None and left != [outcome]:
        raise ValueError(
            f"The formula's left side is {' + '.join(left)!r}, but the outcome is {outcome!r}."
        )
    return parsed.rhs


def _variables(right: Formula, data: pd.DataFrame) -> list[str]:
    """The columns that a formula uses. formulaic itself reports a name that is not a column."""
    needed = {str(variable) for variable in right.required_variables}
    return [name for name in data.columns if name in needed]


def _covariate(data: pd.DataFrame, name: str) -> pd.Series:
    values = _columns.column(data, name, "covariate").reset_index(drop=True)
    if pd.api.types.is_bool_dtype(values):
        return values.astype(int)
    if pd.api.types.is_numeric_dtype(values):
        return values
    return values.astype("category")
