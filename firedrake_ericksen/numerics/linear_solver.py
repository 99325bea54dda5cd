"""PETSc solves on vertex arrays."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
import petsctools
from firedrake import ConvergenceError
from firedrake.petsc import PETSc
from firedrake.solving_utils import KSPReasons

from .assembly import multiply
from .presets import Parameters
from .vertices import Array


def failed_solve(prefix: str, cause: str) -> ConvergenceError:
    """Return the error for a linear solve that went wrong."""
    return ConvergenceError(f"the linear solve -{prefix}* failed: {cause}")


def petsc_cause(error: PETSc.Error) -> str:
    """Return the last line of PETSc's stack of messages, which is the one that says why."""
    return str(error).strip().splitlines()[-1].partition("] ")[2] or str(error)


@contextmanager
def naming_the_solve(prefix: str) -> Iterator[None]:
    """Turn a PETSc error into one line that names the solve."""
    try:
        yield
    except PETSc.Error as error:
        raise failed_solve(prefix, petsc_cause(error)) from error


class LinearSolver:
    """A KSP that answers to PETSc's options and raises when it fails.

    Attributes
    ----------
    iterations
        The Krylov iterations of all solves so far.
    """

    def __init__(
        self, matrix: PETSc.Mat, parameters: Parameters, prefix: str, preconditioned_by: PETSc.Mat | None = None
    ) -> None:
        self.matrix = matrix
        self.prefix = prefix
        self.iterations = 0
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOperators(matrix, preconditioned_by)
        self._options = petsctools.OptionsManager(parameters, prefix)
        self._solution, self._right_side = matrix.createVecs()
        self.needs_setup = True

    def configure(self) -> "LinearSolver":
        """Read the options."""
        with naming_the_solve(self.prefix):
            self._options.set_from_options(self.ksp)
        return self

    def solve(self, right_side: Array, guess: Array | None = None) -> Array:
        """Return the solution in the shape of `right_side`. The preconditioner is rebuilt only if `needs_setup`."""
        self._right_side.array[:] = right_side.reshape(-1)
        self.ksp.setInitialGuessNonzero(guess is not None)
        if guess is not None:
            self._solution.array[:] = guess.reshape(-1)
        self.ksp.getPC().setReusePreconditioner(not self.needs_setup)
        with naming_the_solve(self.prefix), self._options.inserted_options() if self.needs_setup else nullcontext():
            self.ksp.solve(self._right_side, self._solution)
        self.needs_setup = False
        self.iterations += self.ksp.getIterationNumber()
        if (reason := self.ksp.getConvergedReason()) < 0:
            raise failed_solve(self.prefix, f"{KSPReasons[reason]} after {self.ksp.getIterationNumber()} iterations")
        return self._solution.array_r.reshape(right_side.shape).copy()


class SequenceSolver:
    """Solves a sequence of systems whose matrix and right side change slowly.

    The last solutions give the initial guess: the new right side is fitted by the last right sides, and the same
    combination of their solutions is taken. The preconditioner is kept until its age has cost about as many
    iterations as a new one does. Without `remember`, neither is done.
    """

    MEMORY = 6
    SETUP_COST_IN_ITERATIONS = 40

    def __init__(self, solver: LinearSolver, *, remember: bool = True) -> None:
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
