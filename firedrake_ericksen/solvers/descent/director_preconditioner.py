"""An approximate inverse of the second variation in n, made of scalar solves."""

import numpy as np
from firedrake.petsc import PETSc

from ...model.discrete.discretisation import Discretisation
from ...numerics.arrays import Array, tangential
from ...numerics.linear.elliptic_solver import EllipticSolver
from ...numerics.linear.options import SolverOptions

TOLERATED_ANISOTROPY = 60.0
"""Local terms that are stiffer one way than the other by less than this, in the unit below, are taken for isotropic."""

CONFINEMENT = 15.0
"""The soft matrix lets all directors turn together for free, which a curved wall forbids. This is that turn's cost in
that unit, and brings the largest eigenvalue for a droplet from 14 to below 2."""


class DirectorPreconditioner:
    """Inverts K + C, for a scalar stiffness matrix K and the curvature C of local terms in each tangent plane.

    A tangent vector is lifted to the field, solved for component by component, and restricted, which needs no signs.
    Where C is isotropic, it joins the diagonal of K. Planar anchoring is not: it is stiff for tilting out of the wall
    and soft for turning within it. With the projector M on the stiff direction, extended smoothly into the domain,
    the inverse is then M (K + stiff)^-1 M + (I - M) (K + soft)^-1 (I - M).
    """

    def __init__(self, discrete: Discretisation, options: SolverOptions) -> None:
        self._kind = discrete.kind
        self._vertices = discrete.vertices
        self._free = ~discrete.anchored.mask
        self._soft = EllipticSolver(self._vertices, ~self._free, options, "n")
        self._stiff = EllipticSolver(self._vertices, ~self._free, options, "n")
        self._curvatures = np.zeros((self._vertices.owned, 2))
        self._melted_curvatures: Array | float = 0.0
        self._stiff_axes: Array | None = None
        self._projectors: Array | None = None

    def take_local_terms(self, blocks: Array, unit: Array) -> None:
        """Take the matrices B with which the local terms are like s^2 n . B n / 2.

        The `unit` is the diagonal of a curvature that is too small to matter, such as 1 / diameter^2.
        """
        vertices = self._vertices
        values, axes = np.linalg.eigh(blocks)
        self._curvatures = self._at_the_easy_axis(values)
        soft, stiff = (vertices.sum(column) for column in self._curvatures.T)
        anisotropic = stiff - 4 * soft > TOLERATED_ANISOTROPY * vertices.sum(unit)
        self._confinement = CONFINEMENT * unit
        self._stiff_axes = axes[:, :, -1] if anisotropic else None
        self._projectors = None

    def take_melted_walls(self, blocks: Array, order: float) -> None:
        """Take the part n . B n / 2 of those terms that stays if s falls from `order` to 0, as a material's W does."""
        values = np.zeros(blocks.shape[:2])
        on_a_wall = blocks.any(axis=(1, 2))
        values[on_a_wall] = np.linalg.eigvalsh(blocks[on_a_wall])
        self._melted_curvatures = self._at_the_easy_axis(values)
        self._curvatures = np.maximum(self._curvatures - self._melted_curvatures / order**2, 0)

    def _at_the_easy_axis(self, eigenvalues: Array) -> Array:
        """Return the least and the greatest curvature there, which is where the director is heading."""
        return (eigenvalues[:, [1, -1]] - eigenvalues[:, :1]) * self._free[:, None]

    def update(self, stiffness: PETSc.Mat, weight: Array, floor: Array) -> None:
        """Take K, the weight s^2, and a small diagonal that keeps K regular."""
        soft, stiff = (weight[:, None] * (self._curvatures + floor[:, None]) + self._melted_curvatures).T
        if self._stiff_axes is None:
            self._soft.update(stiffness, (soft + stiff) / 2)
            return
        self._soft.update(stiffness, soft + weight * self._confinement)
        self._stiff.update(stiffness, stiff)
        # A wall that keeps its strength as s falls gains on the elasticity, and M must follow.
        if self._projectors is None or self._vertices.sum(self._melted_curvatures):
            self._projectors = self._extended(self._stiff_axes[:, :, None] * self._stiff_axes[:, None], stiff - soft)

    def apply(self, n: Array, vector: Array) -> Array:
        """Return the solution for a tangent vector."""
        projectors = self._projectors
        if projectors is None:
            return self._solve(self._soft, n, vector)

        def stiff_part(vectors: Array) -> Array:
            return tangential(np.einsum("vij,vj->vi", projectors, tangential(vectors, n)), n)

        stiff = stiff_part(vector)
        soft = self._solve(self._soft, n, vector - stiff)
        return soft + stiff_part(self._solve(self._stiff, n, stiff) - soft)

    @property
    def iterations(self) -> int:
        """The Krylov iterations so far."""
        return self._soft.iterations + self._stiff.iterations

    def _solve(self, solver: EllipticSolver, n: Array, vector: Array) -> Array:
        return self._kind.pull(n, solver.solve(self._kind.push(n, vector)))

    def _extended(self, dyads: Array, excess: Array) -> Array:
        """Return the mean of the dyads that each vertex feels, which is the response to them over that to 1."""
        rows, columns = np.triu_indices(3)
        responses = np.zeros_like(dyads)
        upper_triangles = self._stiff.solve(excess[:, None] * dyads[:, rows, columns])
        responses[:, rows, columns] = upper_triangles
        responses[:, columns, rows] = upper_triangles
        total = np.abs(np.trace(responses, axis1=1, axis2=2))
        return responses / np.maximum(total, 1e-6 * self._vertices.max(total))[:, None, None]
