"""Operations on arrays with a short row for each vertex.

NumPy's loops over such rows are slow, so the accelerator has a twin in C for each that BLAS lacks.
"""

import numpy as np
from scipy.linalg.blas import daxpy

from . import accelerator
from .accelerated import routines
from .arrays import Array, Mask, dots, tangential


def add_multiple(total: Array, factor: float, term: Array) -> None:
    """Add factor * term in place, without an array for the product."""
    if total.size and total.flags.c_contiguous:
        daxpy(term.ravel(), total.ravel(), a=factor)
    else:
        total += factor * term


class Bilinear:
    """The map from rows a and b to the row sum_ij T_ijk a_i b_j, which has at most eight entries."""

    def __init__(self, tensor: Array) -> None:
        self._tensor = tensor
        self._padded = np.zeros((*tensor.shape[:2], routines.WIDEST_PRODUCT))
        self._padded[:, :, : tensor.shape[2]] = tensor

    def __call__(self, first: Array, second: Array) -> Array:
        """Apply it to each pair of rows."""
        first_width, second_width, width = self._tensor.shape
        assert first.shape == (len(second), first_width)
        assert second.shape == (len(first), second_width)
        if accelerator.is_on():
            return routines.bilinear(self._padded, width, first, second)
        dyads = np.einsum("vi,vj->vij", first, second)
        return np.tensordot(dyads, self._tensor, axes=2)


def copy_columns(source: Array, target: Array, factor: float = 1.0) -> Array:
    """Set target = factor * source and return it. Either may be some neighbouring columns of a wider array."""
    assert source.shape == target.shape
    if accelerator.is_on():
        return routines.copy_columns(source, target, factor)
    return np.multiply(source, factor, out=target)


def least_cosines(cells: np.ndarray, n: Array, *, absolute: bool) -> Array:
    """Return for each cell the least product n_i . n_j of two of its directors, or the least |n_i . n_j|."""
    if accelerator.is_on():
        return routines.least_cosines(cells, n, absolute=absolute)
    least = np.full(len(cells), np.inf)
    directors = [n.take(corner, axis=0) for corner in cells.T]
    for number, first in enumerate(directors):
        for second in directors[:number]:
            cosines = dots(first, second)
            least = np.fmin(least, np.abs(cosines) if absolute else cosines)
    return least


def multiply_blocks(blocks: Array, rows: Array, *, transposed: bool = False) -> Array:
    """Return M_i x_i, or M_i^T x_i, for a matrix M_i and a row x_i at each vertex."""
    count, height, width = blocks.shape
    rows = rows.reshape(count, height if transposed else width)
    if accelerator.is_on():
        return routines.multiply_blocks(blocks, rows, transposed=transposed)
    return np.einsum("vij,vi->vj" if transposed else "vij,vj->vi", blocks, rows, order="C")


def tangent_part(values: Array, free: Mask, vectors: Array) -> Array:
    """Return the variations (ds, dn - (dn . n) n) for the values (s, n), and zero where a vertex is not free."""
    if accelerator.is_on():
        return routines.tangent_part(values, free, vectors)
    projected = np.array(vectors, float, order="C")
    projected[:, 1:] = tangential(vectors[:, 1:], values[:, 1:])
    projected[~free] = 0
    return projected
