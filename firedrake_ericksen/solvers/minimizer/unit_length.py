"""The problem's own energy, on fields with unit directors."""

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ...model.discretisation import Discretisation
from ...model.terms import elastic_energy
from ...numerics.assembly import RepeatedForm
from ...numerics.solver_options import SolverOptions
from ...numerics.vertices import Array, normalised, tangential
from ..variations import second_derivative
from .component_solver import ComponentSolver
from .field_energy import FieldEnergy

TINY_S = 1e-4
"""Keeps the preconditioner's weight s^2 positive. A larger value freezes the director in wide cores."""


class UnitLengthLandscape(FieldEnergy):
    """The problem's energy on vertex values (s, n) with |n| = 1. Steps are tangent, and n is then normalised."""

    def __init__(self, discrete: Discretisation, options: SolverOptions) -> None:
        super().__init__(discrete)
        self._order_solver = ComponentSolver(discrete, options, "s")
        self._director_solver = ComponentSolver(discrete, options, "n")
        scalar = fd.Function(self.vertices.space)
        self.order_form = RepeatedForm(
            second_derivative(elastic_energy(self.problem.kappa, scalar, self.vector), scalar)
        )
        # On the sphere, kappa |grad s|^2 |n|^2 has no curvature, which leaves the part in grad n.
        weight = ufl.sqrt(self.scalar**2 + TINY_S**2)
        self._director_form = RepeatedForm(second_derivative(elastic_energy(0, weight, scalar), scalar))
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
