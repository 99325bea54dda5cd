"""The fields on planes: s in colour and the director as arrows."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.defects import Defect, defects_of
from ..analysis.grid import Grid, Source, analyse_all, axes_across, axis_number
from ..analysis.sampling import slice_points, slice_position
from ..geometry.seams import SAME_POINT
from ..numerics.checks import PathName
from ..numerics.vertices import normalised, padded
from .canvas import canvas
from .profiles import draw_profiles
from .shading import Shading, shading_of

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

    Where s has no cores to show, the colours give the director's angle instead, and dots mark the defects. A solved
    potential takes the place of both, with its equipotentials, and is drawn in the dielectrics too.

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
            draw_profiles(grids, Path(path), *(first.potential or first).bounds)
            return
        planes = [("z", None)] if first.dimension == 2 else slices or [("z", None), ("y", None), ("x", None)]
        panels = [(title, grid, axis, at) for title, grid in grids.items() for axis, at in planes]
        columns = len(panels) if len(panels) <= 3 or len(planes) == 1 else len(planes)
        shading = shading_of(list(grids.values()), logarithmic)
        extents = np.ptp(_shaded(first, shading).bounds, axis=0)
        aspect = np.clip(max(np.divide(*extents[axes_across(axis)[::-1]]) for axis, _ in planes), 0.3, 1.5)
        # Flat cells get wide panels, one below the other.
        columns, width = (1, 8.0) if aspect < 0.6 else (columns, 3.6)
        rows = len(panels) // columns
        # Cores that are narrower than the cells do not show in s.
        marked = {title: defects_of(grid) if shading.quantity == "angle" else [] for title, grid in grids.items()}
        with canvas(path, width * columns + 0.9, ((width - 0.5) * aspect + 0.7) * rows) as figure:
            all_axes = figure.subplots(rows, columns, squeeze=False)
            for axes, panel in zip(all_axes.flat, panels, strict=True):
                _draw_slice(axes, *panel, shading, marked[panel[0]])
            figure.colorbar(shading.scale, ax=all_axes, label=shading.label, shrink=0.85)

    analyse_all(source, draw)


def _shaded(grid: Grid, shading: Shading) -> Grid:
    return grid.potential if shading.quantity == "potential" and grid.potential is not None else grid


def _mark_defects(axes: "Axes", grid: Grid, defects: list[Defect], along: int, position: float) -> None:
    """Mark the points in a plane, and where lines cross it."""
    for defect in defects:
        if defect.curve is not None:
            heights = defect.curve[:, along] - position
            places = defect.curve[1:][heights[1:] * heights[:-1] <= 0]
        else:
            places = padded(np.array([defect.position]))
            near = grid.dimension == 2 or abs(places[0, along] - position) < defect.size
            places = places[: int(near and defect.kind in ("point", "boojum"))]
        axes.plot(*np.delete(places, along, axis=1).T, "o", color="C0", markeredgecolor="white", clip_on=False)


def _draw_slice(
    axes: "Axes", title: str, grid: Grid, axis: str, position: float | None, shading: Shading, marked: list[Defect]
) -> None:
    from matplotlib.tri import Triangulation

    coloured, scale, electric = _shaded(grid, shading), shading.scale, shading.quantity == "potential"
    along, across, cut = axis_number(axis), axes_across(axis), coloured
    position = slice_position(grid, axis, position)
    if grid.dimension == 3:
        title = ", ".join(filter(None, [title, f"${axis}$ = {position + 0:.3g}"]))
        # A plane that lies in a face of the domain cuts no cell.
        position = float(np.clip(position, *(grid.bounds[:, along] + np.array([1e-6, -1e-6]) * grid.size)))
        cut = coloured.level_set(coloured.points[:, along], position)
    levels = scale.norm.inverse(np.linspace(0, 1, 61))
    shades = scale.cmap(np.linspace(0, 1, 60))
    clipped = np.clip(
        shading.values(cut), levels[0] * 0.999 + levels[1] * 0.001, levels[-1] * 0.999 + levels[-2] * 0.001
    )
    if len(cut.cells):
        x, y = cut.points[:, across].T
        axes.tricontourf(Triangulation(x, y, cut.cells), clipped, levels=levels, colors=shades)
        if electric and np.ptp(cut.s) > 0:
            axes.tricontour(
                Triangulation(x, y, cut.cells),
                cut.s,
                levels=levels[3::6],
                colors="0.45",
                linewidths=0.5,
                linestyles="solid",
            )
    if electric and grid.dimension == 2:
        axes.plot(*grid.points[grid.boundary][:, :, across].T, color="0.1", linewidth=1)
    extents = np.ptp(grid.bounds, axis=0)[across]
    count = round(DIRECTORS_ACROSS * np.clip(extents.max() / extents.min(), 1, 4) ** 0.5)
    points = slice_points(grid, axis, position, 2 * count + 1)[1::2, 1::2].reshape(-1, 3)
    slab = grid.near_level(grid.points[:, along], position, SAME_POINT * grid.size)
    s, n = slab.probe(points, wrap=False)
    shown = np.isfinite(s)
    arrows = normalised(n[shown])
    axes.quiver(
        *points[shown][:, across].T,
        *arrows[:, across].T,
        pivot="middle",
        scale_units="xy",
        angles="xy",
        scale=count / (0.85 * extents.max()),
        width=0.004 * DIRECTORS_ACROSS / count,
        **(RODS if grid.line_field else {}),
        color="0.08",
    )
    _mark_defects(axes, grid, marked, along, position)
    axes.set(title=title, xlabel=f"${'xyz'[across[0]]}$", ylabel=f"${'xyz'[across[1]]}$", aspect="equal")
    axes.set(xlim=coloured.bounds[:, across[0]], ylim=coloured.bounds[:, across[1]])
