"""Operations on arrays with a short row for each vertex, over which NumPy's loops are slow."""

import numpy as np
from scipy.linalg.blas import daxpy

from ..arrays import Array, Mask
from .native import routine


def add_multiple(total: Array, factor: float, term: Array) -> None:
    """Add factor * term in place, without an array for the product."""
    if total.size and total.flags.c_contiguous:
        daxpy(term.ravel(), total.ravel(), a=factor)
    else:
        total += factor * term


def copy_columns(source: Array, target: Array, factor: float = 1.0) -> Array:
    """Set target = factor * source and return it. Either may be some neighbouring columns of a wider array."""
    if source.dtype != float or source.strides[1] != source.itemsize or source.shape != target.shape:
        return np.multiply(source, factor, out=target)
    layouts = [part for each in (source, target) for part in (each[:1], each.strides[0] // each.itemsize)]
    routine("copy_columns")(*source.shape, *layouts, np.array([factor], float))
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
