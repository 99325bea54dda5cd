"""The stages of a minimization: try the starts, descend from the best, and leave saddles."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import ufl
from firedrake.petsc import PETSc
from tsfc.ufl_utils import extract_firedrake_constants

from ...model.discrete.discretisation import Discretisation
from ...model.starts.suggestions import Start, Suggestions
from ...model.state import State
from ...numerics.arrays import normalised
from ...numerics.linear.options import SolverOptions
from ...support.warnings import warn
from ..descent.lbfgs import Point
from ..descent.unit_length import UnitLengthLandscape
from ..monitor import Monitor
from ..result import Result
from ..stability.eigensolver import EigensolverError
from ..stability.lowest_mode import Stability, lowest_mode
from ..stability.second_variation import SecondVariation
from .search import GIVEN, Search, missing_at

MAX_SADDLES = 20
"""Each escape lowers the energy, so this only ends a crawl through the many shallow saddles of a pinned line."""


def given_start(discrete: Discretisation, state: State) -> Start:
    """Return the vertex values (s, n) of a state, with the present anchoring and unit directors."""
    s, n = discrete.arrays(state)
    return Start(GIVEN, np.column_stack(discrete.anchored.impose(s, normalised(n))))


class Minimization:
    """The forms and preconditioners of one problem, which serve many solves.

    Attributes
    ----------
    last
        The point of the last result.
    """

    def __init__(self, discrete: Discretisation, options: SolverOptions) -> None:
        self._options, self._second_variations = options, dict[UnitLengthLandscape, SecondVariation]()
        self.landscape = UnitLengthLandscape(discrete, options)

    def second_variation(self, landscape: UnitLengthLandscape) -> SecondVariation:
        """Return the Hessian, which is only built on demand."""
        if landscape not in self._second_variations:
            self._second_variations[landscape] = SecondVariation(landscape)
        return self._second_variations[landscape]

    def is_current(self, discrete: Discretisation) -> bool:
        """Tell whether mesh and forms are still the problem's. New values do not matter, but new objects do."""
        landscape, energy, problem = self.landscape, self.landscape.energy, discrete.problem
        if problem.mesh is not landscape.vertices.mesh or discrete.kind is not energy.kind:
            return False
        if problem.electrostatics is not energy.electrostatics:
            return False
        moved = (discrete.vertices.points != landscape.vertices.points).any(axis=1)
        if landscape.vertices.any(moved | (discrete.anchored.mask != landscape.anchored)):
            return False
        return _identity(energy.forms_of(problem)) == _identity(energy.forms)

    def stability(self, point: Point) -> Stability:
        """Test a point."""
        second = self.second_variation(point.landscape)
        second.linearise(point.values)
        return lowest_mode(second, self._options)

    @PETSc.Log.EventDecorator("EricksenMinimize")
    def run(
        self,
        start: Start | None,
        monitor: Monitor,
        *,
        tol: float,
        max_iterations: int,
        relax: bool,
        check_stability: bool,
        within: UnitLengthLandscape | None = None,
    ) -> Result:
        """Minimize from a start, or from those that the problem suggests. A monitor with a history resumes.

        `within` holds a line field to the discretisation of an earlier result.
        """
        start, untried = self._starts(start, monitor)
        first = self.landscape.point(start.values) if within is None else within.evaluate(start.values)
        search = Search(
            self.landscape, self._options, monitor, first, start.name, tol=tol, max_iterations=max_iterations
        )
        if relax:
            search.try_starts(untried)
        search.descend()
        try:
            verdict = self._settle_in_a_minimum(search, monitor) if check_stability else None
        except EigensolverError as error:
            warn(f"{error}, so the result may be a saddle and result.stable is None")
            verdict, check_stability = None, False
        obstacle = f"no step lowers the energy, at a residual of {search.best.residual:.1e}"
        if monitor.iterations >= max_iterations:
            obstacle = f"it reached the limit max_iterations={max_iterations}"
        # A stop before the test leaves the solve unfinished, so that resuming it makes the test.
        converged = search.has_converged and not (check_stability and verdict is None)
        self.last, values = search.best, search.best.values
        fields, missing = search.best.landscape.energy, missing_at(search.best)
        result = monitor.finish_at(values, converged=converged, obstacle=obstacle, fields=fields, missing=missing)
        if verdict is None:
            return result
        if not verdict.stable:
            warn(f"the result is a saddle, with a lowest eigenvalue of {verdict.lowest_eigenvalue:.3g}")
        return replace(result, stable=verdict.stable, lowest_eigenvalue=verdict.lowest_eigenvalue)

    def _starts(self, start: Start | None, monitor: Monitor) -> tuple[Start, Iterable[Start]]:
        """Return the best state so far, and the starts that remain to be tried."""
        if start is None:
            suggested = Suggestions(self.landscape).starts()
            return (first := next(suggested)), chain([first], suggested)
        if not monitor.history:
            return start, [start]
        last = monitor.history[-1]
        interrupted = last.get("start", None if last["stage"] == "main" else GIVEN)
        stages = {row["stage"] for row in monitor.history if row.get("start") == interrupted}
        freed = last["stage"] == "main" and "relaxed" in stages
        if interrupted in (None, GIVEN):
            return start, [replace(start, freed=freed)] if interrupted else []
        tried = {row["start"] for row in monitor.history} - {interrupted}

        def remaining() -> Iterator[Start]:
            for each in Suggestions(self.landscape).starts():
                if each.name == interrupted and last["stage"] == "main":
                    yield replace(each, values=start.values, signed=False, freed=freed)
                elif each.name not in tried:
                    yield each

        return replace(start, name=interrupted), remaining()

    def _settle_in_a_minimum(self, search: Search, monitor: Monitor) -> Stability | None:
        for saddles in range(MAX_SADDLES + 1):
            if not search.has_converged or monitor.stop_requested:
                return None
            monitor.report("testing stability")
            verdict = self.stability(search.best)
            if verdict.stable or saddles == MAX_SADDLES or not search.step_off(verdict.mode):
                break
            search.descend()
        return verdict


def _identity(forms: dict[str, ufl.Form]) -> list[tuple[str, list[int]]]:
    return [
        (form.signature(), [id(each) for each in (*form.coefficients(), *extract_firedrake_constants(form))])
        for form in forms.values()
    ]
