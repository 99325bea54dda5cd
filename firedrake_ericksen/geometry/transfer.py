"""Moving a field to another mesh of the same domain."""

import firedrake as fd
import numpy as np
from firedrake.mg.utils import get_level

from ..numerics.vertices import Array, Vertices


def interpolate_across(field: fd.Function, target: Vertices) -> Array:
    """Return a field's values at the vertices of another mesh, with NaN at those that lie well outside its own."""
    source = field.function_space().mesh()
    if source is target.mesh:
        return target.evaluate(field)
    space = target.vector_space(len(field)) if field.ufl_shape else target.space
    (hierarchy, coarse), (same_hierarchy, fine) = get_level(source), get_level(target.mesh)
    if hierarchy is not None and hierarchy is same_hierarchy and coarse < fine:
        return target.evaluate(fd.prolong(field, fd.Function(space)))
    moved = fd.interpolate(field, space, allow_missing_dofs=True, default_missing_val=np.nan)
    return target.evaluate(fd.assemble(moved))
