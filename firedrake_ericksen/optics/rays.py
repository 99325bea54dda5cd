"""Where parallel rays enter and leave the liquid crystal."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..analysis.snapshot import Snapshot
from ..numerics.arrays import Array

ROUNDING = 1e-9
"""A ray meets a facet that it misses by this share of its size, and a stretch of this share of the mesh is none."""


@dataclass(frozen=True)
class Stretches:
    """The pieces of some rays that lie in the liquid crystal, ray after ray and in the order of the light.

    Attributes
    ----------
    ray
        The number of each one's pixel, in the flattened picture.
    start, length
        The point at which each begins, and how far it runs along the light.
    """

    ray: np.ndarray
    start: Array
    length: Array


def stretches_in_liquid(snapshot: Snapshot, pixels: Array, along: int) -> Stretches:
    """Cut the ray through each pixel at the mesh's boundary, and keep the pieces inside."""
    everyone = np.arange(pixels[..., 0].size)
    # The ends of the bounding box count too, since a periodic seam is no boundary.
    crossings = [(everyone, np.full(len(everyone), end)) for end in snapshot.bounds[:, along]]
    facets = snapshot.points[snapshot.boundary]
    for steps in product((0, -1, 1), repeat=len(snapshot.periods)):
        crossings.append(_crossings(facets + np.array(steps) @ snapshot.periods, pixels, along))
    ray, depth = map(np.concatenate, zip(*crossings, strict=True))
    order = np.lexsort([depth, ray])
    ray, depth = ray[order], depth[order].clip(*snapshot.bounds[:, along])
    first = np.flatnonzero((np.diff(ray) == 0) & (np.diff(depth) > ROUNDING * snapshot.size))
    start, length = pixels.reshape(-1, 3)[ray[first]], np.diff(depth)[first]
    start[:, along] = depth[first]
    # Counting entries and exits would go wrong where a ray grazes the boundary.
    inside = ~np.isnan(snapshot.probe(start + np.outer(length / 2, np.eye(3)[along]))[0])
    return Stretches(ray[first][inside], start[inside], length[inside])


def _crossings(facets: Array, pixels: Array, along: int) -> tuple[np.ndarray, Array]:
    """Return the ray and the depth of each meeting of a ray with a facet, which is given by its corners."""
    across = [axis for axis in range(facets.shape[1]) if axis != along]
    sides = (facets[:, 1:] - facets[:, :1])[:, :, across]
    faces_the_light = np.abs(np.linalg.det(sides)) > ROUNDING * np.linalg.norm(sides, axis=2).prod(axis=1)
    facets, inverses = facets[faces_the_light], np.linalg.inv(sides[faces_the_light])
    facet, ray = _pixels_in_boxes(facets, pixels, along)
    offsets = (pixels.reshape(-1, 3)[ray] - facets[facet, 0])[:, across]
    # The barycentric coordinates of the pixel in the facet's shadow.
    shares = np.einsum("ij,ijk->ik", offsets, inverses[facet])
    shares = np.column_stack([1 - shares.sum(axis=1), shares])
    meets = shares.min(axis=1) > -ROUNDING
    return ray[meets], (shares * facets[facet, :, along]).sum(axis=1)[meets]


def _pixels_in_boxes(facets: Array, pixels: Array, along: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair of a facet and a pixel within the rectangle around its shadow."""
    firsts, counts = [], []
    for axis, line in zip([axis for axis in range(3) if axis != along], (pixels[:, 0], pixels[0]), strict=True):
        margin = ROUNDING * np.ptp(line[:, axis]) if len(line) > 1 else np.inf
        firsts.append(np.searchsorted(line[:, axis], facets[:, :, axis].min(axis=1) - margin))
        counts.append(np.searchsorted(line[:, axis], facets[:, :, axis].max(axis=1) + margin) - firsts[-1])
    sizes = counts[0] * counts[1]
    facet = np.repeat(np.arange(len(facets)), sizes)
    column, row = np.divmod(np.arange(len(facet)) - (np.cumsum(sizes) - sizes)[facet], counts[1][facet])
    return facet, (firsts[0][facet] + column) * pixels.shape[1] + firsts[1][facet] + row
