"""All that the package keeps on a mesh, and the one test of whether a mesh has moved."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import firedrake as fd
import numpy as np
from mpi4py import MPI
from pyadjoint import no_annotations

from .arrays import Array

T = TypeVar("T")

NormalField: TypeAlias = Callable[[Array], Array]
"""A function from points to vectors along a surface's normal, of any length and sign."""

ATTRIBUTE = "_ericksen_cache"
"""The only attribute that the package adds to Firedrake's meshes and topologies."""

CURVING_TOLERANCE = 1e-6
"""Curving a mesh may shift its vertices by this share of their coordinates. OpenCascade is exact to about 1e-7."""


@dataclass
class MeshFacts:
    """What the maker of a mesh knew, and cannot be computed from it.

    Attributes
    ----------
    chosen_regions
        The ids by which `region_mesh` cut it out of its `submesh_parent`.
    cad_geometry
        The OCC geometry of a periodic Netgen mesh. Firedrake keeps that of any other.
    coordinates_in_step
        For a region that follows its whole mesh, its own coordinates when the two last agreed.
    """

    chosen_regions: list[int] | None = None
    cad_geometry: Any = None
    coordinates_in_step: Array | None = None


@dataclass
class TopologyFacts:
    """What all meshes with one topology share, such as a Netgen mesh and the one with curved cells.

    Attributes
    ----------
    exact_normals
        Those of the curved boundaries, by their ids. They hold for a mesh that `MeshCache.is_as_built`.
    examined
        Whether the user has had the warnings about its regions and pieces.
    """

    exact_normals: dict[int, NormalField] | None = None
    examined: bool = False


class MeshCache:
    """The facts about a mesh, and what has been computed for it, each thing for as long as it is true."""

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self._mesh = mesh
        self._topological: dict[Hashable, Any] = vars(mesh.topology).setdefault(ATTRIBUTE, {})
        self._geometric: dict[Hashable, Any] = {}
        self._coordinates: list[Array] = []
        self._version = 0
        self.facts = MeshFacts()
        self.topology_facts = self.topological(TopologyFacts, TopologyFacts)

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
        if not is_at(self._mesh, self._coordinates):
            self._coordinates = copy_coordinates(self._mesh)
            self._geometric = {}
            self._version += 1
            for mesh in _with_its_whole(self._mesh):
                # PyOP2 knows nothing of a write to such a view, and would keep the old ghosts.
                mesh.coordinates.dat.halo_valid = False
                # A RelabeledMesh holds a read-only view of its original's coordinates, which can receive no ghosts.
                mesh.coordinates.dat._data.setflags(write=True)
        return self._version

    def is_as_built(self) -> bool:
        """Tell whether the vertices are where the mesh was built, read or refined. This is collective.

        PETSc keeps those positions, so this also knows of a move from before the package first saw the mesh.
        """
        return self.geometric("is as built", lambda: _agrees_with_its_plex(self._mesh))


def copy_coordinates(mesh: fd.MeshGeometry) -> list[Array]:
    """Return the coordinates of a mesh, and of the one that it is a region of."""
    return [each.coordinates.dat.data_ro.copy() for each in _with_its_whole(mesh)]


def is_at(mesh: fd.MeshGeometry, coordinates: list[Array]) -> bool:
    """Tell whether a mesh is where `copy_coordinates` found it. This is collective."""
    present = [each.coordinates.dat.data_ro for each in _with_its_whole(mesh)]
    in_place = len(present) == len(coordinates) and all(map(np.array_equal, present, coordinates))
    return mesh.comm.allreduce(in_place, MPI.LAND)


def _with_its_whole(mesh: fd.MeshGeometry) -> list[fd.MeshGeometry]:
    return [mesh] if mesh.submesh_parent is None else [mesh, mesh.submesh_parent]


@no_annotations
def _agrees_with_its_plex(mesh: fd.MeshGeometry) -> bool:
    dimension = mesh.geometric_dimension
    if dimension != mesh.topological_dimension:
        # Firedrake itself moves the vertices of the surfaces in space that it builds.
        return True
    plex = mesh.topology_dm
    by_cell = plex.getCoordinatesLocalized()
    built = plex.getCellCoordinatesLocal() if by_cell else plex.getCoordinatesLocal()
    coordinates = mesh.coordinates
    tolerance = 0.0
    if mesh.ufl_coordinate_element().degree() > 1:
        straight = fd.VectorFunctionSpace(mesh, "DG" if by_cell else "CG", 1, variant="equispaced")
        coordinates = fd.Function(straight).interpolate(coordinates)
        tolerance = CURVING_TOLERANCE * np.abs(built.array_r).max(initial=0)
    # The two are numbered differently.
    before = np.sort(built.array_r.reshape(-1, dimension), axis=0)
    present = np.sort(coordinates.dat.data_ro_with_halos.reshape(-1, dimension), axis=0)
    agrees = before.shape == present.shape and np.allclose(before, present, rtol=0, atol=tolerance)
    return mesh.comm.allreduce(agrees, MPI.LAND)
