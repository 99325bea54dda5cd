"""A compiled loop over the cells or facets of some integrals."""

from collections.abc import Sequence
from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl
from FIAT.reference_element import ufc_simplex
from tsfc.ufl_utils import extract_firedrake_constants
from ufl.core.expr import Expr

from .graph import Node, UnsupportedError, Value, gradient
from .integrand import CellIntegrals, Rows, node_count
from .native import Procedure
from .source import Entry, kernel_source

_SOURCES: dict[tuple, str | None] = {}
"""By the forms' signatures, so that other meshes and data share them. None stands for a form that is unsupported."""


@dataclass(frozen=True)
class Variant:
    """How a kernel departs from its form.

    Attributes
    ----------
    degree
        That of the quadrature, for integrals that name none.
    bases
        A P1 Function whose matrices take the unknowns at each vertex to the arguments' components.
    """

    degree: int | None = None
    bases: fd.Function | None = None


class Loop:
    """Adds up forms whose integrals all have the same domain: one number for each, or the rows of a single form.

    Attributes
    ----------
    argument_nodes
        For each cell or facet, the nodes of the forms' arguments.
    """

    def __init__(self, forms: Sequence[ufl.Form], variant: Variant) -> None:
        self._forms, self._variant, integral = forms, variant, forms[0].integrals()[0]
        self._mesh, self._kind, self._where = integral.ufl_domain(), integral.integral_type(), integral.subdomain_id()
        if self._kind not in ("cell", "exterior_facet") or self._where == "otherwise" or integral.subdomain_data():
            raise UnsupportedError("this measure")
        terminals = [[*form.coefficients(), *extract_firedrake_constants(form)] for form in forms]
        data = list(dict.fromkeys([self._mesh.coordinates, *(each for some in terminals for each in some)]))
        data += [] if variant.bases is None else [variant.bases]
        self._constants = [each for each in data if _is_constant(each)]
        self._functions = [each for each in data if not _is_constant(each)]
        self._nodes = [self._nodes_of(each.function_space()) for each in self._functions]
        self.argument_nodes = [self._nodes_of(each.function_space()) for each in forms[0].arguments()[:1]]
        order = tuple(tuple(map(data.index, some)) for some in terminals)
        # A signature does not hold the shape of a Constant.
        key = (*(form.signature() for form in forms), order, variant.degree, *(each.ufl_shape for each in data))
        if key not in _SOURCES:
            _SOURCES[key] = None
            _SOURCES[key] = self._source()
        if (source := _SOURCES[key]) is None:
            raise UnsupportedError("this form")
        self._kernel = Procedure(source, "kernel", self._mesh.comm)

    def add_to(self, out: np.ndarray, targets: np.ndarray | None = None, slots: np.ndarray | None = None) -> None:
        """Add each cell's results at its `targets`, or at the `slots` of those, for the data as they are now."""
        data = [np.ascontiguousarray(each.dat.data_ro_with_halos, float) for each in self._functions]
        constants = np.concatenate([*(each.dat.data_ro for each in self._constants), [0.0]], axis=None)
        self._kernel(len(self._nodes[0]), self._nodes, data, constants, targets, slots, out)

    def _nodes_of(self, space: fd.FunctionSpace) -> np.ndarray:
        """Return the nodes of each cell that this rank owns. Those of a facet come after the vertex opposite to it."""
        mesh, count = self._mesh, node_count(space.ufl_element())
        if space.mesh() is not mesh:
            others = self._forms[0].integrals()[0].extra_domain_integral_type_map()
            if self._kind != "cell" or others.get(space.mesh()) != "cell":
                raise UnsupportedError("a function on another mesh")
        table = space.topological.entity_node_map(mesh.topology, self._kind, "everywhere", None).values_with_halo
        chosen: slice | np.ndarray = slice(mesh.measure_set(self._kind, "everywhere").size)
        if self._where != "everywhere":
            subsets = [mesh.measure_set(self._kind, int(each)) for each in np.atleast_1d(self._where)]
            chosen = np.concatenate([each.indices[: each.size] for each in subsets])
        nodes = table[chosen]
        if self._kind != "cell" and count > 1:
            facets = ufc_simplex(count - 1).get_topology()[count - 2]
            orders = np.array([[*(set(range(count)) - set(facets[k])), *facets[k]] for k in range(count)])
            local = mesh.exterior_facets.local_facet_dat.data_ro_with_halos.reshape(-1)[chosen]
            nodes = np.take_along_axis(nodes, orders[local], axis=1)
        return np.ascontiguousarray(nodes, np.int32)

    def _source(self) -> str:
        places: dict[Node, Entry | int] = {}
        fields: dict[Expr, Rows] = {}
        for number, constant in enumerate(self._constants):
            rows = fields[constant] = _symbols(f"c{number}", 1, _size(constant))
            places |= {symbol: len(places) + entry for entry, symbol in enumerate(rows[0])}
        for number, (function, nodes) in enumerate(zip(self._functions, self._nodes, strict=True)):
            count, size = nodes.shape[1], _size(function)
            rows = fields[function] = _symbols(f"f{number}", count, size)
            places |= {rows[k][i]: Entry(number, k, count, i, size) for k in range(count) for i in range(size)}
        arguments, bases, unknowns, block = self._forms[0].arguments(), self._variant.bases, [], 1
        for argument in arguments:
            block = _size(argument) if bases is None else bases.ufl_shape[1]
            rows = _symbols(f"v{argument.number()}", self.argument_nodes[0].shape[1], block)
            fields[argument] = rows if bases is None else list(map(_product, fields[bases], rows))
            unknowns.append([symbol for row in rows for symbol in row])
        integrate, degree = CellIntegrals(self._mesh, fields), self._variant.degree
        results = [sum((integrate(each, degree) for each in form.integrals()), 0.0) for form in self._forms]
        if arguments:
            results = gradient(results[0], unknowns[0])
        return kernel_source(results, places, unknowns[1] if unknowns[1:] else [], block, len(arguments))


def _is_constant(terminal: Expr) -> bool:
    return isinstance(terminal, fd.Constant) or terminal.ufl_element().family() == "Real"


def _size(terminal: Expr) -> int:
    return int(np.prod(terminal.ufl_shape))


def _symbols(name: str, nodes: int, entries: int) -> list[list[Node]]:
    return [[Node(f"{name}_{node}_{entry}") for entry in range(entries)] for node in range(nodes)]


def _product(matrix: Sequence[Value], vector: Sequence[Value]) -> list[Value]:
    """Multiply by a matrix that is given row after row."""
    width = len(vector)
    return [sum((matrix[row + k] * vector[k] for k in range(width)), 0.0) for row in range(0, len(matrix), width)]
