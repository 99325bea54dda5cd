"""Warnings that point at the user's own line, and that a result remembers."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class UnresolvedCoreWarning(RuntimeWarning):
    """Cores are narrower than the cells."""


_NOT_THE_USERS = "firedrake_ericksen", "pyadjoint", "contextlib"
_LISTENERS: list[list[str]] = []


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Issue a warning from the first frame outside the package."""
    for heard in _LISTENERS:
        heard.append(message)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_NOT_THE_USERS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """Yield a list that gets the text of each warning in the block, whatever the user's filters do with it."""
    _LISTENERS.append([])
    try:
        yield _LISTENERS[-1]
    finally:
        _LISTENERS.pop()
