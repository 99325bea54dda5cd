"""The cycle as a PETSc preconditioner, and the operator that makes one system of several columns."""

import weakref

from firedrake.petsc import PETSc
from mpi4py import MPI

from .cycle import Cycle, coarsen


class ScalarSystem:
    """A matrix and its cycle, which the KSPs for different numbers of columns share. Its owner replaces both."""

    def __init__(self, comm: MPI.Comm, local_rows: int) -> None:
        self._comm = comm
        self._local_rows = local_rows
        self.matrix: PETSc.Mat | None = None
        self.cycle: Cycle | None = None

    def operator(self, columns: int) -> PETSc.Mat:
        """Return A x I, for the present matrix A and any later one. It acts on an array's entries, row after row."""
        size = self._local_rows * columns, None
        return PETSc.Mat().createPython((size, size), EachColumn(self, columns), comm=self._comm).setUp()


class EachColumn:
    """The context of a PETSc matrix that applies a `ScalarSystem` to each column of an array."""

    def __init__(self, system: ScalarSystem, columns: int) -> None:
        # On several ranks PETSc's objects outlive their owner, and must not keep the system alive.
        self.system: ScalarSystem = weakref.proxy(system)
        self.columns = columns

    def mult(self, operator: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Compute y = A x, for PETSc."""
        matrix = self.system.matrix
        assert matrix is not None
        if self.columns == 1:
            matrix.mult(x, y)
            return
        factor, product = matrix.createVecs()
        factors = x.array_r.reshape(-1, self.columns)
        products = y.array_w.reshape(-1, self.columns)
        for column in range(self.columns):
            factor.array_w[:] = factors[:, column]
            matrix.mult(factor, product)
            products[:, column] = product.array_r
        factor.destroy()
        product.destroy()

    def view(self, operator: PETSc.Mat, viewer: PETSc.Viewer) -> None:
        """Describe the operator, for PETSc."""
        _print(viewer, [f"one scalar matrix for each column of an array, columns={self.columns}"])


class CyclePC:
    """A PETSc preconditioner (`pc_type python`) that applies one `Cycle`.

    Its matrix is a `ScalarSystem.operator`, or any assembled one that is symmetric and positive definite.
    """

    def __init__(self) -> None:
        self._system: ScalarSystem | None = None
        self._columns = 1

    def setUp(self, pc: PETSc.PC) -> None:
        """Take the cycle of the operator's system, or make one for an assembled matrix."""
        matrix = pc.getOperators()[1]
        if matrix.getType() != "python":
            self._system = ScalarSystem(matrix.comm.tompi4py(), matrix.local_size[0])
            self._system.cycle = Cycle(matrix, coarsen(matrix))
            return
        context = matrix.getPythonContext()
        if not isinstance(context, EachColumn):
            raise ValueError("CyclePC needs an assembled matrix")
        self._system = context.system
        self._columns = context.columns

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Compute y = P^-1 x, for PETSc."""
        assert self._system is not None and self._system.cycle is not None
        self._system.cycle.apply(x.array_r.reshape(-1, self._columns), y.array_w.reshape(-1, self._columns))

    applyTranspose = apply

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """Describe the levels, for PETSc."""
        cycle = None if self._system is None else self._system.cycle
        levels = [] if cycle is None else cycle.description()
        title = f"one V-cycle on GAMG's prolongations for all columns at once, levels={len(levels)}"
        _print(viewer, [title, *(f"  {level}" for level in levels)])


CYCLE = {"pc_type": "python", "pc_python_type": f"{CyclePC.__module__}.{CyclePC.__name__}"}
"""The options that select it."""


def _print(viewer: PETSc.Viewer, lines: list[str]) -> None:
    if viewer.getType() == PETSc.Viewer.Type.ASCII:
        for line in lines:
            viewer.printfASCII(f"{line}\n")
