"""Arrays with a row for each vertex or point. Nothing here imports Firedrake."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]


def dots(first: Array, second: Array) -> Array:
    """Return the dot product of each pair of rows."""
    return np.einsum("...j,...j->...", first, second)


def lengths(vectors: Array) -> Array:
    """Return the length of each row."""
    return np.sqrt(dots(vectors, vectors))


def normalised(vectors: Array) -> Array:
    """Return the rows scaled to unit length. A row of zeros stays as it is."""
    return vectors / np.maximum(lengths(vectors), np.finfo(float).tiny)[..., None]


def tangential(vectors: Array, unit_directors: Array) -> Array:
    """Return v - (v . n) n for each pair of rows."""
    return vectors - dots(vectors, unit_directors)[:, None] * unit_directors


def padded(vectors: Array) -> Array:
    """Return the rows with zeros appended to make three components."""
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def components(links: np.ndarray, count: int) -> np.ndarray:
    """Return a label for each of `count` nodes, which those share that the rows of `links` connect."""
    first = np.repeat(links[:, 0], links.shape[1] - 1)
    others = links[:, 1:].ravel()
    graph = coo_array((np.ones(len(first), dtype=bool), (first, others)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(int)


def point_tree(points: Array) -> KDTree:
    """Return a tree that finds the nearest of these points."""
    # SciPy parts equal coordinates at the next number. After 0 that is subnormal, which counts as 0 once a kernel
    # compiled with -ffast-math is loaded, and SciPy then recurses until the stack overflows.
    return KDTree(np.where(points == 0, np.finfo(float).tiny, points))


def row_classes(rows: np.ndarray) -> np.ndarray:
    """Return a number for each row of integers, from 0 up, which equal rows share. `np.unique` is much slower."""
    order = np.lexsort(rows.T)
    differs_from_the_last = np.diff(rows[order], axis=0, prepend=rows[order[:1]]).any(axis=1)
    classes = np.empty(len(rows), dtype=int)
    classes[order] = np.cumsum(differs_from_the_last)
    return classes
