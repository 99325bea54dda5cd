"""Series of runs, whose table and plot grow row by row."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import firedrake as fd

from ..analysis.convergence import ExactSolution, Study, with_orders
from ..figures.charts.study import plot_study
from ..files import atomic
from ..files.output_folder import WAYS_TO_GO_ON, folder_lock
from ..files.run_folder import forget_run
from ..geometry.refinement.refine import uniform_refinements
from ..model.state import State
from ..numerics.vertices import Vertices
from ..solvers.solver import Solver
from ..support.checks import PathName, positive, whole_number
from ..support.parallel import on_root
from .checkpoints.saving import solve_with_checkpoints

Case: TypeAlias = Solver | tuple[Solver, State]
TABLE, PLOT = "study.csv", "study.png"


def study_h(
    setup: Callable[[fd.MeshGeometry], Case],
    mesh: fd.MeshGeometry,
    refinements: int,
    *,
    exact: ExactSolution | None = None,
    folder: PathName | None = None,
    resume: bool = False,
    overwrite: bool = False,
    checkpoints: Mapping[str, Any] | None = None,
) -> Study:
    """Solve on a mesh and on its uniform refinements. A Netgen mesh keeps following its geometry.

    Parameters
    ----------
    setup
        Takes a mesh and returns a solver, or a solver and its start.
    exact
        Adds the errors against it.
    folder
        Where to keep study.csv, study.png and a run's folder for each row. Both files grow row by row.
    resume
        Take the finished rows from the folder, and continue the one that was interrupted.
    overwrite
        Replace an earlier study in the folder.
    checkpoints
        Further keywords for `solve_with_checkpoints`.
    """
    hierarchy = uniform_refinements(mesh, whole_number(refinements, "refinements"))
    # Halved by definition: the longest edge of refined tetrahedra shrinks less at first, which would inflate orders.
    coarsest = _largest_diameter(mesh)
    cases = {coarsest / 2**level: partial(setup, each) for level, each in enumerate(hierarchy)}
    return _run("h", cases, exact, folder, resume, overwrite, checkpoints)


def study_tau(
    setup: Callable[[float], Case],
    taus: Sequence[float],
    *,
    exact: ExactSolution | None = None,
    folder: PathName | None = None,
    resume: bool = False,
    overwrite: bool = False,
    checkpoints: Mapping[str, Any] | None = None,
) -> Study:
    """Solve with each of some time steps. `setup` takes a time step, and the rest is as in `study_h`."""
    cases = {positive(tau, "tau"): partial(setup, tau) for tau in taus}
    return _run("tau", cases, exact, folder, resume, overwrite, checkpoints)


def study_cases(
    cases: Mapping[str, Case],
    *,
    exact: ExactSolution | None = None,
    folder: PathName | None = None,
    resume: bool = False,
    overwrite: bool = False,
    checkpoints: Mapping[str, Any] | None = None,
) -> Study:
    """Compare named cases, each a solver or a solver and its start. The rest is as in `study_h`."""
    setups = {name: partial(cases.__getitem__, name) for name in cases}
    return _run("case", setups, exact, folder, resume, overwrite, checkpoints)


def _run(
    variable: str,
    setups: Mapping[Any, Callable[[], Case]],
    exact: ExactSolution | None,
    folder: PathName | None,
    resume: bool,
    overwrite: bool,
    checkpoints: Mapping[str, Any] | None,
) -> Study:
    if not setups or (resume and folder is None):
        raise ValueError("a study needs at least one case, and to resume it needs a folder")
    study = Study(variable, [])
    with ExitStack() as held:
        for number, (value, setup) in enumerate(setups.items(), 1):
            case = setup()
            solver, start = case if isinstance(case, tuple) else (case, None)
            comm = solver.problem.mesh.comm
            if folder is None:
                result = solver.solve(start)
            else:
                run = Path(folder, f"run_{number}")
                if number == 1:
                    held.enter_context(folder_lock(Path(folder), comm))
                if number == 1 and not (resume or overwrite) and on_root(comm, Path(folder, TABLE).exists):
                    raise FileExistsError(f"{folder} already holds a study: {WAYS_TO_GO_ON}")
                again = resume and on_root(comm, run.exists)
                result = solve_with_checkpoints(
                    solver, start, run, resume=again, overwrite=overwrite, **checkpoints or {}
                )
                if number == 1 and overwrite:
                    on_root(comm, partial(_forget_all_but, run))
            row = {variable: value, "vertices": result.state.s.function_space().dim()}
            for key in ("iterations", "director_steps", "converged", "energy", "min_s", "unit_length_error"):
                row[key] = getattr(result, key)
            row |= {**(exact.errors(result) if exact else {}), "seconds": result.seconds}
            study.rows.append(row if variable == "case" else with_orders(variable, [*study.rows, row]))
            if folder is not None:
                on_root(comm, partial(_save, study, Path(folder)))
    return study


def _forget_all_but(first: Path) -> None:
    for run in set(first.parent.glob("run_[0-9]*")) - {first}:
        forget_run(run)


def _largest_diameter(mesh: fd.MeshGeometry) -> float:
    diameters = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.CellDiameter(mesh))
    return Vertices(mesh).max(diameters.dat.data_ro)


def _save(study: Study, folder: Path) -> None:
    atomic.write_csv(folder / TABLE, study.rows)
    plot_study(study, folder / PLOT)
