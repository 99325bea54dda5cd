"""Initial values for the solvers."""

from functools import cached_property

import firedrake as fd
import numpy as np

from ..numerics import presets
from ..numerics.assembly import decouple, multiply
from ..numerics.linear_solver import LinearSolver
from ..numerics.solver_options import SolverOptions
from ..numerics.vertices import Array, Vertices, dots, lengths, normalised, padded
from .anchoring import AnchoredValues
from .conventions import ORDERED

# Along no axis and in no coordinate plane, so that a symmetric problem does not start on a saddle.
OBLIQUE = np.array([0.9, 0.35, 0.26])


class StartBuilder:
    """Makes vertex values of s and n that suit the anchoring."""

    def __init__(self, vertices: Vertices, anchored: AnchoredValues) -> None:
        self._vertices = vertices
        self._anchored = anchored
        self._is_anchored = vertices.any(anchored.mask)

    def automatic_s(self) -> Array:
        """Return the harmonic extension of the anchored s."""
        return self._extend(self._anchored.s) if self._is_anchored else np.full(self._vertices.owned, ORDERED)

    def automatic_director(self) -> Array:
        """Return the direction of the harmonic extension of the anchored s n, the minimiser for kappa = 1, psi = 0."""
        anchored = self._anchored
        u = np.column_stack([self._extend(anchored.s * component) for component in anchored.n.T])
        # The nudge decides where the extension vanishes, as it does between plates that are anchored n and -n.
        return normalised(u + 1e-6 * OBLIQUE[: u.shape[1]])

    def unit_director(self, given: Array) -> Array:
        """Normalise a user's director. It may be undefined in a defect's core, but not throughout a cell."""
        length = lengths(given)
        undefined = ~(np.isfinite(length) & (length > 0))
        in_a_region = self._vertices.filling_a_cell(undefined) & ~self._anchored.mask
        self._vertices.refuse(in_a_region, "the director n is zero or NaN on a whole cell")
        return normalised(np.where(undefined[:, None], np.eye(given.shape[1])[0], given))

    def blend(self, s: Array, n: Array) -> tuple[Array, Array]:
        """Extend the mismatch with the anchoring harmonically, and remove it.

        The mismatch of n is a rotation vector. Turning by it keeps the defects of n where they are.
        """
        have, want = padded(n), padded(self._anchored.n)
        axis = np.cross(have, want)
        sine = lengths(axis)
        angle = np.arctan2(sine, dots(have, want))
        # Opposite directors turn about any axis across them.
        across = np.eye(3)[2] if n.shape[1] == 2 else np.cross(have, OBLIQUE[::-1])
        axis = normalised(np.where(sine[:, None] > 1e-12, axis, across))
        rotation = np.column_stack([self._extend(angle * component) for component in axis.T])
        angle, axis = lengths(rotation)[:, None], normalised(rotation)
        along = dots(axis, have)[:, None] * axis
        turned = along + np.cos(angle) * (have - along) + np.sin(angle) * np.cross(axis, have)
        return s + self._extend(self._anchored.s - s), normalised(turned[:, : n.shape[1]])

    def _extend(self, values: Array) -> Array:
        """Return the harmonic function with these values at the anchored vertices."""
        vertices, fixed = self._vertices, self._anchored.mask
        if not self._is_anchored:
            return np.zeros_like(values)
        if (low := vertices.min(values[fixed])) == vertices.max(values[fixed]):
            return np.full_like(values, low)
        stiffness, solver = self._laplacian
        boundary = np.where(fixed, values, 0.0)
        return boundary - solver.solve(multiply(stiffness, boundary) * ~fixed) * ~fixed

    @cached_property
    def _laplacian(self) -> tuple[fd.PETSc.Mat, LinearSolver]:
        mesh, stiffness = self._vertices.mesh, fd.assemble(self._vertices.laplacian())
        preset = {**presets.CONJUGATE_GRADIENTS, "ksp_rtol": 1e-12, **presets.for_elliptic_problems(mesh)}
        options = SolverOptions(None, None, ["start"]).select("start", preset)
        solver = LinearSolver(decouple(stiffness.petscmat.copy(), self._anchored.mask), *options).configure()
        return stiffness.petscmat, solver
