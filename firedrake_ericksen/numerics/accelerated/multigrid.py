"""A multigrid cycle on GAMG's levels that takes several right sides through each matrix at once."""

from collections.abc import Callable
from functools import cache, partial
from typing import TypeAlias

import numpy as np
import petsctools
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..arrays import Array, Mask
from ..linear.options import with_gamg_safeguard
from ..rows import copy_columns
from ..vertices import Vertices
from .native import routine

Step: TypeAlias = Callable[[], object]

LANES = 1, 2, 4, 8
"""The numbers of right sides for which the routines are compiled."""

NEGLIGIBLE = 1e-12
"""Relative to the diagonal. Between right-angled cells half of the Laplacian's entries are nothing but rounding."""

LARGEST_INVERTED = 1000
"""A last level with more unknowns is one that GAMG could not coarsen, since it is nearly diagonal."""

ALIKE = 0.1
"""Two matrices share their levels if the vertices that their diagonals hold differ by no more than this share."""

COARSENING = {
    "pc_type": "gamg",
    "pc_gamg_coarse_eq_limit": 200,
    # Stretched cells are then coarsened along their short edges.
    "pc_gamg_threshold": 0.02,
    "pc_gamg_threshold_scale": 0.5,
    # PETSc's own cycle is never applied.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}


@cache
def _row_type(lanes: int) -> MPI.Datatype:
    return MPI.DOUBLE.Create_contiguous(lanes).Commit()


class _Entries:
    """A rank's rows of a PETSc matrix, with the columns counted from the first that it owns."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.starts, columns, self.values = matrix.getValuesCSR()
        self.comm, self.ranges, (self.height, self.width) = (
            matrix.comm,
            matrix.getOwnershipRangesColumn(),
            matrix.local_size,
        )
        self.columns = columns - self.ranges[self.comm.rank]
        self.is_local = (self.columns >= 0) & (self.columns < self.width)

    def part(self, chosen: Mask) -> tuple[np.ndarray, np.ndarray, Array]:
        """Return some of the entries as compressed rows."""
        positions = np.flatnonzero(chosen)
        starts = np.searchsorted(positions, self.starts).astype(np.int32)
        return starts, self.columns[positions].astype(np.int32, copy=False), self.values[positions]


class _Operator:
    """Some entries of a matrix, which act on arrays with a row for each unknown.

    The few `fetched` entries may lie in any rank's columns, and the `local` ones only in this rank's.
    """

    def __init__(self, entries: _Entries, local: Mask, fetched: Mask) -> None:
        self.height, self.local, self._ghosts = entries.height, entries.part(local), None
        if entries.comm.size > 1:
            starts, columns, values = entries.part(fetched)
            wanted, columns = np.unique(columns + entries.ranges[entries.comm.rank], return_inverse=True)
            owners = np.searchsorted(entries.ranges, wanted, side="right") - 1
            places = np.column_stack([owners, wanted - entries.ranges[owners]]).astype(PETSc.IntType)
            rows = np.flatnonzero(np.diff(starts)).astype(np.int32)
            self._fetched = len(rows), rows, np.append(starts[rows], starts[-1]), columns.astype(np.int32), values
            self._ghosts, self._count = PETSc.SF().create(entries.comm), len(wanted)
            self._ghosts.setGraph(entries.width, None, places.ravel())

    def steps(self, out: Array, base: Array | None, factor: int, x: Array) -> list[Step]:
        """Return the steps that set out = base + factor A x."""
        add = routine(f"add_product_{x.shape[1]}")
        local = add.bound_to(self.height, None, *self.local, factor, x, base, out)
        if self._ghosts is None:
            return [local]
        exchange = _row_type(x.shape[1]), x, (ghosts := np.empty((self._count, x.shape[1]))), MPI.REPLACE
        remote = add.bound_to(*self._fetched, factor, ghosts, out, out)
        return [partial(self._ghosts.bcastBegin, *exchange), local, partial(self._ghosts.bcastEnd, *exchange), remote]


def _sparser(matrix: PETSc.Mat) -> PETSc.Mat:
    """Return a copy without the negligible entries."""
    entries = _Entries(matrix)
    sizes = np.repeat(NEGLIGIBLE * matrix.getDiagonal().array, np.diff(entries.starts))
    starts, columns, values = entries.part(np.abs(entries.values) >= sizes)
    csr = starts, columns + entries.ranges[matrix.comm.rank], values
    return PETSc.Mat().createAIJ(matrix.sizes, csr=csr, comm=matrix.comm)


class Coarsening:
    """The prolongations that GAMG makes for a matrix, from the finest down. They suit any that is like it."""

    @PETSc.Log.EventDecorator("EricksenCoarsening")
    def __init__(self, matrix: PETSc.Mat) -> None:
        self.prolongations: list[PETSc.Mat] = []
        if matrix.size[0] > COARSENING["pc_gamg_coarse_eq_limit"]:
            sparser = _sparser(matrix)
            sparser.setOption(PETSc.Mat.Option.SPD, True)
            pc, prefix = PETSc.PC().create(matrix.comm), "coarsening_of_ericksen_"
            pc.setOperators(sparser)
            options = petsctools.OptionsManager(with_gamg_safeguard(COARSENING, prefix), prefix)
            options.set_from_options(pc)
            with options.inserted_options():
                pc.setUp()
            self.prolongations = [pc.getMGInterpolation(level) for level in range(pc.getMGLevels() - 1, 0, -1)]
            pc.destroy()
            sparser.destroy()
        self.restrictions = [each.transpose(PETSc.Mat()) for each in self.prolongations]
        self.transfers = list(zip(map(_whole, self.prolongations), map(_whole, self.restrictions), strict=True))

    @classmethod
    def shared(cls, vertices: Vertices, held: Mask, matrix: PETSc.Mat) -> "Coarsening":
        """Return one for matrices whose diagonal alone holds about these vertices. The first such matrix makes it."""
        for mask, coarsening in (known := vars(vertices).setdefault("_coarsenings", [])):
            if vertices.sum(mask != held) <= ALIKE * vertices.sum(held):
                return coarsening
        known.append((held, cls(matrix)))
        return known[-1][1]


def _whole(matrix: PETSc.Mat) -> _Operator:
    entries = _Entries(matrix)
    return _Operator(entries, entries.is_local, ~entries.is_local)


class _Smoother:
    """Gauss-Seidel within each rank. The diagonal D grows by the couplings to other ranks, so that it converges."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        entries = _Entries(matrix)
        rows = np.repeat(np.arange(entries.height, dtype=np.int32), np.diff(entries.starts))
        remote, diagonal = ~entries.is_local, np.flatnonzero(entries.columns == rows)
        growth = np.bincount(rows[remote], np.abs(entries.values[remote]), entries.height) / 2
        self._inverse = 1 / np.maximum(matrix.getDiagonal().array + growth, np.finfo(float).tiny)
        entries.values[diagonal] = -growth[rows[diagonal]]
        triangles = [entries.is_local & side for side in (entries.columns < rows, entries.columns > rows)]
        remote[diagonal] = entries.values[diagonal] != 0
        # A = (D + L) + rest[0] = (D + U) + rest[1].
        self._rests = [_Operator(entries, each, remote) for each in triangles[::-1]]

    def forwards(self, b: Array, x: Array, residual: Array) -> list[Step]:
        """Return the steps that sweep from zero, and find the residual."""
        return [self._sweep(b, x, backwards=False), *self._rests[0].steps(residual, None, -1, x)]

    def backwards(self, b: Array, x: Array, work: Array) -> list[Step]:
        """Return the steps that improve x."""
        return [*self._rests[1].steps(work, b, -1, x), self._sweep(work, x, backwards=True)]

    def _sweep(self, b: Array, x: Array, *, backwards: bool) -> Step:
        sweep = routine(f"sweep_{b.shape[1]}")
        return sweep.bound_to(len(b), *self._rests[not backwards].local, backwards, self._inverse, b, x)


class Cycle:
    """One symmetric cycle for `unit` times a positive definite matrix, with Galerkin products on the coarser levels."""

    @PETSc.Log.EventDecorator("EricksenCycleSetup")
    def __init__(self, matrix: PETSc.Mat, coarsening: Coarsening, unit: float = 1.0) -> None:
        self._unit, self._plans = unit, dict[int, tuple[Array, Array, list[Step]]]()
        self._transfers, self._comm, matrices = coarsening.transfers, matrix.comm.tompi4py(), [_sparser(matrix)]
        for prolongation, restriction in zip(coarsening.prolongations, coarsening.restrictions, strict=True):
            matrices.append(restriction.matMult(half := matrices[-1].matMult(prolongation)))
            half.destroy()
        self._inverse = _rows_of_the_inverse(matrices[-1]) if matrices[-1].size[0] <= LARGEST_INVERTED else None
        self._smoothers = list(map(_Smoother, matrices if self._inverse is None else matrices[:-1]))
        for each in matrices:
            each.destroy()

    @PETSc.Log.EventDecorator("EricksenCycle")
    def __call__(self, columns: Array) -> Array:
        """Apply the approximate inverse to each column."""
        count = columns.shape[1]
        if count > LANES[-1]:
            return np.hstack([self(columns[:, : LANES[-1]]), self(columns[:, LANES[-1] :])])
        if count not in self._plans:
            b, x = np.zeros((2, len(columns), min(lanes for lanes in LANES if lanes >= count)))
            self._plans[count] = b, x, self._steps(0, b, x)
        b, x, steps = self._plans[count]
        copy_columns(columns, b[:, :count], 1 / self._unit)
        for step in steps:
            step()
        return copy_columns(x[:, :count], np.empty(columns.shape))

    def _steps(self, level: int, b: Array, x: Array) -> list[Step]:
        """Return the steps that take b to x, from this level down and up again."""
        if self._inverse is not None and level == len(self._smoothers):
            return [partial(_apply_inverse, self._inverse, self._comm, b, x)]
        smoother, work, coarser = self._smoothers[level], np.empty_like(b), []
        if level < len(self._transfers):
            prolongation, restriction = self._transfers[level]
            residual, correction = np.empty((2, restriction.height, b.shape[1]))
            coarser += restriction.steps(residual, None, 1, work)
            coarser += self._steps(level + 1, residual, correction)
            coarser += prolongation.steps(x, x, 1, correction)
        return [*smoother.forwards(b, x, work), *coarser, *smoother.backwards(b, x, work)]


def _apply_inverse(rows: Array, comm: MPI.Comm, b: Array, x: Array) -> None:
    np.matmul(rows, b if comm.size == 1 else np.concatenate(comm.allgather(b)), out=x)


def _rows_of_the_inverse(matrix: PETSc.Mat) -> Array:
    """Invert a small matrix on every rank. Rounding may have made it singular, or a little indefinite."""
    (starts, columns, values), (first, last) = matrix.getValuesCSR(), matrix.getOwnershipRange()
    rows = np.zeros((last - first, matrix.size[0]))
    rows[np.repeat(np.arange(last - first), np.diff(starts)), columns] = values
    dense = np.concatenate(matrix.comm.tompi4py().allgather(rows))
    scales = np.where(dense.diagonal() > 0, dense.diagonal(), 1.0) ** -0.5
    inverse = np.linalg.inv(scales[:, None] * dense * scales + NEGLIGIBLE * np.eye(len(dense)))
    return (scales[:, None] * inverse * scales)[first:last]
