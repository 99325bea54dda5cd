"""Telling a minimum from a saddle."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec

import numpy as np
import petsctools
from firedrake import ConvergenceError
from firedrake.petsc import PETSc

from ...model.state import State, state_from_arrays
from ...numerics.linear_solver import petsc_cause
from ...numerics.solver_options import SolverOptions
from ...numerics.vertices import Array
from .second_variation import SecondVariation

ZERO_EIGENVALUE = 1e-3
"""Eigenvalues within this of zero, in units of 1 / diameter^2, count as zero."""

RESIDUAL = 0.3
"""In the same units. The error of the eigenvalue is at most its square over the gap to the next."""

PRECONDITIONED = "gd", "jd", "lobpcg", "rqcg"
"""SLEPc's methods that take the minimizer's preconditioner. The others refuse it."""

NO_EIGENSOLVER = "the stability test needs slepc4py, which is not installed (pip install 'firedrake[slepc]')"


class EigensolverError(ConvergenceError):
    """The stability test has no answer."""


@dataclass(frozen=True)
class Stability:
    """The lowest eigenpair of the second variation.

    Attributes
    ----------
    stable
        Whether no variation lowers the energy to second order. A zero mode, as a symmetry gives, counts as stable.
    lowest_eigenvalue
        The least value of E''(v, v) / int ds^2 + s^2 |dn|^2 over tangent variations v = (ds, dn), in 1 / length^2.
    mode
        The variation that attains it, scaled to a largest entry of 1.
    """

    stable: bool
    lowest_eigenvalue: float
    mode: State = field(repr=False)


def has_eigensolver() -> bool:
    """Tell whether SLEPc, an optional part of Firedrake, is installed."""
    return find_spec("slepc4py") is not None


@PETSc.Log.EventDecorator("EricksenStability")
def lowest_mode(second: SecondVariation, options: SolverOptions) -> Stability:
    """Find the lowest eigenpair with SLEPc's generalised Davidson method."""
    if not has_eigensolver():
        raise ImportError(NO_EIGENSOLVER)
    from slepc4py import SLEPc

    vertices, operator = second.landscape.vertices, second.operator()
    vector = operator.createVecRight()
    vector.array[:] = _first_guess(second).ravel()
    eps = SLEPc.EPS().create(vertices.comm)
    eps.setOperators(operator)
    eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
    eps.setInitialSpace(vector)
    preset = {
        "eps_type": "gd",
        "eps_ncv": 12,
        "eps_gd_minv": 4,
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
        eps.solve()
        if eps.getConverged() and abs(eps.getEigenpair(0, vector).real) < RESIDUAL:
            # Too close to zero for the sign to be certain.
            eps.setInitialSpace(vector)
            eps.setTolerances(eps.getTolerances()[0] / 100)
            eps.solve()
    if eps.getConverged() < 1:
        raise EigensolverError(f"the eigensolver -{prefix}* did not converge in {eps.getIterationNumber()} iterations")
    eigenvalue = eps.getEigenpair(0, vector).real
    eps.destroy()
    mode = second.variation(vector.array_r)
    mode /= max(vertices.max(np.abs(mode)), np.finfo(float).tiny)
    state = state_from_arrays(vertices, mode[:, 0], mode[:, 1:])
    return Stability(eigenvalue > -ZERO_EIGENVALUE, eigenvalue / vertices.diameter**2, state)


@contextmanager
def _naming_the_eigensolver(prefix: str) -> Iterator[None]:
    try:
        yield
    except (PETSc.Error, SystemError) as error:
        # slepc4py wraps PETSc's errors in a SystemError.
        if not isinstance(cause := error.__cause__ if isinstance(error, SystemError) else error, PETSc.Error):
            raise
        raise EigensolverError(f"the eigensolver -{prefix}* failed: {petsc_cause(cause)}") from error


def _first_guess(second: SecondVariation) -> Array:
    """Return smoothed noise. It has no symmetry, and as a function of position is the same on any number of ranks."""
    vertices = second.landscape.vertices
    waves = np.random.default_rng(0).normal(size=(vertices.points.shape[1], second.values.shape[1]))
    phases = vertices.points / vertices.diameter @ waves
    noise = np.cos(3 * phases + 1) + np.cos(997 * phases)
    guess = second.precondition(second.force(second.landscape.mass[:, None] * noise))
    return guess if vertices.any(guess != 0) else np.ones_like(guess)
