"""Solves with a scalar matrix like the Laplacian's, for each column of an array."""

from collections.abc import Callable
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from firedrake.petsc import PETSc

from .. import accelerator
from ..accelerated.cycle import Cycle, Transfer, coarsen
from ..accelerated.multigrid import CYCLE, CyclePC, ScalarSystem
from ..arrays import Array, Mask
from ..matrices import SAME_PATTERN, decouple, unit_for
from ..rows import copy_columns
from ..vertices import Vertices
from . import presets
from .hierarchy import Hierarchy
from .linear_solver import LinearSolver
from .options import SolverOptions
from .presets import Parameters

GAMGS_OWN_OPTIONS = "pc_gamg_", "pc_mg_", "mg_"
"""A user who sets one that starts like this wants PETSc's cycle, since ours has no such settings."""

ALIKE = 0.1
"""Two matrices share their levels if the vertices that their diagonals hold differ by no more than this share."""

MakeSolver: TypeAlias = Callable[[PETSc.Mat], LinearSolver]

_COARSENINGS: WeakKeyDictionary[Vertices, list[tuple[Mask, list[Transfer]]]] = WeakKeyDictionary()
"""Not kept on the mesh, where a solve's iterations would depend on what had been solved before."""


class EllipticSolver:
    """Inverts a stiffness matrix plus a diagonal, without the rows and columns of the `fixed` vertices.

    The accelerator's cycle stands in for GAMG where that is the preset, and its KSP takes all columns as one system.
    With any other preconditioner each column is a solve of its own.

    Parameters
    ----------
    solve
        The name under which it takes options.
    rtol
        The relative residual to which conjugate gradients solve. Without it, the preconditioner is applied once.

    Attributes
    ----------
    iterations, last_iterations
        The Krylov iterations or cycles of each column, summed over all solves and over the last.
    last_rtol
        The relative residual that the last solve was asked for.
    """

    def __init__(
        self, vertices: Vertices, fixed: Mask, options: SolverOptions, solve: str, rtol: float | None = None
    ) -> None:
        self._vertices = vertices
        self._fixed = fixed
        self._rtol = rtol or 0.0
        # In this unit the matrix is of order one, whatever the unit of length.
        self._unit = vertices.energy_scale
        self.iterations = 0
        self.last_iterations = 0
        self.last_rtol = self._rtol

        given = options.given(solve)
        method: Parameters = {**presets.CONJUGATE_GRADIENTS, "ksp_rtol": rtol} if rtol else {"ksp_type": "preonly"}
        preset = presets.for_elliptic_problems(vertices.mesh)
        is_multigrid = preset is presets.SCALAR_MULTIGRID
        self._iterates_on_multigrid = is_multigrid and bool(rtol)
        self._may_stop_early = self._iterates_on_multigrid and "ksp_rtol" not in given
        self._backend: _AllColumns | _ColumnByColumn
        if _selects_the_cycle(given, by_default=accelerator.is_on() and is_multigrid):
            # Only a Krylov method or a monitor multiplies by the matrix once the cycle is made.
            keeps_matrix = bool(rtol or given)
            make_solver = self._maker(options, solve, method | CYCLE)
            self._backend = _AllColumns(vertices, make_solver, keeps_matrix=keeps_matrix)
        else:
            self._backend = _ColumnByColumn(self._maker(options, solve, method | preset, Hierarchy(vertices, fixed)))

    def _maker(
        self, options: SolverOptions, solve: str, preset: Parameters, hierarchy: Hierarchy | None = None
    ) -> MakeSolver:
        parameters, prefix = options.select(solve, preset)
        is_approximate = not self._rtol

        def make(matrix: PETSc.Mat) -> LinearSolver:
            solver = LinearSolver(matrix, parameters, prefix, hierarchy=hierarchy)
            solver.is_approximate = is_approximate
            return solver.configure()

        return make

    def update(self, stiffness: PETSc.Mat, diagonal: Array | float = 0.0, *, keep_preconditioner: bool = False) -> None:
        """Take a copy of a new matrix."""
        matrix = self._backend.matrix
        if matrix is None:
            matrix = stiffness.duplicate()
        stiffness.copy(matrix, SAME_PATTERN)
        decouple(matrix, self._fixed, diagonal).scale(1 / self._unit)
        self._backend.take(matrix, held=self._fixed | (diagonal > stiffness.getDiagonal().array))
        if not keep_preconditioner:
            self.forget_preconditioner()

    def forget_preconditioner(self) -> None:
        """Have the next solve make a new one."""
        self._backend.forget_preconditioner()

    @property
    def has_preconditioner(self) -> bool:
        """Whether the next solve will use one that exists."""
        return self._backend.has_preconditioner

    def solve(self, columns: Array, enough: float = 0.0) -> Array:
        """Apply the inverse. With multigrid, a relative residual that is `enough` ends the solve before its `rtol`."""
        rtol = None
        if self._may_stop_early:
            rtol = max(self._rtol, enough)
            self.last_rtol = rtol
        if self._iterates_on_multigrid:
            # A potential that has been switched off dwindles until the squares of its charges underflow.
            size = unit_for(self._vertices.max(np.abs(columns)))
            solution, self.last_iterations = self._backend.solve(columns, size, rtol)
            solution *= size / self._unit
        else:
            solution, self.last_iterations = self._backend.solve(columns, self._unit, rtol)
        self.iterations += self.last_iterations
        return solution


def _selects_the_cycle(given: Parameters, *, by_default: bool) -> bool:
    """Tell whether the user's options ask for the cycle, or leave it in place where it is the default."""
    if by_default and not any(option.startswith(GAMGS_OWN_OPTIONS) for option in given):
        given = CYCLE | given
    return given.get("pc_type") == "python" and given.get("pc_python_type") in (CYCLE["pc_python_type"], CyclePC)


class _ColumnByColumn:
    """One of PETSc's own solves for each column."""

    def __init__(self, make_solver: MakeSolver) -> None:
        self._make_solver = make_solver
        self._solver: LinearSolver | None = None

    @property
    def matrix(self) -> PETSc.Mat | None:
        return None if self._solver is None else self._solver.matrix

    def take(self, matrix: PETSc.Mat, held: Mask) -> None:
        if self._solver is None:
            self._solver = self._make_solver(matrix)

    def forget_preconditioner(self) -> None:
        if self._solver is not None:
            self._solver.needs_setup = True

    @property
    def has_preconditioner(self) -> bool:
        return self._solver is not None and not self._solver.needs_setup

    def solve(self, columns: Array, unit: float, rtol: float | None) -> tuple[Array, int]:
        """Return the solution for columns / unit, and the iterations."""
        solver = self._solver
        assert solver is not None
        if rtol is not None:
            solver.ksp.setTolerances(rtol=rtol)
        before = solver.iterations
        solution = np.column_stack([solver.solve(column) for column in columns.T / unit])
        return solution, solver.iterations - before


class _AllColumns:
    """The cycle, within one KSP for each number of columns. A residual is relative to that of all columns."""

    def __init__(self, vertices: Vertices, make_solver: MakeSolver, *, keeps_matrix: bool) -> None:
        self._vertices = vertices
        self._make_solver = make_solver
        self._keeps_matrix = keeps_matrix
        self._system = ScalarSystem(vertices.comm, vertices.owned)
        self._solvers: dict[int, LinearSolver] = {}
        self._held = np.zeros(0, dtype=bool)

    @property
    def matrix(self) -> PETSc.Mat | None:
        return self._system.matrix

    def take(self, matrix: PETSc.Mat, held: Mask) -> None:
        """Take the matrix, and the vertices that its diagonal alone holds in place."""
        self._system.matrix = matrix
        self._held = held

    def forget_preconditioner(self) -> None:
        self._system.cycle = None

    @property
    def has_preconditioner(self) -> bool:
        return self._system.cycle is not None

    def solve(self, columns: Array, unit: float, rtol: float | None) -> tuple[Array, int]:
        """Return the solution for columns / unit, and the iterations times the columns."""
        if self._system.cycle is None:
            self._make_the_cycle()
        count = columns.shape[1]
        solver = self._solver_for(count)
        if rtol is not None:
            solver.ksp.setTolerances(rtol=rtol)
        copy_columns(columns, solver.right_side.array_w.reshape(columns.shape), 1 / unit)
        solution = np.empty(columns.shape)
        solver.solution.placeArray(solution.reshape(-1))
        try:
            solver.run()
        except BaseException:
            # An error within PETSc, as from Ctrl-C, leaves the KSP's vectors locked.
            del self._solvers[count]
            raise
        solver.solution.resetArray()
        return solution, count * solver.ksp.getIterationNumber()

    def _solver_for(self, columns: int) -> LinearSolver:
        if columns not in self._solvers:
            self._solvers[columns] = self._make_solver(self._system.operator(columns))
        return self._solvers[columns]

    def _make_the_cycle(self) -> None:
        matrix = self._system.matrix
        self._system.cycle = Cycle(matrix, self._transfers_for(matrix))
        if not self._keeps_matrix:
            self._system.matrix = None

    def _transfers_for(self, matrix: PETSc.Mat) -> list[Transfer]:
        """Return those of the first matrix on these vertices whose diagonal held about the same ones."""
        vertices = self._vertices
        known = _COARSENINGS.setdefault(vertices, [])
        for held, transfers in known:
            if vertices.sum(held != self._held) <= ALIKE * vertices.sum(self._held):
                return transfers
        transfers = coarsen(matrix)
        known.append((self._held, transfers))
        return transfers
