"""A quick and rough look at a large state."""

from dataclasses import fields, replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy.spatial import KDTree

from ..numerics.arrays import Array, lengths, point_tree
from ..solvers.result import Result
from .snapshot import GatheredState, Snapshot

REACH = 0.62
"""No point of a tetrahedron is further from its nearest corner than sqrt(3 / 8) times its longest edge."""


class _NearestVertex(Snapshot):
    """Takes the values of the nearest vertex. Those are much quicker to search than the cells."""

    def _probe(self, points: Array) -> tuple[Array, Array]:
        distances, nearest = self._tree.query(points)
        inside = np.where(distances <= REACH * self._longest_edges[nearest], 1.0, np.nan)
        return inside * self.s[nearest], inside[:, None] * self.n[nearest]

    @cached_property
    def _tree(self) -> KDTree:
        return point_tree(self.points)

    @cached_property
    def _longest_edges(self) -> Array:
        longest, spans = (
            np.zeros(len(self.points)),
            lengths(self.points[self.edges[:, 0]] - self.points[self.edges[:, 1]]),
        )
        for ends in self.edges.T:
            np.maximum.at(longest, ends, spans)
        return longest


def preview_of(result: Result) -> Result:
    """Return a `gathered` result whose fields are constant around each vertex."""
    state = cast(GatheredState, result.state)
    if (grid := state.grid) is not None:
        rough = _NearestVertex(**{each.name: getattr(grid, each.name) for each in fields(grid)})
        rough.edges, rough.boundary = grid.edges, grid.boundary
        state = replace(state, grid=rough)
    return replace(result, state=state.as_state())
