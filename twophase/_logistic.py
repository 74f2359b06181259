"""The package's one logistic regression solver.

Every array has a leading axis over problems, of length one where the problems share it:
``x`` is (problems, rows, terms), and ``y``, ``weight`` and ``offset`` are (problems, rows).
"""

import numpy as np

from twophase._newton import Array, Optimum, invert, maximise, take


def linear(x: Array, coef: Array) -> Array:
    """The linear predictor of each problem."""
    return coef @ x[0].T if len(x) == 1 else (x @ coef[:, :, None])[:, :, 0]


def total(x: Array, weight: Array) -> Array:
    """The weighted sum of the rows of ``x``."""
    return weight @ x[0] if len(x) == 1 else (weight[:, None, :] @ x)[:, 0]


def gram(x: Array, weight: Array) -> Array:
    """The weighted sum of the rows' outer products, X'WX."""
    return (x.mT * weight[:, None, :]) @ x


def largest_change(x: Array, step: Array) -> Array:
    """How far a step moves the log odds of any row."""
    return np.abs(linear(x, step)).max(axis=1)


def rough_start(x: Array, y: Array, weight: Array, offset: Array) -> Array:
    """A least-squares start that absorbs the offsets. From zero, large offsets send Newton away."""
    inverse, _ = invert(gram(x, weight))
    target = total(x, weight * (np.log(3) * (2 * y - 1) - offset))
    return (inverse @ target[:, :, None])[:, :, 0]


def fit_logistic(
    x: Array,
    y: Array,
    weight: Array | None = None,
    offset: Array | None = None,
    start: Array | None = None,
    tolerance: float = 1e-8,
) -> Optimum:
    """Maximise sum of weight * [y * eta - log(1 + exp(eta))], with eta = offset + x @ coef.

    ``y`` may be a proportion. A separated or collinear problem is returned as not converged.
    """
    weights = np.ones((1, y.shape[1])) if weight is None else weight
    offsets = np.zeros((1, y.shape[1])) if offset is None else offset
    if start is None:
        start = rough_start(x, y, weights, offsets)
    size = max(len(part) for part in (x, y, weights, offsets, start))

    def objective(coef: Array, problems: Array) -> tuple[Array, Array, Array]:
        xs, ys, ws = (take(part, problems) for part in (x, y, weights))
        eta = linear(xs, coef) + take(offsets, problems)
        small = np.exp(-np.abs(eta))
        larger_risk = 1 / (1 + small)
        risk = 0.5 + np.copysign(larger_risk - 0.5, eta)
        value = (ws * (ys * eta - np.maximum(eta, 0) + np.log(larger_risk))).sum(axis=1)
        return value, total(xs, ws * (ys - risk)), gram(xs, ws * small * larger_risk**2)

    return maximise(
        objective,
        np.broadcast_to(start, (size, x.shape[2])),
        lambda step, problems: largest_change(take(x, problems), step),
        tolerance,
    )
