"""A view of a state that a browser can turn and zoom, by Plotly."""

from typing import Any

import numpy as np

from ...analysis.defects import defects_of
from ...analysis.gathered_mesh import axis_number
from ...analysis.snapshot import Snapshot
from ...numerics.arrays import Array, normalised, padded
from ..glyphs import DEFECT_COLOUR, MOST_LABELS, has_signs
from ..labels import charge_label, coordinate, with_unit
from ..sections import Section, View
from ..slices.panels import lattice
from .isosurfaces import PARTICLE_TINT
from .scene import THINNEST, SceneSurface, scene_of

RODS_ACROSS = 28
"""More would hide what lies behind them."""


FACING = {"x": 0.6, "y": 1.0, "z": 0.8}
"""How well the first position of the camera shows each plane, which decides between planes that are alike."""

MOST_POINTS = 5000
"""Of a 2D state's defects and of its outline, so that the page has a bounded size."""

LIGHTING = {"ambient": 0.55, "diffuse": 0.7, "specular": 0.3, "roughness": 0.5, "vertexnormalsepsilon": 0}


def viewer_html(snapshot: Snapshot, level: float | None) -> str:
    """Return HTML with the view and all of Plotly. No text of the user's goes into it."""
    from plotly import graph_objects as go

    extents = np.ptp(snapshot.bounds, axis=0)
    sides = np.maximum(extents / extents.max(), np.where(extents > 0, THINNEST, 2 / RODS_ACROSS))
    # The length along each axis that a unit of the scene shows.
    scales = np.where(extents > 0, extents / sides, extents.max())
    traces = _solids(snapshot, level) if snapshot.dimension == 3 else _flat_marks(snapshot, level)
    planes = {axis: _rods(snapshot, axis, scales) for axis in ("zyx" if snapshot.dimension == 3 else "z")}
    shown = max(planes, key=lambda axis: FACING[axis] * _variety(planes[axis][1], axis_number(axis)))
    metres, middle = snapshot.problem.units.length, snapshot.bounds.mean(axis=0)
    for axis, (points, n) in planes.items():
        name = "director" + f", {axis} = {coordinate(middle[axis_number(axis)], snapshot.size)}" * (len(planes) > 1)
        half, style = 0.4 / RODS_ACROSS * n * scales, {"color": "#22303f", "width": 4}
        traces.append(_lines(np.stack([points - half, points + half], axis=1), name, style, axis == shown))
    rulers = {
        f"{name}axis": {
            "title": with_unit(name, metres) + ", stretched" * bool(0 < extent < THINNEST * extents.max()),
            "range": [centre - reach, centre + reach],
            "visible": bool(extent > 0),
            "showbackground": False,
            "gridcolor": "#dde2e8",
            "showspikes": False,
            "zeroline": False,
        }
        for name, centre, reach, extent in zip("xyz", middle, (sides / 2 + 0.03) * scales, extents, strict=True)
    }
    towards = np.array([0.55, -1.05, 0.45] if snapshot.dimension == 3 else [0, -0.5, 0.95])
    eye = dict(zip("xyz", np.linalg.norm(sides) * towards, strict=True))
    scene = {**rulers, "aspectmode": "manual", "aspectratio": dict(zip("xyz", sides + 0.06, strict=True))}
    layout = {
        "scene": {**scene, "camera": {"eye": eye}},
        "template": "none",
        "margin": dict.fromkeys("lrtb", 0),
        "legend": {"x": 0, "y": 1},
        "showlegend": True,
        "hovermode": False,
    }
    options = {"displaylogo": False, "scrollZoom": True, "modeBarButtonsToRemove": ["sendChartToCloud"]}
    figure = go.Figure(traces, layout)
    return figure.to_html(options, include_plotlyjs=True, full_html=False, div_id="view", default_height="620px")


def _solids(snapshot: Snapshot, level: float | None) -> list[dict[str, Any]]:
    scene = scene_of(snapshot, level, whole=True)
    surfaces = [
        _mesh(scene.particles, "particles", color=PARTICLE_TINT),
        _mesh(scene.defects, scene.label.replace("$", ""), color=DEFECT_COLOUR),
        _mesh(
            scene.walls, "walls", color="#8fa8c8", opacity=0.12, visible=not len(scene.particles.points) or "legendonly"
        ),
    ]
    return [each for each in surfaces if len(each["i"])]


def _mesh(surface: SceneSurface, name: str, **style: Any) -> dict[str, Any]:
    arrays = *surface.points.astype(np.float32).T, *surface.triangles.astype(np.int32).T
    data = dict(zip("xyzijk", arrays, strict=True))
    return {"type": "mesh3d", **data, "name": name, "showlegend": True, "lighting": LIGHTING, **style}


def _flat_marks(snapshot: Snapshot, level: float | None) -> list[dict[str, Any]]:
    if snapshot.dimension == 1:
        return []
    edges = snapshot.boundary[:: 1 + len(snapshot.boundary) // MOST_POINTS]
    traces = [_lines(snapshot.points[edges], "walls", {"color": "#8fa8c8", "width": 3}, True)]
    if defects := defects_of(snapshot, level)[:MOST_POINTS]:
        places = padded(np.array([each.position for each in defects])).astype(np.float32)
        texts = [charge_label(each.charge, signed=has_signs(snapshot, each)) for each in defects]
        mode = "markers+text" if len(defects) <= MOST_LABELS else "markers"
        style = {"marker": {"color": DEFECT_COLOUR, "size": 5}, "textfont": {"color": DEFECT_COLOUR, "size": 16}}
        data = dict(zip("xyz", places.T, strict=True))
        traces.append({"type": "scatter3d", **data, "name": "defects", "text": texts, "mode": mode, **style})
    return traces


def _rods(snapshot: Snapshot, axis: str, scales: Array) -> tuple[Array, Array]:
    """Return points of a middle plane, and the director at each."""
    if snapshot.dimension == 1:
        points = np.linspace(snapshot.bounds[0], snapshot.bounds[1], 2 * RODS_ACROSS + 1)[1::2]
        n = normalised(snapshot.probe(points)[1])
    else:
        section = Section(snapshot, view := View(axis, snapshot.bounds[:, axis_number(axis)].mean(), snapshot.bounds))
        flat = lattice(section, scales[view.across] / RODS_ACROSS)
        points, n = view.in_space(flat), section.directors(flat)
    inside = ~np.isnan(n[:, 0])
    return points[inside], n[inside]


def _variety(n: Array, normal: int) -> float:
    """Return how much a plane shows: more if its directors lie within it, and if they are not all parallel."""
    mean = n.T @ n / max(len(n), 1)
    return (1.1 - np.linalg.eigvalsh(mean)[-1]) * (np.trace(mean) - mean[normal, normal])


def _lines(segments: Array, name: str, style: dict[str, Any], visible: bool) -> dict[str, Any]:
    broken = np.concatenate([segments, np.full_like(segments[:, :1], np.nan)], axis=1).reshape(-1, 3)
    data = dict(zip("xyz", broken.astype(np.float32).T, strict=True))
    return {
        "type": "scatter3d",
        "mode": "lines",
        **data,
        "name": name,
        "line": style,
        "visible": visible or "legendonly",
    }
