"""Keeping a second run out of a folder for as long as the first one lives."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mpi4py import MPI

from ..support.parallel import on_root

WAYS_TO_GO_ON = "resume, use another folder, or replace what is there with --overwrite or overwrite=True"


LOCK = ".lock"


@contextmanager
def folder_lock(folder: Path, comm: MPI.Comm) -> Iterator[None]:
    """Make the folder and hold it, or raise FileExistsError. The system frees the lock of a process that is killed."""
    with ExitStack() as stack:
        on_root(comm, lambda: stack.enter_context(_locked(folder)))
        yield


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / LOCK
    while True:
        with path.open("a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise FileExistsError(
                    f"{folder} is in use by another run, which is still going: wait for it, or use another folder"
                ) from None
            except OSError:
                pass  # Some cluster file systems have no locks, and a run must still be possible there.
            # The run before may have removed the file between our opening and locking it.
            if os.fstat(file.fileno()).st_nlink:
                try:
                    yield
                finally:
                    path.unlink(missing_ok=True)
                return
