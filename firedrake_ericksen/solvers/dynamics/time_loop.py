"""One run in time: choosing the steps, and recording them."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from ufl.core.expr import Expr

from ...model.discrete.discretisation import Discretisation
from ...model.state import State
from ...numerics.linear.options import SolverOptions
from ...support.checks import positive
from ...support.parallel import shared_errors
from ...support.warnings import warn
from ..descent.lbfgs import Point
from ..descent.unit_length import UnitLengthLandscape
from ..minimizer.minimization import given_start
from ..minimizer.search import missing_at
from ..monitor import Monitor
from ..result import Result
from ..stability.eigensolver import EigensolverError, has_eigensolver
from ..stability.lowest_mode import lowest_mode
from ..stability.second_variation import SecondVariation
from .signals import Signals, depends_on, set_clocks
from .time_step import TimeStep

GROWTH = 2.0
"""The most by which a step exceeds the one before. BDF2 is stable up to 1 + sqrt(2)."""

FIRST_STEP = 1e-3
"""As a share of the run. It is only a guess, which the error estimate corrects."""

FIRST_CHANGE = 20.0
"""A first step has no estimate but the change that it makes, which far exceeds its error. It may be this many tol."""

SHORTEST_STEP = 1e-13
"""As a share of the final time, below which steps are lost in rounding."""

DESCENT_MARGIN = 30
"""Each step's minimization is this many times as accurate as tol, so that the estimate sees the step's own error."""

SAFETY = 0.85
"""A step is this share of the one that the estimate just allows, so that few are rejected."""

SHORTEST_RETRY, SHORTEST_FIRST_RETRY, LONGEST_RETRY = 0.2, 0.01, 0.7
"""Shares of a rejected step. A first step may shrink further than the others, since it was only a guess."""

STANDSTILL = 10
"""A first step that changes the state this many times less than tol has found it at rest, perhaps on a saddle.
So has a run whose last speed, kept up for as long again, would add this many times less than it has moved."""

SAME_ENERGY = 1e-3
"""As a share of the energy's scale. A state this close to the last one tested is spared another eigenvalue solve."""


class StepControl(NamedTuple):
    """The tolerance, the fixed step if there is one, and the longest step."""

    tol: float
    fixed: float | None
    longest: float


class TimeLoop:
    """Steps a problem through time."""

    def __init__(
        self,
        discrete: Discretisation,
        options: SolverOptions,
        monitor: Monitor,
        clocks: Sequence[Expr],
        control: StepControl,
        observe: Mapping[str, Callable[[Result], float]],
    ) -> None:
        self._discrete, self._monitor, self._clocks = discrete, monitor, clocks
        self._control, self._observe, self._options = control, observe, options
        self._tested_energy = np.nan
        self._landscape = UnitLengthLandscape(discrete, options)
        problem = discrete.problem
        anchoring = [part for each in problem.anchoring for part in (each.s, each.n) if not isinstance(part, str)]
        self._anchoring_moves = any(depends_on(each, clocks) for each in anchoring)
        voltages = problem.electrostatics.electrodes.values() if problem.electrostatics else ()
        integrands = [each.integrand() for form in self._landscape.energy.forms.values() for each in form.integrals()]
        self._data = [*anchoring, *voltages, *integrands]

    def between(self, start: State, origin: float, until: float, max_steps: int) -> Result:
        """Integrate from one time to another."""
        monitor, control = self._monitor, self._control
        signals = Signals(self._data, self._clocks, self._discrete.problem.mesh, (origin, until))
        point = self._landscape.point(given_start(self._discrete, start).values)
        stepper = self._stepper = TimeStep(point.landscape, positive(self._discrete.problem.viscosity, "viscosity"))
        if not monitor.history:
            self._record(origin, point, step=None, error=None, descent_iterations=0)
        first, past = point, deque([(origin, point)], maxlen=3)
        time, tau, descents = origin, control.fixed or FIRST_STEP * (until - origin), 0
        while (
            time < until
            and not monitor.stop_requested
            and monitor.iterations < max_steps
            and tau > SHORTEST_STEP * until
        ):
            end, jumps = signals.limit(time, self._end_of_step(time, min(tau, control.longest), until))
            self._set_time(end)
            reached, error, count = stepper.advance(past, end, control.tol / DESCENT_MARGIN)
            descents, order = descents + count, len(past)
            excess = error / control.tol / (FIRST_CHANGE if order == 1 else 1)
            if reached is not None and order > 1 and self._rises_by_itself(point, reached):
                # Backward Euler from the last state cannot raise the energy.
                past = deque([past[-1]], maxlen=3)
                continue
            factor = SAFETY / max(excess, 1e-9) ** (1 / order)
            if reached is None or (excess > 1 and not control.fixed):
                shortest = SHORTEST_FIRST_RETRY if order == 1 else SHORTEST_RETRY
                tau = (end - time) * float(np.clip(factor, shortest, LONGEST_RETRY))
                continue
            if (order == 1 and error < control.tol / STANDSTILL) or (
                end >= until and self._has_settled(first, point, reached, (until - origin) / (end - time))
            ):
                self._warn_on_a_saddle(end, reached)
            self._record(end, reached, step=end - time, error=error, descent_iterations=descents)
            tau = control.fixed or (end - time) * min(factor, GROWTH)
            time, point, descents = end, reached, 0
            past = deque([*([] if jumps else past), (time, point)], maxlen=3)
            monitor.call_back(
                point.values[:, 0], point.values[:, 1:], converged=time >= until, potential=point.potential
            )
        self._set_time(time)
        obstacle = (
            f"it reached the limit max_iterations={max_steps}"
            if tau > SHORTEST_STEP * until
            else f"no step meets the tolerance at the time {time:g}"
        )
        fields, missing = point.landscape.energy, missing_at(point)
        return monitor.finish_at(
            point.values, converged=time >= until, obstacle=obstacle, fields=fields, missing=missing
        )

    @staticmethod
    def _end_of_step(time: float, tau: float, until: float) -> float:
        """Leave no sliver before the end."""
        return until if time + 1.001 * tau >= until else time + tau

    def _set_time(self, time: float) -> None:
        set_clocks(self._clocks, time)
        self._landscape.take(Discretisation(self._discrete.problem) if self._anchoring_moves else self._discrete)

    def _rises_by_itself(self, before: Point, after: Point) -> bool:
        """Tell whether the energy has risen although the data have not changed."""
        noise = 1e-13 * sum(map(abs, before.parts.values()))
        held = before.landscape.anchored
        if after.energy <= before.energy + noise or self._discrete.vertices.any(
            np.abs(after.values - before.values)[held] > 1e-14
        ):
            return False
        return abs(before.landscape.evaluate(before.values).energy - before.energy) <= 10 * noise

    def _has_settled(self, first: Point, before: Point, last: Point, steps: float) -> bool:
        """Tell whether so many steps like the last would add little to the change that the whole run has made."""
        whole, step = (self._discrete.vertices.max(np.abs(last.values - each.values)) for each in (first, before))
        return steps * step < whole / STANDSTILL

    def _warn_on_a_saddle(self, time: float, point: Point) -> None:
        """Warn if a state that is at rest, at the start, after a jump or at the end, is a saddle."""
        if abs(point.energy - self._tested_energy) < SAME_ENERGY * point.scale or not has_eigensolver():
            return
        self._tested_energy, second = point.energy, SecondVariation(point.landscape)
        second.linearise(point.values)
        with suppress(EigensolverError):
            if not lowest_mode(second, SolverOptions(None, self._options.prefix, ["stability"])).stable:
                warn(
                    f"at the time {time:g} the state is balanced on a saddle, so that rounding decides when it leaves. "
                    "Give the anchoring a pretilt, or the start a small disturbance"
                )
        self._stepper.forget_preconditioner()

    def _record(self, time: float, point: Point, **columns: float | None) -> None:
        monitor, s, n = self._monitor, point.values[:, 0], point.values[:, 1:]
        monitor.record(s, n, point.parts, time=float(time), **columns)
        if self._observe:
            row, result = monitor.history[-1], monitor.result(s, n, converged=False, potential=point.potential)
            if taken := [name for name in self._observe if name in row]:
                raise ValueError(f"the history has a column {taken[0]!r} already: observe it under another name")
            with shared_errors(self._discrete.vertices.comm):
                row.update({name: float(function(result)) for name, function in self._observe.items()})
