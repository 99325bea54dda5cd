"""The volume regions of a mesh (areas in 2D), by name or id."""

import unicodedata
from numbers import Integral

import firedrake as fd
import numpy as np

from ...numerics.arrays import Mask
from ...support.checks import as_list, did_you_mean
from .boundaries import Where
from .labels import REGIONS, Names

NETGENS_BLANK = "default"


def region_names(mesh: fd.MeshGeometry) -> dict[str, tuple[int, ...]]:
    """Return the ids that each name of a volume region covers (an area in 2D). `dx(id)` integrates over one."""
    names = REGIONS.names(mesh)
    return {} if list(names) == [NETGENS_BLANK] else names


def region_ids(mesh: fd.MeshGeometry) -> list[int]:
    """Return all the ids that the mesh's cells carry."""
    label_lone_region(mesh)
    return REGIONS.ids(mesh)


def label_lone_region(mesh: fd.MeshGeometry) -> None:
    """Give the cells of a Netgen mesh with one region its id, which ngsPETSc leaves out."""
    if hasattr(mesh, "netgen_mesh") and not REGIONS.ids(mesh):
        REGIONS.set_members(mesh.topology_dm, {1: np.arange(*mesh.topology_dm.getHeightStratum(0))})


def region_cells(mesh: fd.MeshGeometry, ids: list[int]) -> Mask:
    """Return which of this rank's own cells carry one of the ids."""
    return np.isin(mesh.cell_closure[: mesh.cell_set.size, -1], REGIONS.points(mesh, ids))


def listed_regions(mesh: fd.MeshGeometry) -> str:
    """Return the regions that have cells, for a message: "'lc' (id 5), id 7"."""
    ids, names = region_ids(mesh), region_names(mesh)
    present: Names = {name: members for name, members in names.items() if set(members) & set(ids)}
    named = [f"{name!r} (id {', '.join(map(str, members))})" for name, members in present.items()]
    return ", ".join(named + [f"id {each}" for each in ids if not any(each in members for members in present.values())])


def resolve_regions(mesh: fd.MeshGeometry, where: Where) -> list[int]:
    """Return the ids of the regions with these names or ids, each of which must have cells."""
    names, ids, resolved = region_names(mesh), region_ids(mesh), set()
    listed = listed_regions(mesh)
    known = f"The known regions are {listed}" if ids else "The mesh has none: in Gmsh, make them physical groups"
    for part in as_list(where):
        if isinstance(part, Integral) and int(part) in ids:
            resolved.add(int(part))
        elif isinstance(part, str) and (name := unicodedata.normalize("NFC", part)) in names:
            if not set(names[name]) & set(ids):
                raise ValueError(f"the region {part!r} is empty. {known}")
            resolved |= set(names[name]) & set(ids)
        else:
            raise ValueError(f"unknown region {part!r}{did_you_mean(part, names)}. {known}")
    if not resolved:
        raise ValueError(f"at least one region must be chosen. {known}")
    return sorted(resolved)
