"""Solves that learn from the ones before."""

import numpy as np

from ..arrays import Array
from .linear_solver import KrylovSolver

MEMORY = 6
"""The number of past solves from which a guess is made."""

SETUP_COST_IN_ITERATIONS = 40
"""About what a new preconditioner costs."""

LONGEST_LIFE = 200
"""A preconditioner is made anew after so many solves, since those of the first few may have been a poor yardstick."""

RIDGE = 1e-13
"""Keeps the fit regular where the past right sides, scaled to unit length, are dependent but for rounding."""


class SequenceSolver:
    """Solves a sequence of systems whose matrix and right side change slowly.

    The last solutions give the initial guess: the new right side is fitted by the last right sides, and the same
    combination of their solutions is taken. The preconditioner is kept until its age has cost about as many
    iterations as a new one does. Without `remember`, neither is done.
    """

    def __init__(self, solver: KrylovSolver, *, remember: bool = True) -> None:
        self.solver = solver.configure()
        matrix = solver.matrix
        self._comm = matrix.comm.tompi4py()
        # Backward differences of the right sides and solutions: the same span, but far less collinear.
        self._differences = np.zeros((MEMORY, 2, matrix.getLocalSize()[0]))
        self._known = 0
        self._afresh = not remember or solver.ksp.getType() == "preonly"
        self._counts_since_setup: list[int] = []

    def solve(self, right_side: Array) -> Array:
        """Solve with the matrix as it is now."""
        if self._afresh:
            return self._solve_afresh(right_side)
        solution = self.solver.solve(right_side, self._guess(right_side.reshape(-1)))
        self._remember(np.stack([right_side.reshape(-1), solution.reshape(-1)]))
        self._age_the_preconditioner()
        return solution

    def _age_the_preconditioner(self) -> None:
        counts = self._counts_since_setup
        counts.append(max(1, self.solver.ksp.getIterationNumber()))
        wasted = sum(counts) - len(counts) * min(counts)
        if wasted > SETUP_COST_IN_ITERATIONS or len(counts) > LONGEST_LIFE:
            self.solver.needs_setup = True
            counts.clear()

    def _remember(self, pair: Array) -> None:
        self._known = min(self._known + 1, MEMORY)
        for row in self._differences[: self._known]:
            next_difference = pair - row
            row[...] = pair
            pair = next_difference

    def _guess(self, right_side: Array) -> Array | None:
        sides, solutions = self._differences[: self._known].transpose(1, 0, 2)
        products = self._comm.allreduce(np.column_stack([sides @ sides.T, sides @ right_side]))
        gram = products[:, :-1]
        overlaps = products[:, -1]
        if not (np.isfinite(products).all() and overlaps.any()):
            return None
        scale = np.sqrt(np.maximum(gram.diagonal(), np.finfo(float).tiny))
        scaled_gram = gram / scale / scale[:, None] + RIDGE * np.eye(self._known)
        coefficients = np.linalg.solve(scaled_gram, overlaps / scale) / scale
        return coefficients @ solutions

    def _solve_afresh(self, right_side: Array) -> Array:
        solution = self.solver.solve(right_side)
        self.solver.needs_setup = True
        return solution
