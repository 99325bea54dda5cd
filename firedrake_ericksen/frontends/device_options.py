"""The options of `ericksen solve` for a device in SI units."""

from . import argument_types as types
from .options import Parser

MATERIAL_DATA = (
    "pitch",
    "permittivity",
    "refractive_index",
    "viscosity",
    "magnetic_anisotropy",
    "flexoelectric",
    "coherence_length",
)
"""The options that are keywords of `Material`."""

DEVICE_OPTIONS = *MATERIAL_DATA, "length_unit", "electrode", "dielectric", "sweep", "wavelength"
MODEL_OPTIONS = "kappa", "c_dw", "frank", "q0", "anisotropy", "director_dim"


def add_device_options(parser: Parser) -> None:
    """Add the material, the electrodes, sweeps and time."""
    add = parser.add_argument_group("material, in SI units (anchoring strengths are then in J/m^2)").add_argument
    add("--material", metavar="NAME", help="5CB, E7 or MBBA; the options below change its data")
    add("--length-unit", type=types.number, metavar="METRES", help="that of the mesh, such as 1e-6")
    add("--elastic", type=types.three_numbers, metavar="SPLAY,TWIST,BEND", help="in newtons")
    add("--pitch", type=types.number, metavar="METRES", help="negative for a left-handed helix")
    add("--permittivity", type=types.two_numbers, metavar="PARALLEL,PERPENDICULAR", help="relative to the vacuum")
    add("--refractive-index", type=types.two_numbers, metavar="N_E,N_O")
    add("--viscosity", type=types.number, metavar="PA_S", help="the rotational viscosity")
    add("--magnetic-anisotropy", type=types.number, metavar="CHI", help="of the SI volume susceptibility")
    add("--flexoelectric", type=types.two_numbers, metavar="SPLAY,BEND", help="in C/m")
    add("--coherence-length", type=types.number, metavar="METRES", help="default 3e-9")
    add = parser.add_argument_group("devices").add_argument
    add(
        "--electrode",
        type=types.electrode,
        action="append",
        default=[],
        metavar="NAME=VOLTS",
        help="may be repeated; with --until also NAME=VOLTS@TIME,VOLTS@TIME,...",
    )
    add(
        "--dielectric",
        type=types.named_number,
        action="append",
        default=[],
        metavar="REGION=EPS",
        help="a relative permittivity; may be repeated",
    )
    add("--sweep", type=types.swept, metavar="NAME=FIRST:LAST:COUNT", help="one more electrode, whose volts are swept")
    add("--back", action="store_true", help="sweep back again")
    add("--resume", action="store_true", help="continue the sweep in DIR")
    add("--until", type=types.duration, metavar="SECONDS", help="run in time, from the equilibrium without voltages")
    add("--animate", action="store_true", help="draw a run in time as report_animation.gif")


def add_transmission_options(parser: Parser) -> None:
    """Add the light whose transmission a solve, a sweep or a run in time reports."""
    add = parser.add_argument_group("a material's transmission").add_argument
    add("--wavelength", type=types.light, metavar="METRES", help="asks for it; may be white")
    add("--polariser-angle", type=types.number, metavar="DEGREES", help="default 0")
    add("--analyser-angle", type=types.number, metavar="DEGREES", help="default: crossed")
