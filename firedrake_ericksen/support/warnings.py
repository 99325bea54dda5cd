"""Warnings that point at the user's own line, and that a result remembers."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_NOT_THE_USERS = "firedrake_ericksen", "pyadjoint", "contextlib"
_RECORDERS: list[list[str]] = []


class ResolutionWarning(RuntimeWarning):
    """The mesh is too coarse for something in the state, such as a helix or a defect.

    Examples
    --------
    To have a script stop there:

    >>> warnings.simplefilter("error", ResolutionWarning)
    """


class UnresolvedCoreWarning(ResolutionWarning):
    """The cores of defects are narrower than the cells, so that `Result.energy` lacks a part of their energy.

    Examples
    --------
    With a real material that is usual. Compare states by `Result.corrected_energy`, and silence the warning:

    >>> warnings.simplefilter("ignore", UnresolvedCoreWarning)
    """


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Issue a warning from the first frame outside the package."""
    for recorded in _RECORDERS:
        recorded.append(message)
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_NOT_THE_USERS):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """Yield a list that gets the text of each warning in the block, whatever the user's filters do with it."""
    _RECORDERS.append([])
    try:
        yield _RECORDERS[-1]
    finally:
        _RECORDERS.pop()


@contextmanager
def holding_back_warnings() -> Iterator[list[Warning]]:
    """Yield a list that has the block's warnings once that has ended. None is shown, whatever the filters say."""
    held_back: list[Warning] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield held_back
    held_back.extend(each.message for each in caught if isinstance(each.message, Warning))
