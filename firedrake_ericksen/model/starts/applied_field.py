"""What the local terms in the bulk, such as an electric or a magnetic field, ask of the director."""

import numpy as np

from ...numerics.arrays import Array, normalised
from ..director.topology import OBLIQUE
from ..discrete.discretisation import Discretisation
from .default import NUDGE
from .harmonic import HarmonicExtension

UNOPPOSED = 100.0
"""The strength on a piece of the mesh that no wall holds, which any field turns."""

TURN_AT_A_WALL = 1.5
"""Beside a wall the director turns in proportion to the field, by about this factor, and the strength as its square."""


class AppliedField:
    """The torque of the bulk terms, as the elastic medium responds to it.

    Parameters
    ----------
    blocks
        The matrices B with which those terms are like s^2 n . B n / 2.
    extend
        The extension from the walls that hold the director.

    Attributes
    ----------
    is_above_threshold
        Whether the strength, which is the ratio of that torque to the elastic one, exceeds 1 anywhere. It does so near
        a Freedericksz threshold.
    """

    def __init__(self, discrete: Discretisation, blocks: Array, extend: HarmonicExtension) -> None:
        self._vertices = discrete.vertices
        self._kind = discrete.kind
        self._extend = extend
        self._values, self._axes = np.linalg.eigh(blocks)
        self._load = np.ptp(self._values, axis=1) / discrete.scales.typical
        response = extend.response(self._load[:, None])[:, 0]
        self._strength = np.where(extend.unreached & (self._load > 0), UNOPPOSED, response)
        self.is_above_threshold = self._vertices.max(self._strength) > 1

    def turned(self, n: Array) -> Array:
        """Turn each director the nearest way towards the easy directions."""
        strength = self._strength
        easy = self._nearest_easy_direction(n)
        # The response to the torque, and not the torque itself, which flips wherever n crosses the field's normal.
        response = self._extend.response(self._load[:, None] * easy)
        turn = np.where(self._extend.unreached[:, None], strength[:, None] * easy, response)
        gentleness = min(1.0, TURN_AT_A_WALL / self._vertices.max(strength) ** 0.5)
        return normalised(n + gentleness * (1 - 1 / np.maximum(strength, 1))[:, None] * turn)

    def _nearest_easy_direction(self, n: Array) -> Array:
        values = self._values
        ease = (values[:, -1:] - values) / np.maximum(np.ptp(values, axis=1), np.finfo(float).tiny)[:, None]
        oblique = np.broadcast_to(normalised(OBLIQUE[: self._kind.dimension]), n.shape)
        nudged = n + NUDGE * self._kind.aligned(oblique, n)
        # The fourth power keeps a whole easy plane, but hardly anything of an axis that is only second best.
        return normalised(np.einsum("via,va,vja,vj->vi", self._axes, ease**4, self._axes, nudged))
