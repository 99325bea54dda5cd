"""A UFL integral over one cell or facet, as a graph in the values at the cell's vertices."""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from FIAT.reference_element import ufc_simplex
from finat.element_factory import create_element
from finat.quadrature import make_quadrature
from finat.ufl import TensorElement, VectorElement
from ufl import classes
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction

from .graph import FUNCTIONS, Derivative, Node, UnsupportedError, Value, at_points, choose, inverse, power

MOST_POINTS = 50
"""The points of a quadrature rule are written out one by one, so a larger rule would take too long to compile."""

Rows = Sequence[Sequence[Value]]
"""The values of a field on a cell, by node and component. It has one node, or one at each vertex."""


@cache
def node_count(element: Any) -> int:
    """Return the number of a cell's nodes, which must be its vertices or a single one."""
    scalar = element.sub_elements[0] if isinstance(element, VectorElement | TensorElement) else element
    if scalar.family() not in ("Lagrange", "Discontinuous Lagrange") or element.pullback != ufl.identity_pullback:
        raise UnsupportedError(f"the element {element}")
    if (basis := create_element(scalar).fiat_equivalent).space_dimension() == 1:
        return 1
    corners = basis.get_reference_element().get_vertices()
    (values,) = basis.tabulate(0, corners).values()
    if basis.is_macroelement() or values.shape != (len(corners),) * 2 or not np.allclose(values, np.eye(len(corners))):
        raise UnsupportedError(f"the element {element}")
    return len(corners)


class CellIntegrals:
    """Translates integrals on one mesh. An exterior facet is the one opposite to the first vertex of its cell.

    Parameters
    ----------
    fields
        The rows of each Function, Constant and argument, and of the mesh's coordinates.
    """

    def __init__(self, mesh: fd.MeshGeometry, fields: Mapping[Expr, Rows]) -> None:
        self._mesh, self._fields, self._dimension = mesh, fields, mesh.topological_dimension
        if mesh.geometric_dimension != self._dimension or mesh.extruded or not mesh.ufl_cell().is_simplex:
            raise UnsupportedError("this kind of mesh")
        self._reference = [Node(f"xi{axis}") for axis in range(self._dimension)]
        origin, *others = fields[mesh.coordinates]
        jacobian = [[corner[axis] - origin[axis] for corner in others] for axis in range(self._dimension)]
        determinant, axes = _determinant(jacobian), range(self._dimension)
        self._stretch = Node("fabs", determinant)
        self._slopes = [[_cofactor(jacobian, axis, k) * inverse(determinant) for k in axes] for axis in axes]
        self._partials = [Derivative(dict(zip(self._reference, each, strict=True))) for each in self._slopes]
        self._known: dict[tuple, tuple[Expr, Value]] = {}

    def __call__(self, integral: ufl.Integral, degree: int | None = None) -> Value:
        """Return the integral by Firedrake's own quadrature rule, or by one of this degree for a cell."""
        integrand, on_a_facet = apply_algebra_lowering(integral.integrand()), integral.integral_type() != "cell"
        points, weights = _rule(integrand, integral.metadata(), self._dimension - on_a_facet, degree)
        if on_a_facet:
            points = np.column_stack([1 - points.sum(axis=1), points])
        values = at_points(self._value(integrand, (), {}), self._reference, points.tolist())
        total = sum((value * weight for value, weight in zip(values, weights.tolist(), strict=True)), 0.0)
        return total * (self._stretch * self._outward[1] if on_a_facet else self._stretch)

    @cached_property
    def _outward(self) -> tuple[list[Value], Value]:
        """Minus the gradient of the first vertex's hat function, and its length."""
        vector = [sum(each, 0.0) for each in self._slopes]
        return vector, power(sum((each * each for each in vector), 0.0), 0.5)

    def _value(self, expression: Expr, component: tuple[int, ...], bound: Mapping[int, int]) -> Value:
        """Return one component of an expression, with its free indices `bound` to numbers."""
        key = id(expression), component, *(bound[index] for index in expression.ufl_free_indices)
        if key not in self._known:
            translate = self._terminal if expression._ufl_is_terminal_ else self._operator
            # The expression is kept, so that its id stays its own.
            self._known[key] = expression, translate(expression, component, bound)
        return self._known[key][1]

    def _terminal(self, terminal: Expr, component: tuple[int, ...], bound: Mapping[int, int]) -> Value:
        match terminal:
            case classes.Zero():
                return 0.0
            case classes.RealValue():
                return float(terminal)
            case classes.Identity():
                return float(component[0] == component[1])
            case classes.SpatialCoordinate() if terminal.ufl_domain() is self._mesh:
                terminal = self._mesh.coordinates
            case classes.FacetNormal() if terminal.ufl_domain() is self._mesh:
                return self._outward[0][component[0]] * inverse(self._outward[1])
        if terminal not in self._fields:
            raise UnsupportedError(type(terminal).__name__)
        entry = int(np.ravel_multi_index(component, terminal.ufl_shape)) if component else 0
        first, *others = (row[entry] for row in self._fields[terminal])
        return sum((xi * (other - first) for xi, other in zip(self._reference, others, strict=False)), first)

    def _operator(self, expression: Expr, component: tuple[int, ...], bound: Mapping[int, int]) -> Value:
        first, last = expression.ufl_operands[0], expression.ufl_operands[-1]
        match expression:
            case classes.Indexed():
                fixed = (int(i) if isinstance(i, classes.FixedIndex) else bound[i.count()] for i in last)
                return self._value(first, tuple(fixed), bound)
            case classes.ComponentTensor():
                return self._value(first, (), {**bound, **{i.count(): k for i, k in zip(last, component, strict=True)}})
            case classes.ListTensor():
                return self._value(expression.ufl_operands[component[0]], component[1:], bound)
            case classes.IndexSum():
                index, values = last[0].count(), range(expression.dimension())
                return sum((self._value(first, component, {**bound, index: k}) for k in values), 0.0)
            case classes.Grad():
                return self._partials[component[-1]](self._value(first, component[:-1], bound))
            case classes.CoefficientDerivative():
                return self._along(*expression.ufl_operands[1:])(self._value(first, component, bound))
            case classes.Variable() | classes.Conj() | classes.Real():
                return self._value(first, component, bound)
        if isinstance(expression, classes.Derivative):
            raise UnsupportedError(type(expression).__name__)
        operands = (self._value(each, component if each.ufl_shape else (), bound) for each in expression.ufl_operands)
        if (operation := _ARITHMETIC.get(expression._ufl_handler_name_)) is None:
            raise UnsupportedError(type(expression).__name__)
        return operation(*operands)

    def _along(self, functions: Expr, directions: Expr, relations: Expr) -> Derivative:
        rates: dict[Any, Value] = {}
        for function, direction in zip(functions.ufl_operands, directions.ufl_operands, strict=True):
            is_plain = function in self._fields and direction in self._fields and not relations.ufl_operands
            spaces = [
                each.ufl_function_space() for each in (function, direction) if isinstance(each, classes.FormArgument)
            ]
            if not is_plain or len(spaces) < 2 or spaces[0] != spaces[1]:
                raise UnsupportedError("this derivative")
            for symbols, values in zip(self._fields[function], self._fields[direction], strict=True):
                rates.update(zip(symbols, values, strict=True))
        return Derivative(rates)


_ARITHMETIC: dict[str, Any] = {
    **{name: lambda x, name=name: Node(name, x) for name in FUNCTIONS},
    "sum": lambda a, b: a + b,
    "product": lambda a, b: a * b,
    "division": lambda a, b: a * inverse(b),
    "power": power,
    "abs": lambda x: Node("fabs", x),
    "ln": lambda x: Node("log", x),
    "atan2": lambda a, b: Node("atan2", a, b),
    "min_value": lambda a, b: Node("pick", Node("less", a, b), a, b),
    "max_value": lambda a, b: Node("pick", Node("less", b, a), a, b),
    "conditional": choose,
    "lt": lambda a, b: Node("less", a, b),
    "gt": lambda a, b: Node("less", b, a),
    "le": lambda a, b: 1.0 - Node("less", b, a),
    "ge": lambda a, b: 1.0 - Node("less", a, b),
    "eq": lambda a, b: Node("equal", a, b),
    "ne": lambda a, b: 1.0 - Node("equal", a, b),
    "and_condition": lambda a, b: a * b,
    "or_condition": lambda a, b: a + b - a * b,
    "not_condition": lambda a: 1.0 - a,
}
"""By UFL's names. A condition is 1 or 0."""


def _determinant(matrix: Rows) -> Value:
    return sum((entry * _cofactor(matrix, 0, k) for k, entry in enumerate(matrix[0])), 0.0) if matrix else 1.0


def _cofactor(matrix: Rows, row: int, column: int) -> Value:
    minor = _determinant([[*each[:column], *each[column + 1 :]] for i, each in enumerate(matrix) if i != row])
    return -minor if (row + column) % 2 else minor


class _Undifferentiated(MultiFunction):
    expr = MultiFunction.reuse_if_untouched

    def coefficient_derivative(self, derivative: Expr, integrand: Expr, *rest: Expr) -> Expr:
        return integrand


def estimated_degree(integrand: Expr) -> int:
    """Return the degree that Firedrake gives an integrand on straight cells, or the energy that it derives from."""
    energy = map_expr_dag(_Undifferentiated(), apply_algebra_lowering(integrand))
    return estimate_total_polynomial_degree(apply_derivatives(energy))


def _rule(integrand: Expr, metadata: Mapping[str, Any], dimension: int, degree: int | None) -> tuple[Any, Any]:
    """Return points and weights. A derivative has the rule of its energy, and so is exact for the discrete energy."""
    if set(metadata) - {"quadrature_degree", "quadrature_rule"}:
        raise UnsupportedError("the form compiler's parameters")
    if dimension == 0:
        return np.zeros((1, 0)), np.ones(1)
    if isinstance(rule := metadata.get("quadrature_rule", "default"), str):
        if (degree := metadata.get("quadrature_degree", degree)) is None:
            degree = estimated_degree(integrand)
        rule = make_quadrature(ufc_simplex(dimension), degree, rule)
    points = np.array(rule.point_set.points)
    if len(points) > MOST_POINTS or not hasattr(rule, "weights"):
        raise UnsupportedError("the quadrature rule")
    return points, np.array(rule.weights)
