"""Geometric multigrid in the coordinates of the tangent planes."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from firedrake.petsc import PETSc

from ..vertices import Vertices
from .hierarchy import Hierarchy
from .tangent_planes import TangentPlanes, block_diagonal, change_bases


class TangentHierarchy(Hierarchy):
    """Prolongs by T_fine^T (P x I) T_coarse: coordinates become vectors, are interpolated, and are projected again.

    The coordinates themselves cannot be interpolated, since the bases of neighbouring planes are unrelated. A coarse
    vertex takes the basis T of the fine vertex in its place.
    """

    def __init__(self, vertices: Vertices, planes: TangentPlanes) -> None:
        super().__init__(vertices, planes.anchored)
        self._planes = planes

    def prolongations(self) -> list[PETSc.Mat]:
        """Return the matrices for the planes as they are now. They are the same objects in every call."""
        directions, components, _ = self._planes.basis.shape
        # Anchored vertices have no basis, and are prolonged among themselves, so any one will do for them all.
        basis = self._planes.basis + np.eye(directions, components)[:, :, None] * self._planes.anchored
        entries = [self.injected(entry) for direction in basis for entry in direction]
        bases = [np.reshape(level, (directions, components, len(level[0]))) for level in zip(*entries, strict=True)]
        for (repeated, result), (coarse, fine) in zip(self._matrices, pairwise(bases), strict=True):
            change_bases(repeated, fine, coarse, result)
        return [result for _, result in self._matrices]

    @cached_property
    def _matrices(self) -> list[tuple[PETSc.Mat, PETSc.Mat]]:
        """For each level, P with its entries repeated for each pair of directions, and room for the result."""
        matrices, directions = [], len(self._planes.basis)
        for scalar in super().prolongations():
            fine, coarse = scalar.getLocalSize()
            rows = block_diagonal(np.ones((fine, directions, 1)), scalar.comm)
            columns = block_diagonal(np.ones((coarse, 1, directions)), scalar.comm)
            repeated = rows.matMult(scalar).matMult(columns)
            matrices.append((repeated, repeated.duplicate()))
        return matrices
