"""What the colours of a slice show."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...analysis.defects import defects_of
from ...analysis.distortion import density_unit, elastic_density
from ...analysis.gathered_mesh import axis_number
from ...analysis.snapshot import Snapshot
from ...model.cores.resolution import MELTED
from ...numerics.arrays import Array, normalised
from ..sections import Cut, Section

NOTICEABLE_TILT = 10.0
"""In degrees. A tilt that varies by less is only a pretilt or the mesh's noise, and says little about the state."""

NOTICEABLE_RATIO = 1.5
"""The same for the largest energy density over the least."""

PEAKED = 30.0
"""An energy density whose peak is this many times its median gets a logarithmic scale."""

LEAST_DENSITY = 1e-3
"""In 1 / size^2. The scale reaches at least this far, so that the rounding in a uniform state stays invisible."""

DECADES = 3
"""Of a logarithmic scale for s. Below that, s is only the error of the elements."""


class Shading(NamedTuple):
    """A quantity's label, its colour scale, and its values in each panel."""

    label: str
    scale: Any
    cuts: list[list[Cut]]


def shading_of(
    liquid: Sequence[Section], whole: Sequence[Section | None], colour: str | None, logarithmic: bool
) -> Shading:
    """Return one shading for all panels, given the sections of their liquid crystal and of their potential.

    By default it is the first of these that varies: a solved potential, s, the tilt, and the elastic energy density.
    """
    snapshots, electric = [each.snapshot for each in liquid], [each for each in whole if each]
    if colour == "potential" and len(electric) < len(liquid):
        raise ValueError("colour='potential' needs a state with a solved potential, which electrodes give")
    if colour is None and logarithmic:
        colour = "s"
    if (
        colour is None
        and len(electric) == len(liquid)
        and any(np.ptp(each.snapshot.values) > 1e-6 for each in electric)
    ):
        colour = "potential"
    if colour == "potential":
        return _potential(electric)
    if colour == "s" or (
        colour is None and any(snapshot.s.min() < MELTED * snapshot.s.max() for snapshot in snapshots)
    ):
        return _order(liquid, logarithmic)
    # A wall has no mark of its own.
    if colour == "energy" or (
        colour is None and any(d.kind == "wall" for snapshot in snapshots for d in defects_of(snapshot))
    ):
        return _energy(liquid, logarithmic)
    normal = 1 if snapshots[0].is_cross_section else 2
    tilt = _tilt(liquid, normal if colour in (None, "tilt") else axis_number(colour[-1]))
    if colour is not None or _is_noticeable(tilt):
        return tilt
    energy = _energy(liquid, False)
    if (density := _visible(energy.cuts)).max() > max(NOTICEABLE_RATIO * density.min(), _least_density(snapshots[0])):
        return energy
    # An even twist has the same energy everywhere, and shows in the tilt towards another axis.
    others = (_tilt(liquid, axis) for axis in range(3))
    return next((each for each in others if _is_noticeable(each)), tilt)


def _is_noticeable(tilt: Shading) -> bool:
    """Leave out the few vertices at a defect, around which the director may tilt any way."""
    return bool(np.ptp(np.quantile(_visible(tilt.cuts), [0.03, 0.97])) > NOTICEABLE_TILT)


def _cuts(sections: Sequence[Section], values: Callable[[Snapshot], Array]) -> list[list[Cut]]:
    return [section.cuts(values) for section in sections]


def _visible(panels: list[list[Cut]]) -> Array:
    return np.concatenate([cut.values[np.unique(cut.triangles)] for cuts in panels for cut in cuts] or [np.zeros(1)])


def _scale(name: str, span: tuple[float, float], low: float, high: float, *, logarithmic: bool = False) -> Any:
    """Return a part of a colour map: without its darkest end, on which the director would vanish."""
    from matplotlib import cm, colormaps, colors

    norm = (colors.LogNorm if logarithmic else colors.Normalize)(low, high)
    return cm.ScalarMappable(norm, colors.ListedColormap(colormaps[name](np.linspace(*span, 256))))


def _potential(sections: Sequence[Section]) -> Shading:
    values = _visible(cuts := _cuts(sections, lambda snapshot: snapshot.values))
    scale = _scale("RdYlBu_r", (0.12, 0.85), values.min(), max(values.max(), values.min() + 1e-6))
    return Shading("potential (V)", scale, cuts)


def _order(sections: Sequence[Section], logarithmic: bool) -> Shading:
    values = _visible(cuts := _cuts(sections, lambda snapshot: snapshot.s))
    high = max(values.max(), 1e-6)
    low = high / 10**DECADES if logarithmic else min(0, values.min())
    scale = _scale("YlGnBu_r", (0.33, 0.97), low, high, logarithmic=logarithmic)
    return Shading("degree of orientation $s$", scale, cuts)


def _tilt(sections: Sequence[Section], axis: int) -> Shading:
    cuts = _cuts(sections, partial(_degrees_towards, axis))
    # In steps of 15 degrees, so that a small tilt shows too.
    high = 15 * max(np.ceil(_visible(cuts).max() / 15 - 1e-6), 1)
    return Shading(f"tilt towards ${'xyz'[axis]}$ (degrees)", _scale("YlOrBr", (0, 0.5), 0, high), cuts)


def _degrees_towards(axis: int, snapshot: Snapshot) -> Array:
    return np.degrees(np.arcsin(np.minimum(np.abs(normalised(snapshot.n)[:, axis]), 1)))


def _energy(sections: Sequence[Section], logarithmic: bool) -> Shading:
    values, snapshot = _visible(cuts := _cuts(sections, elastic_density)), sections[0].snapshot
    high = max(values.max(), _least_density(snapshot))
    logarithmic = logarithmic or (values.max() == high and high > PEAKED * np.median(values))
    low = max(np.quantile(values, 0.02), high / 10 ** (DECADES + 1)) if logarithmic else 0
    scale = _scale("BuPu", (0, 0.7), min(low, high / 10), high, logarithmic=logarithmic)
    return Shading("elastic energy density" + " (J/m³)" * bool(snapshot.problem.units), scale, cuts)


def _least_density(snapshot: Snapshot) -> float:
    return LEAST_DENSITY / snapshot.size**2 * density_unit(snapshot)
