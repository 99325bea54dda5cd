"""Halving edges of a mesh that is given as arrays. PETSc's local refinement fails on a periodic mesh."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from ...numerics.arrays import Mask, lengths, row_classes
from ...numerics.simplices import faces_of
from ..seams import OpenMesh
from .gluing import SWITCH_OFF, glued
from .mesh_arrays import MeshArrays

MOST_ROUNDS = 10
"""Each round halves the edges that reach around a period. A mesh that is one cell thick needs about four."""


def bisected(arrays: MeshArrays, marked: Mask) -> MeshArrays:
    """Halve the edges of the marked cells, and as many others as keep the cells in shape."""
    mesh = glued(arrays.points, arrays.cells, arrays.twins)
    edges, ranks = _ranked_edges(mesh)
    halved = _with_longest_edges(ranks.reshape(len(mesh.cells), -1), marked, mesh.dimension)
    return _halve(arrays, edges[halved[ranks]], ranks[halved[ranks]])


def fine_enough_to_glue(arrays: MeshArrays) -> tuple[MeshArrays, OpenMesh]:
    """Halve edges until no two join the same vertices, since PETSc would take those for one. Also return it glued."""
    for _ in range(MOST_ROUNDS):
        mesh = glued(arrays.points, arrays.cells, arrays.twins)
        if len(arrays.twins) == 0:
            return arrays, mesh
        edges, ranks = _ranked_edges(mesh)
        ends = np.sort(mesh.identity[edges], axis=1)
        pairs = row_classes(ends)
        shortest = np.full(pairs.max() + 1, ranks.max())
        np.minimum.at(shortest, pairs, ranks)
        loops = ends[:, 0] == ends[:, 1]
        if not (halved := loops if loops.any() else ranks > shortest[pairs]).any():
            return arrays, mesh
        arrays = _halve(arrays, edges[halved], ranks[halved])
    raise ValueError(f"it is too coarse to be periodic: each period needs at least three cells. {SWITCH_OFF}")


def _ranked_edges(mesh: OpenMesh) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of one cell after another, and the rank of each by length, which its copies share."""
    edges = np.sort(faces_of(mesh.cells, 2), axis=1)
    _, example, classes = np.unique(mesh.face_classes(edges), return_index=True, return_inverse=True)
    length = lengths(np.diff(mesh.points[edges[example]], axis=1)[:, 0])
    return edges, np.argsort(np.argsort(length, kind="stable"))[classes]


def _halve(arrays: MeshArrays, edges: np.ndarray, ranks: np.ndarray) -> MeshArrays:
    """Cut every simplex at these edges in the order of their ranks, so that two cells cut their common face alike."""
    # The midpoints are numbered by rank, so that a simplex is cut at the one with the highest number first.
    cuts = np.unique(np.column_stack([ranks, edges]), axis=0)
    middles = len(arrays.points) + np.arange(len(cuts))
    copies = np.flatnonzero(np.diff(cuts[:, 0]) == 0)
    cells, parents = _cut(arrays.cells, cuts[:, 1:], middles)
    return replace(
        arrays,
        points=np.vstack([arrays.points, arrays.points[cuts[:, 1:]].mean(axis=1)]),
        cells=cells,
        facets={each: _cut(corners, cuts[:, 1:], middles)[0] for each, corners in arrays.facets.items()},
        regions={each: np.flatnonzero(np.isin(parents, members)) for each, members in arrays.regions.items()},
        twins=np.vstack([arrays.twins, np.column_stack([middles[copies], middles[copies + 1]])]),
    )


def _with_longest_edges(ranks: np.ndarray, marked: Mask, dimension: int) -> Mask:
    """Return which ranks to halve, so that a cell or a triangle with a halved edge has its longest one halved."""
    local_edges = list(combinations(range(dimension + 1), 2))
    triangles = [[local_edges.index(edge) for edge in combinations(corners, 2)]
                 for corners in combinations(range(dimension + 1), 3)]  # fmt: skip
    halved = np.zeros(ranks.max() + 1, dtype=bool)
    halved[ranks[marked]] = True
    count = 0
    while count < (count := halved.sum()):
        for group in (ranks, ranks[:, triangles].reshape(-1, 3)):
            halved[group[halved[group].any(axis=1)].max(axis=1)] = True
    return halved


def _cut(simplices: np.ndarray, edges: np.ndarray, middles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the parts of the simplices that are cut at the middles of these edges, and the simplex of each part."""
    if simplices.shape[1] == 1:  # the facets of a 1D mesh
        return simplices, np.arange(len(simplices))
    key_of = np.array([middles[-1] + 1, 1])
    order = np.argsort(edges @ key_of)
    keys, middles = edges[order] @ key_of, middles[order]
    local_edges = np.array(list(combinations(range(simplices.shape[1]), 2)))
    simplices, parents = simplices.copy(), np.arange(len(simplices))
    while True:
        wanted = np.sort(simplices[:, local_edges], axis=2) @ key_of
        place = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        middle = np.where(keys[place] == wanted, middles[place], -1)
        if len(rows := np.flatnonzero(middle.max(axis=1) >= 0)) == 0:
            return simplices, parents
        first, second = local_edges[middle[rows].argmax(axis=1)].T
        halves = simplices[rows]
        simplices[rows, first] = halves[np.arange(len(rows)), second] = middle[rows].max(axis=1)
        simplices, parents = np.vstack([simplices, halves]), np.concatenate([parents, parents[rows]])
