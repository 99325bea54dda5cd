"""Local refinement that keeps boundary names and follows curved boundaries."""

import firedrake as fd
import numpy as np
from scipy.spatial import KDTree

from ..numerics.vertices import Mask
from .boundaries import boundary_names, name_boundaries
from .normals import attach_exact_normals, exact_normals


def refine_cells(mesh: fd.MeshGeometry, marked: Mask) -> fd.MeshGeometry:
    """Return a new mesh in which the marked cells of this rank, and as few others as possible, are split."""
    if _netgen_has_the_whole(mesh):
        refined = _refine_with_netgen(mesh, marked)
    else:
        marker = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
        marker.dat.data_wo[:] = marked
        refined = mesh.refine_marked_elements(marker)
    attach_exact_normals(refined, exact_normals(mesh))
    return name_boundaries(refined, boundary_names(mesh))


def _netgen_has_the_whole(mesh: fd.MeshGeometry) -> bool:
    """Tell whether every rank has the Netgen mesh. After Firedrake's own refinement each has only its part."""
    if not hasattr(mesh, "netgen_mesh") or mesh.ufl_coordinate_element().degree() > 1:
        return False
    return all(mesh.comm.allgather(mesh.netgen_mesh.ne == mesh.comm.allreduce(mesh.cell_set.size)))


def _refine_with_netgen(mesh: fd.MeshGeometry, marked: Mask) -> fd.MeshGeometry:
    """Bisect with Netgen, which is far quicker than Firedrake on a curved 3D geometry, and then balance the ranks."""
    dimension = mesh.topological_dimension
    centres = mesh.coordinates.dat.data_ro_with_halos[mesh.coordinates.cell_node_map().values[marked]].mean(axis=1)
    copy = mesh.netgen_mesh.Copy()
    cells = (copy.Elements3D() if dimension == 3 else copy.Elements2D()).NumPy()
    tree = KDTree(copy.Coordinates()[cells["nodes"][:, : dimension + 1] - 1].mean(axis=1))
    copy.Elements2D().NumPy()["refine"] = False
    cells["refine"] = False
    cells["refine"][np.concatenate(mesh.comm.allgather(tree.query(centres)[1]))] = True
    copy.Refine(adaptive=True)
    return fd.Mesh(copy, comm=mesh.comm)
