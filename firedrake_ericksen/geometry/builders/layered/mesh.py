"""Flat cells made of layers, with patterned electrodes."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, TypeAlias

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ....numerics.arrays import Array
from ....support.checks import positive
from ...arrays.distribution import arrays_on_root, distribute
from ...names.boundaries import WHOLE_BOUNDARY, boundary_names, name_boundaries
from ...names.labels import ELECTRODES, composed, ids_of
from ...seams import SAME_POINT
from ..meshing import CELLS_IN_A_PERIOD, require_room
from .electrodes import Patch, Placement, patches_of
from .grid import Plane, distinct_positions, graded_positions, grid_arrays

CellSize: TypeAlias = float | Mapping[str, float]

SIDES = (("left", "right"), ("front", "back"))

LEAST_CELLS = 2
"""Across a layer, an electrode or a gap. With one, no vertex between two plates or two electrodes would be free."""

THINNEST = 10 * SAME_POINT
"""As a share of the cell's size. The two sides of a thinner layer or cell could be taken for the same points."""


def layered_mesh(
    layers: Mapping[str, float],
    size: float | Sequence[float] | None = None,
    *,
    cell_size: CellSize | Sequence[CellSize],
    electrodes: Mapping[str, Placement] | None = None,
    periodic: str = "",
    edge_cell_size: float | None = None,
    comm: MPI.Comm = fd.COMM_WORLD,
) -> fd.MeshGeometry:
    """Mesh a stack of layers, which rises from 0 along the mesh's last axis.

    Each layer is a region, with the surfaces "<layer> bottom" and "<layer> top". The stack has a "bottom" and a "top",
    and its "sides" are "left" and "right" (x) and, in 3D, "front" and "back" (y). "walls" are all of those that do not
    lie on a periodic seam. Each electrode is a surface too, and stays a part of the one that it lies on.

    Parameters
    ----------
    layers
        The name and the thickness of each layer, from the bottom up.
    size
        The extent in the plane of the cell, from 0: none for a 1D mesh, a width for a 2D one, and two for 3D.
    cell_size
        The largest distance between grid lines: a number, or a tuple with one for each axis. The number for the last
        axis may be a mapping with one for each layer. A mapping alone takes its smallest for the other axes.
    electrodes
        For each name a surface, a pair (surface, pattern), or a list of those. A pattern is an interval (x0, x1), a
        rectangle ((x0, x1), (y0, y1)) in which None is a whole extent, a function of the arrays x and y that picks
        facets by their centres, or a list of those. Grid lines lie on the edges of intervals and rectangles.
    periodic
        The axes in the plane along which the cell repeats, such as "x". A period has at least three cells.
    edge_cell_size
        A smaller size at the edges of electrodes, where the field is singular, from which the cells grow gradually.
    comm
        The ranks that share the mesh.

    Returns
    -------
    MeshGeometry
        A mesh of intervals, triangles or tetrahedra on a grid, with named regions and surfaces.

    Raises
    ------
    ValueError
        If a length is not positive, or is far too small beside the others; if `size`, `cell_size` or `periodic` does
        not suit the layers and the dimension; if a name is taken; if an electrode is malformed, lies on an unknown or
        periodic surface or outside the cell, covers no facet or overlaps another, or has a pattern on a side wall; or
        if a solve on so many cells could not fit in memory.
    TypeError
        If `layers` or `electrodes` is not a mapping, or a length is not a number.

    Examples
    --------
    >>> electrodes = {"common": ("lc bottom", (2, 4)), "pixel": ("lc bottom", (8, 10))}
    >>> mesh = layered_mesh({"glass": 2, "lc": 3}, 12, cell_size=0.125, electrodes=electrodes, periodic="x")
    """
    extents = _extents(size)
    heights = _heights(layers, extents)
    seams = _seams(periodic, len(extents))
    layer_names = list(layers)
    surfaces = _surfaces(layer_names, heights, extents)
    sides = _sides(range(len(extents)))
    periodic_sides = _sides(seams)
    _check_names(layer_names, "layer", list(surfaces))

    electrodes = _mapping(electrodes or {}, "electrodes", "{'pixel': 'top'}")
    _check_names(list(electrodes), "electrode", [*surfaces, *layers])
    patches = patches_of(electrodes, [name for name in surfaces if name not in periodic_sides], extents)
    for patch in patches:
        if patch.is_patterned and patch.surface in sides:
            raise ValueError(f"the electrode {patch.electrode!r} has a pattern, which a side wall cannot have")

    in_plane, by_layer = _cell_sizes(cell_size, layer_names, len(extents))
    edge_size = None if edge_cell_size is None else positive(edge_cell_size, "edge_cell_size")
    _check_room(extents, heights, in_plane, by_layer, comm)
    _check_edge_size(edge_size, extents, heights)
    lines = [
        _lines_in_plane(axis, length, in_plane[axis], patches, axis in seams, edge_size)
        for axis, length in enumerate(extents)
    ]
    patterned_heights = [surfaces[patch.surface][1] for patch in patches if patch.is_patterned]
    lines.append(graded_positions(heights, by_layer, LEAST_CELLS, patterned_heights, edge_size))

    arrays = arrays_on_root(lambda: grid_arrays(lines, layer_names, heights, surfaces, patches, seams), comm)
    mesh = distribute(arrays, comm)
    ids = boundary_names(mesh)
    ELECTRODES.set_names(mesh, {name: ids[composed(name)] for name in electrodes})
    walls = [name for name in ("bottom", "top", *sides) if name not in periodic_sides]
    groups = {"sides": sides, "walls": walls}
    return name_boundaries(mesh, {group: ids_of(members, ids) for group, members in groups.items() if members})


def _sides(axes: Iterable[int]) -> list[str]:
    return list(chain.from_iterable(SIDES[axis] for axis in axes))


def _mapping(value: Any, name: str, example: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise TypeError(f"{name} must be a mapping, such as {example}, not {value!r}")
    return value


def _is_a_list(value: Any) -> bool:
    return isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _extents(size: Any) -> Array:
    """Return the length of the cell along each axis in its plane."""
    if size is None:
        return np.empty(0)
    given = size if _is_a_list(size) else [size]
    if len(given) > 2:
        raise ValueError(f"size is the extent in the plane of the cell, so it has at most two numbers, not {size}")
    return np.array([positive(each, "size") for each in given])


def _heights(layers: Mapping[str, float], extents: Array) -> Array:
    """Return the heights of the surfaces of the layers, from 0 up."""
    if not _mapping(layers, "layers", "{'glass': 2, 'lc': 3}"):
        raise ValueError("layers must hold at least one layer")
    thicknesses = [positive(thickness, f"the thickness of {name!r}") for name, thickness in layers.items()]
    heights = np.cumsum([0, *thicknesses])
    longest = max([*extents, heights[-1]])
    for name, thickness in zip(layers, np.diff(heights), strict=True):
        if thickness < THINNEST * longest:
            raise ValueError(
                f"the layer {name!r} is {thickness:g} thick, too thin beside the cell's {longest:g}. "
                "Are all lengths in one unit?"
            )
    return heights


def _seams(periodic: str, directions: int) -> list[int]:
    """Return the numbers of the periodic axes."""
    axes = "xy"[:directions]
    if not isinstance(periodic, str) or set(periodic) - set(axes):
        choice = f"may hold only {' and '.join(map(repr, axes))}" if axes else "must be left out"
        raise ValueError(
            f"the layers of this {directions + 1}D cell are stacked along {'xyz'[directions]}, "
            f"so periodic {choice}, not {periodic!r}"
        )
    return [number for number, axis in enumerate(axes) if axis in periodic]


def _surfaces(layers: list[str], heights: Array, extents: Array) -> dict[str, Plane]:
    normal = len(extents)
    surfaces = {"bottom": (normal, 0.0), "top": (normal, heights[-1])}
    for number, name in enumerate(layers):
        surfaces[f"{name} bottom"] = (normal, heights[number])
        surfaces[f"{name} top"] = (normal, heights[number + 1])
    for axis, length in enumerate(extents):
        lower, upper = SIDES[axis]
        surfaces[lower] = (axis, 0.0)
        surfaces[upper] = (axis, length)
    return surfaces


def _check_names(names: list[Any], kind: str, taken: list[str]) -> None:
    """Refuse names that mean a surface already. A layer's name does too, on the `region_mesh` of its neighbour."""
    for name in names:
        if not isinstance(name, str) or not name:
            raise ValueError(f"the name of each {kind} must be a string that is not empty, not {name!r}")
        if name in (*taken, "sides", "walls", WHOLE_BOUNDARY):
            raise ValueError(f"no {kind} can be named {name!r}, since that name is taken")


def _cell_sizes(cell_size: Any, layers: list[str], directions: int) -> tuple[list[float], list[float]]:
    """Return the size along each axis in the plane, and that across each layer."""
    by_axis = _is_a_list(cell_size)
    if by_axis and len(cell_size) != directions + 1:
        raise ValueError(f"cell_size must have one entry for each of the {directions + 1} axes, not {cell_size}")
    across = cell_size[-1] if by_axis else cell_size
    if not isinstance(across, Mapping):
        across = dict.fromkeys(layers, across)
    if set(across) != set(layers):
        raise ValueError(f"cell_size must have one entry for each of the layers {layers}, not for {list(across)}")
    by_layer = [positive(across[name], "cell_size") for name in layers]
    in_plane = cell_size[:-1] if by_axis else [min(by_layer)] * directions
    return [positive(each, "cell_size") for each in in_plane], by_layer


def _check_room(extents: Array, heights: Array, in_plane: list[float], by_layer: list[float], comm: MPI.Comm) -> None:
    """Refuse too many cells. They are as many as cubes whose side is the geometric mean of their sizes."""
    cells_across = (np.diff(heights) / by_layer).sum()
    sizes = np.array([*in_plane, heights[-1] / cells_across])
    mean_size = float(np.exp(np.log(sizes).mean()))
    require_room(extents.prod() * heights[-1], len(sizes), mean_size, comm)


def _check_edge_size(edge_size: float | None, extents: Array, heights: Array) -> None:
    least = THINNEST * max([*extents, heights[-1]])
    if edge_size is not None and edge_size < least:
        raise ValueError(f"edge_cell_size={edge_size:g} is too small beside the cell's size: use at least {least:g}")


def _lines_in_plane(
    axis: int, length: float, size: float, patches: list[Patch], periodic: bool, edge_size: float | None
) -> Array:
    """Return the grid lines along one axis in the plane, which include the ends of the electrodes."""
    tolerance = SAME_POINT * length
    ends: list[float] = []
    for patch in patches:
        if patch.ranges is not None and np.ptp(patch.ranges[axis]) < length - tolerance:
            ends.extend(patch.ranges[axis])
    fixed = distinct_positions(ends, length, tolerance)
    # An end on a wall is no edge, since the wall mirrors the field. On a seam it is, and is near to both sides.
    edges = np.add.outer(ends, (-length, 0, length)).ravel() if periodic else fixed[1:-1]
    stretches = len(fixed) - 1
    least = CELLS_IN_A_PERIOD if periodic and stretches == 1 else LEAST_CELLS
    return graded_positions(fixed, [size] * stretches, least, list(edges), edge_size)
