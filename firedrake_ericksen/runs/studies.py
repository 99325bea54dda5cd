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
from ..files.output_folder import Contents, OutputFolder
from ..files.run_folder import forget_run
from ..geometry.refinement.refine import uniform_refinements
from ..model.problem import EricksenProblem
from ..model.state import State
from ..numerics.vertices import Vertices
from ..solvers.minimizer.energy_minimizer import EnergyMinimizer, MakeMinimizer, make_minimizer
from ..solvers.result import Result
from ..solvers.solver import Solver
from ..support.checks import PathName, positive, whole_number
from ..support.parallel import on_root
from ..support.tables import Row
from .checkpoints.saving import solve_with_checkpoints

Case: TypeAlias = EricksenProblem | Solver | tuple[EricksenProblem | Solver, State]

TABLE = "study.csv"
PLOT = "study.png"
STUDY = Contents("a study", (TABLE,))

RESULT_COLUMNS = "iterations", "director_steps", "converged", "energy", "min_s", "unit_length_error"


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
    minimizer: MakeMinimizer = EnergyMinimizer,
) -> Study:
    """Solve on a mesh and on its uniform refinements.

    Parameters
    ----------
    setup
        Takes a mesh and returns a problem or a solver, alone or in a pair with its start.
    mesh
        The coarsest mesh. One from Netgen keeps following its geometry.
    refinements
        How often to halve h.
    exact
        Adds the errors against it, and their orders.
    folder
        Where to keep study.csv, study.png and a run's folder for each row. Both files grow row by row.
    resume
        Take the finished rows from the folder, and continue the one that was interrupted.
    overwrite
        Replace an earlier study in the folder.
    checkpoints
        Further keywords for `solve_with_checkpoints`.
    minimizer
        Makes the solver for a case that is a problem, for example `partial(EnergyMinimizer, tol=1e-8)`.

    Returns
    -------
    Study
        A row for each mesh, the coarsest first.

    Raises
    ------
    TypeError
        If a case is neither a problem nor a solver, or `minimizer` makes no `EnergyMinimizer`.
    ValueError
        If `refinements` is less than 1, or `resume` is set without a folder or for other problems.
    FileExistsError
        If the folder holds a study that is neither resumed nor overwritten, or one that is still going.
    """
    hierarchy = uniform_refinements(mesh, whole_number(refinements, "refinements"))
    # Halved by definition: the longest edge of refined tetrahedra shrinks less at first, which would inflate orders.
    coarsest = _largest_diameter(mesh)
    setups = {coarsest / 2**level: partial(setup, each) for level, each in enumerate(hierarchy)}
    return _study("h", setups, exact, folder, resume, overwrite, checkpoints, minimizer)


def study_tau(
    setup: Callable[[float], Case],
    taus: Sequence[float],
    *,
    exact: ExactSolution | None = None,
    folder: PathName | None = None,
    resume: bool = False,
    overwrite: bool = False,
    checkpoints: Mapping[str, Any] | None = None,
    minimizer: MakeMinimizer = EnergyMinimizer,
) -> Study:
    """Solve with each of some time steps.

    Parameters
    ----------
    setup
        Takes a time step and returns a solver or a problem, alone or in a pair with its start.
    taus
        The time steps, usually the longest first.
    exact
        Adds the errors against it, and their orders.
    folder
        Where to keep study.csv, study.png and a run's folder for each row. Both files grow row by row.
    resume
        Take the finished rows from the folder, and continue the one that was interrupted.
    overwrite
        Replace an earlier study in the folder.
    checkpoints
        Further keywords for `solve_with_checkpoints`.
    minimizer
        Makes the solver for a case that is a problem, for example `partial(EnergyMinimizer, tol=1e-8)`.

    Returns
    -------
    Study
        A row for each time step.

    Raises
    ------
    TypeError
        If a case is neither a problem nor a solver, or `minimizer` makes no `EnergyMinimizer`.
    ValueError
        If there is no step or one is not positive, or `resume` is set without a folder or for other problems.
    FileExistsError
        If the folder holds a study that is neither resumed nor overwritten, or one that is still going.
    """
    setups = {positive(tau, "tau"): partial(setup, tau) for tau in taus}
    return _study("tau", setups, exact, folder, resume, overwrite, checkpoints, minimizer)


def study_cases(
    cases: Mapping[str, Case],
    *,
    exact: ExactSolution | None = None,
    folder: PathName | None = None,
    resume: bool = False,
    overwrite: bool = False,
    checkpoints: Mapping[str, Any] | None = None,
    minimizer: MakeMinimizer = EnergyMinimizer,
) -> Study:
    """Compare named cases.

    Parameters
    ----------
    cases
        For each name a problem or a solver, alone or in a pair with its start.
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
    minimizer
        Makes the solver for a case that is a problem, for example `partial(EnergyMinimizer, tol=1e-8)`.

    Returns
    -------
    Study
        A row for each case.

    Raises
    ------
    TypeError
        If a case is neither a problem nor a solver, or `minimizer` makes no `EnergyMinimizer`.
    ValueError
        If there is no case, or `resume` is set without a folder or for other problems.
    FileExistsError
        If the folder holds a study that is neither resumed nor overwritten, or one that is still going.
    """
    setups = {name: partial(cases.__getitem__, name) for name in cases}
    return _study("case", setups, exact, folder, resume, overwrite, checkpoints, minimizer)


def _study(
    variable: str,
    setups: Mapping[Any, Callable[[], Case]],
    exact: ExactSolution | None,
    folder: PathName | None,
    resume: bool,
    overwrite: bool,
    checkpoints: Mapping[str, Any] | None,
    minimizer: MakeMinimizer,
) -> Study:
    """Solve a case for each value of the variable. Each is set up only when its turn comes."""
    if not setups or (resume and folder is None):
        raise ValueError("a study needs at least one case, and to resume it needs a folder")
    study = Study(variable, [])
    output = None
    with ExitStack() as held:
        for number, (value, setup) in enumerate(setups.items(), 1):
            solver, start = _solver_and_start(setup(), minimizer)
            if folder is not None and output is None:
                # Only a case tells which ranks take part.
                output = OutputFolder(folder, solver.problem.mesh.comm, STUDY, resume=resume, overwrite=overwrite)
                held.enter_context(output)
            if output is None:
                result = solver.solve(start)
            else:
                result = _solve_in(output, number, solver, start, checkpoints or {})
            row = {variable: value, **_columns(result, exact)}
            if variable != "case":
                row = with_orders(variable, [*study.rows, row])
            study.rows.append(row)
            if output is not None:
                on_root(output.comm, partial(_save, study, output.path))
    return study


def _solver_and_start(case: Case, minimizer: MakeMinimizer) -> tuple[Solver, State | None]:
    given, start = case if isinstance(case, tuple) else (case, None)
    if isinstance(given, EricksenProblem):
        return make_minimizer(minimizer, given), start
    if not isinstance(given, Solver):
        raise TypeError(f"a case must be a problem or a solver, alone or with its start, not {type(given).__name__}")
    return given, start


def _solve_in(
    output: OutputFolder, number: int, solver: Solver, start: State | None, checkpoints: Mapping[str, Any]
) -> Result:
    """Solve or resume the case with this number, in a subfolder of its own."""
    run = output.path / f"run_{number}"
    resume = output.resume and output.has(run.name)
    result = solve_with_checkpoints(solver, start, run, resume=resume, overwrite=output.overwrite, **checkpoints)
    if number == 1:
        output.forget_leftovers("run_[0-9]*", [run], forget_run)
    return result


def _columns(result: Result, exact: ExactSolution | None) -> Row:
    return {
        "vertices": result.state.s.function_space().dim(),
        **{key: getattr(result, key) for key in RESULT_COLUMNS},
        **({} if exact is None else exact.errors(result)),
        "seconds": result.seconds,
    }


def _largest_diameter(mesh: fd.MeshGeometry) -> float:
    diameters = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.CellDiameter(mesh))
    return Vertices(mesh).max(diameters.dat.data_ro)


def _save(study: Study, folder: Path) -> None:
    atomic.write_csv(folder / TABLE, study.rows)
    plot_study(study, folder / PLOT)
