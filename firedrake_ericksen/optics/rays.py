"""Where parallel rays enter and leave the liquid crystal."""

from dataclasses import dataclass

import numpy as np

from ..analysis.periodic_images import neighbouring_shifts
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
    ray, depth = _all_crossings(snapshot, pixels, along)
    first = np.flatnonzero((np.diff(ray) == 0) & (np.diff(depth) > ROUNDING * snapshot.size))
    length = np.diff(depth)[first]
    start = pixels.reshape(-1, 3)[ray[first]]
    start[:, along] = depth[first]
    # Counting entries and exits would go wrong where a ray grazes the boundary.
    s_in_the_middle, _ = snapshot.probe(start + np.outer(length / 2, np.eye(3)[along]))
    inside = ~np.isnan(s_in_the_middle)
    return Stretches(ray[first][inside], start[inside], length[inside])


def _all_crossings(snapshot: Snapshot, pixels: Array, along: int) -> tuple[np.ndarray, Array]:
    """Return the ray and the depth of each place at which a stretch may end, in the order of `Stretches`."""
    ends = snapshot.bounds[:, along]
    every_ray = np.arange(pixels[..., 0].size)
    # The ends of the bounding box count too, since a periodic seam is no boundary.
    crossings = [(every_ray, np.full(len(every_ray), end)) for end in ends]
    facets = snapshot.points[snapshot.boundary]
    crossings += [_crossings(facets + shift, pixels, along) for shift in neighbouring_shifts(snapshot.periods)]
    ray, depth = map(np.concatenate, zip(*crossings, strict=True))
    order = np.lexsort([depth, ray])
    return ray[order], depth[order].clip(*ends)


def _crossings(facets: Array, pixels: Array, along: int) -> tuple[np.ndarray, Array]:
    """Return the ray and the depth of each meeting of a ray with a facet, which is given by its corners."""
    across = [axis for axis in range(facets.shape[1]) if axis != along]
    sides = (facets[:, 1:] - facets[:, :1])[:, :, across]
    faces_the_light = np.abs(np.linalg.det(sides)) > ROUNDING * np.linalg.norm(sides, axis=2).prod(axis=1)
    facets = facets[faces_the_light]
    inverses = np.linalg.inv(sides[faces_the_light])
    facet, ray = _pixels_in_boxes(facets, pixels, along)
    offsets = (pixels.reshape(-1, 3)[ray] - facets[facet, 0])[:, across]
    # The barycentric coordinates of the pixel in the facet's shadow.
    shares = np.einsum("ij,ijk->ik", offsets, inverses[facet])
    shares = np.column_stack([1 - shares.sum(axis=1), shares])
    meets = shares.min(axis=1) > -ROUNDING
    return ray[meets], (shares * facets[facet, :, along]).sum(axis=1)[meets]


def _pixels_in_boxes(facets: Array, pixels: Array, along: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair of a facet and a pixel within the rectangle around its shadow."""
    horizontal, vertical = (axis for axis in range(3) if axis != along)
    first_column, columns = _covered(pixels[:, 0, horizontal], facets[:, :, horizontal])
    first_row, rows = _covered(pixels[0, :, vertical], facets[:, :, vertical])
    sizes = columns * rows
    facet = np.repeat(np.arange(len(facets)), sizes)
    place_in_box = np.arange(len(facet)) - (np.cumsum(sizes) - sizes)[facet]
    column, row = np.divmod(place_in_box, rows[facet])
    return facet, (first_column[facet] + column) * pixels.shape[1] + first_row[facet] + row


def _covered(line: Array, corners: Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the first of the ascending coordinates that each row of `corners` spans, and how many it spans."""
    margin = ROUNDING * np.ptp(line) if len(line) > 1 else np.inf
    first = np.searchsorted(line, corners.min(axis=1) - margin)
    return first, np.searchsorted(line, corners.max(axis=1) + margin) - first
