"""`Caution`, and the one way in which it is issued."""

import sys
import warnings
from collections.abc import Iterable


class Caution(UserWarning):
    """A reason to doubt a result. A fit also keeps the text of each in its ``cautions``.

    To make a script stop at one, call ``warnings.simplefilter("error", twophase.Caution)``.
    """

    __module__ = "twophase"


def issue(cautions: str | Iterable[str]) -> tuple[str, ...]:
    """Warn of each caution, at the user's own line of code, and return them all."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("twophase."):
        level, frame = level + 1, frame.f_back
    cautions = (cautions,) if isinstance(cautions, str) else tuple(cautions)
    for text in cautions:
        warnings.warn(text, Caution, stacklevel=level)
    return cautions
