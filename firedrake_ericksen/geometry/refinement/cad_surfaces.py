"""Finer meshes that follow a CAD geometry: meshed anew by Netgen, or refined uniformly and moved onto its faces."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import firedrake as fd
import numpy as np

from ...numerics.arrays import Array, Mask, lengths, padded
from ...numerics.vertices import Vertices
from ...support.parallel import shared_errors
from ..arrays.gluing import restore_cell_coordinates
from ..arrays.mesh_arrays import MeshArrays
from ..builders.meshing import CELLS_IN_A_PERIOD, cad_geometry, from_netgen
from ..names.region_meshes import whole_mesh
from ..seams import UnwrappedMesh, gather_mesh, is_periodic
from .transfer import extend_to_whole, move_values, successor

LEAST_GROWTH = 1.2
"""Refinement ends when the budget is less than this many times the present vertices."""

GROWTH = 2
"""Each mesh but the last aims at this many times the vertices of the one before."""

LAST_GROWTH = 3.0
"""A budget within this factor is reached in one step, since doubling first would leave a dear step of little use."""

SHARE_OF_BUDGET = 0.92
"""Netgen's last mesh aims this far below `max_vertices`, which is about by how much it misses its aim."""

FEWEST = 0.7
MOST = 1.5
"""A new Netgen mesh is accepted between these multiples of the vertices wanted, since each try takes a new draft."""

KEPT_BY_OPTIMISING = 0.75
"""The share of a draft's vertices that Netgen's optimisation of tetrahedra leaves: 0.73 to 0.76 around a sphere."""

MOST_DRAFTS = 6
"""Most meshes take one or two. More mean that the geometry sets the count, and not the sizes."""

LAST_DRAFTS = 2
"""So many of the last drafts are finished whatever their count, so that the very last can learn from a true one."""

LEAST_ESTIMATE = 0.5
"""A region's count in a draft is taken for at least this share of its present one. It subtracts a guess at the rest."""

LEAST_ERROR = 1e-4
"""This share of the mean error is added everywhere, so that the cells stay finite where the fields are uniform."""

GRADING = 0.7
"""Netgen's bound on how fast cells grow. It is looser than the default, so that the sizes can follow the error."""


@dataclass
class SizeField:
    """The cell size that Netgen is asked for at each point of the whole mesh.

    Attributes
    ----------
    follows_error
        The points of the region that is refined. The other regions keep the cells that they have.
    largest
        A bound on all sizes, which leaves enough cells in a period.
    """

    points: Array
    sizes: Array
    follows_error: Mask
    largest: float

    @classmethod
    def of(cls, vertices: Vertices, sizes: Array) -> "SizeField":
        """Return on every rank the field with these sizes at the vertices of a mesh, which may be a region."""
        whole = Vertices(whole_mesh(vertices.mesh))
        comm = whole.comm
        given = np.concatenate(comm.allgather(extend_to_whole(vertices, sizes)))
        present = np.concatenate(comm.allgather(whole.weights ** (1 / whole.mesh.topological_dimension)))
        mesh = comm.bcast(gather_mesh(whole), root=0)
        return cls(
            points=mesh.points,
            sizes=np.where(given > 0, given, present)[mesh.identity],
            follows_error=given[mesh.identity] > 0,
            largest=lengths(mesh.periods).min(initial=np.inf) / CELLS_IN_A_PERIOD,
        )

    def divide_count_by(self, factor: float) -> None:
        """Scale the sizes. In 3D too the count goes as about 1 / size^2, since the cells may grow only gradually."""
        self.sizes[self.follows_error] *= factor**0.5

    def draft(self, geometry: Any) -> tuple[Any, Callable[[], None]]:
        """Return a Netgen mesh with these sizes, and the function that optimises its tetrahedra in place."""
        from netgen.meshing import MeshingParameters

        sizes = np.minimum(self.sizes, self.largest)
        parameters = MeshingParameters(maxh=sizes.max(), grading=GRADING, optsteps3d=0)
        for (x, y, z), size in zip(padded(self.points), sizes, strict=True):
            parameters.RestrictH(x=x, y=y, z=z, h=size)
        draft = geometry.GenerateMesh(parameters)

        def optimise() -> None:
            if len(draft.Elements3D()):
                draft.OptimizeVolumeMesh(MeshingParameters(maxh=sizes.max()))

        return draft, optimise


def remesh(vertices: Vertices, errors: Array, max_vertices: float) -> fd.MeshGeometry | None:
    """Have Netgen mesh the geometry anew. For the same error, bisected tetrahedra need twice the vertices."""
    mesh = vertices.mesh
    whole = whole_mesh(mesh)
    geometry = cad_geometry(whole)
    present = vertices.space.dim()
    fewest, wanted, most = _vertex_counts(present, max_vertices)
    field = SizeField.of(vertices, _balanced_sizes(vertices, errors, wanted))
    in_other_regions = len(field.points) - present
    kept = KEPT_BY_OPTIMISING if mesh.topological_dimension == 3 else 1.0
    field.divide_count_by(kept)
    # Netgen follows the sizes only roughly. Its draft, which takes a quarter of the time, tells by how much it misses.
    for drafts_left in reversed(range(MOST_DRAFTS)):
        with shared_errors(mesh.comm):
            draft, optimise = field.draft(geometry)
        drafted = mesh.comm.bcast(len(draft.Points()))
        count = max(kept * drafted - in_other_regions, LEAST_ESTIMATE * present)
        if fewest < count <= most or drafts_left < LAST_DRAFTS:
            with shared_errors(mesh.comm):
                optimise()
            candidate = successor(mesh, from_netgen(draft, mesh.comm, periodic=is_periodic(whole)))
            count = Vertices(candidate).space.dim()
            if fewest < count <= most:
                break
            kept = (count + in_other_regions) / drafted
        field.divide_count_by(count / wanted)
    return candidate if present < count <= max_vertices else None


def _vertex_counts(present: int, max_vertices: float) -> tuple[float, float, float]:
    """Return the fewest vertices to accept for the next mesh, the number to aim at, and the most to accept."""
    wanted = SHARE_OF_BUDGET * max_vertices
    if wanted < LAST_GROWTH * present:
        # A mesh that aims at the budget should come close enough to be the last.
        fewest = max_vertices / LEAST_GROWTH
    else:
        wanted = GROWTH * present
        fewest = FEWEST * wanted
    return fewest, wanted, min(max_vertices, MOST * wanted)


def _balanced_sizes(vertices: Vertices, errors: Array, wanted: float) -> Array:
    """Return the cell size at each vertex that gives all cells the same error, for a mesh of `wanted` vertices."""
    mesh = vertices.mesh
    dimension = mesh.topological_dimension
    per_cell = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    per_cell.dat.data_wo[:] = errors
    per_vertex = fd.assemble(per_cell / fd.CellVolume(mesh) * fd.TestFunction(vertices.space) * fd.dx).dat.data_ro
    # The squared error per volume is C h^2, and a vertex takes up about the volume h^dimension.
    constant = per_vertex / vertices.weights ** (1 + 2 / dimension)
    floor = LEAST_ERROR * vertices.dot(vertices.weights, constant) / vertices.volume
    sizes = (constant + floor) ** (-1 / (dimension + 2))
    count = vertices.sum(vertices.weights / sizes**dimension)
    return sizes * (count / wanted) ** (1 / dimension)


def snap_hierarchy(hierarchy: fd.HierarchyBase, geometry: Any) -> None:
    """Move the boundary vertices of the finer levels onto the faces of the OCC geometry that have their ids.

    Firedrake does that itself for a Netgen mesh, unless it is periodic and so was built from arrays.
    """
    levels = [Vertices(mesh) for mesh in hierarchy]
    moves = [np.zeros_like(levels[0].points)]
    for coarse, fine in pairwise(levels):
        # Inner vertices follow the coarser level, or the cells at the surface would be turned inside out in the end.
        inherited = move_values(coarse, moves[-1], fine)
        moves.append(_onto_the_faces(fine, inherited, geometry))
    for level, move in zip(levels[1:], moves[1:], strict=True):
        coordinates = level.mesh.coordinates
        coordinates += fd.Function(coordinates.function_space()).interpolate(level.function(move))
        restore_cell_coordinates(level.mesh)


def _onto_the_faces(vertices: Vertices, move: Array, geometry: Any) -> Array:
    """Return the move of each vertex, corrected so that those on the boundary end on the geometry."""
    comm = vertices.comm
    arrays = MeshArrays.gather(vertices.mesh)
    whole = gather_mesh(vertices)
    moves_by_rank = comm.gather(move)
    with shared_errors(comm):
        if whole is not None:
            moves = np.concatenate(moves_by_rank)
            moves[whole.identity] = _projected(whole, moves, arrays, geometry) - whole.points
            ends = np.cumsum([len(each) for each in moves_by_rank])
            moves_by_rank = np.split(moves, ends[:-1])
    return comm.scatter(moves_by_rank)


def _projected(mesh: UnwrappedMesh, moves: Array, arrays: MeshArrays, geometry: Any) -> Array:
    """Return the moved points, with those of the labelled facets projected onto their faces by Netgen."""
    from netgen.meshing import FaceDescriptor, Mesh

    surface = Mesh(dim=3)
    surface.SetGeometry(geometry)
    surface.AddPoints(mesh.points + moves[mesh.identity])
    for face in range(1, len(geometry.faces) + 1):
        surface.Add(FaceDescriptor(surfnr=face, bc=face))
        facets = arrays.facets[face]
        # The seam is flat, and its facets have the ids of both its sides.
        if not np.isin(facets, arrays.twins).all():
            surface.AddElements(2, face, facets.astype(np.int32), base=0, project_geometry=True)
    return surface.Coordinates().copy()
