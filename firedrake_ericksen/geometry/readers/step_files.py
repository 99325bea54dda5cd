"""STEP files, which OpenCascade reads and Netgen meshes."""

import os
import warnings
from contextlib import nullcontext
from functools import reduce
from operator import sub
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ...support.parallel import shared_errors
from ..builders.meshing import mesh_shape
from ..names.regions import NETGENS_BLANK
from .native_input import contents, silenced, temporary_copy

STEP_SUFFIXES = (".step", ".stp")

FLAT = 1e-5
"""A shape is flat if its height is less than this share of its width, which allows for a CAD program's rounding."""

BOX_MARGIN = 1e-7
"""OpenCascade widens a bounding box by this many millimetres on each side, whatever the size of the shape."""


def mesh_step(path: Path, cell_size: float | None, comm: MPI.Comm) -> fd.MeshGeometry:
    """Mesh the solids of a STEP file, or its faces if it is flat, each as a region."""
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
                shape = occ.OCCGeometry(os.fsencode(readable)).shape
        except Exception as error:  # OpenCascade's exceptions have no common base
            raise ValueError(f"it is damaged ({error})") from None
        dimension = 3 if len(shape.solids) else 2
        parts = list(shape.solids if dimension == 3 else shape.faces)
        if not parts or (dimension == 2 and not _is_flat(occ.Compound(parts))):
            kind = "surface" if parts else "curve"
            raise ValueError(f"it is a {kind} only, with no solid. A 2D shape must be faces in a plane z = constant")
        sheets = len(set(shape.faces) - set(occ.Compound(parts).faces))
        shape = _joined(parts, dimension)
    if sheets:
        warnings.warn(f"{path} has faces that bound no solid ({sheets}), which are left out", RuntimeWarning, 3)
    return mesh_shape(shape, dimension, cell_size, comm)


def _is_flat(shape: Any) -> bool:
    low, high = shape.bounding_box
    extents = np.array([high[axis] - low[axis] for axis in range(3)])
    return bool(extents[2] < 4 * BOX_MARGIN + FLAT * extents.max())


def _joined(parts: list[Any], dimension: int) -> Any:
    """Glue solids or faces where they touch. Where they overlap, as a particle does its cell, the smaller one holds."""
    from netgen import occ

    def pieces_of(shape: Any) -> list[Any]:
        return list(shape.solids if dimension == 3 else shape.faces)

    if len(parts) == 1:
        return parts[0]
    names, sizes = [part.name or NETGENS_BLANK for part in parts], [abs(part.mass) for part in parts]
    glued = occ.Glue(parts)
    if np.isclose(sum(abs(piece.mass) for piece in pieces_of(glued)), sum(sizes), rtol=1e-7, atol=0):
        return glued
    # Glue alone gives the common part the name of either.
    order = np.argsort(sizes, kind="stable")
    rests = {
        each: reduce(sub, (parts[other] for other in order[:place]), parts[each]) for place, each in enumerate(order)
    }
    pieces = [(piece, name) for each, name in enumerate(names) for piece in pieces_of(rests[each])]
    for piece, name in pieces:
        piece.name = name
    return occ.Glue([piece for piece, _ in pieces])
