"""PETSc solves on vertex arrays."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from types import SimpleNamespace
from typing import Any

import petsctools
from firedrake import ConvergenceError, dmhooks
from firedrake.petsc import PETSc
from firedrake.solving_utils import KSPReasons

from ..arrays import Array
from ..matrices import SAME_PATTERN, unit_for
from .hierarchy import Hierarchy
from .options import (
    MATRIX_TYPES,
    multigrid_options,
    options_needing_a_form,
    require_levels,
    with_command_line,
    with_gamg_safeguard,
)
from .presets import Parameters

SMALL_DIAGONAL = 1e-4
"""PETSc takes a pivot below 2e-14 for zero. A larger diagonal leaves ten digits of room, and saves a scaled copy."""

DIRECT_RESIDUAL = 1e-6
"""A solve that PETSc has not checked, as with `ksp_type preonly`, must leave a smaller relative residual."""


def failed_solve(prefix: str, cause: str) -> ConvergenceError:
    """Return the error for a linear solve that went wrong."""
    return ConvergenceError(f"the linear solve -{prefix}* failed: {cause}")


def _origin_of(error: PETSc.Error) -> BaseException:
    """Return the exception with which the error began, which may be one of Python code that PETSc called."""
    origin: BaseException = error
    while isinstance(origin, PETSc.Error) and origin.__cause__ is not None:
        origin = origin.__cause__
    return origin


def petsc_cause(error: PETSc.Error) -> str:
    """Return the last line of PETSc's stack of messages, which is the one that says why."""
    origin = _origin_of(error)
    if not isinstance(origin, PETSc.Error):  # It was raised in Python, perhaps by a user's preconditioner.
        return f"{type(origin).__name__}: {origin}"
    return str(error).strip().splitlines()[-1].partition("] ")[2] or str(error)


def pass_on_interruption(error: PETSc.Error) -> None:
    """Raise Ctrl-C or an exit as itself, if PETSc met it within a Python matrix or preconditioner."""
    origin = _origin_of(error)
    if not isinstance(origin, Exception):
        raise origin from None


@contextmanager
def naming_the_solve(prefix: str) -> Iterator[None]:
    """Turn a PETSc error into one line that names the solve."""
    try:
        yield
    except PETSc.Error as error:
        pass_on_interruption(error)
        raise failed_solve(prefix, petsc_cause(error)) from error


class KrylovSolver(ABC):
    """A KSP that answers to PETSc's options and raises when it fails.

    Attributes
    ----------
    iterations
        The Krylov iterations of all solves so far.
    needs_setup
        Set this to have the next solve rebuild the preconditioner.
    right_side, solution
        The vectors on which `run` works.
    is_approximate
        Set this if the solve only preconditions, so that any residual will do.
    """

    def __init__(
        self, matrix: PETSc.Mat, parameters: Parameters, prefix: str, preconditioned_by: PETSc.Mat | None = None
    ) -> None:
        self.matrix = matrix
        self.prefix = prefix
        self.iterations = 0
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOperators(matrix, preconditioned_by)
        self._options = petsctools.OptionsManager(with_gamg_safeguard(parameters, prefix), prefix)
        self.solution, self.right_side = matrix.createVecs()
        self.needs_setup = True
        self.is_approximate = False
        with self._options.inserted_options():
            for key in MATRIX_TYPES:  # We have honoured them, so PETSc must not list them as unused.
                PETSc.Options(prefix).getString(key, "")

    @abstractmethod
    def configure(self) -> "KrylovSolver":
        """Read the options."""

    @abstractmethod
    def _surroundings(self) -> AbstractContextManager[object]:
        """Return the context in which PETSc solves."""

    def solve(self, right_side: Array, guess: Array | None = None) -> Array:
        """Return the solution in the shape of `right_side`. The preconditioner is rebuilt only if `needs_setup`."""
        self.right_side.array[:] = right_side.reshape(-1)
        self.run(guess)
        return self.solution.array_r.reshape(right_side.shape).copy()

    def run(self, guess: Array | None = None) -> None:
        """Solve from the vector `right_side`, which may be overwritten, into the vector `solution`."""
        failure = self._attempt(guess)
        if failure and not self.needs_setup:
            # Old factors do not invert the present matrix, and a smoother's old bounds can make it indefinite.
            self.needs_setup = True
            failure = self._attempt(guess)
        self.needs_setup = False
        if failure:
            raise failed_solve(self.prefix, failure)

    def _attempt(self, guess: Array | None) -> str | None:
        """Solve, and return what has gone wrong, if anything."""
        self.ksp.setInitialGuessNonzero(guess is not None)
        if guess is not None:
            self.solution.array[:] = guess.reshape(-1)
        self.ksp.getPC().setReusePreconditioner(not self.needs_setup)
        with naming_the_solve(self.prefix), self._surroundings():
            self.ksp.solve(self.right_side, self.solution)
        self.iterations += self.ksp.getIterationNumber()
        reason = self.ksp.getConvergedReason()
        if reason < 0:
            return f"{KSPReasons[reason]} after {self.ksp.getIterationNumber()} iterations"
        is_unchecked = reason == PETSc.KSP.ConvergedReason.CONVERGED_ITS
        return self._check_the_residual() if is_unchecked and not self.is_approximate else None

    def _check_the_residual(self) -> str | None:
        operator, _ = self.ksp.getOperators()
        residual = self.right_side.duplicate()
        with naming_the_solve(self.prefix):
            operator.mult(self.solution, residual)
        residual.axpy(-1.0, self.right_side)
        left = residual.norm()
        initial = self.right_side.norm()
        residual.destroy()
        if left <= DIRECT_RESIDUAL * initial:
            return None
        return (
            f"{self.ksp.getType()} left a relative residual of {left / initial:.1e}; use a Krylov method that tests "
            "its convergence"
        )


class LinearSolver(KrylovSolver):
    """Solves with a PETSc matrix that no form describes.

    Parameters
    ----------
    preconditioned_by
        The assembled matrix for an operator that is not. The caller then keeps both of order one.
    hierarchy
        The levels for `pc_type mg`, which is refused without them.
    appctx
        What a Python preconditioner gets from `get_appctx`.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        parameters: Parameters,
        prefix: str,
        preconditioned_by: PETSc.Mat | None = None,
        *,
        hierarchy: Hierarchy | None = None,
        appctx: Mapping[str, Any] | None = None,
    ) -> None:
        options = with_command_line(parameters, prefix)
        refused = options_needing_a_form(options)
        if refused:
            raise ValueError(
                f"the solve -{prefix}* has a matrix that no form describes, so it cannot take {', '.join(refused)}. "
                'GradientFlow(..., formulation="saddle_point") takes all of Firedrake\'s options'
            )
        self._hierarchy = None
        if multigrid_options(options):
            self._hierarchy = hierarchy
            parameters = {**_galerkin_multigrid(hierarchy, options, prefix), **parameters}
        super().__init__(matrix, parameters, prefix, preconditioned_by)
        may_be_rescaled = preconditioned_by is None and matrix.getType().endswith("aij")
        self._unit = None if may_be_rescaled else 1.0
        self._copied_state: int | None = None
        if options.get("pc_type") == "python":
            # Asking for the context of a missing DM is a segmentation fault.
            dm = PETSc.DMShell().create(matrix.comm)
            self.ksp.getPC().setDM(dm)
            dmhooks.push_appctx(dm, SimpleNamespace(appctx={} if appctx is None else appctx))

    def configure(self) -> "LinearSolver":
        """Read the options."""
        with naming_the_solve(self.prefix):
            self._options.set_from_options(self.ksp)
        return self

    def run(self, guess: Array | None = None) -> None:
        """Solve as a `KrylovSolver` does, with a system of order one."""
        if self._unit != 1:
            with naming_the_solve(self.prefix):
                self._rescale()
        super().run(guess)

    def _surroundings(self) -> AbstractContextManager[object]:
        if not self.needs_setup:
            return nullcontext()
        if self._hierarchy is not None:
            pc = self.ksp.getPC()
            prolongations = self._hierarchy.prolongations()
            for level in range(1, pc.getMGLevels()):
                pc.setMGInterpolation(level, prolongations[level - pc.getMGLevels()])
        return self._options.inserted_options()

    def _rescale(self) -> None:
        """Give PETSc a system of order one in place of a small one, as from a mesh in metres."""
        if self._unit is None:
            size = self.matrix.getDiagonal().norm(PETSc.NormType.INFINITY)
            self._unit = unit_for(size) if size < SMALL_DIAGONAL else 1.0
            if self._unit == 1:
                return
            self.ksp.setOperators(self.matrix.duplicate())
        if self._copied_state != self.matrix.stateGet():
            scaled, _ = self.ksp.getOperators()
            self.matrix.copy(scaled, SAME_PATTERN)
            scaled.scale(1 / self._unit)
            self._copied_state = self.matrix.stateGet()
        self.right_side.scale(1 / self._unit)


def _galerkin_multigrid(hierarchy: Hierarchy | None, options: Parameters, prefix: str) -> Parameters:
    """Return the options with which `pc_type mg` makes its coarse matrices from the fine one, or raise if it cannot."""
    if hierarchy is None:
        raise ValueError(f"the solve -{prefix}* has no geometric multigrid (pc_type mg)")
    if options.get("pc_mg_galerkin") == "none":
        raise ValueError(f"-{prefix}pc_mg_galerkin cannot be none: there is no form for the coarse levels")
    return {"pc_mg_levels": require_levels(hierarchy.mesh, options, "pc_type", prefix), "pc_mg_galerkin": "both"}
