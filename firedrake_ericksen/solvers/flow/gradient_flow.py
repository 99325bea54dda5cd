"""The nested gradient flow of Nochetto, Ruggeri and Yang (Algorithm 4.1)."""

from collections.abc import Mapping, MutableMapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import annotate_tape, stop_annotating
from ufl.algorithms import estimate_total_polynomial_degree

from ...model.cores.missing_energy import missing_energy
from ...model.discrete.discretisation import Discretisation
from ...model.energy.terms import term_name
from ...model.problem import EricksenProblem
from ...model.record import PartRecord
from ...model.state import State, state_from_arrays
from ...numerics.assembly import FunctionalAssembler
from ...numerics.linear.options import SolverOptions
from ...numerics.vertices import Vertices
from ...support.checks import positive, whole_number
from ...support.warnings import warn
from ..monitor import Iterate, Monitor
from ..result import Result
from ..solver import Solver
from .metrics import L2Metric, Metric, WeightedH1Metric, as_a_norm, require_metric
from .order_step import OrderStep
from .saddle_point_step import SaddlePointStep
from .steps import DirectorStep, LinearSettings
from .tangent_step import TangentStep

FORMULATIONS: dict[str, type[DirectorStep]] = {"tangent": TangentStep, "saddle_point": SaddlePointStep}


def default_step_and_tol(mesh: fd.MeshGeometry) -> tuple[float, float]:
    """Return a time step and a tolerance in the mesh's unit of length: 0.01 and 1e-6 for a unit square or cube."""
    longest_side = float(np.ptp(Vertices(mesh).bounds, axis=0).max())
    return longest_side**2 / 100, 1e-6 * longest_side ** (mesh.geometric_dimension - 2)


class GradientFlow(Solver):
    """The paper's algorithm: tangential steps in n until the energy settles, then one step in s, and again.

    The energy falls in every step, on any mesh. The director is never normalised: it lengthens, by O(tau_n) in L1.

    Parameters
    ----------
    problem
        One whose director has a sign, without electrodes.
    tau_n, tau_s
        The time steps of n and s.
    tol
        Both loops end when a step changes the energy by less than this.
    metric
        The scalar product of the director's flow: `L2Metric()`, `WeightedH1Metric(alpha)`, or a function
        `(t, phi) -> form` that takes scalars and vectors alike.
    formulation
        "tangent", or the paper's "saddle_point". They give the same iterates.
    preset
        The preconditioner of the director step: "direct", "incomplete" or "multigrid" for the tangent formulation,
        and "direct", "schur" or "schur_multigrid" for the saddle point. The default depends on the dimension.
        On a mesh from a `MeshHierarchy`, both have "geometric_multigrid", which serves the step in s too.
    max_iterations
        The limit on the outer loop.
    max_director_steps
        The limit on each inner loop.
    solver_parameters
        PETSc options, as in `{"n": {"pc_type": "gamg"}, "s": {"ksp_monitor": None}}`. Others go to the solve for n.
    options_prefix
        The solves answer to this prefix followed by `n_` and `s_`.
    appctx
        What a Python preconditioner gets from `get_appctx`, as in Firedrake. It also finds there the present "s" and
        "n" and the step's "tau", and in the saddle point the boundaries that are "anchored" and the form's "factors".

    Raises
    ------
    TypeError
        If the metric gives no bilinear form.
    ValueError
        If the problem is a line field's, or has electrodes, a term that is not `convex_quadratic` or a well whose
        contractive part is not quadratic. Also for an unknown formulation or preset, and a step that is not positive.
    """

    def __init__(
        self,
        problem: EricksenProblem,
        tau_n: float,
        tau_s: float,
        tol: float = 1e-6,
        metric: Metric = L2Metric(),
        formulation: str = "tangent",
        *,
        preset: str | None = None,
        max_iterations: int = 100_000,
        max_director_steps: int = 1_000_000,
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str | None = "ericksen_",
        appctx: MutableMapping[str, Any] | None = None,
    ) -> None:
        super().__init__(problem)
        self.tau_n = positive(tau_n, "tau_n")
        self.tau_s = positive(tau_s, "tau_s")
        self.tol = positive(tol, "tol")
        self.metric = metric
        self.formulation = formulation
        self.preset = preset
        self.max_iterations = whole_number(max_iterations, "max_iterations")
        self.max_director_steps = whole_number(max_director_steps, "max_director_steps")
        self._options = SolverOptions(solver_parameters, options_prefix, ("n", "s"))
        self.appctx = {} if appctx is None else appctx
        self._check()

    def _check(self) -> None:
        problem = self.problem
        if problem.electrostatics is not None:
            raise ValueError(
                "the gradient flow cannot solve for a potential: use EnergyMinimizer, or Dynamics for time"
            )
        if problem.line_field:
            raise ValueError(
                "the paper's gradient flow needs a director with a sign, so it cannot solve a problem with "
                "line_field=True. EnergyMinimizer can"
            )
        if self.formulation not in FORMULATIONS:
            raise ValueError(f"formulation must be one of {tuple(FORMULATIONS)}, not {self.formulation!r}")
        known = FORMULATIONS[self.formulation].PRESETS
        if self.preset not in (None, *known):
            raise ValueError(f"the presets of the {self.formulation} formulation are {known}, not {self.preset!r}")
        if not isinstance(self.appctx, MutableMapping):
            raise TypeError(f"appctx must be a dictionary, not {type(self.appctx).__name__}")
        space = Vertices(problem.mesh).space
        require_metric(self.metric, space)
        if isinstance(self.metric, WeightedH1Metric) and not problem.anchoring:
            raise ValueError("the weighted H1 metric is a norm only if some boundary has strong anchoring")
        refused = [term_name(term) for term in problem.terms if not getattr(term, "convex_quadratic", False)]
        if refused:
            raise ValueError(
                f"the gradient flow cannot keep its energy law with {', '.join(refused)}: it takes only terms that "
                "are marked convex_quadratic. Use EnergyMinimizer"
            )
        if problem.well is not None:
            varying, uniform = (
                estimate_total_polynomial_degree(ufl.as_ufl(problem.well.contractive(s)))
                for s in (fd.Function(space), fd.Constant(1.0))
            )
            if varying - uniform > 2:
                raise ValueError("the gradient flow needs the contractive part of the potential to be quadratic in s")

    def _settings(self) -> dict[str, Any]:
        metric = PartRecord.of(self.metric).to_json()
        return {"tau_n": self.tau_n, "tau_s": self.tau_s, "tol": self.tol, "metric": metric}

    def _solve(self, discrete: Discretisation, start: State, monitor: Monitor) -> Result:
        if annotate_tape():
            warn("the gradient flow is not recorded on the adjoint tape; use EnergyMinimizer for derivatives")
        with stop_annotating(), fd.PETSc.Log.Event("EricksenFlow"):
            return self._flow(discrete, start, monitor)

    def _flow(self, discrete: Discretisation, start: State, monitor: Monitor) -> Result:
        state = state_from_arrays(discrete.vertices, *discrete.arrays(start))
        settings = LinearSettings(self.preset, self._options, self.appctx)
        metric = as_a_norm(self.metric, discrete.vertices, discrete.anchored.mask)
        director_step = FORMULATIONS[self.formulation](discrete, state, self.tau_n, metric, settings)
        order_step = OrderStep(discrete, state, self.tau_s, settings)
        energies = FunctionalAssembler(self.problem.energy_forms(state.s, state.n))
        iterate = Iterate(state.s.dat.data_ro, state.n.dat.data_ro)  # views, which follow the steps
        if not monitor.history:
            monitor.add_row(iterate, energies(), director_steps=0, krylov_iterations_n=0, krylov_iterations_s=0)

        converged = False
        limit = f"max_iterations={self.max_iterations}"
        while not (converged or monitor.stop_requested) and monitor.iterations < self.max_iterations:
            last_director = iterate.n.copy()
            settled, steps, krylov_n = self._inner_loop(director_step, monitor)
            if monitor.stop_requested:
                iterate = iterate._replace(n=last_director)
                break
            krylov_s = order_step.advance()
            counts = {"director_steps": steps, "krylov_iterations_n": krylov_n, "krylov_iterations_s": krylov_s}
            monitor.add_row(iterate, energies(), **counts)
            change = monitor.history[-1]["energy"] - monitor.history[-2]["energy"]
            converged = settled and abs(change) < self.tol
            monitor.call_back(iterate, converged=converged)
            if not settled:
                limit = f"max_director_steps={self.max_director_steps}"
                break
        return monitor.finish(
            iterate,
            converged=converged,
            obstacle=f"it reached the limit {limit}",
            missing_energy=missing_energy(discrete, iterate.s, iterate.n),
            path_matters=True,  # The energy law holds only while s is within its range.
        )

    def _inner_loop(self, step: DirectorStep, monitor: Monitor) -> tuple[bool, int, int]:
        """Return whether the energy settled, the director steps, and their Krylov iterations."""
        step.begin()
        krylov_iterations = 0
        for count in range(1, self.max_director_steps + 1):
            change, iterations = step.advance()
            krylov_iterations += iterations
            if abs(change) < self.tol:
                return True, count, krylov_iterations
            monitor.poll_callbacks()
            if monitor.stop_requested:
                break
            monitor.report(f"director step {count} of the next changed E by {change:.2e}")
        return False, count, krylov_iterations
