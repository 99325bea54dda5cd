"""Gauss's law, as the maximum of the energy in phi."""

from collections.abc import Iterable
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ..geometry.pieces import unreached_by
from ..numerics import presets
from ..numerics.assembly import RepeatedForm, decouple, multiply
from ..numerics.hierarchy import Hierarchy
from ..numerics.linear_solver import LinearSolver
from ..numerics.solver_options import SolverOptions
from ..numerics.vertices import Array
from .electrostatics import Electrodes

RTOL = 1e-7
"""Each solve corrects the last phi, so its error shrinks with the steps of the descent."""

STALE = 12
"""The preconditioner is made anew once a solve takes this many iterations more than the first with it."""

LARGEST_FACTORISED = 30_000
"""Up to so many vertices in 3D, a kept Cholesky factor costs less than multigrid over the many solves of a descent."""


class PotentialSolver:
    """Keeps the Function phi at the maximum of an energy that is quadratic in it, with the Hessian -A."""

    def __init__(
        self, electrodes: Electrodes, forms: Iterable[ufl.Form], phi: fd.Function, options: SolverOptions
    ) -> None:
        self.phi, self.electrodes, self.vertices = phi, electrodes, electrodes.vertices
        self.forms = [form for form in forms if phi in form.coefficients()]
        energy = sum(self.forms)
        self._fixed = electrodes.mask | unreached_by(self.vertices, electrodes.mask)
        self._charges = RepeatedForm(fd.derivative(energy, phi))
        self._matrix_form = RepeatedForm(-fd.derivative(fd.derivative(energy, phi), phi))
        mesh = self.vertices.mesh
        small = mesh.comm.size == 1 and self.vertices.space.dim() < LARGEST_FACTORISED
        preconditioner = presets.cholesky(mesh) if small else presets.for_elliptic_problems(mesh)
        self._options = options.select("phi", {**presets.CONJUGATE_GRADIENTS, "ksp_rtol": RTOL, **preconditioner})
        self._first_count = 0

    def take_voltages(self) -> None:
        """Give the electrodes their present voltages."""
        self.phi.dat.data[self._fixed] = self.electrodes.voltages()[self._fixed]

    @PETSc.Log.EventDecorator("EricksenPotential")
    def solve(self) -> None:
        """Solve for the fields as they are now. The energy is quadratic, so one step of Newton's method does it."""
        decouple(self._matrix_form.matrix(), self._fixed)
        # In two statements, or the assembly would mark the ghosts of phi as current before it changes.
        correction = self.response(self._charges.vector())
        self.phi.dat.data[...] += correction

    def response(self, charges: Array) -> Array:
        """Return A^-1 q, which is zero on the electrodes, with the matrix of the last solve."""
        solver, is_fresh = self._solver, self._solver.needs_setup
        solution = solver.solve(charges * ~self._fixed) * ~self._fixed
        count = solver.ksp.getIterationNumber()
        self._first_count = count if is_fresh else self._first_count
        solver.needs_setup = count > self._first_count + STALE
        return solution

    def prepare_for_many_responses(self) -> None:
        """Have the preconditioner fit the present matrix."""
        self._solver.needs_setup = True

    def capacitance(self) -> float | None:
        """Return u . A u, where u is 1 on the driven electrodes and 0 on the others. None for a single electrode."""
        masks, driven = self.electrodes.masks, self.electrodes.data.driven()
        if len(masks) == 1:
            return None
        unit = np.any([masks[each] for each in driven], axis=0).astype(float)
        matrix = self._matrix_form.matrix()
        charges = multiply(matrix, unit)
        decouple(matrix, self._fixed)
        return self.vertices.dot(charges, unit - self.response(charges))

    @cached_property
    def _solver(self) -> LinearSolver:
        matrix = decouple(self._matrix_form.matrix(), self._fixed)
        return LinearSolver(matrix, *self._options, hierarchy=Hierarchy(self.vertices, self._fixed)).configure()
