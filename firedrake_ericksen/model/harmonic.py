"""Laplace's equation, from which the starts are made."""

from functools import cached_property

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations

from ..geometry.pieces import unreached_by
from ..numerics import presets
from ..numerics.assembly import decouple, multiply
from ..numerics.hierarchy import Hierarchy
from ..numerics.linear_solver import LinearSolver
from ..numerics.solver_options import SolverOptions
from ..numerics.vertices import Array, Mask, Vertices


class HarmonicExtension:
    """Extends values from the `fixed` vertices. A piece of the mesh that has none of those gets a constant."""

    def __init__(self, vertices: Vertices, fixed: Mask, rtol: float = 1e-12) -> None:
        self._vertices, self._fixed, self._rtol = vertices, fixed, rtol
        self.unreached = unreached_by(vertices, fixed)
        self._free = ~(fixed | self.unreached)

    def __call__(self, values: Array, elsewhere: float = 0.0) -> Array:
        """Return the harmonic function with these values at the fixed vertices, for each column."""
        if values.ndim > 1:
            return np.column_stack([self(column, elsewhere) for column in values.T])
        given = values[self._fixed]
        if (low := self._vertices.min(given)) >= self._vertices.max(given):
            return np.where(self.unreached, elsewhere, low)
        boundary = np.where(self._fixed, values, np.where(self.unreached, elsewhere, 0.0))
        return boundary - self.response(multiply(self._system[0], boundary))

    def response(self, load: Array) -> Array:
        """Return u with int grad u . grad v = load(v), which is zero at the fixed vertices."""
        return self._system[1].solve(load * self._free / self._vertices.energy_scale) * self._free

    @cached_property
    @no_annotations
    def _system(self) -> tuple[fd.PETSc.Mat, LinearSolver]:
        vertices, stiffness = self._vertices, fd.assemble(self._vertices.laplacian()).petscmat
        preset = {**presets.CONJUGATE_GRADIENTS, "ksp_rtol": self._rtol, **presets.for_elliptic_problems(vertices.mesh)}
        # Of order one in any unit of length, since factorisations have absolute pivot tolerances.
        matrix = decouple(stiffness.copy(), ~self._free)
        matrix.scale(1 / vertices.energy_scale)
        options = SolverOptions(None, None, ["start"]).select("start", preset)
        return stiffness, LinearSolver(matrix, *options, hierarchy=Hierarchy(vertices, ~self._free)).configure()
