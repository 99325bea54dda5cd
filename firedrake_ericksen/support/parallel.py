"""The ranks of a job: their memory, and keeping them in step, so that an error on one leaves none waiting."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

T = TypeVar("T")


@contextmanager
def shared_errors(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. It must not skip a collective call by raising."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    culprit = comm.allreduce(comm.size if failure is None else comm.rank, MPI.MIN)
    if culprit == comm.size:
        return
    # Only built-in errors are sure to survive the trip to another rank.
    portable = failure if type(failure).__module__ == "builtins" else RuntimeError(str(failure))
    received = comm.bcast(portable, root=culprit)
    raise received if failure is None else failure


def on_root(comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0, and give its value or its error to every rank."""
    value: Any = None
    with shared_errors(comm):
        if comm.rank == 0:
            value = action()
    return value if comm.size == 1 else comm.bcast(value, root=0)


def memory_of_this_node() -> int:
    """Return the bytes of memory, or the container's limit if that is less."""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.is_file() else ""
    return min(memory, int(text)) if text.isdigit() else memory
