"""Halving edges of a mesh that is given as arrays. PETSc's local refinement fails on a periodic mesh."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from ...numerics.arrays import Mask, lengths, row_classes
from ...numerics.faces import faces_of
from ..seams import UnwrappedMesh
from .gluing import HOW_TO_SWITCH_OFF, glued
from .mesh_arrays import MeshArrays

MOST_ROUNDS = 10
"""Each round halves the edges that reach around a period. A mesh that is one cell thick needs about four."""


def bisected(arrays: MeshArrays, marked: Mask) -> MeshArrays:
    """Halve the edges of the marked cells, and as many others as keep the cells in shape."""
    mesh = glued(arrays.points, arrays.cells, arrays.twins)
    edges, ranks = _ranked_edges(mesh)
    ranks_by_cell = ranks.reshape(len(mesh.cells), -1)
    halved = _with_longest_edges(ranks_by_cell, marked, mesh.dimension)[ranks]
    return _halve(arrays, edges[halved], ranks[halved])


def fine_enough_to_glue(arrays: MeshArrays) -> tuple[MeshArrays, UnwrappedMesh]:
    """Halve edges until no two join the same vertices, since PETSc would take those for one. Also return it glued."""
    for _ in range(MOST_ROUNDS):
        mesh = glued(arrays.points, arrays.cells, arrays.twins)
        if len(arrays.twins) == 0:
            return arrays, mesh
        edges, ranks = _ranked_edges(mesh)
        halved = _ambiguous_edges(mesh, edges, ranks)
        if not halved.any():
            return arrays, mesh
        arrays = _halve(arrays, edges[halved], ranks[halved])
    raise ValueError(f"it is too coarse to be periodic: each period needs at least three cells. {HOW_TO_SWITCH_OFF}")


def _ambiguous_edges(mesh: UnwrappedMesh, edges: np.ndarray, ranks: np.ndarray) -> Mask:
    """Return the edges from a vertex to itself or, if there are none, those with a shorter one between their ends."""
    ends = np.sort(mesh.identity[edges], axis=1)
    loops = ends[:, 0] == ends[:, 1]
    if loops.any():
        return loops
    pairs = row_classes(ends)
    shortest = np.full(pairs.max() + 1, ranks.max())
    np.minimum.at(shortest, pairs, ranks)
    return ranks > shortest[pairs]


def _ranked_edges(mesh: UnwrappedMesh) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of one cell after another, and the rank of each by length, which its copies share."""
    edges = np.sort(faces_of(mesh.cells, 2), axis=1)
    _, example, classes = np.unique(mesh.face_classes(edges), return_index=True, return_inverse=True)
    start, end = edges[example].T
    by_length = np.argsort(lengths(mesh.points[end] - mesh.points[start]), kind="stable")
    rank_of_class = np.argsort(by_length)
    return edges, rank_of_class[classes]


def _halve(arrays: MeshArrays, edges: np.ndarray, ranks: np.ndarray) -> MeshArrays:
    """Cut every simplex at these edges in the order of their ranks, so that two cells cut their common face alike."""
    # The midpoints are numbered by rank, so that a simplex is cut at the one with the highest number first.
    cuts = np.unique(np.column_stack([ranks, edges]), axis=0)
    ends = cuts[:, 1:]
    middles = len(arrays.points) + np.arange(len(cuts))
    # Edges of one rank are copies of each other across the seam, and so are their midpoints.
    copies = np.flatnonzero(np.diff(cuts[:, 0]) == 0)
    new_twins = np.column_stack([middles[copies], middles[copies + 1]])
    cells, parents = _cut(arrays.cells, ends, middles)
    return replace(
        arrays,
        points=np.vstack([arrays.points, arrays.points[ends].mean(axis=1)]),
        cells=cells,
        facets={each: _cut(corners, ends, middles)[0] for each, corners in arrays.facets.items()},
        regions={each: np.flatnonzero(np.isin(parents, members)) for each, members in arrays.regions.items()},
        twins=np.vstack([arrays.twins, new_twins]),
    )


def _with_longest_edges(ranks: np.ndarray, marked: Mask, dimension: int) -> Mask:
    """Return which ranks to halve, so that a cell or a triangle with a halved edge has its longest one halved."""
    local_edges = list(combinations(range(dimension + 1), 2))
    local_triangles = []
    for corners in combinations(range(dimension + 1), 3):
        local_triangles.append([local_edges.index(edge) for edge in combinations(corners, 2)])
    ranks_by_triangle = ranks[:, local_triangles].reshape(-1, 3)

    halved = np.zeros(ranks.max() + 1, dtype=bool)
    halved[ranks[marked]] = True
    while True:
        count = halved.sum()
        for simplices in (ranks, ranks_by_triangle):
            touched = halved[simplices].any(axis=1)
            halved[simplices[touched].max(axis=1)] = True
        if halved.sum() == count:
            return halved


def _cut(simplices: np.ndarray, edges: np.ndarray, middles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the parts of the simplices that are cut at the middles of these edges, and the simplex of each part."""
    parents = np.arange(len(simplices))
    if simplices.shape[1] == 1:  # the facets of a 1D mesh
        return simplices, parents
    # An edge is looked up by one number, which has its two ends as digits.
    place_values = np.array([middles[-1] + 1, 1])
    order = np.argsort(edges @ place_values)
    keys = edges[order] @ place_values
    middle_of_key = middles[order]
    local_edges = np.array(list(combinations(range(simplices.shape[1]), 2)))
    simplices = simplices.copy()
    while True:
        wanted = np.sort(simplices[:, local_edges], axis=2) @ place_values
        place = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        middle_of_edge = np.where(keys[place] == wanted, middle_of_key[place], -1)
        rows = np.flatnonzero(middle_of_edge.max(axis=1) >= 0)
        if len(rows) == 0:
            return simplices, parents
        # The midpoint takes the place of one end in the simplex itself, and of the other end in a copy.
        middle = middle_of_edge[rows].max(axis=1)
        first_end, second_end = local_edges[middle_of_edge[rows].argmax(axis=1)].T
        other_halves = simplices[rows]
        simplices[rows, first_end] = middle
        other_halves[np.arange(len(rows)), second_end] = middle
        simplices = np.vstack([simplices, other_halves])
        parents = np.concatenate([parents, parents[rows]])
