"""Reading the mesh and CAD files that users have."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import firedrake as fd
from mpi4py import MPI

from ..numerics.parallel import shared_errors
from .mesh_arrays import MeshArrays
from .meshing import mesh_shape
from .readers import read_gmsh, read_netgen

READERS = {".msh": read_gmsh, ".msh2": read_gmsh, ".msh4": read_gmsh, ".vol": read_netgen}
STEP_SUFFIXES = (".step", ".stp")


def read_mesh(
    path: str | PathLike[str], *, cell_size: float | None = None, comm: MPI.Comm = fd.COMM_WORLD
) -> fd.MeshGeometry:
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
            return _mesh_step(path, cell_size, comm)
        if suffix not in READERS:
            raise ValueError("the known formats are Gmsh (.msh), Netgen (.vol, .vol.gz) and STEP (.step, .stp)")
        if cell_size is not None:
            raise ValueError("it is already a mesh, and a cell size applies to STEP files only")
        with shared_errors(comm), _silenced():
            arrays = READERS[suffix](path).cleaned() if comm.rank == 0 else MeshArrays()
        return arrays.distribute(comm)
    except ValueError as error:
        raise ValueError(f"cannot use {path}: {error}") from None


def _mesh_step(path: Path, cell_size: float | None, comm: MPI.Comm) -> fd.MeshGeometry:
    from netgen import occ

    if cell_size is None:
        raise ValueError("a STEP file is a shape, and needs a cell size to become a mesh")
    with shared_errors(comm), _silenced():
        content = path.read_bytes()
        if b"END-ISO-10303-21" not in content:
            raise ValueError("it is truncated" if b"ISO-10303-21" in content else "it is not a STEP file")
        try:
            shape = occ.OCCGeometry(str(path)).shape
        except Exception as error:  # OpenCascade's exceptions have no common base
            raise ValueError(f"it is damaged ({error})") from None
        if len(shape.solids) > 1:
            shape = occ.Glue(list(shape.solids))
        low, high = shape.bounding_box
        if not len(shape.solids) and not (len(shape.faces) and high[2] - low[2] < 1e-5 * (high[0] - low[0])):
            raise ValueError("it is a surface only, with no solid. A 2D shape must lie in a plane z = constant")
    return mesh_shape(shape, 3 if len(shape.solids) else 2, cell_size, comm)


@contextmanager
def _silenced() -> Iterator[None]:
    """Keep the chatter of the C++ readers off the standard output."""
    sys.stdout.flush()
    original = os.dup(1)
    with open(os.devnull, "w") as void:
        os.dup2(void.fileno(), 1)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(original, 1)
        os.close(original)
