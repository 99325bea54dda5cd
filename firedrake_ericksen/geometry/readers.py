"""Gmsh files through PETSc's reader and Netgen files through Netgen's, on one rank.

Both readers may crash on an incomplete file, so each is given a checked copy.
"""

import gzip
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import petsctools
from firedrake.petsc import PETSc

from .boundaries import group_by_name
from .mesh_arrays import FACE_SETS, NOT_SIMPLICIAL, MeshArrays


def read_gmsh(path: Path) -> MeshArrays:
    """Read format 2.2 or 4, text or binary. The ids are the tags of the physical groups."""
    content = _contents(path)
    header = re.search(rb"\$MeshFormat\s+(\d+)\S*\s+([01])", content)
    if header is None:
        raise ValueError("it is not a Gmsh mesh of format 2.2 or 4.1: there is no $MeshFormat section")
    if not re.search(rb"\$EndNodes.*\$EndElements", content, re.DOTALL):
        raise ValueError("it is truncated: its nodes or elements do not end")
    names = re.search(rb"\$PhysicalNames(.*?)\$EndPhysicalNames\s*", content, re.DOTALL)
    # PETSc drops the names and limits their length, and its periodic meshes are not plain arrays.
    plain = content[header.start() : content.rindex(b"$EndElements")]
    plain = plain.replace(names[0], b"", 1) if names else plain
    try:
        plain = _without_signs(plain, binary=header[2] == b"1")
    except struct.error:
        raise ValueError("it is damaged: its $Entities cannot be read") from None
    options = {"spacedim": 3, "highorder": False, "periodic": False, "multiple_tags": int(header[1]) >= 4}
    with (
        _copy(plain + b"$EndElements\n", "mesh.msh") as copy,
        petsctools.inserted_options(parameters={"dm_plex_gmsh": options}, options_prefix=""),
    ):
        try:
            plex = PETSc.DMPlex().createFromFile(str(copy), comm=PETSc.COMM_SELF)
        except PETSc.Error as error:
            raise ValueError(
                f"it is damaged or unsupported ({str(error).splitlines()[-1].partition('] ')[2]})"
            ) from None
    dimension = plex.getDimension()
    arrays = MeshArrays(
        plex.getCoordinatesLocal().array.reshape(-1, 3).copy(),
        _corners(plex, range(*plex.getHeightStratum(0)), dimension + 1),
    )
    first_facet, last_facet = plex.getHeightStratum(1)
    for tag in plex.getLabelIdIS(FACE_SETS).indices if plex.hasLabel(FACE_SETS) else ():
        if tag > 0:  # format 2.2 gives 0 to what is in no group
            facets = [each for each in plex.getStratumIS(FACE_SETS, tag).indices if first_facet <= each < last_facet]
            arrays.facets[int(tag)] = _corners(plex, facets, dimension)
    plex.destroy()
    for group_dimension, tag, name in re.findall(rb'(\d+)\s+(\d+)\s+"(.*)"', names[1] if names else b""):
        if int(group_dimension) == dimension - 1:
            arrays.names[_decode(name)] = (*arrays.names.get(_decode(name), ()), int(tag))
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


def read_netgen(path: Path) -> MeshArrays:
    """Read a .vol or .vol.gz file. The ids are those that Firedrake gives a Netgen mesh."""
    from netgen.meshing import Mesh

    content = _contents(path).replace(b"\r\n", b"\n")
    if not re.search(rb"^mesh3d\b", content, re.MULTILINE):
        raise ValueError("it is not a Netgen mesh: there is no line 'mesh3d'")
    # What follows the mesh is an archive of Netgen's objects, which is not to be trusted.
    text, end, _ = content.partition(b"\nendmesh")
    if not end:
        raise ValueError("it is truncated: there is no line 'endmesh'")
    mesh = Mesh()
    with _copy(_decode(text + end + b"\n").encode(), "mesh.vol") as copy:
        try:
            mesh.Load(str(copy))
        except Exception as error:  # Netgen's exceptions have no common base
            raise ValueError(f"it is damaged ({error})") from None
    elements = {1: mesh.Elements1D(), 2: mesh.Elements2D(), 3: mesh.Elements3D()}
    dimension = 3 if len(mesh.Elements3D()) else 2
    cells = elements[dimension].NumPy()
    if any(len(cell.vertices) != dimension + 1 for cell in elements[dimension]):
        raise ValueError(NOT_SIMPLICIAL)
    facets: dict[int, list[list[int]]] = {}
    for facet in elements[dimension - 1]:
        facets.setdefault(facet.index, []).append([vertex.nr - 1 for vertex in facet.vertices][:dimension])
    # A facet's id is the number of its descriptor, which need not be that of its boundary condition.
    names = [face.bcname for face in mesh.FaceDescriptors()] if dimension == 3 else mesh.GetRegionNames(dim=1)
    if dimension < mesh.dim and (edge_names := re.search(rb"(?ms)^cd2names$.*?^$", text)):
        # Netgen cuts these at their first space.
        names = re.findall(r"(?m)^\d+\t(.*)$", _decode(edge_names[0]))
    return MeshArrays(
        np.array(mesh.Coordinates()),
        cells["nodes"][:, : dimension + 1] - 1,
        {boundary: np.array(nodes) for boundary, nodes in facets.items()},
        group_by_name(names),
    )


def _contents(path: Path) -> bytes:
    """Return the file's bytes, unpacked, and as UTF-8 if a byte-order mark tells the encoding."""
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (EOFError, OSError, zlib.error):
            raise ValueError("it is truncated or damaged: gzip cannot unpack it") from None
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return content.decode("utf-16", errors="replace").encode()
    if not content.strip():
        raise ValueError("it is empty")
    return content.removeprefix(b"\xef\xbb\xbf")


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


@contextmanager
def _copy(content: bytes, name: str) -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(content)
        yield Path(folder, name)
