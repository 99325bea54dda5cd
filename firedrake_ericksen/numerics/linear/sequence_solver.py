"""Solves that learn from the ones before."""

import numpy as np

from ..arrays import Array
from ..matrices import multiply
from .linear_solver import KrylovSolver, failed_solve


class SequenceSolver:
    """Solves a sequence of systems whose matrix and right side change slowly.

    The last solutions give the initial guess: the new right side is fitted by the last right sides, and the same
    combination of their solutions is taken. The preconditioner is kept until its age has cost about as many
    iterations as a new one does. Without `remember`, neither is done.
    """

    MEMORY = 6
    SETUP_COST_IN_ITERATIONS = 40

    def __init__(self, solver: KrylovSolver, *, remember: bool = True) -> None:
        self.solver, matrix = solver.configure(), solver.matrix
        self._comm = matrix.comm.tompi4py()
        # Backward differences of the right sides and solutions: the same span, but far less collinear.
        self._differences = np.zeros((self.MEMORY, 2, matrix.getLocalSize()[0]))
        self._known = 0
        self._afresh = not remember or solver.ksp.getType() == "preonly"
        self._counts_since_setup: list[int] = []

    def solve(self, right_side: Array) -> Array:
        """Solve with the matrix as it is now."""
        if self._afresh:
            return self._solve_afresh(right_side)
        solution = self.solver.solve(right_side, self._guess(right_side.reshape(-1)))
        self._remember(np.stack([right_side.reshape(-1), solution.reshape(-1)]))
        counts = self._counts_since_setup
        counts.append(max(1, self.solver.ksp.getIterationNumber()))
        if sum(counts) - len(counts) * min(counts) > self.SETUP_COST_IN_ITERATIONS or len(counts) > 200:
            self.solver.needs_setup = True
            counts.clear()
        return solution

    def _remember(self, pair: Array) -> None:
        self._known = min(self._known + 1, self.MEMORY)
        for row in self._differences[: self._known]:
            row[...], pair = pair, pair - row

    def _guess(self, right_side: Array) -> Array | None:
        sides, solutions = self._differences[: self._known].transpose(1, 0, 2)
        products = self._comm.allreduce(np.column_stack([sides @ sides.T, sides @ right_side]))
        if not (np.isfinite(products).all() and products[:, -1].any()):
            return None
        scale = np.sqrt(np.maximum(products.diagonal(), np.finfo(float).tiny))
        gram = products[:, :-1] / scale / scale[:, None] + 1e-13 * np.eye(self._known)
        return (np.linalg.solve(gram, products[:, -1] / scale) / scale) @ solutions

    def _solve_afresh(self, right_side: Array) -> Array:
        solution = self.solver.solve(right_side)
        self.solver.needs_setup = True
        residual = right_side - multiply(self.solver.matrix, solution)
        left, initial = self._comm.allreduce(np.array([np.vdot(residual, residual), np.vdot(right_side, right_side)]))
        # PETSc does not check the outcome of `ksp_type preonly`.
        if self.solver.ksp.getType() == "preonly" and not left <= 1e-12 * initial:
            cause = f"preonly left a relative residual of {np.sqrt(left / initial):.1e}; use a Krylov method"
            raise failed_solve(self.solver.prefix, cause)
        return solution
