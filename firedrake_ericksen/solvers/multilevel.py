"""Minimizing on a sequence of meshes, each from the solution on the one before."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeAlias

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations

from ..geometry.refinement import refine
from ..geometry.transfer import interpolate_across
from ..model.problem import EricksenProblem
from ..model.state import State
from ..numerics.checks import positive, whole_number
from ..numerics.vertices import Vertices
from .error_estimate import squared_errors
from .minimizer.energy_minimizer import EnergyMinimizer
from .result import Result

Setup: TypeAlias = Callable[[fd.MeshGeometry], EricksenProblem | tuple[EricksenProblem, State]]
MakeMinimizer: TypeAlias = Callable[[EricksenProblem], EnergyMinimizer]


def solve_coarse_to_fine(
    setup: Setup, meshes: Iterable[fd.MeshGeometry], *, minimizer: MakeMinimizer = EnergyMinimizer
) -> list[Result]:
    """Minimize on each mesh of a `MeshHierarchy` in turn, and return all the results.

    The defects are freed on the coarsest mesh. The finer ones stay in its basin, and need fewer iterations.

    Parameters
    ----------
    setup
        Takes a mesh and returns the problem on it, or the problem and a start. Only the first start is used.
    minimizer
        Takes a problem and returns its solver, for example `partial(EnergyMinimizer, tol=1e-8)`.
    """
    results: list[Result] = []
    for mesh in meshes:
        results.append(_solve_level(setup, mesh, results[-1] if results else None, minimizer))
    return results


def solve_adaptively(
    setup: Setup,
    mesh: fd.MeshGeometry,
    *,
    tol: float | None = None,
    max_vertices: int | None = None,
    minimizer: MakeMinimizer = EnergyMinimizer,
) -> list[Result]:
    """Minimize, refine where the error is largest, which is around the defects, and repeat. Return all the results.

    The estimate is sqrt(sum_F h_F int_F kappa [ds/dnu]^2 + s^2 [dn/dnu]^2) over the inner facets, relative to
    the energy norm of the solution. A mesh of an OCC geometry is made anew by Netgen, and in others cells are split.

    Parameters
    ----------
    setup, minimizer
        As for `solve_coarse_to_fine`.
    tol
        Stop when `result.error_estimate` is below this.
    max_vertices
        Never solve on a refined mesh with more vertices than this.
    """
    if tol is None and max_vertices is None:
        raise ValueError("adaptive refinement needs a tol, max_vertices or both")
    tol = 0.0 if tol is None else positive(tol, "tol")
    budget = np.inf if max_vertices is None else whole_number(max_vertices, "max_vertices")
    if mesh.topological_dimension < 2:
        raise ValueError("adaptive refinement needs a 2D or 3D mesh")
    results: list[Result] = []
    while mesh is not None:
        result = _solve_level(setup, mesh, results[-1] if results else None, minimizer)
        errors = squared_errors(result)
        estimate = Vertices(mesh).sum(errors) ** 0.5
        results.append(replace(result, error_estimate=estimate))
        mesh = refine(mesh, errors, budget) if result.converged and estimate > max(tol, 1e-12) else None
    return results


def _solve_level(setup: Setup, mesh: fd.MeshGeometry, coarser: Result | None, minimizer: MakeMinimizer) -> Result:
    made = setup(mesh)
    problem, start = made if isinstance(made, tuple) else (made, None)
    solver = minimizer(problem)
    if coarser is not None:
        solver.stay_in_basin = True
        start = _moved(coarser.state, problem)
    return solver.solve(start)


@no_annotations
def _moved(state: State, problem: EricksenProblem) -> State:
    vertices = Vertices(problem.mesh)
    s, n = interpolate_across(state.s, state.n, vertices)
    # A vertex that has moved onto a curved boundary can lie outside the coarser mesh.
    outside = np.isnan(s)
    if vertices.any(outside):
        automatic = problem.state()
        s[outside], n[outside] = automatic.s.dat.data_ro[outside], automatic.n.dat.data_ro[outside]
    return problem.state(s=vertices.function(s), n=vertices.function(n))
