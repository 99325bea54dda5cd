"""The problem's own energy, on fields with unit directors."""

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ...model.cores.point_cores import signs_around_point_cores
from ...model.discrete.discretisation import Discretisation
from ...model.discrete.field_energy import FieldEnergy
from ...model.energy.terms import elastic_energy
from ...numerics.arrays import Array, normalised
from ...numerics.assembly import MatrixAssembler, second_derivative
from ...numerics.linear.elliptic_solver import EllipticSolver
from ...numerics.linear.options import SolverOptions
from ...numerics.rows import copy_columns, tangent_part
from .director_preconditioner import DirectorPreconditioner
from .lbfgs import Point

TINY_S = 1e-4
"""Keeps the preconditioner's weight s^2 positive. A larger value freezes the director in wide cores."""

PRECONDITIONER_LIFE = 5
"""The least iterations between two set-ups, each of which costs about as much as two iterations."""

TOLERATED_CHANGE = 0.3
"""By this share the diagonal for s may change before a new preconditioner would save more than it costs."""


class UnitLengthLandscape:
    """The problem's energy on vertex values (s, n) with |n| = 1. Steps are tangent, and n is then normalised.

    Attributes
    ----------
    discrete
        The problem with the data that it had at the last call of `take`.
    mass
        The lumped mass matrix over diameter^2, which has the scale of a stiffness matrix.
    """

    def __init__(self, discrete: Discretisation, options: SolverOptions) -> None:
        self.discrete, self.vertices, self.anchored = discrete, discrete.vertices, discrete.anchored.mask
        self._options, self._signed = options, list[UnitLengthLandscape]()
        self._preconditioned_at: Array | None = None
        self.energy = energy = FieldEnergy(discrete, options)
        self.mass = self.vertices.weights / self.vertices.diameter**2
        self._order_solver = EllipticSolver(self.vertices, self.anchored, options, "s")
        self._director_solver = DirectorPreconditioner(discrete, options)
        scalar = fd.Function(self.vertices.space)
        self._order_form = MatrixAssembler(
            second_derivative(elastic_energy(discrete.problem.kappa, scalar, energy.director), scalar)
        )
        # On the sphere, kappa |grad s|^2 |n|^2 has no curvature, which leaves the part in grad n.
        weight = ufl.sqrt(energy.scalar**2 + TINY_S**2)
        self._director_form = MatrixAssembler(second_derivative(elastic_energy(0, weight, scalar), scalar))
        self._age = 0

    def take(self, discrete: Discretisation) -> None:
        """Take the present data of the problem, whose forms must still be the same."""
        self.discrete, self._preconditioned_at = discrete, None
        self.energy.take_data()
        for twin in self._signed:
            twin.take(discrete.signed)

    def point(self, values: Array, *, combed: bool = False) -> Point:
        """Impose the anchoring, and evaluate. A line field whose cores are all narrow points is given signs."""
        discrete = self.discrete
        s, n = discrete.anchored.impose(values[:, 0], values[:, 1:])
        signs = (
            signs_around_point_cores(self.vertices, discrete.scales, n, combed=combed)
            if discrete.kind.line_field
            else None
        )
        if signs is None:
            return self.evaluate(np.column_stack([s, n]))
        self._signed = self._signed or [UnitLengthLandscape(discrete.signed, self._options)]
        return self._signed[0].evaluate(np.column_stack([s, signs[:, None] * n]))

    def evaluate(self, values: Array) -> Point:
        """Return the point with these values."""
        self.energy.load(values)
        parts = self.energy.whole.parts()
        scale = abs(parts["elastic"]) + self.vertices.energy_scale
        return Point(self, values, parts, scale, potential=self.energy.potential(values))

    def gradient(self, values: Array) -> Array:
        """Return the tangential part of the derivative."""
        self.energy.load(values)
        return self.tangential(values, self.energy.pull(values, self.energy.whole.derivative()))

    def tangential(self, values: Array, vector: Array) -> Array:
        """Project onto the tangent space."""
        return tangent_part(values, ~self.anchored, vector)

    def move(self, values: Array, step: Array) -> Array:
        """Add the step and normalise the director."""
        moved = values + step
        moved[:, 1:] = normalised(moved[:, 1:])
        moved[self.anchored] = values[self.anchored]
        return moved

    def local_stiffness(self, n: Array) -> tuple[Array, Array]:
        """Return the matrices B with which the bulk terms and the surface terms are like s^2 n . B n / 2."""
        energy, order = self.energy, self.discrete.scales.order
        energy.set_field(order, energy.kind.embed(n))
        return energy.director_stiffness(energy.bulk, n) / order**2, energy.director_stiffness(
            energy.surface, n
        ) / order**2

    def update_preconditioner(self, values: Array, *, starting: bool = False) -> None:
        """Rebuild the preconditioner for new data, and now and then if the weight s^2 has changed by a large factor."""
        self._age += 1
        if (before := self._preconditioned_at) is None or (
            (starting or self._age >= PRECONDITIONER_LIFE)
            and self.vertices.max(np.abs(np.log((values[:, 0] ** 2 + TINY_S**2) / before))) > 1
        ):
            self.rebuild_preconditioner(values)

    @PETSc.Log.EventDecorator("EricksenPreconditionerSetup")
    def rebuild_preconditioner(self, values: Array, drag: tuple[Array | float, Array | float] = (0.0, 0.0)) -> None:
        """Make the preconditioner anew. `drag` holds the diagonals of a time step, for s and, times s^2, for n."""
        before, weight = self._preconditioned_at, values[:, 0] ** 2 + TINY_S**2
        self._preconditioned_at, self._age = weight, 0
        energy, constant = self.energy, self.discrete.scales.typical
        if before is None and (energy.bulk.forms or energy.surface.forms):
            self._director_solver.take_local_terms(np.add(*self.local_stiffness(values[:, 1:])), constant)
        energy.load(values)
        diagonal = energy.order_stiffness() + self.mass + drag[0]
        if before is None or self._order_has_changed(diagonal):
            self._order_diagonals = diagonal, (stiffness := self._order_form()).getDiagonal().array
            self._order_solver.update(stiffness, diagonal)
        stiffness = self._director_form()
        stiffness.scale(constant)
        self._director_solver.update(stiffness, weight, constant * self.mass + drag[1])

    def _order_has_changed(self, diagonal: Array) -> bool:
        """Tell whether the matrix for s is out of date, for smooth variations or for those over a few cells."""
        (before, stiffness), vertices = self._order_diagonals, self.vertices
        change = np.abs(diagonal - before)
        smooth = vertices.sum(change) > TOLERATED_CHANGE * vertices.sum(before)
        return smooth or vertices.any(change > TOLERATED_CHANGE * (before + 0.1 * stiffness))

    @PETSc.Log.EventDecorator("EricksenPreconditioner")
    def precondition(self, values: Array, vector: Array) -> Array:
        """Apply the inverses of the scalar matrices for s and for the director."""
        solution = np.empty(vector.shape)
        copy_columns(self._order_solver.solve(vector[:, :1]), solution[:, :1])
        copy_columns(self._director_solver.apply(values[:, 1:], vector[:, 1:]), solution[:, 1:])
        return solution

    @property
    def krylov_iterations(self) -> tuple[int, int]:
        """The totals so far, for n and for s."""
        n, s = self._signed[0].krylov_iterations if self._signed else (0, 0)
        return n + self._director_solver.iterations, s + self._order_solver.iterations
