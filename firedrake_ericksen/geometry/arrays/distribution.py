"""From arrays on rank 0 to a Firedrake mesh on all ranks."""

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from mpi4py import MPI

from ...support.parallel import shared_errors
from ..names.labels import BOUNDARIES, REGIONS
from .bisection import fine_enough_to_glue
from .gluing import set_cell_coordinates
from .mesh_arrays import MeshArrays


def distribute(arrays: MeshArrays, comm: MPI.Comm) -> fd.MeshGeometry:
    """Build the mesh, with its periodic sides joined. The arrays must be `cleaned` on rank 0, and empty elsewhere."""
    dimension, periodic, boundary_names, region_names = comm.bcast(
        (arrays.cells.shape[1] - 1, len(arrays.twins) > 0, arrays.boundary_names, arrays.region_names), root=0
    )
    with shared_errors(comm):
        arrays, whole = fine_enough_to_glue(arrays)
    positions = whole.points[whole.first_copies]
    plex = plex_from_cell_list(dimension, whole.identity[whole.cells], positions, comm)
    if periodic:
        set_cell_coordinates(plex, whole.points[whole.cells])
    vertex = whole.identity + plex.getDepthStratum(0)[0]

    def facets_with(corners: np.ndarray) -> list[int]:
        rows = vertex[corners].tolist()
        return [facet for row in rows for facet in (row if dimension == 1 else plex.getFullJoin(row))]

    with shared_errors(comm):
        BOUNDARIES.set_members(plex, {each: facets_with(corners) for each, corners in arrays.facets.items()})
        REGIONS.set_members(plex, arrays.regions)
    mesh = fd.Mesh(plex, comm=comm)
    BOUNDARIES.set_names(mesh, boundary_names)
    REGIONS.set_names(mesh, region_names)
    return mesh
