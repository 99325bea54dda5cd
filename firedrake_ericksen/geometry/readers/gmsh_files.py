"""Gmsh files, through PETSc's reader."""

import re
import struct
from pathlib import Path

import numpy as np
import petsctools
from firedrake.cython.dmcommon import FACE_SETS_LABEL
from firedrake.petsc import PETSc

from ...numerics.linear_solver import petsc_cause
from .mesh_arrays import NOT_SIMPLICIAL, MeshArrays
from .native_input import contents, decode, plain_lines, temporary_copy


def read_gmsh(path: Path) -> MeshArrays:
    """Read format 2.2 or 4, text or binary. The ids are the tags of the physical groups."""
    content = contents(path)
    header = re.search(rb"\$MeshFormat\s+(\d+)\S*\s+([01])", content)
    if header is None:
        raise ValueError("it is not a Gmsh mesh of format 2.2 or 4.1: there is no $MeshFormat section")
    binary, content = header[2] == b"1", content[header.start() :]
    if not binary:
        # Netgen writes version 2.0, which PETSc refuses although 2.2 only adds to it.
        content = re.sub(rb"\A(\$MeshFormat\s+)2\S*", rb"\g<1>2.2", plain_lines(content))
    if not re.search(rb"\$EndNodes.*\$EndElements", content, re.DOTALL):
        raise ValueError("it is truncated: its nodes or elements do not end")
    names = re.search(rb"\$PhysicalNames(.*?)\$EndPhysicalNames\s*", content, re.DOTALL)
    # PETSc drops the names and limits their length, and its periodic meshes are not plain arrays.
    plain = content[: content.rindex(b"$EndElements")]
    plain = plain.replace(names[0], b"", 1) if names else plain
    try:
        plain = _without_signs(plain, binary=binary)
    except struct.error:
        raise ValueError("it is damaged: its $Entities cannot be read") from None
    options = {"spacedim": 3, "highorder": False, "periodic": False, "multiple_tags": int(header[1]) >= 4}
    with (
        temporary_copy(plain + b"$EndElements\n", "mesh.msh") as copy,
        petsctools.inserted_options(parameters={"dm_plex_gmsh": options}, options_prefix=""),
    ):
        try:
            plex = PETSc.DMPlex().createFromFile(str(copy), comm=PETSc.COMM_SELF)
        except PETSc.Error as error:
            raise ValueError(f"it is damaged or unsupported ({petsc_cause(error)})") from None
    dimension = plex.getDimension()
    arrays = MeshArrays(
        plex.getCoordinatesLocal().array.reshape(-1, 3).copy(),
        _corners(plex, range(*plex.getHeightStratum(0)), dimension + 1),
    )
    first_facet, last_facet = plex.getHeightStratum(1)
    for tag in plex.getLabelIdIS(FACE_SETS_LABEL).indices if plex.hasLabel(FACE_SETS_LABEL) else ():
        if tag > 0:  # format 2.2 gives 0 to what is in no group
            facets = [
                each for each in plex.getStratumIS(FACE_SETS_LABEL, tag).indices if first_facet <= each < last_facet
            ]
            arrays.facets[int(tag)] = _corners(plex, facets, dimension)
    plex.destroy()
    for group_dimension, tag, name in re.findall(rb'(\d+)\s+(\d+)\s+"(.*)"', names[1] if names else b""):
        if int(group_dimension) == dimension - 1:
            arrays.names[decode(name)] = (*arrays.names.get(decode(name), ()), int(tag))
    return arrays


def _without_signs(content: bytes, *, binary: bool) -> bytes:
    """Make the physical tags positive. Gmsh negates that of a reversed curve or surface, which PETSc then drops."""
    section = re.search(rb"\$Entities\r?\n(.*?)\$EndEntities", content, re.DOTALL)
    if section is None:
        return content
    # In a text file the other signs are those of boxes and orientations, which PETSc does not use.
    entities = bytearray(section[1] if binary else re.sub(rb"(?<=\s)-", b"", section[1]))
    position = 32
    for dimension, count in enumerate(struct.unpack_from("4Q", entities) if binary else ()):
        for _ in range(count):
            position += 4 + 8 * (6 if dimension else 3)
            for _ in range(2 if dimension else 1):  # the physical tags, then the bounding entities
                (length,) = struct.unpack_from("Q", entities, position)
                tags = struct.unpack_from(f"{length}i", entities, position + 8)
                struct.pack_into(f"{length}i", entities, position + 8, *map(abs, tags))
                position += 8 + 4 * length
    return content[: section.start(1)] + entities + content[section.end(1) :]


def _corners(plex: PETSc.DMPlex, entities: range | list[int], count: int) -> np.ndarray:
    corners = np.empty((len(entities), count), dtype=int)
    for row, entity in enumerate(entities):
        closure = plex.getTransitiveClosure(entity)[0]
        if len(closure) != 2**count - 1:
            raise ValueError(NOT_SIMPLICIAL)
        corners[row] = closure[-count:]
    return corners - plex.getDepthStratum(0)[0]
