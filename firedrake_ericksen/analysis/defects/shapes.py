"""The shape and the charge of one connected core."""

from functools import cached_property

import numpy as np

from ...model.cores.resolution import MELTED
from ...model.director.topology import orient, solid_angles
from ...numerics.arrays import Array, Mask, point_tree
from ...numerics.simplices import faces_of, subsimplices
from .defect import Defect, as_charge
from .survey import Survey, regions

ELONGATED = 5.0
"""A core is no point if it is longer than this many times its radius. A ball has 2, and a jagged one up to 4."""

SPECK = 0.05
"""Ordered liquid that a core cuts off is noise if it has less than this share of the core's volume."""

FLAT = 0.4
"""A sheet spreads at least this much in its second direction, in variance, and a tube of radius r far less."""

OUT_OF_PLANE = 0.7
"""With |n_z| above this, about 45 degrees, the projection of the director no longer tells how it winds."""

DEEP, MOST_PROBES, NEIGHBOURHOOD = 0.5, 200, 4
"""A sheet is told from a tube at points of at least half the greatest depth, and a sample of 200 bounds the cost.
Around each, the core is taken within 4 radii, in which a tube is already much longer than it is thick.
"""


class Core:
    """The connected points at which `values` lie below `level`."""

    def __init__(self, survey: Survey, members: Mask, values: Array, level: float) -> None:
        self.survey, origins = survey.around(members)
        self._snapshot, self.points = self.survey.snapshot, self.survey.points
        self.inside, self._depth = members[origins], level - values[origins]

    def described(self, kind: str, charge: float | None) -> Defect:
        """Return the core as a defect. Its position is the centroid, weighted by the depth below the level."""
        weights, s = self.survey.weights[self.inside], self._snapshot.s
        counted = self._snapshot.on_boundary[self.inside] | (kind != "boojum")
        centre = np.average(self.points[self.inside], axis=0, weights=counted * weights * self._depth[self.inside])
        least = float(s[self.inside].min())
        return Defect(
            kind,
            tuple(centre.tolist()),
            self.size,
            float(weights.sum()),
            least,
            charge,
            resolved=bool(least < MELTED * s.max()),
        )

    @cached_property
    def size(self) -> float:
        """The longest extent."""
        return longest_extent(np.vstack([self.points[self.inside], self._skin]))

    @cached_property
    def radius(self) -> float:
        """Half the thickness. The deepest vertex can miss the middle by half a cell."""
        return self._distances.max() + self.survey.cell_size(self.inside) / 2

    @property
    def is_enclosed(self) -> bool:
        """Whether ordered liquid surrounds the core."""
        return not (self._snapshot.on_boundary | self.survey.on_seam)[self.inside].any()

    @property
    def pierced(self) -> np.ndarray:
        """The triangles within the core through which a line passes."""
        triangles = self.survey.pierced[0]
        return triangles[self.inside[triangles].all(axis=1)]

    @cached_property
    def kind(self) -> str:
        """The kind by topology where that decides, and otherwise by the proportions."""
        snapshot = self._snapshot
        if snapshot.dimension == 1 or len(self._skin) == 0 or self._separates():
            return "wall"
        contacts = len(regions(snapshot.edges, self.inside & (snapshot.on_boundary | self.survey.on_seam)))
        elongated = self.size > ELONGATED * self.radius
        if snapshot.dimension == 2:
            return "wall" if elongated else "point"
        has_holes = self._holes() > 0
        # A flattened ring is still a loop, but a wall that spans the cell may be pierced.
        if elongated and (contacts or not has_holes) and self._is_sheet():
            return "wall"
        if has_holes:
            return "loop"
        return "line" if elongated or contacts > 1 else "point"

    def charge(self) -> float | None:
        """Add the angles that n sweeps on the faces of all cells at the core. Inner faces cancel."""
        snapshot, kind, n = self._snapshot, self.survey.kind, self.survey.n
        touching = self.inside[snapshot.cells].any(axis=1)
        cells, orientation = snapshot.cells[touching], np.sign(self.survey.signed_volumes[touching])
        if snapshot.dimension == 2:
            if np.abs(n[cells[~self.inside[cells]], 2]).max(initial=0) > OUT_OF_PLANE:
                return None
            phases = np.exp(2j * np.pi / kind.symmetry * np.arctan2(n[:, 1], n[:, 0]))[cells]
            turns = orientation @ np.angle(np.roll(phases, -1, axis=1) / phases).sum(axis=1) / (2 * np.pi)
            return as_charge(turns * kind.symmetry / (2 * np.pi))
        if not kind.has_signs:
            links = faces_of(cells, 2)
            signs = orient(n, links[~self.inside[links].any(axis=1)])[1]
            if not signs.all():
                return None
            n = signs[:, None] * n
        degree = round(
            orientation @ (solid_angles(n[faces_of(cells, 3)]).reshape(-1, 4) @ (-1, 1, -1, 1)) / (4 * np.pi)
        )
        return degree if kind.has_signs else abs(degree)

    @cached_property
    def _skin(self) -> Array:
        """The points at which the edges of the mesh leave the core."""
        edges, depth = self._snapshot.edges, self._depth
        first, second = edges[self.inside[edges].sum(axis=1) == 1].T
        along = (depth[first] / (depth[first] - depth[second]))[:, None]
        return (1 - along) * self.points[first] + along * self.points[second]

    @cached_property
    def _distances(self) -> Array:
        """How deep each point of the core lies beneath its surface."""
        return point_tree(self._skin).query(self.points[self.inside])[0]

    def _separates(self) -> bool:
        """Tell whether the core divides the ordered liquid into parts, not counting tiny ones."""
        edges, weights = self._snapshot.edges, self.survey.weights
        rim = np.isin(np.arange(len(self.points)), edges[self.inside[edges].any(axis=1)])
        # What is connected all around the core is one side, and that spares a search of the whole mesh.
        if len(regions(edges, rim & ~self.inside)) < 2:
            return False
        sides = [side for side in regions(edges, ~self.inside) if rim[side].any()]
        return sum(weights[side].sum() > SPECK * weights[self.inside].sum() for side in sides) > 1

    def _is_sheet(self) -> bool:
        """Tell whether, seen from most of its deepest points, the core spreads in two directions."""
        points, deep = self.points[self.inside], np.flatnonzero(self._distances >= DEEP * self._distances.max())
        nearby = point_tree(points).query_ball_point(
            points[deep[:: 1 + len(deep) // MOST_PROBES]], NEIGHBOURHOOD * self.radius
        )
        spreads = np.array([np.linalg.eigvalsh(np.cov(points[each].T, ddof=0)) for each in nearby])
        return bool(np.median(spreads[:, 1] - FLAT * spreads[:, 2]) > 0 and np.median(spreads[:, 1]) > self.radius**2)

    def _holes(self) -> int:
        """Return the number of independent loops in a core in 3D, from its Euler characteristic."""
        cells = self._snapshot.cells[self.inside[self._snapshot.cells].any(axis=1)]
        counts = [self.inside[subsimplices(cells, corners)].all(axis=1).sum() for corners in (1, 2, 3, 4)]
        return int(1 - (counts[0] - counts[1] + counts[2] - counts[3]))


def longest_extent(points: Array) -> float:
    """Return the longest extent along the principal axes."""
    offsets = points - points.mean(axis=0)
    return float(np.ptp(offsets @ np.linalg.eigh(offsets.T @ offsets)[1], axis=0).max())
