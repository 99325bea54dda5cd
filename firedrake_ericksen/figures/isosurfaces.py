"""A surface of constant s around the particles."""

from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.defects import defect_level_set
from ..analysis.grid import Grid, Source, analyse
from ..geometry.pieces import components
from ..geometry.seams import SAME_POINT
from ..numerics.checks import PathName
from ..numerics.vertices import normalised
from .canvas import canvas

ISOSURFACE_VIEWS = ("from above", 90, -90), ("from the front", 0, -90), ("oblique", 24, -58)


def plot_isosurface(source: Source, path: PathName, level: float | None = None) -> None:
    """Draw three views of the surface s = `level` and of the particles. By default it is the skin of the defects."""
    analyse(source, lambda grid: _draw_isosurface(grid, Path(path), level))


def _draw_isosurface(grid: Grid, path: Path, level: float | None) -> None:
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    if grid.dimension != 3:
        raise ValueError(f"an isosurface needs a 3D mesh, not a {grid.dimension}D one")
    values, level = defect_level_set(grid, level)
    surface, particles = grid.level_set(values, level), _particle_facets(grid)
    triangles = np.concatenate([surface.points[surface.cells], grid.points[particles]])
    tints = np.repeat([(0.25, 0.45, 0.95), (0.85, 0.83, 0.8)], [len(surface.cells), len(particles)], axis=0)
    normals = normalised(np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]))
    low, high = (triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))) if len(triangles) else grid.bounds
    box = (low + high) / 2 + 0.55 * (high - low).max() * np.array([[-1], [1]])
    with canvas(path, 11, 4) as figure:
        label = f"$s$ = {level:.3g}" if (values == grid.s).all() else "defects"
        label += "" if len(surface.cells) else " (not reached)"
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
    """Return the boundary facets, without the walls: those surfaces that reach from one side to the other."""
    surface = components(grid.boundary, len(grid.points))
    at_ends = np.abs(grid.points[:, None] - grid.bounds) <= SAME_POINT * grid.size
    reached = np.zeros_like(at_ends)
    np.logical_or.at(reached, surface, at_ends)
    is_wall = (reached[:, 0] & reached[:, 1]).sum(axis=1) > 0
    return grid.boundary[~is_wall[surface[grid.boundary[:, 0]]]]
