"""Moving the refinements of a periodic mesh onto its curved surfaces, as Firedrake does for other Netgen meshes."""

from itertools import pairwise
from typing import Any

import firedrake as fd
import numpy as np

from ...numerics.arrays import Array
from ...numerics.vertices import Vertices
from ...support.parallel import shared_errors
from ..arrays.gluing import restore_cell_coordinates
from ..arrays.mesh_arrays import MeshArrays
from ..seams import gather_mesh
from .transfer import move_values


def snap_hierarchy(hierarchy: fd.HierarchyBase, geometry: Any) -> None:
    """Move the boundary vertices of the finer levels onto the faces of the OCC geometry that have their ids."""
    levels = [Vertices(mesh) for mesh in hierarchy]
    moves = [np.zeros_like(levels[0].points)]
    for coarse, fine in pairwise(levels):
        # Inner vertices follow the coarser level, or the cells at the surface would be turned inside out in the end.
        moves.append(_onto_the_faces(fine, move_values(coarse, moves[-1], fine), geometry))
    for level, move in zip(levels[1:], moves[1:], strict=True):
        coordinates = level.mesh.coordinates
        coordinates += fd.Function(coordinates.function_space()).interpolate(level.function(move))
        restore_cell_coordinates(level.mesh)


def _onto_the_faces(vertices: Vertices, move: Array, geometry: Any) -> Array:
    """Return the move of each vertex, corrected so that those on the boundary end on the geometry."""
    from netgen.meshing import FaceDescriptor, Mesh

    comm = vertices.comm
    arrays, whole, moves = MeshArrays.gather(vertices.mesh), gather_mesh(vertices), comm.gather(move)
    with shared_errors(comm):
        if whole is not None:
            everywhere, surface = np.concatenate(moves), Mesh(dim=3)
            surface.SetGeometry(geometry)
            surface.AddPoints(whole.points + everywhere[whole.identity])
            for face in range(1, len(geometry.faces) + 1):
                surface.Add(FaceDescriptor(surfnr=face, bc=face))
                # The seam is flat, and its facets have the ids of both its sides.
                if not np.isin(arrays.facets[face], arrays.twins).all():
                    surface.AddElements(2, face, arrays.facets[face].astype(np.int32), base=0, project_geometry=True)
            everywhere[whole.identity] = surface.Coordinates() - whole.points
            moves = np.split(everywhere, np.cumsum([len(each) for each in moves])[:-1])
    return comm.scatter(moves)
