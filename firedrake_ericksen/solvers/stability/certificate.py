"""Making sure that an eigensolver has missed no lower eigenvalue."""

import numpy as np
from firedrake.petsc import PETSc

from ...numerics.rows import add_multiple
from ...numerics.vertices import Array
from .second_variation import SecondVariation

RISK = 1e-4
"""A bound on the probability that a lower eigenvalue goes unnoticed."""

MAX_ITERATIONS = 20_000
"""Far beyond the tens that a working preconditioner needs. It only ends a test with one that does not work."""


class UndecidedError(Exception):
    """The conjugate gradients neither converged nor met negative curvature."""


@PETSc.Log.EventDecorator("EricksenCertificate")
def vector_below(second: SecondVariation, bound: float, seed: int) -> Array | None:
    """Return coordinates whose Rayleigh quotient is at most `bound`, or None if all eigenvalues lie above it.

    Conjugate gradients solve (A - bound) x = b for standard normal b. While they meet positive curvature only, the
    roots of their residual polynomial are positive, so it is at least 1 at every eigenvalue <= 0 of the preconditioned
    operator. For its unit eigenvector v that gives |r| >= |v . r| >= |v . b|. Since v . b is standard normal, |r| then
    falls below RISK with a probability of less than RISK, however close or localised the modes are.
    """
    vertices = second.landscape.vertices
    random = np.random.default_rng([seed, vertices.comm.rank])
    residual = random.normal(size=second.shape) * ~second.landscape.anchored[:, None]
    direction, previous = np.zeros_like(residual), 1.0
    for _ in range(MAX_ITERATIONS):
        if vertices.dot(residual, residual) < RISK**2:
            return None
        preconditioned = second.precondition(residual)
        if not (present := vertices.dot(residual, preconditioned)) > 0:
            raise UndecidedError("its preconditioner is not positive definite")
        add_multiple(preconditioned, present / previous, direction)
        direction = preconditioned
        add_multiple(product := second.multiply(direction), -bound, direction)
        if (curvature := vertices.dot(direction, product)) <= 0:
            return direction
        add_multiple(residual, -present / curvature, product)
        previous = present
    raise UndecidedError(f"conjugate gradients did not converge in {MAX_ITERATIONS} iterations")
