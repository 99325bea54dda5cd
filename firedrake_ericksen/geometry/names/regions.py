"""The volume regions of a mesh (areas in 2D), by name or id."""

from itertools import combinations
from numbers import Real

import firedrake as fd
import numpy as np

from ...numerics.arrays import Mask
from ...support.checks import as_list, did_you_mean
from .boundaries import Where
from .labels import REGIONS, composed

NETGENS_BLANK = "default"
"""What Netgen calls a region that was given no name."""

LONE_REGION = 1
"""The id of a Netgen mesh's only region. ngsPETSc labels the cells only if there are several."""


def region_names(mesh: fd.MeshGeometry) -> dict[str, tuple[int, ...]]:
    """Return the ids that each name of a volume region covers (an area in 2D). `dx(id)` integrates over one.

    Parameters
    ----------
    mesh
        Any mesh. Netgen's names are found, and a refined mesh, a `Submesh` and a `RelabeledMesh` inherit names.

    Returns
    -------
    dict
        A tuple of ids for each name. It is empty if no region has a name.

    Notes
    -----
    Firedrake's `Mesh` gives no id to the cells of a Netgen mesh with one region. They get it when a problem is set up
    on the mesh, or by `region_mesh`.
    """
    names = REGIONS.names(mesh)
    return {} if list(names) == [NETGENS_BLANK] else names


def region_ids(mesh: fd.MeshGeometry) -> list[int]:
    """Return all the ids that the mesh's cells carry."""
    return [LONE_REGION] if _has_unlabelled_region(mesh) else REGIONS.ids(mesh)


def _has_unlabelled_region(mesh: fd.MeshGeometry) -> bool:
    return hasattr(mesh, "netgen_mesh") and not REGIONS.ids(mesh)


def label_lone_region(mesh: fd.MeshGeometry) -> None:
    """Write the id of a Netgen mesh's only region into its label, where `dx(id)` and a checkpoint look for it."""
    if _has_unlabelled_region(mesh):
        all_cells = np.arange(*mesh.topology_dm.getHeightStratum(0))
        REGIONS.set_members(mesh.topology_dm, {LONE_REGION: all_cells})


def region_cells(mesh: fd.MeshGeometry, ids: list[int]) -> Mask:
    """Return which of this rank's own cells carry one of the ids. This is collective."""
    own_cells = mesh.cell_closure[: mesh.cell_set.size, -1]
    if _has_unlabelled_region(mesh):
        return np.full(len(own_cells), LONE_REGION in ids)
    return np.isin(own_cells, REGIONS.points(mesh, ids))


def fill_the_mesh(mesh: fd.MeshGeometry, ids: list[int]) -> bool:
    """Tell whether every cell on every rank carries one of the ids."""
    return all(mesh.comm.allgather(region_cells(mesh, ids).all()))


def covering_once(mesh: fd.MeshGeometry, parts: list[tuple[Where, Mask]], datum: str) -> Mask:
    """Return the cells of all the regions that are given a datum, or raise a ValueError if two share a cell.

    Ids cannot tell that, since a cell may carry several, as with a Gmsh group "all".
    """
    for (first, first_cells), (second, second_cells) in combinations(parts, 2):
        if any(mesh.comm.allgather((first_cells & second_cells).any())):
            raise ValueError(f"the regions {first!r} and {second!r} overlap, so some cells have two values of {datum}")
    return np.any([cells for _, cells in parts], axis=0)


def regions_beside(mesh: fd.MeshGeometry, cells: Mask) -> list[int]:
    """Return the ids of the regions that have none of these cells."""
    return [each for each in region_ids(mesh) if not any(mesh.comm.allgather(region_cells(mesh, [each])[cells].any()))]


def uncovered_regions(mesh: fd.MeshGeometry, covered: Mask) -> str | None:
    """Say for a message what lies outside these cells, or return None if nothing does."""
    if all(mesh.comm.allgather(covered.all())):
        return None
    names = {each: repr(name) for name, ids in region_names(mesh).items() for each in ids}
    beside = dict.fromkeys(names.get(each, str(each)) for each in regions_beside(mesh, covered))
    return f"the region {', '.join(beside)}" if beside else "a part of the mesh that is no region of its own"


def listed_regions(mesh: fd.MeshGeometry) -> str:
    """Return the regions that have cells, for a message: "'lc' (id 5), id 7"."""
    ids = region_ids(mesh)
    entries = []
    unnamed = set(ids)
    for name, members in region_names(mesh).items():
        if set(members) & set(ids):
            entries.append(f"{name!r} (id {', '.join(map(str, members))})")
            unnamed -= set(members)
    entries += [f"id {each}" for each in sorted(unnamed)]
    return ", ".join(entries)


def resolve_regions(mesh: fd.MeshGeometry, where: Where) -> list[int]:
    """Return the ids of the regions with these names or ids, each of which must have cells."""
    names = region_names(mesh)
    ids = set(region_ids(mesh))
    listed = listed_regions(mesh)
    known = f"The known regions are {listed}" if ids else "The mesh has none: in Gmsh, make them physical groups"
    resolved = set()
    for part in as_list(where):
        if isinstance(part, Real) and part in ids:
            resolved.add(int(float(part)))
        elif isinstance(part, str) and composed(part) in names:
            with_cells = ids.intersection(names[composed(part)])
            if not with_cells:
                raise ValueError(f"the region {part!r} is empty. {known}")
            resolved |= with_cells
        else:
            raise ValueError(f"unknown region {part!r}{did_you_mean(part, names)}. {known}")
    if not resolved:
        raise ValueError(f"at least one region must be chosen. {known}")
    return sorted(resolved)
