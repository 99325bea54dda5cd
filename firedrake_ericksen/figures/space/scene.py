"""The surfaces that show a state in space: its particles, its walls, and its defects as tubes and beads."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...analysis.defects import Defect, defect_level_set, defects_of
from ...analysis.defects.curves import arc_lengths, without_wiggles
from ...analysis.gathered_mesh import ROUNDING, vtk_cells
from ...analysis.periodic_images import shifts_into
from ...analysis.snapshot import Snapshot
from ...numerics.arrays import Array, lengths
from ..surfaces import particle_facets, wall_facets

# Radii as shares of the scene's size. They mark where a defect is, and do not show the width of its core.
TUBE = 0.012
BEAD = 0.028

MARGIN = 0.15
"""Around the particles and the defects, as a share of their size."""

MOST_TRIANGLES = 60_000
"""In one surface. That is finer than a picture shows, and takes 1.5 MB of a report."""

FINEST_BINS = 200
FEWER_BINS = 0.7
"""A larger surface is merged in `FINEST_BINS` along each axis, and then in this share of them, which halves it."""

THINNEST = 0.25
"""A scene is stretched until its shortest side is this share of its longest."""

SMOOTHED_OVER = 4.0
"""In points of a defect's curve, which is about a cell and a half. Shorter wiggles are the mesh's."""

WIDEST_SMOOTHING = 20
"""A curve is smoothed over at most one in so many of its points, so that a small loop keeps its shape."""

SHARP_EDGE = 50.0
"""In degrees. Facets that meet at a smaller angle are shaded as one smooth surface."""


class SceneSurface(NamedTuple):
    """Triangles, with a unit normal of either sign at each point."""

    points: Array
    triangles: np.ndarray
    normals: Array


class Scene(NamedTuple):
    """The surfaces, what the `defects` show in words, and the corners of a box around what is worth seeing.

    Tubes and beads are round once each axis has been multiplied by its `stretch`.
    """

    particles: SceneSurface
    walls: SceneSurface
    defects: SceneSurface
    label: str
    box: Array
    stretch: Array


def scene_of(snapshot: Snapshot, level: float | None, *, whole: bool = False) -> Scene:
    """Return the scene of a 3D state, around its particles unless the `whole` mesh is wanted.

    With a `level`, and for defects that have no curve, it shows where s is low.
    """
    walls = wall_facets(snapshot)
    particles = np.concatenate([walls[:0], *particle_facets(snapshot)])
    if level is None and all(map(_is_curve_or_point, defects_of(snapshot))):
        defects = defects_of(snapshot)
        box = _box(snapshot, particles, [_points_of(defect) for defect in defects])
        stretch = _stretch(snapshot.bounds if whole else box)
        stretched = _surface(snapshot, _tubes_and_beads(snapshot, defects, np.ptp(box, axis=0).max(), stretch))
        shapes = stretched._replace(points=stretched.points / stretch)
        label = "defects" if defects else "no defects"
    else:
        values, level = defect_level_set(snapshot, level)
        level_set = snapshot.level_set(values, level)
        box = _box(snapshot, particles, [level_set.points])
        shapes = _surface(snapshot, _without_lumps(_polydata(snapshot, level_set.points, level_set.cells)))
        label = f"$s$ = {level:.3g}" if (values == snapshot.s).all() else "defects"
        if len(level_set.cells) == 0:
            label += " (not reached)"
    if whole:
        box = snapshot.bounds
    return Scene(
        particles=_surface(snapshot, _polydata(snapshot, snapshot.points, particles)),
        walls=_surface(snapshot, _polydata(snapshot, snapshot.points, walls)),
        defects=shapes,
        label=label,
        box=box,
        stretch=_stretch(box),
    )


def _is_curve_or_point(defect: Defect) -> bool:
    return defect.curve is not None or defect.kind in ("point", "boojum")


def _points_of(defect: Defect) -> Array:
    return np.array([defect.position]) if defect.curve is None else defect.curve


def _stretch(box: Array) -> Array:
    extents = np.ptp(box, axis=0)
    return np.maximum(THINNEST * extents.max() / extents, 1)


def _box(snapshot: Snapshot, particles: np.ndarray, places: list[Array]) -> Array:
    """Return the particles and the defects with a margin, or without particles the whole mesh."""
    if len(particles) == 0:
        return snapshot.bounds
    points = np.concatenate([snapshot.points[np.unique(particles)], *places])
    margin = MARGIN * np.ptp(points, axis=0).max()
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin]).clip(*snapshot.bounds)


def _tubes_and_beads(snapshot: Snapshot, defects: Sequence[Defect], size: float, stretch: Array) -> Any:
    from vtkmodules.vtkFiltersCore import vtkAppendPolyData, vtkTubeFilter
    from vtkmodules.vtkFiltersSources import vtkSphereSource

    together = vtkAppendPolyData()
    together.AddInputData(_polydata(snapshot, snapshot.points[:0], snapshot.cells[:0, :3]))
    for defect in defects:
        if defect.curve is None:
            bead = vtkSphereSource(theta_resolution=20, phi_resolution=14, radius=BEAD * size / snapshot.size)
            bead.SetCenter(*(defect.position * stretch - snapshot.bounds[0]) / snapshot.size)
            together.AddInputConnection(bead.GetOutputPort())
            continue
        step = TUBE * size / stretch.max()
        for points in _pieces_in_the_cell(snapshot, _spline(defect.curve, step, ROUNDING * snapshot.size), step):
            tube = vtkTubeFilter(number_of_sides=14, radius=TUBE * size / snapshot.size, capping=True)
            tube.SetInputData(_polydata(snapshot, points * stretch, np.arange(len(points))[None], lines=True))
            together.AddInputConnection(tube.GetOutputPort())
    together.Update()
    return together.GetOutput()


def _spline(curve: Array, step: float, rounding: float) -> Array:
    """Return points at most a `step` apart on a smooth curve, or none if it has no length."""
    from scipy.interpolate import CubicSpline

    closed = len(curve) > 3 and np.allclose(curve[0], curve[-1], rtol=0, atol=rounding)
    curve = without_wiggles(curve, min(SMOOTHED_OVER, len(curve) / WIDEST_SMOOTHING), closed=closed)
    curve = curve[np.append(True, lengths(np.diff(curve, axis=0)) > rounding)]
    if len(curve) < 2:
        return curve[:0]
    arc = arc_lengths(curve)
    end = arc[-1]
    if closed:
        curve[-1] = curve[0]
        # A loop overlaps itself, which hides its ends.
        end += step
    spline = CubicSpline(arc, curve, bc_type="periodic" if closed else "natural")
    return spline(np.linspace(0, end, int(arc[-1] / step) + 3))


def _pieces_in_the_cell(snapshot: Snapshot, curve: Array, margin: float) -> list[Array]:
    """Return the pieces of a curve and of its periodic copies that lie within a margin of the mesh's box."""
    if len(curve) == 0:
        return []
    box = np.array([curve.min(axis=0) - margin, curve.max(axis=0) + margin])
    pieces = []
    for shift in shifts_into(snapshot.bounds, box, snapshot.periods):
        points = curve + shift
        inside = np.abs(points.clip(*snapshot.bounds) - points).max(axis=1) < margin
        runs = np.split(np.arange(len(points)), np.flatnonzero(np.diff(inside)) + 1)
        pieces += [points[run] for run in runs if inside[run[0]] and len(run) > 1]
    return pieces


def _polydata(snapshot: Snapshot, points: Array, cells: np.ndarray, *, lines: bool = False) -> Any:
    from vtkmodules.vtkCommonDataModel import vtkPolyData

    used, renumbered = np.unique(cells, return_inverse=True)
    data = vtkPolyData()
    data.SetPoints(snapshot.vtk_points(points[used]))
    set_cells = data.SetLines if lines else data.SetPolys
    set_cells(vtk_cells(renumbered.reshape(cells.shape)))
    return data


def _without_lumps(data: Any) -> Any:
    """Remove the lumps that the cells leave, with a filter that does not shrink the surface."""
    from vtkmodules.vtkFiltersCore import vtkWindowedSincPolyDataFilter

    smoother = vtkWindowedSincPolyDataFilter(number_of_iterations=30, pass_band=0.1, normalize_coordinates=True)
    return _filtered(smoother, data)


def _filtered(algorithm: Any, data: Any) -> Any:
    if data.GetNumberOfCells() == 0:  # VTK would print errors
        return data
    algorithm.SetInputData(data)
    algorithm.Update()
    return algorithm.GetOutput()


def _surface(snapshot: Snapshot, data: Any) -> SceneSurface:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkPolyDataNormals, vtkTriangleFilter

    data = _thinned(_filtered(vtkTriangleFilter(), data))
    if data.GetNumberOfPolys() == 0:
        return SceneSurface(np.empty((0, 3)), np.empty((0, 3), dtype=int), np.empty((0, 3)))
    data.GetPointData().SetNormals(None)
    data = _filtered(vtkPolyDataNormals(feature_angle=SHARP_EDGE), data)
    points, triangles = snapshot.triangles_from_vtk(data)
    return SceneSurface(points, triangles, vtk_to_numpy(data.GetPointData().GetNormals()).astype(float))


def _thinned(triangles: Any) -> Any:
    from vtkmodules.vtkFiltersCore import vtkQuadricClustering

    thinned = triangles
    bins = FINEST_BINS
    while thinned.GetNumberOfPolys() > MOST_TRIANGLES:
        clustering = vtkQuadricClustering()
        clustering.SetNumberOfDivisions(bins, bins, bins)
        thinned = _filtered(clustering, triangles)
        bins = round(FEWER_BINS * bins)
    return thinned
