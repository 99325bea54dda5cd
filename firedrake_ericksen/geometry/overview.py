"""A mesh and its boundaries in words, with enough of their geometry to tell them apart."""

import firedrake as fd
import numpy as np

from ..numerics.vertices import Vertices
from .boundaries import WHOLE_BOUNDARY, boundary_ids, boundary_names
from .surfaces import Surface


def overview(mesh: fd.MeshGeometry) -> list[str]:
    """Return a line on the mesh, and a table of its boundaries."""
    vertices, ids, names = Vertices(mesh), boundary_ids(mesh), boundary_names(mesh)
    box = " x ".join(f"[{low:.6g}, {high:.6g}]" for low, high in vertices.bounds.T)
    cells = mesh.comm.allreduce(mesh.cell_set.size)
    lines = [
        f"{mesh.geometric_dimension}D mesh of {vertices.space.dim()} vertices and {cells} cells, in {box}",
        f"{'id':>5}  {'facets':>7}  {'size':>10}  {'centre':<30}  name",
    ]
    for boundary in ids:
        label = ", ".join(name for name, members in names.items() if boundary in members)
        lines.append(f"{boundary:>5}  {_measurements(vertices, boundary):<51}  {label}")
    lines.append(f"{'all':>5}  {_measurements(vertices, WHOLE_BOUNDARY):<51}  {WHOLE_BOUNDARY}")
    if not ids:
        lines.append("No part of the boundary is labelled. In Gmsh, put the parts in physical groups.")
    return lines


def _measurements(vertices: Vertices, boundary: int | str) -> str:
    try:
        surface = Surface.of(vertices, boundary)
    except ValueError:
        return "(inside the mesh)"
    centre = np.average(surface.centres, axis=0, weights=surface.areas)
    where = ", ".join(f"{x if abs(x) > 1e-9 * vertices.diameter else 0:.4g}" for x in centre)
    return f"{len(surface.areas):>7}  {surface.areas.sum():>10.4g}  ({where})"
