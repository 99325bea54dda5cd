"""First and second derivatives of an equilibrium with respect to the Functions in its problem's data."""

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

from ....geometry.boundaries import boundary_measure
from ....model.discretisation import Discretisation
from ....numerics.assembly import RepeatedForm
from ....numerics.checks import is_uniform
from ....numerics.linear_solver import LinearSolver
from ....numerics.solver_options import SolverOptions
from ....numerics.vertices import Array, dots, tangential
from ...variations import Functional
from ..minimization import Minimization
from .potential_sensitivity import PotentialSensitivity


class Seed(NamedTuple):
    """A rate of the outputs, or the derivative of a functional with respect to them. `phi` may be empty."""

    z: Array
    energy: float
    phi: Array


class Sensitivity:
    """Differentiates the equilibrium z = (s, n) and its energy E with respect to the data m.

    For the derivatives a = dJ/dz and e = dJ/dE of a functional, one solve with the second variation gives the tangent
    field p with E''(p, v) = a(v) for all tangent v. Then dJ/dm = dL/dm, for the Lagrangian

        L = e E - E'(p) + r . b,

    where b are the anchored values, and r = a + e E' - E''(p, .) is the reaction at the anchored vertices. Second
    derivatives come from differentiating all of this once more. A "rate" is a derivative along a direction of m.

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
    """

    def __init__(self, discrete: Discretisation, minimization: Minimization, options: SolverOptions) -> None:
        self.problem = copy(discrete.problem)
        self.problem.anchoring = tuple(map(copy, self.problem.anchoring))
        self.minimization, self._options, self._landscape = minimization, options, minimization.last.landscape
        self._fields = self._landscape.energy
        self._field = field = self._fields.field
        self._adjoint, self._energy_weight = fd.Function(field.function_space()), fd.Constant(0.0)
        self._energy = Functional(forms := list(self._fields.forms.values()))
        energy = sum(forms)
        parts = [self._energy_weight * form for form in forms]
        parts += [-fd.derivative(form, field, self._adjoint) for form in forms if field in form.coefficients()]
        self.data = [each for each in energy.coefficients() if each is not field and each is not self._fields.phi]
        self.constants = list(extract_firedrake_constants(energy))
        self.obstacles: dict[fd.Function, str] = {}
        self._surfaces: list[tuple[fd.Function, Array]] = []
        for index, anchoring in enumerate(self.problem.anchoring):
            given = ufl.as_vector([anchoring.s, *([] if isinstance(anchoring.n, str) else anchoring.n)])
            self.constants += extract_firedrake_constants(given)
            if functions := extract_coefficients(given):
                self.data += [each for each in functions if each not in self.data]
                try:
                    parts.append(self._anchoring_part(discrete, index, given))
                except ValueError as error:
                    self.obstacles |= dict.fromkeys(functions, f"the anchoring on {anchoring.where!r}: {error}")
        self._electric = PotentialSensitivity(self._fields) if self._fields.electric else None
        if self._electric:
            parts += self._electric.lagrangian_parts
            self.data += [each for each in self._electric.data if each not in self.data]
            self.constants += self._electric.constants
        mixed = [each for each in self.data if len(each.subfunctions) > 1]
        self.obstacles |= dict.fromkeys(mixed, "a mixed Function: use w.sub(i) and not split(w)")
        self._lagrangian = Functional(parts)

    def _anchoring_part(self, discrete: Discretisation, index: int, given: ufl.core.expr.Expr) -> ufl.Form:
        """Write r . b as an integral with vertex quadrature, so that UFL can differentiate the user's expression."""
        vertices, held = discrete.vertices, discrete.anchored.source == index
        surface = boundary_measure(vertices.mesh, self.problem.anchoring[index].where)
        if vertices.mesh.topological_dimension > 1:
            surface = surface(scheme="KMV", degree=1)
            if not _is_continuous(given):
                raise ValueError("it is discontinuous at the vertices, so interpolate it into CG1 first")
        areas = RepeatedForm(fd.TestFunction(vertices.space) * surface).vector()
        vertices.refuse(held & (areas == 0), "it lies inside the mesh")
        density = fd.Function(vertices.vector_space(1 + self.problem.director_dim))
        self._surfaces.append((density, (held / np.where(held, areas, 1))[:, None]))
        return sum(density[i] * component for i, component in enumerate(given)) * surface

    def linearise(self, values: Array) -> None:
        """Take the equilibrium, and the data as they are now, for the derivatives that follow."""
        self._second, self._values, self._n = self.minimization.second_variation(self._landscape), values, values[:, 1:]
        if self._second.values is not values:
            self._second.linearise(values)
        self._fields.load(values)
        anchored = Discretisation(self.problem).anchored
        # A line field may have the opposite sign to its anchoring.
        self._given_length = np.copysign(anchored.given_length, dots(anchored.n, self._n))[:, None]

    def gradient(self, seed: Seed, wanted: Iterable[int]) -> dict[int, Array]:
        """Return dJ/dm for the data with the `wanted` numbers."""
        self._solve_adjoint(seed)
        return {index: self._lagrangian.derivative(self.data[index]) for index in wanted}

    def rates(self, direction: Sequence[fd.Function | float | None]) -> Seed:
        """Return the rates of z, E and phi, for a direction of each of the data or None for no change."""
        rate = self._through_normalisation(self._set_direction(direction))
        rate += self._solve(self._force_rate(rate))
        self._set_rate(rate)
        phi_rate = self._rates[self._fields.phi].dat.data_ro.copy() if self._electric else np.zeros(0)
        return Seed(rate, self._energy_rate.value(), phi_rate)

    def gradient_rate(
        self,
        seed: Seed,
        seed_rate: Seed,
        direction: Sequence[fd.Function | float | None],
        rate: Array,
        wanted: Sequence[int],
    ) -> dict[int, Array]:
        """Return the rate of `gradient`, which is the action of the Hessian, given the rate of z."""
        n, n_rate, given_rate = self._n, rate[:, 1:], self._set_direction(direction)
        fields, values, force_rate = self._fields, self._values, self._force_rate(rate)
        adjoint, reaction = self._solve_adjoint(seed)
        pulled = self._through_normalisation(reaction)
        explicit = {index: self._lagrangian_rate.derivative(self.data[index]) for index in wanted}
        charges = seed_rate.phi + self._lagrangian_rate.derivative(fields.phi) if self._electric else seed_rate.phi
        # P has a rate even where p has none.
        field_adjoint_rate = fields.push_twice(rate, adjoint)
        field_load = self._lagrangian_rate.derivative(self._field) - self._second.field_hessian(field_adjoint_rate)
        load_rate = (
            seed_rate.z
            + fields.pull(values, field_load)
            + self._through_phi(charges)
            + fields.pull_twice(rate, self._lagrangian.derivative(self._field))
            + fields.pull_twice(adjoint, self._lagrangian_rate.derivative(self._adjoint))
        )

        # The tangent planes turn with n, which gives p a normal rate and the normal forces a tangential one.
        p, r = adjoint[:, 1:], reaction[:, 1:]
        multiplier_rate = -dots(n, force_rate[:, 1:])
        turning = _on_director(multiplier_rate[:, None] * p - dots(n, r)[:, None] * n_rate)
        adjoint_rate = _on_director(-dots(n_rate, p)[:, None] * n)
        adjoint_rate += self._solve(self._reaction(load_rate, seed_rate.energy, adjoint_rate) + turning)

        pulled_rate = self._through_normalisation(self._reaction(load_rate, seed_rate.energy, adjoint_rate) + turning)
        stretching = dots(n_rate, r)[:, None] * n + dots(n, given_rate[:, 1:])[:, None] * pulled[:, 1:]
        pulled_rate -= _on_director(stretching / self._given_length)
        self._set_multipliers(
            fields.push(values, adjoint_rate) + field_adjoint_rate, seed_rate.energy, pulled_rate, charges
        )
        return {index: explicit[index] + self._lagrangian.derivative(self.data[index]) for index in wanted}

    def _solve_adjoint(self, seed: Seed) -> tuple[Array, Array]:
        """Set all multipliers of the Lagrangian, and return p and r."""
        load = seed.z + self._through_phi(seed.phi)
        adjoint = self._solve(load)
        reaction = self._reaction(load, seed.energy, adjoint)
        self._set_multipliers(
            self._fields.push(self._values, adjoint), seed.energy, self._through_normalisation(reaction), seed.phi
        )
        return adjoint, reaction

    def _through_phi(self, charges: Array) -> Array | float:
        """Return the derivative with respect to z that one with respect to phi amounts to."""
        return self._fields.pull(self._values, self._second.force_of_charges(charges)) if self._electric else 0.0

    def _set_rate(self, rate: Array) -> None:
        """Give the field its rate, and phi the one that follows from Gauss's law."""
        self._rates[self._field].dat.data_wo[...] = self._fields.push(self._values, rate)
        if self._electric:
            self._electric.set_rate(self._lagrangian_rate, self._rates[self._fields.phi])

    def _force_rate(self, rate: Array) -> Array:
        """Give the fields their rates, and return that of -E'."""
        fields, values = self._fields, self._values
        self._set_rate(rate)
        through_the_field = fields.pull(values, self._lagrangian_rate.derivative(self._adjoint))
        return through_the_field - fields.pull_twice(rate, self._second.field_derivative)

    @cached_property
    def _rates(self) -> dict[fd.Function, fd.Function]:
        phi = [self._fields.phi] if self._electric else []
        return {each: fd.Function(each.function_space()) for each in [self._field, *phi, *self.data]}

    @cached_property
    def _lagrangian_rate(self) -> Functional:
        return self._lagrangian.along(self._rates)

    @cached_property
    def _energy_rate(self) -> Functional:
        return self._energy.along(self._rates)

    def _set_direction(self, direction: Sequence[fd.Function | float | None]) -> Array:
        """Give the data their rates, and return that of the anchored values before they are normalised."""
        for function, rate in zip(self.data, direction, strict=True):
            # After `assign` of a taped number, pyadjoint gives a number.
            self._rates[function].assign(0.0 if rate is None else rate)
        given_rate = np.zeros_like(self._values)
        for density, per_area in self._surfaces:
            given_rate += self._lagrangian_rate.derivative(density) * per_area
        return given_rate

    def _set_multipliers(self, field_adjoint: Array, weight: float, reaction: Array, charges: Array) -> None:
        self._adjoint.dat.data_wo[...] = field_adjoint
        self._energy_weight.assign(weight)
        for density, per_area in self._surfaces:
            density.dat.data_wo[...] = reaction * per_area
        if self._electric:
            self._electric.set_multipliers(self._lagrangian, self._second.charges_of(field_adjoint), charges)

    def _reaction(self, load: Array, weight: float, adjoint: Array) -> Array:
        return load + weight * self._second.derivative - self._second.hessian(adjoint)

    def _through_normalisation(self, rows: Array) -> Array:
        """Apply the derivative of g -> g / |g| at the anchored directors, which is symmetric."""
        return np.column_stack([rows[:, 0], tangential(rows[:, 1:], self._n) / self._given_length])

    def _solve(self, load: Array) -> Array:
        second = self._second
        preset = {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_rtol": 1e-8, "ksp_max_it": 10_000}
        solver = LinearSolver(second.operator(), *self._options.select("adjoint", preset))
        second.precondition_with(solver.ksp.getPC())
        return second.variation(solver.configure().solve(second.force(load)))


def _is_continuous(expression: ufl.core.expr.Expr) -> bool:
    functions = extract_coefficients(expression)
    smooth = all(is_uniform(each) or each.ufl_element() in ufl.H1 for each in functions)
    return smooth and not has_type(expand_derivatives(expression), ufl.classes.Grad)


def _on_director(vectors: Array) -> Array:
    return np.column_stack([np.zeros(len(vectors)), vectors])
