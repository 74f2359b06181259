"""Plan and analyse two-phase case-control studies."""

from twophase import plots, published
from twophase.planning import Plan, Scenario
from twophase.results import Fit
from twophase.simulation import Simulation
from twophase.study import Study

__version__ = "0.1.0"

__all__ = ["Fit", "Plan", "Scenario", "Simulation", "Study", "plots", "published"]
