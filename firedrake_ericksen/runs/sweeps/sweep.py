"""Following an equilibrium through the values of a Constant."""

from collections.abc import Iterable
from typing import Any

import firedrake as fd
from pyadjoint import no_annotations

from ...files.output_folder import OutputFolder
from ...model.problem import EricksenProblem
from ...model.state import State
from ...solvers.continuation.route import Route
from ...solvers.minimizer.energy_minimizer import EnergyMinimizer, MakeMinimizer
from ...solvers.result import Result
from ...support.checks import PathName
from .folder import SWEEP, SweepFolder
from .rows import Observers
from .sweeper import Sweeper
from .table import Sweep


@no_annotations
def sweep(
    problem: EricksenProblem,
    constant: fd.Constant | fd.Function,
    values: Iterable[Any],
    *,
    start: State | Result | None = None,
    back: bool = False,
    observe: Observers | None = None,
    name: str = "value",
    folder: PathName | None = None,
    resume: bool = False,
    overwrite: bool = False,
    minimizer: MakeMinimizer = EnergyMinimizer,
    progress: bool | None = None,
) -> Sweep:
    """Follow an equilibrium while a Constant goes slowly through some values, and leave it at the last.

    Each solve stays in the basin of the one before. A step is halved until the director turns by less than 10 degrees
    in it, so a coarse list follows the same branch as a fine one. Where halving does not help, or the state becomes a
    saddle, the sweep reports an event, located to about 1e-4 of its value. When interrupted, it prints its finished
    rows, and the exception has them as its attribute `sweep`.

    Parameters
    ----------
    problem
        Whose equilibrium to follow.
    constant
        A scalar or vector Constant, or a Function in the "R" space, that the problem was built with.
    values
        In any order. From one to the next, the Constant goes along a straight line.
    start
        A state in the basin to begin with. By default that is the lowest that the minimizer finds at the first value.
    back
        Append the way back to the first value.
    observe
        Further columns: for each name a function that takes the Result, on every rank, and returns a number.
    name
        The heading of the Constant's column.
    folder
        Where to keep sweep.csv, sweep.png and, as the run "last", the last state. They grow row by row.
    resume
        Take the finished rows from the folder, and go on. The values may have been extended.
    overwrite
        Replace an earlier sweep in the folder. It stays until the first row is finished.
    minimizer
        Takes the problem and returns its solver, for example `partial(EnergyMinimizer, tol=1e-8)`. The sweep chooses
        `stay_in_basin` itself, and leaves the returned solver as it is.
    progress
        True prints every row and event to standard error, and False nothing. By default a line appears every 5 s.

    Returns
    -------
    Sweep
        A row for each value, the events, and the equilibrium at the last value.

    Raises
    ------
    TypeError
        If `constant` is no Constant, an observer returns no number, or `minimizer` makes no `EnergyMinimizer`.
    ValueError
        If the values do not suit the Constant or a column's name is taken. Also if `resume` is set without a folder,
        with `overwrite`, or for another sweep than the saved one.
    FileExistsError
        If the folder holds a sweep that is neither resumed nor overwritten, or one that is still going.
    FileNotFoundError
        If the sweep to resume has lost its last state.
    SystemExit, KeyboardInterrupt
        After SIGTERM or Ctrl-C, once the finished rows are saved.
    """
    if resume and (overwrite or folder is None):
        raise ValueError("to resume, a sweep needs a folder, and cannot overwrite it")
    route = Route(constant, values, name, back=back)
    sweeper = Sweeper(problem, route, {} if observe is None else observe, minimizer, progress)
    if folder is None:
        return sweeper.run(start)
    with OutputFolder(folder, problem.mesh.comm, SWEEP, resume=resume, overwrite=overwrite) as output:
        return sweeper.run(start, SweepFolder(output))
