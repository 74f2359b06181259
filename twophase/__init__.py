"""Plan and analyse two-phase case-control studies."""

from importlib import import_module

from twophase.planning import Plan, Scenario
from twophase.results import Fit
from twophase.simulation import Simulation
from twophase.study import Study

__version__ = "0.1.0"

__all__ = ["Fit", "Plan", "Scenario", "Simulation", "Study"]


def __getattr__(name: str) -> object:
    if name in ("by_hand", "datasets", "ecological", "eecc", "plots", "published"):
        return import_module(f"twophase.{name}")
    homes = {"read_table": "reading", "draw_phase_two": "sampling"}
    if name in homes:
        return getattr(import_module(f"twophase.{homes[name]}"), name)
    raise AttributeError(f"module 'twophase' has no attribute {name!r}")
