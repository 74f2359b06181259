"""From a model formula to a checked design matrix."""

import ast
import builtins
import re
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.transforms import TRANSFORMS

from twophase import _columns
from twophase._newton import Array

NUMBER = r"[-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?"
_parse = lru_cache(Formula)  # parsing takes longer than a small fit


class Design(NamedTuple):
    x: Array  # (rows, terms)
    terms: list[str]


class Use(NamedTuple):
    """One appearance of a column in a formula."""

    written: str
    column: str
    how: str  # "bare", as the "factor" of C(...), or in an "expression"


def design_matrix(
    formula: str, data: pd.DataFrame, outcome: str | None = None, role: str = "covariate"
) -> Design:
    """Evaluate a formula's right side on every row. Its left side, if any, is ``outcome``."""
    left, right = sides(formula)
    if outcome is not None and left and _normal(left) != _normal(outcome):
        raise ValueError(f"The formula's left side is {left!r}, but the outcome is {outcome!r}.")
    used = {use.written: _covariate(data, use, role) for use in uses(formula, data, role)}
    used |= {_normal(name): values for name, values in used.items()}
    frame = pd.DataFrame(used, index=pd.RangeIndex(len(data)))
    matrix = _evaluate(right, frame, formula)
    if len(matrix) < len(frame):  # formulaic has dropped rows: find the term that made it do so
        kept = {str(term): len(_evaluate(Formula([term]), frame, formula)) for term in right}
        worst = min(kept, key=kept.__getitem__)
        raise ValueError(
            f"The term {worst!r} is undefined in {len(frame) - kept[worst]:,} rows. "
            "Correct the values, or change the transformation."
        )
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


def sides(formula: str) -> tuple[str, SimpleFormula]:
    """A formula's left side, which may be empty, and its right side."""
    if not isinstance(formula, str):
        raise ValueError(f"A formula must be text such as 'd ~ x + z', but it is {formula!r}.")
    try:
        parsed = _parse(formula)
    except (FormulaicError, SyntaxError) as error:
        plainer = re.sub("`[^`]*`", lambda name: _normal(name[0]), formula)
        if plainer != formula:  # formulaic cannot read a superscript in np.log(`mg/m³`)
            return sides(plainer)
        raise ValueError(
            f"The formula {formula!r} could not be read. Put a name with spaces or punctuation "
            f"between backticks, as in `birth weight`. {str(error).splitlines()[0]}"
        ) from None
    left, right = (parsed.lhs, parsed.rhs) if hasattr(parsed, "lhs") else (Formula([]), parsed)
    if not (isinstance(left, SimpleFormula) and isinstance(right, SimpleFormula)):
        raise ValueError(f"The formula {formula!r} has several parts. Write it without '|'.")
    outside, nested = re.sub("`[^`]*`", "x", formula), 1
    while nested:  # empty the brackets, innermost first
        outside, nested = re.subn(r"[({][^(){}]*[)}]", "§", outside)
    if re.search(r"\w§?\s*(\^|\*\*)", outside):  # in a formula, x**2 means x crossed with itself
        raise ValueError(f"The power in {formula!r} would be ignored. Write a square as I(x**2).")
    return " + ".join(factor.expr for term in left for factor in term.factors), right


def uses(formula: str, data: pd.DataFrame, role: str = "covariate") -> list[Use]:
    """The columns on a formula's right side. formulaic's own list misses some, such as bs(x)."""
    known = {_normal(name): name for name in data.columns} | {name: name for name in data.columns}
    found: list[tuple[str, str]] = []
    called: set[str] = set()
    for factor in (factor for term in sides(formula)[1] for factor in term.factors):
        if factor.eval_method.value == "lookup":
            found.append((factor.expr, "bare"))
        if factor.eval_method.value != "python":
            continue
        tree = ast.parse(re.sub("`([^`]*)`", lambda name: f"Q({name[1]!r})", factor.expr).strip())
        calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
        functions: dict[ast.AST, str] = {call.func: ast.unparse(call.func) for call in calls}
        factors = [arg for call in calls if functions[call.func] == "C" for arg in call.args[:1]]
        called.update(functions.values())
        for node in ast.walk(tree):
            how = "factor" if node in factors else "expression"
            match node:
                case ast.BitXor():
                    raise ValueError(f"In {factor.expr!r}, ^ is not a power. Write ** instead.")
                case ast.UnaryOp(ast.Invert(), operand) if not isinstance(operand, ast.Compare):
                    raise ValueError(f"In {factor.expr!r}, ~ does not mean 'not'. Write (x == 0).")
                case ast.Call(func=ast.Name("Q"), args=[ast.Constant(str(name))]):
                    found.append((name, how))
                case ast.Name(name) if node not in functions:
                    if name in known or not (name in TRANSFORMS or hasattr(builtins, name)):
                        found.append((name, how))
    listed = [
        Use(name, known.get(name, known.get(_normal(name), name)), how) for name, how in found
    ]
    for use in listed:
        _columns.column(data, use.column, role, complete=False)
        if use.written == "Intercept":
            raise ValueError("The column 'Intercept' would replace the model's own. Rename it.")
        if use.written in called - {"Q"}:
            raise ValueError(f"The column {use.column!r} hides {use.written}(...). Rename it.")
    return list(dict.fromkeys(listed))


def _normal(name: object) -> str:
    """A name as Python reads it, however its accents were typed."""
    return normalize("NFKC", str(name))


def _evaluate(right: SimpleFormula, frame: pd.DataFrame, formula: str) -> pd.DataFrame:
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)  # it would recode unlisted levels
            return right.get_model_matrix(frame, context={}, na_action="drop")
    except DataMismatchWarning as error:
        unlisted = "".join(re.findall("{.*}", str(error)))
        raise ValueError(f"The levels in {formula!r} leave out {unlisted}. List all.") from None
    except (FormulaicError, ValueError, TypeError) as error:
        raise ValueError(f"The formula {formula!r} could not be evaluated. {error}") from None


def _covariate(data: pd.DataFrame, use: Use, role: str) -> pd.Series:
    """A column as 64-bit numbers, in which squares do not overflow, or as a factor."""
    values = _columns.column(data, use.column, role).infer_objects()
    is_factor = use.how == "factor" or (use.how == "bare" and values.dtype.kind not in "biuf")
    if is_factor and values.nunique() == 1:  # formulaic would leave the term out without a word
        raise ValueError(
            f"The {role} column {use.column!r} is {_columns.listing(values.iloc[:1])} in all "
            f"{len(values):,} rows used, so its effect cannot be estimated. Remove it."
        )
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories().reset_index(drop=True)
    advice = "If they are different levels, convert the column with .astype('category')."
    _columns.check_values(values, role, advice)
    if values.dtype.kind in "biuf":
        return pd.Series(values.to_numpy(float if values.dtype.kind == "f" else np.int64))
    if values.dtype.kind in "mM":
        raise ValueError(f"The {role} column {use.column!r} holds times. Convert them to numbers.")
    labels = pd.Series(values.unique(), dtype=object)
    text = labels.astype(str).str.strip()
    numeric = text.str.fullmatch(NUMBER)
    mostly = text.str.lstrip("<>=≤≥ ").str.fullmatch(NUMBER).mean() >= 0.5
    if use.how != "factor" and numeric.any() and mostly:
        odd = values[values.isin(labels[~numeric])]
        raise ValueError(
            f"The {role} column {use.column!r} looks numeric, but holds text in "
            f"{len(odd) or len(values):,} rows: {_columns.tally(odd if len(odd) else values, 3)}. "
            "Replace the text by numbers and convert the column with pandas.to_numeric, or, if it "
            "is a factor, put it inside C(...) in the formula."
        )
    return values.astype(object).astype("category").reset_index(drop=True)
