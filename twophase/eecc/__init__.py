"""Exposure-enriched case-control (EECC) designs, after Huque and colleagues (2016).

Subjects are sampled by outcome and by band of a quantitative exposure. `Population` plans such a
study, and `fit` analyses one.
"""

from twophase.eecc._fit import fit
from twophase.eecc._plan import Plan
from twophase.eecc._population import Population

__all__ = ["Plan", "Population", "fit"]
