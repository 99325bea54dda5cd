"""Telling the user that a solve is alive, and that a pause is the compiler's."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager


@contextmanager
def on_first_compilation(notify: Callable[[], object]) -> Iterator[None]:
    """Call `notify` once, on the rank that compiles, if PyOP2 finds a kernel missing from its cache."""
    logger, waiting = logging.getLogger("pyop2"), [notify]
    own_level, shown_from = logger.level, logger.getEffectiveLevel()

    def look(record: logging.LogRecord) -> bool:
        if waiting and str(record.msg).startswith("Compiling"):
            waiting.pop()()
        return record.levelno >= shown_from

    logger.addFilter(look)
    logger.setLevel(min(shown_from, logging.INFO))
    try:
        yield
    finally:
        logger.setLevel(own_level)
        logger.removeFilter(look)


SECONDS_BETWEEN_REPORTS = 5.0
"""A short solve prints no progress, and a long one shows that it is alive without filling the screen."""


def announcing_compilation(progress: bool | None) -> AbstractContextManager[None]:
    """Return a context in which the first kernel that has to be compiled prints a line of progress."""
    line = "Compiling kernels for this kind of problem. They are kept, so the next solve starts at once."
    return on_first_compilation(lambda: progress is False or print(line, file=sys.stderr, flush=True))
