"""Solves with a scalar matrix like the Laplacian's, for each column of an array."""

import numpy as np
from firedrake.petsc import PETSc

from ..accelerated.multigrid import Coarsening, Cycle
from ..arrays import Array, Mask
from ..matrices import decouple
from ..rows import add_multiple
from ..vertices import Vertices
from . import presets
from .hierarchy import Hierarchy
from .linear_solver import LinearSolver, failed_solve
from .options import SolverOptions
from .presets import Parameters


class EllipticSolver:
    """Inverts a stiffness matrix plus a diagonal, without the rows and columns of the `fixed` vertices.

    Where the preset is multigrid and the user has set no option, all columns go through one `Cycle`. Otherwise each
    is a solve of PETSc's.

    Parameters
    ----------
    solve
        The name under which it takes options.
    rtol
        The relative residual to which conjugate gradients solve. Without it, the preconditioner is applied once.
    """

    def __init__(
        self, vertices: Vertices, fixed: Mask, options: SolverOptions, solve: str, rtol: float | None = None
    ) -> None:
        self._vertices, self._fixed, self._rtol = vertices, fixed, rtol
        # Matrices of order one in any unit of length, since factorisations have absolute pivot tolerances.
        self._unit = vertices.energy_scale
        method: Parameters = {**presets.CONJUGATE_GRADIENTS, "ksp_rtol": rtol} if rtol else {"ksp_type": "preonly"}
        preconditioner = presets.for_elliptic_problems(vertices.mesh)
        self._options = options.select(solve, {**method, **preconditioner})
        self._takes_columns_together = preconditioner is presets.SCALAR_MULTIGRID and not options.given(solve)
        self._solver: LinearSolver | None = None
        self._cycle: Cycle | None = None
        self._matrix: PETSc.Mat | None = None
        self.iterations = self.last_iterations = 0
        self.last_rtol = rtol or 0.0

    def update(self, stiffness: PETSc.Mat, diagonal: Array | float = 0.0, *, keep_preconditioner: bool = False) -> None:
        """Take a copy of a new matrix."""
        if self._matrix is None:
            self._matrix = stiffness.duplicate()
        self._held = self._fixed | (diagonal > stiffness.getDiagonal().array)
        stiffness.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        decouple(self._matrix, self._fixed, diagonal).scale(1 / self._unit)
        if self._solver is None and not self._takes_columns_together:
            hierarchy = Hierarchy(self._vertices, self._fixed)
            self._solver = LinearSolver(self._matrix, *self._options, hierarchy=hierarchy).configure()
        if not keep_preconditioner:
            self.forget_preconditioner()

    def forget_preconditioner(self) -> None:
        """Have the next solve make a new one."""
        self._cycle = None
        if self._solver:
            self._solver.needs_setup = True

    @property
    def has_preconditioner(self) -> bool:
        """Whether the next solve will use one that exists."""
        return not self._solver.needs_setup if self._solver else self._cycle is not None

    def solve(self, columns: Array, enough: float = 0.0) -> Array:
        """Apply the inverse, and count the Krylov iterations or cycles of each column.

        A relative residual that is `enough` may end the solve before its `rtol`.
        """
        if self._solver:
            before = self._solver.iterations
            solution = np.column_stack([self._solver.solve(column) for column in columns.T / self._unit])
            self.last_iterations = self._solver.iterations - before
        else:
            if self._cycle is None:
                coarsening = Coarsening.shared(self._vertices, self._held, self._matrix)
                self._cycle = Cycle(self._matrix, coarsening, self._unit)
            if self._rtol:
                solution, cycles = self._conjugate_gradients(self._cycle, columns, max(self._rtol, enough))
            else:
                solution, cycles = self._cycle(columns), 1
            self.last_iterations = cycles * columns.shape[1]
            self.last_rtol = max(self._rtol or 0.0, enough)
        self.iterations += self.last_iterations
        if self._cycle and not self._rtol and self._matrix:
            # The cycle holds all that it needs.
            self._matrix = None
        return solution

    def _conjugate_gradients(self, cycle: Cycle, columns: Array, rtol: float) -> tuple[Array, int]:
        """Solve for all columns as one system, so that the residual is relative to the largest of them."""
        assert self._matrix is not None
        # A potential that has been switched off dwindles until the squares of its charges underflow.
        size = max(self._vertices.max(np.abs(columns)), np.finfo(float).tiny)
        dot, residual, previous = self._vertices.dot, columns / size, 1.0
        solution, direction, product = (np.zeros_like(residual) for _ in range(3))
        small, (x, y) = rtol**2 * dot(residual, residual), self._matrix.createVecs()
        for count in range(presets.CONJUGATE_GRADIENTS["ksp_max_it"]):
            if not np.isfinite(left := dot(residual, residual)):
                break
            if left <= small:
                return size * solution, count
            preconditioned = cycle(residual)
            present = dot(residual, preconditioned)
            direction = preconditioned + present / previous * direction
            for column, image in zip(direction.T, product.T, strict=True):
                x.array_w[:] = column
                self._matrix.mult(x, y)
                image[:] = self._unit * y.array_r
            length, previous = present / dot(direction, product), present
            add_multiple(solution, length, direction)
            add_multiple(residual, -length, product)
        raise failed_solve(self._options[1], f"conjugate gradients did not converge in {count} iterations")
