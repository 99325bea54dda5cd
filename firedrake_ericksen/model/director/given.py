"""A director that the user gives, at the vertices. It may live on another mesh."""

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import no_annotations
from ufl.algorithms import extract_coefficients

from ...numerics.arrays import Array, Mask, normalised
from ...numerics.vertices import Vertices
from ...support.checks import Vector, as_expression, is_uniform
from .kinds import DirectorKind

NODAL_FAMILIES = "Lagrange", "Discontinuous Lagrange"


def director_values(vertices: Vertices, value: Vector, kind: DirectorKind, name: str, needed: Mask) -> Array:
    """Evaluate a director at the vertices, without normalising it.

    Between the nodes of another mesh only n x n of a line field has a meaning, so that is what is interpolated. That
    mesh must reach the vertices at which the director is `needed`.
    """
    expression = as_expression(value, name)
    if expression.ufl_shape != (kind.dimension,):
        hint = ". For a 3D director on this mesh, pass director_dim=3" if expression.ufl_shape == (3,) else ""
        raise ValueError(
            f"{name} must have {kind.dimension} components, but has the shape {expression.ufl_shape}{hint}"
        )
    source = None if kind.has_signs else foreign_vector(expression, vertices.mesh)
    if source is None:
        return vertices.evaluate(expression)
    n = _moved_line_field(expression, source, vertices, kind)
    vertices.refuse(needed & np.isnan(n[:, 0]), f"{name} lives on another mesh, which does not reach all vertices")
    return n


def foreign_vector(expression: ufl.core.expr.Expr, mesh: fd.MeshGeometry) -> fd.Function | None:
    """Return the vector field of the highest degree that the expression takes from another mesh, if there is one."""
    foreign = []
    for function in extract_coefficients(expression):
        if is_uniform(function) or not function.ufl_shape or function.ufl_element().family() not in NODAL_FAMILIES:
            continue
        other = ufl.domain.extract_unique_domain(function)
        if other is not mesh and function is not other.coordinates:
            foreign.append(function)
    return max(foreign, key=lambda function: function.ufl_element().degree(), default=None)


@no_annotations
def _moved_line_field(
    expression: ufl.core.expr.Expr, source: fd.Function, vertices: Vertices, kind: DirectorKind
) -> Array:
    """Return the director nearest to the interpolated n x n, with the sign of the interpolated n, or NaN outside."""
    mesh = source.function_space().mesh()
    element = source.ufl_element().sub_elements[0]
    at_nodes = fd.Function(fd.VectorFunctionSpace(mesh, element, dim=kind.dimension)).interpolate(expression)
    # A director that is undefined in a core has no say in the cells around it.
    n = normalised(np.nan_to_num(at_nodes.dat.data_ro, posinf=0, neginf=0))
    # As one field, so that the vertices are located once.
    columns = kind.dimension + kind.components
    both = fd.Function(fd.VectorFunctionSpace(mesh, element, dim=columns))
    both.dat.data_wo[...] = np.column_stack([n, kind.embed(n)])
    moved = fd.interpolate(both, vertices.vector_space(columns), allow_missing_dofs=True, default_missing_val=np.nan)
    values = vertices.evaluate(fd.assemble(moved))

    director, field = np.hsplit(values, [kind.dimension])
    defined = np.nan_to_num(values).any(axis=1)
    _, nearest = kind.nearest(field[defined])
    director[defined] = kind.aligned(nearest, director[defined])
    return director
