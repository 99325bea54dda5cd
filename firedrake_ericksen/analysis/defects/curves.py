"""Defect lines in 3D as ordered curves."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import coo_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import eigsh

from ...numerics.arrays import Array, lengths
from .shapes import Core
from .survey import Survey

SAMPLES_PER_CELL = 4
"""Along a smoothed curve. The smoothing spreads over as many samples, and so over the cell that makes the zigzag."""

LEAST_SAMPLES, WIDEST_SMOOTHING = 8, 12
"""A short curve has at least 8 samples and is smoothed over at most a 12th of them, so that it keeps its shape."""

LEAST_SLICES = 3
"""Of a tube, since fewer middles make no loop. Each slice needs two points."""

THINNEST_SLICE = 1.5
"""In cells. A thinner slice may hold vertices of only one side of the tube."""

WIDEST_SLICE = 3
"""In thicknesses of a slice. One that reaches further from its middle holds parts of several branches."""


@dataclass(frozen=True)
class Chain:
    """The triangles that one line pierces, in order, and where it does so.

    Attributes
    ----------
    closure
        The vector that takes the line into its continuation, which is zero for a loop. None if the line has ends.
    """

    triangles: np.ndarray
    points: Array
    closure: Array | None

    @property
    def is_loop(self) -> bool:
        """Whether the line closes without going around a periodic cell."""
        return self.closure is not None and not self.closure.any()


def chains(survey: Survey) -> Iterator[Chain]:
    """Link the pierced faces of a line field through their tetrahedra, each of which has two or four."""
    triangles, cells = survey.pierced
    if len(cells) == 0:
        return
    snapshot, points = survey.snapshot, survey.piercing_points(triangles)
    # Each entry is one side of a face, with a partner through its cell and, unless on the boundary, across the face.
    through, across = np.arange(len(cells)) ^ 1, np.full(len(cells), -1)
    for first in np.flatnonzero(cells[:-3] == cells[3:]):
        pairings = np.array([[1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]]) + first
        through[first : first + 4] = min(
            pairings, key=lambda each: lengths(points[each] - points[first : first + 4]).sum()
        )
    classes = snapshot.face_classes(triangles)
    order = np.argsort(classes, kind="stable")
    twins = np.flatnonzero(np.diff(classes[order]) == 0)
    across[order[twins]], across[order[twins + 1]] = order[twins + 1], order[twins]
    visited = np.zeros(len(cells), dtype=bool)
    for start in np.lexsort([*np.round(points / snapshot.size, 9).T, across >= 0]):
        path, shifts, shift, side = [], list[Array](), np.zeros(3), start
        while side >= 0 and not visited[side]:
            visited[[side, leaving := through[side]]] = True
            path += [side] if across[leaving] >= 0 else [side, leaving]
            shifts += [shift] * (len(path) - len(shifts))
            if (side := across[leaving]) >= 0:
                shift = (
                    shift
                    + np.rint((points[leaving] - points[side]) @ np.linalg.pinv(snapshot.periods)) @ snapshot.periods
                )
        if path:
            yield Chain(triangles[path], points[path] + shifts, shift if side >= 0 else None)


def smoothed(points: Array, closure: Array | None, width: float) -> Array:
    """Return an evenly sampled curve without the zigzag of the cells. A closed one ends where it repeats."""
    points = points if closure is None else np.vstack([points, points[0] + closure])
    along = np.cumsum(lengths(np.diff(points, axis=0, prepend=points[:1])))
    count = max(round(SAMPLES_PER_CELL * along[-1] / width), LEAST_SAMPLES)
    even = np.column_stack([np.interp(np.linspace(0, along[-1], count + 1), along, axis) for axis in points.T])
    chord = np.linspace(even[0], even[-1], count + 1)
    # Less its chord, a closed curve is periodic, and so is an open one with its mirror image through its end.
    period = (even - chord)[:-1] if closure is not None else np.vstack([(even - chord)[:-1], (chord - even)[:0:-1]])
    spread = min(SAMPLES_PER_CELL, count / WIDEST_SMOOTHING)
    once = gaussian_filter1d(period, spread, axis=0, mode="wrap")
    # Smoothing what the first pass took away, and putting it back, keeps a ring from shrinking.
    twice = once + gaussian_filter1d(period - once, spread, axis=0, mode="wrap")
    return chord + np.vstack([twice, twice[:1]])[: count + 1]


def centre_line(core: Core) -> Array | None:
    """Return the curve along the middle of a core that is shaped like a tube, or None if it branches.

    The first eigenvector of the Laplacian of the core's graph rises from one end of a line to the other, and the first
    two go around a loop like a sine and a cosine. That orders the points, which are then averaged slice by slice.
    """
    survey, members, closed = core.survey, np.flatnonzero(core.inside), core.kind == "loop"
    if len(members) < 2 * LEAST_SLICES:
        return None
    edges = np.searchsorted(members, survey.snapshot.edges[core.inside[survey.snapshot.edges].all(axis=1)])
    graph = coo_array((np.ones(len(edges)), edges.T), shape=(len(members),) * 2).tocsc()
    values, modes = eigsh(laplacian(graph + graph.T), k=3, sigma=-1e-6, v0=np.cos(np.arange(len(members))))
    _, first, second = modes[:, np.argsort(values)].T
    order, weights = members[np.argsort(np.arctan2(first, second) if closed else first)], survey.weights
    spacing = max(core.radius, THINNEST_SLICE * survey.cell_size(members))
    count = int(np.clip((np.pi if closed else 1) * core.size / spacing, LEAST_SLICES, len(members) // 2))
    slices = np.array_split(order, count)
    middles = np.array([np.average(core.points[each], axis=0, weights=weights[each]) for each in slices])
    reach = max(lengths(core.points[each] - middle).max() for each, middle in zip(slices, middles, strict=True))
    if reach > WIDEST_SLICE * spacing:
        return None
    if not closed:
        for end, inner in ((0, 1), (-1, -2)):
            direction = (step := middles[end] - middles[inner]) / np.linalg.norm(step)
            middles[end] += direction * ((core.points[slices[end]] - middles[end]) @ direction).max()
    return smoothed(middles, np.zeros(3) if closed else None, spacing)


def arc_length(curve: Array) -> float:
    """Return the length of a polygon."""
    return float(lengths(np.diff(curve, axis=0)).sum())
