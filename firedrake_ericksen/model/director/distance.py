"""How far one state is turned from another, and from the plane of its cell."""

from itertools import combinations

import numpy as np

from ...numerics.arrays import Array, lengths, normalised
from ...numerics.vertices import Vertices
from ...support.conventions import ORDERED
from ..state import State

CELLS_OF_A_HOP = 2.0
"""A core that is narrower than the cells moves from one to the next at once, by less than this many edges."""


def largest_turn(vertices: Vertices, first: State, second: State, *, beyond_hops: bool = False) -> float:
    """Return the largest difference of s n / 0.75 at a vertex, as the angle in degrees that has this chord.

    So a turn counts for less in a core, and a change of s counts too. A line field has s n x n / sqrt(2) for s n.

    Parameters
    ----------
    beyond_hops
        Leave out the part of the difference that a core explains by moving to a neighbouring cell.
    """
    fields = [_order(vertices, each) for each in (first, second)]
    chords = lengths(fields[0] - fields[1])
    if beyond_hops:
        chords -= CELLS_OF_A_HOP * np.maximum(*(_change_across_a_cell(vertices, each) for each in fields))
    chord, halves = max(vertices.max(chords), 0.0), 1 if first.line_field else 2
    return float(np.degrees(halves * np.arcsin(min(chord / halves, 1.0))))


def _order(vertices: Vertices, state: State) -> Array:
    s, n = vertices.evaluate(state.s), normalised(vertices.evaluate(state.n))
    if state.line_field:
        n = (n[:, :, None] * n[:, None]).reshape(len(n), n.shape[1] ** 2) / np.sqrt(2)
    return s[:, None] * n / ORDERED


def _change_across_a_cell(vertices: Vertices, field: Array) -> Array:
    """Return for each vertex the largest difference along an edge of one of its cells."""
    cells, field = vertices.space.cell_node_list, vertices.with_ghosts(field)
    of_cells = np.max([lengths(field[one] - field[other]) for one, other in combinations(cells.T, 2)], axis=0)
    largest = np.zeros(len(field))
    np.maximum.at(largest, cells, of_cells[:, None])
    return largest[: vertices.owned]
