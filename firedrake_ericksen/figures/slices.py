"""The fields on planes: s in colour and the director as arrows."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.grid import Grid, Source, analyse_all, axes_across, axis_number
from ..analysis.sampling import slice_points, slice_position
from ..numerics.checks import PathName
from ..numerics.vertices import normalised
from .canvas import canvas
from .profiles import draw_profiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DIRECTORS_ACROSS = 22
RODS: dict[str, Any] = {"headwidth": 1, "headlength": 0, "headaxislength": 0}


def plot_state(
    source: Source | Mapping[str, Source],
    path: PathName,
    slices: Sequence[tuple[str, float | None]] | None = None,
    *,
    logarithmic: bool = False,
) -> None:
    """Draw s in colour and the director as arrows, or a line field as rods, which shorten as it leaves the plane.

    Parameters
    ----------
    source
        A Result or a State, or several by their titles.
    slices
        In 3D, planes such as `[("z", 0.2), ("y", 0.5)]`, by default the three middle ones.
    logarithmic
        Spread the colours over three decades of s, which shows the structure of a wide core.
    """

    def draw(grids: dict[str, Grid]) -> None:
        first = next(iter(grids.values()))
        if first.dimension == 1:
            draw_profiles(grids, Path(path), *first.bounds)
            return
        planes = [("z", None)] if first.dimension == 2 else slices or [("z", None), ("y", None), ("x", None)]
        panels = [(title, grid, axis, at) for title, grid in grids.items() for axis, at in planes]
        columns = len(panels) if len(panels) <= 3 or len(planes) == 1 else len(planes)
        scale = _colour_scale(np.concatenate([grid.s for grid in grids.values()]), logarithmic)
        extents = np.ptp(first.bounds, axis=0)
        aspect = np.clip(max(np.divide(*extents[axes_across(axis)[::-1]]) for axis, _ in planes), 0.3, 1.5)
        rows = len(panels) // columns
        with canvas(path, 3.6 * columns + 0.9, (3.1 * aspect + 0.7) * rows) as figure:
            all_axes = figure.subplots(rows, columns, squeeze=False)
            for axes, panel in zip(all_axes.flat, panels, strict=True):
                _draw_slice(axes, *panel, scale)
            figure.colorbar(scale, ax=all_axes, label="degree of orientation $s$", shrink=0.85)

    analyse_all(source, draw)


def _colour_scale(s: np.ndarray, logarithmic: bool) -> Any:
    from matplotlib import cm, colormaps, colors

    # Without its darkest ends, on which the arrows would vanish.
    palette = colors.ListedColormap(colormaps["RdYlBu_r"](np.linspace(0.04, 0.88, 256)))
    highest = max(s.max(), 1e-6)
    norm = colors.LogNorm(highest / 1000, highest) if logarithmic else colors.Normalize(min(0, s.min()), highest)
    return cm.ScalarMappable(norm, palette)


def _draw_slice(axes: "Axes", title: str, grid: Grid, axis: str, position: float | None, scale: Any) -> None:
    from matplotlib.tri import Triangulation

    along, across, cut = axis_number(axis), axes_across(axis), grid
    position = slice_position(grid, axis, position)
    if grid.dimension == 3:
        title = ", ".join(filter(None, [title, f"${axis}$ = {position + 0:.3g}"]))
        # A plane that lies in a face of the domain cuts no cell.
        position = float(np.clip(position, *(grid.bounds[:, along] + np.array([1e-6, -1e-6]) * grid.size)))
        cut = grid.level_set(grid.points[:, along], position)
    levels = scale.norm.inverse(np.linspace(0, 1, 61))
    shades = scale.cmap(np.linspace(0, 1, 60))
    clipped = np.clip(cut.s, levels[0] * 0.999 + levels[1] * 0.001, levels[-1] * 0.999 + levels[-2] * 0.001)
    if len(cut.cells):
        x, y = cut.points[:, across].T
        axes.tricontourf(Triangulation(x, y, cut.cells), clipped, levels=levels, colors=shades)
    points = slice_points(grid, axis, position, 2 * DIRECTORS_ACROSS + 1)[1::2, 1::2].reshape(-1, 3)
    s, n = grid.probe(points, wrap=False)
    shown = np.isfinite(s)
    arrows = normalised(n[shown])
    axes.quiver(
        *points[shown][:, across].T,
        *arrows[:, across].T,
        pivot="middle",
        scale_units="xy",
        angles="xy",
        scale=DIRECTORS_ACROSS / (0.85 * np.ptp(grid.bounds, axis=0)[across].max()),
        width=0.004,
        **(RODS if grid.line_field else {}),
        color="0.08",
    )
    axes.set(title=title, xlabel=f"${'xyz'[across[0]]}$", ylabel=f"${'xyz'[across[1]]}$", aspect="equal")
    axes.set(xlim=grid.bounds[:, across[0]], ylim=grid.bounds[:, across[1]])
