"""The signs for the director and for defects."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..analysis.defects import Defect
from ..analysis.snapshot import Snapshot
from ..numerics.arrays import Array, lengths, padded
from .labels import charge_label
from .sections import View, copies

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, DEFECT_COLOUR = "0.1", "#d7263d"

SPACING = 0.18
"""Between directors, in inches."""

LEAST_HEAD = 0.12
"""A nail gets its head where the component out of the plane exceeds this, which is a tilt of 7 degrees."""

UPRIGHT = 0.25
"""A director with less than this in the plane is a dot, since its head would point anywhere."""

MOST_LABELS = 24
"""More charges in one panel would hide the field."""


def draw_directors(axes: "Axes", points: Array, seen: Array, inch: Array, *, line_field: bool) -> set[str]:
    """Draw rods or arrows at their true angles, however the axes are stretched. Return notes on the signs.

    Parameters
    ----------
    seen
        The components to the right, upwards, and towards the viewer.
    inch
        The length of an inch of paper along either axis.
    """
    from matplotlib.collections import LineCollection

    flat, out = seen[:, :2], seen[:, 2]
    upright, length = lengths(flat) < UPRIGHT, 0.8 * SPACING * inch
    ring = (out < 0) & (not line_field)
    for chosen, face in ((upright & ~ring, INK), (upright & ring, "none")):
        axes.plot(*points[chosen].T, "o", markersize=2.6, color=INK, markerfacecolor=face, markeredgewidth=0.6)
    points, flat, out = points[~upright], flat[~upright], out[~upright]
    tilted = np.abs(out) > LEAST_HEAD
    ends = (points + np.sign(out)[:, None] * flat * length / 2)[tilted]
    bars = (flat[:, ::-1] * [-1, 1] * (0.26 * np.abs(out) / lengths(flat))[:, None] * length)[tilted]
    segments = np.stack([ends - bars, ends + bars], axis=1)
    if line_field:
        segments = np.concatenate(
            [segments, np.stack([points - flat * length / 2, points + flat * length / 2], axis=1)]
        )
    elif len(points):
        arrows: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "inches", "width": 0.012}
        axes.quiver(*points.T, *(flat * length).T, pivot="middle", color=INK, headwidth=3.5, zorder=2, **arrows)
    width = 1.1 if line_field else 0.8
    axes.add_collection(LineCollection(list(segments), colors=INK, linewidths=width, capstyle="round"), autolim=False)
    notes = {
        "A bar marks the nearer end.": tilted,
        "A dot points at the viewer.": upright & ~ring,
        "A circle points away.": upright & ring,
    }
    return {note for note, shown in notes.items() if shown.any()}


class Marks(NamedTuple):
    """Where defects meet a plane, the point defects off it, the segments of lines within it, and the whole lines."""

    places: list[tuple[Array, Defect]]
    shadows: list[tuple[Array, Defect]]
    stretches: list[Array]
    curves: list[Array]

    @property
    def meet_the_plane(self) -> bool:
        """Whether any defect does."""
        return bool(self.places or self.stretches)


def defect_marks(snapshot: Snapshot, defects: Iterable[Defect], view: View) -> Marks:
    """Return the marks of the defects and their periodic copies, in the coordinates of the picture."""
    marks, margin = Marks([], [], [], []), 1e-3 * np.ptp(view.limits, axis=0)
    # In a thin cell, a height counts by its share of the thickness.
    stretch = max(0.5 * snapshot.size / np.ptp(snapshot.bounds[:, view.along]), 1) if snapshot.dimension == 3 else 1
    for defect in defects:
        if defect.curve is None and defect.kind not in ("point", "boojum"):
            continue
        points = padded(np.array([defect.position]) if defect.curve is None else defect.curve)
        reach = defect.size / 2 if defect.curve is None else 1e-3 * defect.size
        box = np.array([points.min(axis=0), points.max(axis=0)]) + np.array([[-1], [1]]) * reach
        for shift in copies(snapshot.periods, box, view.window):
            heights, met = (points + shift)[:, view.along] - view.position, (points + shift)[:, view.across]
            if defect.curve is not None:
                marks.curves.append(met)
                met, within = _meetings(met, stretch * heights)
                marks.stretches.extend(within)
            is_off = defect.curve is None and snapshot.dimension == 3 and abs(heights[0]) > reach
            inside = ((met >= view.limits[0] - margin) & (met <= view.limits[1] + margin)).all(axis=1)
            (marks.shadows if is_off else marks.places).extend((place, defect) for place in met[inside])
    return marks


def _meetings(flat: Array, heights: Array) -> tuple[Array, Array]:
    """Return where a curve crosses the plane, and its segments that stay near the plane for several steps."""
    from scipy.ndimage import binary_closing, binary_opening

    steps = np.hypot(lengths(np.diff(flat, axis=0)), np.diff(heights))
    near = np.abs(heights[1:] + heights[:-1]) / 2 < max(1.5 * steps.mean(), 0.01 * steps.sum())
    level = np.abs(np.diff(heights)) < 0.7 * steps
    within = binary_opening(binary_closing(np.pad(near & level, 12, mode="edge"), np.ones(7)), np.ones(5))[12:-12]
    crosses = ((heights[1:] > 0) != (heights[:-1] > 0)) & ~within
    shares = heights[:-1][crosses] / (heights[:-1] - heights[1:])[crosses]
    segments = np.stack([flat[:-1], flat[1:]], axis=1)
    met = segments[crosses, 0] + shares[:, None] * (segments[crosses, 1] - segments[crosses, 0])
    # A line that ends on a wall stops just short of the plane in that wall.
    touching = [end for end in (0, -1) if abs(heights[end]) < steps[end] / 2 and not (crosses | within)[end]]
    closed = np.allclose(flat[0], flat[-1]) and np.isclose(heights[0], heights[-1])
    return np.vstack([met, flat[[] if closed else touching]]), segments[within]


def draw_defects(axes: "Axes", snapshot: Snapshot, defects: Iterable[Defect], view: View) -> set[str]:
    """Ring the defects with their charges, and give a boojum a diamond. Return notes on the signs."""
    from matplotlib.collections import LineCollection
    from matplotlib.patheffects import withStroke

    places, shadows, stretches, curves = defect_marks(snapshot, defects, view)
    lines = LineCollection(stretches, colors=DEFECT_COLOUR, linewidths=2.2, capstyle="round")
    axes.add_collection(lines, autolim=False)
    is_crowded = len(places) + len(shadows) + len(curves) > MOST_LABELS
    if curves := [] if is_crowded else curves:
        axes.add_collection(LineCollection(curves, colors=DEFECT_COLOUR, linewidths=1.4, alpha=0.5), autolim=False)
    shadows, halo = [] if is_crowded else shadows, [withStroke(linewidth=3, foreground="white")]
    for marks, alpha in ((shadows, 0.45), (places, 1.0)):
        for place, defect in marks:
            style: dict[str, Any] = {"path_effects": halo, "zorder": 5, "alpha": alpha, "clip_on": False}
            shape, size = ("D", 6) if defect.kind == "boojum" else ("o", 8)
            axes.plot(*place, shape, color=DEFECT_COLOUR, markersize=size, fillstyle="none", mew=1.6, **style)
            # The charge of a signed director's loop is the degree around all of it, and says nothing of one place.
            if not is_crowded and (snapshot.line_field or defect.curve is None):
                # Towards the middle, where there is room.
                right, up = np.where(place < view.limits[0] + 0.8 * np.ptp(view.limits, axis=0), 1, -1)
                style |= {"ha": "left" if right > 0 else "right", "va": "bottom" if up > 0 else "top"}
                style |= {"textcoords": "offset points", "fontweight": "bold", "annotation_clip": False}
                text = charge_label(defect.charge, signed=has_signs(snapshot, defect))
                axes.annotate(text, tuple(place), (5 * right, 4 * up), color=INK, **style)
    is_faint = shadows or sum(len(each) - 1 for each in curves) > len(stretches)
    return {"Faint defects lie off the plane."} if is_faint else set()


def has_signs(snapshot: Snapshot, defect: Defect) -> bool:
    """Tell whether the sign of a charge means anything. For a line field in space, it does only on a wall."""
    if defect.kind == "boojum" or not snapshot.line_field:
        return True
    return snapshot.dimension == 2 and bool(np.abs(snapshot.n[:, 2]).max() < 0.5)
