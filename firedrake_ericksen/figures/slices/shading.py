"""What the colours of a slice show."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...analysis.defects import defects_of
from ...analysis.distortion import density_unit, elastic_density, stand_ins, warn_of_stand_ins
from ...analysis.gathered_mesh import ScalarField, axis_number
from ...analysis.snapshot import Snapshot
from ...model.cores.resolution import is_resolved
from ...numerics.arrays import Array, normalised
from ..sections import Cut, Section

NOTICEABLE_VOLTAGE = 1e-6
"""In volts. A potential that varies by less is the rounding between electrodes that are all at one voltage."""

NOTICEABLE_TILT = 10.0
"""In degrees. A tilt that varies by less is only a pretilt or the mesh's noise, and says little about the state."""

NOTICEABLE_RATIO = 1.5
"""The same for the largest energy density over the least."""

AT_DEFECTS = 0.03
"""The share of the vertices that is left out at either end of the tilts, since at a defect n may tilt any way."""

TILT_STEP = 15
"""In degrees. The scale ends at the next multiple of this, so that a small tilt shows too."""

PEAKED = 30.0
"""An energy density whose peak is this many times its median gets a logarithmic scale."""

UNDISTORTED = 0.02
"""That scale leaves out this share of the vertices, whose density may be as good as zero."""

LEAST_DENSITY = 1e-3
"""In 1 / size^2. The scale reaches at least this far, so that the rounding in a uniform state stays invisible."""

LEAST_ORDER = 1e-6
"""The scale of s reaches at least this far, so that an isotropic state has one."""

DECADES = 3
"""Of a logarithmic scale for s. Below that, s is only the error of the elements."""

Liquid = Sequence[Section[Snapshot]]


class Shading(NamedTuple):
    """A quantity's label, its colour scale, and its values in each panel."""

    label: str
    scale: Any
    cuts: list[list[Cut]]


def shading_of(
    liquid: Liquid, potentials: Sequence[Section[ScalarField] | None], colour: str | None, logarithmic: bool
) -> Shading:
    """Return one shading for all panels, given the sections of their liquid crystal and of their potential.

    By default it is the first of these that varies: a solved potential, s, the tilt, and the elastic energy density.
    """
    snapshots = [section.mesh for section in liquid]
    solved = [section for section in potentials if section is not None]
    if colour is None:
        colour = "s" if logarithmic else _evident_colour(snapshots)
    if colour == "potential":
        if len(solved) < len(liquid):
            raise ValueError("colour='potential' needs a state with a solved potential, which electrodes give")
        return _potential(solved)
    if colour == "s":
        return _order(liquid, logarithmic)
    if colour == "energy":
        return _with_warning(_energy(liquid, logarithmic), snapshots)
    normal = 1 if snapshots[0].is_cross_section else 2
    if colour is None:
        return _what_varies(liquid, normal)
    return _tilt(liquid, normal if colour == "tilt" else axis_number(colour[-1]))


def potential_varies(snapshots: Sequence[Snapshot]) -> bool:
    """Tell whether all states have a solved potential, and some of them one that is worth showing."""
    ranges = [np.ptp(each.potential.values) for each in snapshots if each.potential is not None]
    return len(ranges) == len(snapshots) and bool(max(ranges) > NOTICEABLE_VOLTAGE)


def _evident_colour(snapshots: list[Snapshot]) -> str | None:
    """Return the colour if the states decide it, whatever the planes show of them."""
    if potential_varies(snapshots):
        return "potential"
    if any(each.s.any() and is_resolved(each.s.min(), each.s.max()) for each in snapshots):
        return "s"
    # A wall has no mark of its own.
    if any(defect.kind == "wall" for each in snapshots for defect in defects_of(each)):
        return "energy"
    return None


def _what_varies(liquid: Liquid, normal: int) -> Shading:
    """Return the tilt towards the normal of the cell, unless that is even and something else is not."""
    tilt = _tilt(liquid, normal)
    if _is_noticeable(tilt):
        return tilt
    energy = _energy(liquid, logarithmic=False)
    density = _visible(energy.cuts)
    if density.max() > max(NOTICEABLE_RATIO * density.min(), _least_density(liquid[0].mesh)):
        return _with_warning(energy, [section.mesh for section in liquid])
    # An even twist has the same energy everywhere, and shows in the tilt towards another axis.
    others = (_tilt(liquid, axis) for axis in range(3))
    return next(filter(_is_noticeable, others), tilt)


def _is_noticeable(tilt: Shading) -> bool:
    return bool(np.ptp(np.quantile(_visible(tilt.cuts), [AT_DEFECTS, 1 - AT_DEFECTS])) > NOTICEABLE_TILT)


def _visible(panels: list[list[Cut]]) -> Array:
    """Return the values that the panels show, or one zero if they show none."""
    values = [cut.values[np.unique(cut.triangles)] for cuts in panels for cut in cuts]
    return np.concatenate(values) if values else np.zeros(1)


def _scale(name: str, span: tuple[float, float], low: float, high: float, *, logarithmic: bool = False) -> Any:
    """Return a part of a colour map: without its darkest end, on which the director would vanish."""
    from matplotlib import cm, colormaps, colors

    norm = colors.LogNorm(low, high) if logarithmic else colors.Normalize(low, high)
    return cm.ScalarMappable(norm, colors.ListedColormap(colormaps[name](np.linspace(*span, 256))))


def _potential(sections: Sequence[Section[ScalarField]]) -> Shading:
    cuts = [section.cuts(lambda phi: phi.values) for section in sections]
    values = _visible(cuts)
    high = max(values.max(), values.min() + NOTICEABLE_VOLTAGE)
    return Shading("potential (V)", _scale("RdYlBu_r", (0.12, 0.85), values.min(), high), cuts)


def _order(liquid: Liquid, logarithmic: bool) -> Shading:
    cuts = [section.cuts(lambda slab: slab.s) for section in liquid]
    values = _visible(cuts)
    high = max(values.max(), LEAST_ORDER)
    low = high / 10**DECADES if logarithmic else min(0, values.min())
    scale = _scale("YlGnBu_r", (0.33, 0.97), low, high, logarithmic=logarithmic)
    return Shading("degree of orientation $s$", scale, cuts)


def _tilt(liquid: Liquid, axis: int) -> Shading:
    cuts = [section.cuts(partial(_degrees_towards, axis)) for section in liquid]
    # Rounding must not add a step.
    steps = max(np.ceil(_visible(cuts).max() / TILT_STEP - 1e-6), 1)
    return Shading(f"tilt towards ${'xyz'[axis]}$ (degrees)", _scale("YlOrBr", (0, 0.5), 0, TILT_STEP * steps), cuts)


def _degrees_towards(axis: int, snapshot: Snapshot) -> Array:
    return np.degrees(np.arcsin(np.minimum(np.abs(normalised(snapshot.n)[:, axis]), 1)))


def _energy(liquid: Liquid, logarithmic: bool) -> Shading:
    """Return the shading by the energy density. It does not warn of stand-ins, since it may not be shown."""
    cuts = [section.cuts(partial(elastic_density, quiet=True)) for section in liquid]
    values = _visible(cuts)
    first = liquid[0].mesh
    high = max(values.max(), _least_density(first))
    is_peaked = values.max() == high and high > PEAKED * np.median(values)
    low = 0.0
    if logarithmic or is_peaked:
        # From one decade to one more than s has.
        low = np.clip(np.quantile(values, UNDISTORTED), high / 10 ** (DECADES + 1), high / 10)
    scale = _scale("BuPu", (0, 0.7), low, high, logarithmic=logarithmic or is_peaked)
    return Shading("elastic energy density (J/m³)" if first.problem.units else "elastic energy density", scale, cuts)


def _with_warning(energy: Shading, snapshots: list[Snapshot]) -> Shading:
    """Warn, and say in the label, if the density lacks a constant that varies in space."""
    problems = {tuple(stand_ins(each.problem)): each.problem for each in snapshots}
    for problem in problems.values():
        warn_of_stand_ins(problem)
    equations = dict.fromkeys(equation for some in problems for equation in some)
    if not equations:
        return energy
    return energy._replace(label=f"{energy.label}\nas if {', '.join(equations)}")


def _least_density(snapshot: Snapshot) -> float:
    return LEAST_DENSITY / snapshot.size**2 * density_unit(snapshot)
