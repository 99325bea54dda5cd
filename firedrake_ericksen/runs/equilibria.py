"""Saving all the stable states of a problem."""

from pathlib import Path
from typing import Any

import firedrake as fd

from ..files.output_folder import folder_lock
from ..files.run_folder import claim_folder, forget_run, save_run
from ..model.problem import EricksenProblem
from ..solvers.minimizer.equilibria import find_equilibria
from ..solvers.result import Result
from ..support.parallel import on_root


def save_equilibria(
    problem: EricksenProblem, folder: Path, *, overwrite: bool, **keywords: Any
) -> list[tuple[Result, Path]]:
    """Save the lowest state in the folder, and the others in its subfolders state_2, state_3 and so on."""
    comm = problem.mesh.comm
    with folder_lock(folder, comm):
        claim_folder(folder, comm, overwrite=overwrite)
        if not (results := find_equilibria(problem, **keywords)):
            raise fd.ConvergenceError("no stable state was found, so nothing is saved")
    folders = [folder, *(folder / f"state_{number}" for number in range(2, len(results) + 1))]
    for result, its_folder in zip(results, folders, strict=True):
        save_run(result, its_folder, overwrite=overwrite)

    def forget_the_others() -> None:
        for earlier in set(folder.glob("state_[0-9]*")) - set(folders) if overwrite else ():
            forget_run(earlier)

    on_root(comm, forget_the_others)
    return list(zip(results, folders, strict=True))
