"""The boundary of a snapshot, told apart into particles and walls."""

import numpy as np

from ..analysis.snapshot import Snapshot
from ..geometry.seams import SAME_POINT
from ..numerics.arrays import Mask, components


def particle_facets(snapshot: Snapshot) -> list[np.ndarray]:
    """Return the facets of each particle: of each surface that neither spans the mesh nor goes around a period."""
    surfaces, is_wall = _surfaces(snapshot)
    return [snapshot.boundary[surfaces == each] for each in np.unique(surfaces[~is_wall])]


def wall_facets(snapshot: Snapshot) -> np.ndarray:
    """Return the facets of the boundary that belong to no particle."""
    _, is_wall = _surfaces(snapshot)
    return snapshot.boundary[is_wall]


def _surfaces(snapshot: Snapshot) -> tuple[np.ndarray, Mask]:
    """Return for each facet of the boundary the label of its connected surface, and whether that is a wall."""
    return snapshot.derived("surfaces", lambda: _find_surfaces(snapshot))


def _find_surfaces(snapshot: Snapshot) -> tuple[np.ndarray, Mask]:
    if len(snapshot.boundary) == 0:
        return np.arange(0), np.zeros(0, dtype=bool)
    used, renumbered = np.unique(snapshot.boundary, return_inverse=True)
    facets = renumbered.reshape(snapshot.boundary.shape)
    of_points = components(facets, len(used))
    of_facets = of_points[facets[:, 0]]

    # By point or by surface, then by the lower and the upper end of the mesh, and by axis.
    at_ends = np.abs(snapshot.points[used][:, None] - snapshot.bounds) <= SAME_POINT * snapshot.size
    reached = np.zeros_like(at_ends)
    np.logical_or.at(reached, of_points, at_ends)
    spans_the_mesh = reached[..., : snapshot.dimension].all(axis=1).any(axis=1)

    # A surface that holds two copies of one vertex goes around a period.
    pairs, counts = np.unique(np.column_stack([of_points, snapshot.identity[used]]), axis=0, return_counts=True)
    periodic = pairs[counts > 1, 0]
    return of_facets, spans_the_mesh[of_facets] | np.isin(of_facets, periodic)
