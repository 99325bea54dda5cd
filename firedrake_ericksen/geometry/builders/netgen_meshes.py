"""Netgen's mesh objects as arrays, with the periodicity that Firedrake's own conversion drops."""

from typing import Any

import numpy as np

from ..arrays.mesh_arrays import NOT_SIMPLICIAL, MeshArrays
from ..names.labels import group_by_name


def netgen_arrays(mesh: Any) -> MeshArrays:
    """Return a Netgen mesh with the ids that Firedrake would give it."""
    elements = {1: mesh.Elements1D(), 2: mesh.Elements2D(), 3: mesh.Elements3D()}
    dimension = 3 if len(mesh.Elements3D()) else 2
    cells = elements[dimension].NumPy()
    if any(len(cell.vertices) != dimension + 1 for cell in elements[dimension]):
        raise ValueError(NOT_SIMPLICIAL)
    facets: dict[int, list[list[int]]] = {}
    for facet in elements[dimension - 1]:
        facets.setdefault(facet.index, []).append([vertex.nr - 1 for vertex in facet.vertices][:dimension])
    # A facet's id is the number of its descriptor, which need not be that of its boundary condition.
    faces = [face.bcname for face in mesh.FaceDescriptors()]
    pairs = np.array([(a.nr, b.nr, number) for a, b, number in mesh.GetIdentifications()], dtype=int).reshape(-1, 3)
    # Other kinds only make the meshes of two close surfaces match.
    periodic = [each for each in np.unique(pairs[:, 2]) if "CLOSE" not in mesh.GetIdentificationType(int(each)).name]
    return MeshArrays(
        np.array(mesh.Coordinates()),
        cells["nodes"][:, : dimension + 1] - 1,
        {boundary: np.array(nodes) for boundary, nodes in facets.items()},
        {int(region): np.flatnonzero(cells["index"] == region) for region in np.unique(cells["index"])},
        group_by_name(faces if dimension == 3 else mesh.GetRegionNames(dim=1)),
        group_by_name(mesh.GetRegionNames(dim=dimension)),
        pairs[np.isin(pairs[:, 2], periodic), :2] - 1,
    )
