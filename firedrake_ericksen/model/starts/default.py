"""The start that the anchoring gives, and fitting a user's start to the anchoring."""

import numpy as np

from ...numerics.arrays import Array, dots, lengths, normalised, padded
from ...numerics.vertices import Vertices
from ...support.conventions import ORDERED
from ..anchoring import AnchoredValues
from ..director.kinds import DirectorKind
from ..director.orientation import BoundaryPatches
from ..director.topology import OBLIQUE
from .harmonic import HarmonicExtension

SMOOTH_EXTENSION = 0.2
"""An extension of unit directors that is nowhere shorter than this has no defect, and turns by less than 160°."""


NUDGE = 1e-3
"""Decides which way a director turns where symmetry leaves that open."""

LEAST_NUDGE = 1e-6
"""The same where a field vanishes altogether. It is small enough to leave all other directors as they are."""


class StartBuilder:
    """Makes vertex values of s and n that suit the anchoring."""

    def __init__(self, vertices: Vertices, anchored: AnchoredValues) -> None:
        self._vertices = vertices
        self._anchored = anchored
        self._kind = anchored.kind
        self._extend = HarmonicExtension(vertices, anchored.mask)

    def automatic_s(self) -> Array:
        """Return the harmonic extension of the anchored s."""
        return self._extend(self._anchored.s, elsewhere=ORDERED)

    def automatic_director(self) -> Array:
        """Return the director nearest to the harmonic extension of the anchored s n.

        For kappa = 1 and psi = 0 that is the minimiser. A line field is given signs for it, and extends s N where that
        leaves a defect. N alone would turn by a right angle within one cell of a twisted cell.
        """
        anchored = self._anchored
        if not self._kind.has_signs:
            patches = BoundaryPatches(self._vertices, anchored.source, anchored.n)
            for oriented in patches.orientations(1) if patches.orientable else ():
                extension = self._extend(oriented)
                if self._vertices.min(lengths(extension)) > SMOOTH_EXTENSION:
                    return normalised(extension)
        return nearest_director(self._kind, self._extend(anchored.s[:, None] * self._kind.embed(anchored.n)))

    def unit_director(self, given: Array) -> Array:
        """Normalise a user's director. It may be undefined in a defect's core, but not throughout a cell."""
        length = lengths(given)
        undefined = ~(np.isfinite(length) & (length > 0))
        in_a_region = self._vertices.filling_a_cell(undefined) & ~self._anchored.mask
        self._vertices.refuse(in_a_region, "the director n is zero or NaN on a whole cell")
        return normalised(np.where(undefined[:, None], np.eye(given.shape[1])[0], given))

    def blend(self, s: Array, n: Array) -> tuple[Array, Array]:
        """Extend the mismatch with the anchoring harmonically, and remove it."""
        wanted = self._kind.aligned(self._anchored.n, n)
        return s + self._extend(self._anchored.s - s), turned_to_match(n, wanted, self._extend)


def nearest_director(kind: DirectorKind, field: Array) -> Array:
    """Return the nearest director. A nudge decides where the field vanishes, as between plates anchored n and -n."""
    oblique = OBLIQUE[None, : kind.dimension]
    return kind.aligned(kind.nearest(field + LEAST_NUDGE * kind.embed(oblique))[1], oblique)


def turned_to_match(n: Array, wanted: Array, extend: HarmonicExtension) -> Array:
    """Extend the rotation vector that takes n to the wanted boundary values. Turning by it moves no defect of n."""
    have = padded(n)
    want = padded(wanted)
    axis = np.cross(have, want)
    sine = lengths(axis)
    angle = np.arctan2(sine, dots(have, want))
    # Opposite directors turn about any axis across them.
    across = np.eye(3)[2] if n.shape[1] == 2 else np.cross(have, OBLIQUE[::-1])
    rotation = extend(angle[:, None] * normalised(np.where(sine[:, None] > 1e-12, axis, across)))
    return normalised(rotated(have, normalised(rotation), lengths(rotation))[:, : n.shape[1]])


def rotated(vectors: Array, axes: Array, angles: Array) -> Array:
    """Turn vectors about unit axes, by Rodrigues' formula."""
    along = dots(axes, vectors)[..., None] * axes
    return along + np.cos(angles)[:, None] * (vectors - along) + np.sin(angles)[:, None] * np.cross(axes, vectors)
