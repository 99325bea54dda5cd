"""What a command line prints, once on any number of ranks. Firedrake need not have been imported."""

import codecs
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, NoReturn

from ..support.warnings import warn

SECONDS_FOR_THE_OTHERS = 30
"""Ranks that share an error arrive almost together, so a wait this long means that one has failed alone."""

SECONDS_BETWEEN_LOOKS = 0.01
"""A rank that waits sleeps so long at a time, and leaves its core to those that it waits for."""


def is_first_rank() -> bool:
    """Tell, without starting MPI, whether this process is the one that speaks."""
    if "mpi4py.MPI" in sys.modules:
        return sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0
    return all(os.environ.get(name, "0") == "0" for name in ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"))


def say(*lines: object) -> None:
    """Print once, on any number of ranks."""
    if is_first_rank():
        print(*lines, sep="\n", flush=True)


def fail(message: str, status: int = 1) -> NoReturn:
    """End every rank with a short message."""
    if is_first_rank():
        print(f"error: {message}", file=sys.stderr, flush=True)
    if "mpi4py.MPI" in sys.modules:
        _wait_for_the_others(sys.modules["mpi4py.MPI"].COMM_WORLD, message, status)
    elif not is_first_rank():
        # mpiexec kills the other ranks at the first failure, perhaps before the message is out.
        status = 0
    raise SystemExit(status)


def _wait_for_the_others(world: Any, message: str, status: int) -> None:
    """Abort if they never come, as when a script's own code fails on one rank."""
    arrival = world.Ibarrier()
    deadline = time.monotonic() + SECONDS_FOR_THE_OTHERS
    while not arrival.Test():
        if time.monotonic() > deadline:
            print(f"error on rank {world.rank} alone: {message}", file=sys.stderr, flush=True)
            world.Abort(status)
        time.sleep(SECONDS_BETWEEN_LOOKS)


@contextmanager
def brief_messages() -> Iterator[None]:
    """Show warnings once, and errors in the input as one line and not as a traceback."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if is_first_rank():
            print(f"warning: {message}", file=sys.stderr, flush=True)

    with _steady_output(), warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        except KeyboardInterrupt:
            raise SystemExit(128 + signal.SIGINT) from None
        except Exception as error:
            if not _is_about_the_input(error):
                raise
            fail(" ".join(str(error).split()))


def _is_about_the_input(error: Exception) -> bool:
    """Tell whether the package refused something. A mistake in a script's own code needs its traceback."""
    modules = {frame.f_globals["__name__"] for frame, _ in traceback.walk_tb(error.__traceback__)} - {__name__}
    # Firedrake's class is known by name only, since Firedrake may not have been imported.
    refusal = isinstance(error, ValueError | OSError | ImportError) or type(error).__name__ == "ConvergenceError"
    return refusal and any(name.startswith("firedrake_ericksen.") for name in modules)


def warn_of_unused_petsc_options() -> None:
    """Point out what is probably a misspelt option for one of our solves."""
    from firedrake.petsc import PETSc

    database = PETSc.Options()
    unused = [f"-{name}" for name in database.getAll() if name.startswith("ericksen") and not database.used(name)]
    if unused:
        warn(f"PETSc did not use {', '.join(unused)}", UserWarning)


class _SteadyStream:
    """Stands in for the standard output or error, and discards what follows once its pipe is closed."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        if hasattr(stream, "reconfigure") and codecs.lookup(stream.encoding).name in ("ascii", "utf-8"):
            # An ASCII locale is one that was never set. With UTF-8, a printed name can be given back as an argument.
            stream.reconfigure(encoding="utf-8", errors="surrogateescape")
        elif hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._unless_closed():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._unless_closed():
            self._stream.flush()

    @contextmanager
    def _unless_closed(self) -> Iterator[None]:
        # PETSc takes this signal over when it starts, and would abort.
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGPIPE, signal.SIG_IGN)
        try:
            yield
        except BrokenPipeError:
            with open(os.devnull, "w") as void:
                os.dup2(void.fileno(), self._stream.fileno())


@contextmanager
def _steady_output() -> Iterator[None]:
    """Keep output from ending a run: for a letter that the locale lacks, or for a reader that has left."""
    output = _SteadyStream(sys.stdout)
    errors = _SteadyStream(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            yield
        finally:
            output.flush()
