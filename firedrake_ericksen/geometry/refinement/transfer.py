"""Moving the fields to another mesh of the same domain, and between a region and its whole mesh."""

import firedrake as fd
import numpy as np
from firedrake.mg.utils import get_level

from ...numerics.arrays import Array
from ...numerics.vertices import Vertices
from ..names.region_meshes import whole_mesh
from ..seams import may_have_seam


def move_values(source: Vertices, values: Array, target: Vertices) -> Array:
    """Interpolate vertex values of any shape to another mesh, with NaN at vertices that lie well outside their own."""
    # As one field, so that the vertices are located once.
    columns = int(np.prod(values.shape[1:]))
    field, space = source.function(values.reshape(source.owned, columns)), target.vector_space(columns)
    (hierarchy, coarse), (same_hierarchy, fine) = get_level(source.mesh), get_level(target.mesh)
    # Firedrake's prolongation may look for a vertex of the seam on the wrong side of it.
    if hierarchy is not None and hierarchy is same_hierarchy and coarse < fine and not may_have_seam(target.mesh):
        moved = fd.prolong(field, fd.Function(space))
    else:
        moved = fd.assemble(fd.interpolate(field, space, allow_missing_dofs=True, default_missing_val=np.nan))
    return target.evaluate(moved).reshape(target.owned, *values.shape[1:])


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
    with extended.dat.vec as vector:
        vector.setValuesBlocked(whole.numbers[_nodes_in_whole(part, whole)].astype(fd.PETSc.IntType), values)
        vector.assemble()
    return whole.evaluate(extended)


def restrict_to_part(part: Vertices, values: Array) -> Array:
    """Return vertex values of the whole mesh at the vertices of a `region_mesh`."""
    whole = Vertices(whole_mesh(part.mesh))
    return whole.function(values).dat.data_ro_with_halos[_nodes_in_whole(part, whole)]


def cells_in_whole(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return the number in the whole mesh of each cell of a `region_mesh`, ghosts included."""
    if whole_mesh(mesh) is mesh:
        return np.arange(mesh.cell_set.total_size)
    return mesh.submesh_child_cell_parent_cell_map.values_with_halo.ravel()


def _nodes_in_whole(part: Vertices, whole: Vertices) -> np.ndarray:
    nodes = np.empty(part.space.node_set.total_size, dtype=int)
    # A submesh's cell lists its corners as its parent does.
    nodes[part.space.cell_node_list] = whole.space.cell_node_list[cells_in_whole(part.mesh)]
    return nodes[: part.owned]
