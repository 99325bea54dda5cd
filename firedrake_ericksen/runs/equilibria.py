"""Saving all the stable states of a problem."""

from pathlib import Path
from typing import Any

import firedrake as fd

from ..files import paraview
from ..files.output_folder import OutputFolder
from ..files.run_folder import RUN, forget_run, forget_views, save_run, write_checkpoint
from ..model.problem import EricksenProblem
from ..solvers.minimizer.equilibria import find_equilibria
from ..solvers.result import Result
from ..support.parallel import on_root


def save_equilibria(
    problem: EricksenProblem, folder: Path, *, overwrite: bool, **keywords: Any
) -> list[tuple[Result, Path]]:
    """Save the lowest state in the folder, and the others in its subfolders state_2, state_3 and so on.

    The keywords are those of `find_equilibria`. Each result is returned with its folder.
    """
    with OutputFolder(folder, problem.mesh.comm, RUN, overwrite=overwrite) as output:
        results = find_equilibria(problem, **keywords)
        if not results:
            raise fd.ConvergenceError("no stable state was found, so nothing is saved")
        lowest, *others = results
        _save_in(output, lowest)
        subfolders = [folder / f"state_{number}" for number in range(2, len(results) + 1)]
        for result, subfolder in zip(others, subfolders, strict=True):
            save_run(result, subfolder, overwrite=overwrite)
        output.forget_leftovers("state_[0-9]*", subfolders, forget_run)
    return list(zip(results, [folder, *subfolders], strict=True))


def _save_in(output: OutputFolder, result: Result) -> None:
    """Save a run in a folder that is held already, which `save_run` would find locked."""
    write_checkpoint(result, output.path)
    if output.overwrite:
        on_root(output.comm, lambda: forget_views(output.path))
    paraview.write_fields(result.state, output.path)
