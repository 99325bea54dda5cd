"""What a solve takes a mesh to mean, where its maker may have meant something else."""

import firedrake as fd

from ..numerics.vertices import Array, Vertices
from ..support.warnings import warn
from .arrays.pieces import contact_of_pieces, piece_count
from .names.labels import coarser_mesh
from .names.regions import listed_regions, region_cells, region_ids, region_names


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
