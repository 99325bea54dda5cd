"""Point defects on the surface, where a director that lies in the wall has to leave it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...geometry.simplices import p1_gradients
from ...geometry.walls.surfaces import CREASE_ANGLE
from ...numerics.arrays import Array, Mask, components, dots, lengths, normalised, tangential
from ...numerics.faces import faces_of
from ..snapshot import Snapshot
from .defect import as_charge
from .singularities import Singularities

TILTED = 0.5
"""The sine of the tilt out of the wall, 30 degrees, above which a vertex belongs to a boojum."""

SMALL_PATCH = 0.08
"""A boojum covers less than this share of its wall. A uniform director leaves a sphere on two caps of 0.25 each."""

DEPTH_VARIATION = 0.1
"""At a boojum more than this share of |grad n|^2 is along the normal. Half a hedgehog has 0.5, and a tube's end 0."""

LEAST_TURNS = 0.3
"""A boojum's director makes at least half a turn, and that of a patch which is merely tilted makes about none."""


class Boojum(NamedTuple):
    """The points of the boundary that it covers, and its charge, which is None in 2D."""

    patch: Mask
    charge: float | None


class Boundary:
    """The boundary of a 2D or 3D snapshot, with inward normals at its points."""

    def __init__(self, singularities: Singularities) -> None:
        snapshot = singularities.snapshot
        points = snapshot.points
        facets = snapshot.boundary
        self._singularities = singularities
        self._snapshot = snapshot
        self._facets = facets
        self._cells = _cells_behind_the_boundary(snapshot)

        sides = points[facets[:, 1:]] - points[facets[:, :1]]
        crossed = np.cross(sides[:, 0], sides[:, 1] if snapshot.dimension == 3 else (0, 0, 1))
        self._orientations = np.sign(dots(crossed, points[self._cells].mean(axis=1) - points[facets[:, 0]]))
        inward = self._orientations[:, None] * crossed
        self._areas = lengths(inward)
        self._facet_normals = normalised(inward)

        sums = np.zeros((snapshot.identity.max() + 1, 3))
        np.add.at(sums, snapshot.identity[facets], inward[:, None])
        self._normals = normalised(sums)[snapshot.identity]
        bent = dots(self._normals[facets], self._facet_normals[:, None]) < np.cos(CREASE_ANGLE / 2)
        self._on_a_crease = singularities.mask(facets[bent])

    def boojums(self) -> Iterator[Boojum]:
        """Yield each small patch around which the director winds within the wall."""
        singularities = self._singularities
        facets = self._facets
        links = faces_of(facets, 2)
        tilted = np.abs(dots(singularities.n, self._normals)) > TILTED
        singular = tilted | singularities.mask(links[singularities.turns_sharply(links)])
        walls = self._labels(links[~self._on_a_crease[links].any(axis=1)])
        patches = self._labels(links[singular[links].all(axis=1)])
        areas = np.bincount(facets.ravel(), np.repeat(self._areas, facets.shape[1]), len(singular))
        for label in np.setdiff1d(patches[singular], patches[singular & self._on_a_crease]):
            patch = patches == label
            its_wall = walls == walls[patch][0]
            if areas[patch].sum() > SMALL_PATCH * areas[its_wall].sum():
                continue
            touching = patch[facets].any(axis=1)
            turns = self._turns(touching)
            if abs(turns) > LEAST_TURNS and self._varies_with_depth(touching):
                yield Boojum(patch, as_charge(turns) if self._snapshot.dimension == 3 else None)

    def _labels(self, links: np.ndarray) -> np.ndarray:
        """Return a label for each point, which those share that the links connect, also across the seam."""
        identity = self._snapshot.identity
        return components(identity[links], identity.max() + 1)[identity]

    def _turns(self, touching: Mask) -> float:
        """Return the turns of the director within the wall around some facets, or in 2D through the wall along them."""
        facets = self._facets[touching]
        n = self._singularities.n
        normals = self._normals
        if self._snapshot.dimension == 2:
            angles = np.arctan2(dots(n, normals), np.cross(normals, n)[:, 2])
            steps = angles[facets[:, 1:]] - angles[facets[:, :1]]
        else:
            in_the_wall = tangential(n, normals)
            following = np.roll(facets, -1, axis=1)
            axes = normalised(normals[facets] + normals[following])
            sines = dots(np.cross(in_the_wall[facets], in_the_wall[following]), axes)
            steps = np.arctan2(sines, dots(in_the_wall[facets], in_the_wall[following]))
        symmetry = self._singularities.kind.symmetry
        least_steps = (steps + symmetry / 2) % symmetry - symmetry / 2
        return self._orientations[touching] @ least_steps.sum(axis=1) / (2 * np.pi)

    def _varies_with_depth(self, touching: Mask) -> bool:
        cells = self._cells[touching]
        n = self._singularities.n[cells.ravel()]
        field: Array = self._singularities.kind.embed(n).reshape(*cells.shape, -1)
        gradients = p1_gradients(self._snapshot.corners(cells), field)
        inward = np.einsum("cx,cxk->ck", self._facet_normals[touching, : self._snapshot.dimension], gradients)
        return bool((inward**2).sum() > DEPTH_VARIATION * (gradients**2).sum())


def _cells_behind_the_boundary(snapshot: Snapshot) -> np.ndarray:
    """Return the cell of each facet of the boundary."""
    dimension = snapshot.dimension
    count = len(snapshot.boundary)
    cells = snapshot.cells[snapshot.on_boundary[snapshot.cells].sum(axis=1) >= dimension]
    classes = snapshot.face_classes(np.vstack([snapshot.boundary, faces_of(cells, dimension)]))
    owners = np.empty(classes.max(initial=0) + 1, dtype=int)
    owners[classes[count:]] = np.repeat(np.arange(len(cells)), dimension + 1)
    return cells[owners[classes[:count]]]
