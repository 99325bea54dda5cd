"""How users' PETSc options are laid over the presets."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import petsctools
from firedrake.petsc import PETSc

from .presets import Parameters

PETSC_FAMILIES = "ksp", "pc", "mat", "mg", "sub", "fieldsplit", "redundant", "telescope"
"""The first words of the options of a linear solve."""


class SolverOptions:
    """A user's `solver_parameters` and `options_prefix`, shared out among the linear solves of one solver.

    Parameters
    ----------
    solves
        The names of the solves. Parameters that start with none of them go to the first.
    """

    def __init__(self, parameters: Mapping[str, Any] | None, prefix: str | None, solves: Sequence[str]) -> None:
        prefix = "ericksen_" if prefix is None else prefix
        self.prefix = prefix if prefix.endswith("_") or not prefix else f"{prefix}_"
        self._parameters: dict[str, Parameters] = {solve: {} for solve in solves}
        for key, value in petsctools.flatten_parameters(dict(parameters or {})).items():
            solve, _, option = key.partition("_")
            if solve in solves:
                self._parameters[solve][option] = value
            else:
                if solve not in PETSC_FAMILIES:
                    message = f"the solver parameter {key!r} names no KSP option and none of the solves {tuple(solves)}"
                    warnings.warn(message, RuntimeWarning, stacklevel=3)
                self._parameters[solves[0]][key] = value

    def select(self, solve: str, preset: Mapping[str, Any]) -> tuple[Parameters, str]:
        """Return the parameters and the prefix of one solve. PETSc lays the command line over them."""
        prefix, given = f"{self.prefix}{solve}_", self._parameters[solve]
        default = preset.get("pc_type", "")
        if PETSc.Options(prefix).getString("pc_type", given.get("pc_type", default)) != default:
            # The settings of one preconditioner, such as its factorisation package, can break another.
            preset = {key: value for key, value in preset.items() if "pc_" not in key and not key.startswith("mg_")}
        return {**preset, **given}, prefix
