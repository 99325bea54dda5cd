"""The commands of the `ericksen` program, each a few calls of the library."""

from argparse import Namespace
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import firedrake as fd

from ..analysis.defects import find_defects
from ..analysis.snapshot import gathered
from ..devices.material import Material
from ..figures.canvas import Picture
from ..figures.charts.history import plot_history, plot_micrograph
from ..figures.film import Film
from ..figures.slices.panels import plot_state
from ..figures.space.isosurfaces import plot_isosurface
from ..files.regular_grid import export_vti
from ..files.run_folder import (
    ANIMATION,
    GRID,
    HISTORY_FIGURE,
    ISOSURFACE,
    MICROGRAPH,
    REPORT,
    STATE_FIGURE,
    load_for_analysis,
)
from ..geometry.overview import overview
from ..model.record import ProblemRecord
from ..optics.micrograph import crossed_polarisers
from ..runs.checkpoints.saving import resume_without_script, solve_with_checkpoints
from ..runs.equilibria import save_equilibria
from ..runs.report import NOMINAL_BIREFRINGENCE, write_page
from ..runs.sweeps.sweep import sweep
from ..solvers.minimizer.energy_minimizer import EnergyMinimizer
from ..solvers.result import Result
from ..support.parallel import on_root
from .messages import say
from .options import checkpoint_keywords, default_folder, limit_keywords, optics_keywords
from .translation import mesh_from, minimizer_keywords, observed_from, problem_from, solver_from, start_from

Observed: TypeAlias = Mapping[str, Callable[[Result], float]]


def solve(options: Namespace) -> None:
    """Solve on a mesh file, and report."""
    voltage = fd.Constant(options.sweep[1][0]) if options.sweep else None
    problem = problem_from(mesh_from(options), options, voltage)
    observed = observed_from(ProblemRecord.of(problem).to_json(), options)
    solver, start = solver_from(problem, options), start_from(problem, options)
    name = options.mesh.name.partition(".")[0]
    folder = options.output or on_root(
        problem.mesh.comm, lambda: default_folder(name, existing=options.overwrite or options.resume)
    )
    if options.sweep:
        keywords = {"folder": folder, "resume": options.resume, "overwrite": options.overwrite, "back": options.back}
        minimizer = partial(EnergyMinimizer, **minimizer_keywords(options))
        say(
            sweep(
                problem,
                voltage,
                options.sweep[1],
                start=start,
                observe=observed,
                name="volts",
                minimizer=minimizer,
                **keywords,
            )
        )
        say(f"The output is in {folder}")
        return
    if options.equilibria:
        found = save_equilibria(problem, folder, overwrite=options.overwrite, **minimizer_keywords(options))
        for number, (result, its_folder) in enumerate(found, 1):
            say(f"State {number} of {len(found)}:")
            _summarise(result, its_folder, observed)
        return
    films, keywords = [Film()] * options.animate, checkpoint_keywords(options)
    result = solve_with_checkpoints(solver, start, folder, overwrite=options.overwrite, callbacks=films, **keywords)
    for film in films:
        film.plot(folder / ANIMATION)
    _summarise(result, folder, observed)


def resume(options: Namespace) -> None:
    """Continue a run, and report."""

    def keywords(saved: Result) -> dict[str, Any]:
        observed = observed_from(saved.parameters["problem"], options)
        return limit_keywords(options) | ({} if saved.time is None else {"observe": observed})

    result = resume_without_script(options.folder, keywords, checkpoint_keywords(options))
    _summarise(result, options.folder, observed_from(result.parameters["problem"], options))


def report(options: Namespace) -> None:
    """Print a run's results and defects, draw its figures, and write its page."""
    result = load_for_analysis(options.folder)
    say(*(f"{key}: {value}" for part in result.parameters.values() for key, value in part.items() if value))
    result, image = gathered(result), None
    if options.wavelength is not None:
        material, optics = Material.of(result), optics_keywords(options)
        if material and "birefringence" in optics:
            raise ValueError("this run's material has its own refractive indices, so --birefringence must be left out")
        if material and options.length_unit:
            raise ValueError("this run's material has its own unit of length, so --length-unit must be left out")
        image = (
            material.micrograph(result, **optics)
            if material
            else crossed_polarisers(
                result, length_unit=options.length_unit, **{"birefringence": NOMINAL_BIREFRINGENCE, **optics}
            )
        )
        say(f"mean transmission: {image.mean:.4f}")
        plot_micrograph(image, options.folder / MICROGRAPH)
    if options.vti is not None:
        export_vti(result, options.folder / GRID, options.vti)
    style = {"slices": options.slice, "colour": options.colour, "zoom": dict(options.zoom or ())}
    pictures = _describe(result, options.folder, {}, options.threshold, **style)
    write_page(result, options.folder / REPORT, options.folder.resolve().name, pictures, image, options.threshold)
    say(f"The output is in {options.folder}")


def info(options: Namespace) -> None:
    """List the boundaries and the regions of a mesh file."""
    say(*overview(mesh_from(options)))


def _summarise(result: Result, folder: Path, observed: Observed) -> None:
    _describe(result, folder, observed)
    say(f"The output is in {folder}")


def _describe(
    result: Result, folder: Path, observed: Observed, threshold: float | None = None, **style: Any
) -> dict[str, Picture]:
    """Print the result and its defects, and draw the figures of the folder."""
    on_grid = gathered(result)
    defects = find_defects(on_grid, threshold)
    say(result, *(f"defect: {defect}" for defect in defects), *([] if defects else ["no defects"]))
    for name, function in observed.items():
        say(f"{name}: {function(result):.4f}")
    state = plot_state(on_grid, folder / STATE_FIGURE, **style)
    history = plot_history(result, folder / HISTORY_FIGURE)
    if defects and result.state.mesh.topological_dimension == 3:
        plot_isosurface(on_grid, folder / ISOSURFACE, threshold)
    return {"state": state, "history": history}
