"""An implicit time step, as a minimization with one more term."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.energy.terms import ELASTIC
from ...model.state import joined, split
from ...numerics.arrays import Array, dots, normalised
from ...support.checks import positive
from ..descent.lbfgs import Descent, Point, energy_residual
from ..descent.unit_length import Drag, UnitLengthLandscape

ORDER_VISCOSITY = 1 / 3
"""That of s over that of n, as in Landau-de Gennes theory."""

MAX_ITERATIONS = 200
"""Of one step's descent. A step that needs more is tried again shorter, which makes its minimization easier."""

PRECONDITIONER_LIFE = 25
"""In steps. It is also made anew when the step over the viscosity has changed by a factor of two."""

FRICTION = "friction"
"""The name of the term that a step adds to the energy."""


class Moment(NamedTuple):
    """A state of the run."""

    time: float
    point: Point


class Attempt(NamedTuple):
    """The end of a step, or None if its descent has failed, with an estimate of its error and the iterations."""

    point: Point | None
    error: float
    iterations: int


class TimeStep:
    """BDF2 on uneven steps, or backward Euler from a single past state. With w = (s, f(n)), the new state minimizes

        E[w] + gamma / (2 tau') sum_i m_i (|s_i - s*_i|^2 / 3 + s_i^2 |f_i - f*_i|^2),

    where (w - w*) / tau' is the difference quotient, m are the lumped masses, and the weight s^2 is extrapolated.
    So a step is a `Landscape`.
    """  # noqa: D400

    def __init__(self, landscape: UnitLengthLandscape) -> None:
        self.vertices = landscape.vertices
        self.move = landscape.move
        self.tangential = landscape.tangential
        self.precondition = landscape.precondition
        self._landscape = landscape
        self._fields = landscape.fields
        self.forget_preconditioner()

    def forget_preconditioner(self) -> None:
        """Have the next step make a new one."""
        self._preconditioned_tau = np.nan
        self._age = 0

    def advance(self, past: Sequence[Moment], time: float, accuracy: float) -> Attempt:
        """Try to step from the past states to this time."""
        guess = self._extrapolated(past, time)
        self._set_friction(past, time, guess)
        descent = Descent(self, self.evaluate(guess), accuracy, self.residual)
        iterations = 0
        while iterations < MAX_ITERATIONS and descent.advance():
            iterations += 1
        point = descent.point
        if point.residual >= accuracy:
            return Attempt(None, np.inf, iterations)
        error = self._distance(point.values, guess) * self._tau / (time - past[0].time)  # Milne's estimate
        parts = {name: value for name, value in point.parts.items() if name != FRICTION}
        scale = abs(parts[ELASTIC]) + self.vertices.energy_scale
        return Attempt(replace(point, parts=parts, scale=scale), error, iterations)

    def _extrapolated(self, past: Sequence[Moment], time: float) -> Array:
        """Return the polynomial through the past states, with unit directors and the present anchoring."""
        guess = np.zeros_like(past[-1].point.values)
        for moment, point in past:
            weight = np.prod([(time - other) / (moment - other) for other, _ in past if other != moment])
            guess += weight * point.values
        s, n = split(guess)
        return joined(*self._landscape.discrete.anchored.impose(s, normalised(n)))

    def _set_friction(self, past: Sequence[Moment], time: float, guess: Array) -> None:
        """Set w*, tau', and the coefficient of each vertex value in the friction."""
        last = self._fields.embed(past[-1].point.values)
        self._target = last
        self._tau = time - past[-1].time
        if len(past) > 1:
            ratio = self._tau / (past[-1].time - past[-2].time)
            self._target = last + ratio**2 / (1 + 2 * ratio) * (last - self._fields.embed(past[-2].point.values))
            self._tau = self._tau * (1 + ratio) / (1 + 2 * ratio)
        s, _ = split(guess)
        viscosities = joined(ORDER_VISCOSITY, np.repeat(s[:, None] ** 2, self._landscape.kind.components, axis=1))
        self._viscosity = positive(self._landscape.discrete.problem.viscosity, "viscosity")
        self._drag = self._viscosity / self._tau * self.vertices.weights
        self._frictions = self._drag[:, None] * viscosities

    def _distance(self, values: Array, guess: Array) -> float:
        """Return how far the guess was off. A deep well makes s forget its errors within the step."""
        scales = self._landscape.discrete.scales
        s, _ = split(values)
        difference = self._fields.embed(values) - self._fields.embed(guess)
        of_s, of_director = split(difference)
        of_s /= 1 + self._tau * scales.well / (ORDER_VISCOSITY * self._viscosity)
        of_director *= np.abs(s)[:, None] / scales.order
        return self.vertices.max(np.linalg.norm(difference, axis=1))

    def evaluate(self, values: Array) -> Point:
        """Return the point with these values. Its scale makes the residual about the mean error of n."""
        point = self._landscape.evaluate(values)
        change = self._fields.embed(values) - self._target
        friction = self.vertices.dot(change, self._frictions * change) / 2
        scale = point.scale + self.vertices.sum(self._frictions[:, -1])
        return replace(point, parts={**point.parts, FRICTION: friction}, scale=scale)

    def gradient(self, values: Array) -> Array:
        """Return the tangential part of the derivative."""
        friction = self._fields.pull(values, self._frictions * (self._fields.embed(values) - self._target))
        return self._landscape.gradient(values) + self.tangential(values, friction)

    def residual(self, point: Point, direction: Array, slope: float) -> float:
        """Return the usual residual or, if that is larger, the mean size of the next correction.

        A mode that is much softer than the cell's elasticity holds hardly any energy, but must still move in time.
        """
        s, _ = split(point.values)
        ds, dn = split(direction)
        squares = ds**2 + s**2 * dots(dn, dn)
        correction = (self.vertices.dot(self.vertices.weights, squares) / self.vertices.volume) ** 0.5
        return max(energy_residual(point, direction, slope), correction)

    def update_preconditioner(self, values: Array, *, starting: bool = False) -> None:
        """Keep the preconditioner from step to step while it still fits."""
        if starting:
            self._age += 1
        if self._age > PRECONDITIONER_LIFE or not 0.5 < self._tau / self._viscosity / self._preconditioned_tau < 2:
            self._preconditioned_tau = self._tau / self._viscosity
            self._age = 0
            self._landscape.rebuild_preconditioner(values, Drag(ORDER_VISCOSITY * self._drag, self._drag))
