"""The walls around a snapshot, and how its director winds within them."""

from functools import cached_property

import numpy as np

from ...geometry.walls.surfaces import CREASE_ANGLE
from ...model.director.topology import solid_angles
from ...numerics.arrays import Array, Mask, components, dots, lengths, normalised, tangential
from ...numerics.faces import faces_of
from ..snapshot import Snapshot
from .singularities import Singularities

OPPOSITE = -0.5
"""Walls whose normals have a smaller product enclose less than 60 degrees, and so a layer rather than a corner."""


class Boundary:
    """The boundary of a 2D or 3D snapshot.

    Attributes
    ----------
    facets, links
        The points of its facets, and of their edges.
    cells
        The cell behind each facet.
    facet_normals, normals
        The inward normals of the facets, and their means at the points.
    areas
        Each point's share of the area.
    on_a_crease
        The points at which smooth walls meet at an angle.
    """

    def __init__(self, singularities: Singularities) -> None:
        snapshot = singularities.snapshot
        points = snapshot.points
        facets = snapshot.boundary
        self.singularities = singularities
        self.snapshot = snapshot
        self.facets = facets
        self.links = faces_of(facets, 2)
        self.cells = _cells_behind_the_boundary(snapshot)

        sides = points[facets[:, 1:]] - points[facets[:, :1]]
        crossed = np.cross(sides[:, 0], sides[:, 1] if snapshot.dimension == 3 else (0, 0, 1))
        self._orientations = np.sign(dots(crossed, points[self.cells].mean(axis=1) - points[facets[:, 0]]))
        inward = self._orientations[:, None] * crossed
        self.facet_normals = normalised(inward)
        self.areas = np.bincount(facets.ravel(), np.repeat(lengths(inward), facets.shape[1]), len(points))

        sums = np.zeros((snapshot.identity.max() + 1, 3))
        np.add.at(sums, snapshot.identity[facets], inward[:, None])
        self.normals = normalised(sums)[snapshot.identity]
        bent = dots(self.normals[facets], self.facet_normals[:, None]) < np.cos(CREASE_ANGLE / 2)
        self.on_a_crease = singularities.mask(facets[bent])

    def labels(self, members: Mask) -> np.ndarray:
        """Return a label for each point, which those members share that are connected within the boundary."""
        identity = self.snapshot.identity
        links = self.links[members[self.links].all(axis=1)]
        return components(identity[links], identity.max() + 1)[identity]

    def touching(self, members: Mask) -> Mask:
        """Tell which facets have a corner among these points."""
        return members[self.facets].any(axis=1)

    @cached_property
    def walls(self) -> np.ndarray:
        """A label for each facet, which those share that meet without a crease between them."""
        ridges = self.snapshot.face_classes(faces_of(self.facets, self.snapshot.dimension - 1))
        order = np.argsort(ridges, kind="stable")
        shared = np.flatnonzero(np.diff(ridges[order]) == 0)
        neighbours = np.column_stack([order[shared], order[shared + 1]]) // self.snapshot.dimension
        is_smooth = dots(*self.facet_normals[neighbours.T]) > np.cos(CREASE_ANGLE)
        return components(neighbours[is_smooth], len(self.facets))

    def is_bridged_by(self, members: Mask) -> bool:
        """Tell whether a set of points reaches from a wall to one that faces it, however few cells lie between."""
        touching = self.touching(members)
        normals = self.facet_normals[touching]
        heights = normals @ self.snapshot.points[self.facets[touching]].mean(axis=1).T
        in_front = heights > np.diag(heights)[:, None]
        return bool((in_front & in_front.T & (normals @ normals.T < OPPOSITE)).any())

    @cached_property
    def indices(self) -> Array:
        """The index in each facet of the director's part within the wall. In 2D, its half turns through the normal."""
        turns = self._turns_within_the_wall() if self.snapshot.dimension == 3 else self._turns_through_the_normal()
        return self._orientations * np.rint(2 * turns) / 2

    def _turns_within_the_wall(self) -> Array:
        """Return (the sum of the angles along a facet's edges + the solid angle of its normals) / 2 pi.

        Each angle is taken after turning the one end's normal into the other's. The angles cancel between neighbours,
        and by Gauss and Bonnet the solid angles of a closed wall add up to 2 pi times its Euler characteristic.
        The signs of a line field are matched in space, so that an index is a half only where a line ends.
        """
        first = self.facets.ravel()
        second = np.roll(self.facets, -1, axis=1).ravel()
        n = self.singularities.n
        normals = self.normals
        start = tangential(n[first], normals[first])
        end = tangential(self.singularities.kind.aligned(n[second], n[first]), normals[second])
        # For a tangent vector, this reflection is the least rotation that takes the one normal into the other.
        between = normalised(normals[first] + normals[second])
        carried = start - 2 * dots(start, between)[:, None] * between
        angles = np.arctan2(dots(np.cross(carried, end), normals[second]), dots(carried, end))
        return (angles.reshape(-1, 3).sum(axis=1) + solid_angles(normals[self.facets])) / (2 * np.pi)

    def _turns_through_the_normal(self) -> Array:
        n = self.singularities.n
        start, end = np.arctan2(dots(n, self.normals), np.cross(self.normals, n)[:, 2])[self.facets.T]
        symmetry = self.singularities.kind.symmetry
        least_steps = (end - start + symmetry / 2) % symmetry - symmetry / 2
        return (np.rint((start + least_steps) / np.pi) - np.rint(start / np.pi)) / 2


def _cells_behind_the_boundary(snapshot: Snapshot) -> np.ndarray:
    """Return the cell of each facet of the boundary."""
    dimension = snapshot.dimension
    count = len(snapshot.boundary)
    cells = snapshot.cells[snapshot.on_boundary[snapshot.cells].sum(axis=1) >= dimension]
    classes = snapshot.face_classes(np.vstack([snapshot.boundary, faces_of(cells, dimension)]))
    owners = np.empty(classes.max(initial=0) + 1, dtype=int)
    owners[classes[count:]] = np.repeat(np.arange(len(cells)), dimension + 1)
    return cells[owners[classes[:count]]]
