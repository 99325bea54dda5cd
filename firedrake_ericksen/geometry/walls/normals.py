"""Surface normals at the vertices. "Inward" points into the liquid crystal, and so out of a particle."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import firedrake as fd
import numpy as np

from ...numerics.arrays import Array, dots, lengths, normalised
from ...numerics.vertices import Vertices
from ..names.boundaries import Where, boundary_vertices
from ..names.labels import BOUNDARIES, coarser_mesh
from .surfaces import Surface

NormalField: TypeAlias = Callable[[Array], Array]

SAME_FACE = 0.9
"""The cosine of 26 degrees. A mean normal that is further from the exact one belongs partly to another face."""

UNDECIDED = 0.05
"""A patch that agrees less with those before it is at right angles to them, and the mesh must not pick its sign."""


def attach_exact_normals(mesh: fd.MeshGeometry, normals: Mapping[int, NormalField]) -> None:
    """Record, for some boundary ids, a function from points to vectors along the normal, of any length and sign."""
    mesh.topology._ericksen_normals = dict(normals)


def exact_normals(mesh: fd.MeshGeometry) -> dict[int, NormalField]:
    """Return what `attach_exact_normals` recorded on this mesh, or on the one that it refines or is a part of."""
    if hasattr(mesh.topology, "_ericksen_normals"):
        return mesh.topology._ericksen_normals
    if (coarser := coarser_mesh(mesh)) is not None:
        return exact_normals(coarser)
    if mesh.submesh_parent is not None:
        present = BOUNDARIES.ids(mesh)
        return {each: field for each, field in exact_normals(mesh.submesh_parent).items() if each in present}
    return {}


def vertex_normals(vertices: Vertices, where: Where, signs: Array | float = 1.0) -> Array:
    """Return the unit normals on `where`, and zero elsewhere.

    They are exact where the geometry is known, and otherwise the mean over the facets around a vertex, weighted by
    area. `signs` is +1 for inward and -1 for outward, for all facets or for each.
    """
    surface = Surface.of(vertices, where)
    vertex, facet = surface.own_corners(vertices)
    normals = np.zeros((vertices.owned, surface.normals.shape[1]))
    np.add.at(normals, vertex, (surface.normals.T * signs).T[facet])
    normals = normalised(normals)
    for boundary, field in exact_normals(vertices.mesh).items():
        known = np.flatnonzero(boundary_vertices(vertices, boundary))
        exact = normalised(field(vertices.points[known]))
        agreement = dots(exact, normals[known])
        # On a rim, `where` may hold the neighbouring face instead of the curved one, or both.
        along = np.abs(agreement) > SAME_FACE
        normals[known[along]] = (exact.T * np.sign(agreement)).T[along]
    return normals


def agreeing_signs(vertices: Vertices, surfaces: Sequence[Where], given: Sequence[tuple[Array, Array]]) -> list[Array]:
    """Choose the sign of the normal on each facet of each surface, so that they force no needless defect.

    Each smooth patch is summarised by its mean direction and by how much it points away from its own centre. Patch
    after patch takes the sign that agrees with the summaries so far: facing plates become parallel, and concentric
    spheres both radial.

    Parameters
    ----------
    given
        The points and the directors, on this rank, of the anchoring that has no choice of sign.
    """
    parts = [Surface.of(vertices, where) for where in surfaces]
    whole = Surface(*map(np.concatenate, zip(*((p.corners, p.normals, p.centres) for p in parts), strict=True)))
    patches, areas = whole.smooth_patches(), whole.areas
    members = [patches == patch for patch in range(patches.max() + 1)]
    summaries = [_summary(whole.centres[each], normalised(whole.normals[each]), areas[each]) for each in members]
    settled = np.zeros(whole.centres.shape[1] + 1)
    for pair in given:
        points, directors = (np.concatenate(vertices.comm.allgather(array)) for array in pair)
        settled += _summary(points, directors[:, : points.shape[1]], np.ones(len(points)))
    signs = np.empty(len(patches))
    # Rounding makes the order independent of the partition, and so of the number of ranks.
    order = [(-round(areas[each].sum() / areas.sum(), 6), *np.round(-summary, 6)) for each, summary in
             zip(members, summaries, strict=True)]  # fmt: skip
    for patch in sorted(range(len(members)), key=order.__getitem__):
        summary = summaries[patch]
        agreement = summary @ settled
        if abs(agreement) < UNDECIDED:
            agreement = summary[np.abs(np.round(summary, 6)).argmax()]
        signs[members[patch]] = sign = 1.0 if agreement > 0 else -1.0
        settled += sign * summary
    return np.split(signs, np.cumsum([len(part.corners) for part in parts])[:-1])


def _summary(points: Array, directions: Array, weights: Array) -> Array:
    """Return the mean direction and, as one more entry, how much the directions point away from the centre."""
    offsets = points - np.average(points, axis=0, weights=weights)
    radius = max(np.average(lengths(offsets), weights=weights), np.finfo(float).tiny)
    return np.average(np.column_stack([directions, dots(directions, offsets) / radius]), axis=0, weights=weights)
