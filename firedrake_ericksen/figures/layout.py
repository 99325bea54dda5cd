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

# The longer side of a square, a flat and a tall panel.
SIDE = 3.4
WIDE = 7.2
TALL = 5.0

LONE = 1.35
"""A panel that is alone in its figure is so much larger."""

SIDE_VIEW = 0.8 * WIDE
"""The width of flat panels that stand beside a square one."""

NARROWEST = 1.9
"""A panel is stretched to this, which holds ten rows of directors."""

STRETCHED_BELOW = 0.7 * NARROWEST
"""A wider panel stays as it is, since a slight stretch would only mislead."""

GAPS = np.array([0.85, 0.9])
"""Between panels, for the labels of the one and the title of the other."""

LOWER_LEFT = np.array([0.9, 0.85])
"""The margins for the labels of the axes."""

ALL_MARGINS = np.array([2.3, 1.45])
"""With the room for the colour bar on the right and for the titles on top."""

# The colour bar.
BAR_GAP = 0.25
BAR_WIDTH = 0.16
LONGEST_BAR = 4.0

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
    if len(sizes) > 1 and flat.count(False) == 1:
        return _with_side_views(extents, flat.index(False), stretch)
    if flat == [False] and sizes.max() < TALL:
        sizes *= LONE
    return _with_margins(_in_rows(sizes, 1 if any(flat) else min(columns, MOST_COLUMNS)), sizes)


def _with_side_views(extents: Sequence[Array], square: int, stretch: bool) -> Layout:
    """Place the view from above, and beside it the flat side views one below the other."""
    sides = np.arange(len(extents)) != square
    sizes = np.array([_size(each, stretch, SIDE_VIEW) for each in extents])
    corners = np.zeros_like(sizes)
    corners[sides] = _in_rows(sizes[sides], 1)
    height = (corners + sizes)[sides, 1].max()
    sizes[square] *= max(min(height, TALL) / sizes[square].max(), 1)
    corners[sides, 0] = sizes[square, 0] + GAPS[0]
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
    length = np.clip(height, NARROWEST, LONGEST_BAR)
    bar_corner = LOWER_LEFT + np.array([width + BAR_GAP, (height - length) / 2])
    bar = np.array([*bar_corner, BAR_WIDTH, length])
    return Layout(np.array([width, height]) + ALL_MARGINS, np.hstack([corners + LOWER_LEFT, sizes]), bar)


def _size(extents: Array, stretch: bool, wide: float = WIDE) -> Array:
    aspect = extents[1] / extents[0]
    longer = wide if aspect < FLAT else np.clip(SIDE * aspect, SIDE, TALL)
    true = longer * extents / extents.max()
    return np.maximum(true, NARROWEST) if stretch and true.min() < STRETCHED_BELOW else true


def _in_rows(sizes: Array, columns: int) -> Array:
    """Return the distance of each panel from the left and from the top."""
    corners = np.zeros_like(sizes)
    top = 0.0
    for first in range(0, len(sizes), columns):
        row = slice(first, first + columns)
        widths, heights = sizes[row].T
        corners[row, 0] = np.cumsum(widths + GAPS[0]) - widths - GAPS[0]
        corners[row, 1] = top
        top = top + heights.max() + GAPS[1]
    return corners
