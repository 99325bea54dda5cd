"""The pattern of a P1 matrix, and where each cell's entries lie in it."""

from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from pyop2 import op2
from scipy.sparse import csr_array, eye_array

from ..arrays import Array
from .native import routine


def add_ghosts_to_owners(function: fd.Function) -> np.ndarray:
    """Return the owned rows of a Function, plus what other ranks have put in their ghosts of them."""
    if function.comm.size > 1:
        function.dat.local_to_global_begin(op2.INC)
        function.dat.local_to_global_end(op2.INC)
    return function.dat.data_ro.copy()


class Pattern:
    """The pairs of vertices that share one of this rank's own cells, as compressed rows with ghosts included."""

    def __init__(self, space: fd.FunctionSpace, starts: np.ndarray, columns: np.ndarray) -> None:
        self._space = space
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

    def positions(self, nodes: np.ndarray) -> np.ndarray:
        """Return for each row of `nodes` the positions of all its pairs."""
        cells = self._space.cell_node_list[: self._space.mesh().cell_set.size]
        return self._of_all_cells if np.array_equal(nodes, cells) else self._search(nodes)

    @cached_property
    def _of_all_cells(self) -> np.ndarray:
        return self._search(self._space.cell_node_list[: self._space.mesh().cell_set.size])

    def _search(self, nodes: np.ndarray) -> np.ndarray:
        found = np.empty((len(nodes), nodes.shape[1] ** 2), dtype=np.int32)
        routine("find_entries")(*nodes.shape, np.ascontiguousarray(nodes, np.int32), self.starts, self.columns, found)
        assert found.min(initial=0) >= 0
        return found

    def matrix(self, values: Array, overwriting: PETSc.Mat | None = None) -> PETSc.Mat:
        """Return the sum of all ranks' values. On a single rank the matrix shares its arrays."""
        indices = self.starts.astype(PETSc.IntType, copy=False), self.columns.astype(PETSc.IntType, copy=False)
        if self._space.comm.size == 1:
            return PETSc.Mat().createAIJWithArrays(len(self.starts) - 1, (*indices, values), comm=self._space.comm)
        matrix = overwriting or self._allocate()
        matrix.zeroEntries()
        matrix.setValuesLocalCSR(*indices, values, PETSc.InsertMode.ADD_VALUES)
        matrix.assemble()
        return matrix

    def _allocate(self) -> PETSc.Mat:
        space, owned = self._space, self._space.node_set.size
        lengths, ghosts = np.diff(self.starts), np.bincount(self.rows[self.columns >= owned], minlength=owned)[:owned]
        sent = fd.function.CoordinatelessFunction(space)
        sent.dat.data_wo_with_halos[owned:] = lengths[owned:]
        received = add_ghosts_to_owners(sent)
        room = np.minimum([lengths[:owned] - ghosts + received, ghosts + received], [[owned], [space.dim() - owned]])
        matrix = PETSc.Mat().createAIJ(((owned, None),) * 2, nnz=tuple(room.astype(PETSc.IntType)), comm=space.comm)
        # A rank without vertices would have another default, and skip a collective call.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        matrix.setLGMap(space.dof_dset.lgmap, space.dof_dset.lgmap)
        return matrix


class SymmetricBlocks:
    """A symmetric matrix with a block for each entry of a pattern, of which each rank keeps its own upper triangle.

    Attributes
    ----------
    blocks
        The blocks, each stored column by column.
    slots
        For each entry of the pattern its place among the blocks, or -1.
    """

    def __init__(self, pattern: Pattern, space: fd.FunctionSpace, diagonal: Array) -> None:
        kept = pattern.columns >= pattern.rows
        counts = np.cumsum(kept, dtype=np.int32)
        self.slots = np.where(kept, counts - 1, -1)
        self._starts, self._columns = np.r_[np.int32(0), counts][pattern.starts], pattern.columns[kept]
        self.blocks = np.zeros((len(self._columns), *diagonal.shape[1:]))
        self.blocks[self._starts[: len(diagonal)]] = diagonal
        self._x, self._y = fd.Function(space), fd.Function(space)

    def __call__(self, rows: Array) -> Array:
        """Multiply."""
        self._x.dat.data_wo[...] = rows
        x, y = self._x.dat.data_ro_with_halos, self._y.dat.data_wo_with_halos
        y[...] = 0
        routine("add_symmetric_product")(*x.shape, self._starts, self._columns, self.blocks, x, y)
        return add_ghosts_to_owners(self._y)
