"""The arguments of the `ericksen` program. Firedrake is imported only once they are known to be in order."""

import argparse
import math
import os
import sys
from pathlib import Path
from typing import Any

from .. import __version__
from ..model.conventions import NORMAL_DIRECTIONS, ORDERED
from .messages import brief_messages, warn_of_unused_petsc_options
from .options import OPTICS, Parser, add_checkpoint_options, count

SOLVE_DESCRIPTION = """Find the equilibrium on a mesh.

NAME is a boundary's name or id, as `ericksen info` lists them, or on_boundary. SPEC is a direction X,Y[,Z], inward
(into the liquid crystal), outward, or normal, which chooses each surface's sign so that facing plates agree.

example: ericksen solve cell.msh --kappa 1 --c-dw 10 --anchor top=normal --anchor bottom=1,0,0 --output cell"""


def main() -> None:
    """Run the command line."""
    parser = build_parser()
    options = parser.parse_args()
    _refuse_idle_options(parser, vars(options))
    # Or PETSc lists our own options as misspelt ones of its own.
    os.environ.setdefault("FIREDRAKE_DISABLE_OPTIONS_LEFT", "1")
    sys.argv[:] = map(_as_utf8, sys.argv)  # PETSc reads them as it starts
    with brief_messages():
        from ..numerics.installation import check_firedrake

        check_firedrake()
        from . import commands

        getattr(commands, options.command)(options)
        warn_of_unused_petsc_options()


def build_parser() -> Parser:
    """Return the parser of all commands."""
    parser = Parser(prog="ericksen", description="Equilibria and defects of nematic liquid crystals.")
    parser.add_argument("--version", action="version", version=f"firedrake_ericksen {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    solve = commands.add_parser(
        "solve",
        help="find the equilibrium on a mesh",
        description=SOLVE_DESCRIPTION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    resume = commands.add_parser("resume", help="continue a stopped run")
    report = commands.add_parser("report", help="print a run's results and defects, and draw its figures")
    info = commands.add_parser("info", help="list the boundaries and the regions of a mesh")
    for command in (solve, info):
        command.add_argument("mesh", type=Path, metavar="MESH", help="a .msh, .vol, .vol.gz or .step file")
        command.add_argument("--cell-size", type=_number, metavar="H", help="the size of the cells, for a STEP file")
        command.add_argument(
            "--region",
            type=_name,
            action="append",
            default=[],
            metavar="NAME",
            help="the liquid crystal, by name or id; may be repeated (default: the whole mesh)",
        )
        command.add_argument("--no-periodic", action="store_true", help="do not join the file's periodic sides")
    for command in (resume, report):
        command.add_argument("folder", type=Path, metavar="DIR", help="a run's folder")
    solve.add_argument("--output", type=Path, metavar="DIR", help="default: a new folder in output/")
    solve.add_argument("--overwrite", action="store_true", help="replace an earlier run in DIR")
    _add_model_options(solve)
    _add_solver_options(solve)
    for command in (solve, resume):
        add_checkpoint_options(command)
    _add_report_options(report)
    return parser


def _refuse_idle_options(parser: Parser, given: dict[str, Any]) -> None:
    """Stop at an option that would have no effect without another."""
    flow = given.get("solver") == "flow"
    for names, needed, present in [
        (["preferred_s"], "a --weak-anchor", given.get("weak_anchor")),
        (["anisotropy"], "a --field", given.get("field")),
        (["tau_n", "tau_s"], "--solver flow", flow),
        (["stay_in_basin", "no_stability", "equilibria"], "--solver minimizer", not flow),
        (
            ["start", "no_stability", "checkpoint_every", "checkpoint_seconds", "snapshot_every"],
            "a single solve, not --equilibria",
            not given.get("equilibria"),
        ),
        (OPTICS, "a --wavelength", given.get("wavelength") is not None),
    ]:
        for name in names:
            if not present and given.get(name) is not None and given[name] is not False:
                parser.error(f"--{name.replace('_', '-')} needs {needed}")


def _add_model_options(parser: Parser) -> None:
    add = parser.add_argument_group("material").add_argument
    add("--kappa", type=_number, required=True, metavar="K", help="the stiffness of s relative to that of n")
    add("--c-dw", type=_number, default=0.0, metavar="C", help="the depth of the double well (default 0)")
    add("--frank", type=_three_numbers, metavar="SPLAY,TWIST,BEND", help="elastic constants (default 1,1,1)")
    add("--q0", type=_number, default=0.0, help="2 pi / pitch, of a cholesteric")
    add("--field", type=_vector, metavar="X,Y[,Z]", help="a magnetic or electric field")
    add("--anisotropy", type=_number, metavar="CHI", help="the coupling to the field (default 1)")
    add("--line-field", action="store_true", help="take n and -n for one state, which allows defects of strength 1/2")
    add("--director-dim", type=int, choices=(2, 3), help="the components of n (default: as many as the data need)")
    add = parser.add_argument_group("boundaries (each may be repeated; others are free)").add_argument
    add("--anchor", type=_strong, action="append", default=[], metavar="NAME=SPEC", help="strong anchoring")
    add("--weak-anchor", type=_weak, action="append", default=[], metavar="NAME=SPEC:W", help="of strength W")
    add("--planar-anchor", type=_planar, action="append", default=[], metavar="NAME=W", help="degenerate planar")
    add(
        "--anchored-s",
        type=_number,
        default=ORDERED,
        metavar="S",
        help="s under strong anchoring (default %(default)s)",
    )
    add("--preferred-s", type=_number, metavar="S", help="the s that weak anchoring prefers (default: none)")


def _add_solver_options(parser: Parser) -> None:
    add = parser.add_argument_group("solver").add_argument
    add("--solver", choices=("minimizer", "flow"), default="minimizer", help="default: minimizer")
    add("--start", type=_vector, metavar="X,Y[,Z]", help="a uniform start (default: a few that the data suggest)")
    add("--tol", type=_number, help="default 1e-6, for the flow times longest side^(dimension - 2)")
    add("--stay-in-basin", action="store_true", help="minimizer: find the local minimum near the start")
    add("--no-stability", action="store_true", help="minimizer: do not test for a saddle")
    add("--equilibria", action="store_true", help="minimizer: find the distinct stable states, and save them all")
    add("--tau-n", type=_number, metavar="T", help="flow: the time step of n (default: longest side^2 / 100)")
    add("--tau-s", type=_number, metavar="T", help="flow: the time step of s (default: that of n)")


def _add_report_options(parser: Parser) -> None:
    parser.add_argument("--threshold", type=_number, metavar="S", help="defects are where s < S (default 0.3 max s)")
    parser.add_argument("--vti", type=count, metavar="N", help="write grid.vti, with N points on the longest side")
    add = parser.add_argument_group("the image between crossed polarisers").add_argument
    add("--wavelength", type=_number, metavar="L", help="in the mesh's unit of length; asks for the image")
    add("--birefringence", type=_number, metavar="DN", help="at s = 0.75 (default 0.2)")
    add("--axis", choices=("x", "y", "z"), help="the direction of the light (default z)")
    add("--polariser-angle", type=_number, metavar="DEGREES", help="default 0")
    add("--thickness", type=_number, metavar="D", help="the depth of a 2D sample")


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a finite number such as 0.5 or 1e-3")


def _vector(text: str) -> tuple[float, ...]:
    if text.count(",") not in (1, 2):
        raise argparse.ArgumentTypeError(f"{text!r} is not X,Y or X,Y,Z")
    return tuple(_number(part) for part in text.split(","))


def _three_numbers(text: str) -> tuple[float, ...]:
    if text.count(",") != 2:
        raise argparse.ArgumentTypeError(f"{text!r} is not three numbers with commas between them")
    return _vector(text)


def _split(text: str, separator: str, pattern: str) -> tuple[str, str]:
    before, _, after = text.rpartition(separator)
    if not (before and after):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form {pattern}")
    return _name(before), after.strip()


def _as_utf8(text: str) -> str:
    """Take the bytes of an argument that the locale could not decode for UTF-8."""
    return text.encode(errors="surrogateescape").decode(errors="replace")


def _name(text: str) -> str:
    return _as_utf8(text).strip()


def _strong(text: str) -> tuple[str, str | tuple[float, ...]]:
    name, spec = _split(text, "=", "NAME=SPEC")
    if spec not in NORMAL_DIRECTIONS and "," not in spec:
        raise argparse.ArgumentTypeError(f"{spec!r} is none of X,Y[,Z], {', '.join(NORMAL_DIRECTIONS)}")
    return name, spec if spec in NORMAL_DIRECTIONS else _vector(spec)


def _weak(text: str) -> tuple[str, str | tuple[float, ...], float]:
    anchor, strength = _split(text, ":", "NAME=SPEC:W")
    name, spec = _strong(anchor)
    return name, "normal" if isinstance(spec, str) else spec, _number(strength)


def _planar(text: str) -> tuple[str, float]:
    name, strength = _split(text, "=", "NAME=W")
    return name, _number(strength)
