"""Gauss's law, as the maximum of the energy in phi."""

from collections.abc import Iterable

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ...geometry.arrays.pieces import pieces_without
from ...numerics.arrays import Array
from ...numerics.assembly import MatrixAssembler, VectorAssembler
from ...numerics.linear.elliptic_solver import EllipticSolver
from ...numerics.linear.options import SolverOptions
from ...numerics.matrices import multiply
from .electrostatics import Electrodes

RTOL = 1e-7
"""Relative to the charges on the electrodes. The energy's error is the square of this, which is rounding."""

LOOSEST = 1e-3
"""Each solve corrects the last phi and gains at least this, so that its error shrinks with the steps of a descent."""

STALE = 12
"""The preconditioner is made anew once a solve to RTOL would take this many iterations more than its first."""


class GaussLaw:
    """Keeps the Function phi at the maximum of an energy that is quadratic in it, with the Hessian -A."""

    def __init__(
        self, electrodes: Electrodes, forms: Iterable[ufl.Form], phi: fd.Function, options: SolverOptions
    ) -> None:
        self.phi = phi
        self.electrodes = electrodes
        self.vertices = electrodes.vertices
        self.forms = [form for form in forms if phi in form.coefficients()]
        energy = sum(self.forms)
        self._fixed = electrodes.mask | pieces_without(self.vertices, electrodes.mask)
        self._charges = VectorAssembler(fd.derivative(energy, phi), name="the charges")
        self._matrix = MatrixAssembler(
            -fd.derivative(fd.derivative(energy, phi), phi), name="the matrix of Gauss's law"
        )
        self._solver = EllipticSolver(self.vertices, self._fixed, options, "phi", RTOL)
        self._iterations_when_fresh = 0.0

    def take_voltages(self) -> None:
        """Give the electrodes their present voltages."""
        self.phi.dat.data[self._fixed] = self.electrodes.voltages()[self._fixed]

    @PETSc.Log.EventDecorator("EricksenPotential")
    def solve(self) -> None:
        """Solve for the fields as they are now. The energy is quadratic, so one step of Newton's method does it."""
        self._solver.update(self._matrix(), keep_preconditioner=True)
        charges = self._charges()
        on_electrodes = self.vertices.max(np.abs(charges[self._fixed]))
        stray = self.vertices.max(np.abs(charges[~self._fixed]))
        # In two statements, or the assembly would mark the ghosts of phi as current before it changes.
        correction = self.response(charges, RTOL * on_electrodes / stray if stray > 0 else 0.0)
        self.phi.dat.data[...] += correction

    def response(self, charges: Array, enough: float = 0.0) -> Array:
        """Return A^-1 q, which is zero on the electrodes, with the matrix of the last solve.

        A relative residual that is `enough` replaces RTOL.
        """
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

    def capacitance(self) -> float | None:
        """Return u . A u, where u is 1 on the driven electrodes and 0 on the others. None for a single electrode."""
        masks = self.electrodes.masks
        if len(masks) == 1:
            return None
        unit = np.any([masks[each] for each in self.electrodes.data.driven()], axis=0).astype(float)
        matrix = self._matrix()
        charges = multiply(matrix, unit)
        self._solver.update(matrix, keep_preconditioner=True)
        return self.vertices.dot(charges, unit - self.response(charges))
