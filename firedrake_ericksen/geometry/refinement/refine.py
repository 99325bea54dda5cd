"""A finer mesh where the error is large, which keeps names, regions and periodicity, and follows curved boundaries."""

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np

from ...numerics.arrays import Array, Mask, lengths, padded
from ...numerics.mesh_cache import MeshCache
from ...numerics.vertices import Vertices
from ...support.parallel import shared_errors
from ..arrays.bisection import bisected
from ..arrays.distribution import distribute
from ..arrays.mesh_arrays import MeshArrays
from ..builders.meshing import CELLS_IN_A_PERIOD, cad_geometry, from_netgen
from ..names.labels import BOUNDARIES, REGIONS
from ..names.region_meshes import same_part, whole_mesh
from ..seams import gather_mesh, may_have_seam
from ..walls.normals import attach_exact_normals, exact_normals
from .snapping import snap_hierarchy
from .transfer import cells_in_whole, extend_to_whole

MARKED_SHARE = 0.4
"""The cells that are split hold this share of the squared error."""

KEPT_BY_OPTIMISING = 0.75
"""The share of a draft's vertices that Netgen's optimisation of tetrahedra leaves: 0.73 to 0.76 around a sphere."""

MOST_DRAFTS = 6
"""Most meshes take one or two. More mean that the geometry sets the count, and not the sizes."""

SHARE_OF_BUDGET = 0.92
"""Netgen's last mesh aims this far below `max_vertices`, which is about by how much it misses its aim."""

LAST_GROWTH = 3.0
"""A budget within this factor is reached in one step, since doubling first would leave a dear step of little use."""

LEAST_GROWTH = 1.2
"""Refinement ends when the budget is less than this many times the present vertices."""

FEWEST, MOST = 0.7, 1.5
"""A new Netgen mesh is accepted between these multiples of the vertices wanted, since each try takes a new draft."""

LEAST_ERROR = 1e-4
"""This share of the mean error is added everywhere, so that the cells stay finite where the fields are uniform."""

GRADING = 0.7
"""Netgen's bound on how fast cells grow. It is looser than the default, so that the sizes can follow the error."""


def refine(mesh: fd.MeshGeometry, squared_errors: Array, max_vertices: float) -> fd.MeshGeometry | None:
    """Return a mesh with about twice the vertices, or None if `max_vertices` leaves no room for a finer one.

    For a region, the whole mesh is refined and the region cut out again. Only the region's vertices count.

    Parameters
    ----------
    squared_errors
        For each cell of this rank, its squared error in the energy norm.
    """
    vertices = Vertices(mesh)
    if LEAST_GROWTH * vertices.space.dim() > max_vertices:
        return None
    whole = whole_mesh(mesh)
    follows_geometry = cad_geometry(whole) is not None and not _was_moved(whole)
    return (_remesh if follows_geometry else _split_cells)(vertices, squared_errors, max_vertices)


def uniform_refinements(mesh: fd.MeshGeometry, count: int) -> fd.HierarchyBase:
    """Return a `MeshHierarchy`. If the mesh is a region, each level is that region of the refined whole."""
    whole = whole_mesh(mesh)
    if _was_moved(whole):
        arrays = MeshArrays.gather(whole)
        whole = distribute(arrays.cleaned() if whole.comm.rank == 0 else arrays, whole.comm)
    hierarchy = fd.MeshHierarchy(whole, count)
    if _is_periodic(whole) and (geometry := cad_geometry(whole)) is not None:
        snap_hierarchy(hierarchy, geometry)
    return same_part(mesh, hierarchy)


def _successor(mesh: fd.MeshGeometry, refined_whole: fd.MeshGeometry) -> fd.MeshGeometry:
    """Hand on what is known of a mesh to the refinement of its whole, and return the part that replaces it."""
    whole = whole_mesh(mesh)
    attach_exact_normals(refined_whole, exact_normals(whole))
    for label in (BOUNDARIES, REGIONS):
        label.set_names(refined_whole, label.names(whole))
    return same_part(mesh, refined_whole)


def _split_cells(vertices: Vertices, errors: Array, max_vertices: float) -> fd.MeshGeometry | None:
    mesh, whole = vertices.mesh, whole_mesh(vertices.mesh)
    marker, cells = fd.Function(fd.FunctionSpace(whole, "DG", 0)), cells_in_whole(mesh)[: mesh.cell_set.size]
    split = _bisect if _is_periodic(whole) or _was_moved(whole) else fd.MeshGeometry.refine_marked_elements
    # Smaller shares use up what is left of the budget.
    for share in MARKED_SHARE / np.array([1, 2, 4]):
        marker.dat.data[cells] = _largest(errors, share, vertices)
        refined = _successor(mesh, split(whole, marker))
        if Vertices(refined).space.dim() <= max_vertices:
            return refined
    return None


def _is_periodic(mesh: fd.MeshGeometry) -> bool:
    """Tell a seam from Netgen's curved cells, whose coordinates may be discontinuous too."""
    return may_have_seam(mesh) and not hasattr(mesh, "netgen_mesh")


def _was_moved(mesh: fd.MeshGeometry) -> bool:
    """Tell whether a script has moved a mesh of straight cells. Firedrake would refine it as it was before."""
    return mesh.ufl_coordinate_element().degree() == 1 and not MeshCache.of(mesh).is_as_built()


def _bisect(mesh: fd.MeshGeometry, marker: fd.Function) -> fd.MeshGeometry:
    arrays, marks = MeshArrays.gather(mesh), mesh.comm.gather(marker.dat.data_ro > 0)
    with shared_errors(mesh.comm):
        if mesh.comm.rank == 0:
            arrays = bisected(arrays, np.concatenate(marks)).cleaned()
    return distribute(arrays, mesh.comm)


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
    aim = SHARE_OF_BUDGET * max_vertices
    wanted = aim if aim < LAST_GROWTH * present else 2 * present
    # A mesh that aims at the budget should come close enough to be the last.
    fewest = FEWEST * wanted if wanted == 2 * present else max_vertices / LEAST_GROWTH
    whole = whole_mesh(mesh)
    points, sizes, follows_error, largest = _size_field(vertices, _balanced_sizes(vertices, errors, wanted))
    geometry = cad_geometry(whole)
    most, dimension = min(max_vertices, MOST * wanted), mesh.topological_dimension
    elsewhere, kept = len(points) - present, KEPT_BY_OPTIMISING if dimension == 3 else 1.0
    # In 3D too the count goes as about 1 / size^2, since the cells may grow only gradually.
    sizes[follows_error] *= kept**0.5
    # Netgen follows the sizes only roughly. Its draft, which takes a quarter of the time, tells by how much it misses.
    for tries_left in reversed(range(MOST_DRAFTS)):
        with shared_errors(mesh.comm):
            draft, finish = _draft(geometry, points, np.minimum(sizes, largest))
        drafted = mesh.comm.bcast(len(draft.Points()))
        # The other regions' share is only a guess, and must not leave a count near zero or below.
        count = max(kept * drafted - elsewhere, 0.5 * present)
        if fewest < count <= most or tries_left < 2:
            with shared_errors(mesh.comm):
                finish()
            candidate = _successor(mesh, from_netgen(draft, mesh.comm, periodic=_is_periodic(whole)))
            count = Vertices(candidate).space.dim()
            if fewest < count <= most:
                break
            kept = (count + elsewhere) / drafted
        sizes[follows_error] *= (count / wanted) ** 0.5
    return candidate if present < count <= max_vertices else None


def _size_field(vertices: Vertices, sizes: Array) -> tuple[Array, Array, Mask, float]:
    """Return all points of the whole mesh, the cell size at each, which have it from `sizes`, and a bound on it."""
    whole = Vertices(whole_mesh(vertices.mesh))
    given = extend_to_whole(vertices, sizes)
    # Other regions keep the cells that they have.
    present = whole.weights ** (1 / whole.mesh.topological_dimension)
    given, present = (np.concatenate(whole.comm.allgather(part)) for part in (given, present))
    mesh = whole.comm.bcast(gather_mesh(whole), root=0)
    largest = lengths(mesh.periods).min(initial=np.inf) / CELLS_IN_A_PERIOD
    return mesh.points, np.where(given > 0, given, present)[mesh.identity], given[mesh.identity] > 0, largest


def _balanced_sizes(vertices: Vertices, errors: Array, wanted: float) -> Array:
    """Return the cell size at each vertex that gives all cells the same error, for a mesh of `wanted` vertices."""
    mesh, dimension = vertices.mesh, vertices.mesh.topological_dimension
    per_cell = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    per_cell.dat.data_wo[:] = errors
    density = fd.assemble(per_cell / fd.CellVolume(mesh) * fd.TestFunction(vertices.space) * fd.dx).dat.data_ro
    # The squared error per volume is C h^2, and a vertex takes up about the volume h^dimension.
    constant = density / vertices.weights ** (1 + 2 / dimension)
    sizes = (constant + LEAST_ERROR * vertices.dot(vertices.weights, constant) / vertices.volume) ** (
        -1 / (dimension + 2)
    )
    return sizes * (vertices.sum(vertices.weights / sizes**dimension) / wanted) ** (1 / dimension)


def _draft(geometry: Any, points: Array, sizes: Array) -> tuple[Any, Callable[[], object]]:
    """Return a Netgen mesh with these sizes, and the function that optimises its tetrahedra in place."""
    from netgen.meshing import MeshingParameters

    parameters = MeshingParameters(maxh=sizes.max(), grading=GRADING, optsteps3d=0)
    for (x, y, z), size in zip(padded(points), sizes, strict=True):
        parameters.RestrictH(x=x, y=y, z=z, h=size)
    draft = geometry.GenerateMesh(parameters)
    return draft, lambda: len(draft.Elements3D()) and draft.OptimizeVolumeMesh(MeshingParameters(maxh=sizes.max()))
