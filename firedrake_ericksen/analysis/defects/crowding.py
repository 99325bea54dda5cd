"""Whether a defect has room: the cells at it must be small against its distance from walls and other defects."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...numerics.arrays import Array, Mask, dots, lengths, normalised, padded, point_tree
from ..gathered_mesh import ROUNDING
from ..periodic_images import nearest_shift, neighbouring_shifts
from ..snapshot import Snapshot
from .boundary import Boundary
from .curves import arc_lengths, tangents_of
from .defect import CELLS_OF_ROOM, Crowding, Defect, Found

ALONGSIDE = np.sin(np.radians(15))
"""A line runs along a wall if the sine of their angle is below this. At a steeper one it is on its way to end there."""

NEAREST_CELLS = 12
"""The size of the cells at a point is the mean of so many, which is half of those around a vertex."""


class _Gaps(NamedTuple):
    """The ways to an obstacle, each from one of the points of a defect."""

    starts: np.ndarray
    distances: Array
    directions: Array

    def chosen(self, mask: Mask) -> "_Gaps":
        """Return some of them."""
        return _Gaps(self.starts[mask], self.distances[mask], self.directions[mask])


def with_crowding(snapshot: Snapshot, boundary: Boundary | None, found: list[Found]) -> list[Defect]:
    """Return the defects, each with its `crowding`. A wall and a branched core have no place to measure from."""
    located = [each for each in found if each.defect.curve is not None or each.defect.kind in ("point", "boojum")]
    if not located:
        return [each.defect for each in found]
    room = _Room(snapshot, boundary, located)
    crowding = {id(each): room.crowding(number) for number, each in enumerate(located)}
    return [replace(each.defect, crowding=crowding.get(id(each))) for each in found]


class _Room:
    """The cells at some defects, and the obstacles around them."""

    def __init__(self, snapshot: Snapshot, boundary: Boundary | None, found: list[Found]) -> None:
        self._snapshot = snapshot
        self._boundary = boundary
        self._found = found
        places = [self._in_the_cell(_points_of(each.defect)) for each in found]
        self._places = np.concatenate(places)
        self._owners = np.repeat(np.arange(len(found)), [len(each) for each in places])
        self._place_tree = point_tree(self._places)

        at_a_defect = np.zeros(len(snapshot.points), dtype=bool)
        at_a_defect[np.concatenate([each.points for each in found])] = True
        self._cells = snapshot.points[snapshot.cells[at_a_defect[snapshot.cells].any(axis=1)]]
        self._cell_tree = point_tree(self._in_the_cell(self._cells.mean(axis=1)))

        facets = snapshot.points[snapshot.boundary]
        self._facet_corners = facets - facets.mean(axis=1, keepdims=True)
        self._facet_tree = point_tree(self._in_the_cell(facets.mean(axis=1)))

    def crowding(self, number: int) -> Crowding | None:
        """Return where the fewest cells lie between a defect and an obstacle, or None if there are enough."""
        points = self._places[self._owners == number]
        _, nearest = self._cell_tree.query(points, range(1, min(NEAREST_CELLS, len(self._cells)) + 1))
        cells = self._cells[nearest]
        # One cell more, since a facet is found by its centre.
        reach = (CELLS_OF_ROOM + 1) * lengths(np.ptp(cells, axis=2)).mean(axis=1)
        obstacles = {"another defect": self._to_other_defects(number, points, reach)}
        if self._boundary is not None:
            obstacles["a wall"] = self._to_walls(self._boundary, self._found[number], points, reach)
        tightest = [self._tightest(name, gaps, points, cells) for name, gaps in obstacles.items() if len(gaps.starts)]
        crowded = [each for each in tightest if each.cells < CELLS_OF_ROOM]
        return min(crowded, key=lambda each: each.cells, default=None)

    def _tightest(self, obstacle: str, gaps: _Gaps, points: Array, cells: Array) -> Crowding:
        """Measure the cells across each gap, since those of a thin layer are far wider than they are high."""
        sizes = np.ptp(np.einsum("gckx,gx->gck", cells[gaps.starts], gaps.directions), axis=2).mean(axis=1)
        least = np.argmin(gaps.distances / sizes)
        place = points[gaps.starts[least], : self._snapshot.dimension]
        return Crowding(obstacle, tuple(place.tolist()), float(gaps.distances[least]), float(sizes[least]))

    def _to_other_defects(self, number: int, points: Array, reach: Array) -> _Gaps:
        starts, others, vectors = self._within(reach, points, self._place_tree)
        distances = lengths(vectors)
        directions = np.where(distances[:, None] > 0, normalised(vectors), (1, 0, 0))
        return _Gaps(starts, distances, directions).chosen(self._owners[others] != number)

    def _to_walls(self, boundary: Boundary, found: Found, points: Array, reach: Array) -> _Gaps:
        """Leave out the walls that a defect lies on or ends on."""
        starts, facets, to_centres = self._within(reach, points, self._facet_tree)
        vectors = _nearest_to_the_origin(to_centres[:, None] + self._facet_corners[facets])
        normals = boundary.facet_normals[facets]
        gaps = _Gaps(starts, lengths(vectors), normals)
        counts = dots(to_centres, normals) < 0
        if found.defect.curve is not None:
            tangents = tangents_of(found.defect.curve)[starts]
            counts &= np.abs(dots(tangents, normals)) < ALONGSIDE
            counts &= np.abs(dots(tangents, normalised(vectors))) < ALONGSIDE
            counts &= ~self._at_its_own_walls(found.defect.curve, reach, gaps, boundary.walls[facets])
        elif found.defect.kind == "boojum":
            own_walls = boundary.walls[np.isin(boundary.facets, found.points).any(axis=1)]
            counts &= ~np.isin(boundary.walls[facets], own_walls)
        return gaps.chosen(counts)

    def _at_its_own_walls(self, curve: Array, reach: Array, gaps: _Gaps, walls: np.ndarray) -> Mask:
        """Tell which gaps lead to the wall at an end of a curve, from points too near that end to have left it."""
        chord = curve[-1] - curve[0]
        is_closed = lengths(chord - nearest_shift(chord, self._snapshot.periods)) < ROUNDING * self._snapshot.size
        at_the_ends = [gaps.starts == end for end in (0, len(curve) - 1)]
        if is_closed or not all(each.any() for each in at_the_ends):
            return np.zeros(len(walls), dtype=bool)
        first_wall, last_wall = (walls[each][gaps.distances[each].argmin()] for each in at_the_ends)
        arc = arc_lengths(curve)
        if first_wall == last_wall:
            # The middle of an arch needs room, however short that is.
            reach = np.minimum(reach, arc[-1] / 3)
        at_the_first = (arc < reach)[gaps.starts] & (walls == first_wall)
        at_the_last = (arc[-1] - arc < reach)[gaps.starts] & (walls == last_wall)
        return at_the_first | at_the_last

    def _within(self, reach: Array, points: Array, targets: KDTree) -> tuple[np.ndarray, np.ndarray, Array]:
        """Return the numbers of each point and of each target within its reach, and the vector between them."""

        def of_images() -> Iterator[tuple[np.ndarray, np.ndarray, Array]]:
            for shift in neighbouring_shifts(self._snapshot.periods):
                near = targets.query_ball_point(points + shift, reach)
                starts = np.repeat(np.arange(len(points)), [len(each) for each in near])
                ends = np.concatenate(near).astype(int)
                yield starts, ends, targets.data[ends] - points[starts] - shift

        starts, ends, vectors = map(np.concatenate, zip(*of_images(), strict=True))
        return starts, ends, vectors

    def _in_the_cell(self, points: Array) -> Array:
        return points - nearest_shift(points - self._snapshot.bounds.mean(axis=0), self._snapshot.periods)


def _points_of(defect: Defect) -> Array:
    return padded(np.array([defect.position])) if defect.curve is None else defect.curve


def _nearest_to_the_origin(facets: Array) -> Array:
    """Return that point of each segment or triangle."""
    sides = np.roll(facets, -1, axis=1) - facets
    along = np.clip(-dots(facets, sides) / dots(sides, sides), 0, 1)
    on_sides = facets + along[..., None] * sides
    nearest = on_sides[np.arange(len(facets)), lengths(on_sides).argmin(axis=1)]
    if facets.shape[1] == 2:
        return nearest
    normals = normalised(np.cross(sides[:, 0], sides[:, 1]))
    is_above = np.all(dots(np.cross(facets, sides), normals[:, None]) > 0, axis=1, keepdims=True)
    return np.where(is_above, dots(facets[:, 0], normals)[:, None] * normals, nearest)
