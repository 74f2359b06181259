"""Weighted, pseudo- and maximum likelihood for a batch of two-phase studies.

All three treat phase one as a cohort. Fixing its numbers of cases and controls changes only the
variance of the intercept, which `Study` corrects.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from twophase import _profile
from twophase._logistic import fit_logistic, gram, largest_change, linear, rough_start
from twophase._newton import Array, Optimum, invert, maximise, take
from twophase._sample import Sample, ratio

METHODS = {
    "ml": "maximum likelihood",
    "pl": "pseudo-likelihood",
    "wl": "weighted likelihood",
}
RESTARTS = 32


class Estimates(NamedTuple):
    """One row for each study. A failed fit is NaN throughout."""

    coef: Array
    covariance: Array
    loglik: Array | None = None  # maximum likelihood only
    phase_two: Array | None = None  # WL and raking only: phase two's part of the covariance


def check_method(method: str, *others: str) -> None:
    if method not in (known := [*METHODS, *others]):
        raise ValueError(f"Unknown method {method!r}. Choose one of {known}.")


def estimate(sample: Sample, method: str) -> Estimates:
    """Fit every study. One with an occupied cell that has nobody in phase two fails."""
    check_method(method)
    fitted = {"ml": _maximum, "pl": _pseudo, "wl": _weighted}[method](sample)
    failed = ~sample.covered | ~np.isfinite(fitted.covariance).all(axis=(1, 2))
    for part in fitted:
        if part is not None:
            part[failed] = np.nan
    return fitted


def asymptotic_covariance(sample: Sample, coef: Array, method: str) -> Array:
    """The large-sample covariance of a design, from its expected counts and true coefficients."""
    check_method(method)
    if method == "pl":
        return _breslow_cain(sample, coef)
    if method == "wl":
        return sum(sandwich(sample, coef, unbiased=False), start=np.zeros(1))
    return _inverse_or_nan(_profile.profile(sample, coef)[2])


def _inverse_or_nan(information: Array) -> Array:
    inverse, definite = invert(information)
    return np.where(definite[:, None, None], inverse, np.nan)


def sampling_weights(sample: Sample) -> Array:
    return sample.count / sample.to_rows(sample.fractions)


def _offsets(sample: Sample) -> Array:
    return np.log(sample.fractions[..., 1] / sample.fractions[..., 0])[:, sample.stratum]


def _fit_weighted(sample: Sample) -> Optimum:
    return fit_logistic(sample.x, sample.y[None], sampling_weights(sample))


def _fit_pseudo(sample: Sample) -> Optimum:
    return fit_logistic(sample.x, sample.y[None], sample.count, _offsets(sample))


def _weighted(sample: Sample) -> Estimates:
    coef = _fit_weighted(sample).coef
    first, second = sandwich(sample, coef, unbiased=True)
    return Estimates(coef, first + second, phase_two=second)


def sandwich(sample: Sample, coef: Array, unbiased: bool) -> tuple[Array, Array]:
    """Weighted likelihood's covariance from phase one and from phase two.

    With scores u and weights w = N / n, the two fillings of the sandwich are sum(w u u') and
    the sum over cells of N (N - n) / n times the covariance of u in the cell. ``unbiased`` uses
    the divisor n - 1 for that covariance, as R's survey package does.
    """
    risk = expit(linear(sample.x, coef))
    weight = sampling_weights(sample)
    bread = _inverse_or_nan(gram(sample.x, weight * risk * (1 - risk)))
    scores = (sample.y - risk)[:, :, None] * sample.x
    first = gram(scores, weight)
    second = within_cell_variance(sample, scores, unbiased)
    return bread @ first @ bread, bread @ second @ bread


def within_cell_variance(sample: Sample, values: Array, unbiased: bool = True) -> Array:
    """The phase-two variance of the weighted total of ``values`` (studies, rows, terms).

    It is NaN if ``unbiased`` and a partly sampled cell has no more than one subject.
    """
    n = sample.measured
    means = ratio(sample.by_cell(sample.count[:, :, None] * values), n[..., None])
    factor = ratio(sample.totals * sample.unmeasured, n * (n - unbiased), otherwise=np.nan)
    factor = np.where(sample.unmeasured > 0, factor, 0.0)
    return gram(values - sample.to_rows(means), sample.count * sample.to_rows(factor))


def _pseudo(sample: Sample) -> Estimates:
    coef = _fit_pseudo(sample).coef
    return Estimates(coef, _breslow_cain(sample, coef))


def _breslow_cain(sample: Sample, coef: Array) -> Array:
    """H^-1 (H - C) H^-1, where C = sum over strata of (sum 1/n - sum 1/N) W W'.

    H is the information of the logistic fit with offsets, and W = sum p (1 - p) x in a stratum.
    """
    risk = expit(linear(sample.x, coef) + _offsets(sample))
    curvature = sample.count * risk * (1 - risk)
    naive = _inverse_or_nan(gram(sample.x, curvature))
    links = sample.by_stratum(curvature[:, :, None] * sample.x)
    saving = (ratio(1.0, sample.measured) - ratio(1.0, sample.totals)).sum(axis=2)
    covariance = naive - naive @ gram(links, saving) @ naive
    # In a thin or badly modelled study the subtraction can overshoot.
    return np.where(invert(covariance)[1][:, None, None], covariance, np.nan)


def _maximum(sample: Sample) -> Estimates:
    """The profile need not be concave, so climb from both simpler estimates and keep the higher.

    Phase one can make this estimate finite when phase two alone is separated, so a rough start
    stands in for a simpler estimate that does not exist.
    """
    rough = rough_start(sample.x, sample.y[None], sample.count, _offsets(sample))
    first, second = (
        _climb(sample, np.where(start.converged[:, None], start.coef, rough))
        for start in (_fit_pseudo(sample), _fit_weighted(sample))
    )
    better = _height(second) > _height(first)
    return Estimates(
        np.where(better[:, None], second.coef, first.coef),
        np.where(better[:, None, None], second.covariance, first.covariance),
        np.where(better, second.value, first.value) + _profile.constant(sample),
    )


def highest_peak(sample: Sample, found: Estimates) -> tuple[Estimates, bool]:
    """Check one study's ML fit. Returns the highest peak found, and whether there are others.

    Unless the fit is certainly the maximum, climb again from starts scattered near and far.
    """
    if np.isnan(found.coef).any() or _profile.surely_highest(sample, found.coef)[0]:
        return found, False
    x, count = sample.x, sample.count
    root = np.linalg.cholesky(invert(gram(x, count / count.sum()))[0][0] / x.shape[2])
    moves = np.random.default_rng(0).normal(size=(RESTARTS, x.shape[2])) @ root.T
    moves *= np.geomspace(1, 8, RESTARTS)[:, None]  # in log odds
    starts = np.vstack([found.coef, found.coef + moves[::2], moves[1::2]])
    climbs = []
    for part in np.array_split(starts, min(len(starts), 1 + len(starts) * x.size // 2_000_000)):
        copies = replace(
            sample, count=count.repeat(len(part), 0), totals=sample.totals.repeat(len(part), 0)
        )
        climbs.append(_climb(copies, part))
    peaks = Optimum(*map(np.concatenate, zip(*climbs, strict=True)))
    best = [_height(peaks).argmax()]
    loglik = peaks.value[best] + _profile.constant(sample)
    several = (peaks.converged & (peaks.value < peaks.value[best] - 1e-4)).any()
    return Estimates(peaks.coef[best], peaks.covariance[best], loglik), several


def _climb(sample: Sample, start: Array) -> Optimum:
    return maximise(
        lambda coef, studies: _profile.profile(sample.select(studies), coef),
        start,
        lambda step, studies: largest_change(take(sample.x, studies), step),
    )


def _height(climb: Optimum) -> Array:
    """A climb that failed wins only if it got clearly higher: then no other is the maximum."""
    return np.nan_to_num(climb.value, nan=-np.inf) + 1e-6 * climb.converged
