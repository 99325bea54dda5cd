"""What surrounds the liquid crystal in a slice: walls, particles, dielectrics, electrodes and equipotentials."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.snapshot import Snapshot
from ...numerics.arrays import Array, Mask, components, lengths, row_classes
from ...numerics.simplices import faces_of
from ..labels import literally
from ..sections import Section
from ..space.scene import particle_facets

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PARTICLE_COLOUR, ELECTRODE_COLOUR = "0.78", "0.15"
HATCHES = "///", "\\\\\\", "xx", ".."
EQUIPOTENTIALS = 10


def draw_walls(axes: "Axes", liquid: Section) -> None:
    """Outline the liquid crystal, and fill its particles."""
    from scipy.spatial import ConvexHull, QhullError

    _draw_segments(axes, liquid.traces(liquid.snapshot.boundary), colors="0.25", linewidths=0.8)
    for facets in particle_facets(liquid.snapshot):
        for segments in liquid.traces(facets):
            try:
                hull = ConvexHull(points := segments.reshape(-1, 2))
            except (QhullError, ValueError):  # The plane misses the particle, or only touches it.
                continue
            # Beneath the liquid crystal, which so covers the hollows of a particle that is not convex.
            axes.fill(*points[hull.vertices].T, color=PARTICLE_COLOUR, zorder=0, linewidth=0)


def draw_device(axes: "Axes", whole: Section, setting: Snapshot, span: tuple[float, float]) -> None:
    """Draw dielectrics, electrodes, and equipotentials that divide the `span` of voltages evenly."""
    described = setting.problem.electrostatics.dielectrics if setting.dielectrics else []
    for number, (cells, (where, permittivity)) in enumerate(zip(setting.dielectrics, described, strict=True)):
        name = ", ".join(map(str, where)) if isinstance(where, list) else where
        value = f", ε = {permittivity:g}" if isinstance(permittivity, int | float) else ""
        _draw_dielectric(axes, Section(whole.snapshot, whole.view, cells), literally(name)[:40] + value, number)
    levels = np.linspace(*span, EQUIPOTENTIALS + 1)[1:-1]
    for cut in whole.cuts(lambda snapshot: snapshot.values):
        if np.ptp(cut.values) > 1e-6 < np.ptp(levels):
            style: dict[str, Any] = {"colors": "0.35", "linewidths": 0.5, "linestyles": "solid", "zorder": 1.5}
            axes.tricontour(cut.triangulation(), cut.values, levels=levels, **style)
    for vertices in setting.electrodes:
        _draw_electrode(axes, whole, vertices)


def _draw_dielectric(axes: "Axes", section: Section, label: str, number: int) -> None:
    cuts = section.cuts(lambda snapshot: np.zeros_like(snapshot.values))
    for cut in cuts:
        veil = axes.tricontourf(
            cut.triangulation(),
            cut.values,
            levels=[-1, 1],
            colors=[(1, 1, 1, 0.35)],
            hatches=[HATCHES[number % len(HATCHES)]],
        )
        veil.set(edgecolor=(0.4, 0.4, 0.4, 0.3), linewidth=0)
    if cuts:
        centres = np.concatenate([cut.points[cut.triangles].mean(axis=1) for cut in cuts]).clip(*section.view.limits)
        middle, extents = (centres.min(axis=0) + centres.max(axis=0)) / 2, np.ptp(section.view.limits, axis=0)
        _tag(axes, centres[np.abs((centres - middle) / extents).sum(axis=1).argmin()], label)


def _draw_electrode(axes: "Axes", whole: Section, on_it: Mask) -> None:
    """Draw a bar where the plane cuts the electrode, and else its outline if it lies above or below."""
    snapshot, (low, high) = whole.snapshot, whole.view.limits
    facets = faces_of(
        np.sort(snapshot.cells[on_it[snapshot.cells].sum(axis=1) >= snapshot.dimension], axis=1), snapshot.dimension
    )
    if len(facets := np.unique(facets[on_it[facets].all(axis=1)], axis=0)) == 0:
        return
    parts, margin = whole.traces(facets), 1e-6 * (high - low)
    style: dict[str, Any] = {"linewidths": 4.5, "capstyle": "butt", "zorder": 4}
    if not (is_cut := snapshot.dimension == 2 or any(map(len, parts))):
        parts = whole.projections(snapshot.unshared(faces_of(facets, 2)))
        style = {"linewidths": 1.2, "alpha": 0.6, "zorder": 4}
        if np.ptp(snapshot.points[on_it], axis=0)[whole.view.across].min() < 1e-6 * snapshot.size:
            return
    segments = np.concatenate([np.empty((0, 2, 2)), *parts])
    visible = ((segments.max(axis=1) >= low - margin) & (segments.min(axis=1) <= high + margin)).all(axis=1)
    if not visible.any():
        return
    segments = segments[visible].clip(low, high)
    segments = segments[np.unique(row_classes(segments.reshape(-1, 4)), return_index=True)[1]]
    _draw_segments(axes, [segments], colors=ELECTRODE_COLOUR, clip_on=False, **style)
    if np.ptp(volts := snapshot.values[on_it]) < 1e-9:
        place = (
            _middle_of_a_piece(segments, high - low)
            if is_cut
            else (segments.min(axis=(0, 1)) + segments.max(axis=(0, 1))) / 2
        )
        _tag(axes, place, f"{round(volts[0], 9) + 0:.3g} V", dark=True)


def _middle_of_a_piece(segments: Array, extents: Array) -> Array:
    """Return the middle of the longest connected piece, where a label hides no edge."""
    ends = row_classes((segments.reshape(-1, 2) / extents * 1e6).round().astype(int)).reshape(-1, 2)
    pieces, spans = components(ends, ends.max() + 1)[ends[:, 0]], lengths((segments[:, 1] - segments[:, 0]) / extents)
    longest = pieces == np.bincount(pieces, spans).round(6).argmax()
    middles, centre = (
        segments[longest].mean(axis=1),
        np.average(segments[longest].mean(axis=1), 0, spans[longest] + 1e-12),
    )
    return middles[lengths((middles - centre) / extents).argmin()]


def _tag(axes: "Axes", place: Array, text: str, *, dark: bool = False) -> None:
    box = {"boxstyle": "round,pad=0.2", "facecolor": ELECTRODE_COLOUR if dark else "white", "edgecolor": "none"}
    colour = "white" if dark else "0.15"
    axes.text(place[0], place[1], text, fontsize="small", ha="center", va="center", color=colour, bbox=box, zorder=6)


def _draw_segments(axes: "Axes", parts: list[Array], **style: Any) -> None:
    from matplotlib.collections import LineCollection

    axes.add_collection(LineCollection([segment for part in parts for segment in part], **style), autolim=False)
