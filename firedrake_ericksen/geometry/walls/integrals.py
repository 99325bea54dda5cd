"""Integrals over curved walls, in which strong surface terms still leave the director free to move.

A director at a vertex cannot be normal to all the facets around it, nor lie in them all. With the facets' normals a
strong surface term therefore drives s to zero on the wall, or stops the director from turning. So the terms see one
normal at each vertex, and are integrated there.
"""

from functools import cache

import firedrake as fd
import numpy as np
import ufl
from FIAT.reference_element import ufc_simplex
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule
from pyadjoint import no_annotations

from ...numerics.arrays import Array, normalised, padded
from ...numerics.mesh_cache import MeshCache
from ...numerics.vertices import Vertices
from ..names.boundaries import Where, resolve_boundaries
from .normals import vertex_normals
from .surfaces import WallFacets, sharing_a_vertex

INSET = 1e-10
"""The points lie this far inside each facet, so that data may jump at its edges, or be singular at a corner."""

NORMAL_DYADS = "normal dyads"


def with_trapezoidal_rule(surface: ufl.Measure) -> ufl.Measure:
    """Return the measure with the trapezoidal rule."""
    dimension = surface.ufl_domain().topological_dimension - 1
    return surface(scheme=_trapezoidal_rule(dimension)) if dimension else surface


@cache
def _trapezoidal_rule(dimension: int) -> QuadratureRule:
    facet = ufc_simplex(dimension)
    corners = np.array(facet.get_vertices())
    points = corners + INSET * (corners.mean(axis=0) - corners)
    weights = np.full(len(points), facet.volume() / len(points))
    rule = QuadratureRule(PointSet(points), weights, ref_el=facet)
    rule.ufl_signature = f"trapezoidal rule in {dimension}D, inset by {INSET}"
    return rule


@no_annotations
def normal_dyads(mesh: fd.MeshGeometry, where: Where, components: int) -> fd.Function:
    """Return the P1 field of nu x nu for the unit normal nu. At a sharp edge it is the mean over the faces that meet.

    The Function is the same one until the mesh moves, so that a solver can keep its forms.
    """

    def make() -> fd.Function:
        dyads = fd.Function(fd.TensorFunctionSpace(mesh, "CG", 1, shape=(components, components)), name=NORMAL_DYADS)
        dyads.dat.data_wo[...] = _mean_dyads(Vertices(mesh), where)[:, :components, :components]
        return dyads

    key = (NORMAL_DYADS, tuple(resolve_boundaries(mesh, where)), components)
    return MeshCache.of(mesh).geometric(key, make)


def is_normal_dyads(function: fd.Function) -> bool:
    """Tell whether a Function in a form comes from `normal_dyads`, and so from the mesh and not from the user."""
    return function.name() == NORMAL_DYADS


def _mean_dyads(vertices: Vertices, where: Where) -> Array:
    """Return the mean of nu x nu over the corners of the facets at each vertex, weighted by their areas."""
    surface = WallFacets.of(vertices, where)
    vertex, facet = surface.own_corners(vertices)

    # At each corner, sum the normals of the facets at that vertex which belong to the same face.
    first, second = sharing_a_vertex(np.arange(len(vertex)), vertex)
    same_face = surface.meet_smoothly(facet[first], facet[second])
    facet_normals = padded(surface.normals)[facet]
    face_normals = np.zeros_like(facet_normals)
    np.add.at(face_normals, first[same_face], facet_normals[second[same_face]])

    on_an_edge = np.isin(vertex, vertex[first[~same_face]])
    smooth_normals = padded(vertex_normals(vertices, where))[vertex]
    normals = np.where(on_an_edge[:, None], normalised(face_normals), smooth_normals)

    areas = surface.areas[facet]
    shares = areas / np.bincount(vertex, areas)[vertex]
    dyads = np.zeros((vertices.owned, 3, 3))
    np.add.at(dyads, vertex, np.einsum("c,ci,cj->cij", shares, normals, normals))
    return dyads
