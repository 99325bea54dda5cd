"""The fields on a regular grid, which optics tools read."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..analysis.gathered_mesh import add_point_data, axis_number
from ..analysis.periodic_images import repeating_axes
from ..analysis.sampling import require_room_for
from ..analysis.snapshot import FLAT_CELL, Snapshot, Source, analyse
from ..numerics.arrays import Array, normalised
from ..support.checks import PathName, whole_number
from ..support.conventions import ORDERED, SIX_ENTRIES, TURN
from . import atomic

TURNS = {
    "x": np.array([(0.0, 1, 0), (0, 0, 1), (1, 0, 0)]),
    "y": np.array([(1.0, 0, 0), (0, 0, -1), (0, 1, 0)]),
    "z": np.eye(3),
}
"""The rotations that put an axis along z, and a micrograph's horizontal along x. A reflection would reverse a helix."""

FEWEST_ACROSS = 16
"""Across the light, a thin side keeps the common spacing if that gives it so many points."""


def export_vti(source: Source, path: PathName, resolution: int | Sequence[int] = 64, *, axis: str = "z") -> None:
    """Write the fields on a regular grid, as a VTK image that suits Nemaktis and dtmm.

    The point arrays are "n" (three components, unit length), "s", "inside", and "Q" = s / 0.75 (3 n x n - I) / 2 as xx,
    yy, zz, xy, xz, yz. All are zero outside the mesh. "domain_mask" is 1 inside and -1 outside, and a solved potential
    adds "potential".

    Parameters
    ----------
    source
        A Result or a State.
    path
        The .vti file. Its folder is made if it does not exist.
    resolution
        The number of points along the longest side. The file's x and y have one spacing, but the gap of a thin cell
        gets as many points as that side, or one for each layer of the mesh if that is more. A sequence gives the
        points along each axis of the mesh instead.
    axis
        The mesh's axis that becomes the file's z, along which optics tools send their light. The fields turn with it.

    Raises
    ------
    ValueError
        If the points are fewer than 2 or too many for the memory, a sequence does not have a number for each axis, the
        axis is unknown, or the mesh is a surface in space.
    OSError
        If the file cannot be written.
    """
    analyse(source, lambda snapshot: _write_image(snapshot, Path(path), resolution, axis))


def _given_grid(snapshot: Snapshot, resolution: Sequence[int]) -> tuple[np.ndarray, Array]:
    """Return the number of points and their spacing along the mesh's x, y and z, from the user's numbers."""
    dimension = snapshot.dimension
    given = list(resolution)
    if len(given) < dimension or given[dimension:] not in ([], [1] * (3 - dimension)):
        raise ValueError(f"resolution must be one number, or one for each of the mesh's {dimension} axes, not {given}")
    counts = np.ones(3)
    counts[:dimension] = [whole_number(each, "resolution", least=2) for each in given[:dimension]]
    return counts, snapshot.extents / np.maximum(counts - 1, 1)


def _chosen_grid(snapshot: Snapshot, resolution: int, along: int) -> tuple[np.ndarray, Array]:
    """Return the same for light `along` an axis, with `resolution` points on the longest side."""
    extents = np.where(np.arange(3) < snapshot.dimension, snapshot.extents, 0)
    intervals = np.round(extents / snapshot.size * (whole_number(resolution, "resolution", least=2) - 1))
    intervals = np.where(extents > 0, np.maximum(intervals, 1), 0)
    layers = np.round(extents / np.maximum(snapshot.cell_widths, np.finfo(float).tiny))
    gap = _gap(snapshot, extents, intervals < np.minimum(layers, FEWEST_ACROSS - 1), along)
    if gap is not None:
        intervals[gap] = max(resolution - 1, layers[gap])
    spacings = extents / np.maximum(intervals, 1)
    # The longer side across the light is spanned exactly, and the other as nearly as the same spacing allows.
    across = [axis for axis in range(snapshot.dimension) if axis not in (along, gap)]
    if across:
        spacings[across] = spacings[across[extents[across].argmax()]]
        intervals[across] = np.maximum(np.round(extents[across] / spacings[across]), 1)
    return intervals + 1, spacings


def _gap(snapshot: Snapshot, extents: Array, is_unresolved: np.ndarray, along: int) -> int | None:
    """Return the axis across a thin cell: that of the light if it is short, or else the shortest that needs points."""
    is_short = (extents > 0) & (FLAT_CELL * extents < snapshot.size)
    if is_short[along]:
        return along
    candidates = np.flatnonzero(is_short & is_unresolved & ~repeating_axes(snapshot.periods, snapshot.size))
    return int(candidates[extents[candidates].argmin()]) if len(candidates) else None


def _write_image(snapshot: Snapshot, path: Path, resolution: int | Sequence[int], axis: str) -> None:
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    along = axis_number(axis)
    if isinstance(resolution, tuple | list | np.ndarray):
        counts, spacings = _given_grid(snapshot, resolution)
    else:
        counts, spacings = _chosen_grid(snapshot, whole_number(resolution, "resolution", least=2), along)
    require_room_for(counts.prod(), resolution)

    # From here on, the axes are the file's.
    turn = TURNS[axis]
    counts = (np.abs(turn) @ counts).astype(int)
    spacings = np.abs(turn) @ spacings
    spacings[:2] = np.where(counts[:2] > 1, spacings[:2], spacings[:2].max() or spacings[2])
    spacings[2] = spacings[2] if counts[2] > 1 else snapshot.size
    origin = turn @ snapshot.bounds.mean(axis=0) - spacings * (counts - 1) / 2
    indices = np.indices(counts).reshape(3, -1, order="F").T

    image = vtkImageData()
    image.SetDimensions(*counts)
    image.SetOrigin(*origin)
    image.SetSpacing(*spacings)
    add_point_data(image, **_fields(snapshot, (origin + spacings * indices) @ turn, turn))
    if axis != "z":
        rotation = numpy_to_vtk(turn, deep=True)
        rotation.SetName(TURN)
        image.GetFieldData().AddArray(rotation)
    path.parent.mkdir(parents=True, exist_ok=True)
    writer = vtkXMLImageDataWriter()
    writer.SetFileName(os.fsencode(atomic.partial_path(path)))
    writer.SetInputData(image)
    if not writer.Write() or writer.GetErrorCode():
        raise OSError(f"cannot write {path}")
    atomic.commit(path)


def _fields(snapshot: Snapshot, points: Array, turn: Array) -> dict[str, np.ndarray]:
    """Return the file's arrays at points of the mesh."""
    # A row that the common spacing puts just beyond a wall takes the wall's values.
    points = np.where(repeating_axes(snapshot.periods, snapshot.size), points, points.clip(*snapshot.bounds))
    s, n = snapshot.probe(points)
    inside = np.isfinite(s)
    s = np.nan_to_num(s)
    n = np.nan_to_num(normalised(n)) @ turn.T
    rows, columns = SIX_ENTRIES
    tensor = s[:, None] / ORDERED * (3 * n[:, rows] * n[:, columns] - np.eye(3)[rows, columns]) / 2
    fields: dict[str, np.ndarray] = {"n": n, "s": s, "inside": inside.astype(np.uint8), "Q": tensor}
    fields["domain_mask"] = np.where(inside, 1.0, -1.0)
    if snapshot.potential is not None:
        fields["potential"] = np.nan_to_num(snapshot.potential.probe(points))
    return fields
