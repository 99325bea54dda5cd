"""From arrays on rank 0 to a Firedrake mesh on all ranks."""

from collections.abc import Callable

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from firedrake.petsc import PETSc
from mpi4py import MPI

from ...support.parallel import shared_errors
from ..names.labels import BOUNDARIES, REGIONS
from .bisection import fine_enough_to_glue
from .gluing import set_cell_coordinates
from .mesh_arrays import MeshArrays


def arrays_on_root(make: Callable[[], MeshArrays], comm: MPI.Comm) -> MeshArrays:
    """Return what `make` gives, cleaned, on rank 0 and empty arrays on the others. An error is raised on all."""
    with shared_errors(comm):
        arrays = make().cleaned() if comm.rank == 0 else MeshArrays()
    return arrays


def distribute(arrays: MeshArrays, comm: MPI.Comm) -> fd.MeshGeometry:
    """Build the mesh, with its periodic sides joined, from what `arrays_on_root` returns."""
    dimension = comm.bcast(arrays.cells.shape[1] - 1, root=0)
    periodic = comm.bcast(len(arrays.twins) > 0, root=0)
    with shared_errors(comm):
        arrays, whole = fine_enough_to_glue(arrays)
    positions = whole.points[whole.first_copies]
    plex = plex_from_cell_list(dimension, whole.identity[whole.cells], positions, comm)
    if periodic:
        set_cell_coordinates(plex, whole.points[whole.cells])

    first_vertex, _ = plex.getDepthStratum(0)
    plex_vertices = whole.identity + first_vertex
    with shared_errors(comm):
        facets = {each: _facets_with(plex, plex_vertices[corners]) for each, corners in arrays.facets.items()}
        BOUNDARIES.set_members(plex, facets)
        REGIONS.set_members(plex, arrays.regions)

    mesh = fd.Mesh(plex, comm=comm)
    BOUNDARIES.set_names(mesh, comm.bcast(arrays.boundary_names, root=0))
    REGIONS.set_names(mesh, comm.bcast(arrays.region_names, root=0))
    return mesh


def _facets_with(plex: PETSc.DMPlex, corners: np.ndarray) -> list[int]:
    """Return the PETSc points of the facets that have these rows of vertices."""
    if plex.getDimension() == 1:
        return corners.ravel().tolist()
    facets: list[int] = []
    for row in corners.tolist():
        facets.extend(plex.getFullJoin(row))
    return facets
