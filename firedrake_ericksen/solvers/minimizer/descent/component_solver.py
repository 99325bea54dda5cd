"""The scalar solves that precondition the minimizer."""

import numpy as np
from firedrake.petsc import PETSc

from ....model.discretisation import Discretisation
from ....numerics import presets
from ....numerics.assembly import decouple
from ....numerics.hierarchy import Hierarchy
from ....numerics.linear_solver import LinearSolver
from ....numerics.solver_options import SolverOptions
from ....numerics.vertices import Array


class ComponentSolver:
    """Approximately inverts a scalar stiffness matrix plus a diagonal, for each column of an array."""

    def __init__(self, discrete: Discretisation, options: SolverOptions, solve: str) -> None:
        self._anchored, vertices = discrete.anchored.mask, discrete.vertices
        # Matrices of order one in any unit of length, since factorisations have absolute pivot tolerances.
        self._unit = vertices.energy_scale
        self._options = options.select(solve, {"ksp_type": "preonly", **presets.for_elliptic_problems(vertices.mesh)})
        self._hierarchy = Hierarchy(vertices, self._anchored)
        self._solver: LinearSolver | None = None

    def update(self, stiffness: PETSc.Mat, diagonal: Array) -> None:
        """Take a new matrix."""
        if self._solver is None:
            self._solver = LinearSolver(stiffness.duplicate(), *self._options, hierarchy=self._hierarchy).configure()
        stiffness.copy(self._solver.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        decouple(self._solver.matrix, self._anchored, diagonal).scale(1 / self._unit)
        self._solver.needs_setup = True

    @property
    def iterations(self) -> int:
        """The Krylov iterations so far."""
        return self._solver.iterations if self._solver else 0

    def solve(self, columns: Array) -> Array:
        """Apply the inverse."""
        assert self._solver is not None
        return np.column_stack([self._solver.solve(column) for column in columns.T / self._unit])
