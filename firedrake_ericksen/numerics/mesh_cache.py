"""All that the package keeps on a mesh, and the one test of whether a mesh has moved."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import firedrake as fd
import numpy as np
from mpi4py import MPI

from .arrays import Array

T = TypeVar("T")

ATTRIBUTE = "_ericksen_cache"
"""The only attribute that the package adds to Firedrake's meshes and topologies."""


class MeshCache:
    """What has been computed for a mesh, each thing for as long as it is true."""

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self._mesh = mesh
        self._topological: dict[Hashable, Any] = vars(mesh.topology).setdefault(ATTRIBUTE, {})
        self._geometric: dict[Hashable, Any] = {}
        self._coordinates: list[Array] = []
        self._version = 0

    @classmethod
    def of(cls, mesh: fd.MeshGeometry) -> "MeshCache":
        """Return the mesh's cache."""
        if ATTRIBUTE not in vars(mesh):
            vars(mesh)[ATTRIBUTE] = cls(mesh)
        return vars(mesh)[ATTRIBUTE]

    def topological(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return what depends on the cells alone. It is made once for all meshes with this topology."""
        if key not in self._topological:
            self._topological[key] = make()
        return self._topological[key]

    def geometric(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return what depends on the coordinates. It is made anew after the mesh has moved. This is collective."""
        self.coordinates_version()
        if key not in self._geometric:
            self._geometric[key] = make()
        return self._geometric[key]

    def coordinates_version(self) -> int:
        """Return a number that grows whenever the mesh, or the one that it is a region of, has moved.

        This is collective. It compares the values, since a user may write to a view that PyOP2 handed out long ago.
        """
        meshes = [self._mesh]
        if self._mesh.submesh_parent is not None:
            meshes.append(self._mesh.submesh_parent)
        present = [mesh.coordinates.dat.data_ro for mesh in meshes]
        in_place = len(present) == len(self._coordinates) and all(map(np.array_equal, present, self._coordinates))
        if not self._mesh.comm.allreduce(in_place, MPI.LAND):
            self._coordinates = [values.copy() for values in present]
            self._geometric = {}
            self._version += 1
        return self._version
