"""The signs for the director and for defects."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..analysis.defects import Defect
from ..analysis.periodic_images import shifts_into
from ..analysis.snapshot import Snapshot
from ..numerics.arrays import Array, Mask, lengths, padded
from .labels import charge_label
from .sections import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK = "0.1"
DEFECT_COLOUR = "#d7263d"

SPACING = 0.18
"""Between directors, in inches."""

ROD = 0.8 * SPACING
"""The length of a director that lies in the plane, which leaves a gap to the next."""

HEAD = 0.26
"""The bar of a nail reaches this share of a rod to either side, times the component out of the plane."""

LEAST_HEAD = 0.12
"""A nail gets its head where the component out of the plane exceeds this, which is a tilt of 7 degrees."""

UPRIGHT = 0.25
"""A director with less than this in the plane is a dot, since its head would point anywhere."""

PLANAR = 0.5
"""A 2D line field with |n_z| below this keeps to the plane, so that +1/2 and -1/2 cannot turn into each other."""

MOST_LABELS = 24
"""More charges in one panel would hide the field."""

NEAR_THE_EDGE = 0.8
"""Beyond this share of a panel, a label goes to the other side of its mark."""

MARGIN = 1e-3
"""A mark that lies outside the panel by this share of it is still drawn, as is a curve that misses it by so little."""

NEAR_STEPS = 1.5
NEAR_SHARE = 0.01
"""A curve is near a plane within `NEAR_STEPS` of its steps, or within this share of its length."""

LEVEL_SLOPE = 0.7
"""A curve runs along a plane where it leaves it by less than this share of a step, which is 45 degrees."""

BRIDGED_STEPS = 7
LEAST_STEPS = 5
"""Gaps of fewer than `BRIDGED_STEPS` in a stretch along the plane are closed. A shorter one than this is a crossing."""


def draw_directors(axes: "Axes", points: Array, seen: Array, inch: Array, *, line_field: bool) -> set[str]:
    """Draw rods or arrows at their true angles, however the axes are stretched. Return notes on the signs.

    Parameters
    ----------
    seen
        The components to the right, upwards, and towards the viewer.
    inch
        The length of an inch of paper along either axis.
    """
    upright = lengths(seen[:, :2]) < UPRIGHT
    points_away = (seen[:, 2] < 0) & (not line_field)
    dots = upright & ~points_away
    circles = upright & points_away
    for chosen, face in ((dots, INK), (circles, "none")):
        axes.plot(*points[chosen].T, "o", markersize=2.6, color=INK, markerfacecolor=face, markeredgewidth=0.6)
    has_head = _draw_nails(axes, points[~upright], seen[~upright], ROD * inch, line_field=line_field)
    notes = {
        "A bar marks the nearer end.": has_head,
        "A dot points at the viewer.": dots,
        "A circle points away.": circles,
    }
    return {note for note, shown in notes.items() if shown.any()}


def _draw_nails(axes: "Axes", points: Array, seen: Array, length: Array, *, line_field: bool) -> Mask:
    """Draw rods or arrows with a bar at the end that is nearer to the viewer, and return which have one."""
    from matplotlib.collections import LineCollection

    flat = seen[:, :2]
    out = seen[:, 2]
    has_head = np.abs(out) > LEAST_HEAD
    nearer_ends = points + np.sign(out)[:, None] * flat * length / 2
    sideways = flat[:, ::-1] * [-1, 1]
    bars = sideways * (HEAD * np.abs(out) / lengths(flat))[:, None] * length
    segments = centred_segments(nearer_ends, bars)[has_head]
    if line_field:
        segments = np.concatenate([segments, centred_segments(points, flat * length / 2)])
    elif len(points):
        arrows: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "inches", "width": 0.012}
        axes.quiver(*points.T, *(flat * length).T, pivot="middle", color=INK, headwidth=3.5, zorder=2, **arrows)
    width = 1.1 if line_field else 0.8
    axes.add_collection(LineCollection(list(segments), colors=INK, linewidths=width, capstyle="round"), autolim=False)
    return has_head


def centred_segments(middles: Array, halves: Array) -> Array:
    """Return the two ends of each segment."""
    return np.stack([middles - halves, middles + halves], axis=1)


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
    marks = Marks([], [], [], [])
    for defect in defects:
        if defect.curve is not None:
            _mark_curve(marks, snapshot, view, defect, defect.curve)
        elif defect.kind in ("point", "boojum"):
            _mark_point(marks, snapshot, view, defect)
    return marks


def _mark_point(marks: Marks, snapshot: Snapshot, view: View, defect: Defect) -> None:
    radius = defect.size / 2
    for centre in _images(snapshot, view, padded(np.array([defect.position])), radius):
        is_off = snapshot.dimension == 3 and abs(centre[0, view.along] - view.position) > radius
        found = marks.shadows if is_off else marks.places
        found.extend((place, defect) for place in _in_the_picture(centre[:, view.across], view))


def _mark_curve(marks: Marks, snapshot: Snapshot, view: View, defect: Defect, curve: Array) -> None:
    # In a thin cell, a height counts by its share of the thickness.
    stretch = max(0.5 * snapshot.size / snapshot.extents[view.along], 1)
    for points in _images(snapshot, view, curve, MARGIN * defect.size):
        flat = points[:, view.across]
        crossings, within = _meetings(flat, stretch * (points[:, view.along] - view.position))
        marks.curves.append(flat)
        marks.stretches.extend(within)
        marks.places.extend((place, defect) for place in _in_the_picture(crossings, view))


def _images(snapshot: Snapshot, view: View, points: Array, reach: float) -> list[Array]:
    """Return the periodic copies of some points that come within `reach` of the window."""
    box = np.array([points.min(axis=0) - reach, points.max(axis=0) + reach])
    return [points + shift for shift in shifts_into(view.window, box, snapshot.periods)]


def _in_the_picture(places: Array, view: View) -> Array:
    low, high = view.limits
    margin = MARGIN * view.extents
    return places[((places >= low - margin) & (places <= high + margin)).all(axis=1)]


def _meetings(flat: Array, heights: Array) -> tuple[Array, Array]:
    """Return where a curve crosses the plane, and its segments that stay near the plane for several steps."""
    segments = np.stack([flat[:-1], flat[1:]], axis=1)
    steps = np.hypot(lengths(np.diff(flat, axis=0)), np.diff(heights))
    within = _runs_in_the_plane(heights, steps)
    crosses = ((heights[1:] > 0) != (heights[:-1] > 0)) & ~within
    shares = heights[:-1][crosses] / (heights[:-1] - heights[1:])[crosses]
    crossings = segments[crosses, 0] + shares[:, None] * (segments[crosses, 1] - segments[crosses, 0])
    is_closed = np.linalg.norm([*(flat[-1] - flat[0]), heights[-1] - heights[0]]) < MARGIN * steps.mean()
    if not is_closed:
        # A line that ends on a wall stops just short of the plane in that wall.
        touching = [end for end in (0, -1) if abs(heights[end]) < steps[end] / 2 and not (crosses | within)[end]]
        crossings = np.vstack([crossings, flat[touching]])
    return crossings, segments[within]


def _runs_in_the_plane(heights: Array, steps: Array) -> Mask:
    """Tell which steps of a curve belong to a long stretch that is near the plane and level with it."""
    from scipy.ndimage import binary_closing, binary_opening

    near = np.abs(heights[1:] + heights[:-1]) / 2 < max(NEAR_STEPS * steps.mean(), NEAR_SHARE * steps.sum())
    level = np.abs(np.diff(heights)) < LEVEL_SLOPE * steps
    padding = BRIDGED_STEPS + LEAST_STEPS
    bridged = binary_closing(np.pad(near & level, padding, mode="edge"), np.ones(BRIDGED_STEPS))
    return binary_opening(bridged, np.ones(LEAST_STEPS))[padding:-padding]


def draw_defects(axes: "Axes", snapshot: Snapshot, defects: Iterable[Defect], view: View) -> set[str]:
    """Ring the defects with their charges, and give a boojum a diamond. Return notes on the signs."""
    from matplotlib.collections import LineCollection

    places, shadows, stretches, curves = defect_marks(snapshot, defects, view)
    is_crowded = len(places) + len(shadows) + len(curves) > MOST_LABELS
    if is_crowded:
        shadows = []
        curves = []
    lines = LineCollection(stretches, colors=DEFECT_COLOUR, linewidths=2.2, capstyle="round")
    axes.add_collection(lines, autolim=False)
    if curves:
        axes.add_collection(LineCollection(curves, colors=DEFECT_COLOUR, linewidths=1.4, alpha=0.5), autolim=False)
    for marks, alpha in ((shadows, 0.45), (places, 1.0)):
        for place, defect in marks:
            _draw_mark(axes, place, defect, alpha)
            # The charge of a signed director's loop is the degree around all of it, and says nothing of one place.
            if not is_crowded and (snapshot.line_field or defect.curve is None):
                _draw_charge(axes, view, place, charge_label(defect.charge, signed=has_signs(snapshot, defect)), alpha)
    leaves_the_plane = sum(len(curve) - 1 for curve in curves) > len(stretches)
    return {"Faint defects lie off the plane."} if shadows or leaves_the_plane else set()


def _on_top(alpha: float) -> dict[str, Any]:
    """Return the style of a mark that lies over all else, with a white halo."""
    from matplotlib.patheffects import withStroke

    halo = withStroke(linewidth=3, foreground="white")
    return {"path_effects": [halo], "zorder": 5, "alpha": alpha, "clip_on": False}


def _draw_mark(axes: "Axes", place: Array, defect: Defect, alpha: float) -> None:
    shape, size = ("D", 6) if defect.kind == "boojum" else ("o", 8)
    axes.plot(*place, shape, color=DEFECT_COLOUR, markersize=size, fillstyle="none", mew=1.6, **_on_top(alpha))


def _draw_charge(axes: "Axes", view: View, place: Array, text: str, alpha: float) -> None:
    to_the_right, above = place < view.limits[0] + NEAR_THE_EDGE * view.extents
    axes.annotate(
        text,
        tuple(place),
        (5 if to_the_right else -5, 4 if above else -4),
        textcoords="offset points",
        ha="left" if to_the_right else "right",
        va="bottom" if above else "top",
        color=INK,
        fontweight="bold",
        annotation_clip=False,
        **_on_top(alpha),
    )


def has_signs(snapshot: Snapshot, defect: Defect) -> bool:
    """Tell whether the sign of a charge means anything. For a line field in space, it does only on a wall."""
    if defect.kind == "boojum" or not snapshot.line_field:
        return True
    return snapshot.dimension == 2 and bool(np.abs(snapshot.n[:, 2]).max() < PLANAR)
