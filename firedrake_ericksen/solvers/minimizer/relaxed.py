"""The energy of the minimizer's first stage, in which defects move freely."""

import numpy as np
import ufl
from firedrake.petsc import PETSc

from ...model.terms import relaxed_elastic_energy
from ...numerics.assembly import RepeatedForm
from ...numerics.solver_options import SolverOptions
from ...numerics.vertices import Array, dots, lengths
from .component_solver import ComponentSolver
from .field_energy import FieldEnergy
from .unit_length import UnitLengthLandscape


class RelaxedLandscape(FieldEnergy):
    """The energy in u = s n, without constraint, with s replaced by a = sqrt(|u|^2 + SMOOTHING^2) at the vertices.

    A defect is then a zero of a smooth field, which can pass through cells. With |n| = 1 the mesh pins it.
    """

    SMOOTHING = 0.15

    def __init__(self, true: UnitLengthLandscape, start: Array, options: SolverOptions) -> None:
        # u / a is no polynomial, and this stage only proposes a start.
        super().__init__(true.discrete, quadrature_degree=2)
        self._start = start
        self._solver = ComponentSolver(true.discrete, options, "u")
        reactions, weight = true.reactions(start), start[:, :1] ** 2 + self.SMOOTHING**2
        # dn = du / s across the director, and ds is the one component of du along it.
        diagonals = reactions[:, 1:] / weight + reactions[:, :1] / true.problem.director_dim + self.mass[:, None]
        self._solver.update(RepeatedForm(self.vertices.laplacian()).matrix(true.order_form), diagonals)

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
