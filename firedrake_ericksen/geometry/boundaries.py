"""Boundaries by name or id."""

import difflib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import firedrake as fd
import numpy as np
import ufl
from firedrake.cython.dmcommon import FACE_SETS_LABEL
from firedrake.mg.utils import get_level

from ..numerics.vertices import Mask, Vertices

Where: TypeAlias = int | str | Sequence[Any]
WHOLE_BOUNDARY = "on_boundary"


def name_boundaries(mesh: fd.MeshGeometry, names: Mapping[str, int | Iterable[int]]) -> fd.MeshGeometry:
    """Give names to boundary ids, in addition to those that the mesh has, and return the mesh.

    Examples
    --------
    >>> mesh = name_boundaries(UnitSquareMesh(8, 8), {"sides": (1, 2), "bottom": 3, "top": 4})
    """
    table = boundary_names(mesh)
    for name, ids in names.items():
        table[unicodedata.normalize("NFC", name)] = tuple(int(each) for each in _as_list(ids))
    mesh.topology._ericksen_names = table
    return mesh


def boundary_names(mesh: fd.MeshGeometry) -> dict[str, tuple[int, ...]]:
    """Return the ids that each boundary name covers. Netgen's names are found, and refined meshes inherit names."""
    if hasattr(mesh.topology, "_ericksen_names"):
        return dict(mesh.topology._ericksen_names)
    if (parent := parent_mesh(mesh)) is not None:
        return boundary_names(parent)
    if not hasattr(mesh, "netgen_mesh"):
        return {}
    # A script may have given the Netgen mesh to rank 0 alone.
    return mesh.comm.bcast(group_by_name(mesh.netgen_mesh.GetRegionNames(codim=1)), root=0)


def group_by_name(names: Sequence[str]) -> dict[str, tuple[int, ...]]:
    """Return the ids of each name in a list that holds the name of id 1, of id 2, and so on."""
    return {name: tuple(i for i, other in enumerate(names, 1) if other == name) for name in names if name}


def parent_mesh(mesh: fd.MeshGeometry) -> fd.MeshGeometry | None:
    """Return the mesh that Firedrake refined to make this one, if any."""
    hierarchy, level = get_level(mesh)
    if hierarchy is not None and level > 0:
        return hierarchy[0]
    return getattr(mesh, "_adaptive_parent", None)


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
    for part in _as_list(where):
        if isinstance(part, tuple | list):
            resolved.append(tuple(resolve(mesh, part)))
        elif isinstance(part, Integral) and int(part) in ids:
            resolved.append(int(part))
        elif part == WHOLE_BOUNDARY:
            resolved.append(part)
        elif isinstance(part, str) and (name := unicodedata.normalize("NFC", part)) in names:
            resolved.extend(each for each in names[name] if each in ids)
        else:
            similar = difflib.get_close_matches(str(part), names, n=1)
            hint = f" (did you mean {similar[0]!r}?)" if similar else ""
            raise ValueError(f"unknown boundary {part!r}{hint}. {known_boundaries(mesh)}")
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
    numbers = np.arange(facets.set.size if resolved else 0)
    if resolved and WHOLE_BOUNDARY not in resolved:
        # Not `facets.subset`, which logs a warning of its own for a surface inside the mesh.
        numbers = numbers[np.isin(facets.facets[numbers], _labelled_points(mesh, resolved))]
    if mesh.comm.allreduce(len(numbers)) == 0:
        raise ValueError(f"the boundary {where!r} is empty, or lies inside the mesh. {known_boundaries(mesh)}")
    return numbers


def _labelled_points(mesh: fd.MeshGeometry, ids: Sequence[int]) -> list[int]:
    plex = mesh.topology_dm
    here = [each for each in ids if plex.getStratumSize(FACE_SETS_LABEL, each)]
    return [point for each in here for point in plex.getStratumIS(FACE_SETS_LABEL, each).indices]


def boundary_measure(mesh: fd.MeshGeometry, where: Where) -> ufl.Measure:
    """Return the measure `ds` on the boundaries with these names or ids."""
    exterior_facets(mesh, where)
    resolved = resolve(mesh, where)
    return fd.ds(domain=mesh) if WHOLE_BOUNDARY in resolved else fd.ds(tuple(sorted(set(resolved))), domain=mesh)


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
