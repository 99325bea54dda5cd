"""Solving into a folder: checkpoints on the way, and a save on a signal."""

import sys
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import firedrake as fd

from ...files import paraview
from ...files.output_folder import OutputFolder
from ...files.run_folder import RUN, forget_views, load_run, require_run, write_checkpoint
from ...model.state import State
from ...solvers.monitor import Callbacks, callback_list
from ...solvers.result import Result, record_of
from ...solvers.solver import Solver
from ...support.checks import PathName, positive, whole_number
from ...support.parallel import on_root
from ..interruptions import DeferredSignals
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

    Parameters
    ----------
    solver
        An `EnergyMinimizer`, a `GradientFlow`, or a `Dynamics` that has its `until`.
    start
        A State, a Result for its state, or None for the solver's default. A checkpoint that is resumed takes its place.
    folder
        Where to save. It is made if need be, and no other run can write to it while the solve goes on.
    resume
        Continue from the folder's checkpoint, on any number of ranks. Problem, mesh and settings must be the same.
    overwrite
        Replace an earlier run in the folder. It stays until the new one is first saved.
    checkpoint_every, checkpoint_seconds
        Save after so many iterations, and after so many seconds.
    snapshot_every
        Add every so many iterations to snapshots.pvd, with a checkpoint.
    callbacks
        Each is called on every rank after each iteration, with the Result so far. One that raises StopIteration ends
        the solve, which is then saved.
    progress
        True prints every iteration to standard error, and False nothing. By default a line appears every 5 s.

    Returns
    -------
    Result
        That of the whole solve, with the history from before any resume.

    Raises
    ------
    FileExistsError
        If the folder holds a run that is neither resumed nor overwritten, or one that is still going.
    FileNotFoundError
        If the folder to resume does not exist, or has lost its state.
    ValueError
        If `resume` and `overwrite` are both set, or the checkpoint is damaged or belongs to another problem.
    SystemExit, KeyboardInterrupt
        After SIGTERM or Ctrl-C, once the last whole iteration is saved. A second Ctrl-C stops at once.
    """
    if resume and overwrite:
        raise ValueError("resume and overwrite exclude each other")
    comm = solver.problem.mesh.comm
    output = OutputFolder(folder, comm, RUN, resume=resume, overwrite=overwrite)
    saver = _Saver(output, checkpoint_every, checkpoint_seconds, snapshot_every)
    if resume and not on_root(comm, output.path.is_dir):
        on_root(comm, lambda: require_run(output.path))
    with output:
        if output.is_resumed:
            earlier = adopt(load_run(output.path, comm=comm), solver, output.path)
            return saver.follow(partial(solver.resume, earlier, progress=progress), callbacks)
        return saver.follow(partial(solver.solve, start, progress=progress), callbacks)


def resume_without_script(
    folder: Path, keywords: Callable[[Result], Mapping[str, Any]], checkpoints: Mapping[str, Any]
) -> Result:
    """Continue a run with the solver that its record describes. `keywords` gives more for that solver."""
    on_root(fd.COMM_WORLD, lambda: require_run(folder))
    with OutputFolder(folder, fd.COMM_WORLD, RUN, resume=True) as output:
        saved = load_run(folder)
        solver = rebuild_solver(record_of(saved), saved.state, keywords(saved))
        saver = _Saver(output, **checkpoints)
        return saver.follow(partial(solver.resume, adopt(saved, solver, folder)))


class _Saver:
    """Writes checkpoints and snapshots when they are due. The intervals are those of `solve_with_checkpoints`."""

    def __init__(
        self,
        output: OutputFolder,
        checkpoint_every: int | None = None,
        checkpoint_seconds: float = CHECKPOINT_SECONDS,
        snapshot_every: int | None = None,
    ) -> None:
        self._folder = output.path
        self._comm = output.comm
        self._signals = DeferredSignals(output.comm)
        self._has_stale_views = output.overwrite
        self._every = None if checkpoint_every is None else whole_number(checkpoint_every, "checkpoint_every")
        self._seconds = positive(checkpoint_seconds, "checkpoint_seconds")
        self._snapshot_every = None if snapshot_every is None else whole_number(snapshot_every, "snapshot_every")
        self._last_save = time.monotonic()

    def follow(self, solve: Callable[..., Result], callbacks: Callbacks = ()) -> Result:
        """Call a solver's `solve` or `resume` with this as the last callback, and save its result."""
        with self._signals:
            result = solve(callbacks=[*callback_list(callbacks), self])
            self._save(result, snapshot=self._snapshot_every is not None)
            paraview.write_fields(result.state, self._folder)
        interruption = self._signals.interruption()
        if interruption is None:
            return result
        if self._comm.rank == 0:
            message = f"Stopped after iteration {result.iterations}, and saved in {self._folder} to resume."
            print(message, file=sys.stderr)
        raise interruption

    def __call__(self, result: Result) -> None:
        """Save if that is due, and stop the solve after a signal."""
        is_late = self._comm.bcast(time.monotonic() - self._last_save > self._seconds, root=0)
        snapshot = _is_due(result, self._snapshot_every)
        if is_late or snapshot or _is_due(result, self._every):
            self._save(result, snapshot=snapshot)
        if self._signals.on_this_rank():
            raise StopIteration

    def is_urgent(self) -> bool:
        """Tell the monitor not to wait for the end of a long iteration."""
        return self._signals.on_this_rank()

    def _save(self, result: Result, *, snapshot: bool) -> None:
        write_checkpoint(result, self._folder)
        if self._has_stale_views:
            on_root(self._comm, lambda: forget_views(self._folder))
            self._has_stale_views = False
        if snapshot:
            clock = "iteration" if result.time is None else "time"
            paraview.write_snapshot(result.state, self._folder, [row[clock] for row in result.history])
        self._last_save = time.monotonic()


def _is_due(result: Result, every: int | None) -> bool:
    return every is not None and result.iterations % every == 0
