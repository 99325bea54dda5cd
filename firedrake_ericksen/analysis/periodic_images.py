"""Shifts by whole periods. The `periods` are the rows of an array, which is empty for a mesh without a seam."""

from itertools import product

import numpy as np

from ..geometry.seams import SAME_POINT
from ..numerics.arrays import Array, Mask


def in_periods(vectors: Array, periods: Array) -> Array:
    """Return how many of each period the vectors are."""
    return vectors @ np.linalg.pinv(periods)


def nearest_shift(vectors: Array, periods: Array) -> Array:
    """Round vectors to whole periods."""
    return np.rint(in_periods(vectors, periods)) @ periods


def repeating_axes(periods: Array, size: float) -> Mask:
    """Tell along which axes the periods of a domain of this size lead."""
    return np.abs(periods).max(axis=0, initial=0) > SAME_POINT * size


def neighbouring_shifts(periods: Array, reach: int = 1) -> list[Array]:
    """Return the shifts by up to `reach` of each period, forwards and backwards. The first is zero."""
    counts = sorted(range(-reach, reach + 1), key=abs)
    return [np.array(steps) @ periods for steps in product(counts, repeat=len(periods))]


def shifts_into(window: Array, box: Array, periods: Array) -> list[Array]:
    """Return the shifts with which a box reaches into a window. Both are given by their lower and upper corners."""
    size = np.ptp(window, axis=0).max()
    margin = SAME_POINT * size
    repeats = repeating_axes(periods, size)
    furthest = np.array([window[0] - box[1], window[1] - box[0]])
    corners = in_periods(np.array(list(product(*furthest.T))), periods)
    counts = [range(int(np.floor(each.min())), int(np.ceil(each.max())) + 1) for each in corners.T]
    shifts = []
    for steps in product(*counts):
        shift = np.array(steps) @ periods
        overlaps = (box[0] + shift < window[1] - margin) & (box[1] + shift > window[0] + margin)
        if overlaps[repeats].all():
            shifts.append(shift)
    return shifts
