"""History, progress and callbacks, which all solvers share."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..model.director.kinds import SIGNED
from ..model.discrete.discretisation import Discretisation
from ..model.discrete.fields import LazyPhi
from ..model.electric.gauss_law import Capacitances
from ..model.record import Record
from ..model.state import state_from_arrays
from ..numerics.arrays import Array, dots
from ..support.parallel import shared_errors
from ..support.progress import Progress
from ..support.warnings import warn
from .diagnostics import warn_of_a_short_pitch, warn_of_false_signs, warn_of_unphysical_order, warn_of_unresolved_cores
from .result import Result

Callback: TypeAlias = Callable[[Result], object]
Callbacks: TypeAlias = Callback | Iterable[Callback]


def callback_list(callbacks: Callbacks) -> list[Callback]:
    """Return one callback, or several, as a list."""
    return [callbacks] if callable(callbacks) else list(callbacks)


class Iterate(NamedTuple):
    """A state as a solver holds it. Functions are made of it only when a Result is asked for."""

    s: Array
    n: Array
    kind: str = SIGNED
    phi: LazyPhi = None


class Monitor:
    """Follows one solve, which may continue an `earlier` one.

    Attributes
    ----------
    history, search
        As a Result has them.
    stop_requested
        Whether a callback has raised StopIteration on any rank.
    """

    def __init__(
        self,
        discrete: Discretisation,
        record: Record,
        earlier: Result | None = None,
        callbacks: Callbacks = (),
        progress: bool | None = False,
    ) -> None:
        self.history = [] if earlier is None else list(earlier.history)
        self.search = None if earlier is None else earlier.search
        self.stop_requested = False
        self._discrete = discrete
        self._vertices = discrete.vertices
        self._units = record.problem.units
        self._parameters = record.to_json()
        self._callbacks = callback_list(callbacks)
        self._progress = Progress(progress, discrete.vertices.comm)
        self._started = time.perf_counter() - (self.history[-1]["seconds"] if self.history else 0.0)

    @property
    def iterations(self) -> int:
        """The iterations so far, the start not counted."""
        return len(self.history) - 1

    def add_row(self, iterate: Iterate, energies: Mapping[str, float], **columns: Any) -> None:
        """Add a row to the history."""
        vertices = self._vertices
        squared_lengths = dots(iterate.n, iterate.n)
        row = {
            "iteration": len(self.history),
            "energy": sum(energies.values()),
            **{f"energy_{name}": value for name, value in energies.items()},
            "min_s": vertices.min(iterate.s),
            "max_s": vertices.max(iterate.s),
            "unit_length_error": vertices.dot(vertices.weights, np.abs(squared_lengths - 1)),
            "max_director_length": vertices.max(squared_lengths) ** 0.5,
            **columns,
            "seconds": self._seconds(),
        }
        if not np.isfinite(row["energy"]):
            culprit = next(name for name, value in energies.items() if not np.isfinite(value))
            raise ValueError(f"the energy's part {culprit!r} is NaN or infinite at iteration {row['iteration']}")
        self.history.append(row)
        moment = f"t = {row['time']:.6g}, " if "time" in row else ""
        self.report(f"{moment}E = {row['energy']:.8g}, min s = {row['min_s']:.4g}", milestone=True)

    def report(self, message: str, *, milestone: bool = False) -> None:
        """Print a line of progress, if one is due."""
        seconds = time.perf_counter() - self._started
        self._progress.report(f"{seconds:7.1f} s  iteration {self.iterations}: {message}", milestone=milestone)

    def poll_callbacks(self) -> None:
        """Within an iteration, let the callbacks that have a method `is_urgent` request a stop."""
        askable = [callback.is_urgent for callback in self._callbacks if hasattr(callback, "is_urgent")]
        if askable:
            self.stop_requested = any(self._vertices.comm.allgather(any(ask() for ask in askable)))

    def call_back(self, iterate: Iterate, *, converged: bool = False) -> None:
        """Show the callbacks the result so far. Their time is not the solve's."""
        if not self._callbacks:
            return
        comm = self._vertices.comm
        paused = time.perf_counter()
        result = self.result(iterate, converged=converged)
        for callback in self._callbacks:
            with shared_errors(comm):
                try:
                    callback(result)
                except StopIteration:
                    self.stop_requested = True
        self.stop_requested = any(comm.allgather(self.stop_requested))
        self._started += time.perf_counter() - paused

    def result(self, iterate: Iterate, *, converged: bool) -> Result:
        """Return the result for the last row of the history."""
        last = self.history[-1]
        phi = None if iterate.phi is None else iterate.phi()
        line_field = self._discrete.problem.line_field
        return Result(
            state=state_from_arrays(self._vertices, iterate.s, iterate.n, line_field, phi, iterate.kind),
            energy=last["energy"],
            min_s=last["min_s"],
            unit_length_error=last["unit_length_error"],
            iterations=self.iterations,
            converged=converged,
            seconds=self._seconds(),
            director_steps=sum(row["director_steps"] for row in self.history) if "director_steps" in last else None,
            time=last.get("time"),
            search=self.search,
            history=list(self.history),
            parameters=self._parameters,
        )

    def finish(
        self,
        iterate: Iterate,
        *,
        converged: bool,
        obstacle: str,
        missing_energy: float,
        capacitances: Capacitances | None = None,
        path_matters: bool = False,
    ) -> Result:
        """Return the final result, and warn of what the user did not ask for.

        Parameters
        ----------
        obstacle
            Why the solver has stopped, in case that it has not converged.
        capacitances
            In the model's units.
        path_matters
            Look at s in the whole history, and not only at its end.
        """
        if not converged and not self.stop_requested:
            warn(f"the solver stopped without converging: {obstacle}")
        warn_of_unphysical_order(self.history if path_matters else self.history[-1:], iterate.n.shape[1])
        if converged:
            warn_of_false_signs(self._discrete, iterate.s, iterate.n)
            warn_of_a_short_pitch(self._discrete)
            if missing_energy:
                warn_of_unresolved_cores(missing_energy, self.history[-1]["energy"])
        driven, matrix = capacitances or Capacitances()
        unit = self._units.energy or 1.0
        result = self.result(iterate, converged=converged)
        return replace(
            result,
            missing_energy=missing_energy,
            capacitance=None if driven is None else unit * driven,
            capacitance_matrix=None if matrix is None else (unit * np.array(matrix)).tolist(),
        )

    def _seconds(self) -> float:
        return self._vertices.comm.bcast(time.perf_counter() - self._started, root=0)
