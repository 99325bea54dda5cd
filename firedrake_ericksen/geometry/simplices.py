"""The shapes of simplices, from the positions of their corners: an array by simplex, corner and axis."""

from math import factorial

import numpy as np

from ..numerics.arrays import Array, normalised


def edge_vectors(corners: Array) -> Array:
    """Return the edges from the first corner to each other one, as the rows of a matrix E for each simplex."""
    return corners[:, 1:] - corners[:, :1]


def measures(corners: Array) -> Array:
    """Return the length, area or volume sqrt(det(E E^T)) / k! of each k-simplex. That of a point is 1."""
    edges = edge_vectors(corners)
    return np.sqrt(np.linalg.det(_gram(edges))) / factorial(edges.shape[1])


def signed_volumes(corners: Array) -> Array:
    """Return the volume det(E) / k! of each cell, with the sign of its orientation."""
    return np.linalg.det(edge_vectors(corners)) / factorial(corners.shape[2])


def cell_sizes(corners: Array) -> Array:
    """Return the edge h of the cube that is split into cells of this volume."""
    edges = edge_vectors(corners)
    return np.linalg.det(_gram(edges)) ** (0.5 / edges.shape[1])


def p1_gradients(corners: Array, values: Array) -> np.ndarray:
    """Return the gradient of a field that has these values at the corners, by simplex, axis and component."""
    return np.linalg.solve(edge_vectors(corners), values[:, 1:] - values[:, :1])


def facet_normals(corners: Array, opposite: Array) -> Array:
    """Return the normal of each facet, times its measure. It points to the `opposite` corner of the facet's cell."""
    edges = edge_vectors(corners)
    towards = opposite - corners[:, 0]
    along_facet = (np.linalg.solve(_gram(edges), edges @ towards[:, :, None]) * edges).sum(axis=1)
    return normalised(towards - along_facet) * measures(corners)[:, None]


def barycentric(corners: Array, points: Array) -> Array:
    """Return the coordinates c of one point for each cell, with point = first corner + E^T c."""
    offsets = points - corners[:, 0]
    coordinates = np.linalg.solve(edge_vectors(corners).transpose(0, 2, 1), offsets[:, :, None])
    return np.asarray(coordinates[:, :, 0], dtype=float)


def _gram(edges: Array) -> Array:
    return edges @ edges.transpose(0, 2, 1)
