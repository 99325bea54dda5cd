"""One run in time: choosing the steps, and recording them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from ufl.core.expr import Expr

from ...model.discrete.discretisation import Discretisation
from ...model.state import State
from ...numerics.linear.options import SolverOptions
from ...support.checks import as_expression
from ...support.parallel import shared_errors
from ..descent.landscapes import Landscapes, finish_at, iterate_at, unit_values
from ..descent.lbfgs import Point
from ..monitor import Monitor
from ..result import Result
from .saddles import SaddleWatch
from .signals import Signals, depends_on
from .time_step import Attempt, Moment, TimeStep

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

SHORTEST_RETRY = 0.2
SHORTEST_FIRST_RETRY = 0.01
LONGEST_RETRY = 0.7
"""Shares of a rejected step. A first step may shrink further than the others, since it was only a guess."""

SAME_TIME = 10 * SHORTEST_STEP
"""Jumps that are closer than this share of the final time are one."""

SLIVER = 1e-3
"""A step is stretched by up to this share to reach the end of the run."""


class StepControl(NamedTuple):
    """The tolerance, the fixed and the longest step if the user has given them, and the user's breakpoints."""

    tol: float
    fixed: float | None
    longest: float | None
    breakpoints: tuple[float, ...]


class Clocks(NamedTuple):
    """The Constant at which a run reads its tables, and the user's, on which expressions may depend."""

    of_tables: Expr
    users: Expr | None

    def set(self, time: float) -> None:
        """Give both this time."""
        for clock in self:
            if clock is not None:
                clock.dat.data_wo[...] = time


class TimeLoop:
    """Steps a problem through time."""

    def __init__(
        self,
        discrete: Discretisation,
        options: SolverOptions,
        monitor: Monitor,
        clocks: Clocks,
        control: StepControl,
        observe: Mapping[str, Callable[[Result], float]],
    ) -> None:
        self._discrete = discrete
        self._monitor = monitor
        self._clocks = clocks
        self._control = control
        self._observe = observe
        self._landscapes = Landscapes(discrete, options)
        self._prefix = options.prefix
        problem = discrete.problem
        anchoring = [part for each in problem.anchoring for part in (each.s, each.n) if not isinstance(part, str)]
        voltages = problem.electrostatics.expressions.values() if problem.electrostatics else ()
        forms = self._landscapes.general.fields.forms.values()
        integrands = [each.integrand() for form in forms for each in form.integrals()]
        self._data = [*anchoring, *voltages, *integrands, as_expression(problem.viscosity, "viscosity")]
        self._anchoring_moves = any(depends_on(each, clocks.users) for each in anchoring)

    def run(self, start: State, origin: float, until: float, max_steps: int) -> Result:
        """Integrate from one time to another. The kind of director is chosen once, at the start."""
        monitor = self._monitor
        problem = self._discrete.problem
        waveforms = problem.electrostatics.waveforms if problem.electrostatics else []
        breakpoints = self._control.breakpoints
        self._signals = Signals(self._data, self._clocks.users, waveforms, breakpoints, problem.mesh, (origin, until))
        recorded = start.kind if monitor.history else None
        first = self._landscapes.point(unit_values(self._discrete, start), recorded=recorded)
        self._stepper = TimeStep(first.landscape)
        self._until = until
        self._past = [Moment(origin, first)]
        self._watch = SaddleWatch(self._past[0], self._prefix)
        self._tau = self._control.fixed or FIRST_STEP * (until - origin)
        self._descent_iterations = 0
        if not monitor.history:
            self._add_row(self._past[0], step=None, error=None, descent_iterations=0)

        obstacle = f"it reached the limit max_iterations={max_steps}"
        while self._past[-1].time < until and not monitor.stop_requested and monitor.iterations < max_steps:
            if self._tau <= SHORTEST_STEP * until:
                obstacle = f"no step meets the tolerance at the time {self._past[-1].time:g}"
                break
            self._try_a_step()
        time, point = self._past[-1]
        self._set_time(time)
        return finish_at(point, monitor, converged=time >= until, obstacle=obstacle)

    def _try_a_step(self) -> None:
        """Make a step, or else change the length or the order with which the next is tried."""
        control = self._control
        time, point = self._past[-1]
        order = len(self._past)
        tau = min(self._tau, control.longest or control.fixed or self._signals.longest_step)
        wanted = self._until if time + (1 + SLIVER) * tau >= self._until else time + tau
        end, data_jump = self._signals.limit(time, wanted, SAME_TIME * self._until)
        self._set_time(end)
        if self._until - end <= SAME_TIME * self._until:
            end = self._until
        attempt = self._stepper.advance(self._past, end, control.tol / DESCENT_MARGIN)
        self._descent_iterations += attempt.iterations
        if attempt.point is not None and order > 1 and self._rises_by_itself(point, attempt.point):
            # Backward Euler from the last state cannot raise the energy.
            self._past = self._past[-1:]
            return
        excess = attempt.error / control.tol / (FIRST_CHANGE if order == 1 else 1)
        factor = SAFETY / max(excess, 1e-9) ** (1 / order)
        if attempt.point is None or (excess > 1 and not control.fixed):
            shortest = SHORTEST_FIRST_RETRY if order == 1 else SHORTEST_RETRY
            self._tau = (end - time) * float(np.clip(factor, shortest, LONGEST_RETRY))
            return
        self._tau = control.fixed or (end - time) * min(factor, GROWTH)
        self._accept(Moment(end, attempt.point), attempt, data_jump)

    def _accept(self, reached: Moment, attempt: Attempt, data_jump: bool) -> None:
        is_the_end = reached.time >= self._until
        if self._watch.after_a_step(self._past[-1], reached, is_the_end=is_the_end):
            self._stepper.forget_preconditioner()
        step = reached.time - self._past[-1].time
        self._add_row(reached, step=step, error=attempt.error, descent_iterations=self._descent_iterations)
        self._descent_iterations = 0
        # BDF2 needs two past states, and its error estimate a third.
        self._past = [reached] if data_jump else [*self._past[-2:], reached]
        self._monitor.call_back(iterate_at(reached.point), converged=is_the_end)

    def _set_time(self, time: float) -> None:
        self._clocks.set(time)
        self._landscapes.take(Discretisation(self._discrete.problem) if self._anchoring_moves else self._discrete)

    def _rises_by_itself(self, before: Point, after: Point) -> bool:
        """Tell whether the energy has risen although the data have not changed."""
        if after.energy <= before.energy + before.rounding:
            return False
        held = before.landscape.anchored
        if self._discrete.vertices.any(np.abs(after.values - before.values)[held] > 1e-14):
            return False
        return abs(before.landscape.evaluate(before.values).energy - before.energy) <= 10 * before.rounding

    def _add_row(self, moment: Moment, **columns: float | None) -> None:
        monitor = self._monitor
        iterate = iterate_at(moment.point)
        monitor.add_row(iterate, moment.point.parts, time=float(moment.time), **columns)
        if not self._observe:
            return
        row = monitor.history[-1]
        taken = [name for name in self._observe if name in row]
        if taken:
            raise ValueError(f"the history has a column {taken[0]!r} already: observe it under another name")
        result = monitor.result(iterate, converged=False)
        with shared_errors(self._discrete.vertices.comm):
            row.update({name: float(function(result)) for name, function in self._observe.items()})
