"""Telling the user that a solve is alive, and that a pause is the compiler's."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

SECONDS_BETWEEN_REPORTS = 5.0
"""A short solve prints no progress, and a long one shows that it is alive without filling the screen."""

COMPILING = "Compiling kernels for this kind of problem. They are kept, so the next solve starts at once."


class Progress:
    """Prints lines to standard error on rank 0.

    Parameters
    ----------
    wanted
        The user's `progress`: True for a line at every milestone, False for none, and None for one now and then.
    """

    def __init__(self, wanted: bool | None, comm: MPI.Comm) -> None:
        self._wanted = wanted
        self._is_silent = wanted is False or comm.rank > 0
        self._last_line = time.monotonic()

    def report(self, line: str, *, milestone: bool = False) -> None:
        """Print a line, if one is due."""
        is_due = (milestone and self._wanted) or time.monotonic() - self._last_line > SECONDS_BETWEEN_REPORTS
        if is_due and not self._is_silent:
            print(line, file=sys.stderr, flush=True)
            self._last_line = time.monotonic()

    @contextmanager
    def announcing_compilation(self) -> Iterator[None]:
        """Print one line if PyOP2, whose log tells it, finds a kernel missing from its cache."""
        logger = logging.getLogger("pyop2")
        own_level = logger.level
        shown_from = logger.getEffectiveLevel()
        is_pending = not self._is_silent

        def look(record: logging.LogRecord) -> bool:
            nonlocal is_pending
            if is_pending and str(record.msg).startswith("Compiling"):
                is_pending = False
                print(COMPILING, file=sys.stderr, flush=True)
            return record.levelno >= shown_from

        logger.addFilter(look)
        logger.setLevel(min(shown_from, logging.INFO))
        try:
            yield
        finally:
            logger.setLevel(own_level)
            logger.removeFilter(look)
