"""Preconditioned L-BFGS on a manifold, with a line search on the true energy."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...numerics.arrays import Array
from ...numerics.rows import add_multiple
from ...numerics.vertices import Vertices

MEMORY, LEAN_MEMORY, LARGE_MESH = 30, 10, 50_000
"""A long memory learns the soft modes of defects. On a mesh with more vertices, reading it costs more than it saves."""

SUFFICIENT_DECREASE = 1e-4
"""Armijo's constant, at its usual value."""

MAX_BACKTRACKS = 25
"""Each at least halves the step, which after so many changes the energy by no more than rounding."""

LONGEST_STEP = 1.0
"""The most by which a vertex value changes at a time: for a director, a turn of about 45 degrees."""


@dataclass
class Point:
    """Vertex values with their energy and, once a point is accepted, its gradient.

    Attributes
    ----------
    landscape
        The one whose energy this is.
    scale
        A positive energy against which changes are measured.
    residual
        sqrt(g . H^-1 g / scale), with the gradient g and the quasi-Newton Hessian H.
    potential
        Makes the Function phi, if that is solved for.
    """

    landscape: Any
    values: Array
    parts: dict[str, float]
    scale: float
    residual: float = np.inf
    potential: Any = None

    @property
    def energy(self) -> float:
        """The sum of the parts."""
        return sum(self.parts.values())

    @property
    def rounding(self) -> float:
        """Differences of energy below this are noise."""
        return 1e-13 * (self.scale + sum(map(abs, self.parts.values())))


class Landscape(Protocol):
    """An energy on a manifold of vertex values."""

    vertices: Vertices

    def evaluate(self, values: Array) -> Point:
        """Return the point with these values."""

    def gradient(self, values: Array) -> Array:
        """Return the tangential part of the derivative."""

    def move(self, values: Array, step: Array) -> Array:
        """Return the point of the manifold that a tangent step leads to."""

    def tangential(self, values: Array, vector: Array) -> Array:
        """Project onto the tangent space."""

    def update_preconditioner(self, values: Array, *, starting: bool = False) -> None:
        """Rebuild the preconditioner if it is out of date. `starting` says that a descent begins here."""

    def precondition(self, values: Array, vector: Array) -> Array:
        """Apply an approximate inverse of the Hessian."""


class QuasiNewton:
    """The inverse Hessian that the last steps and changes of the gradient imply."""

    def __init__(self, landscape: Landscape) -> None:
        self._landscape = landscape
        self._dot = landscape.vertices.dot
        memory = MEMORY if landscape.vertices.space.dim() < LARGE_MESH else LEAN_MEMORY
        self.pairs: deque[tuple[Array, Array, float]] = deque(maxlen=memory)

    def learn(self, step: Array, change: Array) -> None:
        """Remember a step, unless it met no positive curvature."""
        if (curvature := self._dot(step, change)) > 0:
            self.pairs.append((step, change, curvature))

    def direction(self, values: Array, gradient: Array) -> Array:
        """Return the quasi-Newton step, by the two-loop recursion."""
        landscape, vector, weights = self._landscape, -gradient, []
        for step, change, curvature in reversed(self.pairs):
            weights.append(self._dot(step, vector) / curvature)
            add_multiple(vector, -weights[-1], change)
        vector = landscape.tangential(values, landscape.precondition(values, landscape.tangential(values, vector)))
        for (step, change, curvature), weight in zip(self.pairs, reversed(weights), strict=True):
            add_multiple(vector, weight - self._dot(change, vector) / curvature, step)
        return landscape.tangential(values, vector)


def descend(landscape: Landscape, point: Point, tol: float) -> Iterator[Point]:
    """Yield ever lower points, until the residual is below `tol` or no step lowers the energy.

    The residual of the start is set too.
    """
    vertices, model = landscape.vertices, QuasiNewton(landscape)
    gradient, is_start = landscape.gradient(point.values), True
    while True:
        landscape.update_preconditioner(point.values, starting=is_start)
        direction = model.direction(point.values, gradient)
        slope = vertices.dot(gradient, direction)
        point.residual = float(np.sqrt(abs(slope) / point.scale))
        if not is_start:
            yield point
        if point.residual < tol:
            return
        length = min(1.0, LONGEST_STEP / vertices.max(np.abs(direction)))
        found = _line_search(landscape, point, direction, slope, length)
        is_start = found is None
        if found is None:
            if not model.pairs:
                return
            model.pairs.clear()
            continue
        reached, new_gradient = found
        step = landscape.tangential(reached.values, reached.values - point.values)
        model.learn(step, new_gradient - landscape.tangential(reached.values, gradient))
        point, gradient = reached, new_gradient


def _line_search(
    landscape: Landscape, start: Point, direction: Array, slope: float, length: float
) -> tuple[Point, Array] | None:
    """Backtrack to a sufficient decrease, and return the point with its gradient."""
    for _ in range(MAX_BACKTRACKS if slope < 0 else 0):
        trial = landscape.evaluate(landscape.move(start.values, length * direction))
        change, gradient = trial.energy - start.energy, None
        if abs(change) < start.rounding:
            # The slopes at both ends still resolve a change that the energies do not.
            gradient = landscape.gradient(trial.values)
            change = length * (slope + landscape.vertices.dot(gradient, direction)) / 2
        if change < SUFFICIENT_DECREASE * length * slope:
            return trial, landscape.gradient(trial.values) if gradient is None else gradient
        parabola_minimum = -slope * length / (2 * (change - length * slope)) if np.isfinite(change) else 0.0
        length *= min(max(parabola_minimum, 0.1), 0.5)
    return None
