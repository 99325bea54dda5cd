"""Coordinates in the planes that are orthogonal to the director at the vertices."""

from functools import reduce

import numpy as np
from firedrake.petsc import PETSc

from .assembly import as_vec
from .vertices import Array, Mask, normalised, tangential


class TangentPlanes:
    """An orthonormal basis T of each vertex's tangent plane, which is zero where the director is anchored.

    Attributes
    ----------
    basis
        Indexed by Cartesian component, vertex and tangent direction.
    """

    def __init__(self, directors: Array, anchored: Mask) -> None:
        self.anchored = anchored
        count, components = directors.shape
        self.basis = np.empty((components, count, components - 1))
        self._first = np.eye(components)[np.abs(directors).argmin(axis=1)]
        self.follow(directors)

    def follow(self, directors: Array) -> None:
        """Carry the bases along with the directors, so that coordinates and preconditioners stay meaningful."""
        unit = normalised(directors)
        if unit.shape[1] == 2:
            self.basis[0, :, 0], self.basis[1, :, 0] = -unit[:, 1], unit[:, 0]
        else:
            self._first = normalised(tangential(self._first, unit))
            self.basis[:, :, 0], self.basis[:, :, 1] = self._first.T, np.cross(unit, self._first).T
        self.basis *= ~self.anchored[:, None]

    def coordinates(self, vectors: Array) -> Array:
        """Return T^T v."""
        directions = range(self.basis.shape[2])
        return np.column_stack([np.einsum("cv,vc->v", self.basis[:, :, a], vectors) for a in directions])

    def vectors(self, coordinates: Array) -> Array:
        """Return T x."""
        return reduce(np.add, (self.basis[:, :, a] * column for a, column in enumerate(coordinates.T))).T

    def as_matrix(self, comm: PETSc.Comm) -> PETSc.Mat:
        """Return T as a sparse matrix."""
        return _block_diagonal(self.basis.transpose(1, 0, 2), comm)


def _block_diagonal(blocks: Array, comm: PETSc.Comm) -> PETSc.Mat:
    count, height, width = blocks.shape
    first = comm.tompi4py().scan(count) - count
    columns = np.arange(first * width, (first + count) * width, dtype=PETSc.IntType).reshape(count, 1, width)
    row_starts = np.arange(0, blocks.size + 1, width, dtype=PETSc.IntType)
    csr = row_starts, np.broadcast_to(columns, blocks.shape).ravel(), blocks.ravel()
    return PETSc.Mat().createAIJ(((count * height, None), (count * width, None)), (height, width), csr=csr, comm=comm)


class TangentMatrix:
    """The matrix T^T (B x I) T, for a scalar matrix B that acts on each component alike.

    Its entry for the directions a and b at the vertices i and j is the sum over c of T[c, i, a] B[i, j] T[c, j, b].
    Each term is a diagonal scaling of B with its entries repeated, so new planes need no assembly.
    """

    def __init__(self, scalar: PETSc.Mat, planes: TangentPlanes) -> None:
        _, count, directions = planes.basis.shape
        self._planes = planes
        self._repeater = _block_diagonal(np.ones((count, 1, directions)), scalar.comm)
        self._repeated = scalar.ptap(self._repeater)
        self._term = self._repeated.duplicate()
        self.matrix = self._repeated.duplicate()
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._anchored_diagonal = self.matrix.createVecLeft()
        self.set_scalar_matrix(scalar)

    def set_scalar_matrix(self, scalar: PETSc.Mat) -> None:
        """Take a new B with the same sparsity."""
        scalar.ptap(self._repeater, result=self._repeated)
        self._repeated.getDiagonal(self._anchored_diagonal)
        self._anchored_diagonal.array[:] *= np.repeat(self._planes.anchored, self._planes.basis.shape[2])

    def update(self) -> None:
        """Compute the matrix for the present planes."""
        same = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
        for component, entries in enumerate(self._planes.basis):
            target = self._term if component else self.matrix
            scaling = as_vec(entries, self.matrix.comm, self._anchored_diagonal.getSizes())
            self._repeated.copy(target, same)
            target.diagonalScale(scaling, scaling)
            if component:
                self.matrix.axpy(1.0, target, same)
        self.matrix.setDiagonal(self._anchored_diagonal, PETSc.InsertMode.ADD_VALUES)

    def tell_multigrid(self) -> None:
        """Attach the tangential parts of the constant vectors, which algebraic multigrid must represent."""
        if self._planes.basis.shape[2] > 1:
            size = self._anchored_diagonal.getSizes()
            modes = [as_vec(entries, self.matrix.comm, size).copy() for entries in self._planes.basis]
            self.matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=modes, comm=self.matrix.comm))
