"""Planning a two-phase case-control study."""

from twophase.planning.plan import Plan
from twophase.planning.scenario import Scenario

__all__ = ["Plan", "Scenario"]
