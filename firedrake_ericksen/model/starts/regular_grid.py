"""A start from directors or Q-tensors on a regular grid, as other programs compute them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.ndimage import distance_transform_edt, map_coordinates

from ...numerics.arrays import Array, Mask, dots, lengths, normalised, padded
from ...numerics.vertices import Vertices
from ...support.conventions import ORDERED, SIX_ENTRIES
from ...support.parallel import shared_errors
from ...support.warnings import warn
from ..anchoring import AnchoredValues
from ..director.kinds import TensorLineField
from ..director.orientation import SMOOTH
from ..director.topology import orient

TENSOR = TensorLineField(3)

VTK_ORDER = [0, 1, 2, 3, 5, 4]
"""VTK lists the six entries with yz before xz."""

NEGLIGIBLE = 1e-3
"""A smaller share of a director or a tensor is rounding, even in a file with few digits."""


@dataclass
class RegularGrid:
    """A line field at the points of a grid. Arrays are indexed by x, y and z first.

    Attributes
    ----------
    entries
        The coordinates of the tensor without its trace, as `TensorLineField` has them. Zeros mean that it is undefined.
    to_index
        The affine map from a point of the mesh to its three indices, as a matrix with four columns.
    n, s
        The directors with their signs and the degree of orientation, as far as they are known.
    turn
        The rotation from the mesh's axes to those of the directors.
    doubts
        What to warn the user of.
    """

    entries: Array
    to_index: Array
    n: Array | None = None
    s: Array | None = None
    turn: Array = field(default_factory=lambda: np.eye(3))
    doubts: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, values: Array, to_index: Array, inside: Mask | bool = True) -> Self:
        """Take directors of 2 or 3 components, or tensors as 6 entries or a matrix. NaN and zero mean undefined."""
        shape = values.shape[:3]
        rows = values.reshape(-1, *values.shape[3:]).astype(float)
        is_finite = np.isfinite(rows).reshape(len(rows), -1).all(axis=1)
        rows[~(is_finite & np.ravel(inside))] = 0
        grid = cls(np.empty(0), to_index)
        if rows.shape[1:] in ((2,), (3,)):
            n = normalised(padded(rows))
            grid.n = n.reshape(*shape, 3)
            entries = TENSOR.embed(n)
        else:
            entries = _entries(_matrices(rows, grid.doubts))
        size = lengths(entries)
        if not size.any():
            raise ValueError("it has no director anywhere: all its values are zero, NaN, isotropic or masked")
        if grid.n is None:
            # Programs scale Q in their own ways, but all have the bulk's order at most points.
            bulk = np.median(size[size > NEGLIGIBLE * size.max()])
            grid.s = ORDERED * np.minimum(size / bulk, 1).reshape(shape)
        grid.entries = entries.reshape(*shape, -1)
        return grid

    @classmethod
    def spanning(cls, values: np.ndarray, bounds: Array) -> Self:
        """Take an array with an index for each axis of a box, whose first and last points lie on its sides."""
        dimension = bounds.shape[1]
        value_shape = values.shape[dimension:]
        if value_shape not in ((2,), (3,), (6,), (2, 2), (3, 3)) or values.size == 0 or np.iscomplexobj(values):
            axes = ", ".join(f"N{axis}" for axis in "xyz"[:dimension])
            raise ValueError(
                f"on a {dimension}D mesh it must hold real numbers in the shape ({axes}, 3) for directors, or "
                f"({axes}, 3, 3) or ({axes}, 6) for Q-tensors, not {values.dtype} in the shape {values.shape}"
            )
        counts = np.array(values.shape[:dimension])
        to_index = np.zeros((3, 4))
        axes_of_mesh = np.arange(dimension)
        to_index[axes_of_mesh, axes_of_mesh] = (counts - 1) / np.ptp(bounds, axis=0)
        to_index[:dimension, 3] = -to_index[:dimension, :dimension] @ bounds[0]
        return cls.of(values.reshape(*counts, *[1] * (3 - dimension), *value_shape), to_index)

    @property
    def counts(self) -> np.ndarray:
        """The number of points along each axis."""
        return np.array(self.entries.shape[:3])

    def sample(self, points: Array, bounds: Array, *, with_signs: bool) -> Array:
        """Return the rows (s, n) at points of a mesh that lies within `bounds`. An unknown s is NaN."""
        indices = self._indices(points, bounds)
        defined = lengths(self.entries) > 0
        # A vertex on a curved wall has points of the grid around it that lie outside the liquid crystal.
        nearest = tuple(distance_transform_edt(~defined, return_distances=False, return_indices=True))

        def interpolated(values: Array) -> Array:
            columns = np.moveaxis(values[nearest], -1, 0)
            return np.column_stack([map_coordinates(each, indices.T, order=1, mode="nearest") for each in columns])

        _, n = TENSOR.nearest(interpolated(self.entries))
        if with_signs:
            n = TENSOR.aligned(n, interpolated(self._oriented_directors(defined)))
        s = np.full((len(points), 1), np.nan) if self.s is None else interpolated(self.s[..., None])
        return np.column_stack([s, n @ self.turn])

    def _indices(self, points: Array, bounds: Array) -> Array:
        """Return the fractional indices of the points. The grid may end one spacing short of the mesh."""
        matrix = self.to_index[:, :3] @ self.turn
        last = self.counts - 1
        # Along an axis with one point, the field is the same everywhere.
        matrix[last == 0] = 0
        offset = np.where(last == 0, 0, self.to_index[:, 3])
        indices = padded(points) @ matrix.T + offset
        ends = padded(bounds) @ matrix.T + offset
        spans = np.ptp(ends, axis=0)
        corners = np.linalg.pinv(self.to_index[:, :3]) @ (np.column_stack([0 * last, last]) - self.to_index[:, 3:])
        boxes = f"covers {_box(corners.T @ self.turn)}, but the mesh {_box(bounds)}. Are their units the same?"
        if ((indices >= -1) & (indices <= last + 1)).all():
            if spans.any() and (spans <= last / 2).all():
                self.doubts.append(f"only a small part of the grid is the start: it {boxes}")
            return indices
        if (np.abs(spans - last) <= 1).all():
            self.doubts.append("the grid has the size of the mesh but lies elsewhere, and has been moved onto the mesh")
            return indices + last / 2 - ends.mean(axis=0)
        raise ValueError(f"it {boxes} To stretch a grid over the mesh, give its values to problem.state as an array")

    def _oriented_directors(self, defined: Mask) -> Array:
        """Return directors whose signs agree between neighbours. Each smooth patch keeps most of those that it has."""
        if self.n is None:
            _, n = TENSOR.nearest(self.entries.reshape(defined.size, -1))
        else:
            n = self.n.reshape(-1, 3)
        n = n * defined.reshape(-1, 1)
        numbers = np.arange(defined.size).reshape(defined.shape)
        lines = [np.moveaxis(numbers, axis, 0) for axis in range(3)]
        links = np.vstack([np.column_stack([line[:-1].ravel(), line[1:].ravel()]) for line in lines])
        patches, signs = orient(n, links[np.abs(dots(*n[links.T])) > SMOOTH])
        if not signs.all():
            self.doubts.append(
                "the grid's directors cannot be given smooth signs, so the start has a false wall. Pass "
                "line_field=True (--line-field), for which n and -n are one state"
            )
        is_reversed = signs * np.where(np.bincount(patches, signs) < 0, -1, 1)[patches] < 0
        return np.where(is_reversed[:, None], -n, n).reshape(*defined.shape, 3)


def _matrices(rows: Array, doubts: list[str]) -> Array:
    """Return the tensors as 3 x 3 matrices without a trace."""
    if rows.shape[1:] == (6,):
        matrices = _from_six_entries(rows)
        swapped = _from_six_entries(rows[:, VTK_ORDER])
        if _biaxiality(swapped) + NEGLIGIBLE < _biaxiality(matrices) / 2:
            doubts.append("Q is taken for xx, yy, zz, xy, yz, xz, since with xz before yz it is far from uniaxial")
            return swapped
        return matrices
    if np.abs(rows - rows.transpose(0, 2, 1)).max() > NEGLIGIBLE * np.abs(rows).max():
        raise ValueError("its tensors are not symmetric")
    missing = (0, 3 - rows.shape[1])
    return np.pad(_without_trace(rows), ((0, 0), missing, missing))


def _from_six_entries(rows: Array) -> Array:
    matrices = np.empty((len(rows), 3, 3))
    first, second = SIX_ENTRIES
    matrices[:, first, second] = rows
    matrices[:, second, first] = rows
    return _without_trace(matrices)


def _without_trace(matrices: Array) -> Array:
    dimension = matrices.shape[1]
    return matrices - np.einsum("pii,jk->pjk", matrices, np.eye(dimension)) / dimension


def _entries(matrices: Array) -> Array:
    return np.einsum("pij,kij->pk", matrices, TENSOR.basis) / np.sqrt(2)


def _biaxiality(matrices: Array) -> float:
    """Return 1 - sqrt(6) tr Q^3 / |Q|^3 for the sums over all points. It is 0 only if each Q is s (n x n - I / 3)."""
    cubes = 3 * np.linalg.det(matrices).sum()
    sizes = (np.linalg.norm(matrices, axis=(1, 2)) ** 3).sum()
    return float(1 - np.sqrt(6) * cubes / max(sizes, np.finfo(float).tiny))


def _box(corners: Array) -> str:
    return " x ".join(f"[{low:.6g}, {high:.6g}]" for low, high in np.sort(corners, axis=0).T + 0.0)


def start_on(
    vertices: Vertices, anchored: AnchoredValues, load: Callable[[], RegularGrid], name: str
) -> tuple[Array | None, Array]:
    """Return s, if the grid has it, and n at the vertices. The grid is loaded on rank 0 alone."""
    comm = vertices.comm
    kind = anchored.kind
    bounds = vertices.bounds
    points = comm.gather(vertices.points.reshape(vertices.owned, bounds.shape[1]))
    rows = None
    doubts: list[str] = []
    try:
        with shared_errors(comm):
            if comm.rank == 0:
                grid = load()
                sampled = grid.sample(np.concatenate(points), bounds, with_signs=kind.has_signs)
                rows = np.split(sampled, np.cumsum([len(each) for each in points])[:-1])
                doubts = grid.doubts
    except ValueError as error:
        raise ValueError(f"cannot start from {name}: {error}") from None
    for doubt in comm.bcast(doubts, root=0):
        warn(doubt)
    own = comm.scatter(rows)
    s = own[:, 0]
    n, beyond = np.hsplit(own[:, 1:], [kind.dimension])
    vertices.refuse(
        lengths(beyond) > NEGLIGIBLE,
        f"cannot start from {name} without director_dim=3 (--director-dim 3): its director leaves the plane",
    )
    if vertices.dot(n, anchored.n) < 0:
        n = -n
    return (None if vertices.any(np.isnan(s)) else s), n
