"""What a slice shows besides the liquid crystal: walls, particles, dielectrics, electrodes and equipotentials."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.gathered_mesh import ScalarField
from ...analysis.snapshot import Snapshot
from ...geometry.seams import SAME_POINT
from ...model.record import Datum, varies
from ...numerics.arrays import Array, Mask, components, lengths, row_classes
from ...numerics.faces import faces_of
from ..labels import literally
from ..sections import Section, View
from ..surfaces import particle_facets
from .shading import NOTICEABLE_VOLTAGE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PARTICLE_COLOUR = "0.78"
ELECTRODE_COLOUR = "0.15"
HATCHES = "///", "\\\\\\", "xx", ".."

EQUIPOTENTIALS = 10
"""The lines divide the range of the voltages into so many parts."""

LONGEST_NAME = 40
"""Of a dielectric, in letters. A longer one would cover the panel."""

VOLT_DIGITS = 9
"""Voltages that agree in so many decimals are one."""


def draw_walls(axes: "Axes", liquid: Section[Snapshot]) -> None:
    """Outline the liquid crystal, and fill its particles."""
    from scipy.spatial import ConvexHull, QhullError

    _draw_segments(axes, liquid.traces(liquid.mesh.boundary), colors="0.25", linewidths=0.8)
    for facets in particle_facets(liquid.mesh):
        for segments in liquid.traces(facets):
            points = segments.reshape(-1, 2)
            try:
                hull = ConvexHull(points)
            except (QhullError, ValueError):  # The plane misses the particle, or only touches it.
                continue
            # Beneath the liquid crystal, which so covers the hollows of a particle that is not convex.
            axes.fill(*points[hull.vertices].T, color=PARTICLE_COLOUR, zorder=0, linewidth=0)


def draw_device(axes: "Axes", potential: Section[ScalarField], snapshot: Snapshot, span: tuple[float, float]) -> None:
    """Draw dielectrics, electrodes, and equipotentials that divide the `span` of voltages evenly."""
    electric = snapshot.problem.electrostatics
    recorded = [] if electric is None else electric.dielectrics
    for number, (cells, (where, permittivity)) in enumerate(zip(snapshot.dielectrics, recorded, strict=True)):
        section = Section(potential.mesh, potential.view, cells)
        _draw_dielectric(axes, section, _dielectric_label(where, permittivity), HATCHES[number % len(HATCHES)])
    levels = np.linspace(*span, EQUIPOTENTIALS + 1)[1:-1]
    style: dict[str, Any] = {"colors": "0.35", "linewidths": 0.5, "linestyles": "solid", "zorder": 1.5}
    for cut in potential.cuts(lambda phi: phi.values):
        if min(np.ptp(cut.values), np.ptp(levels)) > NOTICEABLE_VOLTAGE:
            axes.tricontour(cut.triangulation(), cut.values, levels=levels, **style)
    for on_it in snapshot.electrodes:
        _draw_electrode(axes, potential, on_it)


def _dielectric_label(where: Datum, permittivity: Datum) -> str:
    name = ", ".join(map(str, where)) if isinstance(where, list) else where
    value = "" if varies(permittivity) else f", ε = {permittivity:g}"
    return literally(name)[:LONGEST_NAME] + value


def _draw_dielectric(axes: "Axes", section: Section[ScalarField], label: str, hatch: str) -> None:
    cuts = section.cuts(lambda phi: np.zeros_like(phi.values))
    if not cuts:
        return
    for cut in cuts:
        veil = axes.tricontourf(
            cut.triangulation(), cut.values, levels=[-1, 1], colors=[(1, 1, 1, 0.35)], hatches=[hatch]
        )
        veil.set(edgecolor=(0.4, 0.4, 0.4, 0.3), linewidth=0)
    centres = np.concatenate([cut.points[cut.triangles].mean(axis=1) for cut in cuts]).clip(*section.view.limits)
    distances = np.abs((centres - _middle_of_the_box(centres)) / section.view.extents).sum(axis=1)
    _tag(axes, centres[distances.argmin()], label)


def _draw_electrode(axes: "Axes", potential: Section[ScalarField], on_it: Mask) -> None:
    """Draw a bar where the plane cuts the electrode, and else its outline if it lies above or below."""
    whole = potential.mesh
    view = potential.view
    facets = _facets_on(whole, on_it)
    if len(facets) == 0:
        return
    parts = potential.traces(facets)
    style: dict[str, Any] = {"linewidths": 4.5, "capstyle": "butt"}
    is_cut = whole.dimension == 2 or any(map(len, parts))
    if not is_cut:
        is_seen_on_edge = np.ptp(whole.points[on_it], axis=0)[view.across].min() < SAME_POINT * whole.size
        if is_seen_on_edge:
            return
        parts = potential.projections(whole.unshared(faces_of(facets, 2)))
        style = {"linewidths": 1.2, "alpha": 0.6}
    segments = _visible_segments(parts, view)
    if len(segments) == 0:
        return
    _draw_segments(axes, [segments], colors=ELECTRODE_COLOUR, clip_on=False, zorder=4, **style)
    volts = whole.values[on_it]
    if np.ptp(volts) < 10**-VOLT_DIGITS:
        place = _middle_of_a_piece(segments, view.extents) if is_cut else _middle_of_the_box(segments.reshape(-1, 2))
        # Adding 0 turns -0 into 0.
        _tag(axes, place, f"{round(volts[0], VOLT_DIGITS) + 0:.3g} V", dark=True)


def _facets_on(mesh: ScalarField, on_it: Mask) -> np.ndarray:
    """Return the facets, inner ones too, all of whose corners are among some points."""
    touching = mesh.cells[on_it[mesh.cells].sum(axis=1) >= mesh.dimension]
    facets = faces_of(np.sort(touching, axis=1), mesh.dimension)
    return np.unique(facets[on_it[facets].all(axis=1)], axis=0)


def _visible_segments(parts: list[Array], view: View) -> Array:
    """Return the distinct segments, cut off at the edges of the picture."""
    low, high = view.limits
    margin = SAME_POINT * view.extents
    segments = np.concatenate([np.empty((0, 2, 2)), *parts])
    visible = ((segments.max(axis=1) >= low - margin) & (segments.min(axis=1) <= high + margin)).all(axis=1)
    segments = segments[visible].clip(low, high)
    _, distinct = np.unique(row_classes(segments.reshape(-1, 4)), return_index=True)
    return segments[distinct]


def _middle_of_the_box(points: Array) -> Array:
    return (points.min(axis=0) + points.max(axis=0)) / 2


def _middle_of_a_piece(segments: Array, extents: Array) -> Array:
    """Return the middle of the longest connected piece, where a label hides no edge."""
    rounded = (segments.reshape(-1, 2) / extents * 1e6).round().astype(int)
    ends = row_classes(rounded).reshape(-1, 2)
    pieces = components(ends, ends.max() + 1)[ends[:, 0]]
    spans = lengths((segments[:, 1] - segments[:, 0]) / extents)
    longest = pieces == np.bincount(pieces, spans).round(6).argmax()
    middles = segments[longest].mean(axis=1)
    # A piece may be a single point, without any length.
    centre = np.average(middles, axis=0, weights=spans[longest] + 1e-12)
    return middles[lengths((middles - centre) / extents).argmin()]


def _tag(axes: "Axes", place: Array, text: str, *, dark: bool = False) -> None:
    box = {"boxstyle": "round,pad=0.2", "facecolor": ELECTRODE_COLOUR if dark else "white", "edgecolor": "none"}
    colour = "white" if dark else "0.15"
    axes.text(place[0], place[1], text, fontsize="small", ha="center", va="center", color=colour, bbox=box, zorder=6)


def _draw_segments(axes: "Axes", parts: list[Array], **style: Any) -> None:
    from matplotlib.collections import LineCollection

    axes.add_collection(LineCollection([segment for part in parts for segment in part], **style), autolim=False)
