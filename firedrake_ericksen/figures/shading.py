"""What the colours of a slice show: the potential if one is solved for, s where it varies, and else the tilt."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..analysis.grid import Grid
from ..model.cores import MELTED
from ..numerics.vertices import Array, normalised


class Shading(NamedTuple):
    """The quantity's label, its colour scale, and its values at the points of a grid."""

    quantity: str
    label: str
    scale: Any
    values: Callable[[Grid], Array]


def shading_of(grids: Sequence[Grid], logarithmic: bool) -> Shading:
    """Choose one shading for all the panels of a figure."""
    from matplotlib import cm, colormaps, colors

    def scale(name: str, span: tuple[float, float], norm: Any) -> Any:
        # Without the darkest ends, on which the director would vanish.
        return cm.ScalarMappable(norm, colors.ListedColormap(colormaps[name](np.linspace(*span, 256))))

    potentials = [grid.potential.s for grid in grids if grid.potential is not None]
    if len(potentials) == len(grids):
        low, high = min(map(np.min, potentials)), max(map(np.max, potentials))
        norm = colors.Normalize(low, max(high, low + 1e-6))
        return Shading("potential", "potential (V)", scale("YlGnBu_r", (0.4, 1), norm), lambda grid: grid.s)
    low, high = min(grid.s.min() for grid in grids), max(max(grid.s.max() for grid in grids), 1e-6)
    if low > MELTED * high and not logarithmic:
        axis = grids[0].dimension - 1

        def angles(grid: Grid) -> Array:
            return np.degrees(np.arccos(np.minimum(np.abs(normalised(grid.n)[:, axis]), 1)))

        label = f"angle of the director to ${'xyz'[axis]}$ (degrees)"
        return Shading("angle", label, scale("YlOrBr", (0, 0.6), colors.Normalize(0, 90)), angles)
    norm = colors.LogNorm(high / 1000, high) if logarithmic else colors.Normalize(min(0, low), high)
    return Shading("s", "degree of orientation $s$", scale("RdYlBu_r", (0.04, 0.88), norm), lambda grid: grid.s)
