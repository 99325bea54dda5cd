"""Periodic meshes. The seam is where their opposite sides are joined.

A vertex on the seam has one position on each side, and each cell around it knows which of those is its corner.
"""

from dataclasses import dataclass
from functools import cached_property

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations

from ..numerics.arrays import Array, Mask, lengths, row_classes
from ..numerics.faces import faces_of
from ..numerics.vertices import Vertices

SAME_POINT = 1e-6
"""Positions that differ by less than this share of the mesh's size are one. OpenCascade is exact to about 1e-7."""


def may_have_seam(mesh: fd.MeshGeometry) -> bool:
    """Tell whether the coordinates are discontinuous, which is how Firedrake makes a mesh periodic."""
    return mesh.coordinates.function_space().finat_element.is_dg()


def is_periodic(mesh: fd.MeshGeometry) -> bool:
    """Tell a seam from Netgen's curved cells, whose coordinates may be discontinuous too."""
    return may_have_seam(mesh) and not hasattr(mesh, "netgen_mesh")


def corner_space(mesh: fd.MeshGeometry) -> fd.FunctionSpace:
    """Return the space of a periodic mesh's coordinates, which has a node at each corner of each cell."""
    return fd.VectorFunctionSpace(mesh, "DG", 1, variant="equispaced")


@no_annotations
def cell_corners(mesh: fd.MeshGeometry, *, ghosts: bool = False) -> Array:
    """Return the positions of the corners of this rank's cells, in the order of a P1 space's nodes."""
    space = corner_space(mesh)
    coordinates = mesh.coordinates
    if coordinates.ufl_element() != space.ufl_element():
        coordinates = fd.Function(space).interpolate(coordinates)
    positions = coordinates.dat.data_ro_with_halos.reshape(-1, mesh.geometric_dimension)
    cells = space.cell_node_list if ghosts else space.cell_node_list[: mesh.cell_set.size]
    return positions[cells]


@dataclass
class UnwrappedMesh:
    """A whole mesh as arrays, cut open so that a vertex on the seam is one point on each side of it.

    Attributes
    ----------
    identity
        For each point, the number of the vertex that it is a copy of.
    """

    points: Array
    cells: np.ndarray
    identity: np.ndarray

    @property
    def dimension(self) -> int:
        """The dimension of the cells."""
        return self.cells.shape[1] - 1

    @cached_property
    def bounds(self) -> Array:
        """The lower and the upper corner of the bounding box."""
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    @cached_property
    def size(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.bounds, axis=0).max())

    @cached_property
    def first_copies(self) -> np.ndarray:
        """For each vertex, the first point that is a copy of it."""
        return np.unique(self.identity, return_index=True)[1]

    @cached_property
    def shifts(self) -> Array:
        """For each point, the vector that leads to it from the first copy of its vertex."""
        return self.points - self.points[self.first_copies][self.identity]

    @cached_property
    def periods(self) -> Array:
        """The independent translations of the seam, as rows, ordered by the axis that each is nearest to."""
        periods = np.empty((0, self.points.shape[1]))
        shifts = self.shifts[np.argsort(lengths(self.shifts), kind="stable")]
        # The next period is the shortest shift that those so far do not span.
        while True:
            remainders = shifts - shifts @ np.linalg.pinv(periods) @ periods
            shifts = shifts[lengths(remainders) > SAME_POINT * self.size]
            if len(shifts) == 0:
                break
            shortest = shifts[0]
            sign = np.sign(shortest[np.abs(shortest).argmax()])
            periods = np.vstack([periods, sign * shortest])
        nearest_axes = np.abs(periods).argmax(axis=1)
        # Adding zero turns -0.0 into 0.0.
        return periods[np.argsort(nearest_axes, kind="stable")] + 0.0

    @cached_property
    def windings(self) -> np.ndarray:
        """The `shifts` as whole numbers of each period."""
        return np.rint(self.shifts @ np.linalg.pinv(self.periods)).astype(int)

    def in_order(self, faces: np.ndarray) -> np.ndarray:
        """Sort the points of each face (a row) in a way that is the same for its copies across the seam."""
        places = row_classes(np.column_stack([self.windings, self.identity]))
        return np.take_along_axis(faces, np.argsort(places[faces], axis=1), axis=1)

    def face_classes(self, faces: np.ndarray) -> np.ndarray:
        """Return a number for each face, which its copies across the seam share."""
        faces = self.in_order(faces)
        # With two cells to a period, different faces join the same vertices.
        steps = self.windings[faces[:, 1:]] - self.windings[faces[:, :1]]
        return row_classes(np.column_stack([self.identity[faces], *steps.transpose(1, 0, 2)]))

    def unshared(self, faces: np.ndarray) -> np.ndarray:
        """Return those of the faces that occur only once among them, counting their copies across the seam."""
        classes = self.face_classes(faces)
        return faces[np.bincount(classes)[classes] == 1]

    @cached_property
    def boundary(self) -> np.ndarray:
        """The facets that belong to one cell only. Those on the seam have another cell across it."""
        return self.unshared(faces_of(np.sort(self.cells, axis=1), self.dimension))

    @cached_property
    def on_boundary(self) -> Mask:
        """Which points lie on the `boundary`."""
        return np.isin(self.identity, self.identity[self.boundary])


def gather_mesh(vertices: Vertices) -> UnwrappedMesh | None:
    """Return the mesh on rank 0, and None on the others. Cells and vertices are in the order of their owners."""
    mesh = vertices.mesh
    periodic = may_have_seam(mesh)
    cells_by_rank = mesh.comm.gather(vertices.numbers[vertices.cells])
    positions_by_rank = mesh.comm.gather(cell_corners(mesh) if periodic else vertices.points)
    if mesh.comm.rank != 0:
        return None
    cells = np.concatenate(cells_by_rank)
    positions = np.concatenate(positions_by_rank)
    if periodic:
        return unwrap(positions, cells)
    return UnwrappedMesh(positions, cells, np.arange(len(positions)))


def unwrap(corners: Array, cells: np.ndarray) -> UnwrappedMesh:
    """Make one point of the corners that are the same vertex in the same place."""
    positions = corners.reshape(cells.size, -1)
    vertex = cells.ravel()
    tolerance = SAME_POINT * np.ptp(positions, axis=0).max()
    representative = np.empty(cells.size, dtype=int)
    unsettled = np.arange(cells.size)
    while len(unsettled):  # each round settles one copy of each vertex
        _, first, which = np.unique(vertex[unsettled], return_index=True, return_inverse=True)
        representative[unsettled] = unsettled[first][which]
        distances = lengths(positions[unsettled] - positions[representative[unsettled]])
        unsettled = unsettled[distances > tolerance]
    kept, renumbered = np.unique(representative, return_inverse=True)
    return UnwrappedMesh(positions[kept], renumbered.reshape(cells.shape), vertex[kept])
