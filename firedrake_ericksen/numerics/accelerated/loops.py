"""A compiled loop over the cells or facets of some integrals."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from FIAT.reference_element import ufc_simplex
from tsfc.ufl_utils import extract_firedrake_constants
from ufl.core.expr import Expr

from .graph import Node, UnsupportedError, Value, gradient
from .integrand import CellIntegrals, Rows, node_count
from .native import Procedure
from .source import Entry, KernelWriter

_SOURCES: dict[tuple, str] = {}
"""The C of each loop by its forms' signatures, so that other meshes and data share it."""

_REFUSALS: dict[tuple, str] = {}
"""By the same keys, why some forms have none."""

TOO_DEEP = "it is nested more deeply than Python's recursion limit allows: simplify it, or call sys.setrecursionlimit"


class Loop:
    """Adds up forms whose integrals all have the same domain: one number for each, or the rows of a single form.

    Parameters
    ----------
    bases
        A P1 Function whose matrices take the unknowns at each vertex to the arguments' components.

    Raises
    ------
    UnsupportedError
        If the forms must be left to Firedrake.
    """

    def __init__(self, forms: Sequence[ufl.Form], bases: fd.Function | None = None) -> None:
        self._forms = forms
        self._bases = bases
        self._integral = forms[0].integrals()[0]
        self._mesh = self._integral.ufl_domain()
        _check_the_domain(self._integral)
        with _refusing_deep_forms():
            data, key = self._data_and_key()
        self._constants = [each for each in data if _is_constant(each)]
        self._functions = [each for each in data if not _is_constant(each)]
        self._nodes = [self._nodes_of(each) for each in self._functions]
        self._nodes_of_arguments = [self._nodes_of(each) for each in forms[0].arguments()[:1]]
        self._source = self._cached_source(key)

    @property
    def argument_nodes(self) -> np.ndarray:
        """For each cell or facet, the nodes of the form's arguments."""
        return self._nodes_of_arguments[0]

    def add_to(self, out: np.ndarray, targets: np.ndarray | None = None, slots: np.ndarray | None = None) -> None:
        """Add each cell's results at its `targets`, or at the `slots` of those, for the data as they are now."""
        data = [np.ascontiguousarray(each.dat.data_ro_with_halos, float) for each in self._functions]
        values = [each.dat.data_ro for each in self._constants]
        constants = np.concatenate([*values, [0.0]], axis=None)
        self._kernel(len(self._nodes[0]), self._nodes, data, constants, targets, slots, out)

    @cached_property
    def _kernel(self) -> Procedure:
        return Procedure(self._source, "kernel", self._mesh.comm)

    def _data_and_key(self) -> tuple[list[Expr], tuple]:
        """Return the Functions and Constants that the kernel reads, and all that its source depends on."""
        terminals = [[*form.coefficients(), *extract_firedrake_constants(form)] for form in self._forms]
        data = [self._mesh.coordinates]
        for some in terminals:
            data += some
        data = list(dict.fromkeys(data))
        if self._bases is not None:
            data.append(self._bases)
        signatures = tuple(form.signature() for form in self._forms)
        order = tuple(tuple(map(data.index, some)) for some in terminals)
        # A signature does not hold the shape of a Constant.
        shapes = tuple(each.ufl_shape for each in data)
        return data, (signatures, order, shapes)

    def _nodes_of(self, field: fd.Function | fd.Argument) -> np.ndarray:
        """Return the nodes of each cell that this rank owns. Those of a facet come after the vertex opposite to it."""
        mesh = self._mesh
        kind = self._integral.integral_type()
        space = field.function_space()
        count = node_count(space.ufl_element())
        if count is None:
            raise UnsupportedError(self._why_not_linear(field))
        if space.mesh() is not mesh:
            kind_there = self._integral.extra_domain_integral_type_map().get(space.mesh())
            if kind != "cell" or kind_there != "cell":
                raise UnsupportedError(
                    f"it holds {_described(field)} of another mesh, which the kernels read only in cells that both "
                    "meshes share: interpolate it onto the integral's mesh"
                )
        chosen = self._chosen_entities()
        nodes = space.topological.entity_node_map(mesh.topology, kind, "everywhere", None).values_with_halo[chosen]
        if kind != "cell" and count > 1:
            local_facets = mesh.exterior_facets.local_facet_dat.data_ro_with_halos.reshape(-1)[chosen]
            nodes = np.take_along_axis(nodes, _opposite_vertex_first(count)[local_facets], axis=1)
        return np.ascontiguousarray(nodes, np.int32)

    def _why_not_linear(self, field: fd.Function | fd.Argument) -> str:
        if field is self._mesh.coordinates:
            return "the mesh is curved, and the kernels know only straight cells"
        element = field.ufl_element()
        return (
            f"it holds {_described(field)} ({element.family()}, degree {element.degree()}), which is neither constant "
            "nor linear in each cell: interpolate it into CG1 or DG0"
        )

    def _chosen_entities(self) -> slice | np.ndarray:
        """Return this rank's own cells or facets of the domain."""
        kind = self._integral.integral_type()
        ids = self._integral.subdomain_id()
        if ids == "everywhere":
            return slice(self._mesh.measure_set(kind, "everywhere").size)
        subsets = [self._mesh.measure_set(kind, int(each)) for each in np.atleast_1d(ids)]
        return np.concatenate([each.indices[: each.size] for each in subsets])

    def _cached_source(self, key: tuple) -> str:
        if key not in _SOURCES and key not in _REFUSALS:
            try:
                with _refusing_deep_forms():
                    _SOURCES[key] = self._translate()
            except UnsupportedError as refusal:
                _REFUSALS[key] = str(refusal)
        if key in _REFUSALS:
            raise UnsupportedError(_REFUSALS[key])
        return _SOURCES[key]

    def _translate(self) -> str:
        fields, places = self._symbols_of_the_data()
        arguments = self._forms[0].arguments()
        unknowns = []
        block = 1
        for argument in arguments:
            block = _size(argument) if self._bases is None else self._bases.ufl_shape[1]
            rows = _symbols(f"v{argument.number()}", self.argument_nodes.shape[1], block)
            fields[argument] = rows if self._bases is None else list(map(_product, fields[self._bases], rows))
            unknowns.append([symbol for row in rows for symbol in row])
        integrate = CellIntegrals(self._mesh, fields)
        results = []
        for form in self._forms:
            results.append(sum(map(integrate, form.integrals()), 0.0))
        if arguments:
            # The form is linear in the test function, so its rows are its gradient.
            results = gradient(results[0], unknowns[0])
        columns = unknowns[1] if len(arguments) == 2 else []
        return KernelWriter(results, places, columns, block, len(arguments)).source()

    def _symbols_of_the_data(self) -> tuple[dict[Expr, Rows], dict[Node, Entry | int]]:
        """Return the symbols of each Constant and Function, and the place from which the kernel reads each symbol."""
        fields: dict[Expr, Rows] = {}
        places: dict[Node, Entry | int] = {}
        for number, constant in enumerate(self._constants):
            rows = _symbols(f"c{number}", 1, _size(constant))
            fields[constant] = rows
            for symbol in rows[0]:
                places[symbol] = len(places)
        for number, (function, nodes) in enumerate(zip(self._functions, self._nodes, strict=True)):
            count = nodes.shape[1]
            size = _size(function)
            rows = _symbols(f"f{number}", count, size)
            fields[function] = rows
            for node, entry in np.ndindex(count, size):
                places[rows[node][entry]] = Entry(number, node, count, entry, size)
        return fields, places


def _check_the_domain(integral: ufl.Integral) -> None:
    mesh = integral.ufl_domain()
    if mesh.geometric_dimension != mesh.topological_dimension:
        raise UnsupportedError("the mesh lies in a space of a higher dimension than its own")
    if mesh.extruded or not mesh.ufl_cell().is_simplex:
        raise UnsupportedError("the cells are not intervals, triangles or tetrahedra")
    if integral.integral_type() not in ("cell", "exterior_facet"):
        raise UnsupportedError("the kernels integrate only over cells (dx) and the boundary (ds)")
    if integral.subdomain_id() == "otherwise" or integral.subdomain_data():
        raise UnsupportedError('its measure has subdomain_data or the id "otherwise": name its ids instead')


@contextmanager
def _refusing_deep_forms() -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise UnsupportedError(TOO_DEEP) from None


def _described(field: fd.Function | fd.Argument) -> str:
    return f"the function {field.name()!r}" if isinstance(field, fd.Function) else "a test function"


def _opposite_vertex_first(corners: int) -> np.ndarray:
    """Return for each facet of a simplex the vertex that it lacks, and then its own."""
    facets = ufc_simplex(corners - 1).get_topology()[corners - 2]
    orders = []
    for number in range(corners):
        (opposite,) = set(range(corners)) - set(facets[number])
        orders.append([opposite, *facets[number]])
    return np.array(orders)


def _is_constant(terminal: Expr) -> bool:
    return isinstance(terminal, fd.Constant) or terminal.ufl_element().family() == "Real"


def _size(terminal: Expr) -> int:
    return int(np.prod(terminal.ufl_shape))


def _symbols(name: str, nodes: int, entries: int) -> list[list[Node]]:
    return [[Node(f"{name}_{node}_{entry}") for entry in range(entries)] for node in range(nodes)]


def _product(matrix: Sequence[Value], vector: Sequence[Value]) -> list[Value]:
    """Multiply by a matrix that is given row after row."""
    product = []
    for start in range(0, len(matrix), len(vector)):
        product.append(sum((matrix[start + k] * entry for k, entry in enumerate(vector)), 0.0))
    return product
