"""Three shaded views of the defects and the particles."""

from itertools import combinations, product
from typing import TYPE_CHECKING

import numpy as np

from ...analysis.snapshot import Snapshot, Source, analyse_all
from ...numerics.arrays import Array, normalised
from ...support.checks import PathName
from ..canvas import Picture, finished
from ..glyphs import DEFECT_COLOUR
from ..labels import axis_label
from ..layout import to_one_scale
from ..sections import Cut
from .scene import Scene, scene_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

VIEWS = ("from above", 90, -90), ("from the front", 0, -90), ("oblique", 24, -58)
"""The title, and the camera's elevation and azimuth in degrees."""

PARTICLE_TINT, WALL_TINT = "#cfd3d8", "#eef2f7"
LAMP = np.array([-0.35, 0.45, 0.82])
"""To the right, upwards, and towards the viewer."""


def plot_isosurface(source: Source, path: PathName | None = None, level: float | None = None) -> Picture:
    """Draw three views of the particles, with the defect lines as tubes and the point defects as beads.

    With a `level`, or if a defect is a wall or a branching core, draw the smoothed surface around low s instead.
    """
    if level is not None and not np.isfinite(level):
        raise ValueError(f"level must be finite, not {level}")
    return analyse_all({"": source}, lambda snapshots: finished(_views(snapshots[""], level), path))


def _views(snapshot: Snapshot, level: float | None) -> "Figure":
    if snapshot.dimension != 3:
        raise ValueError(f"an isosurface needs a 3D mesh, not a {snapshot.dimension}D one")
    scene, metres = scene_of(snapshot, level), snapshot.problem.units.length
    cameras = [_camera(elevation, azimuth) for _, elevation, azimuth in VIEWS]
    corners = [np.array(list(product(*scene.box.T))) * scene.stretch @ each[:2].T for each in cameras]
    margin = 0.04 * np.ptp(corners[0], axis=0).max()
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
    """Paint the triangles from the back to the front, each with the light at its corners."""
    from matplotlib.collections import TriMesh
    from matplotlib.colors import to_rgb

    lit = [(scene.particles, PARTICLE_TINT), (scene.defects, DEFECT_COLOUR)]
    layers = [[(surface, _lit(surface.normals @ camera.T, to_rgb(tint))) for surface, tint in lit]]
    if len(scene.particles.points) == 0:
        layers.insert(0, [(scene.walls, np.tile(to_rgb(WALL_TINT), (len(scene.walls.points), 1)))])
    for layer in layers:
        surfaces, colours = zip(*layer, strict=True)
        seen = np.concatenate([each.points for each in surfaces]) * scene.stretch @ camera.T
        firsts = np.cumsum([0, *(len(each.points) for each in surfaces)])
        triangles = np.concatenate([each.triangles + first for each, first in zip(surfaces, firsts, strict=False)])
        if len(order := np.argsort(seen[triangles, 2].mean(axis=1), kind="stable")):
            cut = Cut(seen[:, :2] / scales, triangles[order], np.concatenate(colours))
            mesh = TriMesh(cut.triangulation(), facecolors=cut.values, rasterized=True, zorder=int(layer is layers[-1]))
            axes.add_collection(mesh, autolim=False)


def _lit(normals: Array, tint: tuple[float, float, float]) -> Array:
    """Return colours by Blinn and Phong's model, with the light on whichever side faces the viewer."""
    normals = normals * np.where(normals[:, 2:] < 0, -1, 1)
    diffuse = np.maximum(normals @ LAMP, 0)
    gleam = np.maximum(normals @ normalised((LAMP + np.eye(3)[2])[None])[0], 0) ** 40
    return (np.outer(0.45 + 0.55 * diffuse, tint) + 0.3 * gleam[:, None]).clip(0, 1)


def _draw_frame(axes: "Axes", corners: Array, margin: float) -> None:
    """Replace the rulers by the edges of the box, with the name of each axis at one of them."""
    axes.set_axis_off()
    for first, second in combinations(range(8), 2):
        if (first ^ second).bit_count() == 1:
            axes.plot(*corners[[first, second]].T, color="0.7", linewidth=0.6, zorder=0.5)
    for name, ends, offset in (("x", [0, 4], (-1, -1.5)), ("y", [4, 6], (1, -1.5)), ("z", [0, 1], (-1.5, 0))):
        x, y = corners[ends].mean(axis=0) + margin * np.array(offset)
        axes.text(x, y, f"${name}$", ha="center", va="center")
