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
from scipy.sparse import coo_array

from ...numerics.arrays import Array, dots, normalised, padded
from ...numerics.vertices import Vertices
from ..names.boundaries import Where, resolve
from .normals import vertex_normals
from .surfaces import CREASE_ANGLE, Surface

INSET = 1e-10
"""The points lie this far inside each facet, so that data may jump at its edges, or be singular at a corner."""


def at_the_vertices(surface: ufl.Measure) -> ufl.Measure:
    """Return the measure with the trapezoidal rule."""
    dimension = surface.ufl_domain().topological_dimension - 1
    return surface(scheme=_trapezoidal_rule(dimension)) if dimension else surface


@cache
def _trapezoidal_rule(dimension: int) -> QuadratureRule:
    facet = ufc_simplex(dimension)
    corners = np.array(facet.get_vertices())
    points = corners + INSET * (corners.mean(axis=0) - corners)
    rule = QuadratureRule(PointSet(points), np.full(len(points), facet.volume() / len(points)), ref_el=facet)
    rule.ufl_signature = f"trapezoidal rule in {dimension}D, inset by {INSET}"
    return rule


@no_annotations
def normal_dyads(mesh: fd.MeshGeometry, where: Where, components: int) -> fd.Function:
    """Return the P1 field of nu x nu for the unit normal nu. At a sharp edge it is the mean over the faces that meet.

    The Function is the same one until the mesh moves, so that a solver can keep its forms.
    """
    known = vars(mesh).setdefault("_ericksen_normal_dyads", {})
    key, coordinates = (str(resolve(mesh, where)), components), mesh.coordinates.dat.data_ro
    if key not in known or any(mesh.comm.allgather(not np.array_equal(known[key][0], coordinates))):
        dyads = fd.Function(fd.TensorFunctionSpace(mesh, "CG", 1, shape=(components, components)))
        dyads.dat.data_wo[...] = _mean_dyads(Vertices(mesh), where)[:, :components, :components]
        known[key] = coordinates.copy(), dyads
    return known[key][1]


def _mean_dyads(vertices: Vertices, where: Where) -> Array:
    surface, smooth = Surface.of(vertices, where), padded(vertex_normals(vertices, where))
    vertex, facet = surface.own_corners(vertices)
    normals, areas, count = padded(surface.normals)[facet], surface.areas[facet], len(facet)
    incidence = coo_array((np.ones(count), (np.arange(count), vertex)), shape=(count, vertices.owned)).tocsr()
    first, second = (incidence @ incidence.T).nonzero()
    same_face = dots(normals[first], normals[second]) > np.cos(CREASE_ANGLE) * areas[first] * areas[second]
    of_the_face = np.zeros_like(normals)
    np.add.at(of_the_face, first[same_face], normals[second[same_face]])
    on_an_edge = np.isin(vertex, vertex[first[~same_face]])
    unit = np.where(on_an_edge[:, None], normalised(of_the_face), smooth[vertex])
    shares = areas / np.bincount(vertex, areas)[vertex]
    dyads = np.zeros((vertices.owned, 3, 3))
    np.add.at(dyads, vertex, np.einsum("c,ci,cj->cij", shares, unit, unit))
    return dyads
