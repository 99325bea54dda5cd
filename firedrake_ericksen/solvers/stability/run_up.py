"""Bringing a guess close to a low eigenvector, before SLEPc takes it."""

from collections.abc import Callable

import numpy as np

from ...numerics.vertices import Array
from .second_variation import SecondVariation

LARGEST_BASIS, KEPT = 10, 3
"""A full basis is cut down to its lowest Ritz vectors and the last step. Three hold a hedgehog's translations."""

MAX_ITERATIONS = 200
"""SLEPc goes on from wherever this stops."""


def run_up(second: SecondVariation, guess: Array, wanted: Callable[[float], float]) -> tuple[Array, bool]:
    """Return a Ritz vector x, and whether its residual r = A x - lambda x has fallen below `wanted(lambda)`.

    This is Davidson's method, in which the preconditioned r joins the basis. SLEPc's preconditions x as well, and so
    takes nearly twice as long.
    """
    total = second.landscape.vertices.comm.allreduce
    basis, images = np.empty((2, LARGEST_BASIS, guess.size))
    projected, size, before = np.zeros((LARGEST_BASIS,) * 2), 0, np.zeros(0)
    vector, new, tolerance = guess.ravel(), guess.flatten(), 0.0
    for _ in range(MAX_ITERATIONS):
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
