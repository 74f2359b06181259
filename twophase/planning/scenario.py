"""`Scenario`, the assumptions behind a planned study."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from twophase import _columns
from twophase._formula import design_matrix, find_term, orthonormalise
from twophase._newton import Array
from twophase.planning._population import Population
from twophase.planning.plan import Plan
from twophase.results import Displayed, Summary
from twophase.study import cell_table

Quotas = Mapping[Hashable, float]


class Scenario(Displayed):
    """What we assume about a population before designing a case-control study of it.

    ``controls`` has one row for each stratum and covariate pattern, with its share among controls
    in the column ``share``. ``formula`` is the model that will be fitted, and ``odds_ratios`` gives
    the true odds ratio of each of its terms; a term that is left out has an odds ratio of 1.
    """

    def __init__(
        self,
        controls: pd.DataFrame,
        strata: str | Sequence[str],
        share: str,
        formula: str,
        odds_ratios: Mapping[str, float],
    ) -> None:
        shares = _columns.counts(controls, share, "share")
        if abs(shares.sum() - 1) > 1e-6:
            raise ValueError(
                f"The shares in column {share!r} sum to {shares.sum():.7g}, not 1. Each row needs "
                "its share of all controls, not of its own stratum."
            )
        possible = controls[shares > 0]
        stratum, labels = _columns.strata(possible, _columns.names(strata))
        design = design_matrix(formula, possible)
        if design.terms[0] != "Intercept":
            raise ValueError(f"A case-control study needs an intercept in {formula!r}.")
        orthonormalise(design)  # refuses collinear terms
        slopes = np.zeros(len(design.terms))
        for term, value in odds_ratios.items():
            position = 1 + find_term(term, design.terms[1:])
            slopes[position] = np.log(_columns.number(value, f"The odds ratio for {term!r}"))
        self._population = Population(
            design.x, design.terms, slopes, stratum, labels, shares[shares > 0] / shares.sum()
        )

    def stratum_shares(self) -> pd.DataFrame:
        """Each stratum's share of the cases and of the controls."""
        population = self._population
        return cell_table({"fraction": population.stratum_shares}, population.labels)["fraction"]

    def flexible(self, controls: Quotas, cases: Quotas) -> Plan:
        """Screen until each stratum's quota of controls and of cases is full."""
        quotas = self._quotas(controls, cases)
        screened = self._population.screening_needed(quotas[None])[0]
        return Plan(self._population, "flexible", quotas, screened)

    def two_phase(
        self, screened_controls: float, screened_cases: float, controls: Quotas, cases: Quotas
    ) -> Plan:
        """Screen fixed numbers of controls and cases, then measure a quota from each stratum."""
        population, quotas = self._population, self._quotas(controls, cases)
        screened = np.array(
            [
                _columns.number(screened_controls, "screened_controls"),
                _columns.number(screened_cases, "screened_cases"),
            ]
        )
        available = screened * population.stratum_shares
        for j, d in np.argwhere(quotas > available * (1 + 1e-9))[:1]:
            group = ("controls", "cases")[d]
            raise ValueError(
                f"The quota of {quotas[j, d]:,g} {group} in stratum "
                f"{_columns.plain(population.labels[j])!r} is above the {available[j, d]:,.1f} "
                f"expected there when {screened[d]:,g} {group} are screened. Lower the quota, "
                "or screen more."
            )
        return Plan(population, "two-phase", quotas, screened)

    def case_control(self, controls: float, cases: float) -> Plan:
        """An ordinary case-control study: nobody is screened, and every subject is measured."""
        sizes = np.array([_columns.number(controls, "controls"), _columns.number(cases, "cases")])
        population = self._population
        pooled = replace(population, stratum=0 * population.stratum, labels=pd.Index(["all"]))
        return Plan(pooled, "case-control", sizes[None], sizes)

    def _quotas(self, controls: Quotas, cases: Quotas) -> Array:
        labels = [_columns.plain(label) for label in self._population.labels]
        table = np.zeros((len(labels), 2))
        for d, (group, given) in enumerate({"controls": controls, "cases": cases}.items()):
            if not isinstance(given, Mapping | pd.Series):
                raise ValueError(f"{group} must map each stratum to a quota: {labels}.")
            quotas = dict(given)
            if unknown := [label for label in quotas if label not in labels]:
                raise ValueError(
                    f"There is a quota of {group} for the unknown stratum "
                    f"{_columns.listing(unknown)}. The strata are {_columns.listing(labels, 12)}."
                )
            if absent := [label for label in labels if label not in quotas]:
                raise ValueError(f"Give a quota of {group} for stratum {_columns.listing(absent)}.")
            for j, label in enumerate(labels):
                name = f"The quota of {group} for stratum {label!r}"
                table[j, d] = _columns.number(quotas[label], name)
        return table

    def _summary(self) -> Summary:
        population = self._population
        pairs = zip(population.terms[1:], np.exp(population.slopes[1:]), strict=True)
        note = "Odds ratios: " + ", ".join(f"{term} {value:.3g}" for term, value in pairs) + "."
        return Summary("Scenario: share of each stratum", self.stratum_shares().round(4), [note])
