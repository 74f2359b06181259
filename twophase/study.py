"""`Study`, the data of a two-phase study, and its analysis."""

from collections.abc import Sequence
from copy import copy
from hashlib import sha256

import numpy as np
import pandas as pd

from twophase import _columns, _diagnosis
from twophase._cells import GROUPS, cell_table, left_over, tabulate
from twophase._estimators import METHODS, estimate, highest_peak
from twophase._formula import design_matrix, orthonormalise
from twophase._newton import Array
from twophase._raking import Formulas, Raking, check_options
from twophase._sample import Sample, ratio
from twophase.results import Displayed, Fit, Summary

NOT_A_RISK = "Phase one is a case-control sample, so the intercept is not a risk."
SEVERAL_PEAKS = (
    "Caution: the likelihood has several peaks, and this is the highest found. The model may be "
    "wrong, or phase two too thin for it."
)


class Study(Displayed):
    """A two-phase study: outcome and stratum for everyone, covariates for a subsample.

    ``data`` has one row per phase-one subject, or one per group if ``count`` names a column of
    (possibly fractional) group sizes. ``strata`` names the column or columns that, with the
    outcome, decided who was measured, and ``phase_two`` flags those who were. ``phase_one`` is
    "cohort", or "case-control" if its numbers of cases and controls were fixed by design.

    The outcome and the flag may be written 1/0, yes/no, true/false or case/control, in any letter
    case. For any other coding, such as 1/2, ``case`` names the outcome of a case and ``sampled``
    the flag of a phase-two subject.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        outcome: str,
        strata: str | Sequence[str],
        phase_two: str,
        count: str | None = None,
        phase_one: str = "cohort",
        case: object = None,
        sampled: object = None,
    ) -> None:
        y = _columns.binary(data, outcome, "outcome", case, "case")
        stratum, labels = _columns.strata(data, _columns.names(strata))
        weight = _columns.counts(data, count)
        measured = _columns.binary(data, phase_two, "phase-two", sampled, "sampled") == 1
        self._set_phase_one(outcome, labels, tabulate(stratum, y, weight, len(labels)), phase_one)
        self._set_phase_two(data, y, stratum, weight, measured)
        # All of phase one. assign() copies, lazily where pandas can, so later edits do not leak in.
        self._data: pd.DataFrame | None = data.assign()
        self._data[outcome] = y
        self._sizes_of_rows, self._flag = weight, measured

    @classmethod
    def from_totals(
        cls,
        sample: pd.DataFrame,
        totals: pd.DataFrame,
        outcome: str,
        strata: str | Sequence[str],
        total: str,
        count: str | None = None,
        phase_one: str = "cohort",
        case: object = None,
    ) -> "Study":
        """Build a study from its phase-two rows and a table of phase-one totals.

        ``totals`` has one row for each stratum and outcome, with the number of phase-one
        subjects (those in phase two included) in the column ``total``. Rows are matched by label.
        The other arguments are those of ``Study``.
        """
        columns = _columns.names(strata)
        stratum, labels = _columns.strata(totals, columns)
        y = _columns.binary(totals, outcome, "outcome", case, "case")
        repeats = tabulate(stratum, y, np.ones(len(totals)), len(labels))
        study = cls.__new__(cls)
        study._data = None
        sizes = tabulate(stratum, y, _columns.counts(totals, total, "total"), len(labels))
        study._set_phase_one(outcome, labels, sizes, phase_one)
        for j, d in np.argwhere(repeats > 1)[:1]:
            raise ValueError(
                f"The totals have {repeats[j, d]:g} rows for {study._cell(j, d)}. Give one row "
                "for each stratum and outcome."
            )

        own_stratum, own_labels = _columns.strata(sample, columns)
        positions = labels.get_indexer(own_labels)
        if (positions < 0).any():
            raise ValueError(
                f"{(positions[own_stratum] < 0).sum():,} rows of the sample are in strata that the "
                f"totals lack: {_columns.listing(own_labels[positions < 0])}. The totals have "
                f"{_columns.listing(labels)}. Write the labels of {columns} alike in both tables."
            )
        y = _columns.binary(sample, outcome, "outcome", case, "case")
        weight = _columns.counts(sample, count)
        study._set_phase_two(sample, y, positions[own_stratum], weight, np.ones(len(y), bool))
        return study

    def _set_phase_one(self, outcome: str, labels: pd.Index, totals: Array, phase_one: str) -> None:
        if phase_one not in ("cohort", "case-control"):
            raise ValueError(f"phase_one must be 'cohort' or 'case-control', not {phase_one!r}.")
        for group, size in zip(GROUPS, totals.sum(axis=0), strict=True):
            if size == 0:
                raise ValueError(f"The outcome {outcome!r} has no {group}. Check its coding.")
        self._outcome, self._labels, self._totals = outcome, labels, totals
        self._phase_one = phase_one

    def _set_phase_two(
        self, data: pd.DataFrame, y: Array, stratum: Array, count: Array, measured: Array
    ) -> None:
        rows = np.flatnonzero(measured & (count > 0))  # a group of nobody carries no information
        self._rows, self._positions = data.iloc[rows], rows
        self._y, self._stratum, self._count = y[rows], stratum[rows], count[rows]
        self._measured = tabulate(self._stratum, self._y, self._count, len(self._labels))
        for j, d in np.argwhere(self._measured > self._totals * (1 + 1e-9))[:1]:
            raise ValueError(
                f"Phase two has {self._measured[j, d]:,.10g} {self._cell(j, d)}, but phase one has "
                f"only {self._totals[j, d]:,.10g}. The totals must include the phase-two subjects."
            )

    def design_table(self) -> pd.DataFrame:
        """The numbers in each phase, by stratum and outcome, with sampling fractions and weights.

        A weight is 1 / fraction: a fraction of 0.00002 is easier to read as one in 50,000.
        """
        parts = {
            "phase one": self._totals,
            "phase two": self._measured,
            "fraction": ratio(self._measured, self._totals, otherwise=np.nan),
            "weight": ratio(self._totals, self._measured, otherwise=np.nan),
        }
        return cell_table(parts, self._labels)

    def fit(
        self,
        formula: str,
        method: str = "ml",
        *,
        auxiliary: str | None = None,
        impute: Formulas = None,
        missing: str = "raise",
    ) -> Fit:
        """Fit a logistic model by maximum ("ml"), pseudo- ("pl") or weighted likelihood ("wl").

        ML and PL assume that the stratum says nothing about the outcome once the model's
        covariates are known. WL does not, and is usually less precise. The summary of an ML or PL
        fit says so if a coefficient is more than three of WL's standard errors from WL's. A wrong
        model or a thin phase two can give the likelihood several peaks. Unless ML can prove that
        its peak is the highest, it searches from many starts, and the summary says if it met
        others. Simulations leave out that search.

        The method "raking" improves WL with other variables known for everyone. It multiplies
        each weight by exp(a'γ), with γ chosen so that the weighted phase-two totals of the
        auxiliaries a equal their phase-one totals. ``auxiliary`` lists them, as in ``"~ d * age"``.
        ``impute`` builds good ones: give a formula such as ``"x ~ proxy + age + d"`` for each
        covariate that only phase two has. Each is predicted for everyone by weighted logistic (if
        it is 0 or 1) or linear regression, the model is fitted to all of phase one with those
        predictions, and that fit's influence functions become auxiliaries. A poor prediction
        costs precision but causes no large-sample bias. The two options may be combined.

        A covariate that is missing in phase two is an error. With ``missing="unsampled"`` such
        subjects count in phase one only, and the fit says how many they are. That is valid if,
        within a stratum and outcome, being missing has nothing to do with the covariates.
        """
        check_options(method, auxiliary, impute)
        incomplete = _diagnosis.incomplete_rows(formula, self._rows, self._count, missing)
        study = self._without(incomplete) if incomplete.any() else self
        study._check_cells(method)
        design = design_matrix(formula, study._rows, self._outcome)
        if self._data is not None:
            unmeasured = self._sizes_of_rows * ~self._flag
            _diagnosis.check_unmeasured(formula, study._rows, self._data, unmeasured)
        x, back = orthonormalise(design)
        sample = study._sample(x)
        if method != "raking":
            fitted = estimate(sample, method)
        elif self._data is None:
            raise ValueError("Raking needs every phase-one row. Use Study, not Study.from_totals.")
        else:
            options = (self._outcome, formula, auxiliary, impute)
            raking = Raking(self._data, self._sizes_of_rows, *options)
            fitted = raking.estimate(sample, study._positions[None])
        peaks = False
        if method == "ml":
            fitted, peaks = highest_peak(sample, fitted)
        name = METHODS.get(method, method)
        if np.isnan(fitted.coef).any():
            cause = _diagnosis.failure(design, study._y, study._count, method)
            raise ValueError(f"The fit of {formula!r} by {name} did not converge. {cause}")
        covariance = fitted.covariance[0]
        notes = [study._sizes()]
        if incomplete.any():
            lost = self._count[incomplete].sum()
            notes.append(f"Treated as not sampled, for a missing covariate: {lost:,.10g} subjects.")
        if method in ("ml", "pl"):
            notes += _diagnosis.disagreement(sample, fitted.coef[0], back, design.terms)
        if peaks:
            notes.append(SEVERAL_PEAKS)
        if self._phase_one == "case-control":
            covariance = covariance - self._fixed_totals_correction(x, formula)
            notes.append(NOT_A_RISK)
        return Fit(
            method,
            formula,
            design.terms,
            back @ fitted.coef[0],
            back @ covariance @ back.T,
            _title=f"Two-phase logistic regression by {name}",
            _notes=notes,
            loglik=None if fitted.loglik is None else float(fitted.loglik[0]),
            measured=float(study._count.sum()),
            _phase_two=None if fitted.phase_two is None else back @ fitted.phase_two[0] @ back.T,
            _source=study._fingerprint(),
            _x=x,
        )

    def _without(self, rows: Array) -> "Study":
        """The same study, had these phase-two rows not been sampled."""
        study = copy(self)
        study._set_phase_two(self._rows, self._y, self._stratum, self._count, ~rows)
        study._positions = self._positions[~rows]
        return study

    def _fingerprint(self) -> bytes:
        """Equal for studies with the same likelihood. A saved fit holds this, and not the data."""
        parts = (self._totals, self._positions, self._y, self._stratum, self._count)
        return sha256(b"".join(part.tobytes() for part in parts)).digest()

    def _sample(self, x: Array) -> Sample:
        return Sample(x[None], self._y, self._stratum, self._count[None], self._totals[None])

    def _check_cells(self, method: str) -> None:
        if method in ("ml", "pl") and not (self._totals > 0).all(axis=1).any():
            raise ValueError(
                f"None of the {len(self._labels):,} strata has both cases and controls, so they "
                f"seem to include the outcome {self._outcome!r}. Define the strata without it: "
                "each is split into cases and controls for you."
            )
        partly = left_over(self._totals, self._measured) > 0
        for j, d in np.argwhere(partly & (self._measured == 0))[:1]:
            raise ValueError(
                f"None of the {self._totals[j, d]:,.10g} {self._cell(j, d)} is in phase two, so "
                "nobody can stand for them. Merge this stratum with a similar one."
            )
        for j, d in np.argwhere(partly & (self._measured <= 1) & (method in ("wl", "raking")))[:1]:
            raise ValueError(
                f"Only {self._measured[j, d]:g} of the {self._totals[j, d]:,.10g} "
                f"{self._cell(j, d)} is in phase two, and the weighted variance needs at least "
                "two. Merge this stratum with a similar one, or use method='ml'."
            )

    def _fixed_totals_correction(self, x: Array, formula: str) -> Array:
        """Fixed numbers of cases and controls take 1/N0 + 1/N1 off the constant's variance."""
        constant = x.mean(axis=0)  # the columns are orthonormal, so this is a projection
        if not np.allclose(x @ constant, 1):
            raise ValueError(f"A case-control phase one needs an intercept in {formula!r}.")
        return np.outer(constant, constant) * (1 / self._totals.sum(axis=0)).sum()

    def _cell(self, stratum: int, outcome: int) -> str:
        label = _columns.plain(self._labels[stratum])
        return f"{GROUPS[outcome]} in stratum {label!r}"

    def _sizes(self) -> str:
        (n0, n1), (m0, m1) = self._totals.sum(axis=0), self._measured.sum(axis=0)
        return (
            f"Phase one: {n1:,.0f} cases and {n0:,.0f} controls. "
            f"Phase two: {m1:,.0f} cases and {m0:,.0f} controls."
        )

    def _summary(self) -> Summary:
        title = f"Two-phase study of {self._outcome}"
        table = self.design_table()
        shown = table.round(1)
        shown["fraction"] = table["fraction"].map(
            lambda f: np.format_float_positional(f, 3, fractional=False, trim="-"), "ignore"
        )
        return Summary(title, shown.astype(object).where(shown.notna(), ""), [self._sizes()])
