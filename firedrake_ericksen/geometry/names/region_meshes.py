"""The mesh of some regions alone: the liquid crystal without its glass and its meshed particles."""

from fractions import Fraction
from itertools import chain

import firedrake as fd
import numpy as np
from firedrake.cython import dmcommon
from firedrake.mesh import DISTRIBUTION_PARAMETERS_NOOP, MeshTopology
from firedrake.petsc import PETSc
from pyadjoint import no_annotations

from ...numerics.arrays import Array
from .boundaries import Where, boundary_names
from .labels import BOUNDARIES, REGIONS, Label, Names
from .regions import region_cells, region_ids, region_names, resolve_regions

CHOICE = Label("choice", "chosen cells", 0)


@no_annotations
def region_mesh(mesh: fd.MeshGeometry | fd.HierarchyBase, where: Where) -> fd.MeshGeometry | fd.HierarchyBase:
    """Return the mesh of some regions alone, with the names and the periodicity that they have in the whole.

    An interface with another region becomes a boundary, which has that region's name besides any of its own. The
    result is a `Submesh`: its `submesh_parent` is the whole mesh, and a form may hold functions on both.

    Parameters
    ----------
    mesh
        A mesh, or a `MeshHierarchy`, which gives the hierarchy of the regions.
    where
        A region's name or id, or a list of those.

    Examples
    --------
    >>> mesh = region_mesh(read_mesh("cell.msh"), "liquid crystal")
    """
    if isinstance(mesh, fd.HierarchyBase):
        return _region_hierarchy(mesh, where)
    ids = resolve_regions(mesh, where)
    if chosen_regions(mesh) is None:
        return _cut_out(mesh, ids)
    if all(mesh.comm.allgather(region_cells(mesh, ids).all())):
        return mesh
    if _cell_count(mesh.submesh_parent, ids) != _cell_count(mesh, ids):
        raise ValueError(f"{where!r} reaches beyond this mesh, which is itself a region: cut it from the whole mesh")
    return _cut_out(mesh.submesh_parent, ids)


def chosen_regions(mesh: fd.MeshGeometry) -> list[int] | None:
    """Return the ids by which `region_mesh` cut this mesh out of its `whole_mesh`.

    For any other mesh return None, and also if one of the two has since been moved without the other.
    """
    if not hasattr(mesh, "_ericksen_regions"):
        return None
    own, inherited = mesh.coordinates.dat.data_ro_with_halos, _positions(mesh.submesh_parent, mesh.topology)
    in_place = np.allclose(own, inherited, rtol=0, atol=1e-12 * np.abs(own).max(initial=0))
    return mesh._ericksen_regions if all(mesh.comm.allgather(in_place)) else None


def whole_mesh(mesh: fd.MeshGeometry) -> fd.MeshGeometry:
    """Return the mesh that `region_mesh` cut this one out of, or else the mesh itself."""
    return mesh if chosen_regions(mesh) is None else mesh.submesh_parent


def same_part(mesh: fd.MeshGeometry, whole: fd.MeshGeometry | fd.HierarchyBase) -> fd.MeshGeometry | fd.HierarchyBase:
    """Return that part of a refinement of `whole_mesh(mesh)` which corresponds to `mesh`."""
    if (ids := chosen_regions(mesh)) is None:
        return whole
    part = region_mesh(whole, ids)
    for level in part if isinstance(part, fd.HierarchyBase) else [part]:
        BOUNDARIES.set_names(level, boundary_names(mesh))
    return part


def _cell_count(mesh: fd.MeshGeometry, ids: list[int]) -> int:
    return mesh.comm.allreduce(int(region_cells(mesh, ids).sum()))


def _cut_out(whole: fd.MeshGeometry, ids: list[int]) -> fd.MeshGeometry:
    """Do as `Submesh` does, which forgets moved coordinates and fails on a periodic mesh if a rank gets no cell."""
    first_free = max(chain([0], BOUNDARIES.ids(whole), *boundary_names(whole).values())) + 1
    interfaces = {region: first_free + position for position, region in enumerate(region_ids(whole))}
    # As one id, since Firedrake fails on a rank that lacks one of several.
    CHOICE.set_members(whole.topology_dm, {1: REGIONS.points(whole, ids)})
    plex = dmcommon.submesh_create(whole.topology_dm, None, CHOICE.petsc_name, 1, False)
    for each in (whole.topology_dm, plex):
        each.removeLabel(CHOICE.petsc_name)
    plex.setName(f"{whole.topology_dm.getName()}_region")
    BOUNDARIES.set_members(plex, _boundaries(whole, plex, interfaces))
    topology = MeshTopology(
        plex, plex.getName(), True, DISTRIBUTION_PARAMETERS_NOOP, submesh_parent=whole.topology, comm=whole.comm
    )
    # Or a refinement would have no ghost cells.
    topology._distribution_parameters = whole._distribution_parameters
    space = fd.FunctionSpace(topology, whole.ufl_coordinate_element())
    coordinates = fd.CoordinatelessFunction(space, _positions(whole, topology), f"{topology.name}_coordinates")
    part = fd.Mesh(coordinates, name=f"{whole.name}_region")
    part.submesh_parent, part._ericksen_regions = whole, ids
    neighbours = {key: tuple(interfaces.get(each, 0) for each in its) for key, its in region_names(whole).items()}
    _name(part, BOUNDARIES, neighbours, boundary_names(whole))
    _name(part, REGIONS, region_names(whole))
    return part


def _positions(whole: fd.MeshGeometry, part: MeshTopology) -> Array:
    """Return the values of a part's coordinates, ghosts included, as the whole mesh has them."""
    space, cells = fd.FunctionSpace(part, whole.ufl_coordinate_element()), part.submesh_child_cell_parent_cell_map
    nodes = np.empty(space.node_set.total_size, dtype=int)
    # A submesh's cell lists its nodes as its parent does.
    nodes[space.cell_node_list] = whole.coordinates.function_space().cell_node_list[cells.values_with_halo.ravel()]
    return whole.coordinates.dat.data_ro_with_halos[nodes]


def _boundaries(whole: fd.MeshGeometry, plex: PETSc.DMPlex, interfaces: dict[int, int]) -> dict[int, np.ndarray]:
    """Return the facets of the part for each id: those that they had, and one for each neighbouring region."""
    origin = _origins(plex)
    found = {each: np.flatnonzero(np.isin(origin, facets)) for each, facets in BOUNDARIES.members(whole).items()}
    outer = [facet for facet in range(*plex.getHeightStratum(1)) if plex.getSupportSize(facet) == 1]
    sides = [(facet, cell) for facet in outer for cell in whole.topology_dm.getSupport(origin[facet])]
    facets, cells = np.array(sides, dtype=int).reshape(-1, 2).T
    beyond = ~np.isin(cells, origin)
    for each, members in REGIONS.members(whole).items():
        found[interfaces[each]] = facets[beyond & np.isin(cells, members)]
    return found


def _name(part: fd.MeshGeometry, label: Label, *tables: Names) -> None:
    """Keep the names of what the part has. Of two meanings of a name, the later holds."""
    present = label.ids(part)
    trimmed = [(name, [each for each in ids if each in present]) for table in tables for name, ids in table.items()]
    label.set_names(part, {name: ids for name, ids in trimmed if ids})


def _region_hierarchy(wholes: fd.HierarchyBase, where: Where) -> fd.HierarchyBase:
    unrelated = [level for level in range(1, len(wholes)) if wholes.fine_to_coarse_points.get(level) is None]
    if unrelated or wholes.refinements_per_level != 1:
        raise ValueError("region_mesh needs a hierarchy in which each mesh is the one before, refined once")
    parts, sources = [_cut_out(whole, resolve_regions(whole, where)) for whole in wholes], {}
    for level in range(1, len(parts)):
        coarse, fine = (_origins(parts[each].topology_dm) for each in (level - 1, level))
        # The extra entry takes the -1 of a point whose source is on another rank.
        in_part = np.full(wholes[level - 1].topology_dm.getChart()[1] + 1, -1, dtype=PETSc.IntType)
        in_part[coarse] = np.arange(len(coarse))
        sources[Fraction(level)] = in_part[wholes.fine_to_coarse_points[level][fine]]
        parts[level].topology_dm.setRefineLevel(level)
    return fd.HierarchyBase(parts, nested=wholes.nested, fine_to_coarse_points=sources)


def _origins(plex: PETSc.DMPlex) -> np.ndarray:
    """Return the point of the whole mesh for each point of a part."""
    return plex.getSubpointIS().indices if plex.getChart()[1] else np.empty(0, dtype=int)
