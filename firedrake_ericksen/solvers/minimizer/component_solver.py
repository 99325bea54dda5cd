"""The scalar solves that precondition the minimizer."""

import numpy as np
from firedrake.petsc import PETSc

from ...model.discretisation import Discretisation
from ...numerics import presets
from ...numerics.assembly import decouple
from ...numerics.hierarchy import Hierarchy
from ...numerics.linear_solver import LinearSolver
from ...numerics.solver_options import SolverOptions
from ...numerics.vertices import Array


class ComponentSolver:
    """Approximately inverts a scalar stiffness matrix plus a diagonal, for each column of an array."""

    def __init__(self, discrete: Discretisation, options: SolverOptions, solve: str) -> None:
        self._anchored, vertices = discrete.anchored.mask, discrete.vertices
        # Matrices of order one in any unit of length, since factorisations have absolute pivot tolerances.
        self._unit = vertices.energy_scale
        self._options = options.select(solve, {"ksp_type": "preonly", **presets.for_elliptic_problems(vertices.mesh)})
        self._hierarchy = Hierarchy(vertices, self._anchored)
        self._solvers: list[LinearSolver] = []

    def update(self, stiffness: PETSc.Mat, diagonals: Array) -> None:
        """Take a new matrix, with one diagonal for all columns or one for each."""
        for column, diagonal in enumerate(diagonals.T):
            if column == len(self._solvers):
                new = LinearSolver(stiffness.duplicate(), *self._options, hierarchy=self._hierarchy)
                self._solvers.append(new.configure())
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
