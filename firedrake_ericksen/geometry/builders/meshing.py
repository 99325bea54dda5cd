"""Meshing a CAD shape with Netgen."""

import math
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ...numerics.mesh_cache import MeshCache
from ...support.checks import positive
from ...support.parallel import memory_of_this_node, shared_errors
from ..arrays.distribution import arrays_on_root, distribute
from ..arrays.mesh_arrays import NOT_SIMPLICIAL, MeshArrays
from ..names.labels import BOUNDARIES, REGIONS, group_by_name
from ..names.regions import label_lone_region

BYTES_PER_VERTEX = 10_000
"""The memory that a solve in 3D takes, as measured in docs/performance.md."""

SMALLEST_SAFE_CELL = 1e-4
"""OpenCASCADE takes points within 1e-7 of each other for one, whatever the unit."""

TOO_SMALL = "Netgen's geometry cannot take lengths as small as a cell's in metres, so give them in micrometres"

CELLS_IN_A_PERIOD = 3
"""With fewer, many edges reach around the period and have to be halved, which gives poor cells."""


def require_room(measure: float, dimension: int, cell_size: float, comm: MPI.Comm) -> None:
    """Refuse a cell size at which a solve on a domain of this area or volume cannot fit in memory."""
    positive(cell_size, "the cell size")
    log_vertices = math.log10(measure) - dimension * math.log10(cell_size)
    memory_by_node = dict(comm.allgather((MPI.Get_processor_name(), memory_of_this_node())))
    memory = sum(memory_by_node.values())
    if log_vertices > math.log10(memory / BYTES_PER_VERTEX):
        smallest = (measure * BYTES_PER_VERTEX / memory) ** (1 / dimension)
        raise ValueError(
            f"the cell size {cell_size:g} gives about 1e{log_vertices:.0f} vertices, which do not fit in "
            f"{memory / 1e9:.0f} GB of memory; use a cell size above {smallest:.2g}"
        )


def pieces_of(shape: Any, dimension: int) -> list[Any]:
    """Return the solids of an OCC shape, or in 2D its faces."""
    return list(shape.solids if dimension == 3 else shape.faces)


def measure_of(shape: Any, dimension: int) -> float:
    """Return the volume of an OCC shape, or in 2D its area."""
    return sum(abs(piece.mass) for piece in pieces_of(shape, dimension))


def mesh_shape(
    shape: Any, dimension: int, cell_size: float, comm: MPI.Comm, *, periodic: bool = False
) -> fd.MeshGeometry:
    """Mesh an OCC shape. With `periodic`, the faces that it identifies are glued."""
    from netgen.occ import OCCGeometry

    require_room(measure_of(shape, dimension), dimension, cell_size, comm)
    hint = f". {TOO_SMALL}" if cell_size < SMALLEST_SAFE_CELL else ""
    with shared_errors(comm):
        failure = ValueError(f"Netgen could not mesh the shape with the cell size {cell_size:g}{hint}")
        try:
            netgen_mesh = OCCGeometry(shape, dim=dimension).GenerateMesh(maxh=cell_size)
        except Exception as error:  # Netgen's exceptions have no common base
            raise failure from error
        if len(_elements(netgen_mesh, dimension)) == 0:
            raise failure
    return from_netgen(netgen_mesh, comm, periodic=periodic)


def from_netgen(netgen_mesh: Any, comm: MPI.Comm, *, periodic: bool) -> fd.MeshGeometry:
    """Convert a Netgen mesh that every rank has. They all keep its geometry, so that refinement can follow it."""
    if not periodic:
        mesh = fd.Mesh(netgen_mesh, comm=comm)
        label_lone_region(mesh)
        for label in (BOUNDARIES, REGIONS):
            # Into its labels, from which a RelabeledMesh takes them.
            label.set_names(mesh, label.names(mesh))
        return mesh
    arrays = arrays_on_root(lambda: netgen_arrays(netgen_mesh), comm)
    mesh = distribute(arrays, comm)
    # Not as `netgen_mesh`, which Firedrake takes to have the same vertices.
    MeshCache.of(mesh).facts.cad_geometry = netgen_mesh.GetGeometry()
    return mesh


def cad_geometry(mesh: fd.MeshGeometry) -> Any:
    """Return the OCC geometry that a mesh with straight cells was made of, if every rank knows it, or else None."""
    if not hasattr(mesh, "netgen_mesh") or mesh.ufl_coordinate_element().degree() > 1:
        return MeshCache.of(mesh).facts.cad_geometry
    from netgen.occ import OCCGeometry

    geometry = mesh.netgen_mesh.GetGeometry()
    return geometry if all(mesh.comm.allgather(isinstance(geometry, OCCGeometry))) else None


def netgen_arrays(mesh: Any) -> MeshArrays:
    """Return a Netgen mesh with the ids that Firedrake would give it."""
    dimension = 3 if len(mesh.Elements3D()) else 2
    if any(len(cell.vertices) != dimension + 1 for cell in _elements(mesh, dimension)):
        raise ValueError(NOT_SIMPLICIAL)
    cells = _elements(mesh, dimension).NumPy()
    # Netgen counts its points from 1.
    facets: dict[int, list[list[int]]] = {}
    for facet in _elements(mesh, dimension - 1):
        corners = [vertex.nr - 1 for vertex in facet.vertices][:dimension]
        facets.setdefault(facet.index, []).append(corners)
    # A facet's id is the number of its descriptor, which need not be that of its boundary condition.
    face_names = [face.bcname for face in mesh.FaceDescriptors()]
    boundary_names = face_names if dimension == 3 else mesh.GetRegionNames(dim=1)
    return MeshArrays(
        points=np.array(mesh.Coordinates()),
        cells=cells["nodes"][:, : dimension + 1] - 1,
        facets={boundary: np.array(nodes) for boundary, nodes in facets.items()},
        regions={int(region): np.flatnonzero(cells["index"] == region) for region in np.unique(cells["index"])},
        boundary_names=group_by_name(boundary_names),
        region_names=group_by_name(mesh.GetRegionNames(dim=dimension)),
        twins=_periodic_pairs(mesh),
    )


def _elements(netgen_mesh: Any, dimension: int) -> Any:
    getters = {1: netgen_mesh.Elements1D, 2: netgen_mesh.Elements2D, 3: netgen_mesh.Elements3D}
    return getters[dimension]()


def _periodic_pairs(netgen_mesh: Any) -> np.ndarray:
    """Return the pairs of points, counted from 0, that periodicity makes one."""
    rows = [(first.nr, second.nr, number) for first, second, number in netgen_mesh.GetIdentifications()]
    table = np.array(rows, dtype=int).reshape(-1, 3)
    numbers = table[:, 2]
    # Other kinds only make the meshes of two close surfaces match.
    kinds = {number: netgen_mesh.GetIdentificationType(int(number)).name for number in np.unique(numbers)}
    periodic = [number for number, kind in kinds.items() if "CLOSE" not in kind]
    return table[np.isin(numbers, periodic), :2] - 1
