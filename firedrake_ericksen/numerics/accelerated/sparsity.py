"""Where the results of a kernel go: into the rows of a Function, or the entries of a matrix."""

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from pyop2 import op2

from ..arrays import Array
from ..mesh_cache import MeshCache
from ..pattern import Pattern
from .routines import routine


def add_ghosts_to_owners(function: fd.Function) -> np.ndarray:
    """Return the owned rows of a Function, plus what other ranks have put in their ghosts of them."""
    if function.comm.size > 1:
        function.dat.local_to_global_begin(op2.INC)
        function.dat.local_to_global_end(op2.INC)
    return function.dat.data_ro.copy()


def entry_positions(mesh: fd.MeshGeometry, nodes: np.ndarray) -> np.ndarray:
    """Return for each row of `nodes` the positions of all its pairs in the mesh's `Pattern`."""
    pattern = Pattern.of(mesh)
    if np.array_equal(nodes, pattern.cells):
        return MeshCache.of(mesh).topological("positions in the P1 pattern", lambda: _search(pattern, nodes))
    return _search(pattern, nodes)


def _search(pattern: Pattern, nodes: np.ndarray) -> np.ndarray:
    found = np.empty((len(nodes), nodes.shape[1] ** 2), dtype=np.int32)
    nodes = np.ascontiguousarray(nodes, np.int32)
    routine("find_entries")(*nodes.shape, nodes, pattern.starts, pattern.columns, found)
    assert found.min(initial=0) >= 0
    return found


class ScalarMatrix:
    """Makes PETSc's matrix from a value for each entry of a mesh's `Pattern`."""

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self._pattern = Pattern.of(mesh)
        self.entry_count = len(self._pattern.columns)
        self._distributed = self._allocate() if mesh.comm.size > 1 else None

    def with_values(self, values: Array) -> PETSc.Mat:
        """Return the sum of all ranks' values. It overwrites the last, but on a single rank it shares the array."""
        pattern = self._pattern
        starts = pattern.starts.astype(PETSc.IntType, copy=False)
        columns = pattern.columns.astype(PETSc.IntType, copy=False)
        matrix = self._distributed
        if matrix is None:
            return PETSc.Mat().createAIJWithArrays(len(starts) - 1, (starts, columns, values), comm=pattern.space.comm)
        matrix.zeroEntries()
        matrix.setValuesLocalCSR(starts, columns, values, PETSc.InsertMode.ADD_VALUES)
        matrix.assemble()
        return matrix

    def _allocate(self) -> PETSc.Mat:
        space = self._pattern.space
        size = space.node_set.size, None
        matrix = PETSc.Mat().createAIJ((size, size), nnz=self._room(), comm=space.comm)
        # A rank without vertices would have another default, and skip a collective call.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        matrix.setLGMap(space.dof_dset.lgmap, space.dof_dset.lgmap)
        return matrix

    def _room(self) -> tuple[np.ndarray, np.ndarray]:
        """Return for each owned row a bound on its entries in this rank's columns, and one on those in the others'."""
        pattern = self._pattern
        space = pattern.space
        owned = space.node_set.size
        lengths = np.diff(pattern.starts)
        in_ghost_columns = np.bincount(pattern.rows[pattern.columns >= owned], minlength=owned)[:owned]
        sent = fd.function.CoordinatelessFunction(space)
        sent.dat.data_wo_with_halos[owned:] = lengths[owned:]
        received = add_ghosts_to_owners(sent)
        local = np.minimum(lengths[:owned] - in_ghost_columns + received, owned)
        remote = np.minimum(in_ghost_columns + received, space.dim() - owned)
        return local.astype(PETSc.IntType), remote.astype(PETSc.IntType)


class SymmetricBlocks:
    """A symmetric matrix with a block for each entry of a mesh's `Pattern`. Each rank keeps its own upper triangle.

    Parameters
    ----------
    diagonal
        The blocks with which the owned vertices start. All others start as zero.

    Attributes
    ----------
    blocks
        The blocks, each stored column by column.
    slots
        For each entry of the pattern its place among the blocks, or -1.
    """

    def __init__(self, mesh: fd.MeshGeometry, diagonal: Array) -> None:
        pattern = Pattern.of(mesh)
        kept = pattern.columns >= pattern.rows
        counts = np.cumsum(kept, dtype=np.int32)
        self.slots = np.where(kept, counts - 1, -1)
        self._starts = np.insert(counts, 0, 0)[pattern.starts]
        self._columns = pattern.columns[kept]
        self.blocks = np.zeros((len(self._columns), *diagonal.shape[1:]))
        self.blocks[self._starts[: len(diagonal)]] = diagonal
        space = fd.VectorFunctionSpace(mesh, "CG", 1, dim=diagonal.shape[1])
        self._factor = fd.Function(space)
        self._product = fd.Function(space)

    def __call__(self, rows: Array) -> Array:
        """Multiply."""
        self._factor.dat.data_wo[...] = rows
        factor = self._factor.dat.data_ro_with_halos
        product = self._product.dat.data_wo_with_halos
        product[...] = 0
        routine("add_symmetric_product")(*factor.shape, self._starts, self._columns, self.blocks, factor, product)
        return add_ghosts_to_owners(self._product)
