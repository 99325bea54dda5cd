"""Moving the fields to another mesh of the same domain."""

import firedrake as fd
import numpy as np
from firedrake.mg.utils import get_level

from ..numerics.vertices import Array, Vertices
from .seams import may_have_seam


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
