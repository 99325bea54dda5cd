"""The fields along a line."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.sampling import line_points
from ...analysis.snapshot import Snapshot, Source, analyse_all
from ...numerics.arrays import Array, dots, normalised
from ...support.checks import PathName
from ..canvas import Picture, canvas, finished
from ..glyphs import SPACING, draw_directors
from ..labels import as_title, axis_label, with_unit
from ..sections import midpoints
from .shading import potential_varies

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SAMPLES = 401
"""More than a panel has dots for the eye to tell apart."""

# In inches: a panel, the row of directors above a 1D cell, and the gaps between panels.
WIDTH = 3.6
HEIGHT = 1.9
STRIP = 0.36
COLUMN_GAP = 0.2
ROW_GAP = 0.15

HEADROOM = 1.08
"""The vertical axes reach this much further than the values."""


def plot_profiles(
    source: Source | Mapping[str, Source], path: PathName | None, start: Sequence[float], end: Sequence[float]
) -> Picture:
    """Draw the components of n, and s or a solved potential, along a segment.

    Parameters
    ----------
    source
        A Result or a State, or several by their titles.
    path
        A file to save the figure in, in any format of matplotlib, or None.
    start, end
        The ends of the segment, with one to three coordinates.

    Returns
    -------
    Picture
        The figure as a PNG, which a notebook displays.

    Raises
    ------
    ValueError
        If the ends differ in their number of coordinates, there is no state, or a mesh is a surface in space.
    """
    return analyse_all(source, lambda snapshots: finished(next(profile_figures([snapshots], start, end)), path))


def profile_figures(frames: Sequence[Mapping[str, Snapshot]], start: Any, end: Any) -> Iterator["Figure"]:
    """Yield a figure for each frame, with a column of panels for each of its states, all on the same scales."""
    points = line_points(start, end, SAMPLES)
    every = [snapshot for frame in frames for snapshot in frame.values()]
    label, abscissa = _abscissa(points, every[0].problem.units.length)
    quantity, scalars = _scalars(every, points)
    limits = HEADROOM * np.nanmin(scalars, initial=0), HEADROOM * np.nanmax(scalars, initial=0.01)
    has_strip = every[0].dimension == 1
    for frame, its_scalars in zip(frames, scalars.reshape(len(frames), -1, SAMPLES), strict=True):
        figure, all_axes = _panels(len(frame), has_strip=has_strip)
        for column, (title, snapshot), scalar in zip(all_axes.T, frame.items(), its_scalars, strict=True):
            upper, lower = column[-2:]
            n = _continuous_director(snapshot, points)
            for component, style in enumerate(("--", ":", "-")[: snapshot.director_dim]):
                upper.plot(abscissa, n[:, component], style, label=f"$n_{'xyz'[component]}$")
            lower.plot(abscissa, scalar, color="C3")
            lower.set(xlabel=label, xlim=np.sort(abscissa[[0, -1]]))
            upper.grid(alpha=0.3)
            lower.grid(alpha=0.3)
            column[0].set_title(as_title(title))
            if has_strip:
                _draw_strip(column[0], abscissa, n, snapshot.line_field)
        all_axes[-2, 0].set(ylabel="director", ylim=(-HEADROOM, HEADROOM))
        all_axes[-2, -1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, handlelength=1.5)
        all_axes[-1, 0].set(ylabel=quantity, ylim=limits)
        yield figure


def _abscissa(points: Array, metres: float | None) -> tuple[str, Array]:
    """Return the label and the values of the one coordinate that varies, or else of the distance."""
    varying = np.flatnonzero(points[0] != points[-1])
    if len(varying) == 1:
        return axis_label(varying[0], metres), points[:, varying[0]]
    return with_unit("distance along the line", metres), np.linalg.norm(points - points[0], axis=1)


def _scalars(snapshots: list[Snapshot], points: Array) -> tuple[str, Array]:
    """Return the label of the lower panels, and a row of values for each state."""
    if potential_varies(snapshots):
        return "potential (V)", np.array([each.potential.probe(points) for each in snapshots if each.potential])
    return "degree of orientation $s$", np.array([each.probe(points)[0] for each in snapshots])


def _panels(columns: int, *, has_strip: bool) -> tuple["Figure", np.ndarray]:
    heights = [STRIP, HEIGHT, HEIGHT] if has_strip else [HEIGHT, HEIGHT]
    width = (WIDTH + COLUMN_GAP) * columns + 1.6
    height = sum(heights) + ROW_GAP * len(heights) + 0.9
    places = {
        "left": 0.85 / width,
        "right": 1 - 0.95 / width,
        "bottom": 0.6 / height,
        "top": 1 - 0.45 / height,
        "wspace": COLUMN_GAP / WIDTH,
        "hspace": ROW_GAP / np.mean(heights),
        "height_ratios": heights,
    }
    figure = canvas(width, height, arranged=True)
    return figure, figure.subplots(len(heights), columns, squeeze=False, sharex=True, sharey="row", gridspec_kw=places)


def _continuous_director(snapshot: Snapshot, points: Array) -> Array:
    """Give a line field signs without jumps, such that the largest component at its first point is positive."""
    _, n = snapshot.probe(points)
    inside = ~np.isnan(n[:, 0])
    if snapshot.line_field and inside.any():
        known = n[inside]
        largest = known[0, np.abs(known[0]).argmax()]
        flips = np.append(largest, dots(known[1:], known[:-1])) < 0
        n[inside] *= np.cumprod(np.where(flips, -1, 1))[:, None]
    return n


def _draw_strip(axes: "Axes", abscissa: Array, n: Array, line_field: bool) -> None:
    """Draw the director across a 1D cell, as it is seen along z."""
    chosen = midpoints(0, SAMPLES - 1, round(WIDTH / SPACING)).round().astype(int)
    chosen = chosen[~np.isnan(n[chosen, 0])]
    points = np.column_stack([abscissa[chosen], np.zeros(len(chosen))])
    inch = np.array([np.ptp(abscissa) / WIDTH, 1])
    draw_directors(axes, points, normalised(n[chosen]), inch, line_field=line_field)
    axes.set(ylim=(-STRIP / 2, STRIP / 2), yticks=[])
    axes.set_ylabel("$y$", rotation=0, va="center", labelpad=10)
