"""The problem's own energy, on fields with unit directors."""

from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ...model.discrete.discretisation import Discretisation
from ...model.discrete.fields import Fields
from ...model.energy.terms import ELASTIC, elastic_energy
from ...model.state import split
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

FEW_CELLS = 0.1
"""A variation over a few cells feels about this share of the stiffness matrix's diagonal."""


LEAST_DRAG = 1e-9
"""As a share of the mass, which keeps the matrices regular in a very long time step."""


class Drag(NamedTuple):
    """The diagonals that a time step adds to the Hessian: for s and, times s^2, for n."""

    of_s: Array
    of_n: Array


class UnitLengthLandscape:
    """The problem's energy on vertex values (s, n) with |n| = 1. Steps are tangent, and n is then normalised.

    Attributes
    ----------
    discrete
        The problem with the data that it had at the last call of `take`.
    anchored
        Which vertices are.
    mass
        The lumped mass matrix over diameter^2, which has the scale of a stiffness matrix.
    """

    def __init__(self, discrete: Discretisation, options: SolverOptions) -> None:
        self.discrete = discrete
        self.kind = discrete.kind
        self.vertices = discrete.vertices
        self.anchored = discrete.anchored.mask
        self.fields = Fields(discrete, options)
        self.mass = self.vertices.weights / self.vertices.diameter**2

        scalar = fd.Function(self.vertices.space)
        of_s = elastic_energy(discrete.problem.kappa, scalar, self.fields.director)
        # On the sphere, kappa |grad s|^2 |n|^2 has no curvature, which leaves the part in grad n.
        of_n = elastic_energy(0, ufl.sqrt(self.fields.s**2 + TINY_S**2), scalar)
        self._order_matrix = MatrixAssembler(second_derivative(of_s, scalar), name="the preconditioner for s")
        self._director_matrix = MatrixAssembler(second_derivative(of_n, scalar), name="the preconditioner for n")
        self._order_solver = EllipticSolver(self.vertices, self.anchored, options, "s")
        self._director_solver = DirectorPreconditioner(discrete, options)
        self._preconditioned_weight: Array | None = None
        self._age = 0

    def take(self, discrete: Discretisation) -> None:
        """Take the present data of the problem, whose forms must still be the same."""
        self.discrete = discrete
        self.fields.take_data()
        self._preconditioned_weight = None

    def evaluate(self, values: Array) -> Point:
        """Return the point with these values."""
        self.fields.load(values)
        parts = self.fields.whole.energies()
        scale = abs(parts[ELASTIC]) + self.vertices.energy_scale
        return Point(self, values, parts, scale, phi=self.fields.copy_of_phi())

    def gradient(self, values: Array) -> Array:
        """Return the tangential part of the derivative."""
        self.fields.load(values)
        return self.tangential(values, self.fields.pull(values, self.fields.whole.derivative()))

    def tangential(self, values: Array, vector: Array) -> Array:
        """Project onto the tangent space."""
        return tangent_part(values, ~self.anchored, vector)

    def move(self, values: Array, step: Array) -> Array:
        """Add the step and normalise the director."""
        moved = values + step
        _, n = split(moved)
        n[...] = normalised(n)
        moved[self.anchored] = values[self.anchored]
        return moved

    def update_preconditioner(self, values: Array, *, starting: bool = False) -> None:
        """Rebuild the preconditioner for new data, and now and then if the weight s^2 has changed by a factor of e."""
        self._age += 1
        if self._preconditioned_weight is None:
            self.rebuild_preconditioner(values)
        elif starting or self._age >= PRECONDITIONER_LIFE:
            growth = np.log(_weight(values) / self._preconditioned_weight)
            if self.vertices.max(np.abs(growth)) > 1:
                self.rebuild_preconditioner(values)

    @PETSc.Log.EventDecorator("EricksenPreconditionerSetup")
    def rebuild_preconditioner(self, values: Array, drag: Drag | None = None) -> None:
        """Make the preconditioner anew.

        A mass matrix keeps it regular, but makes soft modes seem as stiff as the cell. A time step has its `drag` for
        that, and must see them as soft as they are.
        """
        mass = self.mass if drag is None else LEAST_DRAG * self.mass
        order_drag, director_drag = drag or (0.0, 0.0)
        fields = self.fields
        scales = self.discrete.scales
        has_new_data = self._preconditioned_weight is None
        self._preconditioned_weight = _weight(values)
        self._age = 0
        if has_new_data and fields.has_local_terms:
            _, n = split(values)
            in_bulk, on_surfaces = fields.assemble_local_stiffness(scales.order, n)
            self._director_solver.take_local_terms(in_bulk + on_surfaces, scales.typical * mass)
            if fields.surface.forms:
                self._director_solver.take_melted_walls(fields.assemble_melted_stiffness(n), scales.order)

        fields.load(values)
        diagonal = fields.order_stiffness() + mass + order_drag
        if has_new_data or self._order_matrix_is_stale(diagonal):
            stiffness = self._order_matrix()
            self._order_diagonal = diagonal
            self._order_stiffness = stiffness.getDiagonal().array
            self._order_solver.update(stiffness, diagonal)

        stiffness = self._director_matrix()
        stiffness.scale(scales.typical)
        self._director_solver.update(stiffness, self._preconditioned_weight, scales.typical * mass + director_drag)

    def _order_matrix_is_stale(self, diagonal: Array) -> bool:
        """Tell whether the matrix for s is out of date, for smooth variations or for those over a few cells."""
        vertices = self.vertices
        change = np.abs(diagonal - self._order_diagonal)
        if vertices.sum(change) > TOLERATED_CHANGE * vertices.sum(self._order_diagonal):
            return True
        return vertices.any(change > TOLERATED_CHANGE * (self._order_diagonal + FEW_CELLS * self._order_stiffness))

    @PETSc.Log.EventDecorator("EricksenPreconditioner")
    def precondition(self, values: Array, vector: Array) -> Array:
        """Apply the inverses of the scalar matrices for s and for the director."""
        _, n = split(values)
        solution = np.empty(vector.shape)
        copy_columns(self._order_solver.solve(vector[:, :1]), solution[:, :1])
        copy_columns(self._director_solver.apply(n, vector[:, 1:]), solution[:, 1:])
        return solution

    @property
    def krylov_iterations(self) -> tuple[int, int]:
        """The totals so far, for n and for s."""
        return self._director_solver.iterations, self._order_solver.iterations


def _weight(values: Array) -> Array:
    s, _ = split(values)
    return s**2 + TINY_S**2
