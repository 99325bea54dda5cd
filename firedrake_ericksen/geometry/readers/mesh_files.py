"""Choosing the reader for a file."""

import shlex
from dataclasses import replace
from numbers import Integral
from pathlib import Path

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ...support.checks import PathName
from ...support.parallel import shared_errors
from ...support.warnings import warn
from ..arrays.distribution import arrays_on_root, distribute
from ..arrays.matching_sides import with_matching_sides
from ..arrays.mesh_arrays import MeshArrays
from .file_contents import silenced
from .gmsh_files import read_gmsh
from .netgen_files import read_netgen
from .step_files import STEP_SUFFIXES, mesh_step

GMSH_SUFFIXES = (".msh", ".msh1", ".msh2", ".msh22", ".msh3", ".msh4", ".msh40", ".msh41")
READERS = {".vol": read_netgen} | dict.fromkeys(GMSH_SUFFIXES, read_gmsh)
MESHIO_SUFFIXES = (".xdmf", ".xmf", ".vtu", ".vtk", ".med", ".mesh", ".inp")
"""The formats on which `to_gmsh.py` has been tried."""


def read_mesh(
    path: PathName, *, cell_size: float | None = None, periodic: bool | str = True, comm: MPI.Comm = fd.COMM_WORLD
) -> fd.MeshGeometry:
    """Read a mesh with the names of its boundaries and regions.

    Gmsh (.msh) and Netgen (.vol, .vol.gz) meshes lose their unused nodes, curved cells become straight ones, and a
    mesh in a plane z = constant becomes 2D. A STEP file (.step, .stp) is meshed by Netgen, in millimetres.

    Parameters
    ----------
    path
        The file, whose suffix tells the format. It may be packed with gzip, and then end in .gz.
    cell_size
        Netgen's `maxh`, for a STEP file and only for that.
    periodic
        True joins the sides that the file says are periodic, and with False they are boundaries like the others. Axes,
        such as "xy", join the opposite sides across those and no others, whatever the file says. They must match.
    comm
        The ranks that share the mesh.

    Returns
    -------
    MeshGeometry
        The mesh. The ids of a Gmsh mesh are the tags of its physical groups.

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    ValueError
        If the format is unknown or the file is damaged; if it has no cells, degenerate ones or others than simplices,
        or is only a surface or a curve in space; if it is periodic by anything but translations, or its sides across a
        `periodic` axis do not match; or if `cell_size` is given for a mesh, or is missing or unusable for a STEP file.

    Warns
    -----
    RuntimeWarning
        If the file lacks some partitions of its mesh, if faces of a STEP file bound no solid, or if edges that reach
        around a period are halved.
    """
    if not (periodic is None or isinstance(periodic, str | Integral | np.bool_)):
        raise ValueError(f"periodic must be True, False or a string of axes, such as 'x' or 'xy', not {periodic!r}")
    path = Path(path)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        with shared_errors(comm):
            if not path.is_file():
                raise FileNotFoundError(f"there is no mesh file {path}")
        if suffix in STEP_SUFFIXES:
            return mesh_step(path, cell_size, periodic if isinstance(periodic, str) else "", comm)
        if suffix not in READERS:
            raise ValueError(_way_to_convert(path, suffix))
        if cell_size is not None:
            raise ValueError("it is already a mesh, and a cell size applies to STEP files only")
        return _read_cells(path, suffix, periodic, comm)
    except ValueError as error:
        raise ValueError(f"cannot use {path}: {error}") from None


def _read_cells(path: Path, suffix: str, periodic: bool | str, comm: MPI.Comm) -> fd.MeshGeometry:
    def read() -> MeshArrays:
        with silenced():
            return READERS[suffix](path)

    arrays = arrays_on_root(read, comm)
    warning = comm.bcast(arrays.warning, root=0)
    if warning:
        warn(f"{path} {warning}")
    if not periodic:
        arrays = replace(arrays, twins=arrays.twins[:0])
    elif isinstance(periodic, str):
        with shared_errors(comm):
            if comm.rank == 0:
                arrays = with_matching_sides(arrays, periodic)
    mesh = distribute(arrays, comm)
    given = comm.allreduce(len(arrays.cells))
    cells = comm.allreduce(mesh.cell_set.size)
    if cells != given:
        warn(f"{path} has edges that reach around a period. They are halved, which makes {cells} cells of {given}")
    return mesh


def _way_to_convert(path: Path, suffix: str) -> str:
    source = shlex.quote(str(path))
    target = shlex.quote(str(path.with_suffix(".msh")))
    known = "the known formats are Gmsh (.msh), Netgen (.vol, .vol.gz) and STEP (.step, .stp)"
    if suffix in (".geo", ".geo_unrolled"):
        return f"it is a Gmsh script, and scripts are not run. Mesh it with: gmsh -3 {source} -o {target}"
    if suffix == ".unv":
        return f"{known}. This converts it with its groups: `gmsh -0 {source} -o {target}`"
    if suffix not in MESHIO_SUFFIXES:
        return known
    converter = shlex.quote(str(Path(__file__).with_name("to_gmsh.py")))
    return (
        f"{known}. After `pip install meshio h5py`, this converts it with the labels of its regions and boundaries: "
        f"`python {converter} {source} {target}`. A plain `meshio convert --output-format gmsh22 {source} {target}` "
        "drops them, unless they are in an array named gmsh:physical"
    )
