"""Point defects on the surface, where a director that lies in the wall has to leave it."""

from collections.abc import Iterator

import numpy as np

from ...geometry.walls.surfaces import CREASE_ANGLE
from ...numerics.arrays import Array, Mask, components, dots, lengths, normalised, tangential
from ...numerics.simplices import faces_of
from .defect import as_charge
from .survey import Survey

TILTED = 0.5
"""The sine of the tilt out of the wall, 30 degrees, above which a vertex belongs to a boojum."""

SMALL_PATCH = 0.08
"""A boojum covers less than this share of its wall. A uniform director leaves a sphere on two caps of 0.25 each."""

DEPTH_VARIATION = 0.1
"""At a boojum more than this share of |grad n|^2 is along the normal. Half a hedgehog has 0.5, and a tube's end 0."""

LEAST_TURNS = 0.3
"""A boojum's director makes at least half a turn, and that of a patch which is merely tilted makes about none."""


class Skin:
    """The boundary of a 2D or 3D snapshot, with inward normals at its points."""

    def __init__(self, survey: Survey) -> None:
        self._survey, snapshot = survey, survey.snapshot
        facets, points, identity = snapshot.boundary, snapshot.points, snapshot.identity
        cells = snapshot.cells[snapshot.on_boundary[snapshot.cells].sum(axis=1) >= snapshot.dimension]
        classes = snapshot.face_classes(np.vstack([facets, faces_of(cells, snapshot.dimension)]))
        owner = np.empty(classes.max(initial=0) + 1, dtype=int)
        owner[classes[len(facets) :]] = np.repeat(np.arange(len(cells)), snapshot.dimension + 1)
        self.facets, self._cells = facets, cells[owner[classes[: len(facets)]]]
        edges = points[facets[:, 1:]] - points[facets[:, :1]]
        normals = np.cross(edges[:, 0], edges[:, 1] if snapshot.dimension == 3 else (0, 0, 1))
        self._orientation = np.sign(dots(normals, points[self._cells].mean(axis=1) - points[facets[:, 0]]))
        self._areas, self._facet_normals = lengths(normals), normalised(self._orientation[:, None] * normals)
        sums = np.zeros((identity.max() + 1, 3))
        np.add.at(sums, identity[facets], (self._orientation[:, None] * normals)[:, None])
        self._normals = normalised(sums)[identity]
        bent = dots(self._normals[facets], self._facet_normals[:, None]) < np.cos(CREASE_ANGLE / 2)
        self._on_an_edge = survey.mask(facets[bent])

    def boojums(self) -> Iterator[tuple[Mask, float | None]]:
        """Yield the points and the charge of each small patch around which the director winds within the wall."""
        survey, facets, identity = self._survey, self.facets, self._survey.snapshot.identity
        links = faces_of(facets, 2)
        sharp = survey.turns_sharply(links)
        singular = (np.abs(dots(survey.n, self._normals)) > TILTED) | survey.mask(links[sharp])
        walls = components(identity[links[~self._on_an_edge[links].any(axis=1)]], identity.max() + 1)[identity]
        patches = components(identity[links[singular[links].all(axis=1)]], identity.max() + 1)[identity]
        shares = np.bincount(facets.ravel(), np.repeat(self._areas, facets.shape[1]), len(identity))
        for patch in np.setdiff1d(patches[singular], patches[singular & self._on_an_edge]):
            members = patches == patch
            touching = members[facets].any(axis=1)
            if shares[members].sum() > SMALL_PATCH * shares[walls == walls[members][0]].sum():
                continue
            turns = self._turns(touching)
            if abs(turns) > LEAST_TURNS and self._varies_with_depth(touching):
                yield members, as_charge(turns) if survey.snapshot.dimension == 3 else None

    def _turns(self, touching: Mask) -> float:
        """Return the turns of the director within the wall around some facets, or in 2D through the wall along them."""
        survey, facets = self._survey, self.facets[touching]
        n, normals = survey.n, self._normals
        if survey.snapshot.dimension == 2:
            angles = np.arctan2(dots(n, normals), np.cross(normals, n)[:, 2])
            steps = angles[facets[:, 1:]] - angles[facets[:, :1]]
        else:
            shadows, following = tangential(n, normals), np.roll(facets, -1, axis=1)
            sines = dots(
                np.cross(shadows[facets], shadows[following]), normalised(normals[facets] + normals[following])
            )
            steps = np.arctan2(sines, dots(shadows[facets], shadows[following]))
        half = survey.kind.symmetry / 2
        return self._orientation[touching] @ ((steps + half) % (2 * half) - half).sum(axis=1) / (2 * np.pi)

    def _varies_with_depth(self, touching: Mask) -> bool:
        survey, cells = self._survey, self._cells[touching]
        field: Array = survey.kind.embed(survey.n[cells.ravel()]).reshape(*cells.shape, -1)
        corners = survey.points[cells]
        gradients = np.linalg.solve(corners[:, 1:] - corners[:, :1], field[:, 1:] - field[:, :1])
        inward = np.einsum("cx,cxk->ck", self._facet_normals[touching, : corners.shape[2]], gradients)
        return bool((inward**2).sum() > DEPTH_VARIATION * (gradients**2).sum())
