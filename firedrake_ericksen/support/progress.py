"""Telling the user that a pause is the compiler's."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager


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
