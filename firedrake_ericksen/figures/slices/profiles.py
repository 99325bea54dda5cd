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

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SAMPLES = 401
WIDTH, STRIP = 3.6, 0.36
"""In inches: of a panel, and the height of the row of directors above a 1D cell."""


def plot_profiles(
    source: Source | Mapping[str, Source], path: PathName | None, start: Sequence[float], end: Sequence[float]
) -> Picture:
    """Draw the components of n, and s or a solved potential, along a segment. Several states go by their titles."""
    return analyse_all(source, lambda snapshots: finished(next(profile_figures([snapshots], start, end)), path))


def profile_figures(frames: Sequence[Mapping[str, Snapshot]], start: Any, end: Any) -> Iterator["Figure"]:
    """Yield a figure for each frame, with a column of panels for each of its states, all on the same scales."""
    points, every = (
        line_points(start, end, SAMPLES),
        [snapshot for snapshots in frames for snapshot in snapshots.values()],
    )
    varying, metres = np.flatnonzero(points[0] != points[-1]), every[0].problem.units.length
    if len(varying) == 1:
        label, abscissa = axis_label(varying[0], metres), points[:, varying[0]]
    else:
        label, abscissa = with_unit("distance along the line", metres), np.linalg.norm(points - points[0], axis=1)
    potentials, layered = (
        [snapshot.potential.values for snapshot in every if snapshot.potential],
        every[0].dimension == 1,
    )
    electric = len(potentials) == len(every) and max(map(np.ptp, potentials)) > 1e-6
    scalars = np.array(
        [snapshot.potential.probe(points) if electric else snapshot.probe(points)[0] for snapshot in every]
    )
    low, high = np.nanmin(scalars, initial=0), np.nanmax(scalars, initial=0.01)
    scalar = {"ylabel": "potential (V)" if electric else "degree of orientation $s$", "ylim": (1.08 * low, 1.08 * high)}
    for snapshots, values in zip(frames, scalars.reshape(len(frames), -1, SAMPLES), strict=True):
        heights = [STRIP] * layered + [1.9, 1.9]
        width, height = (WIDTH + 0.2) * len(snapshots) + 1.6, sum(heights) + 0.15 * len(heights) + 0.9
        margins = {"left": 0.85 / width, "right": 1 - 0.95 / width, "bottom": 0.6 / height, "top": 1 - 0.45 / height}
        spaces = {"wspace": 0.2 / WIDTH, "hspace": 0.15 / np.mean(heights), "height_ratios": heights}
        figure = canvas(width, height, arranged=True)
        all_axes = figure.subplots(
            len(heights), len(snapshots), squeeze=False, sharex=True, sharey="row", gridspec_kw=margins | spaces
        )
        for column, (title, snapshot), value in zip(all_axes.T, snapshots.items(), values, strict=True):
            n, (upper, lower) = _continuous_director(snapshot, points), column[-2:]
            for component, style in enumerate(("--", ":", "-")[: snapshot.director_dim]):
                upper.plot(abscissa, n[:, component], style, label=f"$n_{'xyz'[component]}$")
            lower.plot(abscissa, value, color="C3")
            lower.set(xlabel=label, xlim=np.sort(abscissa[[0, -1]]))
            upper.grid(alpha=0.3)
            lower.grid(alpha=0.3)
            column[0].set_title(as_title(title))
            if layered:
                _draw_strip(column[0], abscissa, n, snapshot.line_field)
        all_axes[-2, 0].set(ylabel="director", ylim=(-1.08, 1.08))
        all_axes[-2, -1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, handlelength=1.5)
        all_axes[-1, 0].set(**scalar)
        yield figure


def _continuous_director(snapshot: Snapshot, points: Array) -> Array:
    """Give a line field signs without jumps, such that the largest component at its first point is positive."""
    n = snapshot.probe(points)[1]
    if snapshot.line_field and (inside := ~np.isnan(n[:, 0])).any():
        some = n[inside]
        first = some[0, np.abs(some[0]).argmax()]
        n[inside] *= np.cumprod(np.where(np.r_[first, dots(some[1:], some[:-1])] < 0, -1, 1))[:, None]
    return n


def _draw_strip(axes: "Axes", abscissa: Array, n: Array, line_field: bool) -> None:
    """Draw the director across a 1D cell, as it is seen along z."""
    chosen = np.linspace(0, SAMPLES - 1, 2 * round(WIDTH / SPACING) + 1)[1::2].round().astype(int)
    chosen = chosen[~np.isnan(n[chosen, 0])]
    points, inch = np.column_stack([abscissa[chosen], 0 * chosen]), np.array([np.ptp(abscissa) / WIDTH, 1])
    draw_directors(axes, points, normalised(n[chosen]), inch, line_field=line_field)
    axes.set(ylim=(-STRIP / 2, STRIP / 2), yticks=[])
    axes.set_ylabel("$y$", rotation=0, va="center", labelpad=10)
