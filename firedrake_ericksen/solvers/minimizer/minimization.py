"""The stages of a minimization: free the defects, descend, and leave saddles."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import ufl
from firedrake.petsc import PETSc
from tsfc.ufl_utils import extract_firedrake_constants

from ...model.discretisation import Discretisation
from ...model.state import State
from ...numerics.solver_options import SolverOptions
from ...numerics.vertices import Array, normalised
from ..monitor import Monitor, warn
from ..result import Result
from .lbfgs import Point, descend
from .relaxed import RelaxedLandscape
from .second_variation import SecondVariation
from .stability import EigensolverError, Stability, lowest_mode
from .unit_length import UnitLengthLandscape

RELAXED_TOL = 5e-3
MAX_RELAXED_ITERATIONS = 40
MAX_SADDLES = 20


def unit_values(discrete: Discretisation, state: State) -> Array:
    """Return the vertex values (s, n) of a state, with the present anchoring and unit directors."""
    s, n = discrete.arrays(state)
    return np.column_stack(discrete.anchored.impose(s, normalised(n)))


class Minimization:
    """The forms and preconditioners of one problem, which serve many solves.

    Attributes
    ----------
    best
        The lowest point so far. History, callbacks and the result always describe this one.
    """

    def __init__(self, discrete: Discretisation, options: SolverOptions) -> None:
        self._options = options
        self.landscape = UnitLengthLandscape(discrete, options)

    @cached_property
    def second_variation(self) -> SecondVariation:
        """The Hessian, which is only built on demand."""
        return SecondVariation(self.landscape)

    def is_current(self, discrete: Discretisation) -> bool:
        """Tell whether mesh and forms are still the problem's. New values do not matter, but new objects do."""
        landscape, problem = self.landscape, discrete.problem
        if problem.mesh is not landscape.vertices.mesh or problem.director_dim != len(landscape.vector):
            return False
        moved = (discrete.vertices.points != landscape.vertices.points).any(axis=1)
        if landscape.vertices.any(moved | (discrete.anchored.mask != landscape.anchored)):
            return False
        return _identity(problem.energy_forms(landscape.scalar, landscape.vector)) == _identity(landscape.forms)

    def stability(self, values: Array) -> Stability:
        """Test a point."""
        self.second_variation.linearise(values)
        return lowest_mode(self.second_variation, self._options)

    @PETSc.Log.EventDecorator("EricksenMinimize")
    def run(
        self, values: Array, monitor: Monitor, *, tol: float, max_iterations: int, relax: bool, check_stability: bool
    ) -> Result:
        """Minimize from these values."""
        self._monitor, self._max_iterations = monitor, max_iterations
        self.best = self.landscape.evaluate(values)
        self._counted = np.array(self.landscape.krylov_iterations)
        if not monitor.history:
            self._record("start", self.best)
        if relax and monitor.history[-1]["stage"] != "main":
            self._descend(self.landscape.evaluate(self._relaxed_proposal()), tol)
        if self.best.residual >= tol:
            self._descend(self.best, tol)
        try:
            verdict = self._settle_in_a_minimum(tol) if check_stability else None
        except EigensolverError as error:
            warn(f"{error}, so the result may be a saddle and result.stable is None")
            verdict, check_stability = None, False
        obstacle = f"no step lowers the energy, at a residual of {self.best.residual:.1e}"
        if monitor.iterations >= max_iterations:
            obstacle = f"it reached the limit max_iterations={max_iterations}"
        # A stop before the test leaves the solve unfinished, so that resuming it makes the test.
        converged = self.best.residual < tol and not (check_stability and verdict is None)
        result = monitor.finish(*self._fields(), converged=converged, obstacle=obstacle, path_matters=False)
        if verdict is None:
            return result
        if not verdict.stable:
            warn(f"the result is a saddle, with a lowest eigenvalue of {verdict.lowest_eigenvalue:.3g}")
        return replace(result, stable=verdict.stable, lowest_eigenvalue=verdict.lowest_eigenvalue)

    @property
    def _may_continue(self) -> bool:
        return not self._monitor.stop_requested and self._monitor.iterations < self._max_iterations

    def _fields(self) -> tuple[Array, Array]:
        return self.best.values[:, 0], self.best.values[:, 1:]

    def _relaxed_proposal(self) -> Array:
        start, counted = self.best.values, 0
        relaxed = RelaxedLandscape(self.landscape, start, self._options)
        point = relaxed.evaluate(start[:, :1] * start[:, 1:])
        steps = descend(relaxed, point, RELAXED_TOL)
        for _ in range(MAX_RELAXED_ITERATIONS):
            if not self._may_continue or (reached := next(steps, None)) is None:
                break
            self._record("relaxed", point := reached, relaxed.krylov_iterations - counted)
            counted = relaxed.krylov_iterations
        return relaxed.to_unit_length(point.values)

    def _descend(self, point: Point, tol: float) -> None:
        """Descend from a point. While it lies above the best one it is on trial, and is dropped if it stays there."""
        steps = descend(self.landscape, point, tol)
        accepted, moved = point is self.best, False
        while self._may_continue and (reached := next(steps, None)) is not None:
            accepted, moved = accepted or reached.energy < self.best.energy, True
            self.best = reached if accepted else self.best
            self._record("main" if accepted else "trial", reached)
        if self._may_continue and not moved and point.energy < self.best.energy:
            self.best = point
            self._record("main", point)

    def _settle_in_a_minimum(self, tol: float) -> Stability | None:
        for saddles in range(MAX_SADDLES + 1):
            if self.best.residual >= tol or self._monitor.stop_requested:
                return None
            self._monitor.report("testing stability")
            verdict = self.stability(self.best.values)
            if verdict.stable or saddles == MAX_SADDLES or not self._may_continue or not self._step_off(verdict.mode):
                break
            self._descend(self.best, tol)
        return verdict

    def _step_off(self, mode: State) -> bool:
        """Go downhill along a mode of negative curvature, and return whether that was possible."""
        landscape, saddle = self.landscape, self.best
        direction = np.column_stack([mode.s.dat.data_ro, mode.n.dat.data_ro])
        for length in 0.5 ** np.arange(1, 12):
            trials = [landscape.evaluate(landscape.move(saddle.values, sign * length * direction)) for sign in (1, -1)]
            if (lower := min(trials, key=lambda trial: trial.energy)).energy < saddle.energy - saddle.rounding:
                self.best = lower
                self._record("main", lower)
                return True
        return False

    def _record(self, stage: str, point: Point, relaxed_iterations: int = 0) -> None:
        totals = np.array(self.landscape.krylov_iterations)
        (krylov_n, krylov_s), self._counted = (totals - self._counted).tolist(), totals
        self._monitor.record(
            *self._fields(),
            self.best.parts,
            stage=stage,
            stage_energy=point.energy,
            residual=point.residual if np.isfinite(point.residual) else None,
            krylov_iterations_n=krylov_n + relaxed_iterations,
            krylov_iterations_s=krylov_s,
        )
        if stage != "start":
            self._monitor.call_back(*self._fields())


def _identity(forms: dict[str, ufl.Form]) -> list[tuple[str, list[int]]]:
    return [
        (form.signature(), [id(each) for each in (*form.coefficients(), *extract_firedrake_constants(form))])
        for form in forms.values()
    ]
