"""What a plane cuts out of a mesh, with the periodic copies that fall into a window."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..analysis.gathered_mesh import GatheredMesh, ScalarField, axes_across, axis_number
from ..analysis.periodic_images import repeating_axes, shifts_into
from ..analysis.snapshot import Snapshot
from ..geometry.seams import SAME_POINT
from ..numerics.arrays import Array, Mask, normalised

Zoom: TypeAlias = Mapping[str, Sequence[float]]
Fields = TypeVar("Fields", bound=GatheredMesh)

MOST_PERIODS = 12
"""In one direction of a window. More would be too small to see, and slow to draw."""

LEAST_ZOOM = 1e-5
"""As a share of the mesh. A smaller range is one in metres, for a mesh in micrometres."""

INSIDE = 1e-6
"""A plane that lies in a face of the domain cuts no cell, so it is moved in by this share of the domain's size."""

PLANE_DEPTH = 10 * SAME_POINT
"""A plane reaches this share of its window to either side, so that it meets a copy which only touches it."""

FURTHEST_MOVE = 20 * INSIDE
"""A plane that would have to move further to lie within a copy misses it."""


@dataclass(frozen=True)
class View:
    """The plane `axis` = `position`, within a `window` that is given by its lower and its upper corner."""

    axis: str
    position: float
    window: Array

    @property
    def along(self) -> int:
        """The number of the axis at right angles to the picture."""
        return axis_number(self.axis)

    @property
    def across(self) -> list[int]:
        """The numbers of the picture's horizontal and vertical axes."""
        return axes_across(self.axis)

    @property
    def limits(self) -> Array:
        """The lower and the upper corner of the picture."""
        return self.window[:, self.across]

    @property
    def extents(self) -> Array:
        """The width and the height of the picture."""
        return np.ptp(self.limits, axis=0)

    def as_seen(self, vectors: Array) -> Array:
        """Return the components to the right, upwards, and towards the viewer."""
        return vectors[:, [*self.across, self.along]] * [1, 1, -1 if self.axis == "y" else 1]

    def in_space(self, points: Array) -> Array:
        """Return points of the picture as points of the plane."""
        return np.insert(points, self.along, self.position, axis=1)


def window_of(snapshot: Snapshot, zoom: Zoom | None) -> Array:
    """Return the liquid crystal with some of the dielectrics around it, or the ranges that the user asks for."""
    if not isinstance(zoom, Mapping | None):
        raise TypeError(f'zoom must give ranges by their axes, such as {{"x": (2, 4)}}, not {zoom!r}')
    margin = snapshot.extents[: snapshot.dimension].min()
    window = np.clip(snapshot.whole.bounds, snapshot.bounds[0] - margin, snapshot.bounds[1] + margin)
    for axis, given in (zoom or {}).items():
        _check_zoom(snapshot, axis, given)
        window[:, axis_number(axis)] = given
    return window


def _check_zoom(snapshot: Snapshot, axis: str, given: Sequence[float]) -> None:
    number = axis_number(axis)
    if number >= snapshot.dimension:
        raise ValueError(f"the {snapshot.dimension}D mesh has no extent along {axis} to zoom into")
    if np.shape(given) != (2,) or not -np.inf < given[0] < given[1] < np.inf:
        raise ValueError(f"the zoom along {axis} must be a pair (low, high) of finite numbers, not {given!r}")
    start, end = given
    low, high = snapshot.whole.bounds[:, number]
    repeats = repeating_axes(snapshot.periods, snapshot.size)[number]
    if not repeats and (end <= low or start >= high):
        raise ValueError(f"the zoom {axis} = {start:g} to {end:g} misses the mesh, at {low:g} to {high:g}")
    if end - start < LEAST_ZOOM * (high - low):
        raise ValueError(f"the zoom along {axis} is a tiny part of {low:g} to {high:g}. Is it in the mesh's unit?")
    if repeats and end - start > MOST_PERIODS * (high - low):
        raise ValueError(f"the zoom along {axis} spans more than {MOST_PERIODS} periods")


class Cut(NamedTuple):
    """Triangles in the coordinates of a picture, with a value at each point."""

    points: Array
    triangles: np.ndarray
    values: Array

    def triangulation(self) -> Any:
        """Return the triangles for matplotlib."""
        from matplotlib.tri import Triangulation

        return Triangulation(self.points[:, 0], self.points[:, 1], self.triangles)


class Copy(NamedTuple):
    """A periodic copy: its shift within the picture, and the level at which the plane cuts the mesh itself for it."""

    shift: Array
    level: float


class Section(Generic[Fields]):
    """A snapshot or a scalar field, or some of its `cells`, where a view's plane meets it.

    Attributes
    ----------
    slabs
        By the level, the cells that the plane meets there.
    """

    def __init__(self, mesh: Fields, view: View, cells: Mask | None = None) -> None:
        self.mesh = mesh
        self.view = view
        chosen = mesh if cells is None else replace(mesh, cells=mesh.cells[cells])
        heights = mesh.points[:, view.along]
        copies = _copies_in_the_plane(mesh, view)
        self.slabs: dict[float, Fields] = {
            level: chosen.near_level(heights, level, SAME_POINT * mesh.size).compact()
            for level in {copy.level for copy in copies}
        }
        self.copies = [copy for copy in copies if len(self.slabs[copy.level].cells)]

    def cuts(self, values: Callable[[Fields], Array]) -> list[Cut]:
        """Return a quantity on each copy that is visible, given the function that computes it on a slab."""
        planes = {level: self._in_the_plane(level, values) for level in {copy.level for copy in self.copies}}
        low, high = self.view.limits
        cuts = []
        for shift, level in self.copies:
            plane = planes[level]
            points = plane.points[:, self.view.across] + shift
            corners = points[plane.cells]
            visible = ((corners.max(axis=1) > low) & (corners.min(axis=1) < high)).all(axis=1)
            if visible.any():
                cuts.append(Cut(points, plane.cells[visible], plane.values))
        return cuts

    def _in_the_plane(self, level: float, values: Callable[[Fields], Array]) -> ScalarField:
        slab = self.slabs[level]
        if slab.dimension == 3:
            return slab.level_set(slab.points[:, self.view.along], level, values(slab))
        return slab.scalar(values(slab))

    def traces(self, facets: np.ndarray) -> list[Array]:
        """Return for each copy the segments in which the plane meets some facets."""
        if self.mesh.dimension == 2:
            return self.projections(facets)
        corners = self.mesh.points[facets]
        view = self.view
        return [_crossing(corners, view.along, level)[..., view.across] + shift for shift, level in self.copies]

    def projections(self, edges: np.ndarray) -> list[Array]:
        """Return for each copy the shadows of some edges on the plane."""
        return [self.mesh.points[edges][..., self.view.across] + copy.shift for copy in self.copies]


def _copies_in_the_plane(mesh: GatheredMesh, view: View) -> list[Copy]:
    window = view.window.copy()
    low, high = mesh.bounds[:, view.along]
    if mesh.dimension == 3:
        depth = PLANE_DEPTH * np.ptp(window, axis=0).max()
        window[:, view.along] = view.position - depth, view.position + depth
        low += INSIDE * mesh.size
        high -= INSIDE * mesh.size
    # On the seam the plane would meet a copy on either side.
    distinct = {tuple(shift[view.across].round(12)): shift for shift in shifts_into(window, mesh.bounds, mesh.periods)}
    copies = []
    for shift in distinct.values():
        wanted = view.position - shift[view.along]
        level = float(np.clip(wanted, low, high))
        if abs(level - wanted) <= FURTHEST_MOVE * mesh.size:
            copies.append(Copy(shift[view.across], level))
    return copies


def _crossing(triangles: Array, along: int, level: float) -> Array:
    """Return the segments in which a plane cuts triangles, each of which it crosses at two sides or none."""
    sides = triangles[:, [(0, 1), (0, 2), (1, 2)]].reshape(-1, 2, 3)
    is_above = sides[:, :, along] > level
    start, end = sides[is_above[:, 0] != is_above[:, 1]].swapaxes(0, 1)
    shares = (level - start[:, along]) / (end[:, along] - start[:, along])
    return (start + shares[:, None] * (end - start)).reshape(-1, 2, 3)


def director_lattice(section: Section[Snapshot], spacing: Array) -> tuple[Array, Array]:
    """Return points of the picture about so far apart that fill the visible liquid crystal, and the unit directors."""
    points = _lattice(section.mesh, section.view, spacing)
    n = np.full((len(points), 3), np.nan)
    for shift, level in section.copies:
        in_the_slab = replace(section.view, position=level).in_space(points - shift)
        _, found = section.slabs[level].probe(in_the_slab)
        n = np.where(np.isnan(n), found, n)
    inside = ~np.isnan(n[:, 0])
    return points[inside], normalised(n[inside])


def _lattice(mesh: GatheredMesh, view: View, spacing: Array) -> Array:
    repeats = repeating_axes(mesh.periods, mesh.size)
    box = np.where(repeats, view.window, mesh.bounds.clip(*view.window))[:, view.across]
    counts = np.maximum(np.ptp(box, axis=0) / spacing, 1).round().astype(int)
    lines = [midpoints(low, high, count) for low, high, count in zip(*box, counts, strict=True)]
    return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)


def midpoints(start: Array | float, end: Array | float, count: int) -> Array:
    """Return the middles of so many equal parts of a segment."""
    return np.linspace(start, end, 2 * count + 1)[1::2]
