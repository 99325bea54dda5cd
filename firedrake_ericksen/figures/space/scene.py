"""The surfaces that show a state in space: its particles, its walls, and its defects as tubes and beads."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...analysis.defects import Defect, defect_level_set, defects_of
from ...analysis.snapshot import Snapshot
from ...geometry.seams import SAME_POINT
from ...numerics.arrays import Array, components, lengths
from ..sections import copies

TUBE, BEAD = 0.012, 0.028
"""Radii as shares of the scene's size. They mark where a defect is, and do not show the width of its core."""

MOST_TRIANGLES = 60_000
"""In one surface. That is finer than a picture shows, and takes 1.5 MB of a report."""

THINNEST = 0.25
"""A scene is stretched until its shortest side is this share of its longest."""

SMOOTHED_OVER = 4.0
"""In points of a defect's curve, which is about a cell and a half. Shorter wiggles are the mesh's."""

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


def particle_facets(snapshot: Snapshot) -> list[np.ndarray]:
    """Return the facets of each particle: of each surface that neither spans the mesh nor goes around a period."""
    return _surfaces(snapshot)[0]


def _surfaces(snapshot: Snapshot) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the facets of each particle, and those of the walls."""
    if len(snapshot.boundary) == 0:
        return [], snapshot.boundary
    used, facets = np.unique(snapshot.boundary, return_inverse=True)
    surface = components(facets := facets.reshape(snapshot.boundary.shape), len(used))
    at_ends = (np.abs(snapshot.points[used][:, None] - snapshot.bounds) <= SAME_POINT * snapshot.size)[
        ..., : snapshot.dimension
    ]
    reached = np.zeros_like(at_ends)
    np.logical_or.at(reached, surface, at_ends)
    of_facets = surface[facets[:, 0]]
    # A surface that holds two copies of one vertex goes around a period.
    pairs, counts = np.unique(np.column_stack([surface, snapshot.identity[used]]), axis=0, return_counts=True)
    is_wall = (reached[:, 0] & reached[:, 1]).any(axis=1)[of_facets] | np.isin(of_facets, pairs[counts > 1, 0])
    return [snapshot.boundary[of_facets == each] for each in np.unique(of_facets[~is_wall])], snapshot.boundary[is_wall]


def scene_of(snapshot: Snapshot, level: float | None, *, whole: bool = False) -> Scene:
    """Return the scene of a 3D state, around its particles unless the `whole` mesh is wanted.

    With a `level`, and for defects that have no curve, it shows where s is low.
    """
    particles, walls = _surfaces(snapshot)
    defects = defects_of(snapshot) if level is None else []
    solid = np.concatenate([walls[:0], *particles])
    if level is None and all(each.curve is not None or each.kind in ("point", "boojum") for each in defects):
        box = _box(
            snapshot, solid, [np.array([each.position]) if each.curve is None else each.curve for each in defects]
        )
        stretch = _stretch(snapshot.bounds if whole else box)
        shapes = _surface(snapshot, _tubes_and_beads(snapshot, defects, np.ptp(box, axis=0).max(), stretch))
        shapes = shapes._replace(points=shapes.points / stretch)
        label = "defects" if defects else "no defects"
    else:
        values, level = defect_level_set(snapshot, level)
        skin = snapshot.level_set(values, level)
        box, shapes = (
            _box(snapshot, solid, [skin.points]),
            _surface(snapshot, _smoothed(_polydata(snapshot, skin.points, skin.cells))),
        )
        label = f"$s$ = {level:.3g}" if (values == snapshot.s).all() else "defects"
        label += "" if len(skin.cells) else " (not reached)"
    around = (_surface(snapshot, _polydata(snapshot, snapshot.points, each)) for each in (solid, walls))
    box = snapshot.bounds if whole else box
    return Scene(next(around), next(around), shapes, label, box, _stretch(box))


def _stretch(box: Array) -> Array:
    extents = np.ptp(box, axis=0)
    return np.maximum(THINNEST * extents.max() / extents, 1)


def _box(snapshot: Snapshot, solid: np.ndarray, places: list[Array]) -> Array:
    """Return the particles and the defects with a margin, or without particles the whole mesh."""
    if len(solid) == 0:
        return snapshot.bounds
    points = np.concatenate([snapshot.points[np.unique(solid)], *places])
    margin = 0.15 * np.ptp(points, axis=0).max()
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin]).clip(*snapshot.bounds)


def _tubes_and_beads(snapshot: Snapshot, defects: Sequence[Defect], size: float, stretch: Array) -> Any:
    from vtkmodules.vtkFiltersCore import vtkAppendPolyData, vtkTubeFilter
    from vtkmodules.vtkFiltersSources import vtkSphereSource

    together = vtkAppendPolyData()
    together.AddInputData(_polydata(snapshot, snapshot.points[:0], snapshot.cells[:0, :3]))
    for defect in defects:
        for points in (each * stretch for each in _within_the_cell(snapshot, defect, TUBE * size / stretch.max())):
            if defect.curve is None:
                shape = vtkSphereSource(theta_resolution=20, phi_resolution=14, radius=BEAD * size / snapshot.size)
                shape.SetCenter(*(points[0] - snapshot.bounds[0]) / snapshot.size)
            else:
                shape = vtkTubeFilter(number_of_sides=14, radius=TUBE * size / snapshot.size, capping=True)
                shape.SetInputData(_polydata(snapshot, points, np.arange(len(points))[None], lines=True))
            together.AddInputConnection(shape.GetOutputPort())
    together.Update()
    return together.GetOutput()


def _within_the_cell(snapshot: Snapshot, defect: Defect, step: float) -> list[Array]:
    """Return a defect's point, or the pieces of its curve and of its periodic copies, as finely sampled splines."""
    from scipy.interpolate import CubicSpline

    if defect.curve is None:
        return [np.array([defect.position])]
    closed = len(defect.curve) > 3 and np.allclose(defect.curve[0], defect.curve[-1], rtol=0, atol=1e-9 * snapshot.size)
    curve = _without_wiggles(defect.curve, closed=closed)
    curve = curve[np.r_[True, lengths(np.diff(curve, axis=0)) > 1e-9 * snapshot.size]]
    if len(curve) < 2:
        return []
    arc = np.r_[0, np.cumsum(lengths(np.diff(curve, axis=0)))]
    curve[-1] = curve[0 if closed else -1]
    spline = CubicSpline(arc, curve, bc_type="periodic" if closed else "natural")
    # A loop overlaps itself, which hides its ends.
    points, pieces = spline(np.linspace(0, arc[-1] + closed * step, int(arc[-1] / step) + 3)), []
    for shift in copies(
        snapshot.periods, np.array([points.min(axis=0) - step, points.max(axis=0) + step]), snapshot.bounds
    ):
        inside = (np.abs((points + shift).clip(*snapshot.bounds) - points - shift) < step).all(axis=1)
        runs = np.split(np.arange(len(points)), np.flatnonzero(np.diff(inside)) + 1)
        pieces += [points[run] + shift for run in runs if inside[run[0]] and len(run) > 1]
    return pieces


def _without_wiggles(curve: Array, *, closed: bool) -> Array:
    """Apply 2 G - G^2 for a Gaussian G, which unlike G alone does not shrink a ring. The ends of a line stay."""
    from scipy.ndimage import gaussian_filter1d

    # A small loop must keep its shape.
    width, count = min(SMOOTHED_OVER, len(curve) / 20), len(curve)
    rows = [(count, count), (0, 0)]
    longer = (
        np.pad(curve[:-1], [(count, count + 1), (0, 0)], "wrap")
        if closed
        else np.pad(curve, rows, "reflect", reflect_type="odd")
    )
    once = gaussian_filter1d(longer, width, axis=0)
    return (2 * once - gaussian_filter1d(once, width, axis=0))[count:-count]


def _polydata(snapshot: Snapshot, points: Array, cells: np.ndarray, *, lines: bool = False) -> Any:
    from vtkmodules.util.numpy_support import numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData

    used, numbers = np.unique(cells, return_inverse=True)
    data, array = vtkPolyData(), vtkCellArray()
    array.SetData(cells.shape[1], numpy_to_vtkIdTypeArray(numbers.astype(np.int64).ravel(), deep=True))
    data.SetPoints(snapshot.vtk_points(points[used]))
    (data.SetLines if lines else data.SetPolys)(array)
    return data


def _smoothed(data: Any) -> Any:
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
    from vtkmodules.vtkFiltersCore import vtkPolyDataNormals, vtkQuadricClustering, vtkTriangleFilter

    data = whole = _filtered(vtkTriangleFilter(), data)
    divisions = 200
    while data.GetNumberOfPolys() > MOST_TRIANGLES:
        clustering = vtkQuadricClustering()
        clustering.SetNumberOfDivisions(*[divisions] * 3)
        data, divisions = _filtered(clustering, whole), round(0.7 * divisions)
    if data.GetNumberOfPolys() == 0:
        return SceneSurface(np.empty((0, 3)), np.empty((0, 3), dtype=int), np.empty((0, 3)))
    data.GetPointData().SetNormals(None)
    data = _filtered(vtkPolyDataNormals(feature_angle=SHARP_EDGE), data)
    return SceneSurface(
        snapshot.bounds[0] + snapshot.size * vtk_to_numpy(data.GetPoints().GetData()),
        vtk_to_numpy(data.GetPolys().GetConnectivityArray()).reshape(-1, 3).copy(),
        vtk_to_numpy(data.GetPointData().GetNormals()).astype(float),
    )
