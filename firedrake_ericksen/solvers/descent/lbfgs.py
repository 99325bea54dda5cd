"""Preconditioned L-BFGS on a manifold, with a line search on the true energy.

PETSc's TAO has L-BFGS too, but cannot take a step along a manifold.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ...model.discrete.fields import LazyPhi
from ...numerics.arrays import Array
from ...numerics.rows import add_multiple
from ...numerics.vertices import Vertices

MEMORY = 30
"""A long memory learns the soft modes of defects."""

LARGE_MESH = 50_000
LEAN_MEMORY = 10
"""On a mesh with more vertices, reading a long memory costs more than it saves."""

SUFFICIENT_DECREASE = 1e-4
"""Armijo's constant, at its usual value."""

MAX_BACKTRACKS = 25
"""Each at least halves the step, which after so many changes the energy by no more than rounding."""

LONGEST_STEP = 1.0
"""The most by which a vertex value changes at a time: for a director, a turn of about 45 degrees."""

ROUNDING = 1e-13
"""The relative error of an assembled energy."""


@dataclass(frozen=True, eq=False)
class Point:
    """Vertex values with their energy.

    Attributes
    ----------
    landscape
        The one whose energy this is.
    parts
        The energy's parts, by their names.
    scale
        A positive energy against which changes are measured.
    residual
        sqrt(g . H^-1 g / scale), with the gradient g and the quasi-Newton Hessian H, once a descent has computed it.
    phi
        The electric potential, if that is solved for.
    """

    landscape: Any
    values: Array
    parts: dict[str, float]
    scale: float
    residual: float = np.inf
    phi: LazyPhi = None

    @property
    def energy(self) -> float:
        """The sum of the parts."""
        return sum(self.parts.values())

    @property
    def rounding(self) -> float:
        """Differences of energy below this are noise."""
        return ROUNDING * (self.scale + sum(map(abs, self.parts.values())))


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
        curvature = self._dot(step, change)
        if curvature > 0:
            self.pairs.append((step, change, curvature))

    def direction(self, values: Array, gradient: Array) -> Array:
        """Return the quasi-Newton step, by the two-loop recursion."""
        landscape = self._landscape
        vector = -gradient
        weights = []
        for step, change, curvature in reversed(self.pairs):
            weights.append(self._dot(step, vector) / curvature)
            add_multiple(vector, -weights[-1], change)
        vector = landscape.tangential(values, vector)
        vector = landscape.tangential(values, landscape.precondition(values, vector))
        for (step, change, curvature), weight in zip(self.pairs, reversed(weights), strict=True):
            add_multiple(vector, weight - self._dot(change, vector) / curvature, step)
        return landscape.tangential(values, vector)


def energy_residual(point: Point, direction: Array, slope: float) -> float:
    """Return sqrt(g . H^-1 g / scale), from the quasi-Newton direction's slope."""
    return float(np.sqrt(abs(slope) / point.scale))


class Descent:
    """Goes downhill step by step, until the residual is below `tol` or no step lowers the energy.

    Parameters
    ----------
    residual
        Measures how far a point is from the minimum, given the next direction and the slope along it.

    Attributes
    ----------
    point
        The lowest so far. After a call of `advance` it has its residual, even if it is still the start.
    """

    def __init__(
        self,
        landscape: Landscape,
        start: Point,
        tol: float,
        residual: Callable[[Point, Array, float], float] = energy_residual,
    ) -> None:
        self.point = start
        self._landscape = landscape
        self._tol = tol
        self._residual = residual
        self._model = QuasiNewton(landscape)
        self._has_begun = False
        self._is_stuck = False

    def advance(self) -> bool:
        """Make one step, and return False if there is none to make."""
        if not self._has_begun:
            self._has_begun = True
            self._gradient = self._landscape.gradient(self.point.values)
            self._choose_direction(starting=True)
        while not (self._is_stuck or self.point.residual < self._tol):
            found = self._line_search()
            if found is not None:
                self._accept(*found)
                return True
            # The memory may have misled the step, so the preconditioner alone gets a try.
            self._is_stuck = not self._model.pairs
            if not self._is_stuck:
                self._model.pairs.clear()
                self._choose_direction(starting=True)
        return False

    def _accept(self, reached: Point, gradient: Array) -> None:
        landscape = self._landscape
        step = landscape.tangential(reached.values, reached.values - self.point.values)
        self._model.learn(step, gradient - landscape.tangential(reached.values, self._gradient))
        self.point = reached
        self._gradient = gradient
        self._choose_direction(starting=False)

    def _choose_direction(self, *, starting: bool) -> None:
        values = self.point.values
        self._landscape.update_preconditioner(values, starting=starting)
        self._direction = self._model.direction(values, self._gradient)
        self._slope = self._landscape.vertices.dot(self._gradient, self._direction)
        self.point = replace(self.point, residual=self._residual(self.point, self._direction, self._slope))

    def _line_search(self) -> tuple[Point, Array] | None:
        """Backtrack to a sufficient decrease, and return the point with its gradient."""
        landscape = self._landscape
        start = self.point
        slope = self._slope
        if not slope < 0:
            return None
        length = min(1.0, LONGEST_STEP / landscape.vertices.max(np.abs(self._direction)))
        for _ in range(MAX_BACKTRACKS):
            trial = landscape.evaluate(landscape.move(start.values, length * self._direction))
            change = trial.energy - start.energy
            gradient = None
            if abs(change) < start.rounding:
                # The slopes at both ends still resolve a change that the energies do not.
                gradient = landscape.gradient(trial.values)
                change = length * (slope + landscape.vertices.dot(gradient, self._direction)) / 2
            if change < SUFFICIENT_DECREASE * length * slope:
                return trial, landscape.gradient(trial.values) if gradient is None else gradient
            parabola_minimum = -slope * length / (2 * (change - length * slope)) if np.isfinite(change) else 0.0
            length *= min(max(parabola_minimum, 0.1), 0.5)
        return None
