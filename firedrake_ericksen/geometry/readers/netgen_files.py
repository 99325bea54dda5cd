"""Netgen's mesh files, through Netgen's reader."""

import re
from pathlib import Path

import numpy as np

from ..labels import group_by_name
from .mesh_arrays import NOT_SIMPLICIAL, MeshArrays
from .native_input import contents, decode, plain_lines, temporary_copy


def read_netgen(path: Path) -> MeshArrays:
    """Read a .vol or .vol.gz file. The ids are those that Firedrake gives a Netgen mesh."""
    from netgen.meshing import Mesh

    content = plain_lines(contents(path))
    if not re.search(rb"^mesh3d\b", content, re.MULTILINE):
        raise ValueError("it is not a Netgen mesh: there is no line 'mesh3d'")
    # What follows the mesh is an archive of Netgen's objects, which is not to be trusted.
    text, end, _ = content.partition(b"\nendmesh")
    if not end:
        raise ValueError("it is truncated: there is no line 'endmesh'")
    mesh = Mesh()
    with temporary_copy(decode(text + end + b"\n").encode(), "mesh.vol") as copy:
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
        names = re.findall(r"(?m)^\d+\t(.*)$", decode(edge_names[0]))
    return MeshArrays(
        np.array(mesh.Coordinates()),
        cells["nodes"][:, : dimension + 1] - 1,
        {boundary: np.array(nodes) for boundary, nodes in facets.items()},
        group_by_name(names),
    )
