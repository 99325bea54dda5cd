"""A mesh in words: its boundaries and regions, and what a solve may take otherwise than its maker meant."""

from collections.abc import Iterator
from math import factorial

import firedrake as fd
import numpy as np

from ..numerics.arrays import Array, components, row_classes
from ..numerics.simplices import faces_of
from ..numerics.vertices import Vertices
from ..support.parallel import on_root
from ..support.warnings import warn
from .arrays.mesh_arrays import MeshArrays
from .arrays.pieces import contact_of_pieces, piece_count
from .names.boundaries import WHOLE_BOUNDARY
from .names.labels import Names, coarser_mesh
from .names.regions import listed_regions, region_cells, region_ids, region_names
from .seams import OpenMesh


def overview(mesh: fd.MeshGeometry) -> list[str]:
    """Return a line on the mesh, tables of its boundaries and regions, and what a solve on it would warn of."""
    arrays, names = MeshArrays.gather(mesh), region_names(mesh)
    several_regions = unchosen_regions(mesh)
    notes = [note for note in (several_regions, loose_pieces(mesh)) if note]
    # One region with all the cells needs no table.
    is_plain = len(region_ids(mesh)) <= 1 and len(names) <= 1 and not several_regions
    lone_region = listed_regions(mesh) if is_plain and names else ""

    def lines() -> Iterator[str]:
        whole = OpenMesh(arrays.points, arrays.cells, components(arrays.twins, len(arrays.points)))
        yield _headline(whole) + (f", with the region {lone_region}" if lone_region else "")
        yield from _boundary_table(whole, arrays)
        if not is_plain:
            yield _row("id", "cells", "size", "centre", "region")
            for each, label in _labels(arrays.regions, names).items():
                yield _row(each, *_measured(whole, whole.cells[arrays.regions.get(each, [])]), label)
        yield from (f"{note[0].upper()}{note[1:]}." for note in notes)

    return on_root(mesh.comm, lambda: list(lines()))


def _headline(mesh: OpenMesh) -> str:
    box = " x ".join(f"[{low:.6g}, {high:.6g}]" for low, high in mesh.bounds.T)
    periods = " and ".join(spelt_point(period, mesh.size) for period in mesh.periods)
    counts = f"{mesh.identity.max() + 1} vertices and {len(mesh.cells)} cells"
    return f"{mesh.points.shape[1]}D mesh of {counts}, in {box}" + (f", periodic by {periods}" if periods else "")


def _boundary_table(mesh: OpenMesh, arrays: MeshArrays) -> Iterator[str]:
    facets = faces_of(np.sort(mesh.cells, axis=1), mesh.dimension)
    listed = [mesh.boundary, *arrays.facets.values()]
    numbers = row_classes(np.concatenate([facets, *listed]))
    cells_at = np.bincount(numbers[: len(facets)])
    _, outer, *numbered = np.split(numbers, np.cumsum([len(each) for each in [facets, *listed]])[:-1])
    numbers_of = dict(zip(arrays.facets, numbered, strict=True))
    yield _row("id", "facets", "size", "centre", "name")
    for each, label in _labels(arrays.facets, arrays.boundary_names).items():
        if each not in arrays.facets:
            yield _row(each, *_measured(mesh, facets[:0]), label)
            continue
        inside = cells_at[numbers_of[each]] > 1
        on_seam = ~inside & ~np.isin(numbers_of[each], outer)
        remarks = [f"({'' if where.all() else 'partly '}{words})" for words, where in
                   [("inside the mesh", inside), ("on the periodic seam", on_seam)] if where.any()]  # fmt: skip
        once = np.unique(mesh.face_classes(arrays.facets[each]), return_index=True)[1]
        count, size, _ = _measured(mesh, arrays.facets[each][once])
        centre = "" if on_seam.all() else _measured(mesh, arrays.facets[each])[2]
        yield _row(each, count, size, centre, " ".join([label, *remarks]).strip())
    yield _row("all", *_measured(mesh, mesh.boundary), WHOLE_BOUNDARY)
    if not arrays.facets and len(mesh.boundary):
        yield "No part of the boundary is labelled. In Gmsh, put the parts in physical groups."


def _labels(members: dict[int, np.ndarray], names: Names) -> dict[int, str]:
    """Return the names of each id, also of those that only a name mentions."""
    ids = sorted({*members, *(each for its in names.values() for each in its)})
    return {each: ", ".join(name for name, its in names.items() if each in its) for each in ids}


def _measured(mesh: OpenMesh, simplices: np.ndarray) -> tuple[int, str, str]:
    """Return the number, the size and the centre."""
    if len(simplices) == 0:
        return 0, "0", "(empty)"
    corners = mesh.points[simplices]
    edges = corners[:, 1:] - corners[:, :1]
    sizes = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))) / factorial(edges.shape[1])
    return len(sizes), f"{sizes.sum():.4g}", spelt_point(np.average(corners.mean(axis=1), 0, sizes), mesh.size)


def _row(key: object, count: object, size: str, centre: str, label: str) -> str:
    return f"{key:>5}  {count:>7}  {size:>10}  {centre:<30}  {label}"


def warn_of_surprises(mesh: fd.MeshGeometry) -> None:
    """Give a RuntimeWarning for several regions without a choice, and for several pieces, once for each mesh."""
    if hasattr(mesh.topology, "_ericksen_examined"):
        return
    mesh.topology._ericksen_examined = True
    for message in filter(None, [unchosen_regions(mesh), loose_pieces(mesh)]):
        warn(message)


def unchosen_regions(mesh: fd.MeshGeometry) -> str | None:
    """Return a sentence if the mesh has several regions and is not itself a choice among those of another."""
    origin = mesh
    while (coarser := coarser_mesh(origin)) is not None:
        origin = coarser
    ids, names = region_ids(mesh), region_names(mesh)
    # A lone id without a name is a script's own mark on some cells.
    if origin.topology.submesh_parent is not None or len(ids) < (1 if names else 2):
        return None
    named = [[each for each in members if each in ids] for members in names.values()]
    parts = [*filter(None, named), *([each] for each in ids if not any(each in members for members in named))]
    if all(mesh.comm.allgather(all(region_cells(mesh, part).all() for part in parts))):
        return None
    rest = "" if all(mesh.comm.allgather(region_cells(mesh, ids).all())) else " and cells in none"
    return (
        f"the mesh has the regions {listed_regions(mesh)}{rest}, and a solve takes all of them for liquid crystal. "
        "Choose one or several with --region or region_mesh"
    )


def loose_pieces(mesh: fd.MeshGeometry) -> str | None:
    """Return a sentence if the mesh is in several pieces, which says whether they touch or overlap."""
    vertices = Vertices(mesh)
    if (count := piece_count(vertices)) == 1:
        return None
    if (contact := contact_of_pieces(vertices)) is None:
        return f"the mesh is in {count} separate pieces, which do not feel each other"
    kind, point = contact
    where = spelt_point(point, vertices.diameter)
    remedy = {
        "overlap": "Cut one out of the other with BooleanDifference, or keep both as regions with BooleanFragments",
        "touch": "There is a slit between them: join them with BooleanFragments",
    }[kind]
    return (
        f"the mesh is in {count} pieces that {kind}, at {where} for one, but share no vertex and so do not feel each "
        f"other. {remedy} in Gmsh, or Glue in Netgen"
    )


def spelt_point(point: Array, size: float) -> str:
    """Return "(x, y, z)", without the rounding errors of a mesh of this size."""
    return f"({', '.join(f'{x if abs(x) > 1e-9 * size else 0:.4g}' for x in point)})"
