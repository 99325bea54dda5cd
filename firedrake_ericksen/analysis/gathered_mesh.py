"""A whole mesh on one rank, with P1 fields that VTK interpolates and cuts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ..geometry.seams import SAME_POINT, UnwrappedMesh
from ..numerics.arrays import Array, padded
from ..numerics.faces import edges_of, facets_on_the_outside
from .periodic_images import nearest_shift, neighbouring_shifts

ROUNDING = 1e-9
"""Positions that differ by this share of the mesh's size differ by rounding alone."""

_VALUES = "values"


def axis_number(axis: str) -> int:
    """Return 0, 1 or 2 for "x", "y" or "z"."""
    if axis not in ("x", "y", "z"):
        raise ValueError(f"axis must be 'x', 'y' or 'z', not {axis!r}")
    return "xyz".index(axis)


def axes_across(axis: str) -> list[int]:
    """Return the numbers of the two other axes, in the order of a picture's horizontal and vertical."""
    return [other for other in range(3) if other != axis_number(axis)]


@dataclass
class GatheredMesh(UnwrappedMesh):
    """What `Snapshot` and `ScalarField` share. Points have three components, whatever the dimension."""

    POINT_FIELDS: ClassVar[tuple[str, ...]] = ()
    """The attributes that have a row for each point."""

    @cached_property
    def edges(self) -> np.ndarray:
        """The pairs of neighbouring points."""
        return edges_of(self.cells)

    @cached_property
    def boundary(self) -> np.ndarray:
        """The facets that belong to one cell only. Comparing all facets would take longer than the rest of a report."""
        return self.unshared(facets_on_the_outside(self.cells, self.edges))

    @property
    def extents(self) -> Array:
        """The sides of the bounding box."""
        return np.ptp(self.bounds, axis=0)

    @cached_property
    def cell_widths(self) -> Array:
        """The median extent of the cells along each axis."""
        return np.array([np.median(np.ptp(column[self.cells], axis=1)) for column in self.points.T])

    def corners(self, cells: np.ndarray) -> Array:
        """Return the corners of some cells, with as many components as the mesh has dimensions."""
        return self.points[:, : self.dimension][cells]

    def near_level(self, values: Array, level: float, margin: float = 0.0) -> Self:
        """Return the same points with only those cells in which a P1 function comes within `margin` of a level.

        VTK takes far longer to index or to visit all cells than it takes to pick these.
        """
        above = values > level + margin
        below = values < level - margin
        sides = (above.astype(np.int8) - below)[self.cells]
        is_near = np.abs(np.einsum("ij->i", sides)) < self.cells.shape[1]
        return replace(self, cells=self.cells[is_near])

    def on_mesh(self, mesh: UnwrappedMesh, origins: np.ndarray) -> Self:
        """Return the fields on another mesh, each of whose points takes the values of one of these."""
        fields = {name: getattr(self, name)[origins] for name in self.POINT_FIELDS}
        return replace(self, points=mesh.points, cells=mesh.cells, identity=mesh.identity, **fields)

    def compact(self) -> Self:
        """Return the cells with their own points alone, and without a seam."""
        used, cells = np.unique(self.cells, return_inverse=True)
        mesh = UnwrappedMesh(self.points[used], cells.reshape(self.cells.shape), np.arange(len(used)))
        return self.on_mesh(mesh, used)

    def scalar(self, values: Array) -> "ScalarField":
        """Return the field with these values at the points."""
        return ScalarField(self.points, self.cells, self.identity, values)

    def level_set(self, values: Array, level: float, carried: Array | None = None) -> "ScalarField":
        """Return the triangles on which a P1 function on a 3D mesh has a given value, with another one on them."""
        from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
        from vtkmodules.vtkFiltersCore import vtkContourFilter

        field = self.scalar(values if carried is None else carried)
        crossed = field.near_level(values, level)._vtk
        crossed.GetPointData().SetScalars(numpy_to_vtk(values - level, deep=True))
        contour = vtkContourFilter()
        contour.SetInputData(crossed)
        contour.SetValue(0, 0.0)
        contour.Update()
        surface = contour.GetOutput()
        if surface.GetNumberOfPolys() == 0:
            return ScalarField(self.points[:0], self.cells[:0, :3], np.arange(0), values[:0])
        points, triangles = self.triangles_from_vtk(surface)
        on_surface = vtk_to_numpy(surface.GetPointData().GetArray(_VALUES)).copy()
        return ScalarField(points, triangles, np.arange(len(points)), on_surface)

    def vtk_points(self, points: Array) -> Any:
        """Return points for VTK, which sees a domain of unit size since its tolerances are absolute."""
        from vtkmodules.util.numpy_support import numpy_to_vtk
        from vtkmodules.vtkCommonCore import vtkPoints

        converted = vtkPoints()
        converted.SetData(numpy_to_vtk((points - self.bounds[0]) / self.size, deep=True))
        return converted

    def triangles_from_vtk(self, surface: Any) -> tuple[Array, np.ndarray]:
        """Return the points and the triangles of a surface that VTK has made of `vtk_points`."""
        from vtkmodules.util.numpy_support import vtk_to_numpy

        points = self.bounds[0] + self.size * vtk_to_numpy(surface.GetPoints().GetData())
        triangles = vtk_to_numpy(surface.GetPolys().GetConnectivityArray()).reshape(-1, 3)
        return points, triangles.copy()

    def _linear_values(self) -> Array:
        """Return what is linear in each cell, with a row for each point."""
        raise NotImplementedError

    def _rows_at(self, points: Array) -> Array:
        """Return a row of values for each point, with NaN outside. They repeat with the periods of the seam."""
        targets = np.where(np.arange(3) < self.dimension, points, self.bounds[0]).reshape(-1, 3)
        # Rounding must not put the end of a line outside.
        clipped = np.clip(targets, *self.bounds)
        rows = self._interpolate(np.where(np.abs(clipped - targets) <= ROUNDING * self.size, clipped, targets))
        if len(self.periods) == 0:
            return rows
        targets -= nearest_shift(targets - self.bounds.mean(axis=0), self.periods)
        # A sheared or ragged cell reaches into the neighbours of the one around its centre.
        for shift in neighbouring_shifts(self.periods):
            images = targets + shift
            in_the_box = (np.abs(np.clip(images, *self.bounds) - images) <= SAME_POINT * self.size).all(axis=1)
            missing = in_the_box & np.isnan(rows[:, 0])
            if missing.any():
                rows[missing] = self._interpolate(images[missing])
        return rows

    def _interpolate(self, points: Array) -> Array:
        """Return the `_linear_values` at points within the cells, and NaN at others."""
        from vtkmodules.util.numpy_support import vtk_to_numpy
        from vtkmodules.vtkCommonDataModel import vtkPolyData
        from vtkmodules.vtkFiltersCore import vtkProbeFilter

        if len(self.cells) == 0:  # VTK would print errors
            return np.full((len(points), self._linear_values().shape[1]), np.nan)
        targets = vtkPolyData()
        targets.SetPoints(self.vtk_points(points))
        self._vtk.GetCellLocator().BuildLocator()
        probe = vtkProbeFilter()
        probe.SetInputData(targets)
        probe.SetSourceData(self._vtk)
        probe.SetComputeTolerance(False)
        probe.SetTolerance(ROUNDING)
        probe.Update()
        data = probe.GetOutput().GetPointData()
        values = data.GetArray(_VALUES)
        rows = vtk_to_numpy(values).reshape(len(points), values.GetNumberOfComponents())
        inside = vtk_to_numpy(data.GetArray("vtkValidPointMask"))
        return np.where(inside[:, None], rows, np.nan)

    @cached_property
    def _vtk(self) -> Any:
        from vtkmodules import vtkCommonDataModel as model

        cell_type = {1: model.VTK_LINE, 2: model.VTK_TRIANGLE, 3: model.VTK_TETRA}[self.dimension]
        dataset = model.vtkUnstructuredGrid()
        dataset.SetPoints(self.vtk_points(self.points))
        dataset.SetCells(cell_type, vtk_cells(self.cells))
        add_point_data(dataset, **{_VALUES: self._linear_values()})
        # VTK's default search, from the nearest vertex, misses one point in 2000.
        locator = model.vtkCellTreeLocator()
        locator.SetDataSet(dataset)
        dataset.SetCellLocator(locator)
        return dataset


@dataclass
class ScalarField(GatheredMesh):
    """One quantity at the points of a mesh, such as the electric potential or what a figure shows in colour."""

    POINT_FIELDS = ("values",)

    values: Array

    @classmethod
    def at_vertices(cls, mesh: UnwrappedMesh, values: Array) -> "ScalarField":
        """Return the field that has these values at the vertices."""
        return cls(padded(mesh.points), mesh.cells, mesh.identity, values[mesh.identity])

    def probe(self, points: Array) -> Array:
        """Return the values at points in 3D, or NaN outside. They are constant along axes that the mesh lacks."""
        return self._rows_at(points).reshape(points.shape[:-1])

    def _linear_values(self) -> Array:
        return self.values[:, None]


def vtk_cells(cells: np.ndarray) -> Any:
    """Return rows of point numbers for VTK."""
    from vtkmodules.util.numpy_support import numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonDataModel import vtkCellArray

    converted = vtkCellArray()
    converted.SetData(cells.shape[1], numpy_to_vtkIdTypeArray(cells.astype(np.int64).ravel(), deep=True))
    return converted


def add_point_data(dataset: Any, **fields: Array) -> None:
    """Attach named arrays to the points of a VTK data set."""
    from vtkmodules.util.numpy_support import numpy_to_vtk

    for name, values in fields.items():
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        dataset.GetPointData().AddArray(array)
