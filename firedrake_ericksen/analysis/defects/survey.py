"""A state's singular places, as sets of points of its snapshot."""

from dataclasses import replace
from functools import cached_property
from math import factorial

import numpy as np

from ...model.cores.resolution import SHARP_TURN
from ...model.director.kinds import director_kind
from ...model.director.topology import is_pierced, piercing_points, without_ties
from ...numerics.arrays import Array, Mask, components, normalised, row_classes
from ...numerics.simplices import faces_of
from ...support.conventions import ISOTROPIC
from ..snapshot import Snapshot

DEFAULT_THRESHOLD = 0.3
"""A core is where s is below this fraction of its largest value. Ordered liquid stays well above it."""

JUMP = {False: -0.3, True: 0.3}
"""By `line_field`, the cosine below which an edge has a core on it. Around a hedgehog some edge has -1/3."""

BATCH = 2**14
"""The corners of so many cells stay in the processor's cache. Those of a whole mesh can take gigabytes."""


def _in_batches(rows: np.ndarray) -> list[np.ndarray]:
    return np.array_split(rows, 1 + len(rows) // BATCH)


def regions(edges: np.ndarray, members: Mask) -> list[np.ndarray]:
    """Split a set of vertices into those that edges within the set connect."""
    indices = np.flatnonzero(members)
    labels = components(edges[members[edges[:, 0]] & members[edges[:, 1]]], len(members))[indices]
    order = np.argsort(labels, kind="stable")
    return np.split(indices[order], np.flatnonzero(np.diff(labels[order])) + 1) if len(indices) else []


class Survey:
    """What all descriptions of defects need to know of a snapshot."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.kind = snapshot, director_kind(3, snapshot.line_field)
        self.points = np.ascontiguousarray(snapshot.points[:, : snapshot.dimension])
        self.n = without_ties(normalised(snapshot.n), snapshot.identity)
        self.on_seam = np.bincount(snapshot.identity)[snapshot.identity] > 1

    def mask(self, indices: np.ndarray) -> Mask:
        """Return which points are copies of the same vertices as these."""
        return np.isin(self.snapshot.identity, self.snapshot.identity[indices])

    def connected(self, members: Mask) -> list[np.ndarray]:
        """Split a set of points into its connected parts, which may cross the seam."""
        copies = np.column_stack([np.arange(len(members)), self.snapshot.first_copies[self.snapshot.identity]])
        return regions(np.vstack([self.snapshot.edges, copies]), members)

    @cached_property
    def signed_volumes(self) -> Array:
        """The volume of each cell, with the sign of its orientation."""
        corners = (self.points.take(cells, axis=0) for cells in _in_batches(self.snapshot.cells))
        determinants = [np.linalg.det(each[:, 1:] - each[:, :1]) for each in corners]
        return np.concatenate(determinants) / factorial(self.snapshot.dimension)

    @cached_property
    def weights(self) -> np.ndarray:
        """The share of the volume that each point has."""
        corners = self.snapshot.dimension + 1
        return np.bincount(self.snapshot.cells.ravel(), np.repeat(np.abs(self.signed_volumes) / corners, corners))

    def cell_size(self, indices: np.ndarray) -> float:
        """Return the spacing of the vertices around these points."""
        return float(np.mean(self.weights[indices]) ** (1 / self.snapshot.dimension))

    @cached_property
    def cosines(self) -> Array:
        """The cosine of the director's turn along each edge."""
        return np.concatenate(
            [self.kind.cosines(*self.n.take(each.T, axis=0)) for each in _in_batches(self.snapshot.edges)]
        )

    @cached_property
    def at_a_jump(self) -> Mask:
        """The ends of the edges along which the director jumps."""
        return self.mask(self.snapshot.edges[self.cosines < JUMP[self.snapshot.line_field]])

    @cached_property
    def rough(self) -> Mask:
        """The ends of the edges along which the director turns sharply."""
        return self.mask(self.snapshot.edges[self.cosines < np.cos(SHARP_TURN)])

    def turns_sharply(self, links: np.ndarray) -> Mask:
        """Tell for each pair of points whether the director turns sharply from the one to the other."""
        return self.kind.cosines(*self.n[links.T]) < np.cos(SHARP_TURN)

    @cached_property
    def pierced(self) -> tuple[np.ndarray, np.ndarray]:
        """The triangles through which a line passes, once for each of their cells, and those cells."""
        snapshot = self.snapshot
        if snapshot.dimension == 1:
            return np.empty((0, 3), dtype=int), np.arange(0)
        cells = np.flatnonzero(self.rough[snapshot.cells].sum(axis=1) > 1)
        faces = faces_of(snapshot.cells[cells], 3)
        hit = is_pierced(self.kind, self.n[faces])
        return faces[hit], np.repeat(cells, 4 if snapshot.dimension == 3 else 1)[hit]

    def piercing_points(self, triangles: np.ndarray) -> Array:
        """Return where the lines pass through these triangles."""
        return piercing_points(self.kind, self.snapshot.s[triangles], self.n[triangles], self.points[triangles])

    def level_set(self, threshold: float | None) -> tuple[Array, float]:
        """Return values at the points, and the level below which they mark a core. With a threshold they are s."""
        s = self.snapshot.s
        if threshold is not None:
            return s, threshold
        if np.abs(s).max() < ISOTROPIC:
            return s, -ISOTROPIC
        level, values = DEFAULT_THRESHOLD * float(s.max()), s.copy()
        singular = self.mask(self.pierced[0]) & self.snapshot.line_field
        for region in self.connected((s < level) | singular | self.at_a_jump):
            # Where s shows a core, it outlines it better than the director does. Singular points go just below the
            # level, so that they belong to it.
            if s[region].min() < level:
                values[region] = np.where(singular[region], np.minimum(s[region], 0.99 * level), s[region])
            else:
                values[region] = level / 2
        return values, level

    def around(self, members: Mask) -> tuple["Survey", np.ndarray]:
        """Cut the mesh open elsewhere, so that the members stay together. Return it, and the origins of its points."""
        snapshot = self.snapshot
        if not self.on_seam[members].any():
            return self, np.arange(len(members))
        phases = snapshot.points @ np.linalg.pinv(snapshot.periods)
        cell_phases = phases[snapshot.cells].mean(axis=1)
        steps = np.zeros(cell_phases.shape, dtype=int)
        touching = snapshot.cells[members[snapshot.cells].any(axis=1)]
        for axis, occupied in enumerate(np.sort(phases[touching].mean(axis=1) % 1, axis=0).T):
            gaps = np.diff(occupied, append=occupied[0] + 1)
            # Without a gap that is wider than a cell, the members go all the way around.
            if gaps.max() > np.ptp(phases[touching][:, :, axis], axis=1).max():
                steps[:, axis] = -np.floor(cell_phases[:, axis] - occupied[gaps.argmax()] - gaps.max() / 2)
        old, moves = snapshot.cells.ravel(), np.repeat(steps, snapshot.cells.shape[1], axis=0)
        new = row_classes(np.column_stack([snapshot.identity[old], snapshot.windings[old] + moves]))
        first = np.unique(new, return_index=True)[1]
        origins, points = old[first], snapshot.points[old[first]] + moves[first] @ snapshot.periods
        fields = {name: getattr(snapshot, name)[origins] for name in ("identity", "s", "n")}
        return Survey(replace(snapshot, points=points, cells=new.reshape(snapshot.cells.shape), **fields)), origins


def defect_level_set(snapshot: Snapshot, threshold: float | None) -> tuple[Array, float]:
    """Return vertex values, and the level below which they mark a defect. With a threshold, the values are s."""
    return Survey(snapshot).level_set(threshold)
