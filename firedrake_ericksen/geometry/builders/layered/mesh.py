"""Flat cells made of layers, with patterned electrodes."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ....numerics.arrays import Array
from ....support.checks import positive
from ....support.parallel import shared_errors
from ...arrays.distribution import distribute
from ...arrays.mesh_arrays import MeshArrays
from ...names.boundaries import WHOLE_BOUNDARY, boundary_names, name_boundaries
from ...seams import SAME_POINT
from ..meshing import CELLS_IN_A_PERIOD, require_room
from .electrodes import Patch, Placement, patches_of
from .grid import Plane, distinct, grid_arrays, grid_lines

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
        facets by their centres, or a list of those. Snapshot lines lie on the edges of intervals and rectangles.
    periodic
        The axes in the plane along which the cell repeats, such as "x". A period has at least three cells.
    edge_cell_size
        A smaller size at the edges of electrodes, where the field is singular, from which the cells grow gradually.

    Examples
    --------
    >>> electrodes = {"common": ("lc bottom", (2, 4)), "pixel": ("lc bottom", (8, 10))}
    >>> mesh = layered_mesh({"glass": 2, "lc": 3}, 12, cell_size=0.125, electrodes=electrodes, periodic="x")
    """
    extents = _extents(size)
    heights, seams = _heights(layers, extents), _seams(periodic, len(extents))
    surfaces = _surfaces(list(layers), heights, extents)
    sides = [name for pair in SIDES[: len(extents)] for name in pair]
    open_sides = [name for axis in seams for name in SIDES[axis]]
    _check_names(list(layers), "layer", [*surfaces])
    _check_names(list(_mapping(electrodes or {}, "electrodes", "{'pixel': 'top'}")), "electrode", [*surfaces, *layers])
    patches = patches_of(electrodes or {}, [name for name in surfaces if name not in open_sides], extents)
    if wrong := [patch for patch in patches if patch.is_patterned and patch.surface in sides]:
        raise ValueError(f"the electrode {wrong[0].electrode!r} has a pattern, which a side wall cannot have")

    in_plane, by_layer = _cell_sizes(cell_size, list(layers), len(extents))
    edge_size = None if edge_cell_size is None else positive(edge_cell_size, "edge_cell_size")
    mean_sizes = np.array([*in_plane, heights[-1] / (np.diff(heights) / by_layer).sum()])
    require_room(extents.prod() * heights[-1], len(mean_sizes), float(np.exp(np.log(mean_sizes).mean())), comm)
    if edge_size is not None and edge_size < (least := THINNEST * max([*extents, heights[-1]])):
        raise ValueError(f"edge_cell_size={edge_size:g} is too small beside the cell's size: use at least {least:g}")
    lines = [
        _lines_in_plane(axis, length, in_plane[axis], patches, axis in seams, edge_size)
        for axis, length in enumerate(extents)
    ]
    patterned = [surfaces[patch.surface][1] for patch in patches if patch.is_patterned]
    lines.append(grid_lines(heights, by_layer, LEAST_CELLS, patterned, edge_size))

    with shared_errors(comm):
        arrays = grid_arrays(lines, list(layers), heights, surfaces, patches, seams) if comm.rank == 0 else MeshArrays()
    mesh = distribute(arrays, comm)
    ids = boundary_names(mesh)
    groups = {"sides": sides, "walls": [name for name in ("bottom", "top", *sides) if name not in open_sides]}
    return name_boundaries(mesh, {key: [i for name in its for i in ids[name]] for key, its in groups.items() if its})


def _mapping(value: Any, name: str, example: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise TypeError(f"{name} must be a mapping, such as {example}, not {value!r}")
    return value


def _extents(size: Any) -> Array:
    given = [] if size is None else size if isinstance(size, tuple | list | np.ndarray) else [size]
    if len(given) > 2:
        raise ValueError(f"size is the extent in the plane of the cell, so it has at most two numbers, not {size}")
    return np.array([positive(each, "size") for each in given])


def _heights(layers: Mapping[str, float], extents: Array) -> Array:
    """Return the heights of the surfaces of the layers, from 0 up."""
    if not _mapping(layers, "layers", "{'glass': 2, 'lc': 3}"):
        raise ValueError("layers must hold at least one layer")
    heights = np.cumsum([0, *(positive(each, f"the thickness of {name!r}") for name, each in layers.items())])
    longest = max([*extents, heights[-1]])
    for name, thickness in zip(layers, np.diff(heights), strict=True):
        if thickness < THINNEST * longest:
            raise ValueError(
                f"the layer {name!r} is {thickness:g} thick, too thin beside the cell's {longest:g}. "
                "Are all lengths in one unit?"
            )
    return heights


def _seams(periodic: str, directions: int) -> list[int]:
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
        surfaces |= {f"{name} bottom": (normal, heights[number]), f"{name} top": (normal, heights[number + 1])}
    for axis, length in enumerate(extents):
        surfaces |= {SIDES[axis][0]: (axis, 0.0), SIDES[axis][1]: (axis, length)}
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
    by_axis = isinstance(cell_size, tuple | list | np.ndarray)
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


def _lines_in_plane(
    axis: int, length: float, size: float, patches: list[Patch], periodic: bool, edge_size: float | None
) -> Array:
    tolerance = SAME_POINT * length
    ranges = [patch.ranges[axis] for patch in patches if patch.ranges is not None]
    ends = [end for each in ranges if np.ptp(each) < length - tolerance for end in each]
    fixed = distinct(ends, length, tolerance)
    # An end on a wall is no edge, since the wall mirrors the field. On a seam it is, and is near to both sides.
    edges = [end + shift for end in ends for shift in (-length, 0, length)] if periodic else list(fixed[1:-1])
    least = CELLS_IN_A_PERIOD if periodic and len(fixed) == 2 else LEAST_CELLS
    return grid_lines(fixed, [size] * (len(fixed) - 1), least, edges, edge_size)
