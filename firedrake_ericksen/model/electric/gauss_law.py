"""Gauss's law, as the maximum of the energy in phi."""

from collections.abc import Iterable
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ...numerics.arrays import Array
from ...numerics.assembly import MatrixAssembler, VectorAssembler
from ...numerics.linear.elliptic_solver import EllipticSolver
from ...numerics.linear.options import SolverOptions
from ...numerics.matrices import multiply
from .electrodes import Electrodes

RTOL = 1e-7
"""Relative to the charges on the electrodes. The energy's error is the square of this, which is rounding."""

LOOSEST = 1e-3
"""Each solve corrects the last phi and gains at least this, so that its error shrinks with the steps of a descent."""

STALE = 12
"""The preconditioner is made anew once a solve to RTOL would take this many iterations more than its first."""


class Capacitances(NamedTuple):
    """The capacitance of the driven electrodes and Maxwell's matrix of all, or None where there are too few."""

    driven: float | None = None
    matrix: list[list[float]] | None = None


class GaussLaw:
    """Keeps the Function phi at the maximum of an energy that is quadratic in it, with the Hessian -A.

    The linear solver holds all electrodes fixed. A floating one has the unit potential u that is 1 on it, 0 on the
    others, and without charge elsewhere. With these as the columns of U, A^-1 gains U (U^T A U)^-1 U^T.
    """

    def __init__(
        self, electrodes: Electrodes, forms: Iterable[ufl.Form], phi: fd.Function, options: SolverOptions
    ) -> None:
        self.phi = phi
        self.electrodes = electrodes
        self.vertices = electrodes.vertices
        self.forms = [form for form in forms if phi in form.coefficients()]
        energy = sum(self.forms)
        self._fixed = electrodes.fixed
        self._charges = VectorAssembler(fd.derivative(energy, phi), name="the charges")
        self._matrix = MatrixAssembler(
            -fd.derivative(fd.derivative(energy, phi), phi), name="the matrix of Gauss's law"
        )
        self._solver = EllipticSolver(self.vertices, self._fixed, options, "phi", RTOL)
        self._iterations_when_fresh = 0.0
        self._unit_potentials = self._indicators(electrodes.floating)
        self._floating_capacitances = np.zeros((0, 0))

    def take_voltages(self) -> None:
        """Give the electrodes their present voltages."""
        held = self.electrodes.held
        self.phi.dat.data[held] = self.electrodes.voltages()[held]

    @PETSc.Log.EventDecorator("EricksenPotential")
    def solve(self) -> None:
        """Solve for the fields as they are now. The energy is quadratic, so one step of Newton's method does it."""
        matrix = self._take_matrix()
        if self.electrodes.floating:
            self._floating_capacitances = self._relax(matrix, self._unit_potentials)
        charges = self._charges()
        # In two statements, or the assembly would mark the ghosts of phi as current before it changes.
        correction = self.response(charges, self._enough_for(charges))
        self.phi.dat.data[...] += correction

    def _take_matrix(self) -> PETSc.Mat:
        matrix = self._matrix()
        self._solver.update(matrix, keep_preconditioner=True)
        return matrix

    def _enough_for(self, charges: Array) -> float:
        """Return the relative residual that leaves stray charges of RTOL times those on the electrodes."""
        on_electrodes = self.vertices.max(np.abs(charges[self._fixed]))
        stray = self.vertices.max(np.abs(charges[~self._fixed]))
        return RTOL * on_electrodes / stray if stray > 0 else 0.0

    def _indicators(self, electrodes: Iterable[int]) -> Array:
        """Return a row for each of these electrodes, which is 1 at its vertices."""
        return (np.fromiter(electrodes, int)[:, None] == self.electrodes.owners).astype(float)

    def _relax(self, matrix: PETSc.Mat, potentials: Array) -> Array:
        """Remove the stray charges from each row in place, and return U^T A U for the rows U^T."""
        for potential in potentials:
            charges = multiply(matrix, potential)
            potential -= self._response_between_electrodes(charges, self._enough_for(charges))
        products = np.array([potentials @ multiply(matrix, potential) for potential in potentials])
        return self.vertices.comm.allreduce((products + products.T) / 2)

    def response(self, charges: Array, enough: float = 0.0) -> Array:
        """Return A^-1 q with the matrix of the last solve. It is zero where phi is held, and uniform where it floats.

        A relative residual that is `enough` replaces RTOL.
        """
        solution = self._response_between_electrodes(charges, enough)
        if self.electrodes.floating:
            induced = self.vertices.comm.allreduce(self._unit_potentials @ charges)
            solution += np.linalg.solve(self._floating_capacitances, induced) @ self._unit_potentials
        return solution

    def _response_between_electrodes(self, charges: Array, enough: float) -> Array:
        solver = self._solver
        is_fresh = not solver.has_preconditioner
        rtol = min(max(enough, RTOL), LOOSEST)
        solution = solver.solve((charges * ~self._fixed)[:, None], rtol)[:, 0] * ~self._fixed
        iterations_to_rtol = solver.last_iterations * np.log(RTOL) / np.log(solver.last_rtol)
        if is_fresh:
            self._iterations_when_fresh = iterations_to_rtol
        if iterations_to_rtol > self._iterations_when_fresh + STALE:
            solver.forget_preconditioner()
        return solution

    def prepare_for_many_responses(self) -> None:
        """Have the preconditioner fit the present matrix."""
        self._solver.forget_preconditioner()

    def capacitances(self) -> Capacitances:
        """Return U^T A U for the unit potentials of all electrodes, and what follows for the driven ones."""
        count = len(self.electrodes.masks)
        if count < 2:
            return Capacitances()
        matrix = self._relax(self._take_matrix(), self._indicators(range(count)))
        driven = self.electrodes.data.driven()
        if not driven:
            return Capacitances(None, matrix.tolist())
        floating = self.electrodes.floating
        volts = np.zeros(count)
        volts[driven] = 1
        volts[floating] = -np.linalg.solve(matrix[np.ix_(floating, floating)], matrix[floating] @ volts)
        return Capacitances(float(volts @ matrix @ volts), matrix.tolist())
