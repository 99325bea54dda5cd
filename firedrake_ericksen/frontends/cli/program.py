"""The start of the `ericksen` program. Firedrake is imported only once the options are known to be in order."""

import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import NamedTuple

from ..messages import brief_messages, warn_of_unused_petsc_options
from ..options import CHECKPOINTS, MATERIAL_DATA, OPTICS, Parser
from .argument_types import as_utf8
from .parser import build_parser
from .remembered_light import recall_light

DEVICE_OPTIONS = *MATERIAL_DATA, "length_unit", "electrode", "electric_field", "dielectric", "sweep", "wavelength"
ELECTRIC_SOURCES = "electrode", "sweep", "electric_field", "flexoelectric"
MODEL_OPTIONS = "kappa", "c_dw", "frank", "q0", "anisotropy", "director_dim"
MODES = "equilibria", "sweep", "until"
"""Each asks for something else than a single equilibrium."""


def main() -> None:
    """Run the command line."""
    parser = build_parser()
    options = parser.parse_args()
    if options.command == "solve":
        _refuse_an_unclear_solve(parser, options)
    if options.command in ("resume", "report"):
        with brief_messages():
            recall_light(options)
    _refuse_idle_options(parser, options)
    # Or PETSc lists our own options as misspelt ones of its own.
    os.environ.setdefault("FIREDRAKE_DISABLE_OPTIONS_LEFT", "1")
    sys.argv[:] = map(as_utf8, sys.argv)  # PETSc reads them as it starts
    with brief_messages():
        from ...support.installation import check_firedrake
        from ...support.process import keep_kernels_by_instruction_set

        check_firedrake()
        keep_kernels_by_instruction_set()
        from . import commands

        getattr(commands, options.command)(options)
        warn_of_unused_petsc_options()


def _refuse_an_unclear_solve(parser: Parser, options: Namespace) -> None:
    """Stop if the options do not say what to solve, or say two things."""
    in_si_units = options.material or options.elastic or options.region_elastic
    if not in_si_units and options.kappa is None:
        parser.error("the material is missing: give --kappa, or in SI units --material or --elastic")
    if in_si_units and options.length_unit is None:
        parser.error("a material in SI units needs --length-unit, such as 1e-6 for a mesh in micrometres")
    if options.elastic and options.region_elastic:
        parser.error("--elastic and --region-elastic exclude each other")
    modes = [name for name in MODES if getattr(options, name)]
    if len(modes) > 1:
        parser.error(f"--{modes[0]} and --{modes[1]} exclude each other")
    has_steps = any(isinstance(volts, list) for _, volts in options.electrode)
    if has_steps and not options.until:
        parser.error("a voltage that changes in time needs --until")


class _Need(NamedTuple):
    """What some options need in order to have an effect, in the words of the message, and whether that is there."""

    options: Sequence[str]
    wording: str
    is_met: bool


def _refuse_idle_options(parser: Parser, options: Namespace) -> None:
    """Stop at an option that would have no effect without another."""
    for need in _needs(options):
        for name in need.options:
            if _is_given(options, name) and not need.is_met:
                parser.error(f"--{name.replace('_', '-')} needs {need.wording}")


def _needs(options: Namespace) -> list[_Need]:
    """Return the needs of all commands. Of several that are not met, the first is reported."""

    def has(*names: str) -> bool:
        return any(_is_given(options, name) for name in names)

    flow = getattr(options, "solver", None) == "flow"
    in_si_units = bool(getattr(options, "material", None)) or has("elastic", "region_elastic")
    equilibrium_options = "stay_in_basin", "no_stability"
    return [
        _Need(DEVICE_OPTIONS, "--material or --elastic", in_si_units or options.command != "solve"),
        _Need(MODEL_OPTIONS, "the model's numbers, and not a material in SI units", not in_si_units),
        _Need(["dielectric"], "--electrode or --sweep, or another source of an electric field", has(*ELECTRIC_SOURCES)),
        _Need(["back", "resume"], "a --sweep", has("sweep")),
        _Need(equilibrium_options, "an equilibrium, and not --until", not has("until")),
        _Need(CHECKPOINTS, "a single solve, not --sweep", not has("sweep")),
        _Need(["animate"], "--until", has("until")),
        _Need(["preferred_s"], "a --weak-anchor", has("weak_anchor")),
        _Need(["anisotropy"], "a --field", has("field")),
        _Need(["tau_n", "tau_s"], "--solver flow", flow),
        _Need([*equilibrium_options, *MODES], "--solver minimizer", not flow),
        _Need(["start", "no_stability", *CHECKPOINTS], "a single solve, not --equilibria", not has("equilibria")),
        _Need([name for name in OPTICS if name != "axis"], "a --wavelength", has("wavelength")),
        _Need(["axis"], "a --wavelength or --vti", has("wavelength", "vti")),
        _Need(["length_unit"], "a --wavelength", options.command != "report" or has("wavelength")),
    ]


def _is_given(options: Namespace, name: str) -> bool:
    """Tell whether the command has this option, and the user has set it, if only to zero."""
    value = getattr(options, name, None)
    return value is not None and value is not False and value != []
