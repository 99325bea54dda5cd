"""How the director winds around a triangle. The arrays are indexed by triangle, corner and component."""

from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...numerics.arrays import Array, Mask, dots, normalised, padded
from .kinds import DirectorKind

OBLIQUE = np.array([0.9, 0.35, 0.26])
"""Along no axis and in no coordinate plane. It breaks ties, so that a symmetric problem does not start on a saddle."""

FACES = np.array(list(combinations(range(4), 3)))
"""The corners of the faces of a tetrahedron."""

NEARLY_PLANAR = 1.5 * np.pi
"""Three signed directors that wind in a plane span a solid angle of 2 pi, and those on a face near a hedgehog pi."""


def without_ties(n: Array, labels: np.ndarray) -> Array:
    """Turn each director a little, by its label, so that no two are exactly opposite or at right angles."""
    axes = 1e-7 * np.sin(np.outer(labels + 1.0, (12.99, 78.23, 37.72)))
    return normalised((padded(n) + np.cross(axes, padded(n)))[:, : n.shape[1]])


def solid_angles(n: Array) -> Array:
    """Return the signed area of the spherical triangle that three unit vectors span."""
    a, b, c = (padded(n[:, corner]) for corner in range(3))
    return 2 * np.arctan2(dots(a, np.cross(b, c)), 1 + dots(a, b) + dots(b, c) + dots(c, a))


def is_pierced(kind: DirectorKind, n: Array) -> Mask:
    """Tell whether a defect line passes through the triangle.

    A line field has one where no choice of signs makes all three angles acute: (n1 . n2)(n2 . n3)(n3 . n1) < 0.
    """
    if not kind.has_signs:
        return (dots(n, np.roll(n, 1, axis=1)) < 0).sum(axis=1) % 2 == 1
    return np.abs(solid_angles(n)) > NEARLY_PLANAR


def phases(kind: DirectorKind, n: Array) -> np.ndarray:
    """Return n, or N, as unit complex numbers in the plane in which the director turns."""
    plane = np.linalg.eigh(n.transpose(0, 2, 1) @ n)[1][:, :, -2:]
    shadows = normalised(n @ plane) @ np.array([1, 1j])
    return shadows if kind.has_signs else shadows * shadows


def piercing_points(kind: DirectorKind, s: Array, n: Array, corners: Array) -> Array:
    """Return where the interpolant of s times the `phases` has its zero."""
    z = (np.abs(s) + 1e-9) * phases(kind, n)
    weights = np.abs((np.roll(z, -1, axis=1).conj() * np.roll(z, 1, axis=1)).imag) + 1e-30
    return np.einsum("tc,tcx->tx", weights / weights.sum(axis=1, keepdims=True), corners)


def orient(n: Array, links: np.ndarray) -> tuple[np.ndarray, Array]:
    """Choose signs that make the angles between linked directors acute.

    Returns
    -------
    patches
        For each vertex, a label of the set that the links connect.
    signs
        +1 or -1, or 0 throughout a patch that has no such choice.
    """
    count = len(n)
    first, second = links.T
    opposed = count * (dots(n[first], n[second]) < 0)
    # Each vertex appears once with either sign, and a patch that cannot be oriented connects the two.
    rows = np.concatenate([first, first + count])
    columns = np.concatenate([second + opposed, second + count - opposed])
    graph = coo_array((np.ones(len(rows)), (rows, columns)), shape=(2 * count, 2 * count))
    plus, minus = connected_components(graph, directed=False)[1].reshape(2, count)
    return np.minimum(plus, minus), np.sign(minus - plus).astype(float)
