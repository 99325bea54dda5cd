"""The grid of a layered cell: its lines, its simplices, and the ids of its surfaces and electrodes."""

from collections.abc import Mapping, Sequence
from itertools import pairwise, permutations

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


def distinct(positions: Sequence[float], length: float, tolerance: float) -> Array:
    """Return 0, the positions in between and the length, in order, without those that differ by rounding only."""
    inner = np.sort([each for each in positions if tolerance < each < length - tolerance])
    return np.concatenate([[0.0], inner[np.diff(inner, prepend=0.0) > tolerance], [length]])


def grid_lines(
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
    lines = [fixed[:1]]
    for (low, high), size in zip(pairwise(fixed), sizes, strict=True):
        half = np.concatenate([[0.0], np.geomspace(ROUNDING, 0.5, SAMPLES)])
        samples = low + (high - low) * np.concatenate([half, 1 - half[-2::-1]])
        wanted = np.full(len(samples) - 1, size)
        if edge_size is not None and len(edges):
            distance = np.abs(np.subtract.outer((samples[1:] + samples[:-1]) / 2, edges)).min(axis=1)
            wanted = np.minimum(wanted, edge_size + GROWTH * distance)
        cells_so_far = np.concatenate([[0.0], np.cumsum(np.diff(samples) / wanted)])
        count = max(least, int(np.ceil(cells_so_far[-1] * (1 - ROUNDING))))
        lines += [np.interp(np.arange(1, count) * cells_so_far[-1] / count, cells_so_far, samples), np.array([high])]
    return np.concatenate(lines)


Plane = tuple[int, float]
"""An axis, and a position along it."""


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
    layer_of = np.searchsorted(heights, points[cells, -1].mean(axis=1))
    facets: dict[int, np.ndarray] = {}
    names: Names = {}
    for plane in dict.fromkeys(surfaces.values()):
        axis, position = plane
        corners = _simplices(np.asarray(numbers.take(np.searchsorted(lines[axis], position), axis=axis)))
        here = [patch for patch in patches if surfaces[patch.surface] == plane]
        owners = _owners(here, points[corners].mean(axis=1))
        # A facet has one id, since `ds` would count it once for each. So a surface is its bare part and its electrodes.
        for owner in dict.fromkeys(owners):
            facets[new := len(facets) + 1] = corners[owners == owner]
            for name in [name for name, its in surfaces.items() if its == plane] + ([owner] if owner else []):
                names[name] = (*names.get(name, ()), new)
    twins = [np.column_stack([numbers.take(end, axis=axis).ravel() for end in (-1, 0)]) for axis in periodic]
    return MeshArrays(
        points,
        cells,
        facets,
        {number: np.flatnonzero(layer_of == number) for number in range(1, len(heights))},
        names,
        {name: (number,) for number, name in enumerate(layers, 1)},
        np.vstack([np.empty((0, 2), dtype=int), *twins]),
    ).cleaned()


def _simplices(numbers: np.ndarray) -> np.ndarray:
    """Cut each box of a grid into the paths along its edges from its lowest corner to its highest (Kuhn's way).

    All boxes are cut alike, so opposite sides match, and the simplices of a grid plane are facets of the whole.
    """

    def corner(steps: Sequence[int]) -> np.ndarray:
        return np.ravel(numbers[tuple(slice(1, None) if axis in steps else slice(-1) for axis in range(numbers.ndim))])

    paths = permutations(range(numbers.ndim))
    return np.vstack([np.column_stack([corner(path[:end]) for end in range(numbers.ndim + 1)]) for path in paths])


def _owners(patches: Sequence[Patch], centres: Array) -> np.ndarray:
    """Return the name of the electrode on each facet of one surface, which is empty where there is none."""
    owners = np.full(len(centres), "", dtype=object)
    for patch in patches:
        covered = patch.covers(centres)
        if not covered.any():
            raise ValueError(
                f"the electrode {patch.electrode!r} covers the centre of no facet on {patch.surface!r}: "
                "it lies outside the cell, or needs a smaller cell_size"
            )
        if len(shared := np.flatnonzero(covered & (owners != "") & (owners != patch.electrode))):
            place = ", ".join(f"{each:g}" for each in centres[shared[0]])
            raise ValueError(f"the electrodes {owners[shared[0]]!r} and {patch.electrode!r} overlap, at ({place})")
        owners[covered] = patch.electrode
    return owners
