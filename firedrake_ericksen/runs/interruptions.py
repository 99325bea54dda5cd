"""Putting off SIGTERM and Ctrl-C until the work is saved."""

import signal
import threading
from typing import Any, Self

from mpi4py import MPI

SIGNAL_STATUS = 128
"""A shell expects this plus its number as the exit status after a signal."""


class DeferredSignals:
    """Within a `with` block, notes SIGTERM and a first Ctrl-C for the caller to act on. A second Ctrl-C stops at once.

    Only the main thread can have handlers, so in another one nothing is noted.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._received: list[int] = []
        self._handlers_before: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._handlers_before[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._handlers_before.items():
            # None stands for a handler that was not set from Python, such as PETSc's.
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def on_this_rank(self) -> bool:
        """Tell whether this process has had a signal."""
        return bool(self._received)

    def interruption(self) -> BaseException | None:
        """Return the exception that ends the program if any rank has had a signal. This is collective."""
        number = max(self._comm.allgather(max(self._received, default=0)))
        if not number:
            return None
        return KeyboardInterrupt() if number == signal.SIGINT else SystemExit(SIGNAL_STATUS + number)

    def _note(self, number: int, frame: object) -> None:
        if number == signal.SIGINT and number in self._received:
            raise KeyboardInterrupt
        self._received.append(number)
