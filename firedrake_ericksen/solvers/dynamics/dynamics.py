"""The director's motion in physical time, without flow."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import annotate_tape, no_annotations, stop_annotating
from ufl.core.expr import Expr

from ...model.discrete.discretisation import Discretisation
from ...model.problem import EricksenProblem
from ...model.state import State
from ...numerics.linear.options import SolverOptions
from ...support.checks import is_uniform, positive, whole_number
from ...support.warnings import warn
from ..minimizer.energy_minimizer import EnergyMinimizer
from ..monitor import Callbacks, Monitor
from ..result import Result
from ..solver import Solver
from .signals import set_clocks
from .time_loop import StepControl, TimeLoop


class Dynamics(Solver):
    """Integrates gamma s^2 dn/dt = -(dE/dn)_tangential and gamma / 3 ds/dt = -dE/ds, with |n| = 1 at the vertices.

    The method is BDF2, of second order, with a step that follows the tolerance. While the data are constant, the
    energy falls in every step. Steps end at jumps of the data, and the method starts afresh there.

    Parameters
    ----------
    time
        A Constant on which voltages, anchoring and terms may depend. The solver sets it.
    until
        The final time, unless `solve` is given one. Times are in seconds for a material's problem.
    tol
        The error that a step may make in n, in radians at any vertex.
    step, max_step
        A fixed step, in the place of `tol`, or a bound on the steps that it chooses.
    observe
        Functions that take the Result so far and return a number, by name. Each adds a column to the history.
    max_iterations
        The limit on the steps.
    solver_parameters, options_prefix
        As for `EnergyMinimizer`, for the solves "n", "s" and "phi".
    """

    def __init__(
        self,
        problem: EricksenProblem,
        *,
        time: fd.Constant | None = None,
        until: float | None = None,
        tol: float = 1e-5,
        step: float | None = None,
        max_step: float | None = None,
        observe: Mapping[str, Callable[[Result], float]] | None = None,
        max_iterations: int = 1_000_000,
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str | None = "ericksen_",
    ) -> None:
        super().__init__(problem)
        if problem.viscosity is None:
            raise ValueError("the material has no viscosity, which is needed for a run in time")
        if not (time is None or (is_uniform(time) and not time.ufl_shape)):
            raise TypeError(f"time must be a scalar Constant, on which the data may depend, not {time!r}")
        positive(problem.viscosity, "viscosity")
        self.time, self.until = time, None if until is None else positive(until, "until")
        self._control = StepControl(
            positive(tol, "tol"),
            None if step is None else positive(step, "step"),
            np.inf if max_step is None else positive(max_step, "max_step"),
        )
        self.max_iterations = whole_number(max_iterations, "max_iterations")
        self._observe = dict(observe or {})
        self._options = SolverOptions(solver_parameters, options_prefix, ("n", "s", "phi"))
        self._origin = 0.0

    def solve(
        self,
        start: State | Result | None = None,
        until: float | None = None,
        *,
        callbacks: Callbacks = (),
        progress: bool | None = None,
    ) -> Result:
        """Return the Result at the time `until`, with a row of history for each step.

        The clock starts at 0, or at the time of a start that is itself a Result of `Dynamics`. The default start is the
        equilibrium at the time 0 with all electrodes at zero. The rest is as in `EnergyMinimizer.solve`.
        """
        self.until = self.until if until is None else positive(until, "until")
        self._origin = start.time or 0.0 if isinstance(start, Result) else 0.0
        set_clocks(self._clocks, self._origin)
        return super().solve(start, callbacks=callbacks, progress=progress)

    @property
    def _clocks(self) -> list[Expr]:
        electrostatics = self.problem.electrostatics
        return [
            *([] if self.time is None else [self.time]),
            *([] if electrostatics is None else [electrostatics.clock]),
        ]

    @no_annotations
    def _default_start(self) -> State:
        at_rest = copy(self.problem)
        if at_rest.electrostatics is not None:
            at_rest.electrostatics = copy(at_rest.electrostatics)
            at_rest.electrostatics.switched_on = False
        return EnergyMinimizer(at_rest).solve(progress=False).state

    def _rewind(self, earlier: Result) -> None:
        set_clocks(self._clocks, earlier.time or 0.0)
        self.until = self.until or earlier.parameters["solver"].get("until")

    def resume(self, earlier: Result, *, callbacks: Callbacks = (), progress: bool | None = None) -> Result:
        """Continue an unfinished run, with its history."""
        self._rewind(earlier)
        return super().resume(earlier, callbacks=callbacks, progress=progress)

    def _record(self) -> dict[str, Any]:
        """Record the data at the time 0, so that the record is the same all along a run."""
        present = float(self._clocks[0]) if self._clocks else 0.0
        set_clocks(self._clocks, 0.0)
        record = super()._record()
        set_clocks(self._clocks, present)
        return record

    def _settings(self) -> dict[str, Any]:
        control = self._control
        steps = {
            "tol": control.tol,
            "step": control.fixed,
            "max_step": control.longest if control.longest < np.inf else None,
        }
        return {"until": self.until, **steps, "time": None if self.time is None else "field"}

    def _solve(self, discrete: Discretisation, start: State, monitor: Monitor) -> Result:
        origin = monitor.history[-1]["time"] if monitor.history else self._origin
        if self.until is None:
            raise ValueError("a run in time needs its final time: pass until=")
        if self.until <= origin:
            raise ValueError(
                f"the start is at the time {origin:g}, after until={self.until:g}. "
                "Pass result.state to start the clock at 0"
            )
        if annotate_tape():
            warn("Dynamics is not recorded on the adjoint tape; use EnergyMinimizer for derivatives")
        with stop_annotating(), fd.PETSc.Log.Event("EricksenDynamics"):
            run = TimeLoop(discrete, self._options, monitor, self._clocks, self._control, self._observe)
            return run.between(start, origin, self.until, self.max_iterations)
