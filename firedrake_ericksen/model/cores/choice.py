"""How a line field is discretised: as a tensor, or oriented.

Where the mesh does not resolve the cores, a defect line has too little energy. In terms of N, a hedgehog (a point
defect in the bulk) therefore opens into a wide loop, and a boojum (one on a wall) into an arc. A 3D field without lines
can be given signs, though, and is then discretised as a vector, whose point defects cannot open.
"""

import numpy as np
from scipy.sparse import coo_array

from ...numerics.arrays import Array, components, dots
from ...numerics.rows import least_cosines
from ...numerics.vertices import Vertices
from ...support.parallel import on_root
from ..director.kinds import ORIENTED, TENSOR, DirectorKind, director_kind, kind_named
from ..director.topology import orient
from ..discrete.discretisation import Discretisation
from .resolution import SHARP_TURN, cells_across_a_core, core_cell_size

NARROW = 0.5
"""A core that is narrower than this many cells would open as a tensor."""

LARGEST_POINT = 60
"""The most vertices near a point at which n turns by over 90 degrees. A hedgehog has 10 to 35, and a line more."""

CLEAR_VOTE = 0.7
"""Vertices whose neighbours agree by this share of the best agreement get their signs together, to save rounds."""


def choose_kind(
    discrete: Discretisation, n: Array, *, recorded: str | None = None, keep_signs: bool = False
) -> tuple[DirectorKind, Array]:
    """Return the kind of director for these unit vectors, and the vectors with the signs that it needs.

    A line field is oriented if all its cores are narrow points. This is the only place where that is decided.

    Parameters
    ----------
    recorded
        A state's kind, which stands unless the signs of an oriented one have been changed since.
    keep_signs
        The signs of n are known to be the best, and are only checked.
    """
    problem = discrete.problem
    vertices = discrete.vertices
    general = director_kind(problem.director_dim, problem.line_field)
    oriented = kind_named(ORIENTED, problem.director_dim)
    recorded_kind = None if recorded is None else kind_named(recorded, problem.director_dim)
    if not problem.line_field or recorded == TENSOR:
        return general, n
    if recorded_kind is oriented and _has_smooth_signs(vertices, n):
        return oriented, n
    if vertices.mesh.topological_dimension < 3 or not discrete.scales.well:
        return general, n
    size = core_cell_size(vertices, general, n)
    if size is None or cells_across_a_core(discrete.scales, size) >= NARROW:
        return general, n
    directors = vertices.comm.gather(n)
    edges = vertices.comm.gather(vertices.numbers[vertices.edges])
    signs = on_root(
        vertices.comm, lambda: signs_without_lines(np.concatenate(directors), np.concatenate(edges), keep_signs)
    )
    if signs is None:
        return general, n
    return oriented, signs[vertices.numbers[: vertices.owned], None] * n


def _has_smooth_signs(vertices: Vertices, n: Array) -> bool:
    """Tell whether neighbouring directors point the same way, outside the cores."""
    cells = vertices.space.cell_node_list
    n = vertices.with_ghosts(n)
    in_a_core = np.zeros(len(n))
    in_a_core[cells[least_cosines(cells, n, absolute=True) < np.cos(SHARP_TURN)]] = 1
    in_a_core = vertices.with_ghosts(in_a_core[: vertices.owned])
    opposed = vertices.cells[least_cosines(vertices.cells, n, absolute=False) < 0]
    return not vertices.any(~in_a_core[opposed].any(axis=1))


def signs_without_lines(n: Array, edges: np.ndarray, keep_signs: bool = False) -> Array | None:
    """Return signs for the directors of a whole mesh that leave only points, or None if there are none."""
    cosines = dots(n[edges[:, 0]], n[edges[:, 1]])
    signs = np.ones(len(n)) if keep_signs else _agreeing_signs(n, edges, cosines)
    if signs is None:
        return None
    opposed = edges[cosines * signs[edges].prod(axis=1) < 0]
    largest = np.bincount(components(edges[np.isin(edges, opposed).all(axis=1)], len(n))).max()
    return signs if largest <= LARGEST_POINT else None


def _agreeing_signs(n: Array, edges: np.ndarray, cosines: Array) -> Array | None:
    """Choose signs that make neighbours agree: first outside the cores, and then inwards. None if there are none."""
    count = len(n)
    in_a_core = np.zeros(count, dtype=bool)
    in_a_core[edges[np.abs(cosines) < np.cos(SHARP_TURN)]] = True
    patches, signs = orient(n, edges[~in_a_core[edges].any(axis=1)])
    if not signs.all():
        return None
    unsure = np.flatnonzero(np.bincount(patches)[patches] <= LARGEST_POINT)
    near = np.isin(edges, unsure).any(axis=1)
    links = coo_array((cosines[near], edges[near].T), shape=(count, count))
    votes = (links + links.T).tocsr()[unsure] ** 3
    signs[unsure] = 0
    # The vertices of the cores follow their neighbours, the least doubtful first.
    while not signs.all():
        undecided = signs[unsure] == 0
        agreement = (votes @ signs)[undecided]
        if not agreement.any():
            return None
        sure = np.abs(agreement) >= CLEAR_VOTE * np.abs(agreement).max()
        signs[unsure[undecided][sure]] = np.sign(agreement[sure])
    return signs if signs.sum() >= 0 else -signs
