"""A multigrid cycle on GAMG's levels that takes several right sides through each matrix at once."""

from functools import partial
from typing import NamedTuple

import numpy as np
import petsctools
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..arrays import Array
from ..matrices import GAMG_SAFEGUARD
from .routines import copy_columns
from .sparse_rows import LANES, Entries, GaussSeidel, Operator, Step

NEGLIGIBLE = 1e-12
"""Relative to the diagonal. Between right-angled cells half of the Laplacian's entries are nothing but rounding."""

LARGEST_UNCOARSENED = 200
"""A level with no more unknowns is the last."""

LARGEST_INVERTED = 1000
"""A last level with more unknowns is one that GAMG could not coarsen, since it is nearly diagonal."""

COARSENING_PREFIX = "coarsening_of_ericksen_"

COARSENING = {
    **GAMG_SAFEGUARD,
    "pc_type": "gamg",
    "pc_gamg_coarse_eq_limit": LARGEST_UNCOARSENED,
    # Stretched cells are then coarsened along their short edges.
    "pc_gamg_threshold": 0.02,
    "pc_gamg_threshold_scale": 0.5,
    # PETSc's own cycle is never applied.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}


class Transfer:
    """The way from a level to the next coarser one and back."""

    def __init__(self, prolongation: PETSc.Mat) -> None:
        self._prolongation = prolongation
        self._restriction = prolongation.transpose(PETSc.Mat())
        self.prolong = Operator.whole(self._prolongation)
        self.restrict = Operator.whole(self._restriction)

    def coarse_matrix(self, fine: PETSc.Mat) -> PETSc.Mat:
        """Return the Galerkin product P^T A P."""
        half = fine.matMult(self._prolongation)
        coarse = self._restriction.matMult(half)
        half.destroy()
        return coarse


@PETSc.Log.EventDecorator("EricksenCoarsening")
def coarsen(matrix: PETSc.Mat) -> list[Transfer]:
    """Return the transfers that GAMG makes for a matrix, from the finest down. They suit any that is like it."""
    if matrix.size[0] <= LARGEST_UNCOARSENED:
        return []
    sparser = _without_negligible_entries(matrix)
    sparser.setOption(PETSc.Mat.Option.SPD, True)
    pc = PETSc.PC().create(matrix.comm)
    pc.setOperators(sparser)
    options = petsctools.OptionsManager(COARSENING, COARSENING_PREFIX)
    options.set_from_options(pc)
    with options.inserted_options():
        pc.setUp()
    prolongations = [pc.getMGInterpolation(level) for level in range(pc.getMGLevels() - 1, 0, -1)]
    pc.destroy()
    sparser.destroy()
    return list(map(Transfer, prolongations))


class _Plan(NamedTuple):
    """The steps of a cycle, with the arrays that they read and write."""

    right_side: Array
    solution: Array
    steps: list[Step]


class Cycle:
    """One symmetric V-cycle for a positive definite matrix, with Galerkin products on the coarser levels."""

    @PETSc.Log.EventDecorator("EricksenCycleSetup")
    def __init__(self, matrix: PETSc.Mat, transfers: list[Transfer]) -> None:
        self._transfers = transfers
        self._comm = matrix.comm.tompi4py()
        self._plans: dict[int, _Plan] = {}
        matrices = [_without_negligible_entries(matrix)]
        for transfer in transfers:
            matrices.append(transfer.coarse_matrix(matrices[-1]))
        self._sizes = [each.size[0] for each in matrices]
        self._inverse = _rows_of_the_inverse(matrices[-1]) if self._sizes[-1] <= LARGEST_INVERTED else None
        self._smoothers = list(map(GaussSeidel, matrices if self._inverse is None else matrices[:-1]))
        for each in matrices:
            each.destroy()

    def description(self) -> list[str]:
        """Return a line for each level, from the finest down."""
        methods = ["one sweep of Gauss-Seidel forwards and one backwards" for _ in self._smoothers]
        if self._inverse is not None:
            methods.append("a dense inverse on every rank")
        return [f"rows={size}: {method}" for size, method in zip(self._sizes, methods, strict=True)]

    @PETSc.Log.EventDecorator("EricksenCycle")
    def apply(self, columns: Array, out: Array) -> None:
        """Put the approximate inverse times each column into `out`."""
        for first in range(0, columns.shape[1], LANES[-1]):
            batch = slice(first, first + LANES[-1])
            self._apply_in_lanes(columns[:, batch], out[:, batch])

    def _apply_in_lanes(self, columns: Array, out: Array) -> None:
        rows, count = columns.shape
        if count not in self._plans:
            lanes = min(each for each in LANES if each >= count)
            b, x = np.zeros((2, rows, lanes))
            self._plans[count] = _Plan(b, x, self._steps(0, b, x))
        plan = self._plans[count]
        copy_columns(columns, plan.right_side[:, :count])
        for step in plan.steps:
            step()
        copy_columns(plan.solution[:, :count], out)

    def _steps(self, level: int, b: Array, x: Array) -> list[Step]:
        """Return the steps that take b to x, from this level down and up again."""
        if self._inverse is not None and level == len(self._smoothers):
            return [partial(_apply_inverse, self._inverse, self._comm, b, x)]
        smoother = self._smoothers[level]
        work = np.empty_like(b)
        steps = smoother.forwards(b, x, work)
        if level < len(self._transfers):
            transfer = self._transfers[level]
            residual, correction = np.empty((2, transfer.restrict.height, b.shape[1]))
            steps += transfer.restrict.steps(residual, None, 1, work)
            steps += self._steps(level + 1, residual, correction)
            steps += transfer.prolong.steps(x, x, 1, correction)
        return steps + smoother.backwards(b, x, work)


def _without_negligible_entries(matrix: PETSc.Mat) -> PETSc.Mat:
    entries = Entries(matrix)
    thresholds = np.repeat(NEGLIGIBLE * matrix.getDiagonal().array, np.diff(entries.starts))
    starts, columns, values = entries.part(np.abs(entries.values) >= thresholds)
    return PETSc.Mat().createAIJ(matrix.sizes, csr=(starts, columns + entries.first_column, values), comm=matrix.comm)


def _apply_inverse(rows: Array, comm: MPI.Comm, b: Array, x: Array) -> None:
    gathered = b if comm.size == 1 else np.concatenate(comm.allgather(b))
    np.matmul(rows, gathered, out=x)


def _rows_of_the_inverse(matrix: PETSc.Mat) -> Array:
    """Invert a small matrix on every rank. Rounding may have made it singular, or a little indefinite."""
    starts, columns, values = matrix.getValuesCSR()
    first, last = matrix.getOwnershipRange()
    rows = np.zeros((last - first, matrix.size[0]))
    rows[np.repeat(np.arange(last - first), np.diff(starts)), columns] = values
    dense = np.concatenate(matrix.comm.tompi4py().allgather(rows))
    scales = np.where(dense.diagonal() > 0, dense.diagonal(), 1.0) ** -0.5
    inverse = np.linalg.inv(scales[:, None] * dense * scales + NEGLIGIBLE * np.eye(len(dense)))
    return (scales[:, None] * inverse * scales)[first:last]
