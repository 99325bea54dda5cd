"""A low eigenpair of the second variation, by SLEPc."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

import numpy as np
import petsctools
from firedrake import ConvergenceError
from firedrake.petsc import PETSc

from ...numerics.arrays import Array
from ...numerics.linear.linear_solver import petsc_cause
from ...numerics.linear.options import SolverOptions
from .second_variation import SecondVariation

RESIDUAL = 0.01
"""Relative to the eigenvalue, whose error is at most the square of the residual over the gap to the next."""

SMALL_EIGENVALUE = 0.1
"""In units of 1 / diameter^2. Nearer to zero, the residual is taken relative to this."""

PRECONDITIONED = "gd", "jd", "lobpcg", "rqcg"
"""SLEPc's methods that take the minimizer's preconditioner. The others refuse it."""

NO_EIGENSOLVER = "the stability test needs slepc4py, which is not installed (pip install 'firedrake[slepc]')"


class EigensolverError(ConvergenceError):
    """The stability test has no answer."""


def has_eigensolver() -> bool:
    """Tell whether SLEPc, an optional part of Firedrake, is installed."""
    return find_spec("slepc4py") is not None


def low_eigenpair(second: SecondVariation, guess: Array, options: SolverOptions) -> tuple[float, Array]:
    """Descend from a guess by the generalised Davidson method. The eigenvalue is an upper bound on the lowest."""
    if not has_eigensolver():
        raise ImportError(NO_EIGENSOLVER)
    from slepc4py import SLEPc

    vertices, operator = second.landscape.vertices, second.operator()
    is_close = False
    if not options.given("stability"):
        # A little below what SLEPc will ask for.
        guess, is_close = davidson(second, guess, lambda value: 0.45 * RESIDUAL * max(abs(value), SMALL_EIGENVALUE))
    vector = operator.createVecRight()
    vector.array[:] = guess.ravel()
    eigenvalue = vertices.dot(guess, second.multiply(guess)) / vertices.dot(guess, guess)
    eps = SLEPc.EPS().create(vertices.comm)
    eps.setOperators(operator)
    eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    preset = {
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
    parameters, prefix = options.select("stability", preset)
    if preconditioned := PETSc.Options(prefix).getString("eps_type", parameters["eps_type"]) in PRECONDITIONED:
        parameters = {"st_type": "precond", **parameters}
    manager = petsctools.OptionsManager(parameters, prefix)
    with _naming_the_eigensolver(prefix), manager.inserted_options():
        manager.set_from_options(eps)
        if preconditioned:
            eps.getST().setPreconditionerMat(operator)
            second.precondition_with(eps.getST().getKSP().getPC())
        relative, tolerance = eps.getTolerances()[0], np.inf
        # SLEPc's own relative test never ends at a zero mode, so the tolerance follows the eigenvalue in passes.
        while (wanted := relative * max(abs(eigenvalue), SMALL_EIGENVALUE)) < tolerance:
            eps.setInitialSpace(vector)
            eps.setTolerances(tolerance := wanted / 2)
            with second.resolving(tolerance):
                eps.solve()
            if eps.getConverged() < 1:
                count = eps.getIterationNumber()
                raise EigensolverError(f"the eigensolver -{prefix}* did not converge in {count} iterations")
            eigenvalue = eps.getEigenpair(0, vector).real
    eps.destroy()
    return eigenvalue, vector.array_r.reshape(guess.shape).copy()


@contextmanager
def _naming_the_eigensolver(prefix: str) -> Iterator[None]:
    try:
        yield
    except (PETSc.Error, SystemError) as error:
        # slepc4py wraps PETSc's errors in a SystemError.
        if not isinstance(cause := error.__cause__ if isinstance(error, SystemError) else error, PETSc.Error):
            raise
        raise EigensolverError(f"the eigensolver -{prefix}* failed: {petsc_cause(cause)}") from error


LARGEST_BASIS, KEPT = 10, 3
"""A full basis is cut down to its lowest Ritz vectors and the last step. Three hold a hedgehog's translations."""

MAX_DAVIDSON_ITERATIONS = 200
"""SLEPc goes on from wherever this stops."""


def davidson(second: SecondVariation, guess: Array, wanted: Callable[[float], float]) -> tuple[Array, bool]:
    """Return a Ritz vector x, and whether its residual r = A x - lambda x has fallen below `wanted(lambda)`.

    This is Davidson's method, in which the preconditioned r joins the basis. SLEPc's preconditions x as well, and so
    takes nearly twice as long.
    """
    total = second.landscape.vertices.comm.allreduce
    basis, images = np.empty((2, LARGEST_BASIS, guess.size))
    projected, size, before = np.zeros((LARGEST_BASIS,) * 2), 0, np.zeros(0)
    vector, new, tolerance = guess.ravel(), guess.flatten(), 0.0
    for _ in range(MAX_DAVIDSON_ITERATIONS):
        original = total(new @ new)
        new -= total(basis[:size] @ new) @ basis[:size]
        if not 1e-10 * original < (left := total(new @ new)) < np.inf:
            break
        basis[size] = new / left**0.5
        with second.resolving(tolerance):
            images[size] = second.multiply(basis[size].reshape(guess.shape)).ravel()
        size += 1
        projected[size - 1, :size] = total(basis[:size] @ images[size - 1])
        if not np.isfinite(projected).all():
            break
        values, ritz = np.linalg.eigh(projected[:size, :size])
        vector = ritz[:, 0] @ basis[:size]
        residual = ritz[:, 0] @ images[:size] - values[0] * vector
        if total(residual @ residual) < (tolerance := wanted(values[0])) ** 2:
            return vector.reshape(guess.shape), True
        present = ritz[:, 0]
        if size == LARGEST_BASIS:
            kept = np.linalg.qr(np.column_stack([ritz[:, :KEPT], np.append(before, 0)]))[0]
            size, present = KEPT + 1, present @ kept
            basis[:size], images[:size] = kept.T @ basis, kept.T @ images
            projected[:size, :size] = kept.T @ (ritz * values) @ ritz.T @ kept
        before, new = present, second.precondition(residual).ravel()
    return vector.reshape(guess.shape), False
