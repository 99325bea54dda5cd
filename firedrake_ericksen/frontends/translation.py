"""From the options of `ericksen solve` to the library's objects."""

from argparse import Namespace
from collections.abc import Callable, Container, Mapping
from functools import partial
from typing import Any

import firedrake as fd

from ..devices.material import Material, indices_at
from ..geometry.names.boundaries import boundary_names
from ..geometry.names.region_meshes import region_mesh, whole_mesh
from ..geometry.names.regions import region_names
from ..geometry.readers.mesh_files import read_mesh
from ..model.anchoring import StrongAnchoring
from ..model.energy.terms import ExternalField, FrankElasticity, PlanarAnchoring, Term, WeakAnchoring
from ..model.energy.wells import DoubleWell
from ..model.problem import EricksenProblem
from ..model.record import ProblemRecord
from ..model.state import State
from ..solvers.dynamics.dynamics import Dynamics
from ..solvers.flow.gradient_flow import GradientFlow, default_step_and_tol
from ..solvers.minimizer.energy_minimizer import EnergyMinimizer
from ..solvers.result import Result
from ..solvers.solver import Solver
from .device_options import MATERIAL_DATA
from .options import limit_keywords, optics_keywords


def mesh_from(options: Namespace) -> fd.MeshGeometry:
    """Return the mesh of the file, or the chosen regions of it."""
    mesh = read_mesh(options.mesh, cell_size=options.cell_size, periodic=not options.no_periodic)
    names = region_names(mesh)
    return region_mesh(mesh, [_name_or_id(each, names) for each in options.region]) if options.region else mesh


def _name_or_id(word: str, names: Container[str]) -> str | int:
    return int(word) if word.isdecimal() and word not in names else word


def problem_from(mesh: fd.MeshGeometry, options: Namespace, swept: fd.Constant | None = None) -> EricksenProblem:
    """Return the problem that the options describe. `swept` is the voltage of the electrode in --sweep."""
    material = material_from(options)
    given = [options.field, options.start, *(anchor[1] for anchor in options.anchor + options.weak_anchor)]
    needs_three = (
        material
        or options.q0
        or mesh.geometric_dimension != 2
        or any(isinstance(v, tuple) and len(v) == 3 for v in given)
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
    anchoring = [StrongAnchoring(where(name), options.anchored_s, vector(spec)) for name, spec in options.anchor]
    field = options.field and vector(options.field)
    if material is not None:
        wiring = _wiring(whole_mesh(mesh), options, swept)
        return material.problem(
            mesh, length_unit=options.length_unit, anchoring=[*anchoring, *terms], magnetic_field=field, **wiring
        )
    if field is not None:
        terms.append(ExternalField(1.0 if options.anisotropy is None else options.anisotropy, field))
    if options.frank or options.q0:
        splay, twist, bend = options.frank or (1, 1, 1)
        terms.append(FrankElasticity(splay, twist, bend, options.q0 or 0))
    potential = DoubleWell(options.c_dw) if options.c_dw else None
    return EricksenProblem(mesh, options.kappa, potential, anchoring, terms, components, line_field=options.line_field)


def material_from(options: Namespace) -> Material | None:
    """Return the material in SI units, if the options give one."""
    data = {name: getattr(options, name) for name in MATERIAL_DATA if getattr(options, name) is not None}
    data |= dict(zip(("splay", "twist", "bend"), options.elastic or (), strict=False))
    if options.material:
        return Material.named(options.material, **data)
    return Material(**data) if options.elastic else None


def _wiring(whole: fd.MeshGeometry, options: Namespace, swept: fd.Constant | None) -> dict[str, Any]:
    given = [*options.electrode, *([(options.sweep[0], swept)] if options.sweep else [])]
    for kind, names in (
        ("electrode", [name for name, _ in given]),
        ("dielectric", [name for name, _ in options.dielectric]),
    ):
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the {kind} {twice[0]!r} is given twice")
    return {
        "electrodes": {_name_or_id(name, boundary_names(whole)): volts for name, volts in given},
        "dielectrics": {_name_or_id(name, region_names(whole)): value for name, value in options.dielectric},
    }


def observed_from(parameters: Mapping[str, Any], options: Namespace) -> dict[str, Callable[[Result], float]]:
    """Return the transmission by its name if the options ask for it, for a problem with these recorded parameters."""
    if options.wavelength is None:
        return {}
    if (material := Material.of(parameters)) is None:
        raise ValueError("--wavelength needs a material in SI units here. `ericksen report` draws any run's micrograph")
    indices_at(material, options.wavelength)
    return {"transmission": partial(material.transmission, **optics_keywords(options))}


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
    if options.until:
        keywords = {**({} if options.tol is None else {"tol": options.tol}), **limit_keywords(options)}
        return Dynamics(
            problem,
            until=options.until,
            observe=observed_from(ProblemRecord.of(problem).to_json(), options),
            **keywords,
        )
    if options.solver == "minimizer":
        return EnergyMinimizer(problem, **minimizer_keywords(options))
    step, tol = default_step_and_tol(problem.mesh)
    tau_n = step if options.tau_n is None else options.tau_n
    tau_s = tau_n if options.tau_s is None else options.tau_s
    return GradientFlow(problem, tau_n, tau_s, tol if options.tol is None else options.tol, **limit_keywords(options))
