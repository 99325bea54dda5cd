"""The rows of PETSc's matrices, as steps in C that act on several right sides at once."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..arrays import Array, Mask
from .routines import routine

Step: TypeAlias = Callable[[], object]
"""A call that is bound to its arrays."""

LANES = 1, 2, 4, 8
"""The numbers of right sides for which the routines are compiled."""


class CompressedRows(NamedTuple):
    """The three arrays of a sparse matrix, in the order in which the routines take them."""

    starts: np.ndarray
    columns: np.ndarray
    values: Array


class Entries:
    """A rank's rows of a PETSc matrix, with the columns counted from the first that it owns."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.comm = matrix.comm
        self.height, self.width = matrix.local_size
        self.ranges = matrix.getOwnershipRangesColumn()
        self.first_column = self.ranges[self.comm.rank]
        self.starts, columns, self.values = matrix.getValuesCSR()
        self.columns = columns - self.first_column
        self.is_local = (self.columns >= 0) & (self.columns < self.width)

    def part(self, chosen: Mask) -> CompressedRows:
        """Return some of the entries."""
        positions = np.flatnonzero(chosen)
        starts = np.searchsorted(positions, self.starts).astype(np.int32)
        return CompressedRows(starts, self.columns[positions].astype(np.int32, copy=False), self.values[positions])


class Operator:
    """Some entries of a matrix, which act on arrays with a row for each unknown.

    The few `fetched` entries may lie in any rank's columns, and the `local` ones only in this rank's.
    """

    def __init__(self, entries: Entries, local: Mask, fetched: Mask) -> None:
        self.height = entries.height
        self.local = entries.part(local)
        self._fetched = _FetchedEntries(entries, fetched) if entries.comm.size > 1 else None

    @classmethod
    def whole(cls, matrix: PETSc.Mat) -> "Operator":
        """Return all entries of a matrix."""
        entries = Entries(matrix)
        return cls(entries, entries.is_local, ~entries.is_local)

    def steps(self, out: Array, base: Array | None, factor: int, x: Array) -> list[Step]:
        """Return the steps that set out = base + factor A x."""
        local = routine(f"add_product_{x.shape[1]}").bound_to(self.height, None, *self.local, factor, x, base, out)
        return [local] if self._fetched is None else self._fetched.steps_around(local, out, factor, x)


class _FetchedEntries:
    """Entries for which the rows of x must be fetched from their owners."""

    def __init__(self, entries: Entries, chosen: Mask) -> None:
        starts, columns, values = entries.part(chosen)
        wanted, columns = np.unique(columns + entries.first_column, return_inverse=True)
        self._ghost_count = len(wanted)
        self._rows = np.flatnonzero(np.diff(starts)).astype(np.int32)
        self._entries = CompressedRows(np.append(starts[self._rows], starts[-1]), columns.astype(np.int32), values)
        owners = np.searchsorted(entries.ranges, wanted, side="right") - 1
        places = np.column_stack([owners, wanted - entries.ranges[owners]]).astype(PETSc.IntType)
        self._star_forest = PETSc.SF().create(entries.comm)
        self._star_forest.setGraph(entries.width, None, places.ravel())

    def steps_around(self, local: Step, out: Array, factor: int, x: Array) -> list[Step]:
        """Return the steps that add factor A x to what the `local` step sets, which runs while the messages travel."""
        lanes = x.shape[1]
        ghosts = np.empty((self._ghost_count, lanes))
        exchange = _row_type(lanes), x, ghosts, MPI.REPLACE
        add = routine(f"add_product_{lanes}")
        return [
            partial(self._star_forest.bcastBegin, *exchange),
            local,
            partial(self._star_forest.bcastEnd, *exchange),
            add.bound_to(len(self._rows), self._rows, *self._entries, factor, ghosts, out, out),
        ]


@cache
def _row_type(lanes: int) -> MPI.Datatype:
    return MPI.DOUBLE.Create_contiguous(lanes).Commit()


class GaussSeidel:
    """Sweeps within each rank. The diagonal D grows by the couplings to other ranks, so that they converge.

    With the triangles L and U of the rank's block, A = D + L + U + R. The rest R holds the couplings, less the growth.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        entries = Entries(matrix)
        rows = np.repeat(np.arange(entries.height, dtype=np.int32), np.diff(entries.starts))
        coupling = ~entries.is_local
        growth = np.bincount(rows[coupling], np.abs(entries.values[coupling]), entries.height) / 2
        self._inverse_diagonal = 1 / np.maximum(matrix.getDiagonal().array + growth, np.finfo(float).tiny)
        diagonal = np.flatnonzero(entries.columns == rows)
        entries.values[diagonal] = -growth[rows[diagonal]]
        rest = coupling.copy()
        rest[diagonal] = entries.values[diagonal] != 0
        self._upper_and_rest = Operator(entries, entries.is_local & (entries.columns > rows), rest)
        self._lower_and_rest = Operator(entries, entries.is_local & (entries.columns < rows), rest)

    def forwards(self, b: Array, x: Array, residual: Array) -> list[Step]:
        """Return the steps that solve (D + L) x = b, and find the residual -(U + R) x."""
        sweep = self._sweep(self._lower_and_rest.local, b, x, backwards=False)
        return [sweep, *self._upper_and_rest.steps(residual, None, -1, x)]

    def backwards(self, b: Array, x: Array, work: Array) -> list[Step]:
        """Return the steps that replace x by (D + U)^-1 (b - (L + R) x)."""
        sweep = self._sweep(self._upper_and_rest.local, work, x, backwards=True)
        return [*self._lower_and_rest.steps(work, b, -1, x), sweep]

    def _sweep(self, triangle: CompressedRows, b: Array, x: Array, *, backwards: bool) -> Step:
        return routine(f"sweep_{b.shape[1]}").bound_to(len(b), *triangle, backwards, self._inverse_diagonal, b, x)
