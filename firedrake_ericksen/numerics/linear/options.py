"""How users' PETSc options are laid over the presets, and which of them a solve can honour."""

import re
from collections.abc import Mapping, Sequence
from pkgutil import resolve_name
from typing import Any

import firedrake as fd
import petsctools
from firedrake.petsc import PETSc
from firedrake.preconditioners.base import PCSNESBase

from ...support.warnings import warn
from ..matrices import GAMG_SAFEGUARD
from .hierarchy import count_levels
from .presets import Parameters

PETSC_FAMILIES = "ksp", "pc", "mat", "pmat", "mg", "sub", "fieldsplit", "redundant", "telescope"
"""The first words of the options of a linear solve."""

MATRIX_TYPES = "mat_type", "pmat_type", "sub_mat_type", "sub_pmat_type"
"""The options that Firedrake reads itself, and PETSc does not."""

WITHOUT_DM = re.compile(r"(^|_)(sub_(?!\d)|redundant_|telescope_|lsc_)")
"""Finds the inner solves to which PETSc gives no DM. Those of a composite, `sub_0_` and so on, have one."""

WATCHING = re.compile(r"(^|_)(view|monitor|converged_reason|error_(absolute|relative|backward))($|_)")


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
        flat = petsctools.flatten_parameters(dict(parameters or {}))
        # A Python preconditioner chooses the first word of its own options, such as `assembled_`.
        is_python = flat.get("pc_type") == "python"
        for key, value in flat.items():
            solve, _, option = key.partition("_")
            if solve in solves:
                self._parameters[solve][option] = value
            else:
                if solve not in PETSC_FAMILIES and not is_python:
                    warn(f"the solver parameter {key!r} names no KSP option and none of the solves {tuple(solves)}")
                self._parameters[solves[0]][key] = value

    def given(self, solve: str) -> Parameters:
        """Return the user's own options for one solve, with those on the command line."""
        return with_command_line(self._parameters[solve], f"{self.prefix}{solve}_")

    def select(self, solve: str, preset: Mapping[str, Any]) -> tuple[Parameters, str]:
        """Return the parameters and the prefix of one solve. PETSc lays the command line over them."""
        return {**self.left_of(solve, preset), **self._parameters[solve]}, f"{self.prefix}{solve}_"

    def left_of(self, solve: str, preset: Mapping[str, Any]) -> Parameters:
        """Return a preset without the preconditioners that the user has replaced, and without their settings.

        The settings of one preconditioner, such as its factorisation package, can break another.
        """
        left = dict(preset)
        for option, value in self.given(solve).items():
            if option.endswith("pc_type") and value != preset.get(option, value):
                settings = re.compile(re.escape(option.removesuffix("pc_type")) + "(mg_|.*pc_)")
                left = {key: setting for key, setting in left.items() if not settings.match(key)}
        return left


def only_watches(option: str) -> bool:
    """Tell whether an option of PETSc or SLEPc, such as `eps_monitor`, prints something and selects nothing."""
    return WATCHING.search(option) is not None


def with_command_line(parameters: Mapping[str, Any], prefix: str) -> Parameters:
    """Return the options that hold for the solve with this prefix."""
    database = PETSc.Options().getAll()
    typed = {key.removeprefix(prefix): value for key, value in database.items() if key.startswith(prefix)}
    return {**parameters, **typed}


def with_gamg_safeguard(parameters: Mapping[str, Any], prefix: str) -> Parameters:
    """Return the parameters with `GAMG_SAFEGUARD` for each GAMG that they or the command line select."""
    safeguard: Parameters = {}
    for option in _choosing("gamg", with_command_line(parameters, prefix)):
        path = option.removesuffix("pc_type")
        safeguard |= {path + key: value for key, value in GAMG_SAFEGUARD.items()}
    return {**safeguard, **parameters}


def multigrid_options(options: Mapping[str, Any]) -> list[str]:
    """Return the options that ask for geometric multigrid, at the top or within another preconditioner."""
    return _choosing("mg", options)


def require_levels(mesh: fd.MeshGeometry, options: Mapping[str, Any], option: str, prefix: str) -> int:
    """Return the number of levels for one of the `multigrid_options`, or raise if the mesh does not have them."""
    present = count_levels(mesh, prefix)
    key = option.removesuffix("type") + "mg_levels"
    wanted = int(options.get(key, present))
    if not 0 < wanted <= present:
        raise ValueError(f"-{prefix}{key} is {wanted}, but the hierarchy has {present} levels up to this mesh")
    if present == 1:
        warn(f"multigrid in the solve -{prefix}* has one level, since this is the coarsest mesh of its hierarchy")
    return wanted


def options_needing_a_form(options: Mapping[str, Any]) -> list[str]:
    """Return, as they are typed, the options that work only where Firedrake assembles the matrix from a form."""
    found = [key for key in MATRIX_TYPES if options.get(key, "aij") != "aij"]
    found += [key for key in multigrid_options(options) if key != "pc_type"]
    found += [key for key in options if key.endswith("pc_python_type") and _looks_for_a_form(key, options[key])]
    return [f"{key} {getattr(options[key], '__name__', options[key])}" for key in found]


def options_cut_off_from_the_form(options: Mapping[str, Any]) -> list[str]:
    """Return those `options_needing_a_form` that lie within a preconditioner that hands on only a matrix."""
    algebraic = [key.removesuffix("pc_type") + "mg_" for key in _choosing("gamg", options)]
    needy = options_needing_a_form({key: value for key, value in options.items() if key not in MATRIX_TYPES})
    return [each for each in needy if WITHOUT_DM.search(each.split()[0]) or each.startswith(tuple(algebraic))]


def _choosing(pc_type: str, options: Mapping[str, Any]) -> list[str]:
    return [key for key, value in options.items() if key.endswith("pc_type") and value == pc_type]


def _looks_for_a_form(option: str, preconditioner: str | type) -> bool:
    try:
        found = preconditioner if isinstance(preconditioner, type) else resolve_name(preconditioner)
    except (ImportError, AttributeError, ValueError):
        # PETSc knows more ways to name a class, and reports a wrong name itself. That is safe only at the top.
        return option != "pc_python_type"
    if not (isinstance(found, type) and issubclass(found, PCSNESBase)):
        return False
    # A user's own PCBase may need no more than the matrix and the appctx, but within another it has no DM to ask.
    bases = [base for base in found.__mro__ if base not in fd.PCBase.__mro__]
    return option != "pc_python_type" or any(base.__module__.startswith("firedrake.") for base in bases)
