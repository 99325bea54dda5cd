"""The folder that a run, a study or a sweep writes to: keeping others out, and not losing earlier work by accident."""

import fcntl
import os
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from mpi4py import MPI

from ..support.checks import PathName
from ..support.parallel import on_root
from . import atomic

LOCK = ".lock"


@dataclass(frozen=True)
class Contents:
    """How one kind of work shows in a folder.

    Attributes
    ----------
    name
        What a message calls it.
    checkpoints
        The files of which any one means that there is something to resume.
    other_files
        Further files that must not be lost by accident.
    """

    name: str
    checkpoints: tuple[str, ...]
    other_files: tuple[str, ...] = ()


class OutputFolder:
    """A folder that is made, locked and claimed for the length of a `with` block. All methods are collective.

    Entering raises FileExistsError if another run holds the folder, or if it has earlier work that is neither resumed
    nor overwritten. It removes nothing, so that earlier work stays until its replacement is saved.

    Attributes
    ----------
    is_resumed
        Whether there is earlier work to go on from. Work that was killed before its first save begins again.
    """

    def __init__(
        self, path: PathName, comm: MPI.Comm, contents: Contents, *, resume: bool = False, overwrite: bool = False
    ) -> None:
        self.path = Path(path)
        self.comm = comm
        self.resume = resume
        self.overwrite = overwrite
        self.is_resumed = False
        self._contents = contents
        self._lock = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as lock:
            on_root(self.comm, lambda: lock.enter_context(_locked(self.path)))
            self.is_resumed = on_root(self.comm, self._claim)
            self._lock = lock.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._lock.close()

    def has(self, name: str) -> bool:
        """Tell whether the folder has this file or subfolder."""
        return on_root(self.comm, (self.path / name).exists)

    def forget_leftovers(self, pattern: str, kept: Collection[Path], forget: Callable[[Path], None]) -> None:
        """When overwriting, call `forget` on what matches the pattern and has not been written anew."""

        def forget_each() -> None:
            for leftover in set(self.path.glob(pattern)) - set(kept):
                forget(leftover)

        if self.overwrite:
            on_root(self.comm, forget_each)

    def _claim(self) -> bool:
        contents = self._contents
        has_checkpoint = any((self.path / name).exists() for name in contents.checkpoints)
        has_other_files = any((self.path / name).exists() for name in contents.other_files)
        is_resumed = self.resume and has_checkpoint
        if (has_checkpoint or has_other_files) and not (is_resumed or self.overwrite):
            raise FileExistsError(
                f"{self.path} already holds {contents.name}: resume, use another folder, or replace what is there "
                "with --overwrite or overwrite=True"
            )
        atomic.require_space(self.path, 1)
        return is_resumed


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Make the folder and hold it, or raise FileExistsError. The system frees the lock of a process that is killed."""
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
