"""Operations on arrays with a short row for each vertex, over which NumPy's loops are slow."""

import numpy as np
from scipy.linalg.blas import daxpy

from .accelerated.native import routine
from .arrays import Array, Mask


def add_multiple(total: Array, factor: float, term: Array) -> None:
    """Add factor * term in place, without an array for the product."""
    if total.size and total.flags.c_contiguous:
        daxpy(term.ravel(), total.ravel(), a=factor)
    else:
        total += factor * term


class Bilinear:
    """The map from rows a and b to the row sum_ij T_ijk a_i b_j, which has at most eight entries."""

    def __init__(self, tensor: Array) -> None:
        self._shape, self._padded = tensor.shape, np.zeros((*tensor.shape[:2], 8))
        self._padded[:, :, : tensor.shape[2]] = tensor

    def __call__(self, first: Array, second: Array) -> Array:
        """Apply it to each pair of rows."""
        assert first.shape == (len(second), self._shape[0]) and second.shape[1:] == self._shape[1:2]
        product = np.empty((len(first), self._shape[2]))
        routine("bilinear")(len(first), *self._shape, self._padded, *_layout(first), *_layout(second), product)
        return product


def _layout(rows: Array) -> tuple[Array, int]:
    """Return the first row, which C takes as the array's address, and the distance to the next."""
    if rows.dtype != float or rows.strides[1] != rows.itemsize:
        rows = np.ascontiguousarray(rows, float)
    return rows[:1], rows.strides[0] // rows.itemsize


def copy_columns(source: Array, target: Array, factor: float = 1.0) -> Array:
    """Set target = factor * source and return it. Either may be some neighbouring columns of a wider array."""
    assert source.shape == target.shape
    routine("copy_columns")(*source.shape, *_layout(source), *_layout(target), np.array([factor], float))
    return target


def least_cosines(cells: np.ndarray, n: Array, *, absolute: bool) -> Array:
    """Return for each cell the least product n_i . n_j of two of its directors, or the least |n_i . n_j|."""
    least, cells, n = np.empty(len(cells)), np.ascontiguousarray(cells, np.int32), np.ascontiguousarray(n, float)
    routine("least_cosines")(*cells.shape, cells, n.shape[1], n, absolute, least)
    return least


def multiply_blocks(blocks: Array, rows: Array, *, transposed: bool = False) -> Array:
    """Return M_i x_i, or M_i^T x_i, for a matrix M_i and a row x_i at each vertex."""
    count, height, width = blocks.shape
    product = np.empty((count, width if transposed else height))
    rows = np.ascontiguousarray(rows.reshape(count, height if transposed else width), float)
    routine("multiply_blocks")(count, height, width, transposed, np.ascontiguousarray(blocks), rows, product)
    return product


def tangent_part(values: Array, free: Mask, vectors: Array) -> Array:
    """Return the variations (ds, dn - (dn . n) n) for the values (s, n), and zero where a vertex is not free."""
    projected = np.empty(vectors.shape)
    values, vectors = (np.ascontiguousarray(each, float) for each in (values, vectors))
    routine("tangent_part")(*values.shape, values, free, vectors, projected)
    return projected
