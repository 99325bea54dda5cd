"""The connected pieces of a mesh, and whether they touch or overlap."""

import numpy as np

from ...numerics.arrays import Array, Mask, components, lengths, point_tree
from ...numerics.vertices import Vertices
from ...support.parallel import shared_errors
from ..seams import OpenMesh, gather_mesh

CONTACT = 1e-4
"""A point that is nearer to a cell than this share of the cell's height lies on it. That allows for a CAD tolerance."""


def piece_labels(vertices: Vertices) -> np.ndarray:
    """Return the number of the connected piece, from 0 up and the same on all ranks, of each owned vertex."""
    topology, comm, owned = vertices.mesh.topology, vertices.comm, vertices.owned
    if not hasattr(topology, "_ericksen_pieces"):
        # Each rank labels what it sees, and a ghost joins its label here to the one that its owner gave it.
        labels = components(vertices.space.cell_node_list, vertices.space.node_set.total_size)
        counts = comm.allgather(int(labels.max(initial=-1)) + 1)
        labels += sum(counts[: comm.rank])
        owners = vertices.function(labels[:owned].astype(float)).dat.data_ro_with_halos.astype(int)
        joins = np.unique(np.column_stack([labels, owners])[owned:], axis=0)
        topology._ericksen_pieces = components(np.concatenate(comm.allgather(joins)), sum(counts))[labels[:owned]]
        topology._ericksen_pieces.flags.writeable = False
    return topology._ericksen_pieces


def piece_count(vertices: Vertices) -> int:
    """Return the number of connected pieces."""
    return int(vertices.max(piece_labels(vertices).astype(float))) + 1


def contact_of_pieces(vertices: Vertices) -> tuple[str, Array] | None:
    """Return "overlap" or "touch" and a point where two pieces do so, or None if all lie apart."""
    if vertices.mesh.topological_dimension != vertices.mesh.geometric_dimension:
        return None
    whole, labels = gather_mesh(vertices), vertices.comm.gather(piece_labels(vertices))
    with shared_errors(vertices.comm):
        contact = None if whole is None else _contact(whole, np.concatenate(labels)[whole.identity])
    return vertices.comm.bcast(contact, root=0)


def _contact(mesh: OpenMesh, pieces: np.ndarray) -> tuple[str, Array] | None:
    """Look in the cells of each piece for the middles of another's outer cells, then for its boundary vertices."""
    outer_cells = mesh.cells[mesh.on_boundary[mesh.cells].any(axis=1)]
    for kind, points, owners in [
        ("overlap", mesh.points[outer_cells].mean(axis=1), pieces[outer_cells[:, 0]]),
        ("touch", mesh.points[mesh.on_boundary], pieces[mesh.on_boundary]),
    ]:
        if len(found := _in_other_pieces(mesh, pieces, points, owners)):
            return kind, found[np.lexsort(np.round(found / mesh.size, 6).T)[len(found) // 2]]
    return None


def _in_other_pieces(mesh: OpenMesh, pieces: np.ndarray, points: Array, owners: np.ndarray) -> Array:
    corners = mesh.points[mesh.cells]
    centres = corners.mean(axis=1)
    radii = (1 + mesh.dimension * CONTACT) * lengths(corners - centres[:, None]).max(axis=1)
    nearby = point_tree(points).query_ball_point(centres, radii)
    cell, point = np.repeat(np.arange(len(centres)), list(map(len, nearby))), np.concatenate(nearby).astype(int)
    foreign = pieces[mesh.cells[cell, 0]] != owners[point]
    corners, candidates = corners[cell[foreign]], points[point[foreign]]
    edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    barycentric = np.linalg.solve(edges, (candidates - corners[:, 0])[:, :, None])[:, :, 0]
    return candidates[(barycentric.min(axis=1) > -CONTACT) & (barycentric.sum(axis=1) < 1 + CONTACT)]


def unreached_by(vertices: Vertices, fixed: Mask) -> Mask:
    """Return the vertices of those pieces that have no fixed vertex."""
    pieces = piece_labels(vertices)
    return ~np.isin(pieces, vertices.comm.allreduce(np.unique(pieces[fixed]).tolist()))
