"""The director's motion in physical time, without flow."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from typing import Any, Self

import firedrake as fd
import numpy as np
from pyadjoint import annotate_tape, no_annotations, stop_annotating

from ...model.discrete.discretisation import Discretisation
from ...model.problem import EricksenProblem
from ...model.record import VARIES, PartRecord, ProblemRecord, Record
from ...model.state import State
from ...numerics.linear.options import SolverOptions
from ...support.checks import is_uniform, positive, whole_number
from ...support.warnings import warn
from ..minimizer.energy_minimizer import EnergyMinimizer
from ..monitor import Callbacks, Monitor
from ..result import Result, record_of
from ..solver import Solver
from .time_loop import Clocks, StepControl, TimeLoop


class Dynamics(Solver):
    """Integrates gamma s^2 dn/dt = -(dE/dn)_tangential and gamma / 3 ds/dt = -dE/ds, with |n| = 1 at the vertices.

    The method is BDF2, of second order, with a step that follows the tolerance. While the data are constant, the
    energy falls in every step. Steps end at jumps of the data, and the method starts afresh there. No change of
    the data that lasts a thousandth of the run is missed.

    Parameters
    ----------
    problem
        What to follow in time.
    time
        A Constant on which voltages, anchoring and terms may depend. The solver sets it, and leaves it at the end.
    until
        The final time, unless `solve` is given one. Times are in seconds for a material's problem.
    tol
        The error that a step may make in n, in radians at any vertex.
    step, max_step
        A fixed step, in the place of `tol`, or a bound on the steps that it chooses. Data such as f(x - v t), whose
        course cannot be sampled, make that bound a thousandth of the run unless you give one.
    breakpoints
        Times at which the data change, however briefly. A step ends at each, and the method starts afresh.
    observe
        Functions that take the Result so far and return a number, by name. Each adds a column to the history.
    max_iterations
        The limit on the steps.
    solver_parameters
        PETSc options, as in `{"n": {"pc_type": "gamg"}}`, for the solves "n", "s" and "phi".
    options_prefix
        The solves answer to this prefix followed by their name.

    Raises
    ------
    TypeError
        If `time` is no scalar Constant.
    ValueError
        If the problem has no viscosity, a time, a step or `tol` is not positive, or a breakpoint is no number.
    """

    _clocks: Clocks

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
        breakpoints: Iterable[float] = (),
    ) -> None:
        super().__init__(problem)
        if problem.viscosity is None:
            raise ValueError("the material has no viscosity, which is needed for a run in time")
        if not (time is None or (is_uniform(time) and not time.ufl_shape)):
            raise TypeError(f"time must be a scalar Constant, on which the data may depend, not {time!r}")
        positive(problem.viscosity, "viscosity")
        self.time = time
        self.until = None if until is None else positive(until, "until")
        self._control = StepControl(
            positive(tol, "tol"),
            None if step is None else positive(step, "step"),
            None if max_step is None else positive(max_step, "max_step"),
            _times(breakpoints),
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
        """Integrate up to the time `until`. Neither this solver nor its problem remembers that time.

        Parameters
        ----------
        start
            A State, or a Result for its state. The clock starts at 0, or at the time of a Result of `Dynamics`. The
            default is the equilibrium at the time 0 with all electrodes at zero.
        until
            The final time of this run, by default the solver's.
        callbacks
            Each is called on every rank after each step, with the Result so far. One that raises StopIteration ends
            the run.
        progress
            True prints every step to standard error, and False nothing. By default a line appears every 5 s.

        Returns
        -------
        Result
            The last state, with a row of history for each step.

        Raises
        ------
        ValueError
            If there is no final time after that of the start, or the data cannot be followed in time.
        """
        origin = start.time if isinstance(start, Result) and start.time else 0.0
        run = self._for_a_run(origin, self.until if until is None else positive(until, "until"))
        return Solver.solve(run, start, callbacks=callbacks, progress=progress)

    def _resuming(self, earlier: Result) -> Self:
        origin = earlier.time or 0.0
        if self.until is not None and self.until > origin:
            return self._for_a_run(origin, self.until)
        return self._for_a_run(origin, record_of(earlier).solver.data.get("until"))

    def _for_a_run(self, origin: float, until: float | None) -> Self:
        """Return a copy for one run, whose problem reads its tables on a clock of its own."""
        run = copy(self)
        clock = fd.Constant(origin)
        run.problem = self.problem.at(clock)
        run.until = until
        run._origin = origin
        run._clocks = Clocks(clock, self.time)
        run._clocks.set(origin)
        return run

    @no_annotations
    def _default_start(self) -> State:
        at_rest = copy(self.problem)
        if at_rest.electrostatics is not None:
            at_rest.electrostatics = at_rest.electrostatics.grounded()
        return EnergyMinimizer(at_rest).solve(progress=False).state

    def _record(self) -> Record:
        return Record(ProblemRecord.of(self.problem, self.time), PartRecord(type(self).__name__, self._settings()))

    def _settings(self) -> dict[str, Any]:
        control = self._control
        return {
            "until": self.until,
            "tol": control.tol,
            "step": control.fixed,
            "max_step": control.longest,
            "time": None if self.time is None else VARIES,
            **({"breakpoints": list(control.breakpoints)} if control.breakpoints else {}),
        }

    def _solve(self, discrete: Discretisation, start: State, monitor: Monitor) -> Result:
        origin = self._origin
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
            loop = TimeLoop(discrete, self._options, monitor, self._clocks, self._control, self._observe)
            return loop.run(start, origin, self.until, self.max_iterations)


def _times(breakpoints: Any) -> tuple[float, ...]:
    try:
        times = np.array(list(breakpoints), dtype=float)
    except (TypeError, ValueError):
        times = np.array([np.nan])
    if times.ndim != 1 or not np.isfinite(times).all():
        raise ValueError(f"breakpoints must be a list of times, not {breakpoints!r}")
    return tuple(np.unique(times).tolist())
