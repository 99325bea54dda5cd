"""Meshing a CAD shape with Netgen."""

import math
from typing import Any

import firedrake as fd
from mpi4py import MPI

from ..numerics.checks import positive
from ..numerics.parallel import memory_of_this_node, shared_errors

BYTES_PER_VERTEX = 10_000


def require_room(measure: float, dimension: int, cell_size: float, comm: MPI.Comm) -> None:
    """Refuse a cell size at which a solve on a domain of this area or volume cannot fit in memory."""
    positive(cell_size, "the cell size")
    log_vertices = math.log10(measure) - dimension * math.log10(cell_size)
    memory = sum(dict(comm.allgather((MPI.Get_processor_name(), memory_of_this_node()))).values())
    if log_vertices > math.log10(memory / BYTES_PER_VERTEX):
        smallest = (measure * BYTES_PER_VERTEX / memory) ** (1 / dimension)
        raise ValueError(
            f"the cell size {cell_size:g} gives about 1e{log_vertices:.0f} vertices, which do not fit in "
            f"{memory / 1e9:.0f} GB of memory; use a cell size above {smallest:.2g}"
        )


def mesh_shape(shape: Any, dimension: int, cell_size: float, comm: MPI.Comm) -> fd.MeshGeometry:
    """Mesh an OCC shape. Every rank keeps the Netgen mesh, since refinement needs it to follow the geometry."""
    from netgen.occ import OCCGeometry

    pieces = shape.solids if dimension == 3 else shape.faces
    require_room(sum(abs(piece.mass) for piece in pieces), dimension, cell_size, comm)
    with shared_errors(comm):
        failure = ValueError(f"Netgen could not mesh the shape with the cell size {cell_size:g}")
        try:
            netgen_mesh = OCCGeometry(shape, dim=dimension).GenerateMesh(maxh=cell_size)
        except Exception as error:  # Netgen's exceptions have no common base
            raise failure from error
        if len(netgen_mesh.Elements3D() if dimension == 3 else netgen_mesh.Elements2D()) == 0:
            raise failure
    return fd.Mesh(netgen_mesh, comm=comm)
