"""First and second derivatives of an equilibrium with respect to the Functions in its problem's data.

docs/sensitivity.md derives the formulas, with the symbols and the equation numbers that are used here.
"""

from collections.abc import Iterable, Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from tsfc.ufl_utils import extract_firedrake_constants
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import has_type

from ...geometry.names.boundaries import boundary_measure
from ...geometry.walls.integrals import is_normal_dyads
from ...model.anchoring import StrongAnchoring
from ...model.director.given import foreign_vector
from ...model.discrete.discretisation import Discretisation
from ...model.state import joined, split
from ...numerics.arrays import Array, dots, tangential
from ...numerics.assembly import FiredrakeAssembler
from ...numerics.linear.linear_solver import LinearSolver
from ...numerics.linear.options import SolverOptions
from ...support.checks import is_uniform
from ..descent.unit_length import UnitLengthLandscape
from ..stability.lowest_mode import StabilityTest
from .electric import ElectricSensitivity
from .functional import DifferentiableSum, may_be_controlled
from .shape import shape_gradient, shape_obstacle


class Seed(NamedTuple):
    """An entry for each output: its value, its dot, or the derivative (a, e, j) of J. `phi` may be empty."""

    z: Array
    energy: float
    phi: Array


class Sensitivity:
    """Differentiates the equilibrium z = (s, n) and its energy E with respect to the data m.

    For the derivatives a = dJ/dz and e = dJ/dE of a functional, one solve with the second variation H gives the
    adjoint p, a tangent field with v . H p = v . a for all tangent v. Then dJ/dm = dL/dm, for the Lagrangian

        L = e E - E' . p + rho . g.

    Here g are the anchoring's values before they are normalised, D is the derivative of that normalisation, and
    rho = D r for the reaction r = a + e E' - E'' p. A name that ends in `_dot` is a derivative along a direction of m.

    The forms see the field w = f(z) and not z. So UFL differentiates L with respect to w and P = f'(z) p, and the
    chain rule, in which f''' = 0, gives the derivatives with respect to z and p.

    Attributes
    ----------
    problem
        A copy, since the user may give the problem other objects later on.
    data, constants
        The Functions m, and the Constants, on which the equilibrium depends.
    obstacles
        For those data that cannot be controls, what stands in the way.
    shape_obstacle
        The same for the mesh, or None.
    """

    def __init__(self, landscape: UnitLengthLandscape, stability_test: StabilityTest, options: SolverOptions) -> None:
        self.problem = copy(landscape.discrete.problem)
        self.problem.anchoring = tuple(map(copy, self.problem.anchoring))
        self.stability_test = stability_test
        self.data: list[fd.Function] = []
        self.constants: list[fd.Constant] = []
        self.obstacles: dict[fd.Function, str] = {}
        self._options = options
        self._landscape = landscape
        self._fields = landscape.fields
        self._field = landscape.fields.field
        self._adjoint = fd.Function(self._field.function_space())
        self._energy_weight = fd.Constant(0.0)
        self._energy = DifferentiableSum(list(self._fields.forms.values()))
        self._surfaces: list[tuple[fd.Function, Array]] = []
        self._electric = ElectricSensitivity(self._fields) if self._fields.gauss_law else None

        voltages = self.problem.electrostatics.expressions.values() if self.problem.electrostatics else ()
        given = [*map(_given_values, self.problem.anchoring), *voltages]
        self.shape_obstacle = shape_obstacle(sum(self._fields.forms.values()), self.problem.anchoring, given)
        self._integrals = self._energy_parts()
        self._sums = self._anchoring_parts(landscape.discrete)
        if self._electric:
            self._integrals += self._electric.gauss_law_parts
            self._sums += self._electric.voltage_parts
            self._depend_on(self._electric.data, self._electric.constants)
        self._lagrangian = DifferentiableSum(self._integrals + self._sums)
        mixed = [each for each in self.data if len(each.subfunctions) > 1]
        self.obstacles |= dict.fromkeys(mixed, "a mixed Function: use w.sub(i) and not split(w)")

    def _depend_on(self, functions: Iterable[fd.Function], constants: Iterable[fd.Constant]) -> None:
        self.data += [each for each in functions if each not in self.data and not is_normal_dyads(each)]
        self.constants += constants

    def _energy_parts(self) -> list[ufl.Form]:
        """Return e E - E' . p, and note the data in it."""
        fields = self._fields
        energy = sum(fields.forms.values())
        functions = [each for each in energy.coefficients() if each is not fields.field and each is not fields.phi]
        self._depend_on(functions, extract_firedrake_constants(energy))
        weighted = [self._energy_weight * form for form in fields.forms.values()]
        return weighted + [-fd.derivative(form, fields.field, self._adjoint) for form in fields.whole.forms.values()]

    def _anchoring_parts(self, discrete: Discretisation) -> list[ufl.Form]:
        """Return rho . g for each anchoring that a control may change, and note its data."""
        parts = []
        for index, anchoring in enumerate(self.problem.anchoring):
            given = _given_values(anchoring)
            functions = extract_coefficients(given)
            self._depend_on(functions, extract_firedrake_constants(given))
            if may_be_controlled(given):
                try:
                    parts.append(self._anchoring_part(discrete, index, given))
                except ValueError as error:
                    obstacle = f"the anchoring on {anchoring.where!r}: {error}"
                    self.obstacles |= dict.fromkeys(functions, obstacle)
                    self.shape_obstacle = obstacle
        return parts

    def _anchoring_part(self, discrete: Discretisation, index: int, given: ufl.core.expr.Expr) -> ufl.Form:
        """Write rho . g as an integral with vertex quadrature, so that UFL can differentiate the user's expression."""
        vertices = discrete.vertices
        if foreign_vector(given, vertices.mesh) is not None:
            raise ValueError("its director lives on another mesh, so move it to this one first")
        held = discrete.anchored.source == index
        surface = boundary_measure(vertices.mesh, self.problem.anchoring[index].where)
        if vertices.mesh.topological_dimension > 1:
            surface = surface(scheme="KMV", degree=1)
            if not _is_continuous(given):
                raise ValueError("it is discontinuous at the vertices, so interpolate it into CG1 first")
        areas = FiredrakeAssembler(fd.TestFunction(vertices.space) * surface).vector()
        vertices.refuse(held & (areas == 0), "it lies inside the mesh")
        density = fd.Function(vertices.vector_space(1 + self.problem.director_dim))
        self._surfaces.append((density, (held / np.where(held, areas, 1))[:, None]))
        return sum(density[i] * component for i, component in enumerate(given)) * surface

    def linearise(self, values: Array) -> None:
        """Take the equilibrium, and the data as they are now, for the derivatives that follow."""
        self._values = values
        _, self._n = split(values)
        self._second = self.stability_test.second_variation(self._landscape)
        self._hessian = self._second.hessian
        if self._hessian.values is not values:
            self._second.linearise(values)
        self._fields.load(values)
        anchored = Discretisation(self.problem).anchored
        # A line field may have the opposite sign to its anchoring.
        self._given_length = np.copysign(anchored.given_length, dots(anchored.n, self._n))[:, None]

    def gradient(self, seed: Seed, wanted: Iterable[int]) -> dict[int, Array]:
        """Return dJ/dm for the data with the `wanted` numbers, by (5)."""
        self._solve_adjoint(seed)
        return {index: self._lagrangian.derivative(self.data[index]) for index in wanted}

    def shape_gradient(self, mesh: fd.MeshGeometry) -> Array:
        """Return dJ/dx for the coordinates x of the problem's mesh or of its whole, by (13), after `gradient`."""
        return shape_gradient(mesh, self._integrals, self._sums)

    def output_dots(self, direction: Sequence[fd.Function | float | None]) -> Seed:
        """Return the dots of z, E and phi by (2), for a direction of each of the data or None for no change."""
        z_dot = self._normalisation_derivative(self._set_direction(direction))
        z_dot += self._solve(self._force_dot(z_dot))
        self._set_z_dot(z_dot)
        phi_dot = self._dots[self._fields.phi].dat.data_ro.copy() if self._electric else np.zeros(0)
        return Seed(z_dot, self._energy_dot.value(), phi_dot)

    def gradient_dot(
        self,
        seed: Seed,
        seed_dot: Seed,
        direction: Sequence[fd.Function | float | None],
        z_dot: Array,
        wanted: Sequence[int],
    ) -> dict[int, Array]:
        """Return the dot of `gradient`, which is the action of the Hessian, by (6)."""
        fields = self._fields
        values = self._values
        n = self._n
        _, n_dot = split(z_dot)
        _, g_dot = split(self._set_direction(direction))
        _, force_dot = split(self._force_dot(z_dot))
        adjoint, reaction = self._solve_adjoint(seed)
        rho = self._normalisation_derivative(reaction)
        explicit = {index: self._lagrangian_dot.derivative(self.data[index]) for index in wanted}
        charges = seed_dot.phi + self._lagrangian_dot.derivative(fields.phi) if self._electric else seed_dot.phi

        # (7): h is the part of the reaction's dot that is known before the adjoint's.
        known_field_adjoint_dot = fields.push_twice(z_dot, adjoint)
        field_load = self._lagrangian_dot.derivative(self._field) - self._hessian.times_field(known_field_adjoint_dot)
        h = (
            seed_dot.z
            + fields.pull(values, field_load)
            + self._through_phi(charges)
            + fields.pull_twice(z_dot, self._lagrangian.derivative(self._field))
            + fields.pull_twice(adjoint, self._lagrangian_dot.derivative(self._adjoint))
        )

        # (8) and (9): the tangent planes move with n, which adds c to the load and a normal part to the adjoint's dot.
        _, p = split(adjoint)
        _, r = split(reaction)
        lambda_dot = -dots(n, force_dot)
        c = joined(0.0, lambda_dot[:, None] * p - dots(n, r)[:, None] * n_dot)
        adjoint_dot = joined(0.0, -dots(n_dot, p)[:, None] * n)
        adjoint_dot += self._solve(self._reaction(h, seed_dot.energy, adjoint_dot) + c)

        # (10): D depends on the direction and on the length of g.
        rho_dot = self._normalisation_derivative(self._reaction(h, seed_dot.energy, adjoint_dot) + c)
        numerator = dots(n_dot, r)[:, None] * n + dots(n, g_dot)[:, None] * rho[:, 1:]
        rho_dot -= joined(0.0, numerator / self._given_length)
        field_adjoint_dot = fields.push(values, adjoint_dot) + known_field_adjoint_dot
        self._set_multipliers(field_adjoint_dot, seed_dot.energy, rho_dot, charges)
        return {index: explicit[index] + self._lagrangian.derivative(self.data[index]) for index in wanted}

    def _solve_adjoint(self, seed: Seed) -> tuple[Array, Array]:
        """Set all multipliers of the Lagrangian, and return p of (3) and r of (4)."""
        load = seed.z + self._through_phi(seed.phi)
        adjoint = self._solve(load)
        reaction = self._reaction(load, seed.energy, adjoint)
        rho = self._normalisation_derivative(reaction)
        self._set_multipliers(self._fields.push(self._values, adjoint), seed.energy, rho, seed.phi)
        return adjoint, reaction

    def _through_phi(self, charges: Array) -> Array | float:
        """Return f'^T B A^-1 j, which a derivative j with respect to phi adds to that with respect to z."""
        return self._fields.pull(self._values, self._hessian.force_of_charges(charges)) if self._electric else 0.0

    def _set_z_dot(self, z_dot: Array) -> None:
        """Set w_dot = f' z_dot, and the phi_dot that follows from Gauss's law."""
        self._dots[self._field].dat.data_wo[...] = self._fields.push(self._values, z_dot)
        if self._electric:
            self._electric.set_phi_dot(self._lagrangian_dot, self._dots[self._fields.phi])

    def _force_dot(self, z_dot: Array) -> Array:
        """Set the dots of the fields, and return that of the force -E'."""
        fields = self._fields
        values = self._values
        self._set_z_dot(z_dot)
        through_the_field = fields.pull(values, self._lagrangian_dot.derivative(self._adjoint))
        return through_the_field - fields.pull_twice(z_dot, self._hessian.field_derivative)

    @cached_property
    def _dots(self) -> dict[fd.Function, fd.Function]:
        phi = [self._fields.phi] if self._electric else []
        return {each: fd.Function(each.function_space()) for each in [self._field, *phi, *self.data]}

    @cached_property
    def _lagrangian_dot(self) -> DifferentiableSum:
        return self._lagrangian.along(self._dots)

    @cached_property
    def _energy_dot(self) -> DifferentiableSum:
        return self._energy.along(self._dots)

    def _set_direction(self, direction: Sequence[fd.Function | float | None]) -> Array:
        """Set m_dot, and return g_dot."""
        for function, m_dot in zip(self.data, direction, strict=True):
            # After `assign` of a taped number, pyadjoint gives a number.
            self._dots[function].assign(0.0 if m_dot is None else m_dot)
        g_dot = np.zeros_like(self._values)
        for density, per_area in self._surfaces:
            g_dot += self._lagrangian_dot.derivative(density) * per_area
        return g_dot

    def _set_multipliers(self, field_adjoint: Array, weight: float, rho: Array, charges: Array) -> None:
        """Set P, e and rho, and psi and q if phi is solved for. L is linear in these."""
        self._adjoint.dat.data_wo[...] = field_adjoint
        self._energy_weight.assign(weight)
        for density, per_area in self._surfaces:
            density.dat.data_wo[...] = rho * per_area
        if self._electric:
            self._electric.set_multipliers(self._lagrangian, self._hessian.charges_of(field_adjoint), charges)

    def _reaction(self, load: Array, weight: float, adjoint: Array) -> Array:
        """Return a + e E' - E'' p, for the load a and the weight e."""
        return load + weight * self._hessian.derivative - self._hessian.times(adjoint)

    def _normalisation_derivative(self, rows: Array) -> Array:
        """Apply D, the derivative of the map that normalises the director in g. It is symmetric."""
        of_s, of_n = split(rows)
        return joined(of_s, tangential(of_n, self._n) / self._given_length)

    def _solve(self, load: Array) -> Array:
        """Return the tangent u with v . H u = v . load for all tangent v."""
        second = self._second
        preset = {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_rtol": 1e-8, "ksp_max_it": 10_000}
        solver = LinearSolver(second.operator(), *self._options.select("adjoint", preset))
        second.precondition_with(solver.ksp.getPC())
        return second.variation(solver.configure().solve(second.force(load)))


def _given_values(anchoring: StrongAnchoring) -> ufl.core.expr.Expr:
    director = [] if isinstance(anchoring.n, str) else anchoring.n
    return ufl.as_vector([anchoring.s, *director])


def _is_continuous(expression: ufl.core.expr.Expr) -> bool:
    functions = extract_coefficients(expression)
    smooth = all(is_uniform(each) or each.ufl_element() in ufl.H1 for each in functions)
    return smooth and not has_type(expand_derivatives(expression), ufl.classes.Grad)
