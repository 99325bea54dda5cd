"""A state's singular places, as sets of points of its snapshot."""

from functools import cached_property

import numpy as np

from ...geometry.seams import UnwrappedMesh
from ...geometry.simplices import signed_volumes
from ...model.cores.resolution import SHARP_TURN
from ...model.director.kinds import director_kind
from ...model.director.topology import is_pierced, piercing_points, without_ties
from ...numerics.arrays import Array, Mask, components, normalised, row_classes
from ...numerics.faces import faces_of
from ...support.conventions import ISOTROPIC
from ..periodic_images import in_periods
from ..snapshot import Snapshot

DEFAULT_THRESHOLD = 0.3
"""A core is where s is below this fraction of its largest value. Ordered liquid stays well above it."""

JUST_BELOW = 0.99
"""A singular point beside a melted core gets this share of the level: it joins the core, and hardly moves it."""

JUMP = {False: -0.3, True: 0.3}
"""By `line_field`, the cosine below which an edge has a core on it. Around a hedgehog some edge has -1/3."""

BATCH = 2**14
"""The corners of so many cells stay in the processor's cache. Those of a whole mesh can take gigabytes."""


def _in_batches(rows: np.ndarray) -> list[np.ndarray]:
    return np.array_split(rows, 1 + len(rows) // BATCH)


def connected_sets(edges: np.ndarray, members: Mask) -> list[np.ndarray]:
    """Split a set of points into those that edges within the set connect."""
    indices = np.flatnonzero(members)
    if len(indices) == 0:
        return []
    inner_edges = edges[members[edges[:, 0]] & members[edges[:, 1]]]
    labels = components(inner_edges, len(members))[indices]
    order = np.argsort(labels, kind="stable")
    return np.split(indices[order], np.flatnonzero(np.diff(labels[order])) + 1)


class Singularities:
    """Where a snapshot's director turns sharply, jumps or winds, and the measures of the mesh that describe that."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.kind = director_kind(3, snapshot.line_field)
        self.points = np.ascontiguousarray(snapshot.points[:, : snapshot.dimension])
        self.n = without_ties(normalised(snapshot.n), snapshot.identity)
        self.on_seam = np.bincount(snapshot.identity)[snapshot.identity] > 1

    def mask(self, indices: np.ndarray) -> Mask:
        """Return which points are copies of the same vertices as these."""
        return np.isin(self.snapshot.identity, self.snapshot.identity[indices])

    def connected(self, members: Mask) -> list[np.ndarray]:
        """Split a set of points into its connected parts, which may cross the seam."""
        snapshot = self.snapshot
        to_first_copies = np.column_stack([np.arange(len(members)), snapshot.first_copies[snapshot.identity]])
        return connected_sets(np.vstack([snapshot.edges, to_first_copies]), members)

    def with_neighbours(self, members: Mask) -> Mask:
        """Return a set of points with those that an edge joins to it."""
        edges = self.snapshot.edges
        return self.mask(edges[members[edges[:, 0]] | members[edges[:, 1]]])

    @cached_property
    def signed_volumes(self) -> Array:
        """The volume of each cell, with the sign of its orientation."""
        batches = _in_batches(self.snapshot.cells)
        return np.concatenate([signed_volumes(self.points.take(cells, axis=0)) for cells in batches])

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
        batches = _in_batches(self.snapshot.edges)
        return np.concatenate([self.kind.cosines(*self.n.take(edges.T, axis=0)) for edges in batches])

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
        triangles = faces_of(snapshot.cells[cells], 3)
        triangles_per_cell = 4 if snapshot.dimension == 3 else 1
        hit = is_pierced(self.kind, self.n[triangles])
        return triangles[hit], np.repeat(cells, triangles_per_cell)[hit]

    @property
    def pierced_triangles(self) -> np.ndarray:
        """The first of `pierced`."""
        return self.pierced[0]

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
        level = DEFAULT_THRESHOLD * float(s.max())
        values = s.copy()
        on_a_line = self.mask(self.pierced_triangles) & self.snapshot.line_field
        for core in self.connected((s < level) | on_a_line | self.at_a_jump):
            if s[core].min() < level:
                # Where s shows a core, it outlines it better than the director does.
                values[core] = np.where(on_a_line[core], np.minimum(s[core], JUST_BELOW * level), s[core])
            else:
                values[core] = level / 2
        return values, level

    def around(self, members: Mask) -> tuple["Singularities", np.ndarray]:
        """Cut the mesh open elsewhere, so that the members stay together. Also return the origins of its points."""
        snapshot = self.snapshot
        if not self.on_seam[members].any():
            return self, np.arange(len(members))
        corners = snapshot.cells.ravel()
        moves = np.repeat(self._moves_to_join(members), snapshot.cells.shape[1], axis=0)
        new_corners = row_classes(np.column_stack([snapshot.identity[corners], snapshot.windings[corners] + moves]))
        _, first = np.unique(new_corners, return_index=True)
        origins = corners[first]
        points = snapshot.points[origins] + moves[first] @ snapshot.periods
        mesh = UnwrappedMesh(points, new_corners.reshape(snapshot.cells.shape), snapshot.identity[origins])
        return Singularities(snapshot.on_mesh(mesh, origins)), origins

    def _moves_to_join(self, members: Mask) -> np.ndarray:
        """Return by how many periods each cell must move for the seam to lie in the widest gap between the members."""
        cells = self.snapshot.cells
        phases = in_periods(self.snapshot.points, self.snapshot.periods)
        centres = phases[cells].mean(axis=1)
        touching = phases[cells[members[cells].any(axis=1)]]
        moves = np.zeros(centres.shape, dtype=int)
        for period, occupied in enumerate(np.sort(touching.mean(axis=1) % 1, axis=0).T):
            gaps = np.diff(occupied, append=occupied[0] + 1)
            # Without a gap that is wider than a cell, the members go all the way around.
            if gaps.max() > np.ptp(touching[:, :, period], axis=1).max():
                moves[:, period] = -np.floor(centres[:, period] - occupied[gaps.argmax()] - gaps.max() / 2)
        return moves


def defect_level_set(snapshot: Snapshot, threshold: float | None) -> tuple[Array, float]:
    """Return values at the points, and the level below which they mark a defect. With a threshold they are s."""
    return Singularities(snapshot).level_set(threshold)
