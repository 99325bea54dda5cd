"""Surface normals at the vertices. "Inward" points into the liquid crystal, and so out of a particle."""

from collections.abc import Mapping, Sequence

import firedrake as fd
import numpy as np

from ...numerics.arrays import Array, dots, lengths, normalised
from ...numerics.mesh_cache import MeshCache, NormalField
from ...numerics.vertices import Vertices
from ..names.boundaries import Where, boundary_vertices
from ..names.labels import BOUNDARIES, coarser_mesh
from ..names.region_meshes import whole_mesh
from .surfaces import WallFacets

SAME_FACE = 0.9
"""The cosine of 26 degrees. A mean normal that is further from the exact one belongs partly to another face."""

UNDECIDED = 0.05
"""A patch that agrees less with those before it is at right angles to them, and the mesh must not pick its sign."""

DIGITS = 6
"""Patches are compared to this many digits, so that their order does not depend on the number of ranks."""


def attach_exact_normals(mesh: fd.MeshGeometry, normals: Mapping[int, NormalField]) -> None:
    """Record, for some boundary ids, a function from points to vectors along the normal, of any length and sign."""
    MeshCache.of(mesh).topology_facts.exact_normals = dict(normals)


def exact_normals(mesh: fd.MeshGeometry) -> dict[int, NormalField]:
    """Return what `attach_exact_normals` recorded on this mesh, or on the one that it refines or is a part of.

    A mesh that has been moved has left those surfaces, and has none.
    """
    normals = _normals_as_built(mesh)
    if normals and MeshCache.of(whole_mesh(mesh)).is_as_built():
        return normals
    return {}


def _normals_as_built(mesh: fd.MeshGeometry) -> dict[int, NormalField]:
    """Firedrake refines a mesh and takes its `Submesh` as it was built, so it does not matter if it has moved since."""
    own = MeshCache.of(mesh).topology_facts.exact_normals
    if own is not None:
        return own
    coarser = coarser_mesh(mesh)
    if coarser is not None:
        return _normals_as_built(coarser)
    if mesh.submesh_parent is not None:
        present = BOUNDARIES.ids(mesh)
        return {each: field for each, field in _normals_as_built(mesh.submesh_parent).items() if each in present}
    return {}


def vertex_normals(vertices: Vertices, where: Where, signs: Array | float = 1.0) -> Array:
    """Return the unit normals on `where`, and zero elsewhere.

    They are exact where the geometry is known, and otherwise the mean over the facets around a vertex, weighted by
    area. `signs` is +1 for inward and -1 for outward, for all facets or for each.
    """
    surface = WallFacets.of(vertices, where)
    vertex, facet = surface.own_corners(vertices)
    normals = np.zeros((vertices.owned, surface.normals.shape[1]))
    signed = surface.normals * np.reshape(signs, (-1, 1))
    np.add.at(normals, vertex, signed[facet])
    normals = normalised(normals)
    for boundary, field in exact_normals(vertices.mesh).items():
        known = np.flatnonzero(boundary_vertices(vertices, boundary))
        exact = normalised(field(vertices.points[known]))
        agreement = dots(exact, normals[known])
        # On a rim, `where` may hold the neighbouring face instead of the curved one, or both.
        along = np.abs(agreement) > SAME_FACE
        normals[known[along]] = exact[along] * np.sign(agreement[along])[:, None]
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
    parts = [WallFacets.of(vertices, where) for where in surfaces]
    whole = WallFacets.joined(parts)
    labels = whole.smooth_patches()
    areas = whole.areas
    patches = [labels == label for label in range(labels.max() + 1)]
    summaries = [_summary(whole.centres[patch], normalised(whole.normals[patch]), areas[patch]) for patch in patches]

    settled = np.zeros(whole.centres.shape[1] + 1)
    for own_points, own_directors in given:
        points = np.concatenate(vertices.comm.allgather(own_points))
        directors = np.concatenate(vertices.comm.allgather(own_directors))
        settled += _summary(points, directors[:, : points.shape[1]], np.ones(len(points)))

    def largest_first(label: int) -> tuple[float, ...]:
        share = areas[patches[label]].sum() / areas.sum()
        return (-round(share, DIGITS), *np.round(-summaries[label], DIGITS))

    signs = np.empty(len(labels))
    for label in sorted(range(len(patches)), key=largest_first):
        sign = _agreeing_sign(summaries[label], settled)
        signs[patches[label]] = sign
        settled += sign * summaries[label]
    ends = np.cumsum([len(part.corners) for part in parts])
    return np.split(signs, ends[:-1])


def _agreeing_sign(summary: Array, settled: Array) -> float:
    """Return the sign with which a summary agrees with the settled ones, or else has its largest entry positive."""
    agreement = summary @ settled
    if abs(agreement) < UNDECIDED:
        agreement = summary[np.abs(np.round(summary, DIGITS)).argmax()]
    return 1.0 if agreement > 0 else -1.0


def _summary(points: Array, directions: Array, weights: Array) -> Array:
    """Return the mean direction and, as one more entry, how much the directions point away from the centre."""
    offsets = points - np.average(points, axis=0, weights=weights)
    radius = max(np.average(lengths(offsets), weights=weights), np.finfo(float).tiny)
    outwardness = dots(directions, offsets) / radius
    return np.average(np.column_stack([directions, outwardness]), axis=0, weights=weights)
