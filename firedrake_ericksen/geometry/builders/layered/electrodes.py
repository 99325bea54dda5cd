"""The electrodes of a layered cell: from what the user writes to patches on its surfaces."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ....numerics.arrays import Array, Mask
from ....support.checks import did_you_mean
from ...seams import SAME_POINT

Placement: TypeAlias = str | Sequence[Any]

EXAMPLES = {
    0: "a surface, such as 'top', since a cell without a size has no room for a pattern",
    1: "a surface, or a surface and its pattern: 'top', ('top', (x0, x1)) or ('top', [(x0, x1), (x2, x3)])",
    2: "a surface, or a surface and its pattern: 'top', ('top', (x0, x1)), ('top', ((x0, x1), (y0, y1))), "
    "('top', [a list of those]) or ('top', lambda x, y: ...)",
}
"""What an electrode may be, by the number of directions in the plane of the cell."""


@dataclass(frozen=True)
class Patch:
    """One piece of an electrode. With neither `ranges` nor `picks` it is the whole surface.

    Attributes
    ----------
    ranges
        The lower and the upper end along each direction in the plane, as rows.
    picks
        Takes the coordinates in the plane, and tells which positions belong to the patch.
    """

    electrode: str
    surface: str
    ranges: Array | None = None
    picks: Callable[..., Any] | None = None

    @property
    def is_patterned(self) -> bool:
        """Whether it may be less than its surface."""
        return self.ranges is not None or self.picks is not None

    def covers(self, centres: Array) -> Mask:
        """Tell which facets of its surface belong to it, by their centres."""
        plane = centres[:, :-1]
        if self.ranges is not None:
            low, high = self.ranges.T
            in_range = (low < plane) & (plane < high)
            return np.asarray(in_range.all(axis=1))
        if self.picks is None:
            return np.ones(len(centres), dtype=bool)
        arguments = ", ".join("xy"[: plane.shape[1]])
        expected = (
            f"the function of the electrode {self.electrode!r} must take the arrays "
            f"({arguments}) and return True or False for each position"
        )
        try:
            picked = np.asarray(self.picks(*plane.T))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{expected}, with & and | for 'and' and 'or', but it raised: {error}") from error
        if picked.dtype != bool or picked.shape != (len(centres),):
            raise ValueError(f"{expected}, not {picked.dtype} of the shape {picked.shape}")
        return picked


def patches_of(electrodes: Mapping[str, Placement], surfaces: Collection[str], size: Array) -> list[Patch]:
    """Return the patches of all electrodes on a cell with this size in its plane."""
    patches = []
    for name, placement in electrodes.items():
        for surface, pattern in _placements(name, placement, len(size)):
            if surface not in surfaces:
                hint = did_you_mean(surface, surfaces)
                known = ", ".join(map(repr, surfaces))
                raise ValueError(f"the electrode {name!r} cannot lie on {surface!r}{hint}. The surfaces are {known}")
            if pattern is None:
                patches.append(Patch(name, surface))
            else:
                patches += _patterned(name, surface, pattern, size)
    return patches


def _placements(name: str, placement: Any, directions: int) -> list[tuple[str, Any]]:
    """Return the pairs of a surface and a pattern, which is None for the whole surface."""
    if isinstance(placement, str):
        return [(placement, None)]
    if not _is_sequence(placement):
        raise _malformed(name, placement, directions)
    if len(placement) == 2 and isinstance(placement[0], str) and not _names_a_surface(placement[1]):
        return [(placement[0], placement[1])]
    if not all(_names_a_surface(each) for each in placement):
        raise _malformed(name, placement, directions)
    pairs = []
    for each in placement:
        pairs += _placements(name, each, directions)
    return pairs


def _patterned(name: str, surface: str, pattern: Any, size: Array) -> list[Patch]:
    """Return the patches of a function, an interval, a rectangle or a list of those."""
    if len(size) == 0 or not (callable(pattern) or _is_sequence(pattern)):
        raise _malformed(name, (surface, pattern), len(size))
    if callable(pattern):
        return [Patch(name, surface, picks=pattern)]
    if _is_interval(pattern):
        stripe = [pattern] if len(size) == 1 else [pattern, None]
        return [Patch(name, surface, _ranges(name, stripe, size))]
    if len(size) == len(pattern) == 2 and all(each is None or _is_interval(each) for each in pattern):
        if not isinstance(pattern, tuple):
            raise ValueError(
                f"the pattern {pattern} of the electrode {name!r} may be one rectangle or two stripes. Write a "
                "rectangle as the tuple ((x0, x1), (y0, y1)), and two stripes as [((x0, x1), None), ((x2, x3), None)]"
            )
        return [Patch(name, surface, _ranges(name, pattern, size))]
    if not all(callable(each) or _is_sequence(each) for each in pattern):
        raise _malformed(name, (surface, pattern), len(size))
    patches = []
    for each in pattern:
        patches += _patterned(name, surface, each, size)
    return patches


def _ranges(name: str, intervals: Sequence[Any], size: Array) -> Array:
    """Return the checked intervals as rows, with the whole extent for None."""
    ranges = np.array([(0, length) if each is None else each for each, length in zip(intervals, size, strict=True)])
    for axis, (low, high), length in zip("xy", ranges, size, strict=False):
        span = f"the electrode {name!r} runs from {axis} = {low:g} to {high:g}"
        tolerance = SAME_POINT * length
        if not high - low > tolerance:
            raise ValueError(f"{span}, but its second end must lie beyond its first")
        if low < -tolerance or high > length + tolerance:
            raise ValueError(
                f"{span}, but the cell only from 0 to {length:g}. Across a periodic seam, give it as two pieces"
            )
    return ranges.astype(float)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, tuple | list | np.ndarray) and len(value) > 0


def _is_interval(value: Any) -> bool:
    return _is_sequence(value) and len(value) == 2 and all(isinstance(each, Real) for each in value)


def _names_a_surface(value: Any) -> bool:
    return isinstance(value, str) or (_is_sequence(value) and isinstance(value[0], str))


def _malformed(name: str, placement: Any, directions: int) -> ValueError:
    return ValueError(f"the electrode {name!r} is {placement!r}, but must be {EXAMPLES[directions]}")
