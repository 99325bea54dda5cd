"""PETSc's matrices, as they act on vertex arrays."""

import math

import numpy as np
from firedrake.petsc import PETSc

from .arrays import Array, Mask

UNIT_STEP = 2.0**10
"""About a thousand. A power of two divides without rounding, and such wide steps leave most systems as they are."""

SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN

GAMG_SAFEGUARD = {"pc_gamg_esteig_ksp_norm_type": "preconditioned", "pc_gamg_esteig_ksp_rtol": 1e-12}
"""Lets GAMG's estimate of the largest eigenvalue stop once it is exact. By default it goes on and breaks down, as it
does on a mesh where no two free vertices are neighbours."""


def as_vec(values: Array, comm: PETSc.Comm, size: tuple[int, int]) -> PETSc.Vec:
    """View a contiguous array as a PETSc vector of the given local and global size."""
    return PETSc.Vec().createWithArray(values.reshape(-1), size=size, comm=comm)


def multiply(matrix: PETSc.Mat, values: Array) -> Array:
    """Return the product of a square matrix and an array, in the array's shape."""
    size = matrix.getSizes()[0]
    comm = matrix.comm
    product = np.empty(values.shape)
    matrix.mult(as_vec(np.require(values, float, ["C", "W"]), comm, size), as_vec(product, comm, size))
    return product


def decouple(matrix: PETSc.Mat, fixed: Mask, added_diagonal: Array | float = 0.0) -> PETSc.Mat:
    """Clear the `fixed` rows and columns in place, but for the diagonal, which keeps the matrix's scale."""
    diagonal = matrix.getDiagonal()
    diagonal.array[:] += added_diagonal
    free = diagonal.duplicate()
    free.array[:] = ~fixed
    matrix.diagonalScale(free, free)
    matrix.setDiagonal(diagonal)
    return matrix


def unit_for(size: float) -> float:
    """Return the power of `UNIT_STEP` that is nearest to a size, or 1 if the size is zero or not finite."""
    return UNIT_STEP ** round(math.log(size, UNIT_STEP)) if 0 < size < math.inf else 1.0


def block_diagonal(blocks: Array, comm: PETSc.Comm) -> PETSc.Mat:
    """Return the matrix with these blocks on its diagonal, one for each vertex."""
    count, height, width = blocks.shape
    first = comm.tompi4py().scan(count) - count
    columns = np.arange(first * width, (first + count) * width, dtype=PETSc.IntType).reshape(count, 1, width)
    row_starts = np.arange(0, blocks.size + 1, width, dtype=PETSc.IntType)
    csr = row_starts, np.broadcast_to(columns, blocks.shape).ravel(), blocks.ravel()
    sizes = (count * height, None), (count * width, None)
    return PETSc.Mat().createAIJ(sizes, (height, width), csr=csr, comm=comm)
