"""Compiling C with PyOP2, which keeps the libraries on disk, and calling it on arrays."""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import petsctools
from mpi4py import MPI
from pyop2.compilation import load

STRAIGHT_CODE = "-O1", "-ffp-contract=fast", "-fexpensive-optimizations", "-fstrict-aliasing", "-w"
"""A graph leaves an optimiser little to find, and higher levels take several times as long over it."""

Argument: TypeAlias = np.ndarray | list[np.ndarray] | int | None


class Procedure:
    """A C function that takes contiguous arrays, lists of those, None as a null pointer, and whole numbers as longs."""

    def __init__(self, source: str, name: str, comm: MPI.Comm, flags: Sequence[str] = STRAIGHT_CODE) -> None:
        # PYOP2_CFLAGS may bring in petsc.h.
        includes = petsctools.get_petsc_dirs(prefix="-I", subdir="include")
        library = load(source, "c", cppargs=(*flags, *includes), ldargs=("-lm",), comm=comm)
        self._function = getattr(library, name)
        self._function.restype = None

    def __call__(self, *arguments: Argument) -> None:
        """Call the function."""
        self._function(*map(_for_c, arguments))

    def bound_to(self, *arguments: Argument) -> Callable[[], object]:
        """Return the call with these arguments, which saves converting them each time."""
        return _BoundCall(self._function, arguments)


class _BoundCall:
    def __init__(self, function: Callable[..., None], arguments: Sequence[Argument]) -> None:
        self._function = function
        self._addresses = tuple(map(_for_c, arguments))
        self._kept_alive = arguments

    def __call__(self) -> None:
        self._function(*self._addresses)


def _for_c(argument: Argument) -> Any:
    if isinstance(argument, list):
        return (ctypes.c_void_p * len(argument))(*map(_for_c, argument))
    if isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous
        return ctypes.c_void_p(argument.ctypes.data)
    return None if argument is None else ctypes.c_long(argument)
