"""What a command line prints, once on any number of ranks. Firedrake need not have been imported."""

import os
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from .streams import steady_output

SECONDS_FOR_THE_OTHERS = 30
"""Ranks that share an error arrive almost together, so a wait this long means that one has failed alone."""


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
    arrival, deadline = world.Ibarrier(), time.monotonic() + SECONDS_FOR_THE_OTHERS
    while not arrival.Test():
        if time.monotonic() > deadline:
            print(f"error on rank {world.rank} alone: {message}", file=sys.stderr, flush=True)
            world.Abort(status)
        time.sleep(0.01)


@contextmanager
def brief_messages() -> Iterator[None]:
    """Show warnings once, and errors in the input as one line and not as a traceback."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if is_first_rank():
            print(f"warning: {message}", file=sys.stderr, flush=True)

    with steady_output(), warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        except KeyboardInterrupt:
            raise SystemExit(130) from None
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
    if unused := [f"-{name}" for name in database.getAll() if name.startswith("ericksen") and not database.used(name)]:
        warnings.warn(f"PETSc did not use {', '.join(unused)}", stacklevel=2)
