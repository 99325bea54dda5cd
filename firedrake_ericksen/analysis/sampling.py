"""Values of the fields along lines, on slices and on regular grids."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array, padded
from ..support.checks import whole_number
from ..support.parallel import memory_of_this_node
from .gathered_mesh import ROUNDING, GatheredMesh, axes_across, axis_number
from .snapshot import Snapshot, Source, analyse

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
    s
        The degree of orientation.
    potential
        The solved potential, which has values in the dielectrics too, or None.
    """

    points: Array
    s: Array
    n: Array
    potential: Array | None = None


def sample_line(source: Source, start: Sequence[float], end: Sequence[float], count: int = 201) -> Samples:
    """Sample the fields at evenly spaced points of a segment.

    Parameters
    ----------
    source
        A Result or a State.
    start, end
        The ends of the segment, with one to three coordinates. Both are among the points.
    count
        The number of points.

    Returns
    -------
    Samples
        With a row for each point.

    Raises
    ------
    ValueError
        If the ends differ in their number of coordinates, `count` is below 2, or the mesh is a surface in space.
    """
    points = line_points(start, end, count)
    return analyse(source, lambda snapshot: _samples(snapshot, points))


def sample_slice(source: Source, axis: str = "z", position: float | None = None, resolution: int = 101) -> Samples:
    """Sample the fields on a regular grid in a plane.

    Parameters
    ----------
    source
        A Result or a State.
    axis, position
        The plane is `axis` = `position`, by default the middle one.
    resolution
        The number of points along the longer side.

    Returns
    -------
    Samples
        Indexed by the two other axes, in alphabetical order.

    Raises
    ------
    ValueError
        If the axis is unknown, the plane misses the mesh, the points are fewer than 2 or too many for the memory, or
        the mesh is a surface in space.
    """
    return analyse(source, lambda snapshot: _samples(snapshot, slice_points(snapshot, axis, position, resolution)))


def _samples(snapshot: Snapshot, points: Array) -> Samples:
    s, n = snapshot.probe(points)
    phi = None if snapshot.potential is None else snapshot.potential.probe(points)
    return Samples(points, s, n, phi)


def line_points(start: Sequence[float], end: Sequence[float], count: int) -> Array:
    """Return evenly spaced points in 3D."""
    first = np.atleast_2d(np.asarray(start, dtype=float))
    last = np.atleast_2d(np.asarray(end, dtype=float))
    if first.shape != last.shape or first.size > 3:
        raise ValueError(f"the ends of a line need the same one to three coordinates, not {start} and {end}")
    return np.linspace(padded(first)[0], padded(last)[0], whole_number(count, "count", least=2))


def slice_position(mesh: GatheredMesh, axis: str, position: float | None) -> float:
    """Return the position of a slice, which must meet the mesh."""
    low, high = mesh.bounds[:, axis_number(axis)]
    if position is None or low == high:
        return (low + high) / 2
    margin = ROUNDING * mesh.size
    if not low - margin <= position <= high + margin:
        raise ValueError(f"the slice {axis} = {position:g} misses the mesh, which spans {low:g} to {high:g}")
    return position


def slice_points(mesh: GatheredMesh, axis: str, position: float | None, resolution: int) -> Array:
    """Return a regular grid of points that covers a slice."""
    lines = grid_lines(mesh, resolution, axes_across(axis))
    lines[axis_number(axis)] = np.array([slice_position(mesh, axis, position)])
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).squeeze(axis_number(axis))


def grid_lines(mesh: GatheredMesh, resolution: int, axes: Sequence[int]) -> list[Array]:
    """Return coordinates along x, y and z, about equally spaced, with `resolution` on the longest of `axes`."""
    longest = mesh.extents[list(axes)].max() or mesh.size
    spacing = longest / (whole_number(resolution, "resolution", least=2) - 1)
    intervals = np.maximum(np.round(mesh.extents / spacing), 1)
    counts = np.where(mesh.extents > 0, intervals + 1, 1)
    require_room_for(counts[list(axes)].prod(), resolution)
    return [np.linspace(low, high, int(count)) for low, high, count in zip(*mesh.bounds, counts, strict=True)]


def require_room_for(samples: float, resolution: object) -> None:
    """Refuse a resolution that gives more samples than fit in memory."""
    if samples * BYTES_PER_SAMPLE > memory_of_this_node():
        raise ValueError(f"a resolution of {resolution} gives {samples:.1e} points, which do not fit in memory")
