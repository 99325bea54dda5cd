"""STEP files, which OpenCascade reads and Netgen meshes."""

from contextlib import nullcontext
from pathlib import Path

import firedrake as fd
from mpi4py import MPI

from ...numerics.parallel import shared_errors
from ..meshing import mesh_shape
from .native_input import contents, silenced, temporary_copy

STEP_SUFFIXES = (".step", ".stp")


def mesh_step(path: Path, cell_size: float | None, comm: MPI.Comm) -> fd.MeshGeometry:
    """Mesh the solids of a STEP file, or its faces if it is flat."""
    from netgen import occ

    if cell_size is None:
        raise ValueError("a STEP file is a shape, and needs a cell size (--cell-size or cell_size=) to become a mesh")
    with shared_errors(comm), silenced():
        content = contents(path)
        if b"END-ISO-10303-21" not in content:
            raise ValueError("it is truncated" if b"ISO-10303-21" in content else "it is not a STEP file")
        try:
            # Netgen knows neither the suffix .STEP nor byte-order marks. An assembly needs the files beside it.
            as_it_is = path.suffix in STEP_SUFFIXES and content == path.read_bytes()
            with nullcontext(path) if as_it_is else temporary_copy(content, "shape.step") as readable:
                shape = occ.OCCGeometry(str(readable)).shape
        except Exception as error:  # OpenCascade's exceptions have no common base
            raise ValueError(f"it is damaged ({error})") from None
        if len(shape.solids) > 1:
            shape = occ.Glue(list(shape.solids))
        low, high = shape.bounding_box
        if not len(shape.solids) and not (len(shape.faces) and high[2] - low[2] < 1e-5 * (high[0] - low[0])):
            raise ValueError("it is a surface only, with no solid. A 2D shape must lie in a plane z = constant")
    return mesh_shape(shape, 3 if len(shape.solids) else 2, cell_size, comm)
