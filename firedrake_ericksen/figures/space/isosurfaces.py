"""Three shaded views of the defects and the particles."""

from itertools import combinations, product
from typing import TYPE_CHECKING

import numpy as np

from ...analysis.snapshot import Snapshot, Source, analyse
from ...numerics.arrays import Array, normalised
from ...support.checks import PathName
from ..canvas import Picture, finished
from ..glyphs import DEFECT_COLOUR
from ..labels import axis_label
from ..layout import to_one_scale
from ..sections import Cut
from .scene import Scene, SceneSurface, scene_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

VIEWS = ("from above", 90, -90), ("from the front", 0, -90), ("oblique", 24, -58)
"""The title, and the camera's elevation and azimuth in degrees."""

MARGIN = 0.04
"""Around the scene, as a share of its size."""

PARTICLE_TINT = "#cfd3d8"
WALL_TINT = "#eef2f7"

LAMP = np.array([-0.35, 0.45, 0.82])
"""To the right, upwards, and towards the viewer."""

# Blinn and Phong's model, for a surface that is a little glossy.
AMBIENT = 0.45
DIFFUSE = 0.55
SPECULAR = 0.3
SHININESS = 40


def plot_isosurface(source: Source, path: PathName | None = None, level: float | None = None) -> Picture:
    """Draw three views of the particles, with the defect lines as tubes and the point defects as beads.

    If a defect is a wall or a branching core, draw the smoothed surface around the cores instead.

    Parameters
    ----------
    source
        A Result or a State on a 3D mesh.
    path
        A file to save the figure in, in any format of matplotlib.
    level
        Draw the smoothed surface on which s has this value, in the place of tubes and beads.

    Returns
    -------
    Picture
        The figure as a PNG, which a notebook displays.

    Raises
    ------
    ValueError
        If the mesh is not 3D, or the level is not finite.
    """
    if level is not None and not np.isfinite(level):
        raise ValueError(f"level must be finite, not {level}")
    return analyse(source, lambda snapshot: finished(_views(snapshot, level), path))


def _views(snapshot: Snapshot, level: float | None) -> "Figure":
    if snapshot.dimension != 3:
        raise ValueError(f"an isosurface needs a 3D mesh, not a {snapshot.dimension}D one")
    scene = scene_of(snapshot, level)
    metres = snapshot.problem.units.length
    cameras = [_camera(elevation, azimuth) for _, elevation, azimuth in VIEWS]
    box_corners = np.array(list(product(*scene.box.T))) * scene.stretch
    corners = [box_corners @ camera[:2].T for camera in cameras]
    margin = MARGIN * np.ptp(corners[0], axis=0).max()
    limits = [np.array([each.min(axis=0) - margin, each.max(axis=0) + margin]) for each in corners]
    figure, all_axes = to_one_scale(np.ptp(limits, axis=1)).figure()
    for axes, (title, elevation, _), camera, limit in zip(all_axes, VIEWS, cameras, limits, strict=True):
        across = [0, 1 if elevation else 2]
        # The first two views keep the true coordinates, for their rulers.
        scales = np.ones(2) if title == "oblique" else scene.stretch[across]
        _render(axes, scene, camera, scales)
        axes.set(xlim=limit[:, 0] / scales[0], ylim=limit[:, 1] / scales[1], title=f"{scene.label}, {title}")
        if title == "oblique":
            _draw_frame(axes, corners[-1], margin)
        else:
            labels = [axis_label(axis, metres, scene.stretch[axis]) for axis in across]
            axes.set(xlabel=labels[0], ylabel=labels[1])
    return figure


def _camera(elevation: float, azimuth: float) -> Array:
    """Return the directions to the right, upwards, and towards the viewer."""
    up, around = np.radians([elevation, azimuth])
    towards = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    right = np.array([-np.sin(around), np.cos(around), 0])
    return np.array([right, np.cross(towards, right), towards])


def _render(axes: "Axes", scene: Scene, camera: Array, scales: Array) -> None:
    """Paint the walls if there are no particles, and over them the particles and the defects."""
    from matplotlib.colors import to_rgb

    def paint(surfaces: list[SceneSurface], colours: list[Array], zorder: int) -> None:
        seen = np.concatenate([surface.points for surface in surfaces]) * scene.stretch @ camera.T
        _paint(
            axes, Cut(seen[:, :2] / scales, _joined_triangles(surfaces), np.concatenate(colours)), seen[:, 2], zorder
        )

    if len(scene.particles.points) == 0:
        paint([scene.walls], [np.tile(to_rgb(WALL_TINT), (len(scene.walls.points), 1))], zorder=0)
    of_particles = _lit(scene.particles.normals @ camera.T, to_rgb(PARTICLE_TINT))
    of_defects = _lit(scene.defects.normals @ camera.T, to_rgb(DEFECT_COLOUR))
    paint([scene.particles, scene.defects], [of_particles, of_defects], zorder=1)


def _joined_triangles(surfaces: list[SceneSurface]) -> np.ndarray:
    """Return the triangles of several surfaces whose points follow each other."""
    firsts = np.cumsum([0, *(len(surface.points) for surface in surfaces[:-1])])
    return np.concatenate([surface.triangles + first for surface, first in zip(surfaces, firsts, strict=True)])


def _paint(axes: "Axes", seen: Cut, nearness: Array, zorder: int) -> None:
    """Paint triangles from the back to the front, each with the colours at its corners."""
    from matplotlib.collections import TriMesh

    if len(seen.triangles) == 0:
        return
    order = np.argsort(nearness[seen.triangles].mean(axis=1), kind="stable")
    triangulation = seen._replace(triangles=seen.triangles[order]).triangulation()
    axes.add_collection(TriMesh(triangulation, facecolors=seen.values, rasterized=True, zorder=zorder), autolim=False)


def _lit(normals: Array, tint: tuple[float, float, float]) -> Array:
    """Return colours by Blinn and Phong's model, with the light on whichever side faces the viewer."""
    normals = normals * np.where(normals[:, 2:] < 0, -1, 1)
    halfway = normalised(LAMP + np.array([0, 0, 1]))
    diffuse = np.maximum(normals @ LAMP, 0)
    gleam = np.maximum(normals @ halfway, 0) ** SHININESS
    return (np.outer(AMBIENT + DIFFUSE * diffuse, tint) + SPECULAR * gleam[:, None]).clip(0, 1)


def _draw_frame(axes: "Axes", corners: Array, margin: float) -> None:
    """Replace the rulers by the edges of the box, with the name of each axis at one of them."""
    axes.set_axis_off()
    for first, second in combinations(range(8), 2):
        # Each bit of a corner's number stands for an axis.
        if (first ^ second).bit_count() == 1:
            axes.plot(*corners[[first, second]].T, color="0.7", linewidth=0.6, zorder=0.5)
    for name, ends, offset in (("x", [0, 4], (-1, -1.5)), ("y", [4, 6], (1, -1.5)), ("z", [0, 1], (-1.5, 0))):
        x, y = corners[ends].mean(axis=0) + margin * np.array(offset)
        axes.text(x, y, f"${name}$", ha="center", va="center")
