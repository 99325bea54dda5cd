"""The plot of a sweep."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np

from ...numerics.arrays import Array
from ..canvas import canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WAYS: dict[str, dict[str, Any]] = {
    "up": {"color": "C0", "marker": ">", "markersize": 5},
    "down": {"color": "C1", "marker": "<", "markersize": 7, "markerfacecolor": "none", "linestyle": "--"},
}
"""Both stay visible where the way down retraces the way up."""

EVENTS = {"continuous": ("continuous transition", ":"), "jump": ("jump", "-.")}


def sweep_figure(
    variable: str,
    positions: Array,
    directions: np.ndarray,
    panels: Mapping[str, Array],
    events: Sequence[tuple[str, float, int]],
) -> "Figure":
    """Draw, on the calling rank, a panel for each column. An event is its kind, its position and the row after it."""
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    lines = ceil(len(panels) / columns)
    jumps = {row for kind, _, row in events if kind == "jump"}
    figure = canvas(3.8 * columns, 0.4 + 2.8 * lines)
    for number, (label, values) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(lines, columns, number)
        for way, rows in _pieces(directions, jumps):
            axes.plot(positions[rows], values[rows], label=f"going {way}", linewidth=1.2, **WAYS[way])
        for kind, position, row in events:
            name, style = EVENTS[kind]
            way = directions[row]
            axes.axvline(position, color=WAYS[way]["color"], ls=style, linewidth=1, label=f"{name}, going {way}")
        axes.set(xlabel=variable, ylabel=label)
        axes.grid(alpha=0.3)
    handles, labels = axes.get_legend_handles_labels()
    legend = dict(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=min(2 * columns, 4), frameon=False)
    return figure


def _pieces(directions: np.ndarray, jumps: set[int]) -> list[tuple[str, list[int]]]:
    """Return the runs of rows that a line joins. It ends at a jump, and the row at which a sweep turns is in two."""
    pieces = [(str(directions[0]), [0])]
    for row in range(1, len(directions)):
        way = str(directions[row])
        if row in jumps:
            pieces.append((way, [row]))
        elif way != directions[row - 1]:
            pieces.append((way, [row - 1, row]))
        else:
            pieces[-1][1].append(row)
    return pieces
