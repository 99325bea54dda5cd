"""The shape and the charge of one connected core."""

from functools import cached_property

import numpy as np

from ...model.cores.resolution import is_resolved
from ...model.director.topology import orient, solid_angles
from ...numerics.arrays import Array, Mask, point_tree
from ...numerics.faces import faces_of, subsimplices
from .defect import Defect, as_charge
from .singularities import Singularities, connected_sets

ELONGATED = 5.0
"""A core is no point if it is longer than this many times its radius. A ball has 2, and a jagged one up to 4."""

SPECK = 0.05
"""Ordered liquid that a core cuts off is noise if it has less than this share of the core's volume."""

FLAT = 0.4
"""A sheet spreads at least this much in its second direction, in variance, and a tube of radius r far less."""

OUT_OF_PLANE = 0.7
"""With |n_z| above this, about 45 degrees, the projection of the director no longer tells how it winds."""

DEEP = 0.5
"""A sheet is told from a tube at points of at least this share of the greatest depth."""

MOST_PROBES = 200
"""A sample of so many of those points bounds the cost."""

NEIGHBOURHOOD = 4
"""Around each, the core is taken within so many radii, in which a tube is already much longer than it is thick."""

FACE_ORIENTATIONS = (-1, 1, -1, 1)
"""Whether each face of a positive tetrahedron, as `faces_of` lists it, is seen anticlockwise from outside."""


class Core:
    """The connected points at which `values` lie below `level`, on a mesh whose seam does not part them."""

    def __init__(self, singularities: Singularities, members: Mask, values: Array, level: float) -> None:
        self.singularities, origins = singularities.around(members)
        self.points = self.singularities.points
        self.inside = members[origins]
        self._snapshot = self.singularities.snapshot
        self._depth = level - values[origins]

    @classmethod
    def of_points(cls, singularities: Singularities, members: Mask) -> "Core":
        """Return a set of points as a core, whatever s is there. It ends half way to their neighbours."""
        return cls(singularities, members, np.where(members, 0.0, 1.0), 0.5)

    def described(self, kind: str, charge: float | None) -> Defect:
        """Return the core as a defect. Its position is the centroid, weighted by the depth below the level."""
        volumes = self.singularities.weights[self.inside]
        weights = volumes * self._depth[self.inside]
        if kind == "boojum":
            weights = np.where(self._snapshot.on_boundary[self.inside], weights, 0.0)
        centre = np.average(self.points[self.inside], axis=0, weights=weights)
        min_s = float(self._snapshot.s[self.inside].min())
        return Defect(
            kind=kind,
            position=tuple(centre.tolist()),
            size=self.size,
            volume=float(volumes.sum()),
            min_s=min_s,
            charge=charge,
            resolved=bool(is_resolved(min_s, self._snapshot.s.max())),
        )

    @cached_property
    def size(self) -> float:
        """The longest extent."""
        return longest_extent(np.vstack([self.points[self.inside], self._outline]))

    @cached_property
    def radius(self) -> float:
        """Half the thickness. The deepest vertex can miss the middle by half a cell."""
        return self._distances.max() + self.singularities.cell_size(self.inside) / 2

    @property
    def is_enclosed(self) -> bool:
        """Whether ordered liquid surrounds the core."""
        return not self._at_the_outside.any()

    @property
    def piercing_points(self) -> Array:
        """Where lines pass through the triangles within the core, with a row for each."""
        triangles = self.singularities.pierced_triangles
        return self.singularities.piercing_points(triangles[self.inside[triangles].all(axis=1)])

    @cached_property
    def kind(self) -> str:
        """The kind by topology where that decides, and otherwise by the proportions."""
        dimension = self._snapshot.dimension
        if dimension == 1 or len(self._outline) == 0 or self._separates():
            return "wall"
        elongated = self.size > ELONGATED * self.radius
        if dimension == 2:
            return "wall" if elongated else "point"
        contacts = len(connected_sets(self._snapshot.edges, self._at_the_outside))
        has_holes = self._holes() > 0
        # A flattened ring is still a loop, but a wall that spans the cell may be pierced.
        if elongated and (contacts or not has_holes) and self._is_sheet():
            return "wall"
        if has_holes:
            return "loop"
        return "line" if elongated or contacts > 1 else "point"

    def charge(self) -> float | None:
        """Add the angles that n sweeps on the faces of all cells at the core. Inner faces cancel."""
        touching = self.inside[self._snapshot.cells].any(axis=1)
        cells = self._snapshot.cells[touching]
        orientations = np.sign(self.singularities.signed_volumes[touching])
        if self._snapshot.dimension == 2:
            return self._winding_number(cells, orientations)
        return self._degree(cells, orientations)

    def _winding_number(self, cells: np.ndarray, orientations: Array) -> float | None:
        n = self.singularities.n
        symmetry = self.singularities.kind.symmetry
        around = cells[~self.inside[cells]]
        if np.abs(n[around, 2]).max(initial=0) > OUT_OF_PLANE:
            return None
        phases = np.exp(2j * np.pi / symmetry * np.arctan2(n[:, 1], n[:, 0]))[cells]
        steps = np.angle(np.roll(phases, -1, axis=1) / phases)
        turns_of_phase = orientations @ steps.sum(axis=1) / (2 * np.pi)
        return as_charge(turns_of_phase * symmetry / (2 * np.pi))

    def _degree(self, cells: np.ndarray, orientations: Array) -> int | None:
        n = self.singularities.n
        has_signs = self.singularities.kind.has_signs
        if not has_signs:
            links = faces_of(cells, 2)
            _, signs = orient(n, links[~self.inside[links].any(axis=1)])
            if not signs.all():
                return None
            n = signs[:, None] * n
        of_cells = solid_angles(n[faces_of(cells, 3)]).reshape(-1, 4) @ FACE_ORIENTATIONS
        degree = round(float(orientations @ of_cells) / (4 * np.pi))
        return degree if has_signs else abs(degree)

    @property
    def _at_the_outside(self) -> Mask:
        """The points of the core that lie on the boundary or on the seam."""
        return self.inside & (self._snapshot.on_boundary | self.singularities.on_seam)

    @cached_property
    def _outline(self) -> Array:
        """The points at which the edges of the mesh leave the core."""
        edges = self._snapshot.edges
        first, second = edges[self.inside[edges].sum(axis=1) == 1].T
        along = (self._depth[first] / (self._depth[first] - self._depth[second]))[:, None]
        return (1 - along) * self.points[first] + along * self.points[second]

    @cached_property
    def _distances(self) -> Array:
        """How deep each point of the core lies beneath its surface."""
        return point_tree(self._outline).query(self.points[self.inside])[0]

    def _separates(self) -> bool:
        """Tell whether the core divides the ordered liquid into parts, not counting tiny ones."""
        edges = self._snapshot.edges
        weights = self.singularities.weights
        rim = np.isin(np.arange(len(self.points)), edges[self.inside[edges].any(axis=1)])
        # What is connected all around the core is one side, and that spares a search of the whole mesh.
        if len(connected_sets(edges, rim & ~self.inside)) < 2:
            return False
        volumes = np.array([weights[side].sum() for side in connected_sets(edges, ~self.inside) if rim[side].any()])
        return bool(np.count_nonzero(volumes > SPECK * weights[self.inside].sum()) > 1)

    def _is_sheet(self) -> bool:
        """Tell whether, seen from most of its deepest points, the core spreads in two directions."""
        points = self.points[self.inside]
        deep = np.flatnonzero(self._distances >= DEEP * self._distances.max())
        probes = points[deep[:: 1 + len(deep) // MOST_PROBES]]
        neighbourhoods = point_tree(points).query_ball_point(probes, NEIGHBOURHOOD * self.radius)
        variances = np.array([np.linalg.eigvalsh(np.cov(points[each].T, ddof=0)) for each in neighbourhoods])
        _, second, largest = variances.T
        return bool(np.median(second - FLAT * largest) > 0 and np.median(second) > self.radius**2)

    def _holes(self) -> int:
        """Return the number of independent loops in a core in 3D, from its Euler characteristic."""
        touching = self._snapshot.cells[self.inside[self._snapshot.cells].any(axis=1)]
        points, edges, faces, cells = (
            self.inside[subsimplices(touching, corners)].all(axis=1).sum() for corners in (1, 2, 3, 4)
        )
        return int(1 - (points - edges + faces - cells))


def longest_extent(points: Array) -> float:
    """Return the longest extent along the principal axes."""
    offsets = points - points.mean(axis=0)
    _, axes = np.linalg.eigh(offsets.T @ offsets)
    return float(np.ptp(offsets @ axes, axis=0).max())
