"""A low eigenpair of the second variation, by SLEPc."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

import numpy as np
import petsctools
from firedrake import ConvergenceError
from firedrake.petsc import PETSc

from ...numerics.linear.linear_solver import petsc_cause
from ...numerics.linear.options import SolverOptions
from ...numerics.vertices import Array
from .run_up import run_up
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
        guess, is_close = run_up(second, guess, lambda value: 0.45 * RESIDUAL * max(abs(value), SMALL_EIGENVALUE))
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
