"""The solves of a sweep and its rows, with their progress, their warnings and the signals that stop them."""

import re
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ...model.state import State
from ...numerics.arrays import Array, normalised
from ...numerics.vertices import Vertices
from ...solvers.continuation.branches import Equilibrium
from ...solvers.continuation.route import Route, spelled
from ...solvers.result import Result
from ...solvers.solver import Solver
from ...support.parallel import shared_errors
from ...support.progress import SECONDS_BETWEEN_REPORTS
from ...support.tables import Row
from ...support.warnings import warn
from ..checkpoints.saving import signal_on_any_rank

Observers: TypeAlias = Mapping[str, Callable[[Result], Any]]

IN_UNITS = ("joules", "capacitance")
"""The numbers that a Result has only for some problems."""

COLUMNS = (
    "direction",
    "energy",
    "corrected_energy",
    *IN_UNITS,
    "lowest_eigenvalue",
    "mean_tilt",
    "converged",
    "events",
)


class Stopped(Exception):
    """A signal has reached some rank. The argument is its number."""


class Steps:
    """Solves for one value at a time.

    Attributes
    ----------
    signals
        Those that have come, which end the present solve.
    """

    def __init__(self, solver: Solver, route: Route, observe: Observers, progress: bool | None) -> None:
        if not (isinstance(observe, Mapping) and all(isinstance(k, str) and callable(f) for k, f in observe.items())):
            raise TypeError("observe must map names to functions of a Result, as {'min_s': lambda r: r.min_s} does")
        own = [key for key in route.columns(0) if key != "direction"]
        if taken := [key for key in observe if key in (*own, *COLUMNS)] + [k for k in [route.name] if k in COLUMNS]:
            raise ValueError(f"a sweep has a column {taken[0]!r} of its own, so choose another name")
        self.signals: list[int] = []
        self._solver, self._route, self._observe, self._progress = solver, route, observe, progress
        self._vertices, self._warned_of = Vertices(solver.problem.mesh), set[str]()
        self._last_report = time.monotonic()

    def solve(self, value: Array, start: State | Result | None, solver: Solver | None = None) -> Equilibrium:
        """Find the minimum for a value. Its warnings are held back, since the step may be taken back."""
        self._route.assign(value)
        self.report(f"solving at {spelled(self._route.name, self._route.plain(value))}", always=False)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            progress = False if self._progress is False else None
            result = (solver or self._solver).solve(start, callbacks=self._stop_on_a_signal, progress=progress)
        self.raise_after_a_signal()
        return Equilibrium(value, result, tuple(each.message for each in caught if isinstance(each.message, Warning)))

    def raise_after_a_signal(self) -> None:
        """Raise `Stopped` on all ranks if any has had a signal."""
        if received := signal_on_any_rank(self.signals, self._vertices.comm):
            raise Stopped(received)

    def row(self, number: int, stop: Equilibrium) -> Row:
        """Return the row of one of the values."""
        self._route.assign(stop.value)
        result = stop.result
        return {
            **self._route.columns(number),
            **{key: self._observed(key, stop) for key in self._observe},
            "mean_tilt": mean_tilt(self._vertices, result.state),
            "energy": result.energy,
            "corrected_energy": result.corrected_energy if result.missing_energy else None,
            **{key: float(each) for key in IN_UNITS if (each := getattr(result, key)) is not None},
            "lowest_eigenvalue": result.lowest_eigenvalue,
            "converged": result.converged,
        }

    def pass_on(self, cautions: Iterable[Warning], value: Array) -> None:
        """Issue those warnings that differ from all earlier ones in more than their numbers."""
        for caution in cautions:
            if (wording := re.sub(r"[-+]?\d[\d.e+-]*", "", str(caution))) not in self._warned_of:
                self._warned_of.add(wording)
                place = spelled(self._route.name, self._route.plain(value))
                warn(f"{caution} (first at {place}, and not repeated in this sweep)", type(caution))

    def report(self, message: str, *, always: bool) -> None:
        """Print a line of progress, if one is due."""
        due = (always and self._progress) or time.monotonic() - self._last_report > SECONDS_BETWEEN_REPORTS
        if due and self._progress is not False and self._vertices.comm.rank == 0:
            print(message, file=sys.stderr, flush=True)
            self._last_report = time.monotonic()

    def _stop_on_a_signal(self, result: Result) -> None:
        if self.signals:
            raise StopIteration

    def _observed(self, key: str, stop: Equilibrium) -> float | None:
        with warnings.catch_warnings(record=True) as caught, shared_errors(self._vertices.comm):
            warnings.simplefilter("always")
            number = self._observe[key](stop.result)
            if not (number is None or isinstance(number, Real) or getattr(number, "shape", None) == ()):
                raise TypeError(f"observe[{key!r}] must return one number, not {type(number).__name__}")
        self.pass_on([each.message for each in caught if isinstance(each.message, Warning)], stop.value)
        return self._vertices.comm.bcast(None if number is None else float(number), root=0)


def mean_tilt(vertices: Vertices, state: State) -> float:
    """Return the mean of |arcsin n_z| in degrees, where z is the mesh's last axis. It lies between 0 and 90."""
    normal = normalised(vertices.evaluate(state.n))[:, vertices.mesh.topological_dimension - 1]
    return vertices.dot(vertices.weights, np.degrees(np.arcsin(np.abs(normal).clip(max=1)))) / vertices.volume
