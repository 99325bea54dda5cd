"""From the options of `ericksen solve` to the library's objects."""

from argparse import Namespace
from collections.abc import Callable, Container
from functools import partial
from typing import Any

import firedrake as fd

from ...analysis.snapshot import Snapshot
from ...devices.material import Material, indices_at
from ...geometry.names.boundaries import boundary_names
from ...geometry.names.region_meshes import region_mesh, whole_mesh
from ...geometry.names.regions import region_names
from ...geometry.readers.mesh_files import read_mesh
from ...model.anchoring import StrongAnchoring
from ...model.energy.terms import ExternalField, FrankElasticity, PlanarAnchoring, Term, WeakAnchoring
from ...model.energy.wells import DoubleWell
from ...model.problem import EricksenProblem
from ...model.record import ProblemRecord
from ...model.state import State
from ...solvers.dynamics.dynamics import Dynamics
from ...solvers.flow.gradient_flow import GradientFlow, default_step_and_tol
from ...solvers.minimizer.energy_minimizer import EnergyMinimizer
from ...solvers.result import Result
from ...solvers.solver import Solver
from ..options import accuracy_keywords, material_keywords, optics_keywords


def mesh_from(options: Namespace) -> fd.MeshGeometry:
    """Return the mesh of the file, or the chosen regions of it."""
    mesh = read_mesh(options.mesh, cell_size=options.cell_size, periodic=options.periodic or not options.no_periodic)
    if not options.region:
        return mesh
    names = region_names(mesh)
    return region_mesh(mesh, [_name_or_id(each, names) for each in options.region])


def _name_or_id(word: str, names: Container[str]) -> str | int:
    return int(word) if word.isdecimal() and word not in names else word


def problem_from(mesh: fd.MeshGeometry, options: Namespace, swept: fd.Constant | None = None) -> EricksenProblem:
    """Return the problem that the options describe. `swept` is the voltage of the electrode in --sweep."""
    material = _material_from(mesh, options)
    components = 3 if material is not None else _director_dim(mesh, options)
    anchoring = _anchoring_from(mesh, options, components)
    field = None if options.field is None else _direction(options.field, mesh, components)
    if material is not None:
        return material.problem(
            mesh,
            length_unit=options.length_unit,
            anchoring=anchoring,
            magnetic_field=field,
            electric_field=options.electric_field and _direction(options.electric_field, mesh, components),
            electrodes=_electrodes_from(whole_mesh(mesh), options, swept),
            dielectrics=_by_place("dielectric", options.dielectric, region_names(whole_mesh(mesh))),
        )
    return EricksenProblem(
        mesh,
        options.kappa,
        well=DoubleWell(options.c_dw) if options.c_dw else None,
        anchoring=anchoring,
        terms=_bulk_terms_from(options, field),
        director_dim=components,
        line_field=options.line_field,
    )


def _material_from(mesh: fd.MeshGeometry, options: Namespace) -> Material | None:
    """Return the material in SI units, if the options give one."""
    keywords = material_keywords(options)
    by_region = _by_place("region", options.region_elastic, region_names(mesh))
    if by_region:
        for index, name in enumerate(("splay", "twist", "bend")):
            keywords[name] = {where: constants[index] for where, constants in by_region.items()}
    if options.material:
        return Material.named(options.material, **keywords)
    return Material(**keywords) if "splay" in keywords else None


def _director_dim(mesh: fd.MeshGeometry, options: Namespace) -> int:
    """Return the components of n: those asked for, or else as many as the data need."""
    if options.director_dim:
        return options.director_dim
    directions = [options.field, options.start]
    directions += [direction for _, direction in options.anchor]
    directions += [easy_axis for _, easy_axis, *_ in options.weak_anchor]
    leaves_the_plane = any(isinstance(each, tuple) and len(each) == 3 for each in directions)
    return 3 if leaves_the_plane or options.q0 or mesh.geometric_dimension != 2 else 2


def _direction(given: Any, mesh: fd.MeshGeometry, components: int) -> Any:
    """Put X,Y into the plane of a flat mesh. On a 3D mesh it is a mistake, which the model reports."""
    if isinstance(given, str) or mesh.geometric_dimension == 3:
        return given
    return _filled(given, components)


def _anchoring_from(mesh: fd.MeshGeometry, options: Namespace, components: int) -> list[StrongAnchoring | Term]:
    where = partial(_name_or_id, names=boundary_names(mesh))
    direction = partial(_direction, mesh=mesh, components=components)
    anchoring: list[StrongAnchoring | Term] = []
    for name, strength in options.planar_anchor:
        anchoring.append(PlanarAnchoring(where(name), strength))
    for name, easy_axis, polar, azimuthal in options.weak_anchor:
        axis = direction(easy_axis)
        anchoring.append(WeakAnchoring(where(name), polar, axis, options.preferred_s, azimuthal_strength=azimuthal))
    for name, n in options.anchor:
        anchoring.append(StrongAnchoring(where(name), options.anchored_s, direction(n)))
    return anchoring


def _bulk_terms_from(options: Namespace, field: tuple[float, ...] | None) -> list[Term]:
    terms: list[Term] = []
    if field is not None:
        terms.append(ExternalField(1.0 if options.anisotropy is None else options.anisotropy, field))
    if options.frank or options.q0:
        splay, twist, bend = options.frank or (1, 1, 1)
        terms.append(FrankElasticity(splay, twist, bend, options.q0 or 0))
    return terms


def _electrodes_from(whole: fd.MeshGeometry, options: Namespace, swept: fd.Constant | None) -> dict[str | int, Any]:
    electrodes = list(options.electrode)
    if options.sweep:
        name, _ = options.sweep
        electrodes.append((name, swept))
    return _by_place("electrode", electrodes, boundary_names(whole))


def _by_place(what: str, pairs: list[tuple[str, Any]], names: Container[str]) -> dict[str | int, Any]:
    """Return the values of an option NAME=VALUE by their names or ids, of which none may come twice."""
    words = [word for word, _ in pairs]
    for word in words:
        if words.count(word) > 1:
            raise ValueError(f"the {what} {word!r} is given twice")
    return {_name_or_id(word, names): value for word, value in pairs}


def observed_from(problem: ProblemRecord, options: Namespace) -> dict[str, Callable[[Result | Snapshot], float]]:
    """Return the transmission by its name if the options ask for it, for the problem with this record."""
    if options.wavelength is None:
        return {}
    material = Material.of(problem.to_json())
    if material is None:
        raise ValueError("--wavelength needs a material in SI units here. `ericksen report` draws any run's micrograph")
    indices_at(material, options.wavelength)  # raises before the solve, and not after it
    return {"transmission": partial(material.transmission, **optics_keywords(options))}


def _filled(vector: tuple[float, ...], components: int) -> tuple[float, ...]:
    return vector + (0.0,) * (components - len(vector))


def start_from(problem: EricksenProblem, options: Namespace) -> State | None:
    """Return the start, or None for the automatic one."""
    if isinstance(options.start, tuple):
        return problem.state(n=_filled(options.start, problem.director_dim))
    return None if options.start is None else problem.state(n=options.start)


def minimizer_keywords(options: Namespace) -> dict[str, Any]:
    """Return the keywords of `EnergyMinimizer`."""
    switches = {"stay_in_basin": options.stay_in_basin, "check_stability": not options.no_stability}
    return {**switches, **accuracy_keywords(options)}


def solver_from(problem: EricksenProblem, options: Namespace) -> Solver:
    """Return the solver that the options ask for."""
    if options.until:
        observed = observed_from(ProblemRecord.of(problem), options)
        return Dynamics(problem, until=options.until, observe=observed, **accuracy_keywords(options))
    if options.solver == "minimizer":
        return EnergyMinimizer(problem, **minimizer_keywords(options))
    step, tol = default_step_and_tol(problem.mesh)
    tau_n = step if options.tau_n is None else options.tau_n
    tau_s = tau_n if options.tau_s is None else options.tau_s
    return GradientFlow(problem, tau_n, tau_s, **{"tol": tol, **accuracy_keywords(options)})
