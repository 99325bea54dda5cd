"""The equilibrium itself, with |n| = 1 at every vertex."""

from collections.abc import Mapping
from typing import Any

from firedrake.petsc import PETSc
from pyadjoint import annotate_tape, no_annotations, stop_annotating

from ..model.anchoring import AnchoredValues
from ..model.problem import EricksenProblem
from ..model.state import State
from ..numerics.checks import positive, whole_number
from ..numerics.presets import SolverOptions
from .adjoint import EquilibriumBlock
from .minimization import Minimization
from .monitor import Monitor, warn
from .result import Result
from .solver import Solver
from .stability import NO_EIGENSOLVER, Stability, has_eigensolver

TAPED_TOL = 1e-11
"""A derivative through the equilibrium is only as good as the equilibrium."""


class EnergyMinimizer(Solver):
    """Minimizes the discrete energy over fields with |n| = 1 at the vertices.

    A first stage in u = s n lets defects move. The main stage is Riemannian L-BFGS, and each of its steps lowers the
    energy. The second variation is then tested, and from a saddle the descent goes on. The result is never above
    the start. With `firedrake.adjoint` annotating, a solve is one block on the tape.

    Parameters
    ----------
    tol
        The bound on sqrt(g . H^-1 g / E_0), with the gradient g, the quasi-Newton Hessian H, and E_0 the elastic
        energy plus volume / diameter^2. The energy is then within about tol^2 E_0 of the minimum.
    stay_in_basin
        Leave out the first stage, and find the local minimum near the start.
    check_stability
        Test the second variation and leave saddles. Without it `result.stable` is None.
    max_iterations
        The limit on the iterations of all stages together.
    solver_parameters
        PETSc options, as in `{"n": {"pc_type": "hypre"}}`, for the solves "n", "s", "u", "stability" and "adjoint".
        Others go to the solve for n.
    options_prefix
        The solves answer to this prefix followed by their name.
    """

    def __init__(
        self,
        problem: EricksenProblem,
        *,
        tol: float = 1e-6,
        stay_in_basin: bool = False,
        check_stability: bool = True,
        max_iterations: int = 5000,
        solver_parameters: Mapping[str, Any] | None = None,
        options_prefix: str | None = "ericksen_",
    ) -> None:
        super().__init__(problem)
        self.tol = positive(tol, "tol")
        self.stay_in_basin = stay_in_basin
        self.check_stability = check_stability
        self.max_iterations = whole_number(max_iterations, "max_iterations")
        self._options = SolverOptions(solver_parameters, options_prefix, ("n", "s", "u", "stability", "adjoint"))
        self._minimization: Minimization | None = None

    @no_annotations
    def stability(self, state: State) -> Stability:
        """Find the lowest eigenvalue of the second variation at any state, after normalising its director."""
        anchored = self.problem._anchored_values()
        minimization = self._prepared(anchored)
        return minimization.stability(minimization.values_of(state, anchored))

    def _settings(self) -> dict[str, Any]:
        return {"tol": self.tol, "stay_in_basin": self.stay_in_basin, "check_stability": self.check_stability}

    def _prepared(self, anchored: AnchoredValues) -> Minimization:
        if self._minimization is None or not self._minimization.is_current(anchored):
            self._minimization = Minimization(self.problem, anchored, self._options)
        return self._minimization

    def _solve(self, start: State, monitor: Monitor) -> Result:
        if not annotate_tape():
            return self._minimize(start, monitor, self.tol, relax=not self.stay_in_basin)
        tol = min(self.tol, TAPED_TOL)
        with stop_annotating():
            result = self._minimize(start, monitor, tol, relax=not self.stay_in_basin)

        minimization = self._minimization
        assert minimization is not None

        def replay(equilibrium: State) -> Result:
            return self._minimize(equilibrium, self._monitor([], (), False), tol, relax=False, reusing=minimization)

        return EquilibriumBlock.record(result, minimization, replay, self._options)

    @PETSc.Log.EventDecorator("EricksenMinimize")
    def _minimize(
        self, start: State, monitor: Monitor, tol: float, *, relax: bool, reusing: Minimization | None = None
    ) -> Result:
        if self.check_stability and not has_eigensolver():
            warn(f"{NO_EIGENSOLVER}, so the result may be a saddle and result.stable is None")
        anchored = self.problem._anchored_values()
        minimization = reusing or self._prepared(anchored)
        return minimization.run(
            minimization.values_of(start, anchored),
            monitor,
            tol=tol,
            max_iterations=self.max_iterations,
            relax=relax,
            check_stability=self.check_stability and has_eigensolver(),
        )
