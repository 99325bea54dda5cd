"""The commands of the `ericksen` program, each a few calls of the library."""

from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from textwrap import shorten
from typing import Any, TypeAlias

import firedrake as fd
from mpi4py import MPI

from ...analysis.defects import find_defects
from ...analysis.snapshot import Snapshot, analyse
from ...devices.material import Material
from ...figures.canvas import Picture
from ...figures.charts.history import draw_history
from ...figures.charts.micrograph import plot_micrograph
from ...figures.slices.film import Film
from ...figures.slices.panels import plot_state
from ...figures.space.isosurfaces import plot_isosurface
from ...files.regular_grid import export_vti
from ...files.run_folder import (
    ANIMATION,
    GRID,
    HISTORY_FIGURE,
    ISOSURFACE,
    MICROGRAPH,
    REPORT,
    STATE,
    STATE_FIGURE,
    load_for_analysis,
)
from ...geometry.overview import overview
from ...model.problem import EricksenProblem
from ...model.record import ProblemRecord
from ...model.state import State
from ...optics.micrograph import Micrograph, crossed_polarisers
from ...runs.checkpoints.saving import resume_without_script, solve_with_checkpoints
from ...runs.equilibria import save_equilibria
from ...runs.report import NOMINAL_BIREFRINGENCE, write_page
from ...runs.sweeps.folder import LAST_STATE, saved_table
from ...runs.sweeps.sweep import sweep
from ...solvers.minimizer.energy_minimizer import EnergyMinimizer
from ...solvers.result import Result, record_of, summary_of
from ...solvers.summary import Summary
from ...support.conventions import LAST_RUN
from ...support.parallel import on_root, shared_errors
from ..messages import say
from ..options import checkpoint_keywords, default_folder, limit_keywords, optics_keywords
from .from_options import mesh_from, minimizer_keywords, observed_from, problem_from, solver_from, start_from
from .remembered_light import remember_light

LONGEST_LINE = 5000
"""Of a parameter in a report. A voltage may be a table of 100,000 rows."""

Observed: TypeAlias = Mapping[str, Callable[[Any], float]]
"""Numbers by their names, as functions of a Result or of its snapshot."""


def solve(options: Namespace) -> None:
    """Solve on a mesh file, and report."""
    voltage = fd.Constant(options.sweep[1][0]) if options.sweep else None
    problem = problem_from(mesh_from(options), options, voltage)
    observed = observed_from(ProblemRecord.of(problem), options)
    solver = solver_from(problem, options)
    start = start_from(problem, options)
    folder = options.output or on_root(problem.mesh.comm, lambda: _default_folder(options))
    if options.sweep:
        with _remembering_the_light(options, folder / LAST_RUN):
            _sweep(problem, voltage, start, folder, observed, options)
    elif options.equilibria:
        found = save_equilibria(problem, folder, overwrite=options.overwrite, **minimizer_keywords(options))
        for number, (result, its_folder) in enumerate(found, 1):
            say(f"State {number} of {len(found)}:")
            on_root(fd.COMM_WORLD, partial(remember_light, options, its_folder))
            _summarise(result, its_folder, observed)
    else:
        films = [Film()] if options.animate else []
        keywords = {"overwrite": options.overwrite, "callbacks": films, **checkpoint_keywords(options)}
        with _remembering_the_light(options, folder):
            result = solve_with_checkpoints(solver, start, folder, **keywords)
        for film in films:
            film.plot(folder / ANIMATION)
        _summarise(result, folder, observed)


@contextmanager
def _remembering_the_light(options: Namespace, run: Path) -> Iterator[None]:
    """Keep the optics with the run that the block saves, also if a signal stops it. A refused solve leaves no trace."""
    try:
        yield
    except (SystemExit, KeyboardInterrupt):
        # Not collective, since a second Ctrl-C stops each rank wherever it is.
        if fd.COMM_WORLD.rank == 0 and (run / STATE).is_file():
            remember_light(options, run)
        raise
    on_root(fd.COMM_WORLD, partial(remember_light, options, run))


def _default_folder(options: Namespace) -> Path:
    name = options.mesh.name.partition(".")[0]
    return default_folder(name, existing=options.overwrite or options.resume)


def _sweep(
    problem: EricksenProblem,
    voltage: fd.Constant,
    start: State | None,
    folder: Path,
    observed: Observed,
    options: Namespace,
) -> None:
    _, volts = options.sweep
    curve = sweep(
        problem,
        voltage,
        volts,
        start=start,
        back=options.back,
        observe=observed,
        name="volts",
        folder=folder,
        resume=options.resume,
        overwrite=options.overwrite,
        minimizer=partial(EnergyMinimizer, **minimizer_keywords(options)),
    )
    say(curve)
    say(f"The output is in {folder}")


def resume(options: Namespace) -> None:
    """Continue a run, and report."""

    def observed_in(result: Result) -> Observed:
        return observed_from(record_of(result).problem, options)

    def solver_keywords(saved: Result) -> dict[str, Any]:
        observed = observed_in(saved)
        return limit_keywords(options) | ({} if saved.time is None else {"observe": observed})

    with _remembering_the_light(options, options.folder):
        result = resume_without_script(options.folder, solver_keywords, checkpoint_keywords(options))
    _summarise(result, options.folder, observed_in(result))


def report(options: Namespace) -> None:
    """Print a run's results and defects, draw its figures, and write its page. A sweep shows its last state."""
    folder = options.folder
    is_a_sweep = on_root(fd.COMM_WORLD, lambda: (folder / LAST_STATE).is_file() and not (folder / STATE).exists())
    loaded = load_for_analysis(folder / LAST_RUN if is_a_sweep else folder)
    with shared_errors(fd.COMM_WORLD):
        if loaded is not None:
            summary, snapshot = loaded
            _report(summary, snapshot, options)


def _report(summary: Summary, snapshot: Snapshot, options: Namespace) -> None:
    """Do all that `report` does after loading, on the calling rank."""
    folder = options.folder
    curve = saved_table(summary)
    for name in ("problem", "solver"):
        for key, value in summary.parameters.get(name, {}).items():
            if value:
                say(shorten(f"{key}: {value}", LONGEST_LINE, placeholder=" ..."))
    if curve is not None:
        say(curve, "The last state:")
    image = None
    if options.wavelength is not None:
        image = _micrograph(snapshot, options)
        say(f"mean transmission: {image.mean:.4f}")
        plot_micrograph(image, folder / MICROGRAPH, comm=MPI.COMM_SELF)
    if options.vti is not None:
        export_vti(snapshot, folder / GRID, options.vti, axis=options.axis or "z")
    style = {"slices": options.slice, "colour": options.colour, "zoom": dict(options.zoom or ())}
    pictures = _describe(summary, snapshot, folder, {}, options.threshold, **style)
    write_page(summary, snapshot, folder / REPORT, folder.resolve().name, pictures, image, options.threshold)
    say(f"The output is in {folder}")


def _micrograph(snapshot: Snapshot, options: Namespace) -> Micrograph:
    material = Material.of(snapshot)
    optics = optics_keywords(options)
    if material is None:
        optics.setdefault("birefringence", NOMINAL_BIREFRINGENCE)
        return crossed_polarisers(snapshot, length_unit=options.length_unit, **optics)
    if "birefringence" in optics:
        raise ValueError("this run's material has its own refractive indices, so --birefringence must be left out")
    if options.length_unit:
        raise ValueError("this run's material has its own unit of length, so --length-unit must be left out")
    return material.micrograph(snapshot, **optics)


def info(options: Namespace) -> None:
    """List the boundaries and the regions of a mesh file."""
    say(*overview(mesh_from(options)))


def _summarise(result: Result, folder: Path, observed: Observed) -> None:
    analyse(result, lambda snapshot: _describe(summary_of(result), snapshot, folder, observed))
    say(f"The output is in {folder}")


def _describe(
    summary: Summary, snapshot: Snapshot, folder: Path, observed: Observed, threshold: float | None = None, **style: Any
) -> dict[str, Picture]:
    """Print the result and its defects, and draw the figures of the folder, on the calling rank."""
    defects = find_defects(snapshot, threshold)
    lines = [f"defect: {defect}" for defect in defects] or ["no defects"]
    say(summary, *lines)
    for name, function in observed.items():
        say(f"{name}: {function(snapshot):.4f}")
    state = plot_state(snapshot, folder / STATE_FIGURE, **style)
    history = draw_history(summary, folder / HISTORY_FIGURE)
    if defects and snapshot.dimension == 3:
        plot_isosurface(snapshot, folder / ISOSURFACE, threshold)
    return {"state": state, "history": history}
