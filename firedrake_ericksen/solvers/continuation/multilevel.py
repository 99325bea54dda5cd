"""Minimizing on a sequence of meshes, each from the solution on the one before."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeAlias

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations
from ufl.core.expr import Expr

from ...geometry.names.region_meshes import whole_mesh
from ...geometry.refinement.refine import refine
from ...geometry.refinement.transfer import move_values, restrict_to_part
from ...model.director.kinds import director_kind, kind_named
from ...model.problem import EricksenProblem
from ...model.scales import mean_value
from ...model.starts.default import nearest_director
from ...model.state import State, joined, split
from ...numerics.arrays import Array
from ...numerics.vertices import Vertices
from ...support.checks import positive, whole_number
from ..minimizer.energy_minimizer import EnergyMinimizer, MakeMinimizer, make_minimizer
from ..result import Result

Setup: TypeAlias = Callable[[fd.MeshGeometry], EricksenProblem | tuple[EricksenProblem, State]]

EXACT = 1e-12
"""A smaller estimate is rounding, as that of a uniform state is, and no guide for refining."""


def solve_coarse_to_fine(
    setup: Setup, meshes: Iterable[fd.MeshGeometry], *, minimizer: MakeMinimizer = EnergyMinimizer
) -> list[Result]:
    """Minimize on each of some meshes in turn.

    The defects are freed on the coarsest mesh. The finer ones stay in its basin, and need fewer iterations.

    Parameters
    ----------
    setup
        Takes a mesh and returns the problem on it, or the problem and a start. Only the first start is used.
    meshes
        Meshes of one domain, such as a `MeshHierarchy`.
    minimizer
        Takes a problem and returns its solver, for example `partial(EnergyMinimizer, tol=1e-8)`.

    Returns
    -------
    list of Result
        One for each mesh.

    Raises
    ------
    ValueError
        If a piece of a mesh lies outside the one before.
    """
    results: list[Result] = []
    for mesh in meshes:
        _, result = _solve_on(mesh, setup, minimizer, results)
        results.append(result)
    return results


def solve_adaptively(
    setup: Setup,
    mesh: fd.MeshGeometry,
    *,
    tol: float | None = None,
    max_vertices: int | None = None,
    minimizer: MakeMinimizer = EnergyMinimizer,
) -> list[Result]:
    """Minimize, refine where the error is largest, which is around the defects, and repeat.

    The estimate is sqrt(sum_F h_F int_F kappa [ds/dnu]^2 + s^2 [dn/dnu]^2) over the inner facets, relative to
    the energy norm of the solution. A solved potential adds its own jumps in the liquid crystal.
    A mesh of an OCC geometry is made anew by Netgen, and in others cells are split.

    Parameters
    ----------
    setup
        Takes a mesh and returns the problem on it, or the problem and a start. Only the first start is used.
    mesh
        The first mesh.
    tol
        Stop when `result.error_estimate` is below this.
    max_vertices
        Never solve on a refined mesh with more vertices than this.
    minimizer
        Takes a problem and returns its solver, for example `partial(EnergyMinimizer, tol=1e-8)`.

    Returns
    -------
    list of Result
        One for each mesh, with its `error_estimate`. A solve that does not converge is the last.

    Raises
    ------
    ValueError
        If there is neither `tol` nor `max_vertices`, or the mesh is one of intervals.
    """
    if tol is None and max_vertices is None:
        raise ValueError("adaptive refinement needs a tol, max_vertices or both")
    tol = 0.0 if tol is None else positive(tol, "tol")
    budget = np.inf if max_vertices is None else whole_number(max_vertices, "max_vertices")
    if mesh.topological_dimension < 2:
        raise ValueError("adaptive refinement needs a 2D or 3D mesh")
    results: list[Result] = []
    while mesh is not None:
        problem, result = _solve_on(mesh, setup, minimizer, results)
        errors = squared_errors(problem, result)
        estimate = Vertices(problem.mesh).sum(errors) ** 0.5
        results.append(replace(result, error_estimate=estimate))
        if not (result.converged and estimate > max(tol, EXACT)):
            break
        mesh = refine(problem.mesh, errors, budget)
    return results


def _solve_on(
    mesh: fd.MeshGeometry, setup: Setup, minimizer: MakeMinimizer, coarser: list[Result]
) -> tuple[EricksenProblem, Result]:
    made = setup(mesh)
    problem, start = made if isinstance(made, tuple) else (made, None)
    if not coarser:
        return problem, make_minimizer(minimizer, problem).solve(start)
    solver = make_minimizer(minimizer, problem, stay_in_basin=True)
    return problem, solver.solve(_moved(coarser[-1].state, problem))


@no_annotations
def _moved(state: State, problem: EricksenProblem) -> State:
    """Return a solver's state on the mesh of another problem."""
    assert state.kind is not None
    kind = kind_named(state.kind, len(state.n))
    vertices = Vertices(problem.mesh)
    s = state.s.dat.data_ro
    # Weighted by s, since s n and s N are smooth across a core where n and N are not.
    field = np.abs(s)[:, None] * kind.embed(state.n.dat.data_ro)
    moved = move_values(Vertices(state.mesh), joined(s, field), vertices)
    # A vertex that has moved onto a curved boundary can lie outside the coarser mesh.
    s, field = split(_filled_from_neighbours(vertices, moved))
    return problem.state(s=vertices.function(s), n=vertices.function(nearest_director(kind, field)))


def _filled_from_neighbours(vertices: Vertices, values: Array) -> Array:
    """Replace the rows of NaN by the mean of their neighbours, layer by layer."""
    count_before = np.inf
    while True:
        outside = np.isnan(values[:, 0])
        count = vertices.sum(outside)
        if count in (0, count_before):
            vertices.refuse(outside, "a piece of the mesh lies outside the mesh before it")
            return values
        sums = vertices.neighbourhood_sums(np.column_stack([~outside, np.nan_to_num(values)]))
        with np.errstate(invalid="ignore"):
            values = np.where(outside[:, None], sums[:, 1:] / sums[:, :1], values)
        count_before = count


@no_annotations
def squared_errors(problem: EricksenProblem, result: Result) -> Array:
    """Return each cell's share of the squared relative estimate."""
    mesh = problem.mesh
    vertices = Vertices(mesh)
    state = result.state
    energies = result.history[-1]
    normal = fd.FacetNormal(mesh)

    def kink(function: fd.Function) -> Expr:
        jump = fd.jump(fd.grad(function), normal)
        return fd.inner(jump, jump)

    # A line field is measured as a tensor whatever its kind, so that the estimates of all meshes can be compared.
    field = vertices.function(director_kind(problem.director_dim, problem.line_field).embed(state.n.dat.data_ro))
    density = fd.Constant(mean_value(problem.kappa, vertices)) * kink(state.s) + fd.avg(state.s) ** 2 * kink(field)
    scale = 2 * energies["energy_elastic"] + vertices.energy_scale
    electrostatics = problem.electrostatics
    if electrostatics is not None and state.potential is not None:
        volts = state.potential.dat.data_ro
        phi = vertices.function(volts if whole_mesh(mesh) is mesh else restrict_to_part(vertices, volts))
        # A mean permittivity will do for an estimate.
        permittivity = mean_value((electrostatics.parallel + electrostatics.perpendicular) / 2, vertices)
        density += fd.Constant(float(electrostatics.vacuum) * permittivity) * kink(phi)
        scale += 2 * abs(energies["energy_electric"] + energies.get("energy_dielectric", 0))
    height = fd.avg(fd.CellVolume(mesh)) / fd.FacetArea(mesh)
    cell = fd.avg(fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0)))
    return fd.assemble(height * density * cell * fd.dS(degree=2)).dat.data_ro / scale
