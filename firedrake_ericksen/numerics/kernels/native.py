"""Compiling C with PyOP2, which keeps the libraries on disk, and calling it on arrays."""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache
from importlib.resources import files

import numpy as np
from mpi4py import MPI
from pyop2.compilation import load

STRAIGHT_CODE = "-O1", "-ffp-contract=fast", "-fexpensive-optimizations", "-fstrict-aliasing", "-w"
"""A graph leaves an optimiser little to find, and higher levels take several times as long over it."""

SHORT_LOOPS = ("-fno-tree-vectorize",)
"""The rows of a sparse matrix are too short to gain from vector instructions along them."""

Procedure = Callable[..., None]


def compiled(source: str, name: str, comm: MPI.Comm, flags: Sequence[str] = STRAIGHT_CODE) -> Procedure:
    """Return a C function that takes contiguous arrays, lists of those, and whole numbers as longs."""
    function = getattr(load(source, "c", cppargs=tuple(flags), ldargs=("-lm",), comm=comm), name)
    function.restype = None
    return lambda *arguments: function(*map(_for_c, arguments))


@cache
def routine(name: str) -> Procedure:
    """Return a function of routines.c. Each rank loads it by itself, so this is not collective."""
    return compiled(files(__package__).joinpath("routines.c").read_text(), name, MPI.COMM_SELF, SHORT_LOOPS)


def _for_c(argument: np.ndarray | list[np.ndarray] | int) -> object:
    if isinstance(argument, list):
        return (ctypes.c_void_p * len(argument))(*map(_for_c, argument))  # type: ignore[arg-type]
    if isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous
        return ctypes.c_void_p(argument.ctypes.data)
    return ctypes.c_long(argument)
