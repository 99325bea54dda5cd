"""The two energies that the minimizer descends: the true one, and a relaxed one in which defects move freely."""

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ..model.problem import EricksenProblem
from ..model.terms import elastic_energy, relaxed_elastic_energy
from ..numerics import presets
from ..numerics.assembly import RepeatedForm, decouple
from ..numerics.linear_solver import LinearSolver
from ..numerics.presets import SolverOptions
from ..numerics.vertices import Array, Mask, dots, lengths, normalised, tangential
from .lbfgs import Point
from .variations import EnergyParts, second_variation

TINY_S = 1e-4
"""Keeps the preconditioner's weight s^2 positive. A larger value freezes the director in wide cores."""


class ComponentSolver:
    """Approximately inverts a scalar stiffness matrix plus a diagonal, for each column of an array."""

    def __init__(self, problem: EricksenProblem, anchored: Mask, options: SolverOptions, solve: str) -> None:
        self._anchored = anchored
        vertices = problem._vertices
        # Matrices of order one in any unit of length, since factorisations have absolute pivot tolerances.
        self._unit = vertices.volume / vertices.diameter**2
        self._options = options.select(solve, {"ksp_type": "preonly", **presets.for_elliptic_problems(problem.mesh)})
        self._solvers: list[LinearSolver] = []

    def update(self, stiffness: PETSc.Mat, diagonals: Array) -> None:
        """Take a new matrix, with one diagonal for all columns or one for each."""
        for column, diagonal in enumerate(diagonals.T):
            if column == len(self._solvers):
                self._solvers.append(LinearSolver(stiffness.duplicate(), *self._options).configure())
            solver = self._solvers[column]
            stiffness.copy(solver.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            decouple(solver.matrix, self._anchored, diagonal).scale(1 / self._unit)
            solver.needs_setup = True

    @property
    def iterations(self) -> int:
        """The Krylov iterations so far."""
        return sum(solver.iterations for solver in self._solvers)

    def solve(self, columns: Array) -> Array:
        """Apply the inverse."""
        solvers = self._solvers * (columns.shape[1] // len(self._solvers))
        return np.column_stack([each.solve(b) for each, b in zip(solvers, columns.T / self._unit, strict=True)])


class _FieldEnergy:
    """An energy of one P1 field with a scalar in its first component and a vector in the others."""

    def __init__(self, problem: EricksenProblem, anchored: Mask, **compiler_options: int) -> None:
        self.problem, self.vertices, self.anchored = problem, problem._vertices, anchored
        self.field = fd.Function(self.vertices.vector_space(1 + problem.director_dim))
        self.scalar, self.vector = (
            self.field[0],
            ufl.as_vector([self.field[1 + i] for i in range(problem.director_dim)]),
        )
        self.forms = self._forms()
        self._compiler = {"form_compiler_parameters": compiler_options}
        self._parts = EnergyParts(self.forms, **self._compiler)
        self._derivative = RepeatedForm(fd.derivative(sum(self.forms.values()), self.field), **self._compiler)
        self.mass = self.vertices.weights / self.vertices.diameter**2

    def _forms(self) -> dict[str, ufl.Form]:
        return self.problem.energy_forms(self.scalar, self.vector)

    def load(self, values: Array) -> None:
        """Give the field the values at which the forms are assembled."""
        self.field.dat.data_wo[...] = values

    def evaluate(self, values: Array) -> Point:
        """Return the point with these values."""
        self.load(values)
        parts = self._parts()
        return Point(values, parts, scale=abs(parts["elastic"]) + self.vertices.volume / self.vertices.diameter**2)

    @PETSc.Log.EventDecorator("EricksenGradient")
    def derivative(self, values: Array) -> Array:
        """Return the derivative with respect to every vertex value of the field."""
        self.load(values)
        return self._derivative.vector()


class UnitLengthLandscape(_FieldEnergy):
    """The problem's energy on vertex values (s, n) with |n| = 1. Steps are tangent, and n is then normalised."""

    def __init__(self, problem: EricksenProblem, anchored: Mask, options: SolverOptions) -> None:
        super().__init__(problem, anchored)
        self._order_solver = ComponentSolver(problem, anchored, options, "s")
        self._director_solver = ComponentSolver(problem, anchored, options, "n")
        scalar = fd.Function(self.vertices.space)
        self.order_form = RepeatedForm(second_variation(elastic_energy(problem.kappa, scalar, self.vector), scalar))
        # On the sphere, kappa |grad s|^2 |n|^2 has no curvature, which leaves the part in grad n.
        weight = ufl.sqrt(self.scalar**2 + TINY_S**2)
        self._director_form = RepeatedForm(second_variation(elastic_energy(0, weight, scalar), scalar))
        self._direction, self._curvature = fd.Function(self.field.function_space()), None
        if others := [form for name, form in self.forms.items() if name != "elastic"]:
            curvature = fd.derivative(fd.derivative(sum(others), self.field, self._direction), self.field)
            cheaply = {"quadrature_degree": 2, "mode": "vanilla"}
            self._curvature = RepeatedForm.unless_zero(curvature, form_compiler_parameters=cheaply)
        self._preconditioned_at: Array | None = None
        self._age = 0

    def gradient(self, values: Array) -> Array:
        """Return the tangential part of the derivative."""
        return self.tangential(values, self.derivative(values))

    def tangential(self, values: Array, vector: Array) -> Array:
        """Project onto the tangent space."""
        projected = vector.copy()
        projected[:, 1:] = tangential(vector[:, 1:], values[:, 1:])
        projected[self.anchored] = 0
        return projected

    def move(self, values: Array, step: Array) -> Array:
        """Add the step and normalise the director."""
        moved = values + step
        moved[:, 1:] = normalised(moved[:, 1:])
        moved[self.anchored] = values[self.anchored]
        return moved

    @PETSc.Log.EventDecorator("EricksenPreconditionerSetup")
    def update_preconditioner(self, values: Array, *, force: bool = False) -> None:
        """Rebuild the preconditioner if forced to, and now and then if the weight s^2 has changed by a large factor."""
        weight = values[:, 0] ** 2 + TINY_S**2
        self._age += 1
        before = None if force else self._preconditioned_at
        if before is not None and (self._age < 5 or self.vertices.max(np.abs(np.log(weight / before))) < 1):
            return
        self._preconditioned_at, self._age = weight, 0
        reactions = self.reactions(values)
        self._order_solver.update(self.order_form.matrix(), reactions[:, :1] + self.mass[:, None])
        stiffness = self._director_form.matrix(overwriting=self.order_form)
        self._director_solver.update(stiffness, reactions[:, 1:] + (weight * self.mass)[:, None])

    def reactions(self, values: Array) -> Array:
        """Return the size of the lumped second derivative of all but the elastic energy, component by component.

        Without terms there is only psi, and one column of zeros stands for all the components of n.
        """
        self.load(values)
        reactions = np.zeros_like(self.field.dat.data_ro)
        if self._curvature is not None:
            for component in range(reactions.shape[1] if self.problem.terms else 1):
                self._direction.dat.data_wo[...] = np.eye(reactions.shape[1])[component]
                reactions[:, component] = np.abs(self._curvature.vector()[:, component])
        return reactions if self.problem.terms else reactions[:, :2]

    @PETSc.Log.EventDecorator("EricksenPreconditioner")
    def precondition(self, vector: Array) -> Array:
        """Apply the inverses of the scalar matrices for s and for the components of n."""
        return np.hstack([self._order_solver.solve(vector[:, :1]), self._director_solver.solve(vector[:, 1:])])

    @property
    def krylov_iterations(self) -> tuple[int, int]:
        """The totals so far, for n and for s."""
        return self._director_solver.iterations, self._order_solver.iterations


class RelaxedLandscape(_FieldEnergy):
    """The energy in u = s n, without constraint, with s replaced by a = sqrt(|u|^2 + SMOOTHING^2) at the vertices.

    A defect is then a zero of a smooth field, which can pass through cells. With |n| = 1 the mesh pins it.
    """

    SMOOTHING = 0.15

    def __init__(self, true: UnitLengthLandscape, start: Array, options: SolverOptions) -> None:
        # u / a is no polynomial, and this stage only proposes a start.
        super().__init__(true.problem, true.anchored, quadrature_degree=2)
        self._start = start
        self._solver = ComponentSolver(true.problem, true.anchored, options, "u")
        v, w = fd.TrialFunction(self.vertices.space), fd.TestFunction(self.vertices.space)
        reactions, weight = true.reactions(start), start[:, :1] ** 2 + self.SMOOTHING**2
        # dn = du / s across the director, and ds is the one component of du along it.
        diagonals = reactions[:, 1:] / weight + reactions[:, :1] / true.problem.director_dim + self.mass[:, None]
        self._solver.update(RepeatedForm(fd.inner(fd.grad(v), fd.grad(w)) * fd.dx).matrix(true.order_form), diagonals)

    def _forms(self) -> dict[str, ufl.Form]:
        forms = self.problem.energy_forms(self.scalar, self.vector / self.scalar)
        return {**forms, "elastic": relaxed_elastic_energy(self.problem.kappa, self.scalar, self.vector)}

    def _smoothed_length(self, values: Array) -> Array:
        return np.sqrt(dots(values, values) + self.SMOOTHING**2)

    def load(self, values: Array) -> None:
        """Give the field the values (a, u)."""
        super().load(np.column_stack([self._smoothed_length(values), values]))

    def gradient(self, values: Array) -> Array:
        """Return the derivative with respect to u, by the chain rule."""
        derivative = self.derivative(values)
        through_a = derivative[:, 0] / self._smoothed_length(values)
        return self.tangential(values, derivative[:, 1:] + through_a[:, None] * values)

    def tangential(self, values: Array, vector: Array) -> Array:
        """Clear the anchored vertices."""
        return vector * ~self.anchored[:, None]

    def move(self, values: Array, step: Array) -> Array:
        """Add the step."""
        return values + step

    def update_preconditioner(self, values: Array, *, force: bool = False) -> None:
        """Do nothing: the preconditioner does not depend on u."""

    @PETSc.Log.EventDecorator("EricksenPreconditioner")
    def precondition(self, vector: Array) -> Array:
        """Apply the inverse Laplacian to each component."""
        return self._solver.solve(vector)

    @property
    def krylov_iterations(self) -> int:
        """The total so far."""
        return self._solver.iterations

    def to_unit_length(self, u: Array) -> Array:
        """Return (|u|, u / |u|), with the values of the start where u is zero or anchored."""
        size = lengths(u)
        keep = (size == 0) | self.anchored
        values = np.column_stack([size, u / np.where(keep, 1, size)[:, None]])
        values[keep] = self._start[keep]
        return values
