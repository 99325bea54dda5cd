"""An implicit time step, as a minimization with one more term."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...numerics.arrays import Array, normalised
from ..descent.lbfgs import Point, descend
from ..descent.unit_length import UnitLengthLandscape

ORDER_VISCOSITY = 1 / 3
"""That of s over that of n, as in Landau-de Gennes theory."""

MAX_ITERATIONS = 200
"""Of one step's descent. A step that needs more is tried again shorter, which makes its minimization easier."""

PRECONDITIONER_LIFE = 25
"""In steps. It is also made anew when the step has changed by a factor of two."""

Past = Sequence[tuple[float, Point]]


class TimeStep:
    """BDF2 on uneven steps, or backward Euler from a single past state. With w = (s, f(n)), the new state minimizes

        E[w] + gamma / (2 tau') sum_i m_i (|s_i - s*_i|^2 / 3 + s_i^2 |f_i - f*_i|^2),

    where (w - w*) / tau' is the difference quotient, m are the lumped masses, and the weight s^2 is extrapolated.
    """  # noqa: D400

    def __init__(self, landscape: UnitLengthLandscape, viscosity: float) -> None:
        self._landscape, self._viscosity = landscape, viscosity
        self.vertices, self._energy = landscape.vertices, landscape.energy
        self.move, self.tangential, self.precondition = landscape.move, landscape.tangential, landscape.precondition
        self.forget_preconditioner()

    def forget_preconditioner(self) -> None:
        """Have the next step make a new one."""
        self._preconditioned_for, self._age = np.nan, 0

    def advance(self, past: Past, time: float, accuracy: float) -> tuple[Point | None, float, int]:
        """Return the state at this time or None if there is none, an estimate of its error, and the iterations."""
        times, fields = [each for each, _ in past], [self._field(point.values) for _, point in past]
        tau = time - times[-1]
        ratio = tau / (times[-1] - times[-2]) if len(past) > 1 else 0.0
        self._target = fields[-1] + (ratio**2 / (1 + 2 * ratio) * (fields[-1] - fields[-2]) if ratio else 0.0)
        self._tau = tau * (1 + ratio) / (1 + 2 * ratio)
        guess = self._extrapolated(past, time)
        viscosities = np.column_stack(
            [np.full(len(guess), ORDER_VISCOSITY), *[guess[:, 0] ** 2] * (fields[0].shape[1] - 1)]
        )
        self._drag = self._viscosity / self._tau * self.vertices.weights
        self._frictions = self._drag[:, None] * viscosities
        point, count = self.evaluate(guess), 0
        for count, point in enumerate(descend(self, point, accuracy), 1):  # noqa: B007, B020
            if count == MAX_ITERATIONS:
                break
        if point.residual >= accuracy:
            return None, np.inf, count
        # Milne's estimate. A deep well makes s forget its errors within the step.
        difference, scales = self._field(point.values) - self._field(guess), self._landscape.discrete.scales
        difference[:, 0] /= 1 + self._tau * scales.well / (ORDER_VISCOSITY * self._viscosity)
        difference[:, 1:] *= np.abs(point.values[:, :1]) / scales.order
        error = self.vertices.max(np.linalg.norm(difference, axis=1)) * self._tau / (time - times[0])
        physical = {name: value for name, value in point.parts.items() if name != "friction"}
        scale = abs(physical["elastic"]) + self.vertices.energy_scale
        return replace(point, parts=physical, scale=scale), error, count

    def evaluate(self, values: Array) -> Point:
        """Return the point with these values. Its scale makes the residual about the mean error of n."""
        point, change = self._landscape.evaluate(values), self._field(values) - self._target
        point.parts["friction"] = self.vertices.dot(change, self._frictions * change) / 2
        point.scale += self.vertices.sum(self._frictions[:, -1])
        return point

    def gradient(self, values: Array) -> Array:
        """Return the tangential part of the derivative."""
        friction = self._energy.pull(values, self._frictions * (self._field(values) - self._target))
        return self._landscape.gradient(values) + self.tangential(values, friction)

    def update_preconditioner(self, values: Array, *, starting: bool = False) -> None:
        """Keep the preconditioner from step to step while it still fits."""
        self._age += starting
        if self._age > PRECONDITIONER_LIFE or not 0.5 < self._tau / self._preconditioned_for < 2:
            self._preconditioned_for, self._age = self._tau, 0
            self._landscape.rebuild_preconditioner(values, drag=(ORDER_VISCOSITY * self._drag, self._drag))

    def _field(self, values: Array) -> Array:
        return np.column_stack([values[:, 0], self._energy.kind.embed(values[:, 1:])])

    def _extrapolated(self, past: Past, time: float) -> Array:
        """Return the polynomial through the past states, with unit directors and the present anchoring."""
        guess = np.zeros_like(past[-1][1].values)
        for moment, point in past:
            guess += np.prod([(time - other) / (moment - other) for other, _ in past if other != moment]) * point.values
        return np.column_stack(self._landscape.discrete.anchored.impose(guess[:, 0], normalised(guess[:, 1:])))
