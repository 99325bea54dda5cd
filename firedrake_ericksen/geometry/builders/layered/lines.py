"""Where the grid lines of a layered cell lie along one axis."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ....numerics.vertices import Array

GROWTH = 0.2
"""A graded cell is larger than the smallest by this share of its distance from it, so neighbours differ by 22%."""

SAMPLES = 400
"""The points on each half of a stretch at which the density of cells is integrated. They crowd towards its ends."""

ROUNDING = 1e-6
"""The share of a cell that does not count as another one: 0.3 / 0.1 cells are three."""


def distinct(positions: Sequence[float], length: float, tolerance: float) -> Array:
    """Return 0, the positions in between and the length, in order, without those that differ by rounding only."""
    inner = np.sort([each for each in positions if tolerance < each < length - tolerance])
    return np.concatenate([[0.0], inner[np.diff(inner, prepend=0.0) > tolerance], [length]])


def grid_lines(
    fixed: Array, sizes: Sequence[float], least: int, edges: Sequence[float], edge_size: float | None
) -> Array:
    """Return the `fixed` positions and enough others between them.

    Parameters
    ----------
    sizes, least
        The largest cell of each stretch between two fixed positions, and the fewest cells of any stretch.
    edges, edge_size
        At the distance d from the nearest edge, the cells are no larger than edge_size + GROWTH d.
    """
    lines = [fixed[:1]]
    for (low, high), size in zip(pairwise(fixed), sizes, strict=True):
        half = np.concatenate([[0.0], np.geomspace(ROUNDING, 0.5, SAMPLES)])
        samples = low + (high - low) * np.concatenate([half, 1 - half[-2::-1]])
        wanted = np.full(len(samples) - 1, size)
        if edge_size is not None and len(edges):
            distance = np.abs(np.subtract.outer((samples[1:] + samples[:-1]) / 2, edges)).min(axis=1)
            wanted = np.minimum(wanted, edge_size + GROWTH * distance)
        cells_so_far = np.concatenate([[0.0], np.cumsum(np.diff(samples) / wanted)])
        count = max(least, int(np.ceil(cells_so_far[-1] * (1 - ROUNDING))))
        lines += [np.interp(np.arange(1, count) * cells_so_far[-1] / count, cells_so_far, samples), np.array([high])]
    return np.concatenate(lines)
