"""The pattern of a P1 matrix: which vertices are neighbours."""

import firedrake as fd
import numpy as np
from scipy.sparse import csr_array, eye_array

from .mesh_cache import MeshCache


class Pattern:
    """The pairs of vertices that share one of this rank's own cells, with ghosts included.

    Attributes
    ----------
    space
        The P1 space on the mesh's topology, which numbers the vertices.
    cells
        The vertices of this rank's own cells.
    starts, columns
        The pairs as compressed rows, each of which is sorted and holds its diagonal entry.
    """

    def __init__(self, topology: fd.mesh.MeshTopology) -> None:
        self.space = fd.FunctionSpace(topology, "CG", 1)
        self.cells = self.space.cell_node_list[: topology.cell_set.size]
        pairs = _pairs(self.cells, self.space.node_set.total_size)
        self.starts = pairs.indptr.astype(np.int32, copy=False)
        self.columns = pairs.indices.astype(np.int32, copy=False)

    @classmethod
    def of(cls, mesh: fd.MeshGeometry) -> "Pattern":
        """Return the mesh's pattern, which is made once."""
        return MeshCache.of(mesh).topological("P1 pattern", lambda: cls(mesh.topology))

    @property
    def rows(self) -> np.ndarray:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def edges(self) -> np.ndarray:
        """Return each pair of different vertices once, with the lower number first."""
        rows = self.rows
        above = self.columns > rows
        return np.column_stack([rows[above], self.columns[above]])


def _pairs(cells: np.ndarray, vertex_count: int) -> csr_array:
    starts = np.arange(0, cells.size + 1, cells.shape[1], dtype=cells.dtype)
    incidence = csr_array((np.ones(cells.size, dtype=bool), cells.ravel(), starts), (len(cells), vertex_count))
    pairs = incidence.T.tocsr() @ incidence + eye_array(vertex_count, dtype=bool, format="csr")
    # The transpose of a symmetric pattern is the quickest way to sort its rows.
    return pairs.T.tocsr()
