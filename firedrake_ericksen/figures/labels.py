"""The words on figures."""

import math

LENGTH_NAMES = {1e-9: "nm", 1e-6: "µm", 1e-3: "mm", 1e-2: "cm", 1.0: "m"}
TIME_UNITS = (1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")

VISIBLE_STRETCH = 1.05
"""A label says nothing of a smaller stretch."""

AT_THE_ORIGIN = 5e-4
"""A coordinate below this share of the domain's size is shown as 0."""


def length_name(metres: float | None) -> str:
    """Return "µm" for 1e-6, "5 µm" for 5e-6, and nothing for no unit."""
    if metres is None:
        return ""
    unit = max((each for each in LENGTH_NAMES if each <= metres * (1 + 1e-9)), default=min(LENGTH_NAMES))
    return LENGTH_NAMES[unit] if math.isclose(metres, unit) else f"{metres / unit:.4g} {LENGTH_NAMES[unit]}"


def with_unit(label: str, metres: float | None) -> str:
    """Return the label of a length."""
    name = length_name(metres)
    if not name:
        return label
    return f"{label} ({name})" if name.isalpha() else f"{label} (units of {name})"


def axis_label(axis: int, metres: float | None, stretch: float = 1.0) -> str:
    """Return the label of a coordinate, which says by how much it is stretched."""
    label = with_unit(f"${'xyz'[axis]}$", metres)
    if stretch <= VISIBLE_STRETCH:
        return label
    decimals = 0 if stretch > 3 else 1
    return f"{label}, stretched {stretch:.{decimals}f}\N{MULTIPLICATION SIGN}"


def coordinate(value: float, size: float) -> str:
    """Return a position in a domain of this size, without the rounding in the middle of a curved mesh."""
    return f"{value if abs(value) > AT_THE_ORIGIN * size else 0:.4g}"


def time_unit(duration: float) -> tuple[float, str]:
    """Return the seconds and the name of the unit that suits a duration."""
    return next((each for each in TIME_UNITS if duration >= each[0]), TIME_UNITS[-1])


def charge_label(charge: float | None, *, signed: bool) -> str:
    """Return "+1/2", "-1" and so on, with a true minus sign."""
    if charge is None:
        return ""
    size = f"{round(2 * abs(charge))}/2" if charge % 1 else f"{abs(charge):g}"
    if charge < 0:
        return "\N{MINUS SIGN}" + size
    return "+" + size if signed and charge else size


def literally(text: object) -> str:
    """Return a user's name so that matplotlib does not take it for a formula."""
    return str(text).encode(errors="replace").decode().replace("$", r"\$")


def as_title(text: object) -> str:
    """Return a title from a script, which may hold formulas. If matplotlib cannot read them, they are none."""
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(str(text))
    except ValueError:
        return literally(text)
    return str(text)
