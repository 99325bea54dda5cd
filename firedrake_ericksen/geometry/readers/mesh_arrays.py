"""From the arrays of a mesh file to a Firedrake mesh."""

from dataclasses import dataclass, field

import firedrake as fd
import numpy as np
from firedrake.cython.dmcommon import FACE_SETS_LABEL
from firedrake.mesh import plex_from_cell_list
from mpi4py import MPI

from ...numerics.parallel import shared_errors
from ...numerics.vertices import Array
from ..boundaries import name_boundaries

NOT_SIMPLICIAL = "it has quadrilaterals, hexahedra, prisms or pyramids, but only triangles and tetrahedra are supported"


@dataclass
class MeshArrays:
    """A simplicial mesh as a file gives it.

    Attributes
    ----------
    facets
        For each boundary id, the vertex numbers of its facets.
    names
        For each boundary name, its ids.
    """

    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    cells: np.ndarray = field(default_factory=lambda: np.empty((0, 4), dtype=int))
    facets: dict[int, np.ndarray] = field(default_factory=dict)
    names: dict[str, tuple[int, ...]] = field(default_factory=dict)

    def cleaned(self) -> "MeshArrays":
        """Drop unused nodes, repeated cells and constant coordinates, and orient the cells."""
        if len(self.cells) == 0:
            raise ValueError("it has no cells")
        dimension = self.cells.shape[1] - 1
        distinct = np.sort(np.unique(np.sort(self.cells, axis=1), axis=0, return_index=True)[1])
        used, cells = np.unique(self.cells[distinct], return_inverse=True)
        if used[0] < 0 or used[-1] >= len(self.points) or not np.isfinite(self.points[used]).all():
            raise ValueError("a cell has a node that is missing or not finite")
        points, cells = self.points[used], cells.reshape(-1, dimension + 1)
        extents = np.ptp(points, axis=0)
        if (extents[dimension:] > 1e-9 * extents.max()).any():
            have, missing = ("surface", "volume") if dimension == 2 else ("curve", "surface or volume")
            raise ValueError(
                f"it is a {have} mesh only, with no {missing} cells. Mesh the inside and, in Gmsh, put it in a "
                "physical group. A 2D mesh must lie in a plane z = constant"
            )
        points = points[:, :dimension]
        edges = points[cells[:, 1:]] - points[cells[:, :1]]
        volumes = np.linalg.det(edges)
        if (flat := np.abs(volumes) <= 1e-13 * np.abs(edges).max(axis=(1, 2)) ** dimension).any():
            raise ValueError(f"it has a degenerate cell, of zero volume, at {points[cells[flat][0]].mean(axis=0)}")
        cells[volumes < 0, :2] = cells[volumes < 0, 1::-1]
        renumbered = np.full(len(self.points), -1)
        renumbered[used] = np.arange(len(used))
        facets = {key: renumbered[nodes][(renumbered[nodes] >= 0).all(axis=1)] for key, nodes in self.facets.items()}
        return MeshArrays(points, cells, facets, self.names)

    def distribute(self, comm: MPI.Comm) -> fd.MeshGeometry:
        """Build the mesh from the arrays of rank 0."""
        dimension, names = comm.bcast((self.cells.shape[1] - 1, self.names), root=0)
        plex = plex_from_cell_list(dimension, self.cells, self.points, comm)
        plex.createLabel(FACE_SETS_LABEL)
        first_vertex = plex.getDepthStratum(0)[0]
        with shared_errors(comm):
            for boundary, facets in self.facets.items():
                for corners in (facets + first_vertex).tolist():
                    for facet in corners if dimension == 1 else plex.getFullJoin(corners):
                        plex.setLabelValue(FACE_SETS_LABEL, facet, boundary)
        return name_boundaries(fd.Mesh(plex, comm=comm), names)
