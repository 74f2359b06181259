"""The ledger: every number that the four papers print, and how it compares with ours."""

from twophase.published._ledger import Comparison, LedgerError, Paper, ledger
from twophase.published._verdicts import Rounded, Simulated

__all__ = ["Comparison", "LedgerError", "Paper", "Rounded", "Simulated", "ledger"]
