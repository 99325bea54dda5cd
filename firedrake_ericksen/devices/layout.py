"""What the parts of a device's mesh are, where the user has not said so."""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np

from ..geometry.names.boundaries import Where, boundary_vertices
from ..geometry.names.labels import ELECTRODES
from ..geometry.names.region_meshes import chosen_regions, region_mesh, tie_to_whole
from ..geometry.names.regions import region_cells, region_ids, region_names, regions_beside, resolve_regions
from ..model.electric.electrostatics import Volts
from ..numerics.mesh_cache import MeshCache
from ..numerics.vertices import Vertices
from ..support.checks import as_list
from ..support.conventions import FLOATING
from ..support.warnings import warn


def liquid_crystal(mesh: fd.MeshGeometry, dielectrics: list[Where], *, has_several_regions: bool) -> fd.MeshGeometry:
    """Return the mesh, or that part of it which is no dielectric."""
    if chosen_regions(mesh) is not None or (len(region_ids(mesh)) < 2 and not dielectrics):
        return mesh
    others = [each for where in dielectrics for each in resolve_regions(mesh, where)]
    left = regions_beside(mesh, region_cells(mesh, others))
    if not left:
        raise ValueError("every region is a dielectric or overlaps one, which leaves none for the liquid crystal")
    if has_several_regions:
        return _same_cut(mesh, left)
    names = {name: ids for name, ids in region_names(mesh).items() if set(ids) & set(left)}
    have_one_name = any(set(ids) == set(left) for ids in names.values())
    if len(left) > 1 and not have_one_name:
        raise ValueError(
            f"the regions {', '.join(map(repr, names or left))} have no permittivity, but only one can be the "
            "liquid crystal. Choose it with region_mesh (--region), or with electrodes make those beside it dielectrics"
        )
    return _same_cut(mesh, left) if dielectrics else mesh


def _same_cut(mesh: fd.MeshGeometry, ids: list[int]) -> fd.MeshGeometry:
    """Return the same `region_mesh` each time, so that the state of one problem can start another."""
    # Not kept with what is geometric, since a cut that has been moved along with its whole mesh is still good.
    cuts: dict[tuple[int, ...], fd.MeshGeometry] = MeshCache.of(mesh).topological(("cuts", mesh.ufl_id()), dict)
    key = tuple(ids)
    if key not in cuts or chosen_regions(cuts[key]) is None:
        cuts[key] = region_mesh(mesh, ids)
        tie_to_whole(cuts[key])
    return cuts[key]


def all_conductors(whole: fd.MeshGeometry, electrodes: Mapping[Any, Volts]) -> dict[Any, Volts]:
    """Add the electrodes that the mesh has and the user has left out. Each joins one that it touches, or floats."""
    vertices = Vertices(whole)
    conductors = dict(electrodes)
    for name in ELECTRODES.names(whole):
        its_own = boundary_vertices(vertices, name)
        masks = {where: boundary_vertices(vertices, where) for where in conductors}
        touched = [where for where, mask in masks.items() if vertices.any(its_own & mask)]
        if not touched:
            warn(f"the mesh's electrode {name!r} has no voltage, so it floats. Give it one, or the word {FLOATING!r}")
            conductors[name] = FLOATING
        elif vertices.any(its_own & ~np.any(list(masks.values()), axis=0)):
            joined = {touched[0]: (*as_list(touched[0]), name)}
            conductors = {joined.get(where, where): volts for where, volts in conductors.items()}
    return conductors
