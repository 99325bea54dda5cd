"""A part of the boundary as a set of facets."""

from dataclasses import dataclass
from math import factorial

import numpy as np
from scipy.sparse import coo_array

from ...numerics.arrays import Array, components, dots, lengths, normalised
from ...numerics.vertices import Vertices
from ..names.boundaries import Where, exterior_facets

CREASE_ANGLE = np.radians(50)
"""Facets whose normals differ by more meet at an edge. A box has edges, and a circle of eight facets is smooth."""


@dataclass
class Surface:
    """The facets of a boundary, known in full on every rank.

    Attributes
    ----------
    corners
        The global vertex numbers of each facet.
    normals
        The inward normal of each facet, times its area.
    """

    corners: np.ndarray
    normals: Array
    centres: Array

    @classmethod
    def of(cls, vertices: Vertices, where: Where) -> "Surface":
        """Collect the facets on `where`."""
        mesh = vertices.mesh
        dimension = mesh.topological_dimension
        facets = exterior_facets(mesh, where)
        coordinates = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)
        points = coordinates[mesh.coordinates.exterior_facet_node_map().values[facets, : dimension + 1]]
        nodes = vertices.space.exterior_facet_node_map().values[facets]
        local = mesh.exterior_facets.local_facet_dat.data_ro.reshape(-1)[facets].astype(int)
        # FIAT numbers a facet by the vertex opposite, except on an interval.
        opposite = np.arange(dimension + 1) == (1 - local if dimension == 1 else local)[:, None]
        face = points[~opposite].reshape(len(facets), dimension, mesh.geometric_dimension)
        edges = face[:, 1:] - face[:, :1]
        inward = points[opposite] - face[:, 0]
        gram = edges @ edges.transpose(0, 2, 1)
        inward -= (np.linalg.solve(gram, edges @ inward[:, :, None]) * edges).sum(axis=1)
        normals = normalised(inward) * np.sqrt(np.linalg.det(gram))[:, None] / factorial(dimension - 1)
        mine = vertices.numbers[nodes[~opposite]].reshape(len(facets), dimension), normals, face.mean(axis=1)
        return cls(*(np.concatenate(mesh.comm.allgather(part)) for part in mine))

    @property
    def areas(self) -> Array:
        """The measure of each facet."""
        return lengths(self.normals)

    def own_corners(self, vertices: Vertices) -> tuple[np.ndarray, np.ndarray]:
        """Return the vertex and the facet of each corner that lies at one of this rank's own vertices."""
        rows = self.corners - (vertices.numbers[0] if vertices.owned else 0)
        mine = (rows >= 0) & (rows < vertices.owned)
        return rows[mine], mine.nonzero()[0]

    def smooth_patches(self) -> np.ndarray:
        """Label the facets by the piece of surface that they belong to. Creases separate the pieces."""
        count, size = self.corners.shape
        facet = np.repeat(np.arange(count), size)
        incidence = coo_array((np.ones(count * size), (facet, self.corners.ravel()))).tocsr()
        first, second = (incidence @ incidence.T).nonzero()
        unit = normalised(self.normals)
        smooth = dots(unit[first], unit[second]) > np.cos(CREASE_ANGLE)
        return components(np.column_stack([first, second])[smooth], count)
