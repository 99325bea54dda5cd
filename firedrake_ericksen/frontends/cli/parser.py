"""The commands and the options of the `ericksen` program."""

import argparse
from pathlib import Path

from ... import __version__
from ...support.conventions import COLOURS, ORDERED
from ..options import Parser, add_checkpoint_options
from . import argument_types as types

SOLVE_DESCRIPTION = """Find the equilibrium on a mesh.

NAME is a boundary's name or id, as `ericksen info` lists them, or on_boundary. SPEC is a direction X,Y[,Z], inward
(into the liquid crystal), outward, or normal, which chooses each surface's sign so that facing plates agree.

example: ericksen solve cell.msh --kappa 1 --c-dw 10 --anchor top=normal --anchor bottom=1,0,0 --output cell

A device is given in SI units instead:
  ericksen solve cell.msh --material 5CB --length-unit 1e-6 --anchor top=1,0,0 --electrode 1=0 --sweep 2=0:5:21"""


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
    report = commands.add_parser("report", help="print a run's results, draw its figures, and write report.html")
    info = commands.add_parser("info", help="list the boundaries and the regions of a mesh")
    for command in (solve, info):
        _add_mesh_options(command)
    resume.add_argument("folder", type=Path, metavar="DIR", help="a run's folder")
    report.add_argument("folder", type=Path, metavar="DIR", help="a run's folder, or a sweep's")
    solve.add_argument("--output", type=Path, metavar="DIR", help="default: a new folder in output/")
    solve.add_argument("--overwrite", action="store_true", help="replace an earlier run in DIR")
    _add_model_options(solve)
    _add_boundary_options(solve)
    _add_material_options(solve)
    _add_device_options(solve)
    _add_solver_options(solve)
    for command in (solve, resume):
        add_checkpoint_options(command)
        _add_transmission_options(command)
    _add_report_options(report)
    _add_micrograph_options(report)
    return parser


def _add_mesh_options(parser: Parser) -> None:
    add = parser.add_argument
    add("mesh", type=Path, metavar="MESH", help="a .msh, .vol, .vol.gz or .step file")
    add("--cell-size", type=types.number, metavar="H", help="the size of the cells, for a STEP file")
    add(
        "--region",
        type=types.label,
        action="append",
        default=[],
        metavar="NAME",
        help="the liquid crystal, by name or id; may be repeated (default: the whole mesh)",
    )
    seams = parser.add_mutually_exclusive_group().add_argument
    seams("--no-periodic", action="store_true", help="do not join the file's periodic sides")
    seams("--periodic", type=types.axes, metavar="AXES", help="join the opposite sides across these axes, such as xy")


def _add_model_options(parser: Parser) -> None:
    add = parser.add_argument_group("material, in the model's numbers").add_argument
    add(
        "--kappa",
        type=types.number,
        metavar="K",
        help="the stiffness of s relative to that of n; needed without a material",
    )
    add("--c-dw", type=types.number, metavar="C", help="the depth of the double well (default 0)")
    add("--frank", type=types.three_numbers, metavar="SPLAY,TWIST,BEND", help="elastic constants (default 1,1,1)")
    add("--q0", type=types.number, help="2 pi / pitch, of a cholesteric")
    add("--field", type=types.vector, metavar="X,Y[,Z]", help="a given field; for a material in SI units, B in tesla")
    add("--anisotropy", type=types.number, metavar="CHI", help="the coupling to the field (default 1)")
    add("--line-field", action="store_true", help="take n and -n for one state, which allows defects of strength 1/2")
    add("--director-dim", type=int, choices=(2, 3), help="the components of n (default: as many as the data need)")


def _add_boundary_options(parser: Parser) -> None:
    add = parser.add_argument_group("boundaries (each may be repeated; others are free)").add_argument
    add("--anchor", type=types.strong, action="append", default=[], metavar="NAME=SPEC", help="strong anchoring")
    add(
        "--weak-anchor",
        type=types.weak,
        action="append",
        default=[],
        metavar="NAME=SPEC:W",
        help="of strength W, or of the strengths POLAR,AZIMUTHAL",
    )
    add(
        "--planar-anchor",
        type=types.named_number,
        action="append",
        default=[],
        metavar="NAME=W",
        help="degenerate planar",
    )
    add(
        "--anchored-s",
        type=types.number,
        default=ORDERED,
        metavar="S",
        help="s under strong anchoring (default %(default)s)",
    )
    add("--preferred-s", type=types.number, metavar="S", help="the s that weak anchoring prefers (default: none)")


def _add_material_options(parser: Parser) -> None:
    add = parser.add_argument_group("material, in SI units (anchoring strengths are then in J/m^2)").add_argument
    add("--material", metavar="NAME", help="5CB, E7 or MBBA; the options below change its data")
    add("--length-unit", type=types.number, metavar="METRES", help="that of the mesh, such as 1e-6")
    add("--elastic", type=types.three_numbers, metavar="SPLAY,TWIST,BEND", help="in newtons")
    add(
        "--region-elastic",
        type=types.elastic_of_a_region,
        action="append",
        default=[],
        metavar="REGION=SPLAY,TWIST,BEND",
        help="those of one region; may be repeated",
    )
    add("--saddle-splay", type=types.number, metavar="K24", help="in newtons (default: the least of the other three)")
    add("--pitch", type=types.number, metavar="METRES", help="negative for a left-handed helix")
    add("--permittivity", type=types.two_numbers, metavar="PARALLEL,PERPENDICULAR", help="relative to the vacuum")
    add("--refractive-index", type=types.two_numbers, metavar="N_E,N_O")
    add("--viscosity", type=types.number, metavar="PA_S", help="the rotational viscosity")
    add("--magnetic-anisotropy", type=types.number, metavar="CHI", help="of the SI volume susceptibility")
    add("--flexoelectric", type=types.two_numbers, metavar="SPLAY,BEND", help="in C/m")
    add("--coherence-length", type=types.number, metavar="METRES", help="default 3e-9")


def _add_device_options(parser: Parser) -> None:
    add = parser.add_argument_group("devices").add_argument
    add(
        "--electrode",
        type=types.electrode,
        action="append",
        default=[],
        metavar="NAME=VOLTS",
        help="or NAME=floating; may be repeated; with --until also NAME=VOLTS@TIME,VOLTS@TIME,...",
    )
    add(
        "--dielectric",
        type=types.named_number,
        action="append",
        default=[],
        metavar="REGION=EPS",
        help="a relative permittivity; may be repeated",
    )
    add("--electric-field", type=types.vector, metavar="X,Y[,Z]", help="in V/m, in the place of electrodes")
    add("--sweep", type=types.swept, metavar="NAME=FIRST:LAST:COUNT", help="one more electrode, whose volts are swept")
    add("--back", action="store_true", help="sweep back again")
    add("--resume", action="store_true", help="continue the sweep in DIR")
    add("--until", type=types.duration, metavar="SECONDS", help="run in time, from the equilibrium without voltages")
    add("--animate", action="store_true", help="draw a run in time as report_animation.gif")


def _add_transmission_options(parser: Parser) -> None:
    """Add the light whose transmission a solve, a sweep or a run in time reports."""
    add = parser.add_argument_group("a material's transmission").add_argument
    add("--wavelength", type=types.light, metavar="METRES", help="asks for it; may be white")
    add("--polariser-angle", type=types.number, metavar="DEGREES", help="default 0")
    add("--analyser-angle", type=types.number, metavar="DEGREES", help="default: crossed")


def _add_solver_options(parser: Parser) -> None:
    add = parser.add_argument_group("solver").add_argument
    add("--solver", choices=("minimizer", "flow"), default="minimizer", help="default: minimizer")
    add(
        "--start",
        type=types.start,
        metavar="X,Y[,Z]|FILE.vti",
        help="a uniform start, or one from a grid (default: a few that the data suggest)",
    )
    add("--tol", type=types.number, help="default 1e-6, for the flow times longest side^(dimension - 2)")
    add("--stay-in-basin", action="store_true", help="minimizer: find the local minimum near the start")
    add("--no-stability", action="store_true", help="minimizer: do not test for a saddle")
    add("--equilibria", action="store_true", help="minimizer: find the distinct stable states, and save them all")
    add("--tau-n", type=types.number, metavar="T", help="flow: the time step of n (default: longest side^2 / 100)")
    add("--tau-s", type=types.number, metavar="T", help="flow: the time step of s (default: that of n)")


def _add_report_options(parser: Parser) -> None:
    parser.add_argument(
        "--threshold", type=types.number, metavar="S", help="defects are where s < S (default 0.3 max s)"
    )
    parser.add_argument(
        "--vti", type=types.counts, metavar="N", help="write grid.vti, with N points on the longest side, or NX,NY,NZ"
    )
    add = parser.add_argument_group("the figure of the state").add_argument
    add("--colour", choices=COLOURS, help="default: the first of potential, s, tilt and energy that varies")
    add("--slice", type=types.plane, action="append", metavar="AXIS=AT", help="a plane in 3D; may be repeated")
    add("--zoom", type=types.zoomed, action="append", metavar="AXIS=LOW:HIGH", help="may be repeated")


def _add_micrograph_options(parser: Parser) -> None:
    add = parser.add_argument_group("the image between crossed polarisers").add_argument
    add(
        "--wavelength",
        type=types.light,
        metavar="L",
        help="in the mesh's unit, or for a material in metres, or white; asks for the image",
    )
    add(
        "--length-unit",
        type=types.number,
        metavar="METRES",
        help="that of the mesh, for white light without a material",
    )
    add("--birefringence", type=types.number, metavar="DN", help="at s = 0.75 (default 0.2)")
    add("--axis", choices=("x", "y", "z"), help="the direction of the light (default z)")
    add("--polariser-angle", type=types.number, metavar="DEGREES", help="default 0")
    add("--analyser-angle", type=types.number, metavar="DEGREES", help="default: crossed")
    add("--plate-retardation", type=types.number, metavar="R", help="of a wave plate, in the unit of the wavelength")
    add("--plate-angle", type=types.number, metavar="DEGREES", help="default: 45 beyond the polariser")
    add("--thickness", type=types.number, metavar="D", help="the depth of a 2D sample")
