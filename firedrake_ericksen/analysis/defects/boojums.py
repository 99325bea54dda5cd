"""Point defects on the surface, where a director that lies in the wall has to leave it."""

from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...geometry.simplices import p1_gradients
from ...numerics.arrays import Array, Mask, dots
from .boundary import Boundary

TILTED = 0.5
"""The sine of the tilt out of the wall, 30 degrees, above which a vertex belongs to a patch."""

CAP = (1 - TILTED) / 2
"""A uniform director leaves a sphere on two caps with this share of it. A patch that is as large is no point."""

SMALL_PATCH = 0.08
"""A patch without a sharp turn is taken for a boojum if it covers less than this share of its wall."""

DEPTH_VARIATION = 0.1
"""At a boojum more than this share of |grad n|^2 is along the normal. Half a hedgehog has 0.5, and a tube's end 0."""


class Patch(NamedTuple):
    """Connected points of a wall at which the director is tilted or singular, while it lies in the wall around them.

    Attributes
    ----------
    turns
        Those of the director around them, which are its index.
    surface, wall
        Labels of the connected part of the boundary that they lie on, and of the smooth wall within that.
    share
        Of that wall's area. A patch on a crease has no one wall, and the share 1.
    is_a_point
        Whether the patch is small against its wall, or only as large as the cells make it.
    """

    members: Mask
    turns: float
    surface: int
    wall: int
    share: float
    is_a_point: bool


def boojum_patches(boundary: Boundary, in_a_core: Mask) -> list[Patch]:
    """Return the patches that are defects. In 3D, all patches of a closed surface add up to its Euler characteristic.

    A smooth director crosses walls too, so a patch needs a core, or the look of half a hedgehog. But one boojum shows
    that the anchoring is planar, and then the other indices count as well, unless they belong to whole regions.
    """
    patches = list(_patches(boundary, in_a_core))
    evident = [
        patch.is_a_point and (in_a_core[patch.members].any() or _varies_with_depth(boundary, patch.members))
        for patch in patches
    ]
    boojums = [patch for patch in compress(patches, evident) if patch.turns]
    surfaces = {patch.surface for patch in boojums}
    walls = {patch.wall for patch in boojums}

    def completes_a_sum(patch: Patch) -> bool:
        return patch.surface in surfaces if patch.is_a_point else patch.wall in walls and patch.share < CAP

    return [patch for patch, is_evident in zip(patches, evident, strict=True) if is_evident or completes_a_sum(patch)]


def _patches(boundary: Boundary, in_a_core: Mask) -> Iterator[Patch]:
    """Yield the patches that have an index or a core, and are less than a cap of their surface."""
    singularities = boundary.singularities
    on_boundary = boundary.snapshot.on_boundary
    areas = boundary.areas
    tilted = np.abs(dots(singularities.n, boundary.normals)) > TILTED
    has_an_index = singularities.mask(boundary.facets[boundary.indices != 0])
    sharp = singularities.mask(boundary.links[singularities.turns_sharply(boundary.links)])
    labels = boundary.labels(tilted | sharp | has_an_index | in_a_core)
    indices = np.bincount(labels[boundary.facets[:, 0]], boundary.indices, len(labels))
    surfaces = boundary.labels(on_boundary)
    walls = boundary.labels(~boundary.on_a_crease)
    near_a_sharp_turn = singularities.with_neighbours(singularities.rough)
    for label in np.union1d(np.flatnonzero(indices), labels[in_a_core & on_boundary]):
        members = labels == label
        surface = surfaces[members][0]
        wall = walls[members][0]
        area = areas[members].sum()
        is_smooth = not boundary.on_a_crease[members].any()
        # In 2D a uniform director passes through the normal at a corner, and only a core makes that a defect.
        if area < CAP * areas[surfaces == surface].sum() and (is_smooth or boundary.snapshot.dimension == 3):
            share = area / areas[walls == wall].sum() if is_smooth else 1.0
            is_a_point = share < SMALL_PATCH or near_a_sharp_turn[members].all()
            yield Patch(members, indices[label], surface, wall, share, is_a_point)


def _varies_with_depth(boundary: Boundary, members: Mask) -> bool:
    snapshot = boundary.snapshot
    touching = boundary.touching(members)
    cells = boundary.cells[touching]
    n = boundary.singularities.n[cells.ravel()]
    field: Array = boundary.singularities.kind.embed(n).reshape(*cells.shape, -1)
    gradients = p1_gradients(snapshot.corners(cells), field)
    inward = np.einsum("cx,cxk->ck", boundary.facet_normals[touching, : snapshot.dimension], gradients)
    return bool((inward**2).sum() > DEPTH_VARIATION * (gradients**2).sum())
