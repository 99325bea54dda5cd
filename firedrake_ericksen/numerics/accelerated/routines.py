"""The functions of routines.c, called on arrays. `rows` says what most of them compute, and has their twins."""

from functools import cache
from importlib.resources import files

import numpy as np
from mpi4py import MPI

from ..arrays import Array, Mask
from .native import Procedure

SHORT_LOOPS = ("-fno-tree-vectorize",)
"""The rows of a sparse matrix are too short to gain from vector instructions along them."""

WIDEST_PRODUCT = 8
"""The last axis of the tensor of `bilinear` is padded to this length, that of a vector in C."""


@cache
def routine(name: str) -> Procedure:
    """Return a function of routines.c. Each rank loads it by itself, so this is not collective."""
    source = files(__package__).joinpath("routines.c").read_text()
    return Procedure(source, name, MPI.COMM_SELF, SHORT_LOOPS)


def bilinear(padded_tensor: Array, width: int, first: Array, second: Array) -> Array:
    """Return the first `width` entries of sum_ij T_ijk a_i b_j for each pair of rows."""
    product = np.empty((len(first), width))
    sizes = len(first), first.shape[1], second.shape[1], width
    routine("bilinear")(*sizes, padded_tensor, *_layout(first), *_layout(second), product)
    return product


def copy_columns(source: Array, target: Array, factor: float = 1.0) -> Array:
    """Set target = factor * source and return it."""
    if source.shape[1] == 1 or (source.flags.c_contiguous and target.flags.c_contiguous):
        # NumPy makes one long loop of these, and is quicker to call.
        return np.multiply(source, factor, out=target)
    routine("copy_columns")(*source.shape, *_layout(source), *_layout(target), np.array([factor], float))
    return target


def least_cosines(cells: np.ndarray, n: Array, *, absolute: bool) -> Array:
    """Return for each cell the least product of two of its directors, or the least absolute one."""
    least = np.empty(len(cells))
    cells = np.ascontiguousarray(cells, np.int32)
    routine("least_cosines")(*cells.shape, cells, n.shape[1], _contiguous(n), absolute, least)
    return least


def multiply_blocks(blocks: Array, rows: Array, *, transposed: bool) -> Array:
    """Return the product of each block, or of its transpose, with its row."""
    count, height, width = blocks.shape
    product = np.empty((count, width if transposed else height))
    routine("multiply_blocks")(count, height, width, transposed, _contiguous(blocks), _contiguous(rows), product)
    return product


def tangent_part(values: Array, free: Mask, vectors: Array) -> Array:
    """Return the variations of (s, n) without their part along n, and zero where a vertex is not free."""
    projected = np.empty(vectors.shape)
    routine("tangent_part")(*values.shape, _contiguous(values), free, _contiguous(vectors), projected)
    return projected


def _contiguous(array: Array) -> Array:
    return np.ascontiguousarray(array, float)


def _layout(rows: Array) -> tuple[Array, int]:
    """Return the first row, which C takes as the array's address, and the distance to the next."""
    if rows.dtype != float or rows.strides[1] != rows.itemsize:
        rows = _contiguous(rows)
    return rows[:1], rows.strides[0] // rows.itemsize
