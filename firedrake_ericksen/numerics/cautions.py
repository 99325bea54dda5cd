"""Warnings that point at the user's own line."""

import sys
import warnings


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Issue a warning from the first frame outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals["__name__"].startswith(("firedrake_ericksen", "pyadjoint", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
