"""Giving signs to directors that are prescribed on the boundary without them."""

from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from ...numerics.arrays import Array, Mask, dots
from ...numerics.simplices import faces_of
from ...numerics.vertices import Vertices
from .topology import OBLIQUE, orient

SMOOTH = np.cos(np.radians(40))
"""Neighbours whose directors differ by more lie on different faces. At a box's edge they differ by 45 degrees."""

SAMPLES = 1500
"""So many vertices stand for the whole boundary when the signs of its patches are compared."""

MOST_PATCHES_TO_ENUMERATE = 10
"""So many have 512 choices of signs, and each more doubles that. Beyond it, the signs are chosen one by one."""

NEAREST = 0.02
"""As a share of the diameter. Nearer samples count as this far apart, or an edge between patches would decide."""


class BoundaryPatches:
    """The prescribed directors, split into patches on each of which they are smooth but for their sign.

    Parameters
    ----------
    source
        For each vertex the number of its boundary condition, or -1.
    signed
        Where the sign is prescribed too. Those vertices form the first patch.

    Attributes
    ----------
    orientable
        Whether every patch can be given a smooth sign.
    labels
        For each vertex its patch, or -1 at a free vertex and where the directors jump.
    """

    def __init__(self, vertices: Vertices, source: np.ndarray, n: Array, signed: Mask | None = None) -> None:
        self._vertices, self._given, held = vertices, n, source >= 0
        signed = np.zeros(vertices.owned, dtype=bool) if signed is None else signed
        mine = vertices.numbers[: vertices.owned], vertices.points, n, vertices.weights, signed
        numbers, points, directors, weights, fixed = (np.concatenate(vertices.comm.allgather(a[held])) for a in mine)
        links = np.searchsorted(numbers, _links(vertices, source))
        jumps = np.isin(np.arange(len(numbers)), links[np.abs(dots(*directors[links.T])) < SMOOTH]) & ~fixed
        patches, signs = orient(directors, links[~(jumps | fixed)[links].any(axis=1)])
        self.orientable = bool(signs.all())
        patches, signs = np.where(fixed, -1, patches), np.where(signs == 0, 1, signs)
        signs[fixed] = 1
        # Patches and their samples are ordered by position, which does not depend on the number of ranks.
        order = np.argsort(points @ OBLIQUE[: points.shape[1]], kind="stable")
        order = order[~jumps[order]]
        names, first = np.unique(patches[order], return_index=True)
        members = [order[patches[order] == name] for name in names[np.argsort(np.where(names < 0, -1, first))]]
        labels = np.full(len(numbers), -1)
        for label, patch in enumerate(members):
            labels[patch] = label
            if not fixed[patch[0]]:
                signs[patch] *= np.sign(signs[patch[-1]] * directors[patch[-1]] @ OBLIQUE[: n.shape[1]]) or 1
        self._members, self._samples = members, (points, signs[:, None] * directors, weights)
        here = np.searchsorted(numbers, vertices.numbers[: vertices.owned][held])
        self.labels, self._signs = np.full(vertices.owned, -1), np.zeros(vertices.owned)
        self.labels[held], self._signs[held] = labels[here], signs[here]

    def orientations(self, count: int) -> list[Array]:
        """Return the directors for up to `count` choices of signs. The first agrees best from patch to patch.

        The second is the plain one, in which all particles have the same charge. That gives chains of dipoles.
        """
        if not self._members:
            return []
        agreement = self._agreement()
        if len(agreement) <= MOST_PATCHES_TO_ENUMERATE:
            choices = np.array([(1, *others) for others in product((1, -1), repeat=len(agreement) - 1)])
            scores = np.round(dots(choices @ agreement, choices), 6)
            choices = choices[np.argsort(-scores, kind="stable")]
        else:
            choices = np.zeros((1, len(agreement)))
            for patch, row in enumerate(agreement):
                choices[0, patch] = 1 if row @ choices[0] > -1e-6 else -1
        plain = (choices == 1).all(axis=1)
        choices = choices if plain[0] else np.vstack([choices[:1], np.ones(len(agreement)), choices[1:][~plain[1:]]])
        return [(np.append(each, 0)[self.labels] * self._signs)[:, None] * self._given for each in choices[:count]]

    def _agreement(self) -> Array:
        """Return the sums of n(x) . n(y) / |x - y|^d over pairs of patches, so that near patches count most."""
        points, directors, weights = self._samples
        dimension, each = points.shape[1], max(SAMPLES // len(self._members), 1)
        picks = [patch[:: -(-len(patch) // each)] for patch in self._members]
        areas = weights ** (1 - 1 / dimension)
        shares = [
            areas[pick] * areas[patch].sum() / areas[pick].sum()
            for pick, patch in zip(picks, self._members, strict=True)
        ]
        chosen, starts = np.concatenate(picks), np.cumsum([0, *map(len, picks[:-1])])
        moments = np.concatenate(shares)[:, None] * directors[chosen]
        distances = cdist(points[chosen], points[chosen]) / self._vertices.diameter
        pairs = moments @ moments.T / np.maximum(distances, NEAREST) ** dimension
        sums = np.add.reduceat(np.add.reduceat(pairs, starts, axis=0), starts, axis=1)
        sums /= np.abs(sums).max()
        return sums - np.diag(sums.diagonal())


def _links(vertices: Vertices, source: np.ndarray) -> np.ndarray:
    """Return the edges within each boundary condition, by global vertex numbers and on every rank."""
    source = vertices.with_ghosts(source.astype(float))
    cells = vertices.cells[(source[vertices.cells] >= 0).sum(axis=1) > 1]
    edges = faces_of(cells, 2)
    edges = edges[(source[edges[:, 0]] >= 0) & (source[edges[:, 0]] == source[edges[:, 1]])]
    return np.concatenate(vertices.comm.allgather(vertices.numbers[edges]))
