"""History, progress and callbacks, which all solvers share."""

import sys
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import firedrake as fd
import numpy as np

from ..model.cores.missing_energy import missing_energy
from ..model.discrete.discretisation import Discretisation
from ..model.discrete.fields import Fields
from ..model.state import state_from_arrays
from ..numerics.arrays import Array, dots
from ..support.parallel import shared_errors
from ..support.progress import SECONDS_BETWEEN_REPORTS
from ..support.tables import Row
from ..support.warnings import warn
from .diagnostics import warn_of_a_short_pitch, warn_of_false_signs, warn_of_unphysical_order, warn_of_unresolved_cores
from .result import Result

Callback: TypeAlias = Callable[[Result], object]
Callbacks: TypeAlias = Callback | Iterable[Callback]
Potential: TypeAlias = Callable[[], fd.Function] | None


def callback_list(callbacks: Callbacks) -> list[Callback]:
    """Return one callback, or several, as a list."""
    return [callbacks] if callable(callbacks) else list(callbacks)


class Monitor:
    """Follows one solve.

    Attributes
    ----------
    stop_requested
        Whether a callback has raised StopIteration on any rank.
    """

    def __init__(
        self,
        discrete: Discretisation,
        parameters: dict[str, Any],
        history: Iterable[Row],
        callbacks: Callbacks,
        progress: bool | None,
    ) -> None:
        self.history = list(history)
        self.stop_requested = False
        self._discrete, self._vertices = discrete, discrete.vertices
        self._parameters = parameters
        self._callbacks = callback_list(callbacks)
        self._progress = progress
        self._last_report = time.perf_counter()
        self._started = self._last_report - (self.history[-1]["seconds"] if self.history else 0.0)

    @property
    def iterations(self) -> int:
        """The iterations so far, the start not counted."""
        return len(self.history) - 1

    def record(self, s: Array, n: Array, energies: Mapping[str, float], **columns: Any) -> None:
        """Add a row to the history."""
        vertices, squares = self._vertices, dots(n, n)
        row = {
            "iteration": len(self.history),
            "energy": sum(energies.values()),
            **{f"energy_{name}": value for name, value in energies.items()},
            "min_s": vertices.min(s),
            "max_s": vertices.max(s),
            "unit_length_error": vertices.dot(vertices.weights, np.abs(squares - 1)),
            "max_director_length": vertices.max(squares) ** 0.5,
            **columns,
            "seconds": self._seconds(),
        }
        if not np.isfinite(row["energy"]):
            culprit = next(name for name, value in energies.items() if not np.isfinite(value))
            raise ValueError(f"the energy's part {culprit!r} is NaN or infinite at iteration {row['iteration']}")
        self.history.append(row)
        moment = f"t = {row['time']:.6g}, " if "time" in row else ""
        self.report(f"{moment}E = {row['energy']:.8g}, min s = {row['min_s']:.4g}", always=bool(self._progress))

    def report(self, message: str, *, always: bool = False) -> None:
        """Print a line of progress, if one is due."""
        now = time.perf_counter()
        due = always or now - self._last_report > SECONDS_BETWEEN_REPORTS
        if due and self._progress is not False and self._vertices.comm.rank == 0:
            print(f"{now - self._started:7.1f} s  iteration {self.iterations}: {message}", file=sys.stderr, flush=True)
            self._last_report = now

    def must_stop_at_once(self) -> bool:
        """Ask, within an iteration, the callbacks that have a method `is_urgent`."""
        if askable := [callback.is_urgent for callback in self._callbacks if hasattr(callback, "is_urgent")]:
            self.stop_requested = any(self._vertices.comm.allgather(any(ask() for ask in askable)))
        return self.stop_requested

    def call_back(self, s: Array, n: Array, *, converged: bool = False, potential: Potential = None) -> None:
        """Show the callbacks the result so far."""
        if not self._callbacks:
            return
        paused, result, comm = (
            time.perf_counter(),
            self.result(s, n, converged=converged, potential=potential),
            self._vertices.comm,
        )
        for callback in self._callbacks:
            with shared_errors(comm):
                try:
                    callback(result)
                except StopIteration:
                    self.stop_requested = True
        self.stop_requested = any(comm.allgather(self.stop_requested))
        self._started += time.perf_counter() - paused

    def result(self, s: Array, n: Array, *, converged: bool, potential: Potential = None) -> Result:
        """Return the result for the last row of the history."""
        last, phi = self.history[-1], None if potential is None else potential()
        return Result(
            state=state_from_arrays(self._vertices, s, n, self._discrete.problem.line_field, phi),
            energy=last["energy"],
            min_s=last["min_s"],
            unit_length_error=last["unit_length_error"],
            iterations=self.iterations,
            converged=converged,
            seconds=self._seconds(),
            director_steps=sum(row["director_steps"] for row in self.history) if "director_steps" in last else None,
            time=last.get("time"),
            history=list(self.history),
            parameters=self._parameters,
        )

    def finish(
        self, s: Array, n: Array, *, converged: bool, obstacle: str, path_matters: bool, missing: float | None = None
    ) -> Result:
        """Return the final result, and warn of what the user did not ask for: at the end, or all along the path."""
        if not converged and not self.stop_requested:
            warn(f"the solver stopped without converging: {obstacle}")
        warn_of_unphysical_order(self.history if path_matters else self.history[-1:], n.shape[1])
        lacking = missing_energy(self._discrete, s, n) if missing is None else missing
        if converged:
            warn_of_false_signs(self._discrete, s, n)
            warn_of_a_short_pitch(self._discrete)
        if converged and lacking:
            warn_of_unresolved_cores(lacking, self.history[-1]["energy"])
        return replace(self.result(s, n, converged=converged), missing_energy=lacking)

    def finish_at(self, values: Array, *, converged: bool, obstacle: str, fields: Fields, missing: float) -> Result:
        """Do as `finish` does for the vertex values (s, n), and add the potential and the capacitance."""
        s, n = values[:, 0], values[:, 1:]
        result = self.finish(s, n, converged=converged, obstacle=obstacle, path_matters=False, missing=missing)
        if fields.electric is None or (potential := fields.potential(values)) is None:
            return result
        state, capacitance = replace(result.state, potential=potential()), fields.electric.capacitance()
        unit = (self._discrete.problem.units or {}).get("energy", 1.0)
        return replace(result, state=state, capacitance=capacitance and unit * capacitance)

    def _seconds(self) -> float:
        return self._vertices.comm.bcast(time.perf_counter() - self._started, root=0)
