"""The grid of a layered cell: its lines, its simplices, and the ids of its surfaces and electrodes."""

from collections.abc import Mapping, Sequence
from itertools import pairwise, permutations
from typing import TypeAlias

import numpy as np

from ....numerics.arrays import Array
from ...arrays.mesh_arrays import MeshArrays
from ...names.labels import Names
from .electrodes import Patch

GROWTH = 0.2
"""A graded cell is larger than the smallest by this share of its distance from it, so neighbours differ by 22%."""

SAMPLES = 400
"""The points on each half of a stretch at which the density of cells is integrated. They crowd towards its ends."""

ROUNDING = 1e-6
"""The share of a cell that does not count as another one: 0.3 / 0.1 cells are three."""

Plane: TypeAlias = tuple[int, float]
"""An axis, and a position along it."""


def distinct_positions(positions: Sequence[float], length: float, tolerance: float) -> Array:
    """Return 0, the positions in between and the length, in order, without those that differ by rounding only."""
    inner = np.sort([each for each in positions if tolerance < each < length - tolerance])
    is_new = np.diff(inner, prepend=0.0) > tolerance
    return np.concatenate([[0.0], inner[is_new], [length]])


def graded_positions(
    fixed: Array, sizes: Sequence[float], least: int, edges: Sequence[float], edge_size: float | None
) -> Array:
    """Return the `fixed` positions and enough others between them.

    Parameters
    ----------
    sizes, least
        The largest cell of each stretch between two fixed positions, and the fewest cells of any stretch.
    edges, edge_size
        At the distance d from the nearest edge, the cells are no larger than edge_size + GROWTH d.
    """
    first_half = np.concatenate([[0.0], np.geomspace(ROUNDING, 0.5, SAMPLES)])
    fractions = np.concatenate([first_half, 1 - first_half[-2::-1]])
    lines = [fixed[:1]]
    for (low, high), size in zip(pairwise(fixed), sizes, strict=True):
        samples = low + (high - low) * fractions
        wanted = np.full(len(samples) - 1, size)
        if edge_size is not None and len(edges):
            middles = (samples[1:] + samples[:-1]) / 2
            distance = np.abs(np.subtract.outer(middles, edges)).min(axis=1)
            wanted = np.minimum(wanted, edge_size + GROWTH * distance)
        # The lines divide the integral of 1 / wanted into equal parts.
        cells_so_far = np.concatenate([[0.0], np.cumsum(np.diff(samples) / wanted)])
        total = cells_so_far[-1]
        count = max(least, int(np.ceil(total * (1 - ROUNDING))))
        lines.append(np.interp(np.arange(1, count) * total / count, cells_so_far, samples))
        lines.append(np.array([high]))
    return np.concatenate(lines)


def grid_arrays(
    lines: Sequence[Array],
    layers: Sequence[str],
    heights: Array,
    surfaces: Mapping[str, Plane],
    patches: Sequence[Patch],
    periodic: Sequence[int],
) -> MeshArrays:
    """Return the mesh with these grid lines along each axis, whose layers lie between the `heights`."""
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))
    numbers = np.arange(len(points)).reshape([len(each) for each in lines])
    cells = _simplices(numbers)
    layer_of_cell = np.searchsorted(heights, points[cells, -1].mean(axis=1))

    facets: dict[int, np.ndarray] = {}
    names: Names = {}
    for plane in dict.fromkeys(surfaces.values()):
        axis, position = plane
        in_plane = numbers.take(np.searchsorted(lines[axis], position), axis=axis)
        corners = _simplices(np.asarray(in_plane))
        plane_names = [name for name in surfaces if surfaces[name] == plane]
        patches_here = [patch for patch in patches if patch.surface in plane_names]
        electrodes = _electrodes_of_facets(patches_here, points[corners].mean(axis=1))
        # A facet has one id, since `ds` would count it once for each. So a surface is its bare part and its electrodes.
        for electrode in dict.fromkeys(electrodes):
            boundary = len(facets) + 1
            facets[boundary] = corners[electrodes == electrode]
            its_names = [*plane_names, electrode] if electrode else plane_names
            for name in its_names:
                names[name] = (*names.get(name, ()), boundary)

    return MeshArrays(
        points=points,
        cells=cells,
        facets=facets,
        regions={number: np.flatnonzero(layer_of_cell == number) for number in range(1, len(heights))},
        boundary_names=names,
        region_names={name: (number,) for number, name in enumerate(layers, 1)},
        twins=_twins(numbers, periodic),
    )


def _twins(numbers: np.ndarray, periodic: Sequence[int]) -> np.ndarray:
    """Pair each point at the upper end of a periodic axis with the one at the lower end."""
    pairs = [np.empty((0, 2), dtype=int)]
    for axis in periodic:
        upper = numbers.take(-1, axis=axis).ravel()
        lower = numbers.take(0, axis=axis).ravel()
        pairs.append(np.column_stack([upper, lower]))
    return np.vstack(pairs)


def _simplices(numbers: np.ndarray) -> np.ndarray:
    """Cut each box of a grid into the paths along its edges from its lowest corner to its highest (Kuhn's way).

    All boxes are cut alike, so opposite sides match, and the simplices of a grid plane are facets of the whole.
    """
    axes = range(numbers.ndim)

    def corner(steps: Sequence[int]) -> np.ndarray:
        """Return of each box the corner that lies one step from its lowest along each of these axes."""
        window = tuple(slice(1, None) if axis in steps else slice(-1) for axis in axes)
        return np.ravel(numbers[window])

    simplices = []
    for path in permutations(axes):
        corners = [corner(path[:length]) for length in range(len(path) + 1)]
        simplices.append(np.column_stack(corners))
    return np.vstack(simplices)


def _electrodes_of_facets(patches: Sequence[Patch], centres: Array) -> np.ndarray:
    """Return the name of the electrode on each facet of one surface, which is empty where there is none."""
    owners = np.full(len(centres), "", dtype=object)
    for patch in patches:
        covered = patch.covers(centres)
        if not covered.any():
            raise ValueError(
                f"the electrode {patch.electrode!r} covers the centre of no facet on {patch.surface!r}: "
                "it lies outside the cell, or needs a smaller cell_size"
            )
        shared = np.flatnonzero(covered & (owners != "") & (owners != patch.electrode))
        if len(shared):
            place = ", ".join(f"{each:g}" for each in centres[shared[0]])
            raise ValueError(f"the electrodes {owners[shared[0]]!r} and {patch.electrode!r} overlap, at ({place})")
        owners[covered] = patch.electrode
    return owners
