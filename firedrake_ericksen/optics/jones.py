"""Jones matrices of wave plates, and of a liquid crystal as a stack of them.

A wave plate is one complex number, delta exp(2 i phi), with the phase delta by which it delays the light that is
polarised along its slow axis, and that axis's angle phi. So n and -n are the same plate. Without a phase that no
detector sees, a Jones matrix is [[a, b], [-conj(b), conj(a)]], and arrays hold (a, b) in their first index.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..numerics.arrays import Array
from ..support.warnings import warn

Plates: TypeAlias = Callable[[np.ndarray, Array], np.ndarray]
"""Takes the numbers of some stretches and shares of their length, and returns a table with a row for each share: the
plate that each stretch would be if it were everywhere as it is there."""

TOLERANCE = 0.002
"""Layers are halved until a Jones matrix changes by less. The intensity is then within a third of that on a smooth
field, and the rest of 0.005 is a margin for the kinks of a P1 field."""

MOST_LAYERS = 2**16
"""Enough for a thousand waves of retardation."""

SAMPLES_AT_ONCE = 250_000
"""Bounds the memory, at about 100 MB."""

INSIDE = 1e-7
"""The ends of a stretch are sampled this share of it further in, so that rounding does not put them outside."""


def wave_plate(plate: np.ndarray) -> np.ndarray:
    """Return a = cos(delta / 2) + i sin(delta / 2) cos 2 phi and b = i sin(delta / 2) sin 2 phi."""
    delay = np.abs(plate)
    scale = 1j * (np.sin(delay / 2) / np.maximum(delay, np.finfo(float).tiny))
    return np.array([np.cos(delay / 2) + scale * plate.real, scale * plate.imag])


def followed_by(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the matrix of light that passes one element and then another."""
    a = second[0] * first[0] - second[1] * first[1].conj()
    b = second[0] * first[1] + second[1] * first[0].conj()
    return np.array([a, b])


def transmitted(matrix: np.ndarray, polariser: float, analyser: float) -> Array:
    """Return the share of the light that passes, with the angles of both filters in radians."""
    a, b = matrix
    horizontal = a * np.cos(polariser) + b * np.sin(polariser)
    vertical = a.conj() * np.sin(polariser) - b.conj() * np.cos(polariser)
    return np.abs(np.cos(analyser) * horizontal + np.sin(analyser) * vertical) ** 2


def in_layers(plates: Plates, count: int, layers: int, factors: Array) -> np.ndarray:
    """Return the matrices of `count` stretches, as so many layers that are as they are in their middles.

    Each wavelength multiplies the plates by one of the `factors`, and has a row in the result.
    """
    middles = (np.arange(layers) + 0.5) / layers
    batches = np.array_split(np.arange(count), min(count, 1 + count * layers // SAMPLES_AT_ONCE))
    matrices = []
    for batch in batches:
        samples = plates(batch, middles) / layers
        matrices.append(np.stack([_stacked(factor * samples) for factor in factors], axis=1))
    return np.concatenate(matrices, axis=2)


def in_enough_layers(plates: Plates, least: Array, factors: Array) -> np.ndarray:
    """Do as `in_layers` does, halving the layers of a stretch until it has the `least` and its matrix has settled.

    The samples lie between the layers, as in the trapezoidal rule, so that each halving keeps those that it has.
    The first of the factors must be 1 and the largest, since the other wavelengths take the layers that it needs.
    """
    matrices = np.empty((2, len(factors), len(least)), dtype=complex)
    every_stretch = np.arange(len(least))
    unfinished = [(every_stretch, plates(every_stretch, np.array([INSIDE, 1 - INSIDE])))]
    worst = 0.0
    while unfinished:
        which, coarse = unfinished.pop()
        if coarse.size > SAMPLES_AT_ONCE and len(which) > 1:
            unfinished += zip(np.array_split(which, 2), np.array_split(coarse, 2, axis=1), strict=True)
            continue
        fine = _halved(plates, which, coarse)
        layers = len(fine) - 1
        has_enough = np.minimum(least[which], MOST_LAYERS) <= layers
        latest = _trapezoidal(fine[:, has_enough])
        matrices[:, 0, which[has_enough]] = latest
        change = np.full(len(which), np.inf)
        change[has_enough] = np.linalg.norm(latest - _trapezoidal(coarse[:, has_enough]), axis=0)
        done = (change <= TOLERANCE) | (layers == MOST_LAYERS)
        if done.any():
            for row, factor in enumerate(factors[1:], 1):
                matrices[:, row, which[done]] = _trapezoidal(factor * fine[:, done])
        unsettled = change > TOLERANCE
        if layers == MOST_LAYERS:
            worst = max(worst, change.max())
        elif unsettled.any():
            unfinished.append((which[unsettled], fine[:, unsettled]))
    if worst > TOLERANCE:
        warn(
            f"the image has not settled with {MOST_LAYERS} layers, and may be wrong by {min(worst, 1):.2g}. "
            "Is the wavelength in the mesh's unit of length?"
        )
    return matrices


def _halved(plates: Plates, which: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """Return the samples of some stretches with a new one between each two."""
    layers = 2 * (len(coarse) - 1)
    fine = np.empty((layers + 1, len(which)), dtype=complex)
    fine[::2] = coarse
    fine[1::2] = plates(which, np.arange(1, layers, 2) / layers)
    return fine


def _trapezoidal(samples: np.ndarray) -> np.ndarray:
    plates = samples / (len(samples) - 1)
    plates[[0, -1]] /= 2
    return _stacked(plates)


def _stacked(plates: np.ndarray) -> np.ndarray:
    """Multiply the rows in pairs, which takes few steps of Python even for a single ray with many layers."""
    matrices = wave_plate(plates)
    while matrices.shape[1] > 1:
        count = matrices.shape[1]
        pairs = followed_by(matrices[:, : count - 1 : 2], matrices[:, 1::2])
        if count % 2:
            pairs[:, -1] = followed_by(pairs[:, -1], matrices[:, -1])
        matrices = pairs
    return matrices[:, 0]
