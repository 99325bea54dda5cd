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
from ...numerics.mesh_cache import MeshCache
from .boundaries import Where, boundary_names
from .labels import BOUNDARIES, REGIONS, Label, Names
from .regions import fill_the_mesh, label_lone_region, region_cells, region_ids, region_names, resolve_regions

CHOICE = Label("choice", "chosen cells", codimension=0)
"""Marks the cells while they are cut out."""

IN_PLACE = 1e-12
"""A region still lies in its whole mesh if their coordinates differ by less than this share: by rounding only."""


@no_annotations
def region_mesh(mesh: fd.MeshGeometry | fd.HierarchyBase, where: Where) -> fd.MeshGeometry | fd.HierarchyBase:
    """Return the mesh of some regions alone, with the names and the periodicity that they have in the whole.

    An interface with another region becomes a boundary, which has that region's name besides any of its own. The
    result is a `Submesh`: its `submesh_parent` is the whole mesh, and a form may hold functions on both.

    Parameters
    ----------
    mesh
        A mesh, or a `MeshHierarchy`. If it is a Netgen mesh of one region, whose cells Firedrake leaves without an id,
        they get the id 1.
    where
        A region's name or id, or a list of those.

    Returns
    -------
    MeshGeometry or HierarchyBase
        The mesh of those regions, or for a hierarchy the hierarchy of such meshes. If `mesh` came from `region_mesh`
        and `where` covers all of it, that is `mesh` itself.

    Raises
    ------
    ValueError
        If a region is unknown or empty, or none is given. Also if `mesh` is itself a region and `where` reaches beyond
        it, or if a level of the hierarchy is not the one before it, refined once.

    Examples
    --------
    >>> mesh = region_mesh(read_mesh("cell.msh"), "liquid crystal")
    """
    if isinstance(mesh, fd.HierarchyBase):
        return _region_hierarchy(mesh, where)
    ids = resolve_regions(mesh, where)
    if chosen_regions(mesh) is None:
        return _cut_out(mesh, ids)
    if fill_the_mesh(mesh, ids):
        return mesh
    if _cell_count(mesh.submesh_parent, ids) != _cell_count(mesh, ids):
        raise ValueError(f"{where!r} reaches beyond this mesh, which is itself a region: cut it from the whole mesh")
    return _cut_out(mesh.submesh_parent, ids)


def chosen_regions(mesh: fd.MeshGeometry) -> list[int] | None:
    """Return the ids by which `region_mesh` cut this mesh out of its `whole_mesh`.

    For any other mesh return None, and also if one of the two has since been moved without the other.
    """
    cache = MeshCache.of(mesh)
    ids = cache.facts.chosen_regions
    if ids is not None and cache.geometric("lies in its whole", lambda: _lies_in_its_whole(mesh)):
        return list(ids)
    return None


def _lies_in_its_whole(part: fd.MeshGeometry) -> bool:
    own = part.coordinates.dat.data_ro_with_halos
    inherited = _positions(part.submesh_parent, part.topology)
    in_place = np.allclose(own, inherited, rtol=0, atol=IN_PLACE * np.abs(own).max(initial=0))
    return all(part.comm.allgather(in_place))


def whole_mesh(mesh: fd.MeshGeometry) -> fd.MeshGeometry:
    """Return the mesh that `region_mesh` cut this one out of, or else the mesh itself."""
    return mesh if chosen_regions(mesh) is None else mesh.submesh_parent


def tie_to_whole(mesh: fd.MeshGeometry) -> None:
    """Have `follow_whole` keep a region in its whole mesh from now on. Any other mesh stays free."""
    if chosen_regions(mesh) is not None:
        MeshCache.of(mesh).facts.coordinates_in_step = mesh.coordinates.dat.data_ro.copy()


def is_tied(mesh: fd.MeshGeometry) -> bool:
    """Tell whether the mesh is a region that follows its whole mesh."""
    return MeshCache.of(mesh).facts.coordinates_in_step is not None


def follow_whole(mesh: fd.MeshGeometry) -> None:
    """Move a region that is tied to its whole mesh to where that now has it. This is collective.

    Raises
    ------
    ValueError
        If the region itself has been moved out of the whole mesh.
    """
    cache = MeshCache.of(mesh)
    cache.coordinates_version()
    in_step = cache.facts.coordinates_in_step
    if in_step is None:
        return
    if chosen_regions(mesh) is None:
        if not all(mesh.comm.allgather(np.array_equal(in_step, mesh.coordinates.dat.data_ro))):
            raise ValueError(
                "the liquid crystal's mesh has been moved out of the whole mesh, on which the problem lives too. "
                "Move the whole mesh, problem.mesh.submesh_parent, and the liquid crystal follows it"
            )
        mesh.coordinates.dat.data_wo_with_halos[...] = _positions(mesh.submesh_parent, mesh.topology)
    tie_to_whole(mesh)


def same_part(mesh: fd.MeshGeometry, whole: fd.MeshGeometry | fd.HierarchyBase) -> fd.MeshGeometry | fd.HierarchyBase:
    """Return that part of a refinement of `whole_mesh(mesh)` which corresponds to `mesh`."""
    ids = chosen_regions(mesh)
    if ids is None:
        return whole
    part = region_mesh(whole, ids)
    levels = part if isinstance(part, fd.HierarchyBase) else [part]
    for level in levels:
        BOUNDARIES.set_names(level, boundary_names(mesh))
    return part


def nodes_in_whole(part_space: fd.FunctionSpace, whole_space: fd.FunctionSpace, cells: np.ndarray) -> np.ndarray:
    """Return the node of the whole mesh for each node of a part, from the number in the whole of each of its cells."""
    nodes = np.empty(part_space.node_set.total_size, dtype=int)
    # A submesh's cell lists its nodes as its parent does.
    nodes[part_space.cell_node_list] = whole_space.cell_node_list[cells]
    return nodes


def _cell_count(mesh: fd.MeshGeometry, ids: list[int]) -> int:
    return mesh.comm.allreduce(int(region_cells(mesh, ids).sum()))


def _cut_out(whole: fd.MeshGeometry, ids: list[int]) -> fd.MeshGeometry:
    """Do as `Submesh` does, which forgets moved coordinates and fails on a periodic mesh if a rank gets no cell."""
    # A saved run cuts the region out of the whole mesh again, by these ids.
    label_lone_region(whole)
    interfaces = _interface_ids(whole)
    plex = _plex_of_regions(whole, ids)
    BOUNDARIES.set_members(plex, _boundaries(whole, plex, interfaces))
    part = _mesh_of_part(whole, plex)
    MeshCache.of(part).facts.chosen_regions = ids

    neighbours: Names = {}
    for name, regions in region_names(whole).items():
        neighbours[name] = tuple(interfaces[region] for region in regions if region in interfaces)
    _keep_names(part, BOUNDARIES, neighbours, boundary_names(whole))
    _keep_names(part, REGIONS, region_names(whole))
    return part


def _interface_ids(whole: fd.MeshGeometry) -> dict[int, int]:
    """Return for each region a boundary id that is not in use, for the interface with it."""
    taken = chain([0], BOUNDARIES.ids(whole), *boundary_names(whole).values())
    return {region: boundary for boundary, region in enumerate(region_ids(whole), max(taken) + 1)}


def _plex_of_regions(whole: fd.MeshGeometry, ids: list[int]) -> PETSc.DMPlex:
    whole_plex = whole.topology_dm
    # As one id, since Firedrake fails on a rank that lacks one of several.
    CHOICE.set_members(whole_plex, {1: REGIONS.points(whole, ids)})
    plex = dmcommon.submesh_create(whole_plex, None, CHOICE.petsc_name, 1, False)
    whole_plex.removeLabel(CHOICE.petsc_name)
    plex.removeLabel(CHOICE.petsc_name)
    plex.setName(f"{whole_plex.getName()}_region")
    return plex


def _mesh_of_part(whole: fd.MeshGeometry, plex: PETSc.DMPlex) -> fd.MeshGeometry:
    topology = MeshTopology(
        plex, plex.getName(), True, DISTRIBUTION_PARAMETERS_NOOP, submesh_parent=whole.topology, comm=whole.comm
    )
    # Or a refinement would have no ghost cells.
    topology._distribution_parameters = whole._distribution_parameters
    space = fd.FunctionSpace(topology, whole.ufl_coordinate_element())
    coordinates = fd.CoordinatelessFunction(space, _positions(whole, topology), f"{topology.name}_coordinates")
    part = fd.Mesh(coordinates, name=f"{whole.name}_region")
    part.submesh_parent = whole
    return part


def _positions(whole: fd.MeshGeometry, part: MeshTopology) -> Array:
    """Return the values of a part's coordinates, ghosts included, as the whole mesh has them."""
    space = fd.FunctionSpace(part, whole.ufl_coordinate_element())
    cells = part.submesh_child_cell_parent_cell_map.values_with_halo.ravel()
    nodes = nodes_in_whole(space, whole.coordinates.function_space(), cells)
    return whole.coordinates.dat.data_ro_with_halos[nodes]


def _boundaries(whole: fd.MeshGeometry, plex: PETSc.DMPlex, interfaces: dict[int, int]) -> dict[int, np.ndarray]:
    """Return the facets of the part for each id: those that they had, and one for each neighbouring region."""
    origins = _origins(plex)
    members = {each: np.flatnonzero(np.isin(origins, facets)) for each, facets in BOUNDARIES.members(whole).items()}
    # Each outer facet of the part, with each of the cells that it has in the whole.
    sides = []
    for facet in range(*plex.getHeightStratum(1)):
        if plex.getSupportSize(facet) == 1:
            sides += [(facet, cell) for cell in whole.topology_dm.getSupport(origins[facet])]
    facets, cells = np.array(sides, dtype=int).reshape(-1, 2).T
    beyond = ~np.isin(cells, origins)
    for region, its_cells in REGIONS.members(whole).items():
        members[interfaces[region]] = facets[beyond & np.isin(cells, its_cells)]
    return members


def _keep_names(part: fd.MeshGeometry, label: Label, *tables: Names) -> None:
    """Keep the names of what the part has. Of two meanings of a name, the later holds."""
    present = label.ids(part)
    names = {}
    for table in tables:
        for name, ids in table.items():
            kept = [each for each in ids if each in present]
            if kept:
                names[name] = kept
    label.set_names(part, names)


def _region_hierarchy(wholes: fd.HierarchyBase, where: Where) -> fd.HierarchyBase:
    unrelated = [level for level in range(1, len(wholes)) if wholes.fine_to_coarse_points.get(level) is None]
    if unrelated or wholes.refinements_per_level != 1:
        raise ValueError("region_mesh needs a hierarchy in which each mesh is the one before, refined once")
    parts = [_cut_out(whole, resolve_regions(whole, where)) for whole in wholes]
    sources = {}
    for level in range(1, len(parts)):
        coarse = _origins(parts[level - 1].topology_dm)
        fine = _origins(parts[level].topology_dm)
        _, point_count = wholes[level - 1].topology_dm.getChart()
        # The extra entry takes the -1 of a point whose source is on another rank.
        in_part = np.full(point_count + 1, -1, dtype=PETSc.IntType)
        in_part[coarse] = np.arange(len(coarse))
        sources[Fraction(level)] = in_part[wholes.fine_to_coarse_points[level][fine]]
        parts[level].topology_dm.setRefineLevel(level)
    return fd.HierarchyBase(parts, nested=wholes.nested, fine_to_coarse_points=sources)


def _origins(plex: PETSc.DMPlex) -> np.ndarray:
    """Return the point of the whole mesh for each point of a part."""
    return plex.getSubpointIS().indices if plex.getChart()[1] else np.empty(0, dtype=int)
