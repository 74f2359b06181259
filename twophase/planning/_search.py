"""The search for the best design: a smooth problem first, and then whole numbers.

A design is one vector: the quotas, stratum by stratum with controls before cases, followed by the
numbers of controls and of cases screened. The logarithm of a variance is nearly linear in the
logarithms of these sizes, so the smooth search works on that scale.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import minimize

from twophase._newton import Array

Variance = Callable[[Array], Array]  # from (designs, sizes) to (designs,)
Smooth = Callable[[Array], tuple[float, Array]]  # from log sizes to a value and its gradient

UNLIMITED = 1e8  # subjects
STEP = 1e-5  # of a finite difference, on the log scale


def apportion(weights: Array, total: int, lower: Array, upper: Array) -> Array:
    """Whole numbers within limits that add up to ``total``, otherwise in proportion to weights."""
    bends = np.sort(np.append(lower, upper) / np.tile(np.maximum(weights, 1e-9), 2))
    sums = np.clip(bends[:, None] * weights, lower, upper).sum(axis=1)
    exact = np.clip(np.interp(total, sums, bends) * weights, lower, upper)
    whole = np.floor(exact + 1e-6)
    # Near ties go to the earlier cell, so that rounding error cannot decide them.
    remainder = np.where(whole < upper, np.round(exact - whole, 3), -1)
    whole[np.argsort(-remainder, kind="stable")[: total - int(whole.sum())]] += 1
    return whole


def best_allocation(variance: Variance, total: int, lower: Array, upper: Array) -> Array:
    """The quotas with the smallest variance, among those that add up to ``total``."""
    start, free = apportion(np.ones(len(lower)), total, lower, upper), lower < upper
    if total in (lower.sum(), upper.sum()):
        return start

    def of_free_cells(quotas: Array) -> Array:
        designs = np.tile(start, (len(quotas), 1))
        designs[:, free] = quotas
        return variance(designs)

    ones, spare = np.ones(free.sum()), start[free].sum()
    used = _at_most(_log_total(ones), spare) | {"type": "eq"}
    objective = _log_variance(of_free_cells, -ones)
    smooth = start.copy()
    smooth[free] = _solve(objective, start[free], lower[free], upper[free], [used])
    return apportion(smooth, total, lower, upper)


@dataclass(frozen=True)
class Search:
    """The designs that respect a study's limits, when phase one is still to be collected."""

    variance: Variance
    shares: Array  # (strata, 2)
    screening_cost: float
    max_screened: Array  # (2,)
    max_measured: float
    min_quota: int

    @cached_property
    def prices(self) -> Array:
        return np.append(np.ones(self.shares.size), [self.screening_cost] * 2)

    @cached_property
    def lower(self) -> Array:
        """The smallest design."""
        return self._supplied(np.append(np.full(self.shares.size, self.min_quota), [0, 0])[None])[0]

    @cached_property
    def upper(self) -> Array:
        return np.append(np.floor(self.max_screened * self.shares + 1e-9), self.max_screened)

    def most_powerful(self, budget: float) -> Array:
        """The design with the smallest variance that the budget allows."""
        limits = [_at_most(_log_total(self.prices), budget)] if budget < np.inf else []
        design = self._whole(self._relaxed(self._log_variance, limits))
        while self.cost(design) > budget:
            design = self._step(design, -1)  # type: ignore[assignment]
        for _ in range(len(design)):  # spend what rounding has left over
            larger = self._step(design, +1, budget=budget)
            if larger is None:
                break
            design = larger
        return design

    def cheapest(self, target: float) -> Array | None:
        """The cheapest design whose variance is at most ``target``, or None if there is none."""
        limits = [_at_most(self._log_variance, target)]
        design: Array | None = self._whole(self._relaxed(_log_total(self.prices), limits))
        for _ in range(10 * len(self.prices)):  # make up what rounding has lost
            if design is None or self.variance(design[None])[0] <= target:
                break
            design = self._step(design, +1)
        if design is None or not self.variance(design[None])[0] <= target:
            return None
        while (smaller := self._step(design, -1, target=target)) is not None:
            design = smaller
        return design

    def cost(self, designs: Array) -> Array:
        return np.round(designs @ self.prices, 8)

    def _supplied(self, designs: Array) -> Array:
        """The same designs, with more people screened wherever a quota needs them."""
        needed = (designs[:, :-2].reshape(-1, *self.shares.shape) / self.shares).max(axis=1)
        return np.hstack([designs[:, :-2], np.maximum(designs[:, -2:], np.ceil(needed - 1e-8))])

    @cached_property
    def _log_variance(self) -> Smooth:
        # Differences step towards smaller quotas and more screening, which is always possible.
        return _log_variance(self.variance, np.append(-np.ones(self.shares.size), [1, 1]))

    def _relaxed(self, objective: Smooth, limits: list[dict]) -> Array:
        """The best design when sizes need not be whole numbers."""
        cells = self.shares.size
        room = np.hstack([-np.eye(cells), np.tile(np.eye(2), (cells // 2, 1))])
        log_shares = np.log(self.shares).ravel()
        limits = [
            *limits,
            {"type": "ineq", "fun": lambda x: room @ x + log_shares, "jac": lambda x: room},
            _at_most(_log_total(np.append(np.ones(cells), [0, 0])), self.max_measured),
        ]
        start = np.minimum(3 * self.lower, self.upper)
        return _solve(objective, start, self.lower, self.upper, limits)

    def _whole(self, smooth: Array) -> Array:
        total = int(np.clip(smooth[:-2].sum() + 0.1, self.lower[:-2].sum(), self.max_measured))
        quotas = apportion(smooth[:-2], total, self.lower[:-2], self.upper[:-2])
        # Screening beyond what the quotas need is settled only to a round number.
        needed = self._supplied(np.append(smooth[:-2], [0, 0])[None])[0, -2:]
        unit = self._units(smooth)[-2:]
        extra = np.where(smooth[-2:] > needed, np.floor(smooth[-2:] / unit + 0.1) * unit, 0)
        extra = np.where(smooth[-2:] > self.max_screened - 0.1, self.max_screened, extra)
        return self._supplied(np.append(quotas, np.minimum(extra, self.max_screened))[None])[0]

    def _units(self, design: Array) -> Array:
        """The step by which each size moves: one for a quota, a power of ten for screening."""
        digits = np.maximum(np.floor(np.log10(design[-2:]) - 2.3), 0)
        return np.append(np.ones(self.shares.size), 10**digits)

    def _step(
        self, design: Array, sign: int, budget: float = np.inf, target: float = np.inf
    ) -> Array | None:
        """The next larger or smaller design that is the best value for money, if there is one."""
        moved = np.clip(design + sign * np.diag(self._units(design)), self.lower, self.upper)
        moved = self._supplied(moved)
        change = self.cost(moved) - self.cost(design)
        allowed = (moved != design).any(axis=1) & (self.cost(moved) <= budget)
        allowed &= (moved[:, :-2].sum(axis=1) <= self.max_measured) & ((change < 0) | (sign > 0))
        moved, change = moved[allowed], change[allowed]
        now, *after = self.variance(np.vstack([design, moved]))
        gain = np.round(np.log(now / np.array(after)), 9)
        useful = (np.array(after) <= target) & ((gain > 0) | (sign < 0))
        value = gain / np.maximum(np.abs(change), 1e-9)
        return moved[useful][np.argmax(value[useful])] if useful.any() else None


def _log_variance(variance: Variance, directions: Array) -> Smooth:
    """A design and all its finite differences go to the estimator as one batch."""
    shifts = np.vstack([np.zeros(len(directions)), STEP * np.diag(directions)])

    @lru_cache(maxsize=1)
    def at(point: tuple[float, ...]) -> tuple[float, Array]:
        values = np.log(variance(np.exp(point + shifts)))
        differences = values[1:] - values[0]
        # A size that has no bearing on the variance must not drift with rounding error.
        return values[0], np.where(np.abs(differences) < 1e-12, 0, differences) * directions / STEP

    return lambda x: at(tuple(x))


def _log_total(prices: Array) -> Smooth:
    return lambda x: (np.log(prices @ np.exp(x)), prices * np.exp(x) / (prices @ np.exp(x)))


def _at_most(function: Smooth, limit: float) -> dict:
    return {
        "type": "ineq",
        "fun": lambda x: np.log(limit) - function(x)[0],
        "jac": lambda x: -function(x)[1],
    }


def _solve(objective: Smooth, start: Array, lower: Array, upper: Array, limits: list) -> Array:
    # Each size has about 1 / len(start) of the influence. Scaling up makes the first steps useful.
    result = minimize(
        lambda x: len(start) * objective(x)[0],
        np.log(start),
        jac=lambda x: len(start) * objective(x)[1],
        method="SLSQP",
        bounds=np.log(np.column_stack([lower, upper])),
        constraints=limits,
        options={"ftol": 1e-9, "maxiter": 200},
    )
    return np.clip(np.exp(result.x), lower, upper)
