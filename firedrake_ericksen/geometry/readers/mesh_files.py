"""Choosing the reader for a file."""

from pathlib import Path

import firedrake as fd
from mpi4py import MPI

from ...numerics.checks import PathName
from ...numerics.parallel import shared_errors
from .gmsh_files import read_gmsh
from .mesh_arrays import MeshArrays
from .native_input import silenced
from .netgen_files import read_netgen
from .step_files import STEP_SUFFIXES, mesh_step

READERS = {".msh": read_gmsh, ".msh2": read_gmsh, ".msh4": read_gmsh, ".vol": read_netgen}


def read_mesh(path: PathName, *, cell_size: float | None = None, comm: MPI.Comm = fd.COMM_WORLD) -> fd.MeshGeometry:
    """Read a mesh with the names of its boundaries.

    Gmsh (.msh) and Netgen (.vol, .vol.gz) meshes lose their unused nodes, second-order cells become straight ones,
    and a mesh in a plane z = constant becomes 2D. A STEP file (.step, .stp) is meshed by Netgen, in millimetres.

    Parameters
    ----------
    cell_size
        Netgen's `maxh`, for a STEP file and only for that.
    """
    path = Path(path)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        with shared_errors(comm):
            if not path.is_file():
                raise FileNotFoundError(f"there is no mesh file {path}")
        if suffix in STEP_SUFFIXES:
            return mesh_step(path, cell_size, comm)
        if suffix not in READERS:
            raise ValueError("the known formats are Gmsh (.msh), Netgen (.vol, .vol.gz) and STEP (.step, .stp)")
        if cell_size is not None:
            raise ValueError("it is already a mesh, and a cell size applies to STEP files only")
        with shared_errors(comm), silenced():
            arrays = READERS[suffix](path).cleaned() if comm.rank == 0 else MeshArrays()
        return arrays.distribute(comm)
    except ValueError as error:
        raise ValueError(f"cannot use {path}: {error}") from None
