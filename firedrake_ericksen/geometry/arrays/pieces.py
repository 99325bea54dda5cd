"""The connected pieces of a mesh, and whether they touch or overlap."""

import numpy as np

from ...numerics.arrays import Array, Mask, components, lengths, point_tree
from ...numerics.mesh_cache import MeshCache
from ...numerics.vertices import Vertices
from ...support.parallel import shared_errors
from ..seams import UnwrappedMesh, gather_mesh
from ..simplices import barycentric

CONTACT = 1e-4
"""A point that is nearer to a cell than this share of the cell's height lies on it. That allows for a CAD tolerance."""


def piece_labels(vertices: Vertices) -> np.ndarray:
    """Return the number of the connected piece, from 0 up and the same on all ranks, of each owned vertex."""
    return MeshCache.of(vertices.mesh).topological("pieces", lambda: _label_pieces(vertices))


def _label_pieces(vertices: Vertices) -> np.ndarray:
    comm = vertices.comm
    owned = vertices.owned
    # Each rank labels what it sees, with numbers that no other rank uses.
    labels = components(vertices.space.cell_node_list, vertices.space.node_set.total_size)
    counts = comm.allgather(int(labels.max(initial=-1)) + 1)
    labels += sum(counts[: comm.rank])
    # A ghost joins its label here to the one that its owner gave it.
    owners_labels = vertices.function(labels[:owned].astype(float)).dat.data_ro_with_halos.astype(int)
    joins = np.unique(np.column_stack([labels, owners_labels])[owned:], axis=0)
    piece_of_label = components(np.concatenate(comm.allgather(joins)), sum(counts))
    pieces = piece_of_label[labels[:owned]]
    pieces.flags.writeable = False
    return pieces


def piece_count(vertices: Vertices) -> int:
    """Return the number of connected pieces."""
    return int(vertices.max(piece_labels(vertices).astype(float))) + 1


def contact_of_pieces(vertices: Vertices) -> tuple[str, Array] | None:
    """Return "overlap" or "touch" and a point where two pieces do so, or None if all lie apart."""
    if vertices.mesh.topological_dimension != vertices.mesh.geometric_dimension:
        return None
    whole = gather_mesh(vertices)
    labels = vertices.comm.gather(piece_labels(vertices))
    contact = None
    with shared_errors(vertices.comm):
        if whole is not None:
            contact = _contact(whole, np.concatenate(labels)[whole.identity])
    return vertices.comm.bcast(contact, root=0)


def _contact(mesh: UnwrappedMesh, pieces: np.ndarray) -> tuple[str, Array] | None:
    """Look in the cells of each piece for the middles of another's outer cells, then for its boundary vertices."""
    outer_cells = mesh.cells[mesh.on_boundary[mesh.cells].any(axis=1)]
    inside = _in_other_pieces(mesh, pieces, mesh.points[outer_cells].mean(axis=1), pieces[outer_cells[:, 0]])
    if len(inside):
        return "overlap", _median_point(inside, mesh.size)
    touching = _in_other_pieces(mesh, pieces, mesh.points[mesh.on_boundary], pieces[mesh.on_boundary])
    if len(touching):
        return "touch", _median_point(touching, mesh.size)
    return None


def _median_point(points: Array, size: float) -> Array:
    """Return one of the points, whichever order they come in. Rounding keeps noise from deciding the order."""
    order = np.lexsort(np.round(points / size, 6).T)
    return points[order[len(points) // 2]]


def _in_other_pieces(mesh: UnwrappedMesh, pieces: np.ndarray, points: Array, owners: np.ndarray) -> Array:
    """Return those of the points that lie in a cell of another piece than their owner, once for each such cell."""
    corners = mesh.points[mesh.cells]
    centres = corners.mean(axis=1)
    radii = (1 + mesh.dimension * CONTACT) * lengths(corners - centres[:, None]).max(axis=1)
    nearby = point_tree(points).query_ball_point(centres, radii)
    # The pairs of a cell and a point near it.
    cell = np.repeat(np.arange(len(centres)), [len(each) for each in nearby])
    point = np.concatenate(nearby).astype(int)
    foreign = pieces[mesh.cells[cell, 0]] != owners[point]
    candidates = points[point[foreign]]
    coordinates = barycentric(corners[cell[foreign]], candidates)
    inside = (coordinates.min(axis=1) > -CONTACT) & (coordinates.sum(axis=1) < 1 + CONTACT)
    return candidates[inside]


def pieces_without(vertices: Vertices, fixed: Mask) -> Mask:
    """Return the vertices of those pieces that have no fixed vertex."""
    pieces = piece_labels(vertices)
    reached = vertices.comm.allreduce(np.unique(pieces[fixed]).tolist())
    return ~np.isin(pieces, reached)
