"""A mesh in words: its boundaries and regions, and what a solve may take otherwise than its maker meant."""

from collections.abc import Iterator

import firedrake as fd
import numpy as np

from ..numerics.arrays import Array, Mask, components, row_classes
from ..numerics.faces import faces_of
from ..numerics.mesh_cache import MeshCache
from ..numerics.vertices import Vertices
from ..support.parallel import on_root
from ..support.warnings import warn
from .arrays.mesh_arrays import MeshArrays
from .arrays.pieces import contact_of_pieces, piece_count
from .names.boundaries import WHOLE_BOUNDARY
from .names.labels import Names, coarser_mesh
from .names.regions import fill_the_mesh, label_lone_region, listed_regions, region_ids, region_names
from .seams import UnwrappedMesh
from .simplices import measures

ROUNDING = 1e-9
"""A coordinate below this share of the mesh's size is printed as 0."""

REMEDIES = {
    "overlap": "Cut one out of the other with BooleanDifference, or keep both as regions with BooleanFragments",
    "touch": "There is a slit between them: join them with BooleanFragments",
}
"""What to do in Gmsh about pieces that share no vertex, by the kind of their contact."""


def overview(mesh: fd.MeshGeometry) -> list[str]:
    """Return a line on the mesh, tables of its boundaries and regions, and what a solve on it would warn of."""
    arrays = MeshArrays.gather(mesh)
    names = region_names(mesh)
    several_regions = unchosen_regions(mesh)
    notes = [note for note in (several_regions, loose_pieces(mesh)) if note]
    # One region with all the cells needs no table.
    is_plain = len(region_ids(mesh)) <= 1 and len(names) <= 1 and not several_regions
    lone_region = listed_regions(mesh) if is_plain and names else ""

    def write() -> list[str]:
        whole = UnwrappedMesh(arrays.points, arrays.cells, components(arrays.twins, len(arrays.points)))
        lines = [_headline(whole, lone_region), *_boundary_table(whole, arrays)]
        if not is_plain:
            lines += _region_table(whole, arrays, names)
        return lines + [f"{note[0].upper()}{note[1:]}." for note in notes]

    return on_root(mesh.comm, write)


def _headline(mesh: UnwrappedMesh, lone_region: str) -> str:
    box = " x ".join(f"[{low:.6g}, {high:.6g}]" for low, high in mesh.bounds.T)
    line = f"{mesh.points.shape[1]}D mesh of {mesh.identity.max() + 1} vertices and {len(mesh.cells)} cells, in {box}"
    if len(mesh.periods):
        line += ", periodic by " + " and ".join(_format_point(period, mesh.size) for period in mesh.periods)
    if lone_region:
        line += f", with the region {lone_region}"
    return line


def _boundary_table(mesh: UnwrappedMesh, arrays: MeshArrays) -> Iterator[str]:
    places = _places_of_facets(mesh, arrays.facets)
    yield _row("id", "facets", "size", "centre", "name")
    for each, label in _labels(arrays.facets, arrays.boundary_names).items():
        if each not in arrays.facets:
            yield _row(each, *_measured(mesh, mesh.boundary[:0]), label)
            continue
        facets = arrays.facets[each]
        inside, on_seam = places[each]
        # A facet on the seam is listed on both its sides, and has no one centre.
        _, distinct = np.unique(mesh.face_classes(facets), return_index=True)
        count, size, _ = _measured(mesh, facets[distinct])
        centre = "" if on_seam.all() else _measured(mesh, facets)[2]
        label += _remark(inside, "inside the mesh") + _remark(on_seam, "on the periodic seam")
        yield _row(each, count, size, centre, label.strip())
    yield _row("all", *_measured(mesh, mesh.boundary), WHOLE_BOUNDARY)
    if not arrays.facets and len(mesh.boundary):
        yield "No part of the boundary is labelled. In Gmsh, put the parts in physical groups."


def _places_of_facets(mesh: UnwrappedMesh, labelled: dict[int, np.ndarray]) -> dict[int, tuple[Mask, Mask]]:
    """Return for each id which of its facets lie inside the mesh, and which on the seam."""
    groups = [faces_of(np.sort(mesh.cells, axis=1), mesh.dimension), mesh.boundary, *labelled.values()]
    ends = np.cumsum([len(group) for group in groups])
    of_cells, of_boundary, *of_ids = np.split(row_classes(np.concatenate(groups)), ends[:-1])
    cell_counts = np.bincount(of_cells)
    places = {}
    for each, numbers in zip(labelled, of_ids, strict=True):
        inside = cell_counts[numbers] > 1
        on_seam = ~inside & ~np.isin(numbers, of_boundary)
        places[each] = (inside, on_seam)
    return places


def _remark(applies: Mask, words: str) -> str:
    if not applies.any():
        return ""
    return f" ({words})" if applies.all() else f" (partly {words})"


def _region_table(mesh: UnwrappedMesh, arrays: MeshArrays, names: Names) -> Iterator[str]:
    yield _row("id", "cells", "size", "centre", "region")
    labels = _labels(arrays.regions, names)
    for each, label in labels.items():
        members = arrays.regions.get(each, np.arange(0))
        sharing = [other for other, cells in arrays.regions.items() if other != each and np.isin(cells, members).any()]
        if sharing:
            label += f" (overlaps {', '.join(labels[other] or f'id {other}' for other in sharing)})"
        yield _row(each, *_measured(mesh, mesh.cells[members]), label.strip())


def _labels(members: dict[int, np.ndarray], names: Names) -> dict[int, str]:
    """Return the names of each id, also of those that only a name mentions."""
    labels = {}
    for each in sorted(set(members).union(*names.values())):
        labels[each] = ", ".join(name for name, ids in names.items() if each in ids)
    return labels


def _measured(mesh: UnwrappedMesh, simplices: np.ndarray) -> tuple[int, str, str]:
    """Return the number, the size and the centre."""
    if len(simplices) == 0:
        return 0, "0", "(empty)"
    corners = mesh.points[simplices]
    sizes = measures(corners)
    centre = np.average(corners.mean(axis=1), axis=0, weights=sizes)
    return len(sizes), f"{sizes.sum():.4g}", _format_point(centre, mesh.size)


def _row(key: object, count: object, size: str, centre: str, label: str) -> str:
    return f"{key:>5}  {count:>7}  {size:>10}  {centre:<30}  {label}"


def prepare_mesh(mesh: fd.MeshGeometry) -> None:
    """Make a mesh ready for its first problem, with a RuntimeWarning for unchosen regions and for several pieces.

    The only region of a Netgen mesh gets its label here, since a user's term may integrate over it by its id.
    """
    facts = MeshCache.of(mesh).topology_facts
    if facts.examined:
        return
    facts.examined = True
    label_lone_region(mesh)
    for message in (unchosen_regions(mesh), loose_pieces(mesh)):
        if message:
            warn(message)


def unchosen_regions(mesh: fd.MeshGeometry) -> str | None:
    """Return a sentence if the mesh has several regions and is not itself a choice among those of another."""
    ids = region_ids(mesh)
    names = region_names(mesh)
    # A lone id without a name is a script's own mark on some cells.
    fewest = 1 if names else 2
    if _coarsest_mesh(mesh).topology.submesh_parent is not None or len(ids) < fewest:
        return None
    if all(fill_the_mesh(mesh, region) for region in _regions(ids, names)):
        return None
    rest = "" if fill_the_mesh(mesh, ids) else " and cells in none"
    return (
        f"the mesh has the regions {listed_regions(mesh)}{rest}, and a solve takes all of them for liquid crystal. "
        "Choose one or several with --region or region_mesh"
    )


def _coarsest_mesh(mesh: fd.MeshGeometry) -> fd.MeshGeometry:
    coarser = coarser_mesh(mesh)
    return mesh if coarser is None else _coarsest_mesh(coarser)


def _regions(ids: list[int], names: Names) -> Iterator[list[int]]:
    """Yield the ids of each name that has cells, and each id without a name by itself."""
    for members in names.values():
        with_cells = [each for each in members if each in ids]
        if with_cells:
            yield with_cells
    for each in sorted(set(ids).difference(*names.values())):
        yield [each]


def loose_pieces(mesh: fd.MeshGeometry) -> str | None:
    """Return a sentence if the mesh is in several pieces, which says whether they touch or overlap."""
    vertices = Vertices(mesh)
    count = piece_count(vertices)
    if count == 1:
        return None
    contact = contact_of_pieces(vertices)
    if contact is None:
        return f"the mesh is in {count} separate pieces, which do not feel each other"
    kind, point = contact
    where = _format_point(point, vertices.diameter)
    return (
        f"the mesh is in {count} pieces that {kind}, at {where} for one, but share no vertex and so do not feel each "
        f"other. {REMEDIES[kind]} in Gmsh, or Glue in Netgen"
    )


def _format_point(point: Array, size: float) -> str:
    """Return "(x, y, z)", without the rounding errors of a mesh of this size."""
    rounded = np.where(np.abs(point) > ROUNDING * size, point, 0)
    return "(" + ", ".join(f"{coordinate:.4g}" for coordinate in rounded) + ")"
