"""The commands of the `ericksen` program: each turns its options into calls of the library."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from ..analysis.defects import find_defects
from ..analysis.optics import crossed_polarisers
from ..geometry.boundaries import WHOLE_BOUNDARY, boundary_ids, boundary_names
from ..geometry.mesh_files import read_mesh
from ..geometry.normals import Surface
from ..model.anchoring import StrongAnchoring
from ..model.potentials import DoubleWell
from ..model.problem import EricksenProblem
from ..model.terms import ExternalField, FrankElasticity, PlanarAnchoring, Term, WeakAnchoring
from ..numerics.parallel import on_root
from ..numerics.vertices import Vertices, lengths
from ..output.charts import plot_history, plot_micrograph
from ..output.checkpointing import solve_with_checkpoints
from ..output.figures import plot_isosurface, plot_state
from ..output.paraview import export_vti
from ..output.rebuilding import rebuild_solver
from ..output.run_folder import load_run
from ..solvers.energy_minimizer import EnergyMinimizer
from ..solvers.gradient_flow import GradientFlow
from ..solvers.result import Result
from ..solvers.solver import Solver
from .options import checkpoint_keywords, default_folder, limit_keywords, say


def solve(options: Namespace) -> None:
    """Solve on a mesh file, and report."""
    problem = _problem(read_mesh(options.mesh, cell_size=options.cell_size), options)
    solver = _solver(problem, options)
    start = None if options.start is None else problem.state(n=_filled(options.start, problem.director_dim))
    name = options.mesh.name.partition(".")[0]
    folder = options.output or on_root(problem.mesh.comm, lambda: default_folder(name, existing=options.overwrite))
    result = solve_with_checkpoints(solver, start, folder, overwrite=options.overwrite, **checkpoint_keywords(options))
    _summarise(result, folder)


def resume(options: Namespace) -> None:
    """Continue a run, and report."""
    solver = rebuild_solver(load_run(options.folder), **limit_keywords(options))
    result = solve_with_checkpoints(solver, None, options.folder, resume=True, **checkpoint_keywords(options))
    _summarise(result, options.folder)


def report(options: Namespace) -> None:
    """Print a run's results and defects, and draw its figures."""
    result = load_run(options.folder)
    say(*(f"{key}: {value}" for part in result.parameters.values() for key, value in part.items() if value))
    if options.wavelength is not None:
        optics = ("birefringence", "wavelength", "axis", "polariser_angle", "thickness")
        image = crossed_polarisers(result, **{name: getattr(options, name) for name in optics})
        plot_micrograph(image, options.folder / "report_micrograph.png")
    if options.vti is not None:
        export_vti(result, options.folder / "grid.vti", options.vti)
    _summarise(result, options.folder, options.threshold)


def info(options: Namespace) -> None:
    """List the boundaries of a mesh file, with enough of their geometry to tell them apart."""
    mesh = read_mesh(options.mesh, cell_size=options.cell_size)
    vertices, names = Vertices(mesh), boundary_names(mesh)
    box = " x ".join(f"[{vertices.min(axis):.6g}, {vertices.max(axis):.6g}]" for axis in vertices.points.T)
    cells = mesh.comm.allreduce(mesh.cell_set.size)
    say(f"{mesh.geometric_dimension}D mesh of {vertices.space.dim()} vertices and {cells} cells, in {box}")
    say(f"{'id':>5}  {'facets':>7}  {'size':>10}  {'centre':<30}  name")
    boundaries: list[int | str] = [*boundary_ids(mesh), WHOLE_BOUNDARY]
    for boundary in boundaries:
        label = ", ".join(name for name, ids in names.items() if boundary in ids)
        try:
            surface = Surface.of(vertices, boundary)
        except ValueError:
            say(f"{boundary:>5}  {'(inside the mesh)':<51}  {label}")
            continue
        areas = lengths(surface.normals) / (2 if mesh.geometric_dimension == 3 else 1)
        centre = np.average(surface.centres, axis=0, weights=areas)
        where = ", ".join(f"{x if abs(x) > 1e-9 * vertices.diameter else 0:.4g}" for x in centre)
        number, label = ("all", boundary) if boundary == WHOLE_BOUNDARY else (boundary, label)
        say(f"{number:>5}  {len(areas):>7}  {areas.sum():>10.4g}  {f'({where})':<30}  {label}")
    if not boundary_ids(mesh):
        say("No part of the boundary is labelled. In Gmsh, put the parts in physical groups.")


def _problem(mesh: fd.MeshGeometry, options: Namespace) -> EricksenProblem:
    given = [options.field, options.start, *(anchor[1] for anchor in options.anchor + options.weak_anchor)]
    needs_three = (
        options.q0 or mesh.geometric_dimension != 2 or any(isinstance(v, tuple) and len(v) == 3 for v in given)
    )
    components = options.director_dim or (3 if needs_three else 2)

    def where(name: str) -> str | int:
        return int(name) if name.isdecimal() and name not in boundary_names(mesh) else name

    def vector(spec: Any) -> Any:
        # X,Y lies in the plane of a flat mesh. On a 3D mesh it is a mistake, which the model reports.
        return spec if isinstance(spec, str) or mesh.geometric_dimension == 3 else _filled(spec, components)

    terms: list[Term] = [PlanarAnchoring(where(name), strength) for name, strength in options.planar_anchor]
    for name, axis, strength in options.weak_anchor:
        terms.append(WeakAnchoring(where(name), strength, vector(axis), options.preferred_s))
    if options.preferred_s is not None and not options.weak_anchor:
        raise ValueError("--preferred-s needs a --weak-anchor")
    if options.field is not None:
        terms.append(ExternalField(1.0 if options.anisotropy is None else options.anisotropy, vector(options.field)))
    elif options.anisotropy is not None:
        raise ValueError("--anisotropy needs a --field")
    if options.frank or options.q0:
        splay, twist, bend = options.frank or (1, 1, 1)
        terms.append(FrankElasticity(splay, twist, bend, options.q0))
    anchoring = [StrongAnchoring(where(name), options.anchored_s, vector(spec)) for name, spec in options.anchor]
    potential = DoubleWell(options.c_dw) if options.c_dw else None
    return EricksenProblem(mesh, options.kappa, potential, anchoring, terms, components)


def _filled(vector: tuple[float, ...], components: int) -> tuple[float, ...]:
    return vector + (0.0,) * (components - len(vector))


def _solver(problem: EricksenProblem, options: Namespace) -> Solver:
    if options.solver == "minimizer":
        if options.tau_n is not None or options.tau_s is not None:
            raise ValueError("the minimizer has no time steps: --tau-n and --tau-s need --solver flow")
        switches = {"stay_in_basin": options.stay_in_basin, "check_stability": not options.no_stability}
        return EnergyMinimizer(
            problem, tol=1e-6 if options.tol is None else options.tol, **switches, **limit_keywords(options)
        )
    if options.stay_in_basin or options.no_stability:
        raise ValueError("--stay-in-basin and --no-stability are for the minimizer, not for the flow")
    # The flow's steps and tolerance have units, which the defaults take from the mesh.
    vertices = problem._vertices
    longest_side = max(vertices.max(axis) - vertices.min(axis) for axis in vertices.points.T)
    tau_n = longest_side**2 / 100 if options.tau_n is None else options.tau_n
    tau_s = tau_n if options.tau_s is None else options.tau_s
    tol = 1e-6 * longest_side ** (problem.mesh.geometric_dimension - 2) if options.tol is None else options.tol
    return GradientFlow(problem, tau_n, tau_s, tol, **limit_keywords(options))


def _summarise(result: Result, folder: Path, threshold: float | None = None) -> None:
    defects = find_defects(result, threshold)
    say(result, *(f"defect: {defect}" for defect in defects), *([] if defects else ["no defects"]))
    plot_state(result, folder / "report_state.png")
    plot_history(result, folder / "report_history.png")
    if defects and result.state.mesh.geometric_dimension == 3:
        plot_isosurface(result, folder / "report_isosurface.png", threshold)
    say(f"The output is in {folder}")
