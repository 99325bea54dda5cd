"""STEP files, which OpenCascade reads and Netgen meshes."""

import os
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ...numerics.vertices import Vertices
from ...support.checks import positive
from ...support.parallel import shared_errors
from ...support.warnings import warn
from ..arrays.matching_sides import axis_numbers, require_closed
from ..builders.meshing import CELLS_IN_A_PERIOD, measure_of, mesh_shape, pieces_of
from ..names.regions import NETGENS_BLANK
from ..seams import gather_mesh
from .file_contents import contents, silenced, temporary_copy

STEP_SUFFIXES = (".step", ".stp")

FLAT = 1e-5
"""A shape is flat if its height is less than this share of its width, which allows for a CAD program's rounding."""

BOX_MARGIN = 1e-7
"""OpenCascade widens a bounding box by this many millimetres on each side, whatever the size of the shape."""

SAME_MEASURE = 1e-7
"""Parts do not overlap if gluing changes their volume by less than this share, which is OpenCascade's precision."""


def mesh_step(path: Path, cell_size: float | None, periodic: str, comm: MPI.Comm) -> fd.MeshGeometry:
    """Mesh the solids of a STEP file, or its faces if it is flat, each as a region. It repeats along some axes."""
    from netgen import occ

    if cell_size is None:
        raise ValueError("a STEP file is a shape, and needs a cell size (--cell-size or cell_size=) to become a mesh")
    with shared_errors(comm), silenced():
        shape = _read_shape(path)
        dimension = 3 if len(shape.solids) else 2
        parts = pieces_of(shape, dimension)
        if not parts or (dimension == 2 and not _is_flat(occ.Compound(parts))):
            kind = "surface" if parts else "curve"
            raise ValueError(f"it is a {kind} only, with no solid. A 2D shape must be faces in a plane z = constant")
        loose_faces = set(shape.faces) - set(occ.Compound(parts).faces)
        shape = _joined(parts, dimension)
    if loose_faces:
        warn(f"{path} has faces that bound no solid ({len(loose_faces)}), which are left out")
    axes = axis_numbers(periodic, dimension)
    if not axes:
        return mesh_shape(shape, dimension, cell_size, comm)
    for axis in axes:
        period = _identify_sides(shape, dimension, axis)
        cell_size = min(positive(cell_size, "the cell size"), period / CELLS_IN_A_PERIOD)
    mesh = mesh_shape(shape, dimension, cell_size, comm, periodic=True)
    whole = gather_mesh(Vertices(mesh))
    with shared_errors(comm):
        if whole is not None:
            require_closed(whole, axes)
    return mesh


def _identify_sides(shape: Any, dimension: int, axis: int) -> float:
    """Have Netgen give the same mesh to the faces that are one extent apart along an axis, and return that extent."""
    from netgen import occ
    from netgen.meshing import IdentificationType

    # Flat sides have vertices, which unlike the bounding box are exact.
    extent = float(np.ptp([vertex.p[axis] for vertex in shape.vertices]))
    if extent <= BOX_MARGIN:
        raise ValueError(f"it cannot be periodic along {'xyz'[axis]}, since it has no flat sides there")
    sides = shape.faces if dimension == 3 else shape.edges
    translation = occ.gp_Trsf.Translation(tuple(extent * np.eye(3)[axis]))
    sides.Identify(sides, "xyz"[axis], IdentificationType.PERIODIC, translation)
    return extent


def _read_shape(path: Path) -> Any:
    from netgen import occ

    content = contents(path)
    if b"END-ISO-10303-21" not in content:
        raise ValueError("it is truncated" if b"ISO-10303-21" in content else "it is not a STEP file")
    try:
        # Netgen knows neither the suffix .STEP nor byte-order marks. An assembly needs the files beside it.
        as_it_is = path.suffix in STEP_SUFFIXES and content == path.read_bytes()
        with nullcontext(path) if as_it_is else temporary_copy(content, "shape.step") as readable:
            return occ.OCCGeometry(os.fsencode(readable)).shape
    except Exception as error:  # OpenCascade's exceptions have no common base
        raise ValueError(f"it is damaged ({error})") from None


def _is_flat(shape: Any) -> bool:
    low, high = shape.bounding_box
    extents = np.array([high[axis] - low[axis] for axis in range(3)])
    # The box of a flat shape is two margins high. Allow for twice that.
    return bool(extents[2] < 4 * BOX_MARGIN + FLAT * extents.max())


def _joined(parts: list[Any], dimension: int) -> Any:
    """Glue solids or faces where they touch. Where they overlap, as a particle does its cell, the smaller one holds."""
    from netgen import occ

    if len(parts) == 1:
        return parts[0]
    names = [part.name or NETGENS_BLANK for part in parts]
    sizes = [abs(part.mass) for part in parts]
    glued = occ.Glue(parts)
    if np.isclose(measure_of(glued, dimension), sum(sizes), rtol=SAME_MEASURE, atol=0):
        return glued
    # Glue alone gives the common part the name of either.
    rests = _without_smaller_parts(parts, sizes)
    pieces = []
    for rest, name in zip(rests, names, strict=True):
        for piece in pieces_of(rest, dimension):
            piece.name = name
            pieces.append(piece)
    return occ.Glue(pieces)


def _without_smaller_parts(parts: list[Any], sizes: list[float]) -> list[Any]:
    """Return what is left of each part when all smaller ones are cut out of it."""
    order = np.argsort(sizes, kind="stable")
    rests = list(parts)
    for place, number in enumerate(order):
        for smaller in order[:place]:
            rests[number] = rests[number] - parts[smaller]
    return rests
