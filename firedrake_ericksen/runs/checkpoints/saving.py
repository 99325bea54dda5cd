"""Solving into a folder: checkpoints on the way, and a save on a signal."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import firedrake as fd
from mpi4py import MPI

from ...files import paraview
from ...files.output_folder import folder_lock
from ...files.run_folder import STATE, SUMMARY, claim_folder, forget_views, load_run, require_run, write_checkpoint
from ...model.state import State
from ...solvers.monitor import Callbacks, callback_list
from ...solvers.result import Result
from ...solvers.solver import Solver
from ...support.checks import PathName, positive, whole_number
from ...support.parallel import on_root
from .rebuilding import rebuild_solver
from .resuming import adopt

CHECKPOINT_SECONDS = 120.0
"""The most work that a killed run loses, besides one iteration. A shorter solve saves only at its end."""


def solve_with_checkpoints(
    solver: Solver,
    start: State | Result | None,
    folder: PathName,
    *,
    resume: bool = False,
    overwrite: bool = False,
    checkpoint_every: int | None = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    snapshot_every: int | None = None,
    callbacks: Callbacks = (),
    progress: bool | None = None,
) -> Result:
    """Solve, and save the run in a folder as it goes and at its end.

    On SIGTERM or Ctrl-C the last whole iteration is saved, and SystemExit or KeyboardInterrupt is raised. A second
    Ctrl-C stops at once. While the solve goes on, any other run into the folder raises FileExistsError.

    Parameters
    ----------
    resume
        Continue from the folder's checkpoint, on any number of ranks. Problem, mesh and settings must be the same.
    overwrite
        Replace an earlier run in the folder. It stays until the new one is first saved.
    checkpoint_every, checkpoint_seconds
        Save after so many iterations, and after so many seconds.
    snapshot_every
        Add every so many iterations to snapshots.pvd, with a checkpoint.
    """
    folder, comm = Path(folder), solver.problem.mesh.comm
    if resume and overwrite:
        raise ValueError("resume and overwrite exclude each other")
    saver = _Saver(folder, checkpoint_every, checkpoint_seconds, snapshot_every, overwrite)
    if resume and not on_root(comm, folder.is_dir):
        on_root(comm, lambda: require_run(folder))
    with folder_lock(folder, comm):
        # A run that was killed before its first checkpoint has left its folder, and nothing else to continue from.
        if resume and on_root(comm, lambda: any((folder / name).exists() for name in (STATE, SUMMARY))):
            earlier = adopt(load_run(folder, comm=comm), solver, folder)
            return saver.follow(partial(solver.resume, earlier, progress=progress), callbacks)
        claim_folder(folder, comm, overwrite=overwrite)
        return saver.follow(partial(solver.solve, start, progress=progress), callbacks)


def resume_without_script(
    folder: Path, keywords: Callable[[Result], Mapping[str, Any]], checkpoints: Mapping[str, Any]
) -> Result:
    """Continue a run with the solver that its record describes. `keywords` gives more for that solver."""
    on_root(fd.COMM_WORLD, lambda: require_run(folder))
    with folder_lock(folder, fd.COMM_WORLD):
        saved = load_run(folder)
        solver = rebuild_solver(saved, keywords(saved))
        return _Saver(folder, **checkpoints).follow(partial(solver.resume, adopt(saved, solver, folder)))


class _Saver:
    """Writes checkpoints and snapshots when they are due. The arguments are those of `solve_with_checkpoints`."""

    def __init__(
        self,
        folder: Path,
        checkpoint_every: int | None = None,
        checkpoint_seconds: float = CHECKPOINT_SECONDS,
        snapshot_every: int | None = None,
        overwrite: bool = False,
    ) -> None:
        self._signals: list[int] = []
        self._replaces_a_run = overwrite
        self._folder = folder
        self._every = None if checkpoint_every is None else whole_number(checkpoint_every, "checkpoint_every")
        self._seconds = positive(checkpoint_seconds, "checkpoint_seconds")
        self._snapshot_every = None if snapshot_every is None else whole_number(snapshot_every, "snapshot_every")
        self._last_save = time.monotonic()

    def follow(self, solve: Callable[..., Result], callbacks: Callbacks = ()) -> Result:
        """Call a solver's `solve` or `resume` with this as the last callback, and save its result."""
        with deferred_signals(self._signals):
            result = solve(callbacks=[*callback_list(callbacks), self])
            self._save(result, snapshot=self._snapshot_every is not None)
            paraview.write_fields(result.state, self._folder)
        comm = result.state.mesh.comm
        if received := signal_on_any_rank(self._signals, comm):
            if comm.rank == 0:
                message = f"Stopped after iteration {result.iterations}, and saved in {self._folder} to resume."
                print(message, file=sys.stderr)
            raise as_interruption(received)
        return result

    def __call__(self, result: Result) -> None:
        """Save if that is due, and stop the solve after a signal."""
        late = result.state.mesh.comm.bcast(time.monotonic() - self._last_save > self._seconds, root=0)
        snapshot = self._snapshot_every and result.iterations % self._snapshot_every == 0
        if late or snapshot or (self._every and result.iterations % self._every == 0):
            self._save(result, snapshot=bool(snapshot))
        if self._signals:
            raise StopIteration

    def is_urgent(self) -> bool:
        """Tell the monitor not to wait for the end of a long iteration."""
        return bool(self._signals)

    def _save(self, result: Result, *, snapshot: bool) -> None:
        write_checkpoint(result, self._folder)
        if self._replaces_a_run:
            on_root(result.state.mesh.comm, lambda: forget_views(self._folder))
            self._replaces_a_run = False
        if snapshot:
            paraview.write_snapshot(
                result.state,
                self._folder,
                [row["iteration" if result.time is None else "time"] for row in result.history],
            )
        self._last_save = time.monotonic()


@contextmanager
def deferred_signals(received: list[int]) -> Iterator[None]:
    """Note SIGTERM and a first Ctrl-C in the list, for the caller to act on once it has saved its work."""

    def note(number: int, frame: object) -> None:
        if number == signal.SIGINT and number in received:
            raise KeyboardInterrupt
        received.append(number)

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, note) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def signal_on_any_rank(received: list[int], comm: MPI.Comm) -> int:
    """Return the highest number that `deferred_signals` has noted on any rank, or 0."""
    return max(comm.allgather(max(received, default=0)))


def as_interruption(number: int) -> BaseException:
    """Return the exception that ends a program after this signal, with the exit status that a shell expects."""
    return KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)
