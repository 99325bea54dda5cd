"""Laplace's equation, from which the starts are made."""

import math
from functools import cached_property

import numpy as np

from ...geometry.arrays.pieces import pieces_without
from ...numerics.arrays import Array, Mask
from ...numerics.linear.elliptic_solver import EllipticSolver
from ...numerics.linear.options import SolverOptions
from ...numerics.matrices import multiply
from ...numerics.vertices import Vertices


class HarmonicExtension:
    """Extends values from the `fixed` vertices. A piece of the mesh that has none of those gets a constant."""

    def __init__(self, vertices: Vertices, fixed: Mask, rtol: float = 1e-12) -> None:
        self._vertices = vertices
        self._fixed = fixed
        self._rtol = rtol
        self.unreached = pieces_without(vertices, fixed)
        self._free = ~(fixed | self.unreached)

    def __call__(self, values: Array, elsewhere: float = 0.0) -> Array:
        """Return the harmonic function with these values at the fixed vertices, for each column."""
        vertices = self._vertices
        columns = values.reshape(len(values), math.prod(values.shape[1:]))
        extended = np.where(self._fixed[:, None], columns, np.where(self.unreached, elsewhere, 0.0)[:, None])
        varying = []
        for number, given in enumerate(columns[self._fixed].T):
            low = vertices.min(given)
            if low >= vertices.max(given):
                extended[:, number] = np.where(self.unreached, elsewhere, low)
            else:
                varying.append(number)
        if varying:
            loads = np.column_stack([multiply(vertices.stiffness, extended[:, number]) for number in varying])
            extended[:, varying] -= self.response(loads)
        return extended.reshape(values.shape)

    def response(self, loads: Array) -> Array:
        """Return for each column u with int grad u . grad v = load(v), which is zero at the fixed vertices."""
        return self._solver.solve(loads * self._free[:, None]) * self._free[:, None]

    @cached_property
    def _solver(self) -> EllipticSolver:
        solver = EllipticSolver(self._vertices, ~self._free, SolverOptions(None, None, ["start"]), "start", self._rtol)
        solver.update(self._vertices.stiffness)
        return solver
