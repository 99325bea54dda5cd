"""The equilibrium itself, with |n| = 1 at every vertex: try the starts, descend from the best, and leave saddles."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import replace
from itertools import chain
from typing import Any, TypeAlias

from firedrake.petsc import PETSc
from pyadjoint import annotate_tape, no_annotations, stop_annotating

from ...model.discrete.discretisation import Discretisation
from ...model.problem import EricksenProblem
from ...model.starts.suggestions import Start, Suggestions
from ...model.state import State
from ...numerics.linear.options import SolverOptions
from ...support.checks import positive, whole_number
from ...support.warnings import warn
from ..derivatives.adjoint import EquilibriumBlock, Solved
from ..descent.landscapes import Landscapes, finish_at, unit_values
from ..monitor import Monitor
from ..result import Result, record_of, state_of
from ..search_record import GIVEN, SearchRecord
from ..solver import Solver
from ..stability.eigensolver import NO_EIGENSOLVER, EigensolverError, has_eigensolver
from ..stability.lowest_mode import Stability, StabilityTest
from .search import Search

TAPED_TOL = 1e-11
"""A derivative through the equilibrium is only as good as the equilibrium."""

MAX_SADDLES = 20
"""Each escape lowers the energy, so this only ends a crawl through the many shallow saddles of a pinned line."""


class EnergyMinimizer(Solver):
    """Minimizes the discrete energy over fields with |n| = 1 at the vertices.

    A first stage without constraint lets defects move. The main stage is Riemannian L-BFGS, and each of its steps
    lowers the energy. The second variation is then tested, and from a saddle the descent goes on. The result is never
    above a given start. Without one, a few starts that the anchoring, the chirality and the field suggest are tried,
    and the one with the lowest `corrected_energy` is kept. With `firedrake.adjoint` annotating, a solve is one block
    on the tape.

    Parameters
    ----------
    problem
        What to minimize.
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

    Raises
    ------
    TypeError
        If the problem is no `EricksenProblem`.
    ValueError
        If `tol` or `max_iterations` is not positive.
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
        self._landscapes: Landscapes | None = None

    @no_annotations
    def stability(self, state: State | Result) -> Stability:
        """Find the lowest eigenvalue of the second variation at any state, after normalising its director.

        Parameters
        ----------
        state
            A State of this problem, or a Result for its state.

        Returns
        -------
        Stability
            The verdict, the eigenvalue and its mode.

        Raises
        ------
        ImportError
            If slepc4py is not installed.
        firedrake.ConvergenceError
            If the eigensolver finds no answer that can be confirmed.
        """
        state = state_of(state)
        discrete = Discretisation(self.problem)
        landscapes, test = self._prepare(discrete)
        return test.at(landscapes.point(unit_values(discrete, state), recorded=state.kind))

    def _settings(self) -> dict[str, Any]:
        return {"tol": self.tol, "stay_in_basin": self.stay_in_basin, "check_stability": self.check_stability}

    def _default_start(self) -> State | None:
        return self.problem.state() if self.stay_in_basin else None

    def _prepare(self, discrete: Discretisation) -> tuple[Landscapes, StabilityTest]:
        """Give the forms of the last solve the present data, or make new ones."""
        if self._landscapes is None or not self._landscapes.can_take(discrete):
            self._landscapes = Landscapes(discrete, self._options)
            self._stability_test = StabilityTest(self._options)
        self._landscapes.take(discrete)
        return self._landscapes, self._stability_test

    def _solve(self, discrete: Discretisation, start: State | Start | None, monitor: Monitor) -> Result:
        if self.check_stability and not has_eigensolver():
            warn(f"{NO_EIGENSOLVER}, so the result may be a saddle and result.stable is None")
        tol = min(self.tol, TAPED_TOL) if annotate_tape() else self.tol
        max_iterations = self.max_iterations
        with stop_annotating(), PETSc.Log.Event("EricksenMinimize"):
            landscapes, test = self._prepare(discrete)
            check = test if self.check_stability and has_eigensolver() else None
            recorded = start.kind if isinstance(start, State) and monitor.history else None
            best, untried = _starts(landscapes, start, monitor.search)
            first = landscapes.point(best.values, recorded=recorded)
            search = Search(
                landscapes, self._options, monitor, first, best.name, tol=tol, max_iterations=max_iterations
            )
            if not self.stay_in_basin:
                search.try_starts(untried)
            result = _finish(search, monitor, check, max_iterations)
        if not annotate_tape():
            return result

        def replay(present: Discretisation, last: Solved) -> Solved:
            """Solve again for other data, in the same basin and with the same kind of director."""
            if last.landscapes.is_in_place():
                landscapes, test = last.landscapes, last.stability_test
            else:
                landscapes, test = Landscapes(present, self._options), StabilityTest(self._options)
            landscapes.take(present)
            silent = Monitor(present, record_of(result))
            point = landscapes.of(last.point.landscape.kind).evaluate(unit_values(present, last.result.state))
            again = Search(landscapes, self._options, silent, point, GIVEN, tol=tol, max_iterations=max_iterations)
            found = _finish(again, silent, test if check else None, max_iterations)
            return Solved(found, again.best, landscapes, test)

        return EquilibriumBlock.record(Solved(result, search.best, landscapes, test), replay, self._options)


def _starts(
    landscapes: Landscapes, start: State | Start | None, resumed: SearchRecord | None
) -> tuple[Start, Iterable[Start]]:
    """Return the best state so far, and the starts that remain to be tried."""
    if start is None:
        suggested = _suggested_starts(landscapes)
        first = next(suggested)
        return first, chain([first], suggested)
    if isinstance(start, State):
        start = Start(GIVEN, unit_values(landscapes.discrete, start))
    if resumed is None:
        return start, [start]
    if resumed.start is None:
        return start, []
    interrupted = replace(start, name=resumed.start, freed=resumed.was_relaxed and resumed.is_descending)
    if resumed.start == GIVEN:
        return start, [interrupted]
    return interrupted, _remaining_starts(landscapes, resumed, interrupted)


def _remaining_starts(landscapes: Landscapes, resumed: SearchRecord, interrupted: Start) -> Iterator[Start]:
    """Yield the suggestions that a search has not finished. One that had got no further than a trial begins again."""
    for start in _suggested_starts(landscapes):
        if start.name == resumed.start:
            yield interrupted if resumed.is_descending else start
        elif start.name not in resumed.tried:
            yield start


def _suggested_starts(landscapes: Landscapes, *, thorough: bool = False) -> Iterator[Start]:
    return Suggestions(landscapes.discrete, landscapes.general.fields).starts(thorough=thorough)


def _finish(search: Search, monitor: Monitor, test: StabilityTest | None, max_iterations: int) -> Result:
    """Descend from the best point to an equilibrium and, if there is a test, on to a stable one."""
    search.descend()
    verdict = None
    is_complete = True
    if test is not None:
        try:
            verdict = _leave_saddles(search, monitor, test)
            # A stop before the test leaves the solve unfinished, so that resuming it makes the test.
            is_complete = verdict is not None
        except EigensolverError as error:
            warn(f"{error}, so the result may be a saddle and result.stable is None")
    if monitor.iterations >= max_iterations:
        obstacle = f"it reached the limit max_iterations={max_iterations}"
    else:
        obstacle = f"no step lowers the energy, at a residual of {search.best.residual:.1e}"
    result = finish_at(search.best, monitor, converged=search.has_converged and is_complete, obstacle=obstacle)
    if verdict is None:
        return result
    if not verdict.stable:
        warn(f"the result is a saddle, with a lowest eigenvalue of {verdict.lowest_eigenvalue:.3g}")
    return replace(result, stable=verdict.stable, lowest_eigenvalue=verdict.lowest_eigenvalue)


def _leave_saddles(search: Search, monitor: Monitor, test: StabilityTest) -> Stability | None:
    """Return the verdict on the last equilibrium, or None if the search has stopped short of one."""
    for saddles in range(MAX_SADDLES + 1):
        if not search.has_converged or monitor.stop_requested:
            return None
        monitor.report("testing stability")
        verdict = test.at(search.best)
        if verdict.stable or saddles == MAX_SADDLES or not search.leave_saddle(verdict.mode):
            break
        search.descend()
    return verdict


def solve_from_each(
    minimizer: EnergyMinimizer, starts: Iterable[State | Result] | None, progress: bool | None
) -> Iterator[Result]:
    """Yield the result from each start, by default from all that the problem suggests."""
    if starts is not None:
        for given in starts:
            yield minimizer.solve(given, progress=progress)
        return
    landscapes, _ = minimizer._prepare(Discretisation(minimizer.problem))
    for start in _suggested_starts(landscapes, thorough=True):
        yield minimizer._run(start, None, (), progress)


MakeMinimizer: TypeAlias = Callable[..., EnergyMinimizer]
"""How users pass settings to whatever makes its own solvers, as in `minimizer=partial(EnergyMinimizer, tol=1e-8)`."""


def make_minimizer(
    minimizer: MakeMinimizer, problem: EricksenProblem, *, stay_in_basin: bool | None = None
) -> EnergyMinimizer:
    """Return the user's minimizer for a problem. If `stay_in_basin` is given, that setting holds, on a copy.

    The user's function takes the problem. One that takes the keyword `stay_in_basin` is told that too.
    """
    refusal = "minimizer must make an EnergyMinimizer, as partial(EnergyMinimizer, tol=1e-8) does"
    if not callable(minimizer):
        raise TypeError(refusal)
    parameters = inspect.signature(minimizer).parameters
    parameter = parameters.get("stay_in_basin")
    takes_it = parameter is not None or any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    needs_it = parameter is not None and parameter.default is parameter.empty
    if needs_it or (takes_it and stay_in_basin is not None):
        solver = minimizer(problem, stay_in_basin=bool(stay_in_basin))
    else:
        solver = minimizer(problem)
    if not isinstance(solver, EnergyMinimizer):
        raise TypeError(refusal)
    if stay_in_basin is not None and solver.stay_in_basin != stay_in_basin:
        solver = copy(solver)
        solver.stay_in_basin = stay_in_basin
    return solver
