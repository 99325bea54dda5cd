"""The edges and faces of a mesh's cells. The edges and the boundary of millions are found without sorting them all."""

from itertools import combinations

import numpy as np
from scipy.sparse import coo_array


def faces_of(cells: np.ndarray, corners: int) -> np.ndarray:
    """Return the faces with this many corners of one cell after another, so that shared faces are repeated."""
    return cells[:, list(combinations(range(cells.shape[1]), corners))].reshape(-1, corners)


def subsimplices(cells: np.ndarray, corners: int) -> np.ndarray:
    """Return the distinct faces of the cells with this many corners, ordered by their last corner, and so on back."""
    faces = faces_of(np.sort(cells, axis=1), corners)
    faces = faces[np.lexsort(faces.T)]
    return faces[np.diff(faces, axis=0, prepend=-1).any(axis=1)]


def edges_of(cells: np.ndarray) -> np.ndarray:
    """Return `subsimplices(cells, 2)`, by way of a sparse matrix, which sorts only the neighbours of each point."""
    count = int(cells.max(initial=0)) + 1
    columns = np.sort(cells.astype(np.int32 if count < 2**31 else np.int64), axis=1)
    lower_corners, upper_corners = zip(*combinations(range(cells.shape[1]), 2), strict=True)
    lower = columns.take(lower_corners, axis=1).ravel()
    upper = columns.take(upper_corners, axis=1).ravel()
    graph = coo_array((np.ones(len(lower), dtype=bool), (upper, lower)), shape=(count, count)).tocsr().tocoo()
    return np.column_stack([graph.col, graph.row]).astype(cells.dtype)


def facets_on_the_outside(cells: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the facets between points that cells do not surround, once for each of their cells and in that order.

    These include every facet that lies in one cell only. Each has ascending corners.
    """
    dimension = cells.shape[1] - 1
    around = np.bincount(cells.ravel())
    neighbours = np.bincount(edges.ravel())
    # By Euler's formula, so many cells close up around a point, and one on the outside has fewer.
    outside = around != {1: 2, 2: neighbours, 3: 2 * neighbours - 4}[dimension]
    candidates = cells[outside[cells].sum(axis=1) >= dimension]
    facets = faces_of(np.sort(candidates, axis=1), dimension)
    return facets[outside[facets].all(axis=1)]
