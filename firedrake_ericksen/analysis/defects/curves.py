"""Defect lines in 3D as ordered curves."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import coo_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import eigsh

from ...model.cores.resolution import is_resolved
from ...model.director.topology import phases, piercing_points
from ...numerics.arrays import Array, lengths, normalised, point_tree
from ..periodic_images import nearest_shift
from .core import Core
from .singularities import Singularities

SAMPLES_PER_CELL = 4
"""Along a smoothed curve. The smoothing spreads over as many samples, and so over the cell that makes the zigzag."""

LEAST_SAMPLES = 8
"""Of a short curve, so that it keeps its shape."""

WIDEST_SMOOTHING = 12
"""For the same reason, a curve is smoothed over at most one in so many of its samples."""

NEGLIGIBLE = 0.01
"""In cells. Two sets of points whose scatter differs by less are equally smooth."""

LEAST_SLICES = 3
"""Of a tube, since fewer middles make no loop. Each slice needs two points."""

THINNEST_SLICE = 1.5
"""In cells. A thinner slice may hold vertices of only one side of the tube."""

WIDEST_SLICE = 3
"""In thicknesses of a slice. One that reaches further from its middle holds parts of several branches."""

BELOW_ZERO = -1e-6
"""The lowest eigenvalues of a graph's Laplacian are sought around this, since 0 is one of them."""

PAIRINGS = np.array([[1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]])
"""The three ways to give each of four faces a partner."""

NONE = -1
"""Stands for the other side of a face on the boundary."""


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

    @property
    def is_periodic(self) -> bool:
        """Whether the line closes by going around a periodic cell."""
        return self.closure is not None and not self.is_loop


def chains(singularities: Singularities) -> Iterator[Chain]:
    """Link the pierced faces through their tetrahedra, each of which has two or four.

    Each entry of `pierced` is one side of a face. It has a partner through its cell, and one across the face. The line
    of a signed director can also escape within a cell, and its chain then ends there.
    """
    snapshot = singularities.snapshot
    triangles, cells = singularities.pierced
    passes_through = np.bincount(cells)[cells] % 2 == 0
    triangles = triangles[passes_through]
    cells = cells[passes_through]
    if len(cells) == 0:
        return
    points = singularities.piercing_points(triangles)
    through = _partners_through_cells(cells, points)
    across = _partners_across_faces(snapshot.face_classes(triangles))
    visited = np.zeros(len(cells), dtype=bool)
    # Lines with ends come first, and positions decide the rest, since they do not depend on the numbering.
    for side in np.lexsort([*np.round(points / snapshot.size, 9).T, across != NONE]):
        path = []
        shifts = []
        shift = np.zeros(3)
        while side != NONE and not visited[side]:
            leaving = through[side]
            visited[[side, leaving]] = True
            path.append(side)
            shifts.append(shift)
            side = across[leaving]
            if side == NONE:
                path.append(leaving)
                shifts.append(shift)
            else:
                shift = shift + nearest_shift(points[leaving] - points[side], snapshot.periods)
        if path:
            yield Chain(triangles[path], points[path] + shifts, None if side == NONE else shift)


def _partners_through_cells(cells: np.ndarray, points: Array) -> np.ndarray:
    """Pair the entries of each cell, which follow each other. Four are paired so that the lines are shortest."""
    partners = np.arange(len(cells)) ^ 1
    for first in np.flatnonzero(cells[:-3] == cells[3:]):
        four = points[first : first + 4]
        totals = lengths(four[PAIRINGS] - four).sum(axis=1)
        partners[first : first + 4] = first + PAIRINGS[totals.argmin()]
    return partners


def _partners_across_faces(faces: np.ndarray) -> np.ndarray:
    """Pair the entries that have the same number of a face."""
    order = np.argsort(faces, kind="stable")
    twins = np.flatnonzero(np.diff(faces[order]) == 0)
    partners = np.full(len(faces), NONE)
    partners[order[twins]] = order[twins + 1]
    partners[order[twins + 1]] = order[twins]
    return partners


def curve_of(singularities: Singularities, line: Chain) -> Array:
    """Return the smooth curve of a chain.

    At the distance r from a line, N jumps but r N is smooth, so it is the interpolant of r N that vanishes on the line.
    In a resolved core s stands for r. Elsewhere r follows from the director's phases at the corners of each triangle.
    """
    s = singularities.snapshot.s
    n = singularities.n[line.triangles]
    width = singularities.cell_size(singularities.mask(line.triangles))
    u = phases(singularities.kind, n)
    has_melted = is_resolved(s[line.triangles].min(axis=1, keepdims=True), s.max())
    # These are relative to the chain's own points, which may lie a period away.
    corners = singularities.points[line.triangles] - singularities.piercing_points(line.triangles)[:, None]

    def improved(points: Array) -> Array:
        curve = smoothed(points, line.closure, width)
        _, nearest = point_tree(curve).query(line.points)
        r = _distances_from_the_line(u, corners, tangents_of(curve)[nearest])
        return line.points + piercing_points(singularities.kind, np.where(has_melted, s[line.triangles], r), n, corners)

    def scatter(points: Array) -> float:
        return _distance(points, smoothed(points, line.closure, width))

    # Twice, since the first tangents come from points that zigzag.
    points = improved(improved(line.points))
    if scatter(points) > scatter(line.points) + NEGLIGIBLE * width:
        # The director turns too unevenly, as it does within a cell of a wall.
        points = line.points
    return _smoothest(smoothed(points, line.closure, width), scatter(points), width, closed=line.closure is not None)


def _smoothest(curve: Array, scatter: float, width: float, *, closed: bool) -> Array:
    """Smooth a curve over ever more cells, while it stays in them and moves by less than its points were scattered."""
    smoothest = curve
    spread = float(SAMPLES_PER_CELL)
    while spread < len(curve) / WIDEST_SMOOTHING:
        smoother = without_wiggles(curve, spread, closed=closed)
        # What is smooth in the remainder goes back, so that bends keep their radius.
        smoother += without_wiggles(curve - smoother, spread, closed=closed)
        if _distance(smoother, curve) > scatter or lengths(smoother - curve).max() > width / 2:
            break
        smoothest = smoother
        spread *= np.sqrt(2)
    return smoothest


def _distance(points: Array, curve: Array) -> float:
    """Return the root mean square of the points' distances from a finely sampled curve."""
    _, nearest = point_tree(curve).query(points)
    across = np.cross(points - curve[nearest], tangents_of(curve)[nearest])
    return float(np.sqrt(np.mean(lengths(across) ** 2)))


def _distances_from_the_line(u: np.ndarray, corners: Array, tangents: Array) -> Array:
    """Return, up to a factor, how far a triangle's corners are from a line around which the phase u turns evenly.

    Seen along the line, the corners are complex numbers p. With their distances r, the r u form a similar triangle:
    sum_i r_i u_i (p_j - p_k) = 0, for i, j, k in cyclic order. So r is normal to the real and the imaginary parts.
    """
    across = normalised(np.cross(tangents, np.eye(3)[np.abs(tangents).argmin(axis=1)]))
    p = np.einsum("tcx,tx->tc", corners, across + 1j * np.cross(tangents, across))
    is_mirrored = _signed_areas(p) * _signed_areas(u) < 0
    terms = np.where(is_mirrored[:, None], u.conj(), u) * (np.roll(p, 1, axis=1) - np.roll(p, -1, axis=1))
    return normalised(np.abs(np.cross(terms.real, terms.imag)))


def _signed_areas(triangles: np.ndarray) -> Array:
    return (triangles.conj() * np.roll(triangles, -1, axis=1)).imag.sum(axis=1) / 2


def tangents_of(curve: Array) -> Array:
    """Return the unit tangent at each point of a polygon."""
    return normalised(np.gradient(curve, axis=0))


def smoothed(points: Array, closure: Array | None, width: float) -> Array:
    """Return an evenly sampled curve without the zigzag of cells of this width. A closed one ends where it repeats."""
    if closure is not None:
        points = np.vstack([points, points[0] + closure])
    arc = arc_lengths(points)
    count = max(round(SAMPLES_PER_CELL * arc[-1] / width), LEAST_SAMPLES)
    even_arc = np.linspace(0, arc[-1], count + 1)
    even = np.column_stack([np.interp(even_arc, arc, coordinates) for coordinates in points.T])
    return without_wiggles(even, min(SAMPLES_PER_CELL, count / WIDEST_SMOOTHING), closed=closure is not None)


def without_wiggles(curve: Array, spread: float, *, closed: bool) -> Array:
    """Apply 2 G - G^2 for a Gaussian G over `spread` points, which unlike G alone does not shrink a ring.

    The last point of a closed curve repeats the first, perhaps a period away. The ends of an open one stay.
    """
    chord = np.linspace(curve[0], curve[-1], len(curve))
    offsets = curve - chord
    # Less its chord, a closed curve is periodic, and so is an open one with its mirror image through its end.
    period = offsets[:-1] if closed else np.vstack([offsets[:-1], -offsets[:0:-1]])
    once = gaussian_filter1d(period, spread, axis=0, mode="wrap")
    twice = once + gaussian_filter1d(period - once, spread, axis=0, mode="wrap")
    return chord + np.vstack([twice, twice[:1]])[: len(curve)]


def centre_line(core: Core) -> Array | None:
    """Return the curve along the middle of a core that is shaped like a tube, or None if it branches."""
    members = np.flatnonzero(core.inside)
    if len(members) < 2 * LEAST_SLICES:
        return None
    closed = core.kind == "loop"
    spacing = max(core.radius, THINNEST_SLICE * core.singularities.cell_size(members))
    length = np.pi * core.size if closed else core.size
    count = int(np.clip(length / spacing, LEAST_SLICES, len(members) // 2))
    slices = np.array_split(_along_the_tube(core, closed=closed), count)
    weights = core.singularities.weights
    middles = np.array([np.average(core.points[each], axis=0, weights=weights[each]) for each in slices])
    reach = max(lengths(core.points[each] - middle).max() for each, middle in zip(slices, middles, strict=True))
    if reach > WIDEST_SLICE * spacing:
        return None
    if closed:
        return smoothed(middles, np.zeros(3), spacing)
    # An open tube goes on beyond the middles of its first and last slices.
    for end, inner in ((0, 1), (-1, -2)):
        step = middles[end] - middles[inner]
        outwards = step / np.linalg.norm(step)
        middles[end] += outwards * ((core.points[slices[end]] - middles[end]) @ outwards).max()
    return smoothed(middles, None, spacing)


def _along_the_tube(core: Core, *, closed: bool) -> np.ndarray:
    """Return the points of a core in their order along it.

    The first eigenvector of the Laplacian of the core's graph rises from one end of a line to the other, and the first
    two go around a loop like a sine and a cosine.
    """
    members = np.flatnonzero(core.inside)
    count = len(members)
    edges = core.singularities.snapshot.edges
    links = np.searchsorted(members, edges[core.inside[edges].all(axis=1)])
    graph = coo_array((np.ones(len(links)), links.T), shape=(count, count)).tocsc()
    values, modes = eigsh(laplacian(graph + graph.T), k=3, sigma=BELOW_ZERO, v0=np.cos(np.arange(count)))
    _, first, second = modes[:, np.argsort(values)].T
    return members[np.argsort(np.arctan2(first, second) if closed else first)]


def arc_lengths(curve: Array) -> Array:
    """Return the length of a polygon up to each of its points."""
    return np.cumsum(lengths(np.diff(curve, axis=0, prepend=curve[:1])))


def arc_length(curve: Array) -> float:
    """Return the length of a polygon."""
    return float(lengths(np.diff(curve, axis=0)).sum())
