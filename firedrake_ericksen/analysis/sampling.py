"""Values of the fields along lines, on slices and on regular grids."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array, padded
from ..support.checks import whole_number
from ..support.parallel import memory_of_this_node
from .snapshot import Snapshot, Source, analyse, axes_across, axis_number

BYTES_PER_SAMPLE = 200
"""A sample's point, s and n take 56 bytes, and probing holds several copies of them."""


@dataclass(frozen=True)
class Samples:
    """The fields at an array of points, the same on every rank. Values are NaN outside the mesh.

    On a periodic mesh the fields repeat, so points may lie beyond the seam.

    Attributes
    ----------
    points, n
        With three components in the last index, in any dimension. n is interpolated, and not normalised again.
        For a line field it is the unit director nearest to the interpolated n x n, of either sign.
    potential
        The solved potential, which has values in the dielectrics too, or None.
    """

    points: Array
    s: Array
    n: Array
    potential: Array | None = None


def sample_line(source: Source, start: Sequence[float], end: Sequence[float], count: int = 201) -> Samples:
    """Sample a Result or a State at evenly spaced points of a segment, both ends included."""
    points = line_points(start, end, count)
    return analyse(source, lambda grid: _samples(grid, points))


def sample_slice(source: Source, axis: str = "z", position: float | None = None, resolution: int = 101) -> Samples:
    """Sample a Result or a State on a regular grid in the plane `axis` = `position`.

    The plane is by default the middle one. The arrays are indexed by the two other axes, in alphabetical order, and
    the longer side has `resolution` points.
    """
    return analyse(source, lambda grid: _samples(grid, slice_points(grid, axis, position, resolution)))


def _samples(grid: Snapshot, points: Array) -> Samples:
    return Samples(points, *grid.probe(points), None if grid.potential is None else grid.potential.probe(points)[0])


def line_points(start: Sequence[float], end: Sequence[float], count: int) -> Array:
    """Return evenly spaced points in 3D."""
    ends = [np.atleast_2d(np.asarray(point, dtype=float)) for point in (start, end)]
    if ends[0].shape != ends[1].shape or ends[0].size > 3:
        raise ValueError(f"the ends of a line need the same one to three coordinates, not {start} and {end}")
    return np.linspace(padded(ends[0])[0], padded(ends[1])[0], whole_number(count, "count", least=2))


def slice_position(grid: Snapshot, axis: str, position: float | None) -> float:
    """Return the position of a slice, which must meet the mesh."""
    low, high = grid.bounds[:, axis_number(axis)]
    if position is None or low == high:
        return (low + high) / 2
    if not low - 1e-9 * grid.size <= position <= high + 1e-9 * grid.size:
        raise ValueError(f"the slice {axis} = {position:g} misses the mesh, which spans {low:g} to {high:g}")
    return position


def slice_points(grid: Snapshot, axis: str, position: float | None, resolution: int) -> Array:
    """Return a regular grid of points that covers a slice."""
    lines = grid_lines(grid, resolution, axes_across(axis))
    lines[axis_number(axis)] = np.array([slice_position(grid, axis, position)])
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).squeeze(axis_number(axis))


def grid_lines(grid: Snapshot, resolution: int, axes: Sequence[int] = (0, 1, 2)) -> list[Array]:
    """Return coordinates along x, y and z, about equally spaced, with `resolution` on the longest of `axes`."""
    extents = np.ptp(grid.bounds, axis=0)
    spacing = (extents[list(axes)].max() or grid.size) / (whole_number(resolution, "resolution", least=2) - 1)
    counts = np.where(extents > 0, np.maximum(np.round(extents / spacing), 1) + 1, 1)
    if (total := counts[list(axes)].prod()) * BYTES_PER_SAMPLE > memory_of_this_node():
        raise ValueError(f"a resolution of {resolution} gives {total:.1e} points, which do not fit in memory")
    return [np.linspace(low, high, int(count)) for low, high, count in zip(*grid.bounds, counts, strict=True)]
