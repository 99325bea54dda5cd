"""The unconstrained unknown of the first stage: a vector as in Ginzburg-Landau, or a tensor as in Landau-de Gennes."""

import numpy as np

from ...model.director.kinds import DirectorKind, LineField
from ...numerics.rows import Bilinear
from ...numerics.vertices import Array, dots

BIAXIAL_PENALTY = 1 / 9
"""Makes the well as stiff against biaxiality as against a change of length."""


class OrderParameter:
    """Any e in the space of a kind's field, scaled so that e = f(n) / radius has length 1 for a director n.

    For tensors in 3D, not every unit e is a director. Those that are solve C(e) = e, where C(e) are the coordinates
    of the traceless part of the tensor's square, suitably scaled. For the other kinds C is zero.

    Parameters
    ----------
    kind
        The kind that is relaxed.
    seen_as
        The kind that the forms see. A relaxed vector can stand for a line field that has no lines.
    """

    def __init__(self, kind: DirectorKind, seen_as: DirectorKind) -> None:
        self.kind, self._seen_as = kind, seen_as
        self._cubic = None
        if isinstance(kind, LineField) and kind.dimension == 3:
            self._cubic = Bilinear(np.sqrt(6) * np.einsum("aij,bjk,cki->abc", *3 * [kind.basis]))
        self._growth = 1 if self._cubic is None else 2

    def field(self, e: Array) -> Array:
        """Return what the terms see: a smooth function of e, which near a director ignores all but turning it.

        For a vector that is 2 e / (1 + |e|^2), and for a tensor M of trace 1 it is M^2 / tr M^2. So |n| <= 1 and
        0 <= N <= I, as the terms expect, and no term gains from a longer e.
        """
        softened = self._softened(e)
        return self.kind.radius * softened if self.kind is self._seen_as else self._seen_as.embed(softened)

    def pull(self, e: Array, derivative: Array) -> Array:
        """Return the derivative with respect to e, from that with respect to `field`."""
        softened = self._softened(e)
        g = self.kind.radius * derivative if self.kind is self._seen_as else self._seen_as.pull(softened, derivative)
        numerator = g + self._product(e, g) - self._growth * dots(g, softened)[:, None] * e
        return 2 * numerator / (1 + self._growth * dots(e, e))[:, None]

    def well(self, e: Array) -> tuple[Array, Array]:
        """Return (|e|^2 - 1)^2 / 8, with a penalty |e|^3 - e . C(e) on biaxiality, and its derivative."""
        squares = dots(e, e)
        values, derivative = (squares - 1) ** 2 / 8, (squares - 1)[:, None] * e / 2
        if self._cubic is not None:
            biaxial = BIAXIAL_PENALTY * (np.sqrt(squares)[:, None] * e - self._product(e, e))
            values, derivative = values + dots(biaxial, e), derivative + 3 * biaxial
        return values, derivative

    def _softened(self, e: Array) -> Array:
        return (2 * e + self._product(e, e)) / (1 + self._growth * dots(e, e))[:, None]

    def _product(self, first: Array, second: Array) -> Array | float:
        """Return the symmetric bilinear form of C."""
        return 0.0 if self._cubic is None else self._cubic(first, second)
