"""The kinds of value that options take. They are parsed, and never evaluated."""

import argparse
import math
from pathlib import Path

from ...support.conventions import FLOATING, NORMAL_DIRECTIONS, WHITE
from ..options import count


def number(text: str) -> float:
    """Parse a finite number."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number such as 0.5 or 1e-3")
    return value


def light(text: str) -> float | str:
    """Parse a wavelength, or the word for daylight."""
    return WHITE if text == WHITE else number(text)


def zoomed(text: str) -> tuple[str, tuple[float, float]]:
    """Parse AXIS=LOW:HIGH."""
    axis, _, ends = text.partition("=")
    if axis not in ("x", "y", "z") or ends.count(":") != 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form AXIS=LOW:HIGH, such as x=2:4")
    low, high = map(number, ends.split(":"))
    return axis, (low, high)


def plane(text: str) -> tuple[str, float]:
    """Parse AXIS=POSITION."""
    axis, _, position = text.partition("=")
    if axis not in ("x", "y", "z") or not position:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form AXIS=POSITION, such as z=0.5")
    return axis, number(position)


def axes(text: str) -> str:
    """Parse some of x, y and z, with or without commas."""
    letters = text.replace(",", "")
    if not letters or set(letters) - set("xyz"):
        raise argparse.ArgumentTypeError(f"{text!r} is not one or more axes, such as x or xy")
    return letters


def start(text: str) -> tuple[float, ...] | Path:
    """Parse a direction, or the name of a .vti file."""
    if text.lower().endswith(".vti"):
        return Path(text)
    if "," not in text:
        raise argparse.ArgumentTypeError(f"{text!r} is neither X,Y[,Z] nor a .vti file")
    return vector(text)


def counts(text: str) -> int | tuple[int, ...]:
    """Parse N, or NX,NY[,NZ]."""
    numbers = tuple(count(part) for part in text.split(","))
    return numbers[0] if len(numbers) == 1 else numbers


def vector(text: str) -> tuple[float, ...]:
    """Parse X,Y or X,Y,Z."""
    if text.count(",") not in (1, 2):
        raise argparse.ArgumentTypeError(f"{text!r} is not X,Y or X,Y,Z")
    return tuple(number(part) for part in text.split(","))


def three_numbers(text: str) -> tuple[float, ...]:
    """Parse A,B,C."""
    if text.count(",") != 2:
        raise argparse.ArgumentTypeError(f"{text!r} is not three numbers with commas between them")
    return vector(text)


def _split(text: str, separator: str, pattern: str) -> tuple[str, str]:
    before, _, after = text.rpartition(separator)
    if not (before and after):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form {pattern}")
    return label(before), after.strip()


def as_utf8(text: str) -> str:
    """Take the bytes of an argument that the locale could not decode for UTF-8."""
    return text.encode(errors="surrogateescape").decode(errors="replace")


def label(text: str) -> str:
    """Parse the name of a boundary or a region."""
    return as_utf8(text).strip()


def strong(text: str) -> tuple[str, str | tuple[float, ...]]:
    """Parse NAME=SPEC."""
    name, spec = _split(text, "=", "NAME=SPEC")
    if spec in NORMAL_DIRECTIONS:
        return name, spec
    if "," not in spec:
        raise argparse.ArgumentTypeError(f"{spec!r} is none of X,Y[,Z], {', '.join(NORMAL_DIRECTIONS)}")
    return name, vector(spec)


def weak(text: str) -> tuple[str, str | tuple[float, ...], float, float | None]:
    """Parse NAME=SPEC:W or NAME=SPEC:W,AZIMUTHAL_W."""
    anchor, strengths = _split(text, ":", "NAME=SPEC:W")
    name, spec = strong(anchor)
    # An easy axis has no sign, so inward and outward are one.
    easy_axis = "normal" if isinstance(spec, str) else spec
    polar, comma, azimuthal = strengths.partition(",")
    return name, easy_axis, number(polar), number(azimuthal) if comma else None


def elastic_of_a_region(text: str) -> tuple[str, tuple[float, ...]]:
    """Parse REGION=SPLAY,TWIST,BEND."""
    name, constants = _split(text, "=", "REGION=SPLAY,TWIST,BEND")
    return name, three_numbers(constants)


def named_number(text: str) -> tuple[str, float]:
    """Parse NAME=NUMBER."""
    name, value = _split(text, "=", "NAME=NUMBER")
    return name, number(value)


def two_numbers(text: str) -> tuple[float, ...]:
    """Parse A,B."""
    if text.count(",") != 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not two numbers with a comma between them")
    return vector(text)


def electrode(text: str) -> tuple[str, float | str | list[tuple[float, float]]]:
    """Parse NAME=VOLTS, NAME=floating, or NAME=VOLTS@TIME,VOLTS@TIME,... as pairs (time, volts)."""
    name, spec = _split(text, "=", "NAME=VOLTS")
    if spec == FLOATING:
        return name, FLOATING
    if "@" not in spec:
        return name, number(spec)
    steps = [_split(step, "@", "VOLTS@TIME") for step in spec.split(",")]
    return name, [(number(time), number(volts)) for volts, time in steps]


def swept(text: str) -> tuple[str, list[float]]:
    """Parse NAME=FIRST:LAST:COUNT or NAME=V1,V2,..."""
    name, spec = _split(text, "=", "NAME=FIRST:LAST:COUNT")
    if ":" not in spec:
        return name, [number(each) for each in spec.split(",")]
    *ends, count = spec.split(":")
    if len(ends) != 2 or not count.isdecimal() or int(count) < 2:
        raise argparse.ArgumentTypeError(f"{spec!r} is not FIRST:LAST:COUNT, with a count of at least 2")
    first, last = map(number, ends)
    steps = int(count) - 1
    return name, [first + (last - first) * step / steps for step in range(steps + 1)]


def duration(text: str) -> float:
    """Parse a positive number."""
    value = number(text)
    if value <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not positive")
    return value
