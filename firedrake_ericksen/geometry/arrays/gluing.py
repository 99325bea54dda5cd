"""Making a periodic mesh: joining the two sides of a seam, and telling PETSc where each cell lies."""

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ...numerics.arrays import Array, components, row_classes
from ...numerics.faces import faces_of
from ..seams import SAME_POINT, UnwrappedMesh, cell_corners

HOW_TO_SWITCH_OFF = "To take the mesh without its periodicity, pass --no-periodic or periodic=False"

MOST_WINDINGS = 2
"""The corners of a periodic cell, even a sheared one, lie at most this many of the shortest periods apart."""


def glued(points: Array, cells: np.ndarray, twins: np.ndarray) -> UnwrappedMesh:
    """Return the mesh in which each pair of points in `twins` is one vertex. Raise a ValueError if that is no mesh."""
    if len(twins) == 0:
        return UnwrappedMesh(points, cells, np.arange(len(points)))
    mesh = UnwrappedMesh(points, cells, components(twins, len(points)))
    off_lattice = np.abs(mesh.shifts - mesh.windings @ mesh.periods).max() > SAME_POINT * mesh.size
    if off_lattice or np.abs(mesh.windings).max() > MOST_WINDINGS:
        raise ValueError(
            f"it is periodic by a rotation or a reflection, and only translations work. {HOW_TO_SWITCH_OFF}"
        )
    if not _closes_face_to_face(mesh):
        raise ValueError(
            f"its periodic links do not join opposite sides of the mesh, face to face. {HOW_TO_SWITCH_OFF}"
        )
    return mesh


def _closes_face_to_face(mesh: UnwrappedMesh) -> bool:
    """Tell whether each twin is on a facet that has one cell on either side of it, and none has two on one side."""
    is_twin = np.bincount(mesh.identity)[mesh.identity] > 1
    facets = faces_of(mesh.cells, mesh.dimension)
    # `faces_of` leaves out the last corner first.
    opposite = mesh.cells[:, ::-1].ravel()
    all_twins = is_twin[facets].all(axis=1)
    facets = mesh.in_order(facets[all_twins])
    opposite = opposite[all_twins]

    side_of_cell = np.linalg.det(mesh.points[facets] - mesh.points[opposite][:, None]) > 0
    when_glued = mesh.face_classes(facets)
    if len(np.unique(2 * when_glued + side_of_cell)) < len(facets):
        return False
    when_open = row_classes(facets)
    across_the_seam = np.bincount(when_glued)[when_glued] > np.bincount(when_open)[when_open]
    return bool(np.isin(np.flatnonzero(is_twin), facets[across_the_seam]).all())


def set_cell_coordinates(plex: PETSc.DMPlex, corners: Array) -> None:
    """Give each cell of a plex the positions of its corners, in the order of its closure."""
    dimension = plex.getCoordinateDim()
    first, last = plex.getHeightStratum(0)
    section = PETSc.Section().create(comm=plex.comm)
    section.setNumFields(1)
    section.setFieldComponents(0, dimension)
    section.setChart(first, last)
    for cell, positions in enumerate(corners, first):
        section.setDof(cell, positions.size)
        section.setFieldDof(cell, 0, positions.size)
    section.setUp()
    vector = PETSc.Vec().createSeq(corners.size, bsize=dimension, comm=PETSc.COMM_SELF)
    vector.array[:] = corners.ravel()
    plex.setCellCoordinateDM(plex.getCoordinateDM().clone())
    plex.setCellCoordinateSection(dimension, section)
    plex.setCellCoordinatesLocal(vector)


def restore_cell_coordinates(mesh: fd.MeshGeometry) -> None:
    """Copy a periodic mesh's coordinates to its plex, from which Firedrake refines it. A checkpoint loses those."""
    plex = mesh.topology_dm
    count = mesh.topological_dimension + 1
    cells = mesh.cell_closure[:, -1]
    # Firedrake and PETSc each list a cell's vertices in an order of their own.
    firedrakes = mesh.cell_closure[:, :count]
    petscs = np.array([plex.getTransitiveClosure(cell)[0][-count:] for cell in cells]).reshape(-1, count)
    order = (petscs[:, :, None] == firedrakes[:, None, :]).argmax(axis=2)
    corners = np.take_along_axis(cell_corners(mesh, ghosts=True), order[:, :, None], axis=1)
    set_cell_coordinates(plex, corners[np.argsort(cells)])
