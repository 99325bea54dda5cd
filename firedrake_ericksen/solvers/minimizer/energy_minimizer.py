"""The equilibrium itself, with |n| = 1 at every vertex."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

from pyadjoint import annotate_tape, no_annotations, stop_annotating

from ...model.discrete.discretisation import Discretisation
from ...model.problem import EricksenProblem
from ...model.starts.suggestions import Start, Suggestions
from ...model.state import State
from ...numerics.linear.options import SolverOptions
from ...support.checks import positive, whole_number
from ...support.warnings import warn
from ..derivatives.adjoint import EquilibriumBlock
from ..derivatives.sensitivity import Sensitivity
from ..monitor import Monitor
from ..result import Result, state_of
from ..solver import Solver
from ..stability.eigensolver import NO_EIGENSOLVER, has_eigensolver
from ..stability.lowest_mode import Stability
from .minimization import Minimization, given_start

TAPED_TOL = 1e-11
"""A derivative through the equilibrium is only as good as the equilibrium."""


class EnergyMinimizer(Solver):
    """Minimizes the discrete energy over fields with |n| = 1 at the vertices.

    A first stage without constraint lets defects move. The main stage is Riemannian L-BFGS, and each of its steps
    lowers the energy. The second variation is then tested, and from a saddle the descent goes on. The result is never
    above a given start. Without one, a few starts that the anchoring, the chirality and the field suggest are tried,
    and the one with the lowest `corrected_energy` is kept. With `firedrake.adjoint` annotating, a solve is one block
    on the tape.

    Parameters
    ----------
    tol
        The bound on sqrt(g . H^-1 g / E_0), with the gradient g, the quasi-Newton Hessian H, and E_0 the elastic
        energy plus volume / diameter^2. The energy is then within about tol^2 E_0 of the minimum. A taped solve
        goes on to 1e-11.
    stay_in_basin
        Leave out the first stage, and find the local minimum near the start, by default `problem.state()`.
    check_stability
        Test the second variation and leave saddles. Without it `result.stable` is None.
    max_iterations
        The limit on the iterations of all stages together.
    solver_parameters
        PETSc options, as in `{"n": {"pc_type": "gamg"}}`, for the solves "n", "s", "u", "phi", "stability" and
        "adjoint". Others go to the solve for n.
    options_prefix
        The solves answer to this prefix followed by their name.
    """

    _GOES_ON_THE_TAPE = True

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
        self._options = SolverOptions(solver_parameters, options_prefix, ("n", "s", "u", "phi", "stability", "adjoint"))
        self._minimization: Minimization | None = None

    @no_annotations
    def stability(self, state: State | Result) -> Stability:
        """Find the lowest eigenvalue of the second variation at any state, after normalising its director."""
        discrete = Discretisation(self.problem)
        minimization = self._prepared(discrete)
        return minimization.stability(minimization.landscape.point(given_start(discrete, state_of(state)).values))

    def _settings(self) -> dict[str, Any]:
        return {"tol": self.tol, "stay_in_basin": self.stay_in_basin, "check_stability": self.check_stability}

    def _prepared(self, discrete: Discretisation) -> Minimization:
        if self._minimization is None or not self._minimization.is_current(discrete):
            self._minimization = Minimization(discrete, self._options)
        self._minimization.landscape.take(discrete)
        return self._minimization

    def _default_start(self) -> State | None:
        return self.problem.state() if self.stay_in_basin else None

    def _solve(self, discrete: Discretisation, start: State | Start | None, monitor: Monitor) -> Result:
        taping, may_test = annotate_tape(), has_eigensolver()
        if self.check_stability and not may_test:
            warn(f"{NO_EIGENSOLVER}, so the result may be a saddle and result.stable is None")
        with stop_annotating():
            minimization = self._prepared(discrete)
            minimize = partial(
                minimization.run,
                tol=min(self.tol, TAPED_TOL) if taping else self.tol,
                max_iterations=self.max_iterations,
                check_stability=self.check_stability and may_test,
            )
            first = given_start(discrete, start) if isinstance(start, State) else start
            result = minimize(first, monitor, relax=not self.stay_in_basin)
        if not taping:
            return result
        landscape = minimization.last.landscape

        def replay(present: Discretisation, equilibrium: State) -> Result:
            silent = Monitor(present, result.parameters, history=[], callbacks=(), progress=False)
            minimization.landscape.take(present)
            return minimize(given_start(present, equilibrium), silent, relax=False, within=landscape)

        with stop_annotating():
            sensitivity = Sensitivity(discrete, minimization, self._options)
        return EquilibriumBlock.record(result, sensitivity, replay)


def solve_from_each(
    minimizer: EnergyMinimizer, starts: Iterable[State | Result] | None, progress: bool | None
) -> Iterator[Result]:
    """Yield the result from each start, by default from all that the problem suggests."""
    if starts is not None:
        yield from (minimizer.solve(start, progress=progress) for start in starts)
        return
    discrete = Discretisation(minimizer.problem)
    for start in Suggestions(minimizer._prepared(discrete).landscape).starts(thorough=True):
        yield minimizer._run(start, [], (), progress)
