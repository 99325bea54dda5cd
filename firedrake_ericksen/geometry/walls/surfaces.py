"""A part of the boundary as a set of facets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from ...numerics.arrays import Array, Mask, components, dots, lengths, normalised
from ...numerics.vertices import Vertices
from ..names.boundaries import Where, exterior_facets
from ..simplices import facet_normals

CREASE_ANGLE = np.radians(50)
"""Facets whose normals differ by more meet at an edge. A box has edges, and a circle of eight facets is smooth."""


@dataclass
class WallFacets:
    """The facets of a boundary, known in full on every rank.

    Attributes
    ----------
    corners
        The global vertex numbers of each facet.
    normals
        The inward normal of each facet, times its area.
    centres
        The mean of each facet's corners.
    """

    corners: np.ndarray
    normals: Array
    centres: Array

    @classmethod
    def of(cls, vertices: Vertices, where: Where) -> "WallFacets":
        """Collect the facets on `where`."""
        mesh = vertices.mesh
        dimension = mesh.topological_dimension
        facets = exterior_facets(mesh, where)
        # The corners of the cell behind each facet.
        coordinates = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)
        positions = coordinates[mesh.coordinates.exterior_facet_node_map().values[facets, : dimension + 1]]
        nodes = vertices.space.exterior_facet_node_map().values[facets]

        # FIAT numbers a facet by the vertex opposite, except on an interval.
        number_in_cell = mesh.exterior_facets.local_facet_dat.data_ro.reshape(-1)[facets].astype(int)
        opposite = 1 - number_in_cell if dimension == 1 else number_in_cell
        is_opposite = np.arange(dimension + 1) == opposite[:, None]
        on_facet = positions[~is_opposite].reshape(len(facets), dimension, mesh.geometric_dimension)

        own_part = cls(
            corners=vertices.numbers[nodes[~is_opposite]].reshape(len(facets), dimension),
            normals=facet_normals(on_facet, positions[is_opposite]),
            centres=on_facet.mean(axis=1),
        )
        return cls.joined(mesh.comm.allgather(own_part))

    @classmethod
    def joined(cls, parts: Sequence["WallFacets"]) -> "WallFacets":
        """Return the facets of one part after another."""
        return cls(
            corners=np.concatenate([part.corners for part in parts]),
            normals=np.concatenate([part.normals for part in parts]),
            centres=np.concatenate([part.centres for part in parts]),
        )

    @property
    def areas(self) -> Array:
        """The measure of each facet."""
        return lengths(self.normals)

    def own_corners(self, vertices: Vertices) -> tuple[np.ndarray, np.ndarray]:
        """Return the vertex and the facet of each corner that lies at one of this rank's own vertices."""
        first_owned = vertices.numbers[0] if vertices.owned else 0
        rows = self.corners - first_owned
        mine = (rows >= 0) & (rows < vertices.owned)
        return rows[mine], mine.nonzero()[0]

    def meet_smoothly(self, first: np.ndarray, second: np.ndarray) -> Mask:
        """Tell for each pair of neighbouring facets whether no crease lies between them."""
        unit = normalised(self.normals)
        return dots(unit[first], unit[second]) > np.cos(CREASE_ANGLE)

    def smooth_patches(self) -> np.ndarray:
        """Label the facets by the piece of surface that they belong to. Creases separate the pieces."""
        count, corners_per_facet = self.corners.shape
        facet = np.repeat(np.arange(count), corners_per_facet)
        first, second = sharing_a_vertex(facet, self.corners.ravel())
        links = np.column_stack([first, second])[self.meet_smoothly(first, second)]
        return components(links, count)


def sharing_a_vertex(items: np.ndarray, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the second of each ordered pair of items at one vertex, where items[i] has vertices[i]."""
    shape = (items.max(initial=-1) + 1, vertices.max(initial=-1) + 1)
    incidence = coo_array((np.ones(len(items)), (items, vertices)), shape=shape).tocsr()
    return (incidence @ incidence.T).nonzero()
