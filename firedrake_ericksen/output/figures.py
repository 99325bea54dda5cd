"""Figures of fields. Each function is called on all ranks, draws on rank 0 without a display, and saves a file."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.defects import default_threshold, regions
from ..analysis.grid import Grid, Source, axes_across, axis_number, gather, state_of, subsimplices
from ..analysis.sampling import line_points, slice_points, slice_position
from ..numerics.parallel import on_root
from .canvas import canvas
from .run_folder import PathName

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DIRECTORS_ACROSS = 22
ISOSURFACE_VIEWS = ("from above", 90, -90), ("from the front", 0, -90), ("oblique", 24, -58)


def plot_state(
    source: Source | Mapping[str, Source],
    path: PathName,
    slices: Sequence[tuple[str, float | None]] | None = None,
    *,
    logarithmic: bool = False,
) -> None:
    """Draw s in colour and the director as arrows, which shorten as it leaves the plane.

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
            _draw_profiles(grids, Path(path), *first.bounds)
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

    _with_grids(source, draw)


def plot_profiles(
    source: Source | Mapping[str, Source], path: PathName, start: Sequence[float], end: Sequence[float]
) -> None:
    """Draw the components of n, and s, along a segment, for a Result or a State or for several by their titles."""
    _with_grids(source, lambda grids: _draw_profiles(grids, Path(path), start, end))


def plot_isosurface(source: Source, path: PathName, level: float | None = None) -> None:
    """Draw three views of the surface s = `level` and of the particles. By default it is the skin of the defects."""
    _with_grids(source, lambda grids: _draw_isosurface(grids[""], Path(path), level))


def _with_grids(source: Source | Mapping[str, Source], draw: Callable[[dict[str, Any]], None]) -> None:
    sources = source if isinstance(source, Mapping) else {"": source}
    grids = {title: gather(each) for title, each in sources.items()}
    on_root(state_of(next(iter(sources.values()))).mesh.comm, lambda: draw(grids))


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
    s, n = grid.probe(points)
    shown = np.isfinite(s)
    arrows = n[shown] / np.maximum(np.linalg.norm(n[shown], axis=1), np.finfo(float).tiny)[:, None]
    axes.quiver(
        *points[shown][:, across].T,
        *arrows[:, across].T,
        pivot="middle",
        scale_units="xy",
        angles="xy",
        scale=DIRECTORS_ACROSS / (0.85 * np.ptp(grid.bounds, axis=0)[across].max()),
        width=0.004,
        color="0.08",
    )
    axes.set(title=title, xlabel=f"${'xyz'[across[0]]}$", ylabel=f"${'xyz'[across[1]]}$", aspect="equal")
    axes.set(xlim=grid.bounds[:, across[0]], ylim=grid.bounds[:, across[1]])


def _draw_profiles(grids: Mapping[str, Grid], path: Path, start: Any, end: Any) -> None:
    points = line_points(start, end, 401)
    varying = np.flatnonzero(points[0] != points[-1])
    if len(varying) == 1:
        label, abscissa = f"${'xyz'[varying[0]]}$", points[:, varying[0]]
    else:
        label, abscissa = "distance along the line", np.linalg.norm(points - points[0], axis=1)
    with canvas(path, 3.2 * len(grids) + 1.2, 4.8) as figure:
        all_axes = figure.subplots(2, len(grids), squeeze=False, sharex=True, sharey="row")
        for (upper, lower), (title, grid) in zip(all_axes.T, grids.items(), strict=True):
            s, n = grid.probe(points)
            for component, style in enumerate(("--", ":", "-")[: grid.director_dim]):
                upper.plot(abscissa, n[:, component], style, label=f"$n_{'xyz'[component]}$")
            lower.plot(abscissa, s, color="C3")
            upper.set(title=title)
            lower.set(xlabel=label)
            upper.grid(alpha=0.3)
            lower.grid(alpha=0.3)
        all_axes[0, 0].set(ylabel="director")
        all_axes[0, -1].legend()
        low, high = all_axes[1, 0].dataLim.intervaly
        all_axes[1, 0].set(ylabel="degree of orientation $s$", ylim=(min(0, low), 1.08 * max(high, 0.01)))


def _draw_isosurface(grid: Grid, path: Path, level: float | None) -> None:
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    if grid.dimension != 3:
        raise ValueError(f"an isosurface needs a 3D mesh, not a {grid.dimension}D one")
    level = default_threshold(grid) if level is None else level
    surface, particles = grid.level_set(grid.s, level), _particle_facets(grid)
    triangles = np.concatenate([surface.points[surface.cells], grid.points[particles]])
    tints = np.repeat([(0.25, 0.45, 0.95), (0.85, 0.83, 0.8)], [len(surface.cells), len(particles)], axis=0)
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normals /= np.maximum(np.linalg.norm(normals, axis=1), np.finfo(float).tiny)[:, None]
    low, high = (triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))) if len(triangles) else grid.bounds
    box = (low + high) / 2 + 0.55 * (high - low).max() * np.array([[-1], [1]])
    with canvas(path, 11, 4) as figure:
        label = f"$s$ = {level:.3g}" + ("" if len(surface.cells) else " (not reached)")
        for column, (title, elevation, azimuth) in enumerate(ISOSURFACE_VIEWS, 1):
            axes: Any = figure.add_subplot(1, 3, column, projection="3d", proj_type="ortho")
            up, around = np.radians([elevation + 15, azimuth - 15])
            lamp = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
            shaded = tints * (0.4 + 0.6 * np.abs(normals @ lamp))[:, None]
            # One collection, so that the ring and the particles are sorted by depth together.
            axes.add_collection(Poly3DCollection(triangles, facecolors=shaded, edgecolors=shaded, linewidths=0.2))
            axes.view_init(elevation, azimuth)
            axes.set(xlim=box[:, 0], ylim=box[:, 1], zlim=box[:, 2], xlabel="$x$", ylabel="$y$", zlabel="$z$")
            axes.set_title(f"{label}, {title}", y=0.98)
            axes.set_box_aspect((1, 1, 1), zoom=0.9 if title == "oblique" else 1.15)
            axes.locator_params(nbins=4)
            if hidden := {90: axes.zaxis, 0: axes.yaxis}.get(elevation):
                hidden.set(ticks=[], label_text="")


def _particle_facets(grid: Grid) -> np.ndarray:
    """Return the boundary facets that are not connected to the container's wall."""
    on_boundary = np.zeros(len(grid.points), dtype=bool)
    on_boundary[grid.boundary] = True
    leftmost = grid.points[:, 0].argmin()
    wall = next(piece for piece in regions(subsimplices(grid.boundary, 2)[0], on_boundary) if leftmost in piece)
    return grid.boundary[~np.isin(grid.boundary[:, 0], wall)]
