"""The numbers in a row of a sweep."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ...model.state import State
from ...numerics.arrays import normalised
from ...numerics.vertices import Vertices
from ...solvers.continuation.route import Route
from ...solvers.result import Result
from ...support.parallel import shared_errors
from ...support.tables import Row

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
"""The names that are taken in every sweep."""


class RowMaker:
    """Makes the rows, with the user's own columns among them."""

    def __init__(self, vertices: Vertices, route: Route, observe: Observers) -> None:
        if not _maps_names_to_functions(observe):
            raise TypeError("observe must map names to functions of a Result, as {'min_s': lambda r: r.min_s} does")
        taken = [key for key in observe if key in COLUMNS or key in route.columns(0)]
        if route.name in COLUMNS:
            taken.append(route.name)
        if taken:
            raise ValueError(f"a sweep has a column {taken[0]!r} of its own, so choose another name")
        self._vertices = vertices
        self._route = route
        self._observe = observe

    def row(self, number: int, result: Result) -> Row:
        """Return the row for the value with this number."""
        row = {
            **self._route.columns(number),
            **{key: self._observed(key, result) for key in self._observe},
            "mean_tilt": mean_tilt(self._vertices, result.state),
            "energy": result.energy,
            "corrected_energy": result.corrected_energy if result.missing_energy else None,
        }
        for key in IN_UNITS:
            if getattr(result, key) is not None:
                row[key] = float(getattr(result, key))
        return row | {"lowest_eigenvalue": result.lowest_eigenvalue, "converged": result.converged}

    def _observed(self, key: str, result: Result) -> float | None:
        comm = self._vertices.comm
        with shared_errors(comm):
            number = self._observe[key](result)
            if not (number is None or isinstance(number, Real) or getattr(number, "shape", None) == ()):
                raise TypeError(f"observe[{key!r}] must return one number, not {type(number).__name__}")
        return comm.bcast(None if number is None else float(number), root=0)


def _maps_names_to_functions(observe: object) -> bool:
    if not isinstance(observe, Mapping):
        return False
    return all(isinstance(name, str) and callable(function) for name, function in observe.items())


def mean_tilt(vertices: Vertices, state: State) -> float:
    """Return the mean of |arcsin n_z| in degrees, where z is the mesh's last axis. It lies between 0 and 90."""
    n_z = normalised(vertices.evaluate(state.n))[:, vertices.mesh.topological_dimension - 1]
    tilt = np.degrees(np.arcsin(np.abs(n_z).clip(max=1)))
    return vertices.dot(vertices.weights, tilt) / vertices.volume
