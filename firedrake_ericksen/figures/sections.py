"""What a plane cuts out of a snapshot, with the periodic copies that fall into a window."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..analysis.gathered_mesh import axes_across, axis_number
from ..analysis.snapshot import Snapshot
from ..geometry.seams import SAME_POINT
from ..numerics.arrays import Array, Mask, normalised

Zoom: TypeAlias = Mapping[str, Sequence[float]]

MOST_PERIODS = 12
"""In one direction of a window. More would be too small to see, and slow to draw."""

LEAST_ZOOM = 1e-5
"""As a share of the mesh. A smaller range is one in metres, for a mesh in micrometres."""

INSIDE = 1e-6
"""A plane that lies in a face of the domain cuts no cell, so it is moved in by this share of the domain's size."""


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

    def as_seen(self, vectors: Array) -> Array:
        """Return the components to the right, upwards, and towards the viewer."""
        return vectors[:, [*self.across, self.along]] * [1, 1, -1 if self.axis == "y" else 1]

    def in_space(self, points: Array) -> Array:
        """Return points of the picture as points of the plane."""
        return np.insert(points, self.along, self.position, axis=1)


def window_of(snapshot: Snapshot, zoom: Zoom | None) -> Array:
    """Return the liquid crystal with some of the dielectrics around it, or the ranges that the user asks for."""
    extents = np.ptp(snapshot.bounds, axis=0)
    margin = extents[: snapshot.dimension].min()
    window = np.clip((snapshot.potential or snapshot).bounds, snapshot.bounds[0] - margin, snapshot.bounds[1] + margin)
    if not isinstance(zoom, Mapping | None):
        raise TypeError(f'zoom must give ranges by their axes, such as {{"x": (2, 4)}}, not {zoom!r}')
    for axis, given in (zoom or {}).items():
        number, (low, high) = axis_number(axis), (snapshot.potential or snapshot).bounds[:, axis_number(axis)]
        if number >= snapshot.dimension:
            raise ValueError(f"the {snapshot.dimension}D mesh has no extent along {axis} to zoom into")
        if np.shape(given) != (2,) or not -np.inf < given[0] < given[1] < np.inf:
            raise ValueError(f"the zoom along {axis} must be a pair (low, high) of finite numbers, not {given!r}")
        repeats = (np.abs(snapshot.periods[:, number]) > SAME_POINT * snapshot.size).any()
        if not repeats and (given[1] <= low or given[0] >= high):
            raise ValueError(f"the zoom {axis} = {given[0]:g} to {given[1]:g} misses the mesh, at {low:g} to {high:g}")
        if given[1] - given[0] < LEAST_ZOOM * (high - low):
            raise ValueError(f"the zoom along {axis} is a tiny part of {low:g} to {high:g}. Is it in the mesh's unit?")
        if repeats and given[1] - given[0] > MOST_PERIODS * (high - low):
            raise ValueError(f"the zoom along {axis} spans more than {MOST_PERIODS} periods")
        window[:, number] = given
    return window


def copies(periods: Array, bounds: Array, window: Array) -> list[Array]:
    """Return the shifts by whole periods with which a box reaches into a window."""
    corners = np.array(list(product(*np.array([window[0] - bounds[1], window[1] - bounds[0]]).T)))
    steps, margin = corners @ np.linalg.pinv(periods), SAME_POINT * np.ptp(window, axis=0).max()
    ranges = [range(int(np.floor(each.min())), int(np.ceil(each.max())) + 1) for each in steps.T]
    shifts = [np.array(each) @ periods for each in product(*ranges)]
    repeats = (np.abs(periods) > margin).any(axis=0)
    return [
        shift
        for shift in shifts
        if ((bounds[0] + shift < window[1] - margin) & (bounds[1] + shift > window[0] + margin))[repeats].all()
    ]


class Cut(NamedTuple):
    """Triangles in the coordinates of a picture, with a value at each point."""

    points: Array
    triangles: np.ndarray
    values: Array

    def triangulation(self) -> Any:
        """Return the triangles for matplotlib."""
        from matplotlib.tri import Triangulation

        return Triangulation(self.points[:, 0], self.points[:, 1], self.triangles)


class Section:
    """A snapshot, or some of its `cells`, where a view's plane meets it."""

    def __init__(self, snapshot: Snapshot, view: View, cells: Mask | None = None) -> None:
        self.snapshot, self.view, self._slabs = snapshot, view, list[tuple[Array, float, Snapshot]]()
        window = view.window.copy()
        if snapshot.dimension == 3:
            window[:, view.along] = view.position + np.array([-1, 1]) * 10 * SAME_POINT * np.ptp(window, axis=0).max()
        chosen = snapshot if cells is None else replace(snapshot, cells=snapshot.cells[cells])
        slabs: dict[float, Snapshot] = {}
        shifts = copies(snapshot.periods, snapshot.bounds, window)
        # On the seam the plane would meet a copy on either side.
        for shift in {tuple(each[view.across].round(12) + 0): each for each in shifts}.values():
            ends = snapshot.bounds[:, view.along] + np.array([1, -1]) * INSIDE * snapshot.size * (
                snapshot.dimension == 3
            )
            level = float(np.clip(view.position - shift[view.along], *ends))
            if abs(level - view.position + shift[view.along]) > 20 * INSIDE * snapshot.size:
                continue
            if level not in slabs:
                slabs[level] = chosen.near_level(
                    snapshot.points[:, view.along], level, SAME_POINT * snapshot.size
                ).compact()
            self._slabs += [(shift[view.across], level, slabs[level])] * bool(len(slabs[level].cells))

    def cuts(self, values: Callable[[Snapshot], Array]) -> list[Cut]:
        """Return a quantity on each copy."""
        found, known = [], dict[float, Snapshot]()
        for shift, level, slab in self._slabs:
            if level not in known:
                heights = slab.points[:, self.view.along]
                known[level] = (
                    slab.level_set(heights, level, values(slab)) if slab.dimension == 3 else slab.scalar(values(slab))
                )
            cut = known[level]
            points = cut.points[:, self.view.across] + shift
            corners, (low, high) = points[cut.cells], self.view.limits
            visible = cut.cells[((corners.max(axis=1) > low) & (corners.min(axis=1) < high)).all(axis=1)]
            found += [Cut(points, visible, cut.values)] * bool(len(visible))
        return found

    def directors(self, points: Array) -> Array:
        """Return the unit director at points of the picture, or NaN outside the liquid crystal."""
        n = np.full((len(points), 3), np.nan)
        for shift, level, slab in self._slabs:
            found = slab.probe(replace(self.view, position=level).in_space(points - shift))[1]
            n = np.where(np.isnan(n), found, n)
        return np.where(np.isnan(n), np.nan, normalised(np.nan_to_num(n)))

    def traces(self, facets: np.ndarray) -> list[Array]:
        """Return for each copy the segments in which the plane meets some facets."""
        corners, view = self.snapshot.points[facets], self.view
        if self.snapshot.dimension == 2:
            return [corners[..., view.across] + shift for shift, _, _ in self._slabs]
        return [_crossing(corners, view.along, level)[..., view.across] + shift for shift, level, _ in self._slabs]

    def projections(self, edges: np.ndarray) -> list[Array]:
        """Return for each copy the shadows of some edges on the plane."""
        return [self.snapshot.points[edges][..., self.view.across] + shift for shift, _, _ in self._slabs]


def _crossing(triangles: Array, along: int, level: float) -> Array:
    ends = triangles[:, list(combinations(range(3), 2))].reshape(-1, 2, 3)
    ends = ends[(ends[:, 0, along] > level) != (ends[:, 1, along] > level)]
    shares = (level - ends[:, 0, along]) / (ends[:, 1, along] - ends[:, 0, along])
    return (ends[:, 0] + shares[:, None] * (ends[:, 1] - ends[:, 0])).reshape(-1, 2, 3)
