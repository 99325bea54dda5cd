"""Forms that are assembled many times, with Firedrake's set-up paid once."""

import math
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from ufl.algorithms import expand_derivatives

from .arrays import Array, Mask

UNIT_STEP = 2.0**10
"""About a thousand. A power of two divides without rounding, and such wide steps leave most systems as they are."""


class RepeatedForm:
    """A form whose coefficients change between assemblies. Each assembly overwrites the last."""

    def __init__(self, form: ufl.Form, **options: object) -> None:
        self._assembler = get_assembler(form, **options)
        self._tensor: Any = None

    @classmethod
    def unless_zero(cls, form: ufl.Form, **options: object) -> "RepeatedForm | None":
        """Return None for a derivative that vanishes identically, which Firedrake cannot assemble."""
        expanded = expand_derivatives(form)
        return None if expanded.empty() else cls(expanded, **options)

    def _assemble(self) -> fd.Cofunction | fd.Matrix:
        self._tensor = self._assembler.assemble(tensor=self._tensor)
        return self._tensor

    def number(self) -> float:
        """Assemble a functional."""
        return float(self._assembler.assemble())

    def vector(self) -> Array:
        """Assemble a linear form, and return a copy of its rows for the owned vertices."""
        return self._assemble().dat.data_ro.copy()

    def allocated_matrix(self) -> PETSc.Mat:
        """Return the matrix that `matrix` fills, without assembling it."""
        if self._tensor is None:
            self._tensor = self._assembler.allocate()
        return self._tensor.petscmat

    def matrix(self) -> PETSc.Mat:
        """Assemble a bilinear form."""
        return self._assemble().petscmat


def as_vec(values: Array, comm: PETSc.Comm, size: tuple[int, int]) -> PETSc.Vec:
    """View a contiguous array as a PETSc vector of the given local and global size."""
    return PETSc.Vec().createWithArray(values.reshape(-1), size=size, comm=comm)


def multiply(matrix: PETSc.Mat, values: Array) -> Array:
    """Return the product of a square matrix and an array, in the array's shape."""
    size, comm = matrix.getSizes()[0], matrix.comm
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
