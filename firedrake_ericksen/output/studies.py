"""Series of runs, as a table with observed orders, a CSV file and a plot."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import firedrake as fd
import numpy as np

from ..analysis.convergence import ExactSolution, order_of_errors, order_of_values
from ..model.state import State
from ..numerics.checks import positive, whole_number
from ..numerics.parallel import on_root
from ..numerics.vertices import Vertices
from ..solvers.result import Row
from ..solvers.solver import Solver
from . import atomic
from .canvas import canvas
from .checkpointing import solve_with_checkpoints
from .run_folder import PathName, forget_run

Case: TypeAlias = Solver | tuple[Solver, State]
TABLE, PLOT = "study.csv", "study.png"
LABELS = {
    "iterations": "N",
    "energy": "E",
    "min_s": "min s",
    "unit_length_error": "err_n",
    "energy_error": "|E - exact|",
    "s_error": "L2 error of s",
    "n_error": "L2 error of n",
}


@dataclass(frozen=True)
class Study:
    """The rows of a study, the same on every rank. It prints as a table.

    Attributes
    ----------
    variable
        The key of what was varied: "h", "tau" or "case".
    rows
        Dictionaries with the Result's numbers, the errors, and each error's order under its key plus "_order".
        Without an exact energy, "energy_order" comes from the last three energies.
    """

    variable: str
    rows: list[Row]

    def __str__(self) -> str:
        """Return the table."""
        columns = []
        for key in self.rows[0] if self.rows else ():
            values = [row[key] for row in self.rows]
            if any(value is not None for value in values) and not (key == "converged" and all(values)):
                spec = ".2f" if key.endswith("_order") else {"energy": ".7g", "seconds": ".1f"}.get(key, ".4g")
                cells = [format(v, spec) if isinstance(v, float) else "-" if v is None else str(v) for v in values]
                cells.insert(0, "order" if key.endswith("_order") else LABELS.get(key, key))
                columns.append([cell.rjust(max(map(len, cells))) for cell in cells])
        return "\n".join("  ".join(line) for line in zip(*columns, strict=True))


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
    hierarchy = fd.MeshHierarchy(mesh, whole_number(refinements, "refinements"))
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
    for number, (value, setup) in enumerate(setups.items(), 1):
        case = setup()
        solver, start = case if isinstance(case, tuple) else (case, None)
        comm = solver.problem.mesh.comm
        if folder is None:
            result = solver.solve(start)
        else:
            run = Path(folder, f"run_{number}")
            if number == 1 and not (resume or overwrite) and on_root(comm, Path(folder, TABLE).exists):
                raise FileExistsError(f"{folder} already holds a study: resume it, overwrite it or use another folder")
            if number == 1 and overwrite:
                on_root(comm, partial(_forget, Path(folder)))
            again = resume and on_root(comm, run.exists)
            result = solve_with_checkpoints(solver, start, run, resume=again, overwrite=overwrite, **checkpoints or {})
        row = {variable: value, "vertices": result.state.s.function_space().dim()}
        for key in ("iterations", "director_steps", "converged", "energy", "min_s", "unit_length_error"):
            row[key] = getattr(result, key)
        row |= {**(exact.errors(result) if exact else {}), "seconds": result.seconds}
        study.rows.append(row if variable == "case" else _with_orders(variable, [*study.rows, row]))
        if folder is not None:
            on_root(comm, partial(_save, study, Path(folder)))
    return study


def _forget(folder: Path) -> None:
    (folder / TABLE).unlink(missing_ok=True)
    for run in folder.glob("run_[0-9]*"):
        forget_run(run)


def _largest_diameter(mesh: fd.MeshGeometry) -> float:
    diameters = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.CellDiameter(mesh))
    return Vertices(mesh).max(diameters.dat.data_ro)


def _with_orders(variable: str, rows: list[Row]) -> Row:
    """Return the last row with an order after each quantity that has one."""
    steps, extended = [row[variable] for row in rows], {}
    for key, value in rows[-1].items():
        extended[key] = value
        if key.endswith("_error"):
            extended[f"{key}_order"] = order_of_errors(steps, [row[key] for row in rows])
        elif key == "energy" and "energy_error" not in rows[-1]:
            extended["energy_order"] = order_of_values(steps, [row[key] for row in rows])
    return extended


def _save(study: Study, folder: Path) -> None:
    atomic.write_csv(folder / TABLE, study.rows)
    (_plot_cases if study.variable == "case" else _plot_errors)(study, folder / PLOT)


def _plot_errors(study: Study, path: Path) -> None:
    steps = np.array([row[study.variable] for row in study.rows])
    curves = {key: np.array([row[key] for row in study.rows]) for key in study.rows[0] if key.endswith("_error")}
    if "energy_error" not in curves:
        curves["energy"] = np.abs(np.diff([row["energy"] for row in study.rows], prepend=np.nan))
    with canvas(path, 5.4, 4) as figure:
        axes = figure.subplots()
        for (key, values), marker in zip(curves.items(), "os^vD", strict=False):
            if (values > 1e-14).any():
                order = study.rows[-1][f"{key}_order"]
                label = "change of E from the row before" if key == "energy" else LABELS[key]
                axes.loglog(
                    steps, values, marker=marker, label=label + ("" if order is None else f", order {order:.2f}")
                )
        axes.set(xscale="log", xlabel=r"$\tau$" if study.variable == "tau" else "$h$", ylabel="error")
        axes.set_xticks(steps, [f"{step:.3g}" for step in steps])
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3, which="both")
        if axes.lines:
            axes.legend()


def _plot_cases(study: Study, path: Path) -> None:
    with canvas(path, 10, 1.2 + 0.35 * len(study.rows)) as figure:
        for axes, key in zip(
            figure.subplots(1, 3, sharey=True), ("iterations", "energy", "unit_length_error"), strict=True
        ):
            axes.plot([row[key] for row in study.rows], [row["case"] for row in study.rows], "o")
            axes.set(xlabel=LABELS[key], ylim=(len(study.rows) - 0.5, -0.5))
            axes.locator_params(axis="x", nbins=4)
            axes.grid(alpha=0.3)
