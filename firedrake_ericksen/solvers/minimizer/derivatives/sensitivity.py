"""First and second derivatives of an equilibrium with respect to the Functions in its problem's data."""

from collections.abc import Iterable, Sequence
from copy import copy
from functools import cached_property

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
        self._energy = energy = sum(self._fields.forms.values())
        parts = [self._energy_weight * energy, -fd.derivative(energy, field, self._adjoint)]
        self.data = [each for each in energy.coefficients() if each is not field]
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

    def gradient(self, load: Array, weight: float, wanted: Iterable[int]) -> dict[int, Array]:
        """Return dJ/dm for the data with the `wanted` numbers, from a = `load` and e = `weight`."""
        adjoint = self._solve(load)
        self._set_multipliers(adjoint, weight, self._through_normalisation(self._reaction(load, weight, adjoint)))
        return {index: self._lagrangian.derivative(self.data[index]) for index in wanted}

    def rates(self, direction: Sequence[fd.Function | float | None]) -> tuple[Array, float]:
        """Return the rates of z and E, for a direction of each of the data or None for no change."""
        rate = self._through_normalisation(self._set_direction(direction))
        rate += self._solve(self._force_rate(rate))
        self._rates[self._field].dat.data_wo[...] = self._fields.push(self._values, rate)
        return rate, self._energy_rate.value()

    def gradient_rate(
        self,
        loads: tuple[Array, Array],
        weights: tuple[float, float],
        direction: Sequence[fd.Function | float | None],
        rate: Array,
        wanted: Sequence[int],
    ) -> dict[int, Array]:
        """Return the rate of `gradient`: the action of the Hessian. Each pair is a value and its rate."""
        n, n_rate, given_rate = self._n, rate[:, 1:], self._set_direction(direction)
        fields, values, force_rate = self._fields, self._values, self._force_rate(rate)
        adjoint = self._solve(loads[0])
        reaction = self._reaction(loads[0], weights[0], adjoint)
        pulled = self._through_normalisation(reaction)
        self._set_multipliers(adjoint, weights[0], pulled)
        explicit = {index: self._lagrangian_rate.derivative(self.data[index]) for index in wanted}
        # P has a rate even where p has none.
        field_adjoint_rate = fields.push_twice(rate, adjoint)
        field_reaction = weights[0] * self._second.field_derivative - self._second.field_hessian(
            fields.push(values, adjoint)
        )
        load_rate = (
            loads[1]
            + fields.pull(
                values, self._lagrangian_rate.derivative(self._field) - self._second.field_hessian(field_adjoint_rate)
            )
            + fields.pull_twice(rate, field_reaction)
            + fields.pull_twice(adjoint, self._lagrangian_rate.derivative(self._adjoint))
        )

        # The tangent planes turn with n, which gives p a normal rate and the normal forces a tangential one.
        p, r = adjoint[:, 1:], reaction[:, 1:]
        multiplier_rate = -dots(n, force_rate[:, 1:])
        turning = _on_director(multiplier_rate[:, None] * p - dots(n, r)[:, None] * n_rate)
        adjoint_rate = _on_director(-dots(n_rate, p)[:, None] * n)
        adjoint_rate += self._solve(self._reaction(load_rate, weights[1], adjoint_rate) + turning)

        pulled_rate = self._through_normalisation(self._reaction(load_rate, weights[1], adjoint_rate) + turning)
        stretching = dots(n_rate, r)[:, None] * n + dots(n, given_rate[:, 1:])[:, None] * pulled[:, 1:]
        pulled_rate -= _on_director(stretching / self._given_length)
        self._set_multipliers(adjoint_rate, weights[1], pulled_rate)
        self._adjoint.dat.data[...] += field_adjoint_rate
        return {index: explicit[index] + self._lagrangian.derivative(self.data[index]) for index in wanted}

    def _force_rate(self, rate: Array) -> Array:
        """Give the field its rate, and return that of -E'."""
        fields, values = self._fields, self._values
        self._rates[self._field].dat.data_wo[...] = fields.push(values, rate)
        through_the_field = fields.pull(values, self._lagrangian_rate.derivative(self._adjoint))
        return through_the_field - fields.pull_twice(rate, self._second.field_derivative)

    @cached_property
    def _rates(self) -> dict[fd.Function, fd.Function]:
        return {each: fd.Function(each.function_space()) for each in [self._field, *self.data]}

    @cached_property
    def _lagrangian_rate(self) -> Functional:
        return self._lagrangian.along(self._rates)

    @cached_property
    def _energy_rate(self) -> Functional:
        return Functional([self._energy]).along(self._rates)

    def _set_direction(self, direction: Sequence[fd.Function | float | None]) -> Array:
        """Give the data their rates, and return that of the anchored values before they are normalised."""
        for function, rate in zip(self.data, direction, strict=True):
            # After `assign` of a taped number, pyadjoint gives a number.
            self._rates[function].assign(0.0 if rate is None else rate)
        given_rate = np.zeros_like(self._values)
        for density, per_area in self._surfaces:
            given_rate += self._lagrangian_rate.derivative(density) * per_area
        return given_rate

    def _set_multipliers(self, adjoint: Array, weight: float, reaction: Array) -> None:
        self._adjoint.dat.data_wo[...] = self._fields.push(self._values, adjoint)
        self._energy_weight.assign(weight)
        for density, per_area in self._surfaces:
            density.dat.data_wo[...] = reaction * per_area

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
