"""Solving into a folder: checkpoints on the way, a save on a signal, and resuming."""

import json
import math
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyadjoint import no_annotations

from ..geometry.transfer import interpolate_across
from ..model.problem import EricksenProblem
from ..model.state import State
from ..numerics.checks import positive, whole_number
from ..numerics.parallel import on_root
from ..solvers.monitor import Callback
from ..solvers.result import Result
from ..solvers.solver import Solver
from . import paraview
from .run_folder import STATE, SUMMARY, PathName, claim_folder, forget_run, load_run, write_checkpoint


def solve_with_checkpoints(
    solver: Solver,
    start: State | None,
    folder: PathName,
    *,
    resume: bool = False,
    overwrite: bool = False,
    checkpoint_every: int | None = None,
    checkpoint_seconds: float = 120.0,
    snapshot_every: int | None = None,
    callbacks: Callback | Iterable[Callback] = (),
    progress: bool | None = None,
) -> Result:
    """Solve, and save the run in a folder as it goes and at its end.

    On SIGTERM or Ctrl-C the last whole iteration is saved, and SystemExit or KeyboardInterrupt is raised. A second
    Ctrl-C stops at once.

    Parameters
    ----------
    resume
        Continue from the folder's checkpoint, on any number of ranks. Problem, mesh and settings must be the same.
    overwrite
        Replace an earlier run in the folder.
    checkpoint_every, checkpoint_seconds
        Save after so many iterations, and after so many seconds.
    snapshot_every
        Add every so many iterations to snapshots.pvd, with a checkpoint.
    """
    folder, comm = Path(folder), solver.problem.mesh.comm
    if resume and overwrite:
        raise ValueError("resume and overwrite exclude each other")
    saver = _Saver(folder, checkpoint_every, checkpoint_seconds, snapshot_every)
    callbacks = [*([callbacks] if callable(callbacks) else callbacks), saver]
    # A run that was killed before its first checkpoint has left its folder, and nothing else to continue from.
    unsaved = on_root(comm, lambda: folder.is_dir() and not any((folder / name).exists() for name in (STATE, SUMMARY)))
    earlier = _load_for(solver, folder) if resume and not unsaved else None
    with _deferred_signals(saver.signals):
        if earlier is not None:
            result = solver.resume(earlier, callbacks=callbacks, progress=progress)
        else:
            claim_folder(folder, comm, overwrite=overwrite)
            on_root(comm, lambda: forget_run(folder))
            result = solver.solve(start, callbacks=callbacks, progress=progress)
        saver.save_final(result)
    if received := max(comm.allgather(max(saver.signals, default=0))):
        if comm.rank == 0:
            print(f"Stopped after iteration {result.iterations}, and saved in {folder} to resume.", file=sys.stderr)
        raise KeyboardInterrupt if received == signal.SIGINT else SystemExit(128 + received)
    return result


class _Saver:
    """The callback that writes checkpoints and snapshots when they are due."""

    def __init__(self, folder: Path, every: int | None, seconds: float, snapshots: int | None) -> None:
        self.signals: list[int] = []
        self._folder = folder
        self._every = None if every is None else whole_number(every, "checkpoint_every")
        self._seconds = positive(seconds, "checkpoint_seconds")
        self._snapshot_every = None if snapshots is None else whole_number(snapshots, "snapshot_every")
        self._last_save = time.monotonic()

    def __call__(self, result: Result) -> None:
        late = result.state.mesh.comm.bcast(time.monotonic() - self._last_save > self._seconds, root=0)
        snapshot = self._snapshot_every and result.iterations % self._snapshot_every == 0
        if late or snapshot or (self._every and result.iterations % self._every == 0):
            self._save(result, snapshot=bool(snapshot))
        if self.signals:
            raise StopIteration

    def is_urgent(self) -> bool:
        """Tell the monitor not to wait for the end of a long iteration."""
        return bool(self.signals)

    @no_annotations
    def save_final(self, result: Result) -> None:
        self._save(result, snapshot=self._snapshot_every is not None)
        paraview.write_state(result.state, self._folder)

    @no_annotations
    def _save(self, result: Result, *, snapshot: bool) -> None:
        write_checkpoint(result, self._folder)
        if snapshot:
            paraview.write_snapshot(result.state, self._folder, result.iterations)
        self._last_save = time.monotonic()


@contextmanager
def _deferred_signals(received: list[int]) -> Iterator[None]:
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


@no_annotations
def _load_for(solver: Solver, folder: Path) -> Result:
    """Load a checkpoint onto the solver's mesh, and make sure that it is of the same problem."""
    problem = solver.problem
    earlier = load_run(folder, comm=problem.mesh.comm)
    present = json.loads(json.dumps(solver.parameters()))
    difference = next(_differences(earlier.parameters, present, ""), None)
    counts = earlier.state.s.function_space().dim(), problem._vertices.space.dim()
    if difference is None and counts[0] != counts[1]:
        difference = f"the mesh had {counts[0]} vertices and now has {counts[1]}"
    if difference is None:
        s, n = interpolate_across(earlier.state.s, earlier.state.n, problem._vertices)
        earlier = replace(earlier, state=problem._state_from_arrays(s, n))
        difference = _hidden_difference(problem, earlier)
    if difference is not None:
        raise ValueError(f"cannot resume {folder} with other parameters: {difference}")
    return earlier


def _differences(saved: Any, present: Any, name: str) -> Iterator[str]:
    if isinstance(saved, dict) and isinstance(present, dict):
        for key in {**saved, **present}:
            yield from _differences(saved.get(key), present.get(key), f"{name}.{key}".lstrip("."))
    elif isinstance(saved, list) and isinstance(present, list) and len(saved) == len(present):
        for index, pair in enumerate(zip(saved, present, strict=True)):
            yield from _differences(*pair, f"{name}[{index}]")
    elif saved != present:
        yield f"{name} was {saved} and is now {present}"


def _hidden_difference(problem: EricksenProblem, earlier: Result) -> str | None:
    """Fields and users' own terms have no description to compare, but they show in the values."""
    vertices, state = problem._vertices, earlier.state
    s, n = vertices.evaluate(state.s), vertices.evaluate(state.n)
    if vertices.any(np.isnan(s)):
        return "the mesh is another one"
    anchored_s, anchored_n = problem._anchored_values().impose(s, n)
    if vertices.max(np.abs(np.column_stack([anchored_s - s, anchored_n - n]))) > 1e-8:
        return "the anchoring or the mesh has changed"
    energy = problem.energy(state)
    if not math.isclose(energy, earlier.energy, rel_tol=1e-8, abs_tol=1e-12 * vertices.volume / vertices.diameter**2):
        return f"the saved state had the energy {earlier.energy:.10g} and now has {energy:.10g}"
    return None
