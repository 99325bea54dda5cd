"""The pattern of a P1 matrix, and where each cell's entries lie in it."""

from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from pyop2 import op2
from scipy.sparse import csr_array, eye_array

from .native import routine


def add_ghosts_to_owners(function: fd.Function) -> np.ndarray:
    """Return the owned rows of a Function, plus what other ranks have put in their ghosts of them."""
    if function.comm.size > 1:
        function.dat.local_to_global_begin(op2.INC)
        function.dat.local_to_global_end(op2.INC)
    return function.dat.data_ro.copy()


class Pattern:
    """The pairs of vertices that share one of this rank's own cells, as compressed rows with ghosts included.

    Attributes
    ----------
    upper
        Whether only the upper triangle of a symmetric matrix is kept.
    """

    def __init__(self, space: fd.FunctionSpace, starts: np.ndarray, columns: np.ndarray, upper: bool = False) -> None:
        self._space, self.upper = space, upper
        self.starts, self.columns = starts.astype(np.int32, copy=False), columns.astype(np.int32, copy=False)

    @classmethod
    def of(cls, mesh: fd.MeshGeometry) -> "Pattern":
        """Return the mesh's pattern, which is made once."""
        topology = mesh.topology
        if not hasattr(topology, "_ericksen_pattern"):
            space = fd.FunctionSpace(topology, "CG", 1)
            cells, count = space.cell_node_list[: topology.cell_set.size], space.node_set.total_size
            starts = np.arange(0, cells.size + 1, cells.shape[1], dtype=cells.dtype)
            incidence = csr_array((np.ones(cells.size, dtype=bool), cells.ravel(), starts), (len(cells), count))
            # The transpose of a symmetric pattern is the quickest way to sort its rows.
            pairs = (incidence.T.tocsr() @ incidence + eye_array(count, dtype=bool, format="csr")).T.tocsr()
            topology._ericksen_pattern = cls(space, pairs.indptr, pairs.indices)
        return topology._ericksen_pattern

    @property
    def rows(self) -> np.ndarray:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def upper_triangle(self) -> "Pattern":
        """Return the part that is on or above the diagonal in the global numbering."""
        numbers = self._space.dof_dset.lgmap.indices
        kept = numbers[self.columns] >= numbers[self.rows]
        return Pattern(self._space, np.r_[0, np.cumsum(kept, dtype=np.int32)][self.starts], self.columns[kept], True)

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        """Return for each row of `nodes` the positions of all its pairs, or -1 for those that are not kept."""
        cells = self._space.cell_node_list[: self._space.mesh().cell_set.size]
        return self._of_all_cells if np.array_equal(nodes, cells) else self._search(nodes)

    @cached_property
    def _of_all_cells(self) -> np.ndarray:
        return self._search(self._space.cell_node_list[: self._space.mesh().cell_set.size])

    def _search(self, nodes: np.ndarray) -> np.ndarray:
        found = np.empty((len(nodes), nodes.shape[1] ** 2), dtype=np.int32)
        routine("find_entries")(*nodes.shape, np.ascontiguousarray(nodes, np.int32), self.starts, self.columns, found)
        return found

    def allocate(self, block: int = 1) -> PETSc.Mat:
        """Return a matrix with room for the entries of all ranks."""
        space, owned = self._space, self._space.node_set.size
        lengths, ghosts = np.diff(self.starts), np.bincount(self.rows[self.columns >= owned], minlength=owned)[:owned]
        sent = fd.function.CoordinatelessFunction(space)
        sent.dat.data_wo_with_halos[owned:] = lengths[owned:]
        received = add_ghosts_to_owners(sent)
        room = np.minimum([lengths[:owned] - ghosts + received, ghosts + received], [[owned], [space.dim() - owned]])
        matrix = PETSc.Mat().create(space.comm)
        matrix.setSizes(((owned * block, None),) * 2, block)
        matrix.setType("sbaij" if self.upper else "baij" if block > 1 else "aij")
        matrix.setPreallocationNNZ(tuple(room.astype(PETSc.IntType)))
        numbers = PETSc.LGMap().create(space.dof_dset.lgmap.indices, block, space.comm)
        matrix.setLGMap(numbers, numbers)
        return matrix

    def fill(self, matrix: PETSc.Mat, values: np.ndarray) -> PETSc.Mat:
        """Overwrite a matrix with the sum of all ranks' values, whose blocks are stored column by column."""
        matrix.zeroEntries()
        indices = self.starts.astype(PETSc.IntType, copy=False), self.columns.astype(PETSc.IntType, copy=False)
        if matrix.getBlockSize() == 1:
            matrix.setValuesLocalCSR(*indices, values, PETSc.InsertMode.ADD_VALUES)
        else:
            matrix.setOption(PETSc.Mat.Option.ROW_ORIENTED, False)
            matrix.setValuesBlockedLocalCSR(*indices, values, PETSc.InsertMode.ADD_VALUES)
        matrix.assemble()
        return matrix
