"""Making a mesh periodic along given axes, by finding the nodes that face each other on its opposite sides."""

from dataclasses import replace

import numpy as np

from ...numerics.arrays import Array, lengths, point_tree
from ..seams import SAME_POINT, UnwrappedMesh
from .gluing import glued
from .mesh_arrays import MeshArrays


def axis_numbers(axes: str, dimension: int) -> list[int]:
    """Return the numbers of the periodic axes in a string such as "xy"."""
    known = "xyz"[:dimension]
    if set(axes) - set(known):
        raise ValueError(f"it is {dimension}D, so its periodic axes must be among {known!r}, not {axes!r}")
    return [number for number, axis in enumerate(known) if axis in axes]


def with_matching_sides(arrays: MeshArrays, axes: str) -> MeshArrays:
    """Return the mesh with the twins that make it periodic along these axes and no others, or raise a ValueError."""
    mesh = UnwrappedMesh(arrays.points, arrays.cells, np.arange(len(arrays.points)))
    numbers = axis_numbers(axes, mesh.dimension)
    twins = [arrays.twins[:0]]
    for axis in numbers:
        twins.append(_twins(mesh, _period(mesh, arrays.twins, axis)))
    periodic = replace(arrays, twins=np.vstack(twins))
    try:
        joined = glued(periodic.points, periodic.cells, periodic.twins)
    except ValueError:
        # Some nodes face each other by chance. The test below says where the others do not.
        joined = mesh
    require_closed(joined, numbers)
    return periodic


def _period(mesh: UnwrappedMesh, given_twins: np.ndarray, axis: int) -> Array:
    """Return the file's own period along an axis, whose sides then need not be flat, or else the mesh's extent."""
    shifts = mesh.points[given_twins[:, 1]] - mesh.points[given_twins[:, 0]]
    tolerance = SAME_POINT * mesh.size
    is_along = (lengths(np.delete(shifts, axis, axis=1)) <= tolerance) & (lengths(shifts) > tolerance)
    length = lengths(shifts[is_along]).min(initial=np.ptp(mesh.bounds[:, axis]))
    return length * np.eye(mesh.dimension)[axis]


def _twins(mesh: UnwrappedMesh, period: Array) -> np.ndarray:
    """Return the pairs of points on the boundary that lie one period apart."""
    outer = np.flatnonzero(mesh.on_boundary)
    distances, nearest = point_tree(mesh.points[outer]).query(mesh.points[outer] + period)
    matches = distances <= SAME_POINT * mesh.size
    return np.column_stack([outer[nearest[matches]], outer[matches]])


def require_closed(mesh: UnwrappedMesh, axes: list[int]) -> None:
    """Raise a ValueError unless the mesh repeats along each axis, and has no facet left in its two end planes."""
    tolerance = SAME_POINT * mesh.size
    corners = mesh.points[mesh.boundary]
    for axis in axes:
        low, high = mesh.bounds[:, axis]
        in_a_plane = [(np.abs(corners[..., axis] - end) <= tolerance).all(axis=1) for end in (low, high)]
        left_open = corners[in_a_plane[0] | in_a_plane[1]]
        repeats = (np.abs(mesh.shifts[:, axis]) > tolerance).any()
        if repeats and len(left_open) == 0:
            continue
        name = "xyz"[axis]
        fault = "it has no flat sides there"
        if len(left_open):
            centre = ", ".join(f"{each:.4g}" for each in left_open[0].mean(axis=0))
            fault = f"the facet at ({centre}) has no copy on the other side"
        raise ValueError(
            f"it cannot be periodic along {name}, since its sides {name} = {low:.6g} and {name} = {high:.6g} do not "
            f"match: {fault}. Both need the same shape and mesh, which Periodic gives them in Gmsh, and Identify in "
            "Netgen"
        )
