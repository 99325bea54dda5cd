"""Minimizing on a sequence of meshes, each from the solution on the one before."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeAlias

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations

from ...geometry.names.region_meshes import whole_mesh
from ...geometry.refinement.refine import refine
from ...geometry.refinement.transfer import move_values, restrict_to_part
from ...model.director.kinds import director_kind
from ...model.problem import EricksenProblem, signs_of
from ...model.starts.default import nearest_director
from ...model.state import State
from ...numerics.arrays import Array
from ...numerics.vertices import Vertices
from ...support.checks import positive, whole_number
from ..minimizer.energy_minimizer import EnergyMinimizer
from ..result import Result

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
    return list(map(_Levels(setup, minimizer).solve, meshes))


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
    the energy norm of the solution. A solved potential adds its own jumps in the liquid crystal.
    A mesh of an OCC geometry is made anew by Netgen, and in others cells are split.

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
    results, levels = [], _Levels(setup, minimizer)
    while mesh is not None:
        result = levels.solve(mesh)
        errors = squared_errors(result)
        mesh = result.state.mesh
        estimate = Vertices(mesh).sum(errors) ** 0.5
        results.append(replace(result, error_estimate=estimate))
        mesh = refine(mesh, errors, budget) if result.converged and estimate > max(tol, 1e-12) else None
    return results


class _Levels:
    """Solves on one mesh after the other."""

    def __init__(self, setup: Setup, minimizer: MakeMinimizer) -> None:
        self._setup, self._minimizer = setup, minimizer
        self._coarser: tuple[State, Array | None] | None = None

    def solve(self, mesh: fd.MeshGeometry) -> Result:
        made = self._setup(mesh)
        problem, start = made if isinstance(made, tuple) else (made, None)
        solver = self._minimizer(problem)
        if self._coarser is not None:
            solver.stay_in_basin = True
            start = _moved(*self._coarser, problem)
        result = solver.solve(start)
        self._coarser = result.state, signs_of(problem, result.state)
        return result


@no_annotations
def _moved(state: State, signs: Array | None, problem: EricksenProblem) -> State:
    source, vertices = Vertices(state.mesh), Vertices(problem.mesh)
    kind, n = director_kind(len(state.n), state.line_field and signs is None), state.n.dat.data_ro
    # Weighted by s, since s n and s N are smooth across a core where n and N are not.
    field = np.abs(state.s.dat.data_ro)[:, None] * kind.embed(n if signs is None else signs[:, None] * n)
    moved = move_values(source, np.column_stack([state.s.dat.data_ro, field]), vertices)
    # A vertex that has moved onto a curved boundary can lie outside the coarser mesh.
    moved = _filled_from_neighbours(vertices, moved)
    return problem.state(s=vertices.function(moved[:, 0]), n=vertices.function(nearest_director(kind, moved[:, 1:])))


def _filled_from_neighbours(vertices: Vertices, values: Array) -> Array:
    """Replace the rows of NaN by the mean of their neighbours, layer by layer."""
    missing = np.inf
    while 0 < (count := vertices.sum(outside := np.isnan(values[:, 0]))) < missing:
        sums = vertices.neighbourhood_sums(np.column_stack([~outside, np.nan_to_num(values)]))
        with np.errstate(invalid="ignore"):
            values, missing = np.where(outside[:, None], sums[:, 1:] / sums[:, :1], values), count
    vertices.refuse(np.isnan(values[:, 0]), "a piece of the mesh lies outside the mesh before it")
    return values


TYPICAL_PERMITTIVITY = 10.0
"""Stands in for one that varies in space, which a Result does not record. Common nematics have 5 to 19."""


@no_annotations
def squared_errors(result: Result) -> Array:
    """Return each cell's share of the squared relative estimate."""
    state, mesh = result.state, result.state.mesh
    vertices, s = Vertices(mesh), state.s
    field = vertices.function(director_kind(len(state.n), state.line_field).embed(state.n.dat.data_ro))
    kappa, normal = fd.Constant(result.parameters["problem"]["kappa"]), fd.FacetNormal(mesh)
    bend = fd.jump(fd.grad(field), normal)
    jumps = kappa * fd.jump(fd.grad(s), normal) ** 2 + fd.avg(s) ** 2 * fd.inner(bend, bend)
    scale = 2 * result.history[-1]["energy_elastic"] + vertices.energy_scale
    if state.potential is not None:
        electrostatics, last = result.parameters["problem"]["electrostatics"], result.history[-1]
        values = state.potential.dat.data_ro
        phi = vertices.function(values if whole_mesh(mesh) is mesh else restrict_to_part(vertices, values))
        # A mean permittivity will do for an estimate.
        mean = np.mean([TYPICAL_PERMITTIVITY if each == "field" else each for each in electrostatics["permittivity"]])
        jumps += fd.Constant(electrostatics["vacuum"] * mean) * fd.jump(fd.grad(phi), normal) ** 2
        scale += 2 * abs(last["energy_electric"] + last.get("energy_dielectric", 0))
    height = fd.avg(fd.CellVolume(mesh)) / fd.FacetArea(mesh)
    errors = fd.assemble(height * jumps * fd.avg(fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0))) * fd.dS(degree=2))
    return errors.dat.data_ro / scale
