"""Where the panels of a figure go, in inches, so that a thin cell is as readable as a cube."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..numerics.arrays import Array
from .canvas import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FLAT = 0.6
"""A panel whose height is less than this share of its width gets a row of its own."""

SIDE, WIDE, TALL = 3.4, 7.2, 5.0
"""The longer side of a square, a flat and a tall panel."""

NARROWEST = 1.9
"""A panel is stretched to this, which holds ten rows of directors."""

GAPS = np.array([0.85, 0.9])
"""Between panels, for the labels of the one and the title of the other."""

MOST_COLUMNS = 4
"""More panels side by side would be too small on a page."""


class Layout(NamedTuple):
    """The size of the figure, and the left, bottom, width and height of each panel and of the colour bar."""

    size: Array
    panels: Array
    bar: Array

    def figure(self) -> tuple["Figure", list["Axes"]]:
        """Return a new figure with its panels."""
        figure = canvas(self.size[0], self.size[1], arranged=True)
        return figure, [self.axes(figure, box) for box in self.panels]

    def axes(self, figure: "Figure", box: Array) -> "Axes":
        """Add one more panel, such as the `bar`."""
        return figure.add_axes(tuple(box / np.tile(self.size, 2)))


def arranged(extents: Sequence[Array], columns: int, *, stretch: bool) -> Layout:
    """Place panels that show these widths and heights, in rows of `columns` unless they are flat."""
    flat = [bool(height < FLAT * width) for width, height in extents]
    sizes = np.array([_size(each, stretch) for each in extents])
    if len(sizes) == 1 and not flat[0]:
        sizes *= 1.35 if sizes.max() < TALL else 1
    if len(sizes) > 1 and flat.count(False) == 1:
        # The view from above, and beside it the side views one below the other.
        square, others = flat.index(False), np.flatnonzero(flat).tolist()
        sizes[others] = [_size(extents[each], stretch, 0.8 * WIDE) for each in others]
        corners = np.zeros_like(sizes)
        corners[others] = _in_rows(sizes[others], 1)
        sizes[square] *= max(min((corners + sizes)[others, 1].max(), TALL) / sizes[square].max(), 1)
        corners[others, 0] = sizes[square, 0] + GAPS[0]
    else:
        corners = _in_rows(sizes, 1 if any(flat) else min(columns, MOST_COLUMNS))
    return _with_margins(corners, sizes)


def to_one_scale(extents: Array) -> Layout:
    """Place panels that show these widths and heights in one row, all equally magnified."""
    sizes = extents * min(len(extents) * SIDE / extents[:, 0].sum(), 1.15 * SIDE / extents[:, 1].max())
    corners = _in_rows(sizes, len(sizes))
    corners[:, 1] = (sizes[:, 1].max() - sizes[:, 1]) / 2
    return _with_margins(corners, sizes)


def _with_margins(corners: Array, sizes: Array) -> Layout:
    width, height = (corners + sizes).max(axis=0)
    corners[:, 1] = height - corners[:, 1] - sizes[:, 1]
    margin, length = np.array([0.9, 0.85]), np.clip(height, NARROWEST, 4.0)
    bar = np.array([*(margin + np.array([width + 0.25, (height - length) / 2])), 0.16, length])
    return Layout(np.array([width + 2.3, height + 1.45]), np.hstack([corners + margin, sizes]), bar)


def _size(extents: Array, stretch: bool, wide: float = WIDE) -> Array:
    aspect = extents[1] / extents[0]
    longer = wide if aspect < FLAT else SIDE if aspect <= 1 else min(SIDE * aspect, TALL)
    true = longer * extents / extents.max()
    # A slight stretch would only mislead.
    return np.maximum(true, NARROWEST) if stretch and true.min() < 0.7 * NARROWEST else true


def _in_rows(sizes: Array, columns: int) -> Array:
    """Return the distance of each panel from the left and from the top."""
    corners, top = np.zeros_like(sizes), 0.0
    for first in range(0, len(sizes), columns):
        row = sizes[first : first + columns]
        corners[first : first + columns, 0] = np.cumsum(row[:, 0] + GAPS[0]) - row[:, 0] - GAPS[0]
        corners[first : first + columns, 1], top = top, top + row[:, 1].max() + GAPS[1]
    return corners
