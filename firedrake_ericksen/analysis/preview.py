"""A quick and rough look at a large state."""

from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..numerics.arrays import Array, lengths, point_tree
from .snapshot import Snapshot

REACH = 0.62
"""No point of a tetrahedron is further from its nearest corner than sqrt(3 / 8) times its longest edge."""


def preview_of(snapshot: Snapshot) -> Snapshot:
    """Return a snapshot whose fields are constant around each vertex."""
    arguments = {each.name: getattr(snapshot, each.name) for each in fields(snapshot) if each.init}
    return _NearestVertex(**arguments, exact=snapshot)


@dataclass
class _NearestVertex(Snapshot):
    """Takes the values of the nearest vertex. Those are much quicker to search than the cells."""

    exact: Snapshot = field(kw_only=True, repr=False)

    @cached_property
    def edges(self) -> np.ndarray:
        return self.exact.edges

    @cached_property
    def boundary(self) -> np.ndarray:
        return self.exact.boundary

    def _interpolate(self, points: Array) -> Array:
        distances, nearest = self._tree.query(points)
        inside = distances <= REACH * self._longest_edges[nearest]
        return np.where(inside[:, None], np.column_stack([self.s[nearest], self.n[nearest]]), np.nan)

    def _directors_from(self, interpolated: Array) -> Array:
        return interpolated

    @cached_property
    def _tree(self) -> KDTree:
        return point_tree(self.points)

    @cached_property
    def _longest_edges(self) -> Array:
        spans = lengths(self.points[self.edges[:, 0]] - self.points[self.edges[:, 1]])
        longest = np.zeros(len(self.points))
        for ends in self.edges.T:
            np.maximum.at(longest, ends, spans)
        return longest
