"""A low eigenpair of the second variation, by SLEPc after some steps of our own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import petsctools
from firedrake import ConvergenceError
from firedrake.petsc import PETSc

from ...numerics import accelerator
from ...numerics.arrays import Array
from ...numerics.linear.linear_solver import pass_on_interruption, petsc_cause
from ...numerics.linear.options import SolverOptions, only_watches
from ...numerics.linear.presets import Parameters
from .second_variation import SecondVariation

RESIDUAL = 0.01
"""Relative to the eigenvalue, whose error is at most the square of the residual over the gap to the next."""

SMALL_EIGENVALUE = 0.1
"""In units of 1 / diameter^2. Nearer to zero, the residual is taken relative to this."""

PRECONDITIONED = "gd", "jd", "lobpcg", "rqcg"
"""SLEPc's methods that take the minimizer's preconditioner. The others refuse it."""

DAVIDSON_RESIDUAL = 0.45 * RESIDUAL
"""A little below the half of RESIDUAL that SLEPc is asked for, so that it has only to confirm the result."""

LARGEST_BASIS = 10
"""A full basis of the Davidson steps is cut down to its lowest Ritz vectors and the last step."""

KEPT = 3
"""The number of those Ritz vectors. Three hold a hedgehog's translations."""

DEPENDENT = 1e-10
"""A vector adds nothing but rounding to the basis if no more than this share of its square lies outside."""

MAX_DAVIDSON_ITERATIONS = 200
"""SLEPc goes on from wherever these stop."""

NO_EIGENSOLVER = "the stability test needs slepc4py, which is not installed (pip install 'firedrake[slepc]')"


class EigensolverError(ConvergenceError):
    """The stability test has no answer."""


def has_eigensolver() -> bool:
    """Tell whether SLEPc, an optional part of Firedrake, is installed."""
    return find_spec("slepc4py") is not None


def low_eigenpair(second: SecondVariation, guess: Array, options: SolverOptions) -> tuple[float, Array]:
    """Descend from a guess by the generalised Davidson method. The eigenvalue is an upper bound on the lowest.

    The accelerator takes the first steps, unless an option of the user's says how SLEPc is to work.
    """
    if not has_eigensolver():
        raise ImportError(NO_EIGENSOLVER)
    operator = second.operator()
    given = options.given("stability")
    is_close = False
    if accelerator.is_on() and all(map(only_watches, given)):
        steps = davidson(second, guess)
        _show(steps, given, operator.comm)
        guess = steps.vector
        is_close = steps.converged
    parameters, prefix = options.select("stability", _preset(is_close))
    return _by_slepc(second, operator, guess, parameters, prefix)


def _preset(is_close: bool) -> Parameters:
    return {
        "eps_type": "gd",
        # The basis sets the peak of memory, and is hardly used if the guess has only to be confirmed.
        "eps_ncv": 4 if is_close else 12,
        "eps_gd_minv": 2 if is_close else 4,
        "eps_gd_plusk": 1,
        "eps_gd_initial_size": 1,
        "eps_conv_abs": None,
        "eps_tol": RESIDUAL,
        "eps_max_it": 5000,
    }


def _scale_of(eigenvalue: float) -> float:
    """Return what a residual is relative to."""
    return max(abs(eigenvalue), SMALL_EIGENVALUE)


def _by_slepc(
    second: SecondVariation, operator: PETSc.Mat, guess: Array, parameters: Parameters, prefix: str
) -> tuple[float, Array]:
    from slepc4py import SLEPc

    vertices = second.landscape.vertices
    vector = operator.createVecRight()
    vector.array[:] = guess.ravel()
    eigenvalue = vertices.dot(guess, second.multiply(guess)) / vertices.dot(guess, guess)
    eps = SLEPc.EPS().create(vertices.comm)
    eps.setOperators(operator)
    eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    is_preconditioned = PETSc.Options(prefix).getString("eps_type", parameters["eps_type"]) in PRECONDITIONED
    if is_preconditioned:
        parameters = {"st_type": "precond", **parameters}
    manager = petsctools.OptionsManager(parameters, prefix)
    with _naming_the_eigensolver(prefix):
        manager.set_from_options(eps)
        if is_preconditioned:
            eps.getST().setPreconditionerMat(operator)
            second.precondition_with(eps.getST().getKSP().getPC())
        # SLEPc reads such options as eps_view only as it solves.
        with manager.inserted_options():
            eigenvalue = _solve_in_passes(eps, second, eigenvalue, vector)
    eps.destroy()
    return eigenvalue, vector.array_r.reshape(guess.shape).copy()


def _solve_in_passes(eps: Any, second: SecondVariation, eigenvalue: float, vector: PETSc.Vec) -> float:
    """Improve the vector in place, and return its eigenvalue.

    SLEPc's own relative test never ends at a zero mode, so an absolute tolerance follows the eigenvalue in passes.
    """
    relative = eps.getTolerances()[0]
    tolerance = np.inf
    while relative * _scale_of(eigenvalue) < tolerance:
        tolerance = relative * _scale_of(eigenvalue) / 2
        eps.setInitialSpace(vector)
        eps.setTolerances(tolerance)
        with second.resolving(tolerance):
            eps.solve()
        if eps.getConverged() < 1:
            count = eps.getIterationNumber()
            raise EigensolverError(f"the eigensolver -{eps.getOptionsPrefix()}* did not converge in {count} iterations")
        eigenvalue = eps.getEigenpair(0, vector).real
    return eigenvalue


@contextmanager
def _naming_the_eigensolver(prefix: str) -> Iterator[None]:
    try:
        yield
    except (PETSc.Error, SystemError) as error:
        # slepc4py wraps PETSc's errors in a SystemError.
        cause = error.__cause__ if isinstance(error, SystemError) else error
        if not isinstance(cause, PETSc.Error):
            raise
        pass_on_interruption(cause)
        raise EigensolverError(f"the eigensolver -{prefix}* failed: {petsc_cause(cause)}") from error


class DavidsonSteps(NamedTuple):
    """The last Ritz vector, whether its residual is small enough, and the Ritz value and residual of each step."""

    vector: Array
    converged: bool
    history: list[tuple[float, float]]


def davidson(second: SecondVariation, guess: Array) -> DavidsonSteps:
    """Improve a Ritz vector x until its residual r = A x - lambda x is below `DAVIDSON_RESIDUAL`.

    This is Davidson's method, in which the preconditioned r joins the basis. SLEPc's preconditions x as well, and so
    takes nearly twice as long.
    """
    total = second.landscape.vertices.comm.allreduce
    space = _SearchSpace(guess.size, total)
    vector = guess.ravel()
    direction = guess.flatten()
    tolerance = 0.0
    history: list[tuple[float, float]] = []
    for _ in range(MAX_DAVIDSON_ITERATIONS):
        new = space.orthonormalised(direction)
        if new is None:
            break
        with second.resolving(tolerance):
            image = second.multiply(new.reshape(guess.shape))
        space.append(new, image.ravel())
        if not space.is_finite:
            break
        value, vector, residual = space.lowest_ritz_pair()
        norm = total(residual @ residual) ** 0.5
        history.append((value, norm))
        tolerance = DAVIDSON_RESIDUAL * _scale_of(value)
        if norm < tolerance:
            return DavidsonSteps(vector.reshape(guess.shape), True, history)
        direction = second.precondition(residual).ravel()
    return DavidsonSteps(vector.reshape(guess.shape), False, history)


class _SearchSpace:
    """An orthonormal basis V, its images A V, and the lower triangle of V^T A V.

    Parameters
    ----------
    total
        Sums over the ranks.
    """

    def __init__(self, length: int, total: Callable[[Any], Any]) -> None:
        self._total = total
        self._basis, self._images = np.empty((2, LARGEST_BASIS, length))
        self._projected = np.zeros((LARGEST_BASIS, LARGEST_BASIS))
        self._size = 0
        self._last_coordinates = np.zeros(0)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self._projected).all())

    def orthonormalised(self, direction: Array) -> Array | None:
        """Return the unit vector that a direction adds to the basis, if it adds any. The direction is overwritten."""
        basis = self._basis[: self._size]
        square = self._total(direction @ direction)
        direction -= self._total(basis @ direction) @ basis
        left = self._total(direction @ direction)
        return direction / left**0.5 if DEPENDENT * square < left < np.inf else None

    def append(self, vector: Array, image: Array) -> None:
        row = self._size
        self._size += 1
        self._basis[row] = vector
        self._images[row] = image
        self._projected[row, : self._size] = self._total(self._basis[: self._size] @ image)

    def lowest_ritz_pair(self) -> tuple[float, Array, Array]:
        """Return the value, the vector and its residual, and make room for another vector."""
        size = self._size
        values, ritz = np.linalg.eigh(self._projected[:size, :size])
        coordinates = ritz[:, 0]
        vector = coordinates @ self._basis[:size]
        residual = coordinates @ self._images[:size] - values[0] * vector
        if size == LARGEST_BASIS:
            coordinates = coordinates @ self._restart(values, ritz)
        self._last_coordinates = coordinates
        return values[0], vector, residual

    def _restart(self, values: Array, ritz: Array) -> Array:
        """Keep the lowest Ritz vectors and the last step's. Return the new basis in coordinates of the old."""
        kept, _ = np.linalg.qr(np.column_stack([ritz[:, :KEPT], np.append(self._last_coordinates, 0)]))
        size = KEPT + 1
        self._size = size
        self._basis[:size] = kept.T @ self._basis
        self._images[:size] = kept.T @ self._images
        self._projected[:size, :size] = kept.T @ (ritz * values) @ ritz.T @ kept
        return kept


def _show(steps: DavidsonSteps, given: Parameters, comm: PETSc.Comm) -> None:
    """Tell a user who watches SLEPc on the screen what came before it."""
    on_screen = [option for option, viewer in given.items() if viewer in (None, "", True) or str(viewer)[0] == ":"]
    if any(option.startswith("eps_monitor") for option in on_screen):
        for number, (value, norm) in enumerate(steps.history, start=1):
            PETSc.Sys.Print(f"{number:3d} Davidson step: value (residual) {value:g} ({norm:.8e})", comm=comm)
    if "eps_view" in on_screen:
        PETSc.Sys.Print(f"The accelerator's Davidson steps before SLEPc: {len(steps.history)}", comm=comm)
