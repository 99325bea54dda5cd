"""How far two states are apart. Whoever asks whether two states are the same asks this."""

from itertools import combinations

import numpy as np

from ...numerics.arrays import Array, lengths, normalised
from ...numerics.vertices import Vertices
from ...support.conventions import ORDERED
from .kinds import DirectorKind

CELLS_OF_A_HOP = 2.0
"""A core that is narrower than the cells moves from one to the next at once, by less than this many edges."""


def order_parameter(kind: DirectorKind, s: Array, n: Array, bulk_s: float = ORDERED) -> Array:
    """Return u = (s / s_0) f(n). It is smooth across a core, where n is not, and has no signs for a tensor."""
    return (s / bulk_s)[:, None] * kind.embed(normalised(n))


def distance(
    vertices: Vertices,
    kind: DirectorKind,
    first: Array,
    second: Array,
    *,
    mean: bool = False,
    beyond_hops: bool = False,
) -> float:
    """Return the largest difference of two order parameters, as the turn in degrees that would make it in the bulk.

    So a turn counts for less in a core, and a change of s counts too.

    Parameters
    ----------
    mean
        Take the root mean square over the domain, and not the largest value.
    beyond_hops
        Leave out the part of the difference that a core explains by moving to a neighbouring cell.
    """
    chords = lengths(first - second)
    if beyond_hops:
        across_a_cell = np.maximum(_change_across_a_cell(vertices, first), _change_across_a_cell(vertices, second))
        chords = np.maximum(chords - CELLS_OF_A_HOP * across_a_cell, 0)
    chord = (vertices.dot(vertices.weights, chords**2) / vertices.volume) ** 0.5 if mean else vertices.max(chords)
    return turn_with_chord(kind, chord)


def turn_with_chord(kind: DirectorKind, chord: float) -> float:
    """Return the turn of n in degrees that moves f(n) this far, on a circle as long as the kind's symmetry."""
    diameter = kind.symmetry / np.pi
    return float(np.degrees(diameter * np.arcsin(min(chord / diameter, 1.0))))


def _change_across_a_cell(vertices: Vertices, field: Array) -> Array:
    """Return for each vertex the largest difference along an edge of one of its cells."""
    cells = vertices.space.cell_node_list
    field = vertices.with_ghosts(field)
    of_cells = np.max([lengths(field[one] - field[other]) for one, other in combinations(cells.T, 2)], axis=0)
    largest = np.zeros(len(field))
    np.maximum.at(largest, cells, of_cells[:, None])
    return largest[: vertices.owned]
