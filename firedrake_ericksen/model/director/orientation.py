"""Giving signs to directors that are prescribed on the boundary without them."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ...numerics.arrays import Array, Mask, dots
from ...numerics.faces import faces_of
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


NOT_ORIENTABLE = (
    "the anchoring cannot be oriented: along a closed path it turns n into -n, which forces a false defect on a "
    "director with a sign. Pass line_field=True (--line-field), for which n and -n are one state"
)


class HeldVertices(NamedTuple):
    """The vertices of the whole mesh at which the director is prescribed, in the order of their global numbers."""

    numbers: np.ndarray
    points: Array
    n: Array
    weights: Array
    is_signed: Mask

    @classmethod
    def gathered(cls, vertices: Vertices, held: Mask, n: Array, is_signed: Mask) -> "HeldVertices":
        """Return them on every rank."""
        columns = vertices.numbers[: vertices.owned], vertices.points, n, vertices.weights, is_signed
        return cls(*(np.concatenate(vertices.comm.allgather(column[held])) for column in columns))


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
        self._vertices = vertices
        self._given = n
        is_held = source >= 0
        is_signed = np.zeros(vertices.owned, dtype=bool) if signed is None else signed
        held = HeldVertices.gathered(vertices, is_held, n, is_signed)

        links = np.searchsorted(held.numbers, _links(vertices, source))
        sharp_links = links[np.abs(dots(*held.n[links.T])) < SMOOTH]
        at_a_jump = np.isin(np.arange(len(held.numbers)), sharp_links) & ~held.is_signed
        patches, signs = orient(held.n, links[~(at_a_jump | held.is_signed)[links].any(axis=1)])
        self.orientable = bool(signs.all())
        patches[held.is_signed] = -1
        signs[held.is_signed | (signs == 0)] = 1

        self._members = _members_by_position(held.points, patches, at_a_jump)
        labels = np.full(len(held.numbers), -1)
        for label, members in enumerate(self._members):
            labels[members] = label
            if not held.is_signed[members[0]]:
                last = members[-1]
                signs[members] *= np.sign(signs[last] * held.n[last] @ OBLIQUE[: n.shape[1]]) or 1
        self._held = held._replace(n=signs[:, None] * held.n)

        here = np.searchsorted(held.numbers, vertices.numbers[: vertices.owned][is_held])
        self.labels = np.full(vertices.owned, -1)
        self.labels[is_held] = labels[here]
        self._signs = np.zeros(vertices.owned)
        self._signs[is_held] = signs[here]

    def orientations(self, count: int) -> list[Array]:
        """Return the directors for up to `count` choices of signs. The first agrees best from patch to patch.

        The second is the plain one, in which all particles have the same charge. That gives chains of dipoles.
        """
        if not self._members:
            return []
        choices = _ranked_choices(self._agreement())
        is_plain = (choices == 1).all(axis=1)
        if not is_plain[0]:
            choices = np.vstack([choices[0], np.ones(len(self._members)), choices[1:][~is_plain[1:]]])
        # The appended zero is for the label -1.
        signs = [np.append(choice, 0)[self.labels] * self._signs for choice in choices[:count]]
        return [each[:, None] * self._given for each in signs]

    def _agreement(self) -> Array:
        """Return the sums of n(x) . n(y) / |x - y|^d over pairs of patches, so that near patches count most."""
        held = self._held
        dimension = held.points.shape[1]
        areas = held.weights ** (1 - 1 / dimension)
        per_patch = max(SAMPLES // len(self._members), 1)
        samples = []
        shares = []
        for members in self._members:
            sample = members[:: math.ceil(len(members) / per_patch)]
            samples.append(sample)
            shares.append(areas[sample] * areas[members].sum() / areas[sample].sum())
        chosen = np.concatenate(samples)
        moments = np.concatenate(shares)[:, None] * held.n[chosen]
        distances = cdist(held.points[chosen], held.points[chosen]) / self._vertices.diameter
        pairs = moments @ moments.T / np.maximum(distances, NEAREST) ** dimension
        starts = np.cumsum([0, *map(len, samples[:-1])])
        sums = np.add.reduceat(np.add.reduceat(pairs, starts, axis=0), starts, axis=1)
        sums /= np.abs(sums).max()
        return sums - np.diag(sums.diagonal())


def _members_by_position(points: Array, patches: np.ndarray, left_out: Mask) -> list[np.ndarray]:
    """Return the vertices of each patch. Both are ordered by position, which does not depend on the number of ranks.

    The patch -1 comes first.
    """
    order = np.argsort(points @ OBLIQUE[: points.shape[1]], kind="stable")
    order = order[~left_out[order]]
    names, first_places = np.unique(patches[order], return_index=True)
    names = names[np.argsort(np.where(names < 0, -1, first_places))]
    return [order[patches[order] == name] for name in names]


def _ranked_choices(agreement: Array) -> Array:
    """Return rows with a sign for each patch, the best agreeing first. For many patches there is one greedy choice."""
    count = len(agreement)
    if count <= MOST_PATCHES_TO_ENUMERATE:
        choices = np.array([(1, *others) for others in product((1, -1), repeat=count - 1)])
        scores = np.round(dots(choices @ agreement, choices), 6)
        return choices[np.argsort(-scores, kind="stable")]
    choice = np.zeros(count)
    for patch, row in enumerate(agreement):
        choice[patch] = 1 if row @ choice > -1e-6 else -1
    return choice[None]


def _links(vertices: Vertices, source: np.ndarray) -> np.ndarray:
    """Return the edges within each boundary condition, by global vertex numbers and on every rank."""
    source = vertices.with_ghosts(source.astype(float))
    cells = vertices.cells[(source[vertices.cells] >= 0).sum(axis=1) > 1]
    edges = faces_of(cells, 2)
    edges = edges[(source[edges[:, 0]] >= 0) & (source[edges[:, 0]] == source[edges[:, 1]])]
    return np.concatenate(vertices.comm.allgather(vertices.numbers[edges]))
