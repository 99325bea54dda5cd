"""A state collected on one rank as plain arrays, which is where all analysis starts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..geometry.seams import SAME_POINT, OpenMesh, gather_mesh
from ..model.director.kinds import director_kind
from ..model.starts.default import nearest_director
from ..model.state import State
from ..numerics.arrays import Array, padded
from ..numerics.simplices import edges_of, facets_on_the_outside
from ..numerics.vertices import Vertices
from ..solvers.result import Result, state_of
from ..support.parallel import on_root
from .setting import Setting, gather_setting

T = TypeVar("T")
Source: TypeAlias = State | Result

FLAT_CELL = 2
"""A 2D mesh that is this many times as wide as it is high looks like a layer between two plates, seen sideways."""


def axis_number(axis: str) -> int:
    """Return 0, 1 or 2 for "x", "y" or "z"."""
    if axis not in ("x", "y", "z"):
        raise ValueError(f"axis must be 'x', 'y' or 'z', not {axis!r}")
    return "xyz".index(axis)


def axes_across(axis: str) -> list[int]:
    """Return the numbers of the two other axes, in the order of a picture's horizontal and vertical."""
    return [other for other in range(3) if other != axis_number(axis)]


@dataclass
class Snapshot(OpenMesh):
    """The mesh, cut open at any seam, and the fields at its points. Points and directors have three components.

    A solved `potential` lives on the whole mesh, and is the s of a grid of its own.
    """

    s: Array
    n: Array
    director_dim: int
    line_field: bool = False
    potential: "Snapshot | None" = None
    setting: Setting = field(default_factory=Setting)

    @property
    def is_cross_section(self) -> bool:
        """Whether a 2D mesh is taken for a cut through a cell, as it is if it is flat or has electrodes."""
        width, height, _ = np.ptp(self.bounds, axis=0)
        return self.dimension == 2 and bool(self.potential is not None or width >= FLAT_CELL * height)

    @cached_property
    def edges(self) -> np.ndarray:
        """The pairs of neighbouring points."""
        return edges_of(self.cells)

    @cached_property
    def boundary(self) -> np.ndarray:
        """The facets that belong to one cell only. Comparing all facets would take longer than the rest of a report."""
        return self.unshared(facets_on_the_outside(self.cells, self.edges))

    def near_level(self, values: Array, level: float, margin: float = 0.0) -> "Snapshot":
        """Return the same points with only those cells in which a P1 function comes within `margin` of a level.

        VTK takes far longer to index or to visit all cells than it takes to pick these.
        """
        above, below = values > level + margin, values < level - margin
        sides = (above.astype(np.int8) - below)[self.cells]
        return replace(self, cells=self.cells[np.abs(np.einsum("ij->i", sides)) < self.cells.shape[1]])

    def compact(self) -> "Snapshot":
        """Return the cells with their own points alone, and without a seam."""
        used, cells = np.unique(self.cells, return_inverse=True)
        arrays = {"points": self.points[used], "s": self.s[used], "n": self.n[used]}
        return replace(self, cells=cells.reshape(self.cells.shape), identity=np.arange(len(used)), **arrays)

    def probe(self, points: Array, *, wrap: bool = True) -> tuple[Array, Array]:
        """Return s and n at points in 3D, or NaN outside. The fields are constant along axes that the mesh lacks.

        With `wrap`, they repeat with the periods of the seam.
        """
        targets = np.where(np.arange(3) < self.dimension, points, self.bounds[0]).reshape(-1, 3)
        # Rounding must not put the end of a line outside.
        clipped = np.clip(targets, *self.bounds)
        s, n = self._probe(np.where(np.abs(clipped - targets) <= 1e-9 * self.size, clipped, targets))
        if wrap and len(self.periods):
            targets -= np.rint((targets - self.bounds.mean(axis=0)) @ np.linalg.pinv(self.periods)) @ self.periods
            # A sheared or ragged cell reaches into the neighbours of the one around its centre.
            for steps in product((0, -1, 1), repeat=len(self.periods)):
                images = targets + steps @ self.periods
                near = (np.abs(np.clip(images, *self.bounds) - images) <= SAME_POINT * self.size).all(axis=1)
                if (missing := near & np.isnan(s)).any():
                    s[missing], n[missing] = self._probe(images[missing])
        return s.reshape(points.shape[:-1]), n.reshape(points.shape)

    def _probe(self, points: Array) -> tuple[Array, Array]:
        from vtkmodules.util.numpy_support import vtk_to_numpy
        from vtkmodules.vtkCommonDataModel import vtkPolyData
        from vtkmodules.vtkFiltersCore import vtkProbeFilter

        if len(self.cells) == 0:  # VTK would print errors
            return np.full(len(points), np.nan), np.full(points.shape, np.nan)
        targets = vtkPolyData()
        targets.SetPoints(self.vtk_points(points))
        self._vtk.GetCellLocator().BuildLocator()
        probe = vtkProbeFilter()
        probe.SetInputData(targets)
        probe.SetSourceData(self._vtk)
        probe.SetComputeTolerance(False)
        probe.SetTolerance(1e-9)
        probe.Update()
        data = probe.GetOutput().GetPointData()
        inside = np.where(vtk_to_numpy(data.GetArray("vtkValidPointMask")), 1.0, np.nan)
        s, n = self._fields_from(data)
        return s * inside, n * inside[:, None]

    def _fields_from(self, data: Any) -> tuple[Array, Array]:
        """Return s and n from what VTK has interpolated, which for a line field is n x n."""
        from vtkmodules.util.numpy_support import vtk_to_numpy

        s, seen = (vtk_to_numpy(data.GetArray(name)).copy() for name in "sn")
        return s, padded(nearest_director(director_kind(self.director_dim, True), seen)) if self.line_field else seen

    def level_set(self, values: Array, level: float) -> "Snapshot":
        """Return the triangles on which a P1 function on a 3D mesh has a given value, with the fields on them."""
        from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
        from vtkmodules.vtkFiltersCore import vtkContourFilter

        crossed = self.near_level(values, level)._vtk
        crossed.GetPointData().SetScalars(numpy_to_vtk(values - level, deep=True))
        contour = vtkContourFilter()
        contour.SetInputData(crossed)
        contour.SetValue(0, 0.0)
        contour.Update()
        surface = contour.GetOutput()
        if surface.GetNumberOfPolys() == 0:
            return Snapshot(
                self.points[:0], self.cells[:0, :3], np.arange(0), self.s[:0], self.n[:0], self.director_dim
            )
        points = self.bounds[0] + self.size * vtk_to_numpy(surface.GetPoints().GetData())
        triangles = vtk_to_numpy(surface.GetPolys().GetConnectivityArray()).reshape(-1, 3).copy()
        s, n = self._fields_from(surface.GetPointData())
        return Snapshot(points, triangles, np.arange(len(points)), s, n, self.director_dim, self.line_field)

    def vtk_points(self, points: Array) -> Any:
        """Return points for VTK, which sees a domain of unit size since its tolerances are absolute."""
        from vtkmodules.util.numpy_support import numpy_to_vtk
        from vtkmodules.vtkCommonCore import vtkPoints

        converted = vtkPoints()
        converted.SetData(numpy_to_vtk((points - self.bounds[0]) / self.size, deep=True))
        return converted

    @cached_property
    def _vtk(self) -> Any:
        from vtkmodules import vtkCommonDataModel as model
        from vtkmodules.util.numpy_support import numpy_to_vtkIdTypeArray

        cells = model.vtkCellArray()
        cells.SetData(self.dimension + 1, numpy_to_vtkIdTypeArray(self.cells.astype(np.int64).ravel(), deep=True))
        grid = model.vtkUnstructuredGrid()
        grid.SetPoints(self.vtk_points(self.points))
        grid.SetCells({1: model.VTK_LINE, 2: model.VTK_TRIANGLE, 3: model.VTK_TETRA}[self.dimension], cells)
        kind = director_kind(self.director_dim, self.line_field)
        add_point_data(grid, s=self.s, n=kind.embed(self.n[:, : kind.dimension]) if self.line_field else self.n)
        # VTK's default search, from the nearest vertex, misses one point in 2000.
        locator = model.vtkCellTreeLocator()
        locator.SetDataSet(grid)
        grid.SetCellLocator(locator)
        return grid


def add_point_data(dataset: Any, **fields: Array) -> None:
    """Attach named arrays to the points of a VTK data set."""
    from vtkmodules.util.numpy_support import numpy_to_vtk

    for name, values in fields.items():
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        dataset.GetPointData().AddArray(array)


def state_grid(mesh: OpenMesh, s: Array, n: Array, line_field: bool, potential: Snapshot | None) -> Snapshot:
    """Return the grid of a state, which is given at the vertices."""
    s, n = s[mesh.identity], n[mesh.identity]
    return Snapshot(padded(mesh.points), mesh.cells, mesh.identity, s, padded(n), n.shape[1], line_field, potential)


def scalar_grid(mesh: OpenMesh, values: Array) -> Snapshot:
    """Return the grid whose s has these values at the vertices."""
    return state_grid(mesh, values, np.zeros((len(values), 3)), False, None)


class MeshOutline(NamedTuple):
    """All that summaries, figures and optics ask of a state's mesh."""

    comm: MPI.Comm
    topological_dimension: int


@dataclass(frozen=True)
class GatheredState:
    """Takes the place of a Result's State, for analysis and figures only. They then share one grid, on rank 0."""

    grid: Snapshot | None
    mesh: MeshOutline

    def as_state(self) -> State:
        """Return it under the type that a Result asks for. Such a Result must not reach a solver or a user."""
        return cast(State, self)


def gathered(result: Result) -> Result:
    """Return the result with a `GatheredState`, so that several analyses gather it and find its edges only once."""
    mesh = result.state.mesh
    outline = MeshOutline(mesh.comm, mesh.topological_dimension)
    return replace(result, state=GatheredState(_with_setting(result), outline).as_state())


def _with_setting(source: Source) -> Snapshot | None:
    grid = _gather(state := state_of(source))
    if isinstance(source, Result) and not isinstance(state, GatheredState):
        setting = gather_setting(source.parameters["problem"], state.potential)
        if grid is not None and setting is not None:
            grid.setting = setting
    return grid


def _gather(state: State | GatheredState) -> Snapshot | None:
    """Return the whole state on rank 0, and None on the others."""
    if isinstance(state, GatheredState):
        return state.grid
    vertices, dimension = Vertices(state.mesh), state.mesh.topological_dimension
    if dimension < state.mesh.geometric_dimension and (
        np.ptp(vertices.bounds, axis=0)[dimension:].max() > SAME_POINT * vertices.diameter
    ):
        raise ValueError(
            f"the mesh is a {'surface' if dimension == 2 else 'curve'} in space, and defects, samples and figures need "
            "a 3D mesh, a 2D one in a plane z = constant or a 1D one along x. ParaView shows a saved run's state.pvd"
        )
    mesh = gather_mesh(vertices)
    parts = [vertices.comm.gather(vertices.evaluate(each)) for each in (state.s, state.n)]
    potential = None if state.potential is None else _gather_scalar(state.potential)
    if mesh is None:
        return None
    s, n = map(np.concatenate, parts)
    return state_grid(mesh, s, n, state.line_field, potential)


def _gather_scalar(scalar: fd.Function) -> Snapshot | None:
    vertices = Vertices(scalar.function_space().mesh())
    mesh, parts = gather_mesh(vertices), vertices.comm.gather(vertices.evaluate(scalar))
    return None if mesh is None else scalar_grid(mesh, np.concatenate(parts))


def analyse(source: Source, action: Callable[[Snapshot], T]) -> T:
    """Run `action` on the whole state on rank 0, and return its value on every rank."""
    grid: Any = _gather(state := state_of(source))
    return on_root(state.mesh.comm, lambda: action(grid))


def analyse_all(sources: Source | Mapping[str, Source], action: Callable[[dict[str, Snapshot]], T]) -> T:
    """Do as `analyse` does, for states by their titles and with their settings. A lone state has the empty title."""
    titled = sources if isinstance(sources, Mapping) else {"": sources}
    if not titled:
        raise ValueError("expected at least one Result or State, not an empty mapping")
    grids: dict[str, Any] = {title: _with_setting(source) for title, source in titled.items()}
    return on_root(state_of(next(iter(titled.values()))).mesh.comm, lambda: action(grids))
