"""`Plan`, one design for one scenario: its cost, precision and power."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from twophase._columns import number
from twophase._estimators import check_method, estimate
from twophase._formula import find_term
from twophase._newton import Array, diagonal
from twophase.planning._population import Population
from twophase.results import Displayed, Summary, wald_power
from twophase.simulation import Simulation, replicate
from twophase.study import cell_table


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Displayed):
    """A design. Get one from a `Scenario`; do not build one yourself."""

    _population: Population
    _kind: str  # "flexible", "two-phase" or "case-control"
    _quotas: Array  # (strata, 2)
    _phase_one: Array  # (2,) controls and cases

    @property
    def screened_controls(self) -> float:
        """The number of controls screened. For a flexible plan it is an expectation."""
        return 0.0 if self._kind == "case-control" else float(self._phase_one[0])

    @property
    def screened_cases(self) -> float:
        """The number of cases screened. For a flexible plan it is an expectation."""
        return 0.0 if self._kind == "case-control" else float(self._phase_one[1])

    @property
    def measured(self) -> float:
        """The number of subjects in phase two."""
        return float(self._quotas.sum())

    def cost(self, screening_cost: float) -> float:
        """The total cost, when measuring one subject costs 1."""
        price = 0 if screening_cost == 0 else number(screening_cost, "screening_cost")
        return self.measured + price * (self.screened_controls + self.screened_cases)

    def design_table(self) -> pd.DataFrame:
        """The expected numbers in phase one, and the quotas, by stratum and outcome."""
        totals = self._phase_one * self._population.stratum_shares
        return cell_table({"phase one": totals, "phase two": self._quotas}, self._population.labels)

    def se(self, term: str, method: str = "ml") -> float:
        """The large-sample standard error of a log odds ratio."""
        position = self._position(term)
        covariance = self._population.covariance(self._quotas[None], self._phase_one[None], method)
        return float(np.sqrt(covariance[0, position, position]))

    def power(self, term: str, alpha: float = 0.05, method: str = "ml") -> float:
        """The large-sample power of the two-sided Wald test of a term."""
        effect = self._population.slopes[self._position(term)]
        return float(wald_power(effect, self.se(term, method), alpha))

    def simulate(
        self,
        replicates: int = 1000,
        seed: int | None = None,
        method: str = "ml",
        workers: int | None = None,
    ) -> Simulation:
        """Run the study many times. One seed gives the same studies for every method.

        A flexible plan recruits until every quota is full. A two-phase plan measures everyone in
        a cell that falls short of its quota. Fractional numbers are rounded to whole subjects.
        """
        check_method(method)
        arrays = replicate(partial(self._run, method), replicates, seed, workers)
        population = self._population
        return Simulation._collect(arrays, pd.Series(population.slopes[1:], population.terms[1:]))

    def _run(self, method: str, rng: np.random.Generator, size: int) -> dict[str, Array]:
        shares = self._population.stratum_shares
        quotas = np.maximum(np.rint(self._quotas), 1).astype(int)
        if self._kind == "flexible":
            # Let subjects arrive as a Poisson process. A cell fills after a gamma-distributed
            # time, and goes on collecting unmeasured subjects until the slowest cell is full.
            full = rng.gamma(quotas, 1 / shares, (size, *quotas.shape))
            totals = quotas + rng.poisson(shares * (full.max(axis=1, keepdims=True) - full))
        else:
            draws = [rng.multinomial(round(self._phase_one[d]), shares[:, d], size) for d in (0, 1)]
            totals = np.stack(draws, axis=-1)
        measured = np.minimum(quotas, totals)
        fitted = estimate(self._population.draw(rng, measured, totals), method)
        screened = totals.sum(axis=1) * (self._kind != "case-control")
        return {
            "coef": fitted.coef[:, 1:],
            "se": np.sqrt(diagonal(fitted.covariance)[:, 1:]),
            "screened_controls": screened[:, 0],
            "screened_cases": screened[:, 1],
            "measured": measured.sum(axis=(1, 2)),
        }

    def _position(self, term: str) -> int:
        return 1 + find_term(term, self._population.terms[1:])

    def _summary(self) -> Summary:
        note = f"{self.measured:,.0f} subjects measured"
        if self._kind != "case-control":
            note += (
                f", from {self.screened_cases:,.0f} cases and "
                f"{self.screened_controls:,.0f} controls screened"
            )
        return Summary(
            f"{self._kind.capitalize()} plan", self.design_table().round(1), [note + "."]
        )
