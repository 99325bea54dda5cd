"""Where the cores are, and whether the mesh resolves them.

A state shows that by its s, and `is_resolved` is the one test of it. A start has not melted yet, so what is to be done
with one is decided by `cells_across_a_core`, from the material alone.
"""

from itertools import combinations
from typing import Any

import numpy as np

from ...geometry.simplices import cell_sizes
from ...numerics.arrays import Array, Mask
from ...numerics.rows import least_cosines
from ...numerics.vertices import Vertices
from ..director.kinds import DirectorKind
from ..discrete.discretisation import Discretisation
from ..scales import MaterialScales

SHARP_TURN = np.radians(55)
"""A cell is rough if the director turns by more along an edge. Around a defect it turns by at least 60 degrees."""

MELTED = 0.55
"""A core is resolved if s falls below this share of its value in the bulk. The missing energy then is about zero."""


def is_resolved(least_s: Any, bulk_s: float) -> Any:
    """Tell whether the mesh resolves a core in which s falls this far. It takes a number, or an array of them."""
    return least_s <= MELTED * bulk_s


def cells_across_a_core(scales: MaterialScales, cell_size: float) -> float:
    """Return l / h, for the width l that a core of this material has."""
    return scales.core_width / cell_size


def has_wide_cores(discrete: Discretisation) -> bool:
    """Tell whether a core would be wider than a typical cell."""
    return cells_across_a_core(discrete.scales, typical_cell_size(discrete.vertices)) > 1


def typical_cell_size(vertices: Vertices) -> float:
    """Return the spacing of a regular grid with as many vertices."""
    return (vertices.volume / vertices.space.dim()) ** (1 / vertices.mesh.topological_dimension)


def core_cell_size(vertices: Vertices, kind: DirectorKind, n: Array, anchored: Mask | None = None) -> float | None:
    """Return the mean size of the `rough_cells`, or None if there are none."""
    sizes = cell_sizes(vertices.corners(rough_cells(vertices, kind, n, anchored)))
    count = vertices.sum(len(sizes))
    return vertices.sum(sizes) / count if count else None


def rough_cells(
    vertices: Vertices, kind: DirectorKind, n: Array, anchored: Mask | None = None, turn: float = SHARP_TURN
) -> np.ndarray:
    """Return the numbers of this rank's cells in which the director turns by more than `turn` along an edge.

    With `anchored`, those cells are left out in which the anchoring itself jumps. Every state has that singularity.
    """
    n = vertices.with_ghosts(n)
    rough = np.flatnonzero(least_cosines(vertices.cells, n, absolute=not kind.has_signs) < np.cos(turn))
    if anchored is None:
        return rough
    edges = vertices.cells[rough][:, list(combinations(range(vertices.cells.shape[1]), 2))]
    held = vertices.with_ghosts(anchored.astype(float))[edges].all(axis=2)
    jumps = held & (kind.cosines(n[edges[..., 0]], n[edges[..., 1]]) < np.cos(SHARP_TURN))
    return rough[~jumps.any(axis=1)]
