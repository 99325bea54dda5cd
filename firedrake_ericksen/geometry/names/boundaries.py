"""Boundaries by name or id."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import firedrake as fd
import numpy as np
import ufl

from ...numerics.arrays import Mask
from ...numerics.vertices import Vertices
from ...support.checks import as_list, did_you_mean
from ..seams import may_have_seam
from .labels import BOUNDARIES, composed

Where: TypeAlias = int | str | Sequence[Any]
WHOLE_BOUNDARY = "on_boundary"


def name_boundaries(mesh: fd.MeshGeometry, names: Mapping[str, int | Iterable[int]]) -> fd.MeshGeometry:
    """Give names to boundary ids, in addition to those that the mesh has.

    Parameters
    ----------
    mesh
        The mesh, which is changed in place.
    names
        For each name an id, or several. A name that the mesh has already gets the new meaning.

    Returns
    -------
    MeshGeometry
        The same mesh.

    Examples
    --------
    >>> mesh = name_boundaries(UnitSquareMesh(8, 8), {"sides": (1, 2), "bottom": 3, "top": 4})
    """
    given = {composed(name): tuple(map(int, as_list(ids))) for name, ids in names.items()}
    BOUNDARIES.set_names(mesh, boundary_names(mesh) | given)
    return mesh


def boundary_names(mesh: fd.MeshGeometry) -> dict[str, tuple[int, ...]]:
    """Return the ids that each boundary name covers.

    Parameters
    ----------
    mesh
        Any mesh. Netgen's names are found, and a refined mesh, a `Submesh` and a `RelabeledMesh` inherit names.

    Returns
    -------
    dict
        A tuple of ids for each name. It is empty for a mesh without names, and changing it does not change the mesh.
    """
    return BOUNDARIES.names(mesh)


def boundary_ids(mesh: fd.MeshGeometry) -> list[int]:
    """Return all the ids that the mesh's facets carry."""
    return sorted(int(each) for each in mesh.exterior_facets.unique_markers)


def known_boundaries(mesh: fd.MeshGeometry) -> str:
    """Return the choices for `where`, as a sentence for an error message."""
    names = ", ".join(repr(name) for name in [*boundary_names(mesh), WHOLE_BOUNDARY])
    ids = ", ".join(map(str, boundary_ids(mesh)))
    return f"The known boundaries are {names}" + (f" and the ids {ids}" if ids else "")


def resolve_boundaries(mesh: fd.MeshGeometry, where: Where) -> list[Any]:
    """Return `where` as `DirichletBC` takes it: a list of ids, "on_boundary", and tuples for intersections."""
    names = boundary_names(mesh)
    ids = boundary_ids(mesh)
    resolved: list[Any] = []
    for part in as_list(where):
        if isinstance(part, tuple | list | np.ndarray):
            resolved.append(tuple(resolve_boundaries(mesh, as_list(part))))
        elif isinstance(part, Real) and part in ids:
            resolved.append(int(float(part)))
        elif part == WHOLE_BOUNDARY:
            resolved.append(part)
        elif isinstance(part, str) and composed(part) in names:
            resolved.extend(each for each in names[composed(part)] if each in ids)
        elif mesh.submesh_parent is not None and part in list(boundary_names(mesh.submesh_parent)):
            raise ValueError(f"the boundary {part!r} is empty in the chosen region. {known_boundaries(mesh)}")
        else:
            raise ValueError(f"unknown boundary {part!r}{did_you_mean(part, names)}. {known_boundaries(mesh)}")
    return resolved


def boundary_vertices(vertices: Vertices, where: Where) -> Mask:
    """Return which vertices lie on `where`, which must not be empty."""
    mask = np.zeros(vertices.owned, dtype=bool)
    resolved = resolve_boundaries(vertices.mesh, where)
    if resolved:
        nodes = fd.DirichletBC(vertices.space, 0, resolved).nodes
        mask[nodes[nodes < vertices.owned]] = True
    if not vertices.any(mask):
        raise ValueError(f"the boundary {where!r} is empty. {known_boundaries(vertices.mesh)}")
    return mask


def exterior_facets(mesh: fd.MeshGeometry, where: Where) -> np.ndarray:
    """Return the numbers of this rank's own exterior facets on `where`, which must not be empty."""
    resolved = resolve_boundaries(mesh, where)
    facets = mesh.exterior_facets
    if any(isinstance(part, tuple) for part in resolved):
        raise ValueError(f"{where!r} is an intersection of boundaries, but a surface is needed here")
    labelled = BOUNDARIES.points(mesh, [part for part in resolved if part != WHOLE_BOUNDARY])
    not_exterior = np.setdiff1d(labelled, facets.facets)
    lies_inside = any(mesh.topology_dm.getSupportSize(facet) == 2 for facet in not_exterior)
    if mesh.comm.allreduce(lies_inside):
        raise ValueError(_no_surface_message(mesh, where))
    numbers = np.arange(facets.set.size)
    if WHOLE_BOUNDARY not in resolved:
        # Not `facets.subset`, which logs a warning of its own for an empty surface.
        numbers = numbers[np.isin(facets.facets[numbers], labelled)]
    if mesh.comm.allreduce(len(numbers)) == 0:
        raise ValueError(f"the boundary {where!r} is empty. {known_boundaries(mesh)}")
    return numbers


def _no_surface_message(mesh: fd.MeshGeometry, where: Where) -> str:
    seam = may_have_seam(mesh)
    return (
        f"the boundary {where!r} lies inside the mesh{' or on its periodic seam' if seam else ''}, wholly or in part. "
        "With liquid crystal on both sides it has no normal and takes no weak anchoring. If one side is another "
        "material, choose the liquid crystal with --region or region_mesh"
        + (". If the seam is a wall, read the mesh with --no-periodic or periodic=False" if seam else "")
    )


def boundary_measure(mesh: fd.MeshGeometry, where: Where) -> ufl.Measure:
    """Return the measure `ds` on some boundaries, which counts each facet once.

    Parameters
    ----------
    mesh
        The mesh to integrate on.
    where
        A boundary's name or id, a list of those, or "on_boundary" for the whole boundary.

    Returns
    -------
    ufl.Measure
        The measure, with the mesh as its domain.

    Raises
    ------
    ValueError
        If a name or an id is unknown, if the boundary is empty or an intersection, if some of it lies inside the mesh
        or on a periodic seam, or if two of its ids share some of their facets but neither holds all of the other's.

    Examples
    --------
    >>> area = assemble(1 * boundary_measure(mesh, ["bottom", "top"]))
    """
    exterior_facets(mesh, where)
    resolved = resolve_boundaries(mesh, where)
    if WHOLE_BOUNDARY in resolved:
        return fd.ds(domain=mesh)
    return fd.ds(_each_facet_once(mesh, set(resolved), where), domain=mesh)


def _each_facet_once(mesh: fd.MeshGeometry, ids: set[int], where: Where) -> tuple[int, ...]:
    """Leave out the ids that others cover, since `ds` counts a facet once for each id that it carries."""
    own_facets = mesh.exterior_facets.facets[: mesh.exterior_facets.set.size]
    members = BOUNDARIES.members(mesh, ids)
    masks = {each: np.isin(own_facets, members.get(each, ())) for each in sorted(ids)}
    sizes = {each: mesh.comm.allreduce(int(mask.sum())) for each, mask in masks.items()}
    kept = []
    covered = np.zeros(len(own_facets), dtype=bool)
    for each in sorted(masks, key=lambda each: -sizes[each]):
        uncovered = mesh.comm.allreduce(int((masks[each] & ~covered).sum()))
        if 0 < uncovered < sizes[each]:
            raise ValueError(f"the parts of {where!r} overlap, so id {each} would count twice: use parts that do not")
        if uncovered:
            kept.append(each)
            covered |= masks[each]
    return tuple(sorted(kept))
