"""The lowest eigenvalue of the second variation, between two bounds."""

from dataclasses import dataclass, field

import numpy as np
from firedrake.petsc import PETSc

from ...model.state import State, split, state_from_arrays
from ...numerics.arrays import Array
from ...numerics.linear.options import SolverOptions
from ...numerics.rows import add_multiple
from ..descent.lbfgs import Point
from ..descent.unit_length import UnitLengthLandscape
from .eigensolver import EigensolverError, low_eigenpair
from .second_variation import SecondVariation

ZERO_EIGENVALUE = 1e-3
"""Eigenvalues within this of zero, in units of 1 / diameter^2, count as zero."""

MARGIN = 0.1
"""No eigenvalue lies lower than the reported one by more than this share of its size, or by ZERO_EIGENVALUE."""

MAX_ROUNDS = 30
"""Each round finds an eigenvalue that is lower by the MARGIN, and most tests take one."""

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
    direction = np.zeros_like(residual)
    previous = 1.0
    for _ in range(MAX_ITERATIONS):
        if vertices.dot(residual, residual) < RISK**2:
            return None
        preconditioned = second.precondition(residual)
        present = vertices.dot(residual, preconditioned)
        if not present > 0:
            raise UndecidedError("its preconditioner is not positive definite")
        add_multiple(preconditioned, present / previous, direction)
        direction = preconditioned
        product = second.multiply(direction)
        add_multiple(product, -bound, direction)
        curvature = vertices.dot(direction, product)
        if curvature <= 0:
            return direction
        add_multiple(residual, -present / curvature, product)
        previous = present
    raise UndecidedError(f"conjugate gradients did not converge in {MAX_ITERATIONS} iterations")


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


class StabilityTest:
    """Tests points, and keeps the second variation of each landscape for the next time."""

    def __init__(self, options: SolverOptions) -> None:
        self._options = options
        self._second_variations: dict[UnitLengthLandscape, SecondVariation] = {}

    def second_variation(self, landscape: UnitLengthLandscape) -> SecondVariation:
        """Return the operator, which is only built on demand."""
        if landscape not in self._second_variations:
            self._second_variations[landscape] = SecondVariation(landscape)
        return self._second_variations[landscape]

    def at(self, point: Point) -> Stability:
        """Return the verdict on a point, or raise an `EigensolverError`."""
        second = self.second_variation(point.landscape)
        second.linearise(point.values)
        return lowest_mode(second, self._options)


@PETSc.Log.EventDecorator("EricksenStability")
def lowest_mode(second: SecondVariation, options: SolverOptions) -> Stability:
    """Find a low eigenpair, and go on from any vector that is well below it until there is none."""
    vertices = second.landscape.vertices
    guess = _first_guess(second)
    for seed in range(MAX_ROUNDS):
        eigenvalue, vector = low_eigenpair(second, guess, options)
        # The bound must not leave in doubt whether the state is stable, or whether the operator is singular.
        thresholds = [each for each in (-ZERO_EIGENVALUE, ZERO_EIGENVALUE) if each < eigenvalue]
        bound = max([eigenvalue - max(MARGIN * abs(eigenvalue), ZERO_EIGENVALUE), *thresholds])
        try:
            with second.resolving(eigenvalue - bound):
                lower = vector_below(second, bound, seed)
        except UndecidedError as error:
            raise EigensolverError(f"the eigensolver's result cannot be confirmed: {error}") from None
        if lower is None:
            mode = second.variation(vector)
            mode /= max(vertices.max(np.abs(mode)), np.finfo(float).tiny)
            state = state_from_arrays(vertices, *split(mode))
            return Stability(eigenvalue > -ZERO_EIGENVALUE, eigenvalue / vertices.diameter**2, state)
        guess = lower
    raise EigensolverError(f"the eigensolver missed the lowest eigenvalue {MAX_ROUNDS} times")


def _first_guess(second: SecondVariation) -> Array:
    """Return smoothed noise. It has no symmetry, and as a function of position is the same on any number of ranks."""
    landscape = second.landscape
    vertices = landscape.vertices
    waves = np.random.default_rng(0).normal(size=(vertices.points.shape[1], len(landscape.fields.field)))
    phases = vertices.points / vertices.diameter @ waves
    noise = landscape.fields.pull(second.hessian.values, np.cos(3 * phases + 1) + np.cos(997 * phases))
    guess = second.precondition(second.force(landscape.mass[:, None] * noise))
    return guess if vertices.any(guess != 0) else np.ones_like(guess)
