"""Moving fields and names to another mesh of the same domain, and fields between a region and its whole mesh."""

import firedrake as fd
import numpy as np
from firedrake.mg.utils import get_level

from ...numerics.arrays import Array
from ...numerics.vertices import Vertices
from ..names.labels import BOUNDARIES, ELECTRODES, REGIONS
from ..names.region_meshes import nodes_in_whole, same_part, whole_mesh
from ..seams import may_have_seam
from ..walls.normals import attach_exact_normals, exact_normals


def successor(mesh: fd.MeshGeometry, refined_whole: fd.MeshGeometry) -> fd.MeshGeometry:
    """Hand on what is known of a mesh to the refinement of its whole, and return the part that replaces it."""
    whole = whole_mesh(mesh)
    attach_exact_normals(refined_whole, exact_normals(whole))
    for label in (BOUNDARIES, REGIONS, ELECTRODES):
        label.set_names(refined_whole, label.names(whole))
    return same_part(mesh, refined_whole)


def move_values(source: Vertices, values: Array, target: Vertices) -> Array:
    """Interpolate vertex values of any shape to another mesh, with NaN at vertices that lie well outside their own."""
    # As one field, so that the vertices are located once.
    columns = int(np.prod(values.shape[1:]))
    field = source.function(values.reshape(source.owned, columns))
    space = target.vector_space(columns)
    # Firedrake's prolongation may look for a vertex of the seam on the wrong side of it.
    if _is_a_finer_level(target.mesh, source.mesh) and not may_have_seam(target.mesh):
        moved = fd.prolong(field, fd.Function(space))
    else:
        moved = fd.assemble(fd.interpolate(field, space, allow_missing_dofs=True, default_missing_val=np.nan))
    return target.evaluate(moved).reshape(target.owned, *values.shape[1:])


def _is_a_finer_level(fine: fd.MeshGeometry, coarse: fd.MeshGeometry) -> bool:
    fine_hierarchy, fine_level = get_level(fine)
    coarse_hierarchy, coarse_level = get_level(coarse)
    return coarse_hierarchy is not None and coarse_hierarchy is fine_hierarchy and coarse_level < fine_level


def interpolate_across(s: fd.Function, n: fd.Function, target: Vertices) -> tuple[Array, Array]:
    """Return s and n at the vertices of another mesh, with NaN at those that lie well outside their own."""
    source = Vertices(s.function_space().mesh())
    values = move_values(source, np.column_stack([source.evaluate(s), source.evaluate(n)]), target)
    return values[:, 0], values[:, 1:]


def extend_to_whole(part: Vertices, values: Array) -> Array:
    """Return vertex values of a `region_mesh` at the vertices of its whole mesh, with zeros in the other regions."""
    whole = Vertices(whole_mesh(part.mesh))
    extended = whole.function(np.zeros((whole.owned, *values.shape[1:])))
    # A vertex may belong to one rank in the region and to another in the whole.
    rows = whole.numbers[_vertices_in_whole(part, whole)].astype(fd.PETSc.IntType)
    with extended.dat.vec as vector:
        vector.setValuesBlocked(rows, values)
        vector.assemble()
    return whole.evaluate(extended)


def restrict_to_part(part: Vertices, values: Array) -> Array:
    """Return vertex values of the whole mesh at the vertices of a `region_mesh`."""
    whole = Vertices(whole_mesh(part.mesh))
    return whole.function(values).dat.data_ro_with_halos[_vertices_in_whole(part, whole)]


def cells_in_whole(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return the number in the whole mesh of each cell of a `region_mesh`, ghosts included."""
    if whole_mesh(mesh) is mesh:
        return np.arange(mesh.cell_set.total_size)
    return mesh.submesh_child_cell_parent_cell_map.values_with_halo.ravel()


def _vertices_in_whole(part: Vertices, whole: Vertices) -> np.ndarray:
    return nodes_in_whole(part.space, whole.space, cells_in_whole(part.mesh))[: part.owned]
