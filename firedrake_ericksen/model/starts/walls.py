"""What the boundaries ask of the director, whether by strong anchoring or by terms."""

import numpy as np

from ...geometry.names.boundaries import WHOLE_BOUNDARY
from ...geometry.walls.surfaces import WallFacets
from ...numerics.arrays import Array, normalised, padded
from ..director.topology import OBLIQUE
from ..discrete.discretisation import Discretisation

WEAKEST_WALL = 0.5
"""A surface term suggests a start if W times the diameter of the domain is above this."""

DEGENERATE = 0.3
"""A wall has an easy plane and not an axis if one way of turning costs less than this share of the other."""

ALIKE = 0.03
"""Directions that cross the planar walls by this share more than the best one count as equally good."""

ALONG_AN_AXIS = 0.999
"""A normal with such a component is within 2.6 degrees of an axis of the mesh, whose helix serves it too."""


class Walls:
    """The easy axes and planes at the vertices.

    Parameters
    ----------
    surface
        The matrices B with which the surface terms are like s^2 n . B n / 2.

    Attributes
    ----------
    weak, planar
        Where terms prefer one axis, and where all directions across `hard_axes`.
    source
        The number of the strong anchoring, one more for all weak anchoring, or -1 where there is no easy axis.
    """

    def __init__(self, discrete: Discretisation, surface: Array) -> None:
        vertices = discrete.vertices
        anchored = discrete.anchored
        self._vertices = vertices
        self.areas = vertices.weights ** (1 - 1 / vertices.mesh.topological_dimension)
        values = np.zeros(surface.shape[:2])
        axes = np.zeros_like(surface)
        on_a_wall = surface.any(axis=(1, 2))
        values[on_a_wall], axes[on_a_wall] = np.linalg.eigh(surface[on_a_wall])
        soft = values[:, 1] - values[:, 0]
        stiff = values[:, -1] - values[:, 0]
        matters = (stiff * vertices.diameter > WEAKEST_WALL * discrete.scales.typical * self.areas) & ~anchored.mask
        self.weak = matters & (soft > DEGENERATE * stiff)
        self.planar = matters & (soft <= DEGENERATE * stiff)
        self.source = np.where(self.weak, len(discrete.problem.anchoring), anchored.source)
        self.easy_axes = np.where(self.weak[:, None], axes[:, :, 0], anchored.n)
        self.hard_axes = axes[:, :, -1] * self.planar[:, None]

    def a_vertex(self, n: Array) -> tuple[Array, Array]:
        """Return the position and the value of n at one vertex, on a wall if there is one, whatever the ranks."""
        vertices = self._vertices
        held = self.source >= 0
        points = padded(vertices.points)
        chosen = np.flatnonzero(held | (not vertices.any(held)))
        first = chosen[np.argsort(points[chosen] @ OBLIQUE)[:1]]
        candidates = [(points[i] @ OBLIQUE, tuple(points[i]), tuple(n[i])) for i in first]
        _, point, director = min(vertices.comm.allreduce(candidates))
        return np.array(point), np.array(director)

    def long_axis(self) -> Array:
        """Return the direction that lies best in the planar walls, as a droplet's long axis does, or zero if all do."""
        hard = self.hard_axes
        crossings, axes = np.linalg.eigh(self._vertices.comm.allreduce(hard.T @ (self.areas[:, None] * hard)))
        best = axes[:, crossings < crossings[0] + ALIKE * crossings[-1]]
        if best.shape[1] == len(crossings):
            return np.zeros(len(crossings))
        return normalised(best @ best.T @ normalised(OBLIQUE[: len(crossings)]))

    def likely_helix_axes(self) -> list[Array]:
        """Return the axes of the mesh, and the normal of its largest walls if they are oblique."""
        vertices = self._vertices
        axes = list(np.eye(3)[: vertices.points.shape[1]])
        if vertices.comm.allreduce(vertices.mesh.exterior_facets.set.size):
            normals = padded(WallFacets.of(vertices, WHOLE_BOUNDARY).normals)
            dominant = np.linalg.eigh(normals.T @ normalised(normals))[1][:, -1]
            if np.abs(dominant).max() < ALONG_AN_AXIS:
                axes.append(dominant)
        return axes
