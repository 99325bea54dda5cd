"""A finer mesh where the error is large, which keeps boundary names and follows curved boundaries."""

from typing import Any

import firedrake as fd
import numpy as np

from ..numerics.parallel import shared_errors
from ..numerics.vertices import Array, Mask, Vertices, padded
from .boundaries import boundary_names, name_boundaries
from .normals import attach_exact_normals, exact_normals

MARKED_SHARE = 0.4
"""The cells that are split hold this share of the squared error."""

LEAST_GROWTH = 1.2
"""Refinement ends when the budget is less than this many times the present vertices."""


def refine(mesh: fd.MeshGeometry, squared_errors: Array, max_vertices: float) -> fd.MeshGeometry | None:
    """Return a mesh with about twice the vertices, or None if `max_vertices` leaves no room for a finer one.

    Parameters
    ----------
    squared_errors
        For each cell of this rank, its squared error in the energy norm.
    """
    vertices = Vertices(mesh)
    if LEAST_GROWTH * vertices.space.dim() > max_vertices:
        return None
    refined = (_remesh if _has_cad_geometry(mesh) else _split_cells)(vertices, squared_errors, max_vertices)
    if refined is None:
        return None
    attach_exact_normals(refined, exact_normals(mesh))
    return name_boundaries(refined, boundary_names(mesh))


def _has_cad_geometry(mesh: fd.MeshGeometry) -> bool:
    if not hasattr(mesh, "netgen_mesh") or mesh.ufl_coordinate_element().degree() > 1:
        return False
    from netgen.occ import OCCGeometry

    return all(mesh.comm.allgather(isinstance(mesh.netgen_mesh.GetGeometry(), OCCGeometry)))


def _split_cells(vertices: Vertices, errors: Array, max_vertices: float) -> fd.MeshGeometry | None:
    marker = fd.Function(fd.FunctionSpace(vertices.mesh, "DG", 0))
    # Smaller shares use up what is left of the budget.
    for share in MARKED_SHARE / np.array([1, 2, 4]):
        marker.dat.data_wo[:] = _largest(errors, share, vertices)
        refined = vertices.mesh.refine_marked_elements(marker)
        if Vertices(refined).space.dim() <= max_vertices:
            return refined
    return None


def _largest(errors: Array, share: float, vertices: Vertices) -> Mask:
    """Return the fewest cells that hold a share of the total (Doerfler's marking), by bisecting on the threshold."""
    low, high, wanted = 0.0, vertices.max(errors), share * vertices.sum(errors)
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if vertices.sum(errors[errors >= middle]) >= wanted else (low, middle)
    # The margin keeps cells together that only rounding tells apart.
    return errors >= low * (1 - 1e-4)


def _remesh(vertices: Vertices, errors: Array, max_vertices: float) -> fd.MeshGeometry | None:
    """Have Netgen mesh the geometry anew. For the same error, bisected tetrahedra need twice the vertices."""
    mesh, present = vertices.mesh, vertices.space.dim()
    wanted = min(2 * present, 0.92 * max_vertices)
    # A mesh that aims at the budget should come close enough to be the last.
    fewest = 0.7 * wanted if wanted == 2 * present else max_vertices / LEAST_GROWTH
    sizes = _balanced_sizes(vertices, errors, wanted)
    points, sizes = (np.concatenate(mesh.comm.allgather(part)) for part in (vertices.points, sizes))
    # Netgen follows the sizes only roughly.
    for _ in range(4):
        with shared_errors(mesh.comm):
            candidate = _generate(mesh.netgen_mesh.GetGeometry(), points, sizes)
        count = mesh.comm.bcast(len(candidate.Points()), root=0)
        if fewest < count <= min(max_vertices, 1.5 * wanted):
            break
        sizes *= (count / wanted) ** (1 / mesh.topological_dimension)
    return fd.Mesh(candidate, comm=mesh.comm) if present < count <= max_vertices else None


def _balanced_sizes(vertices: Vertices, errors: Array, wanted: float) -> Array:
    """Return the cell size at each vertex that gives all cells the same error, for a mesh of `wanted` vertices."""
    mesh, dimension = vertices.mesh, vertices.mesh.topological_dimension
    per_cell = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    per_cell.dat.data_wo[:] = errors
    density = fd.assemble(per_cell / fd.CellVolume(mesh) * fd.TestFunction(vertices.space) * fd.dx).dat.data_ro
    # The squared error per volume is C h^2, and a vertex takes up about the volume h^dimension.
    constant = density / vertices.weights ** (1 + 2 / dimension)
    sizes = (constant + 1e-4 * vertices.dot(vertices.weights, constant) / vertices.volume) ** (-1 / (dimension + 2))
    return sizes * (vertices.sum(vertices.weights / sizes**dimension) / wanted) ** (1 / dimension)


def _generate(geometry: Any, points: Array, sizes: Array) -> Any:
    from netgen.meshing import MeshingParameters

    parameters = MeshingParameters(maxh=sizes.max(), grading=0.7)
    for (x, y, z), size in zip(padded(points), sizes, strict=True):
        parameters.RestrictH(x=x, y=y, z=z, h=size)
    return geometry.GenerateMesh(parameters)
