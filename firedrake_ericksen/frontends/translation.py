"""From the options of `ericksen solve` to the library's objects."""

from argparse import Namespace
from collections.abc import Container
from typing import Any

import firedrake as fd

from ..geometry.boundaries import boundary_names
from ..geometry.readers.mesh_files import read_mesh
from ..geometry.region_meshes import region_mesh
from ..geometry.regions import region_names
from ..model.anchoring import StrongAnchoring
from ..model.potentials import DoubleWell
from ..model.problem import EricksenProblem
from ..model.state import State
from ..model.terms import ExternalField, FrankElasticity, PlanarAnchoring, Term, WeakAnchoring
from ..solvers.flow.gradient_flow import GradientFlow, default_step_and_tol
from ..solvers.minimizer.energy_minimizer import EnergyMinimizer
from ..solvers.solver import Solver
from .options import limit_keywords


def mesh_from(options: Namespace) -> fd.MeshGeometry:
    """Return the mesh of the file, or the chosen regions of it."""
    mesh = read_mesh(options.mesh, cell_size=options.cell_size, periodic=not options.no_periodic)
    names = region_names(mesh)
    return region_mesh(mesh, [_name_or_id(each, names) for each in options.region]) if options.region else mesh


def _name_or_id(word: str, names: Container[str]) -> str | int:
    return int(word) if word.isdecimal() and word not in names else word


def problem_from(mesh: fd.MeshGeometry, options: Namespace) -> EricksenProblem:
    """Return the problem that the options describe."""
    given = [options.field, options.start, *(anchor[1] for anchor in options.anchor + options.weak_anchor)]
    needs_three = (
        options.q0 or mesh.geometric_dimension != 2 or any(isinstance(v, tuple) and len(v) == 3 for v in given)
    )
    components = options.director_dim or (3 if needs_three else 2)

    def where(name: str) -> str | int:
        return _name_or_id(name, boundary_names(mesh))

    def vector(spec: Any) -> Any:
        # X,Y lies in the plane of a flat mesh. On a 3D mesh it is a mistake, which the model reports.
        return spec if isinstance(spec, str) or mesh.geometric_dimension == 3 else _filled(spec, components)

    terms: list[Term] = [PlanarAnchoring(where(name), strength) for name, strength in options.planar_anchor]
    for name, axis, strength in options.weak_anchor:
        terms.append(WeakAnchoring(where(name), strength, vector(axis), options.preferred_s))
    if options.field is not None:
        terms.append(ExternalField(1.0 if options.anisotropy is None else options.anisotropy, vector(options.field)))
    if options.frank or options.q0:
        splay, twist, bend = options.frank or (1, 1, 1)
        terms.append(FrankElasticity(splay, twist, bend, options.q0))
    anchoring = [StrongAnchoring(where(name), options.anchored_s, vector(spec)) for name, spec in options.anchor]
    potential = DoubleWell(options.c_dw) if options.c_dw else None
    return EricksenProblem(mesh, options.kappa, potential, anchoring, terms, components, line_field=options.line_field)


def _filled(vector: tuple[float, ...], components: int) -> tuple[float, ...]:
    return vector + (0.0,) * (components - len(vector))


def start_from(problem: EricksenProblem, options: Namespace) -> State | None:
    """Return the start, or None for the automatic one."""
    return None if options.start is None else problem.state(n=_filled(options.start, problem.director_dim))


def minimizer_keywords(options: Namespace) -> dict[str, Any]:
    """Return the keywords of `EnergyMinimizer`."""
    switches = {"stay_in_basin": options.stay_in_basin, "check_stability": not options.no_stability}
    return {**switches, **({} if options.tol is None else {"tol": options.tol}), **limit_keywords(options)}


def solver_from(problem: EricksenProblem, options: Namespace) -> Solver:
    """Return the solver that the options ask for."""
    if options.solver == "minimizer":
        return EnergyMinimizer(problem, **minimizer_keywords(options))
    step, tol = default_step_and_tol(problem.mesh)
    tau_n = step if options.tau_n is None else options.tau_n
    tau_s = tau_n if options.tau_s is None else options.tau_s
    return GradientFlow(problem, tau_n, tau_s, tol if options.tol is None else options.tol, **limit_keywords(options))
