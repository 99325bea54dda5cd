"""Moving the fields to another mesh of the same domain."""

import firedrake as fd
import numpy as np
from firedrake.mg.utils import get_level

from ..numerics.vertices import Array, Vertices


def interpolate_across(s: fd.Function, n: fd.Function, target: Vertices) -> tuple[Array, Array]:
    """Return s and n at the vertices of another mesh, with NaN at those that lie well outside their own."""
    source = Vertices(s.function_space().mesh())
    # As one field, so that the vertices are located once.
    both = source.function(np.column_stack([source.evaluate(s), source.evaluate(n)]))
    space = target.vector_space(len(both))
    (hierarchy, coarse), (same_hierarchy, fine) = get_level(source.mesh), get_level(target.mesh)
    if hierarchy is not None and hierarchy is same_hierarchy and coarse < fine:
        moved = fd.prolong(both, fd.Function(space))
    else:
        moved = fd.assemble(fd.interpolate(both, space, allow_missing_dofs=True, default_missing_val=np.nan))
    values = target.evaluate(moved)
    return values[:, 0], values[:, 1:]
