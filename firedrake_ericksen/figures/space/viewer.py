"""A view of a state that a browser can turn and zoom, by Plotly."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...analysis.defects import defects_of
from ...analysis.gathered_mesh import axis_number
from ...analysis.snapshot import Snapshot
from ...numerics.arrays import Array, normalised, padded
from ..glyphs import DEFECT_COLOUR, MOST_LABELS, centred_segments, has_signs
from ..labels import charge_label, coordinate, with_unit
from ..sections import Section, View, director_lattice, midpoints
from .isosurfaces import PARTICLE_TINT
from .scene import THINNEST, SceneSurface, scene_of

RODS_ACROSS = 28
"""More would hide what lies behind them."""

ROD = 0.8
"""The length of a rod, as a share of their spacing."""

MARGIN = 0.03
"""Around the mesh, as a share of the scene."""

WALL_COLOUR = "#8fa8c8"

FACING = {"x": 0.6, "y": 1.0, "z": 0.8}
"""How well the first position of the camera shows each plane, which decides between planes that are alike."""

MOST_POINTS = 5000
"""Of a 2D state's defects and of its outline, so that the page has a bounded size."""

LIGHTING = {"ambient": 0.55, "diffuse": 0.7, "specular": 0.3, "roughness": 0.5, "vertexnormalsepsilon": 0}


def viewer_html(snapshot: Snapshot, level: float | None) -> str:
    """Return HTML with the view and all of Plotly. No text of the user's goes into it."""
    from plotly import graph_objects as go

    extents = snapshot.extents
    # The sides of the scene. Along an axis that the mesh lacks, it has room for the rods.
    sides = np.maximum(extents / extents.max(), np.where(extents > 0, THINNEST, 2 / RODS_ACROSS))
    # The length along each axis that a unit of the scene shows.
    scales = np.where(extents > 0, extents / sides, extents.max())
    traces = _solids(snapshot, level) if snapshot.dimension == 3 else _flat_marks(snapshot, level)
    traces += _directors(snapshot, scales)
    layout = {
        "scene": _scene(snapshot, sides, scales),
        "template": "none",
        "margin": dict.fromkeys("lrtb", 0),
        "legend": {"x": 0, "y": 1},
        "showlegend": True,
        "hovermode": False,
    }
    options = {"displaylogo": False, "scrollZoom": True, "modeBarButtonsToRemove": ["sendChartToCloud"]}
    figure = go.Figure(traces, layout)
    return figure.to_html(options, include_plotlyjs=True, full_html=False, div_id="view", default_height="620px")


def _scene(snapshot: Snapshot, sides: Array, scales: Array) -> dict[str, Any]:
    """Return the rulers, the proportions and the camera."""
    middle = snapshot.bounds.mean(axis=0)
    reaches = (sides / 2 + MARGIN) * scales
    scene: dict[str, Any] = {}
    for name, centre, reach, extent in zip("xyz", middle, reaches, snapshot.extents, strict=True):
        title = with_unit(name, snapshot.problem.units.length)
        if 0 < extent < THINNEST * snapshot.size:
            title += ", stretched"
        scene[f"{name}axis"] = {
            "title": title,
            "range": [centre - reach, centre + reach],
            "visible": bool(extent > 0),
            "showbackground": False,
            "gridcolor": "#dde2e8",
            "showspikes": False,
            "zeroline": False,
        }
    towards = np.array([0.55, -1.05, 0.45] if snapshot.dimension == 3 else [0, -0.5, 0.95])
    scene["aspectmode"] = "manual"
    scene["aspectratio"] = _by_axis(sides + 2 * MARGIN)
    scene["camera"] = {"eye": _by_axis(np.linalg.norm(sides) * towards)}
    return scene


def _by_axis(values: np.ndarray) -> dict[str, Any]:
    return dict(zip("xyz", values, strict=True))


def _directors(snapshot: Snapshot, scales: Array) -> list[dict[str, Any]]:
    """Return the rods on each middle plane. Only the plane that shows most is visible at first."""
    planes = {axis: _rods(snapshot, axis, scales) for axis in ("zyx" if snapshot.dimension == 3 else "z")}
    worth = {axis: FACING[axis] * _variety(n, axis_number(axis)) for axis, (_, n) in planes.items()}
    shown = max(worth, key=worth.__getitem__)
    middle = snapshot.bounds.mean(axis=0)
    traces = []
    for axis, (points, n) in planes.items():
        name = "director"
        if len(planes) > 1:
            name += f", {axis} = {coordinate(middle[axis_number(axis)], snapshot.size)}"
        rods = centred_segments(points, ROD / 2 / RODS_ACROSS * n * scales)
        traces.append(_lines(rods, name, {"color": "#22303f", "width": 4}, visible=axis == shown))
    return traces


def _solids(snapshot: Snapshot, level: float | None) -> list[dict[str, Any]]:
    scene = scene_of(snapshot, level, whole=True)
    walls_visible = "legendonly" if len(scene.particles.points) else True
    surfaces: list[tuple[SceneSurface, str, dict[str, Any]]] = [
        (scene.particles, "particles", {"color": PARTICLE_TINT}),
        (scene.defects, scene.label.replace("$", ""), {"color": DEFECT_COLOUR}),
        (scene.walls, "walls", {"color": WALL_COLOUR, "opacity": 0.12, "visible": walls_visible}),
    ]
    return [_mesh(surface, name, style) for surface, name, style in surfaces if len(surface.triangles)]


def _mesh(surface: SceneSurface, name: str, style: Mapping[str, Any]) -> dict[str, Any]:
    arrays = *surface.points.astype(np.float32).T, *surface.triangles.astype(np.int32).T
    data = dict(zip("xyzijk", arrays, strict=True))
    return {"type": "mesh3d", **data, "name": name, "showlegend": True, "lighting": LIGHTING, **style}


def _flat_marks(snapshot: Snapshot, level: float | None) -> list[dict[str, Any]]:
    if snapshot.dimension == 1:
        return []
    edges = snapshot.boundary[:: 1 + len(snapshot.boundary) // MOST_POINTS]
    traces = [_lines(snapshot.points[edges], "walls", {"color": WALL_COLOUR, "width": 3}, visible=True)]
    defects = defects_of(snapshot, level)[:MOST_POINTS]
    if defects:
        places = padded(np.array([each.position for each in defects])).astype(np.float32)
        texts = [charge_label(each.charge, signed=has_signs(snapshot, each)) for each in defects]
        mode = "markers+text" if len(defects) <= MOST_LABELS else "markers"
        style = {"marker": {"color": DEFECT_COLOUR, "size": 5}, "textfont": {"color": DEFECT_COLOUR, "size": 16}}
        data = _by_axis(places.T)
        traces.append({"type": "scatter3d", **data, "name": "defects", "text": texts, "mode": mode, **style})
    return traces


def _rods(snapshot: Snapshot, axis: str, scales: Array) -> tuple[Array, Array]:
    """Return points of a middle plane, and the director at each."""
    if snapshot.dimension == 1:
        points = midpoints(snapshot.bounds[0], snapshot.bounds[1], RODS_ACROSS)
        s, n = snapshot.probe(points)
        inside = ~np.isnan(s)
        return points[inside], normalised(n[inside])
    view = View(axis, snapshot.bounds[:, axis_number(axis)].mean(), snapshot.bounds)
    points, n = director_lattice(Section(snapshot, view), scales[view.across] / RODS_ACROSS)
    return view.in_space(points), n


def _variety(n: Array, normal: int) -> float:
    """Return how much a plane shows: more if its directors lie within it, and if they are not all parallel."""
    mean = n.T @ n / max(len(n), 1)
    return (1.1 - np.linalg.eigvalsh(mean)[-1]) * (np.trace(mean) - mean[normal, normal])


def _lines(segments: Array, name: str, style: dict[str, Any], *, visible: bool) -> dict[str, Any]:
    # A NaN after each segment lifts the pen.
    broken = np.concatenate([segments, np.full_like(segments[:, :1], np.nan)], axis=1).reshape(-1, 3)
    data = _by_axis(broken.astype(np.float32).T)
    return {
        "type": "scatter3d",
        "mode": "lines",
        **data,
        "name": name,
        "line": style,
        "visible": True if visible else "legendonly",
    }
