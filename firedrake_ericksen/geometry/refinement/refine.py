"""A finer mesh where the error is large, which keeps names, regions and periodicity, and follows curved boundaries."""

import firedrake as fd
import numpy as np

from ...numerics.arrays import Array, Mask
from ...numerics.mesh_cache import MeshCache
from ...numerics.vertices import Vertices
from ..arrays.bisection import bisected
from ..arrays.distribution import arrays_on_root, distribute
from ..arrays.mesh_arrays import MeshArrays
from ..builders.meshing import cad_geometry
from ..names.region_meshes import same_part, whole_mesh
from ..seams import is_periodic
from .cad_surfaces import LEAST_GROWTH, remesh, snap_hierarchy
from .transfer import cells_in_whole, successor

MARKED_SHARES = (0.4, 0.2, 0.1)
"""The cells that are split hold this share of the squared error. The smaller ones use up what is left of a budget."""

THRESHOLD_HALVINGS = 30
"""They find the least error of a marked cell to within 1e-9 of the largest."""

SAME_ERROR = 1e-4
"""Cells whose errors differ by less than this share are marked together, since only rounding may tell them apart."""


def refine(mesh: fd.MeshGeometry, squared_errors: Array, max_vertices: float) -> fd.MeshGeometry | None:
    """Return a mesh with about twice the vertices, or None if `max_vertices` leaves no room for a finer one.

    For a region, the whole mesh is refined and the region cut out again. Only the region's vertices count.

    Parameters
    ----------
    squared_errors
        For each cell of this rank, its squared error in the energy norm.
    """
    vertices = Vertices(mesh)
    if LEAST_GROWTH * vertices.space.dim() > max_vertices:
        return None
    whole = whole_mesh(mesh)
    if cad_geometry(whole) is not None and not _was_moved(whole):
        return remesh(vertices, squared_errors, max_vertices)
    return _split_cells(vertices, squared_errors, max_vertices)


def uniform_refinements(mesh: fd.MeshGeometry, count: int) -> fd.HierarchyBase:
    """Return a `MeshHierarchy`. If the mesh is a region, each level is that region of the refined whole."""
    whole = whole_mesh(mesh)
    if _was_moved(whole):
        arrays = MeshArrays.gather(whole)
        whole = distribute(arrays_on_root(lambda: arrays, whole.comm), whole.comm)
    hierarchy = fd.MeshHierarchy(whole, count)
    geometry = cad_geometry(whole) if is_periodic(whole) else None
    if geometry is not None:
        snap_hierarchy(hierarchy, geometry)
    return same_part(mesh, hierarchy)


def _was_moved(mesh: fd.MeshGeometry) -> bool:
    """Tell whether a script has moved a mesh of straight cells. Firedrake would refine it as it was before."""
    return mesh.ufl_coordinate_element().degree() == 1 and not MeshCache.of(mesh).is_as_built()


def _split_cells(vertices: Vertices, errors: Array, max_vertices: float) -> fd.MeshGeometry | None:
    mesh = vertices.mesh
    whole = whole_mesh(mesh)
    marker = fd.Function(fd.FunctionSpace(whole, "DG", 0))
    cells = cells_in_whole(mesh)[: mesh.cell_set.size]
    firedrake_can = not (is_periodic(whole) or _was_moved(whole))
    for share in MARKED_SHARES:
        marker.dat.data[cells] = _doerfler_marks(errors, share, vertices)
        refined_whole = whole.refine_marked_elements(marker) if firedrake_can else _bisect(whole, marker)
        refined = successor(mesh, refined_whole)
        if Vertices(refined).space.dim() <= max_vertices:
            return refined
    return None


def _bisect(mesh: fd.MeshGeometry, marker: fd.Function) -> fd.MeshGeometry:
    arrays = MeshArrays.gather(mesh)
    marks = mesh.comm.gather(marker.dat.data_ro > 0)
    finer = arrays_on_root(lambda: bisected(arrays, np.concatenate(marks)), mesh.comm)
    return distribute(finer, mesh.comm)


def _doerfler_marks(errors: Array, share: float, vertices: Vertices) -> Mask:
    """Return the fewest cells that hold a share of the total error, by bisecting on the threshold."""
    wanted = share * vertices.sum(errors)
    low = 0.0
    high = vertices.max(errors)
    for _ in range(THRESHOLD_HALVINGS):
        middle = (low + high) / 2
        if vertices.sum(errors[errors >= middle]) >= wanted:
            low = middle
        else:
            high = middle
    return errors >= low * (1 - SAME_ERROR)
