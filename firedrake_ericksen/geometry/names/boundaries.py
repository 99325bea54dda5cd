"""Boundaries by name or id."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import firedrake as fd
import numpy as np
import ufl

from ...numerics.arrays import Mask
from ...numerics.vertices import Vertices
from ...support.checks import as_list, did_you_mean
from ..seams import may_have_seam
from .labels import BOUNDARIES

Where: TypeAlias = int | str | Sequence[Any]
WHOLE_BOUNDARY = "on_boundary"


def name_boundaries(mesh: fd.MeshGeometry, names: Mapping[str, int | Iterable[int]]) -> fd.MeshGeometry:
    """Give names to boundary ids, in addition to those that the mesh has, and return the mesh.

    Examples
    --------
    >>> mesh = name_boundaries(UnitSquareMesh(8, 8), {"sides": (1, 2), "bottom": 3, "top": 4})
    """
    given = {unicodedata.normalize("NFC", name): tuple(map(int, as_list(ids))) for name, ids in names.items()}
    BOUNDARIES.set_names(mesh, boundary_names(mesh) | given)
    return mesh


def boundary_names(mesh: fd.MeshGeometry) -> dict[str, tuple[int, ...]]:
    """Return the ids that each boundary name covers.

    Netgen's names are found, and a refined mesh, a `Submesh` and a `RelabeledMesh` inherit names.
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


def resolve(mesh: fd.MeshGeometry, where: Where) -> list[Any]:
    """Return `where` as `DirichletBC` takes it: a list of ids, "on_boundary", and tuples for intersections."""
    names, ids = boundary_names(mesh), boundary_ids(mesh)
    resolved: list[Any] = []
    for part in as_list(where):
        if isinstance(part, tuple | list):
            resolved.append(tuple(resolve(mesh, part)))
        elif isinstance(part, Integral) and int(part) in ids:
            resolved.append(int(part))
        elif part == WHOLE_BOUNDARY:
            resolved.append(part)
        elif isinstance(part, str) and (name := unicodedata.normalize("NFC", part)) in names:
            resolved.extend(each for each in names[name] if each in ids)
        elif mesh.submesh_parent is not None and part in list(boundary_names(mesh.submesh_parent)):
            raise ValueError(f"the boundary {part!r} is empty in the chosen region. {known_boundaries(mesh)}")
        else:
            raise ValueError(f"unknown boundary {part!r}{did_you_mean(part, names)}. {known_boundaries(mesh)}")
    return resolved


def boundary_vertices(vertices: Vertices, where: Where) -> Mask:
    """Return which vertices lie on `where`, which must not be empty."""
    mask = np.zeros(vertices.owned, dtype=bool)
    if resolved := resolve(vertices.mesh, where):
        nodes = fd.DirichletBC(vertices.space, 0, resolved).nodes
        mask[nodes[nodes < vertices.owned]] = True
    if not vertices.any(mask):
        raise ValueError(f"the boundary {where!r} is empty. {known_boundaries(vertices.mesh)}")
    return mask


def exterior_facets(mesh: fd.MeshGeometry, where: Where) -> np.ndarray:
    """Return the numbers of this rank's own exterior facets on `where`, which must not be empty."""
    resolved, facets = resolve(mesh, where), mesh.exterior_facets
    if any(isinstance(part, tuple) for part in resolved):
        raise ValueError(f"{where!r} is an intersection of boundaries, but a surface is needed here")
    labelled = BOUNDARIES.points(mesh, [part for part in resolved if part != WHOLE_BOUNDARY])
    inner = (mesh.topology_dm.getSupportSize(facet) == 2 for facet in np.setdiff1d(labelled, facets.facets))
    if mesh.comm.allreduce(any(inner)):
        raise ValueError(_no_surface(mesh, where))
    numbers = np.arange(facets.set.size)
    if WHOLE_BOUNDARY not in resolved:
        # Not `facets.subset`, which logs a warning of its own for an empty surface.
        numbers = numbers[np.isin(facets.facets[numbers], labelled)]
    if mesh.comm.allreduce(len(numbers)) == 0:
        raise ValueError(f"the boundary {where!r} is empty. {known_boundaries(mesh)}")
    return numbers


def _no_surface(mesh: fd.MeshGeometry, where: Where) -> str:
    seam = may_have_seam(mesh)
    return (
        f"the boundary {where!r} lies inside the mesh{' or on its periodic seam' if seam else ''}, wholly or in part. "
        "With liquid crystal on both sides it has no normal and takes no weak anchoring. If one side is another "
        "material, choose the liquid crystal with --region or region_mesh"
        + (". If the seam is a wall, read the mesh with --no-periodic or periodic=False" if seam else "")
    )


def boundary_measure(mesh: fd.MeshGeometry, where: Where) -> ufl.Measure:
    """Return the measure `ds` on the boundaries with these names or ids, none of which may lie inside the mesh."""
    exterior_facets(mesh, where)
    resolved = resolve(mesh, where)
    if WHOLE_BOUNDARY in resolved:
        return fd.ds(domain=mesh)
    return fd.ds(_each_facet_once(mesh, set(resolved), where), domain=mesh)


def _each_facet_once(mesh: fd.MeshGeometry, ids: set[int], where: Where) -> tuple[int, ...]:
    """Leave out the ids that others cover, since `ds` counts a facet once for each id that it carries."""
    own, members = mesh.exterior_facets.facets[: mesh.exterior_facets.set.size], BOUNDARIES.members(mesh, ids)
    masks = {each: np.isin(own, members.get(each, ())) for each in sorted(ids)}
    sizes = {each: mesh.comm.allreduce(int(mask.sum())) for each, mask in masks.items()}
    kept, covered = [], np.zeros(len(own), dtype=bool)
    for each in sorted(masks, key=lambda each: -sizes[each]):
        new = mesh.comm.allreduce(int((masks[each] & ~covered).sum()))
        if 0 < new < sizes[each]:
            raise ValueError(f"the parts of {where!r} overlap, so id {each} would count twice: use parts that do not")
        if new:
            kept.append(each)
            covered |= masks[each]
    return tuple(sorted(kept))
