"""Choosing the reader for a file."""

import shlex
import warnings
from dataclasses import replace
from pathlib import Path

import firedrake as fd
from mpi4py import MPI

from ...support.checks import PathName
from ...support.parallel import shared_errors
from ..arrays.distribution import distribute
from ..arrays.mesh_arrays import MeshArrays
from .gmsh_files import read_gmsh
from .native_input import silenced
from .netgen_files import read_netgen
from .step_files import STEP_SUFFIXES, mesh_step

READERS = {".vol": read_netgen} | {f".msh{version}": read_gmsh for version in ("", 1, 2, 22, 3, 4, 40, 41)}


def read_mesh(
    path: PathName, *, cell_size: float | None = None, periodic: bool = True, comm: MPI.Comm = fd.COMM_WORLD
) -> fd.MeshGeometry:
    """Read a mesh with the names of its boundaries and regions.

    Gmsh (.msh) and Netgen (.vol, .vol.gz) meshes lose their unused nodes, curved cells become straight ones, and a
    mesh in a plane z = constant becomes 2D. A STEP file (.step, .stp) is meshed by Netgen, in millimetres.

    Parameters
    ----------
    cell_size
        Netgen's `maxh`, for a STEP file and only for that.
    periodic
        Join the sides that the file says are periodic. With False they are boundaries like the others.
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
            raise ValueError(_way_to_convert(path, suffix))
        if cell_size is not None:
            raise ValueError("it is already a mesh, and a cell size applies to STEP files only")
        with shared_errors(comm), silenced():
            arrays = READERS[suffix](path).cleaned() if comm.rank == 0 else MeshArrays()
        if doubt := comm.bcast(arrays.doubt, root=0):
            warnings.warn(f"{path} {doubt}", RuntimeWarning, stacklevel=2)
        mesh = distribute(arrays if periodic else replace(arrays, twins=arrays.twins[:0]), comm)
    except ValueError as error:
        raise ValueError(f"cannot use {path}: {error}") from None
    given, cells = comm.allreduce(len(arrays.cells)), comm.allreduce(mesh.cell_set.size)
    if cells != given:
        message = f"{path} has edges that reach around a period. They are halved, which makes {cells} cells of {given}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return mesh


def _way_to_convert(path: Path, suffix: str) -> str:
    source, target = shlex.quote(str(path)), shlex.quote(str(path.with_suffix(".msh")))
    known = "the known formats are Gmsh (.msh), Netgen (.vol, .vol.gz) and STEP (.step, .stp)"
    if suffix in (".geo", ".geo_unrolled"):
        return f"it is a Gmsh script, and scripts are not run. Mesh it with: gmsh -3 {source} -o {target}"
    if suffix in (".xdmf", ".xmf", ".vtu", ".vtk"):
        return f"{known}. Convert it with: meshio convert --output-format gmsh22 {source} {target}"
    return known
