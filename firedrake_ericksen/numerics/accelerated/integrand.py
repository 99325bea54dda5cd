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
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.core.expr import Expr

from ..quadrature import estimated_degree
from .graph import FUNCTIONS, Derivative, Node, UnsupportedError, Value, at_points, choose, inverse, power

MOST_POINTS = 50
"""The points of a quadrature rule are written out one by one, so a larger rule would take too long to compile."""

Rows = Sequence[Sequence[Value]]
"""The values of a field on a cell, by node and component. It has one node, or one at each vertex."""


@cache
def node_count(element: Any) -> int | None:
    """Return the number of a cell's nodes if they are its vertices or a single one, and else None."""
    scalar = element.sub_elements[0] if isinstance(element, VectorElement | TensorElement) else element
    if scalar.family() not in ("Lagrange", "Discontinuous Lagrange") or element.pullback != ufl.identity_pullback:
        return None
    basis = create_element(scalar).fiat_equivalent
    if basis.space_dimension() == 1:
        return 1
    corners = basis.get_reference_element().get_vertices()
    if basis.is_macroelement() or basis.space_dimension() != len(corners):
        return None
    (values,) = basis.tabulate(0, corners).values()
    return len(corners) if np.allclose(values, np.eye(len(corners)), atol=1e-12) else None


class CellIntegrals:
    """Translates integrals on one mesh. An exterior facet is the one opposite to the first vertex of its cell.

    Parameters
    ----------
    fields
        The rows of each Function, Constant and argument, and of the mesh's coordinates.
    """

    def __init__(self, mesh: fd.MeshGeometry, fields: Mapping[Expr, Rows]) -> None:
        self._mesh = mesh
        self._fields = fields
        self._dimension = mesh.topological_dimension
        axes = range(self._dimension)
        self._reference = [Node(f"xi{axis}") for axis in axes]
        origin, *others = fields[mesh.coordinates]
        jacobian = [[corner[axis] - origin[axis] for corner in others] for axis in axes]
        determinant = _determinant(jacobian)
        self._volume_ratio = Node("fabs", determinant)
        # For each axis, the derivatives of the reference coordinates along it.
        self._slopes = [[_cofactor(jacobian, axis, k) * inverse(determinant) for k in axes] for axis in axes]
        self._partials = [Derivative(dict(zip(self._reference, each, strict=True))) for each in self._slopes]
        self._known: dict[tuple, tuple[Expr, Value]] = {}

    def __call__(self, integral: ufl.Integral) -> Value:
        """Return the integral by the rule that it names, or else by Firedrake's of the estimated degree."""
        if isinstance(integral.integrand(), classes.CoordinateDerivative):
            return self._shape_derivative(integral)
        integrand = apply_algebra_lowering(integral.integrand())
        if integral.integral_type() == "cell":
            points, weights = _rule(integrand, integral.metadata(), self._dimension)
            measure: Value = self._volume_ratio
        else:
            points, weights = _rule(integrand, integral.metadata(), self._dimension - 1)
            points = np.column_stack([1 - points.sum(axis=1), points])
            measure = self._volume_ratio * self._outward_length
        values = at_points(self._value(integrand, (), {}), self._reference, points.tolist())
        total = sum((value * weight for value, weight in zip(values, weights.tolist(), strict=True)), 0.0)
        return total * measure

    def _shape_derivative(self, integral: ufl.Integral) -> Value:
        """Differentiate along a motion of the vertices, which changes the measure as well as the integrand."""
        integrand, coordinates, directions, relations = integral.integrand().ufl_operands
        if coordinates.ufl_operands != (ufl.SpatialCoordinate(self._mesh),):
            raise UnsupportedError("it is a derivative with respect to the coordinates of another mesh")
        derivative = self._along(classes.ExprList(self._mesh.coordinates), directions, relations)
        return derivative(self(integral.reconstruct(integrand=integrand)))

    @cached_property
    def _outward(self) -> list[Value]:
        """Minus the gradient of the first vertex's hat function."""
        return [sum(each, 0.0) for each in self._slopes]

    @cached_property
    def _outward_length(self) -> Value:
        return power(sum((each * each for each in self._outward), 0.0), 0.5)

    def _value(self, expression: Expr, component: tuple[int, ...], bound: Mapping[int, int]) -> Value:
        """Return one component of an expression, with its free indices `bound` to numbers."""
        key = id(expression), component, *(bound[index] for index in expression.ufl_free_indices)
        if key not in self._known:
            if expression._ufl_is_terminal_:
                value = self._terminal(expression, component)
            else:
                value = self._operator(expression, component, bound)
            # The expression is kept, so that its id stays its own.
            self._known[key] = expression, value
        return self._known[key][1]

    def _terminal(self, terminal: Expr, component: tuple[int, ...]) -> Value:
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
                return self._outward[component[0]] * inverse(self._outward_length)
        if terminal not in self._fields:
            raise _unknown(terminal)
        entry = int(np.ravel_multi_index(component, terminal.ufl_shape)) if component else 0
        first, *others = (row[entry] for row in self._fields[terminal])
        return sum((xi * (other - first) for xi, other in zip(self._reference, others, strict=False)), first)

    def _operator(self, expression: Expr, component: tuple[int, ...], bound: Mapping[int, int]) -> Value:
        first = expression.ufl_operands[0]
        last = expression.ufl_operands[-1]
        match expression:
            case classes.Indexed():
                fixed = (int(i) if isinstance(i, classes.FixedIndex) else bound[i.count()] for i in last)
                return self._value(first, tuple(fixed), bound)
            case classes.ComponentTensor():
                indices = {index.count(): k for index, k in zip(last, component, strict=True)}
                return self._value(first, (), {**bound, **indices})
            case classes.ListTensor():
                return self._value(expression.ufl_operands[component[0]], component[1:], bound)
            case classes.IndexSum():
                index = last[0].count()
                values = range(expression.dimension())
                return sum((self._value(first, component, {**bound, index: k}) for k in values), 0.0)
            case classes.Grad():
                return self._partials[component[-1]](self._value(first, component[:-1], bound))
            case classes.CoefficientDerivative():
                return self._along(*expression.ufl_operands[1:])(self._value(first, component, bound))
            case classes.Variable() | classes.Conj() | classes.Real():
                return self._value(first, component, bound)
        operation = _ARITHMETIC.get(expression._ufl_handler_name_)
        if operation is None:
            raise _unknown(expression)
        operands = [self._value(each, component if each.ufl_shape else (), bound) for each in expression.ufl_operands]
        return operation(*operands)

    def _along(self, functions: Expr, directions: Expr, relations: Expr) -> Derivative:
        """Return the derivative that the operands of UFL's `CoefficientDerivative` describe."""
        rates: dict[Any, Value] = {}
        for function, direction in zip(functions.ufl_operands, directions.ufl_operands, strict=True):
            if relations.ufl_operands or not self._share_a_space(function, direction):
                raise UnsupportedError(
                    "it holds a derivative that is not that of a whole Function along another of its space: "
                    "apply ufl.algorithms.expand_derivatives to it"
                )
            for symbols, values in zip(self._fields[function], self._fields[direction], strict=True):
                rates.update(zip(symbols, values, strict=True))
        return Derivative(rates)

    def _share_a_space(self, function: Expr, direction: Expr) -> bool:
        if not all(isinstance(each, classes.FormArgument) and each in self._fields for each in (function, direction)):
            return False
        return function.ufl_function_space() == direction.ufl_function_space()


def _unknown(expression: Expr) -> UnsupportedError:
    return UnsupportedError(
        f"it holds UFL's {type(expression).__name__}, which the kernels do not know: if that part is given data, "
        "interpolate it into CG1 or DG0"
    )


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
    if not matrix:
        return 1.0
    return sum((entry * _cofactor(matrix, 0, k) for k, entry in enumerate(matrix[0])), 0.0)


def _cofactor(matrix: Rows, row: int, column: int) -> Value:
    other_rows = [*matrix[:row], *matrix[row + 1 :]]
    minor = _determinant([[*each[:column], *each[column + 1 :]] for each in other_rows])
    return -minor if (row + column) % 2 else minor


def _rule(integrand: Expr, metadata: Mapping[str, Any], dimension: int) -> tuple[Any, Any]:
    """Return the points and weights that Firedrake would take for the integral `with_named_rule`."""
    parameters = set(metadata) - {"quadrature_degree", "quadrature_rule"}
    if parameters:
        raise UnsupportedError(f"its measure has parameters for the form compiler: {', '.join(sorted(parameters))}")
    if dimension == 0:
        return np.zeros((1, 0)), np.ones(1)
    rule = metadata.get("quadrature_rule", "default")
    if isinstance(rule, str):
        degree = metadata.get("quadrature_degree")
        if degree is None:
            degree = estimated_degree(integrand)
        rule = make_quadrature(ufc_simplex(dimension), degree, rule)
    if not hasattr(rule, "weights"):
        raise UnsupportedError("its quadrature rule is not a plain list of points and weights")
    points = np.array(rule.point_set.points)
    if len(points) > MOST_POINTS:
        raise UnsupportedError(
            f"its quadrature rule has {len(points)} points, and the kernels take at most {MOST_POINTS}: "
            "name a lower degree, as in dx(degree=4)"
        )
    return points, np.array(rule.weights)
