"""Coordinates in the planes that are orthogonal to the director at the vertices."""

import numpy as np
from firedrake.petsc import PETSc

from ..arrays import Array, Mask
from ..matrices import SAME_PATTERN, as_vec, block_diagonal, multiply


class TangentPlanes:
    """An orthonormal basis T of each vertex's tangent plane, which is zero where the director is anchored.

    Attributes
    ----------
    basis
        Indexed by tangent direction, Cartesian component and vertex. NumPy is quickest with the long axis last.
    """

    def __init__(self, directors: Array, anchored: Mask) -> None:
        self.anchored = anchored
        count, components = directors.shape
        self.basis = np.empty((components - 1, components, count))
        self._first = np.eye(components)[:, np.abs(directors).argmin(axis=1)]
        self.follow(directors)

    def follow(self, directors: Array) -> None:
        """Carry the bases along with the directors, so that coordinates and preconditioners stay meaningful."""
        n = _unit_columns(np.ascontiguousarray(directors.T))
        if len(n) == 2:
            self.basis[0, 0] = -n[1]
            self.basis[0, 1] = n[0]
        else:
            first = _unit_columns(self._first - np.einsum("cv,cv->v", self._first, n) * n)
            self._first = first
            self.basis[0] = first
            for c in range(3):  # The cross product of n and the first direction
                self.basis[1, c] = n[c - 2] * first[c - 1] - n[c - 1] * first[c - 2]
        self.basis *= ~self.anchored

    def coordinates(self, vectors: Array) -> Array:
        """Return T^T v."""
        return np.einsum("acv,cv->av", self.basis, np.ascontiguousarray(vectors.T)).T

    def vectors(self, coordinates: Array) -> Array:
        """Return T x."""
        return np.einsum("acv,av->cv", self.basis, np.ascontiguousarray(coordinates.T)).T


class TangentSystem:
    """The system T^T (B x I + C) T, with a scalar matrix B that acts on each component alike and an optional C.

    Attributes
    ----------
    operator
        Follows the planes at no cost. It reads only B, which is a quarter of the memory of the whole matrix in 3D.
    matrix
        The assembled system, for preconditioners. It is as of the last call of `assemble`.
    """

    def __init__(self, scalar: PETSc.Mat, planes: TangentPlanes) -> None:
        directions, components, count = planes.basis.shape
        self.coupling: PETSc.Mat | None = None
        self._scalar = scalar
        self._planes = planes
        self._comm = scalar.comm
        self._repeater = block_diagonal(np.ones((count, 1, directions)), self._comm)
        self.matrix = self._repeated().duplicate()
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.operator = PETSc.Mat().createPython(self.matrix.getSizes(), self, comm=self._comm).setUp()
        self._size = self.matrix.getSizes()[0]
        self._components, self._products = np.empty((2, components, count))
        size = scalar.getSizes()[0]
        self._views = [
            (as_vec(component, self._comm, size), as_vec(product, self._comm, size))
            for component, product in zip(self._components, self._products, strict=True)
        ]

    def mult(self, operator: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Compute y = A x, for PETSc. The rows of anchored vertices are zero, which a Krylov method does not see."""
        planes = self._planes
        shape = planes.basis.shape[2], planes.basis.shape[0]
        np.einsum("acv,av->cv", planes.basis, np.ascontiguousarray(x.array_r.reshape(shape).T), out=self._components)
        for component, product in self._views:
            self._scalar.mult(component, product)
        if self.coupling is not None:
            self._products += multiply(self.coupling, self._components.T).T
        for direction, column in zip(planes.basis, y.array_w.reshape(shape).T, strict=True):
            column[:] = np.einsum("cv,cv->v", direction, self._products)

    def assemble(self) -> None:
        """Compute `matrix` for the present planes."""
        planes = self._planes
        term = self._repeated()
        diagonal = term.getDiagonal()
        diagonal.array[:] *= np.repeat(planes.anchored, len(planes.basis))
        change_bases(term, planes.basis, planes.basis, self.matrix)
        term.destroy()
        if self.coupling is not None:
            term = self.coupling.ptap(block_diagonal(planes.basis.T, self._comm))
            self.matrix.axpy(1.0, term, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            term.destroy()
        self.matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
        if len(planes.basis) > 1:
            # The tangential parts of the constant vectors, which algebraic multigrid must represent.
            modes = [as_vec(entries.copy(), self._comm, self._size) for entries in planes.basis.transpose(1, 2, 0)]
            self.matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=modes, comm=self._comm))

    def _repeated(self) -> PETSc.Mat:
        return self._scalar.ptap(self._repeater)


def change_bases(repeated: PETSc.Mat, left: Array, right: Array, result: PETSc.Mat) -> None:
    """Compute L^T (B x I) R for two bases, from a scalar matrix B with its entries repeated for each two directions.

    The entry for the directions a, b at the vertices i, j is the sum over c of L[a, c, i] B[i, j] R[b, c, j], and
    each term of that sum is a diagonal scaling.
    """
    height, width = repeated.getSizes()
    comm = repeated.comm
    result.zeroEntries()
    for rows, columns in zip(left.transpose(1, 2, 0), right.transpose(1, 2, 0), strict=True):
        term = repeated.copy()
        term.diagonalScale(as_vec(rows.copy(), comm, height), as_vec(columns.copy(), comm, width))
        result.axpy(1.0, term, SAME_PATTERN)
        term.destroy()


def _unit_columns(vectors: Array) -> Array:
    return vectors / np.sqrt(np.einsum("cv,cv->v", vectors, vectors))
