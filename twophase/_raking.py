"""Raking: weighted likelihood, with weights calibrated to totals that phase one knows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from twophase import _columns
from twophase._estimators import Estimates, check_method, sampling_weights, within_cell_variance
from twophase._formula import Design, design_matrix, orthonormalise, sides, uses
from twophase._logistic import fit_logistic, gram, largest_change, linear, total
from twophase._newton import Array, invert, maximise, take
from twophase._sample import Sample

Formulas = str | Sequence[str] | None
RIDGE = 1e-10  # lets an auxiliary that repeats the others do nothing, where it would be singular


def check_options(method: str, auxiliary: str | None, impute: Formulas, *others: str) -> None:
    """The method must be raking, a likelihood or one of ``others``. Only raking has options."""
    check_method(method, "raking", *others)
    if method == "raking" and not (auxiliary or impute):
        raise ValueError("Raking needs auxiliaries. Give auxiliary='~ ...' or impute='x ~ ...'.")
    if method != "raking" and (auxiliary or impute):
        raise ValueError(f"auxiliary and impute belong to method='raking', not to {method!r}.")


@dataclass(frozen=True)
class Raking:
    """All of phase one, with its outcome as 0 and 1, and the formulas that give the auxiliaries."""

    data: pd.DataFrame
    count: Array
    outcome: str
    formula: str
    auxiliary: str | None
    impute: Formulas

    def estimate(self, sample: Sample, rows: Array) -> Estimates:
        """Fit a batch of phase twos. ``rows`` (studies, rows) locates them in phase one."""
        weight = sampling_weights(sample)
        parts = [np.ones((1, len(self.data), 1))]
        if self.auxiliary:
            design = self._phase_one_design(self.auxiliary, self.data)
            seen = design.x[rows.ravel()]
            for k in np.flatnonzero((np.ptp(seen, axis=0) == 0) & (np.ptp(design.x, axis=0) > 0)):
                others = self.count[design.x[:, k] != seen[0, k]].sum()
                raise ValueError(
                    f"The auxiliary {design.terms[k]!r} is {seen[0, k]:g} throughout phase two, "
                    f"but not for {others:,.10g} other subjects. Remove it, or merge its levels."
                )
            parts.append(orthonormalise(design)[0][None])
        if self.impute:
            parts.append(self._influence(rows, weight))
        values = np.concatenate([np.take_along_axis(a, rows[..., None], 1) for a in parts], axis=2)
        totals = np.hstack([self.count @ a * np.ones((len(rows), 1)) for a in parts])
        return rake(sample, values, totals)

    def _phase_one_design(self, formula: str, data: pd.DataFrame) -> Design:
        for use in uses(formula, data, "auxiliary"):
            if (gaps := _columns.is_missing(data[use.column].iloc[: len(self.data)])).any():
                raise ValueError(
                    f"Raking needs the column {use.column!r} of {formula!r} for everyone, but it "
                    f"is missing in {gaps.sum():,} of {len(gaps):,} rows. If it is a phase-one "
                    "variable, fill it in. If not, give it a formula of its own in impute=."
                )
        return design_matrix(formula, data, role="auxiliary")

    def _influence(self, rows: Array, weight: Array) -> Array:
        """Each subject's score in the model fitted to all of phase one, with imputed covariates.

        The influence functions are a linear map of these scores, so they give the same weights.
        """
        formulas = [self.impute] if isinstance(self.impute, str) else self.impute or []
        columns = list(dict.fromkeys(use.column for use in uses(self.formula, self.data)))
        filled = self.data[columns].iloc[np.tile(np.arange(len(self.data)), len(rows))]
        filled = filled.assign(**dict(self._predict(f, rows, weight) for f in formulas))
        try:
            x = orthonormalise(self._phase_one_design(self.formula, filled))[0]
        except ValueError as error:
            raise ValueError(f"The predictions of {self.impute!r} are unusable. {error}") from None
        x = x.reshape(len(rows), len(self.data), -1)
        y = self.data[self.outcome].to_numpy()[None]
        coef = fit_logistic(x, y, self.count[None], tolerance=1e-6).coef
        return (y - expit(linear(x, coef)))[..., None] * x

    def _predict(self, formula: str, rows: Array, weight: Array) -> tuple[str, Array]:
        """A covariate's predictions for everyone, by weighted logistic or linear regression."""
        name = sides(formula)[0]
        roles = {use.how for use in uses(self.formula, self.data) if use.column == name}
        known = self.data[name].iloc[rows.ravel()].infer_objects() if roles else None
        if known is None or "factor" in roles or known.dtype.kind not in "biuf":
            raise ValueError(
                f"The left side of impute={formula!r} must be a numeric covariate of "
                f"{self.formula!r}. For a factor, make and impute a 0/1 column for each level."
            )
        target = known.to_numpy(float).reshape(rows.shape)
        x = orthonormalise(self._phase_one_design(formula, self.data))[0]
        coef = np.linalg.pinv(gram(x[rows], weight)) @ total(x[rows], weight * target)[..., None]
        predicted = coef[..., 0] @ x.T
        if np.isin(target, (0, 1)).all():
            # Moving the targets off 0 and 1 keeps the predictions finite under separation. Any
            # prediction is valid, so the linear one stands in if the logistic fit still fails.
            fitted = fit_logistic(x[rows], np.clip(target, 1e-6, 1 - 1e-6), weight)
            predicted[fitted.converged] = expit(fitted.coef[fitted.converged] @ x.T)
        return name, predicted.ravel()


def rake(sample: Sample, values: Array, totals: Array) -> Estimates:
    """Weighted likelihood with weights w g, where g = exp(a'gamma) makes sum(w g a) = ``totals``.

    ``values`` holds the auxiliaries a, the first of which is 1. The covariance is that of
    weighted likelihood, except that phase two samples g times the residual of each score on the
    auxiliaries, in place of the score itself.
    """
    size = totals[:, :1]
    weight, target = sampling_weights(sample) / size, totals / size

    def objective(coef: Array, studies: Array) -> tuple[Array, Array, Array]:
        a, wanted = take(values, studies), target[studies]
        raked = weight[studies] * np.exp(linear(a, coef))
        value = (coef * (wanted - RIDGE / 2 * coef)).sum(axis=1) - raked.sum(axis=1)
        gradient = wanted - RIDGE * coef - total(a, raked)
        return value, gradient, gram(a, raked) + RIDGE * np.eye(coef.shape[1])

    with np.errstate(over="ignore", invalid="ignore"):  # totals out of reach send gamma away
        found = maximise(
            objective, 0 * target, lambda step, k: largest_change(take(values, k), step)
        )
        g = np.exp(linear(values, found.coef))
        reached = (np.abs(total(values, weight * g) - target) < 1e-6).all(axis=1)
    # Totals on the edge of what is possible are reached only by giving a whole group no weight.
    spread = gram(values, weight)
    reached &= (found.covariance * spread).sum(axis=(1, 2)) < 1e6
    g = np.where(reached[:, None], g, 1.0)
    raked = weight * g * size
    fitted = fit_logistic(sample.x, sample.y[None], raked)
    scores = (sample.y - expit(linear(sample.x, fitted.coef)))[:, :, None] * sample.x
    inverse = invert(spread + RIDGE * np.eye(values.shape[2]))[0]
    residuals = scores - values @ (inverse @ (values.mT * weight[:, None] @ scores))
    first, second = (
        fitted.covariance @ filling @ fitted.covariance
        for filling in (gram(scores, raked), within_cell_variance(sample, g[..., None] * residuals))
    )
    covariance = first + second
    failed = ~(reached & sample.covered & np.isfinite(covariance).all(axis=(1, 2)))
    fitted.coef[failed] = covariance[failed] = np.nan
    return Estimates(fitted.coef, covariance, phase_two=second)
