"""The second variation of the energy on the tangent space of the unit-length constraint."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from firedrake.petsc import PETSc

from ...model.state import split
from ...numerics.arrays import Array, dots
from ...numerics.assembly import ProjectedAssembler
from ...numerics.linear.tangent_planes import TangentPlanes
from ...numerics.rows import multiply_blocks
from ..descent.unit_length import TINY_S, UnitLengthLandscape
from .hessian import Hessian

SHARE_OF_ERROR = 0.03
"""A residual's norm only estimates the error of a solve, so this leaves a wide margin."""

ANCHORED_EIGENVALUE = 1e6
"""Anchored vertices keep their coordinates, with an eigenvalue that is out of the way of the lowest."""


class SecondVariation:
    """The operator of E''(v, v) - sum_i (n_i . dE/dn_i) |v_i|^2, on variations v = (ds, dn) with dn tangent.

    The sum is the curvature of the unit sphere. Coordinates are scaled so that their Euclidean norm is the lumped
    norm of u = s n, int ds^2 + (s^2 + TINY_S^2) |dn|^2, over the squared diameter of the domain. Eigenvalues then
    depend neither on the mesh nor on the unit of length.

    Attributes
    ----------
    hessian
        E'', and the vertex values at which it is taken.
    shape
        That of the coordinates.
    """

    def __init__(self, landscape: UnitLengthLandscape) -> None:
        self.landscape = landscape
        self.hessian = Hessian(landscape.fields)
        self.shape = landscape.vertices.owned, landscape.kind.dimension
        self._fields = landscape.fields
        self._assembler = ProjectedAssembler(self.hessian.form, landscape.kind.dimension, name="the second variation")
        self._assembled: Callable[[Array], Array] | None = None
        self._anchored = np.flatnonzero(landscape.anchored)
        self._allowed_error = 0.0

    @PETSc.Log.EventDecorator("EricksenHessian")
    def linearise(self, values: Array) -> None:
        """Assemble at these vertex values (s, n)."""
        self._assembled = None  # or two would be in memory at once
        self._electric_size = 0.0
        self.landscape.update_preconditioner(values)
        self.hessian.linearise(values)
        self._choose_coordinates(values)
        variations = self._lifts.transpose(2, 0, 1)
        field_lifts = np.stack([self._fields.push(values, each) for each in variations], axis=2)
        diagonal = np.stack([self.force(self._through_curvatures(each)) for each in variations], axis=2)
        diagonal[self._anchored] = ANCHORED_EIGENVALUE * np.eye(self.shape[1])
        self._assembled = self._assembler(field_lifts, diagonal)

    def _choose_coordinates(self, values: Array) -> None:
        """Make, for each vertex, the matrix that takes coordinates to a variation, and that of the dual basis."""
        s, n = split(values)
        anchored = self.landscape.anchored
        count = self.shape[1]
        bases = np.zeros((len(values), count + 1, count))
        bases[:, 0, 0] = ~anchored
        bases[:, 1:, 1:] = TangentPlanes(n, anchored).basis.T
        norms = np.sqrt(self.landscape.mass)[:, None] * np.ones(self.shape)
        norms[:, 1:] *= np.hypot(s, TINY_S)[:, None]
        self._lifts = bases / norms[:, None]
        self._duals = bases * norms[:, None]

    def _through_curvatures(self, variation: Array) -> Array:
        """Return what the curvatures of the kind's map and of the unit sphere add to the second derivative."""
        _, n = split(self.hessian.values)
        _, by_n = split(self.hessian.derivative)
        _, dn = split(variation)
        product = self._fields.pull_twice(variation, self.hessian.field_derivative)
        product[:, 1:] -= dots(by_n, n)[:, None] * dn
        return product

    def variation(self, coordinates: Array) -> Array:
        """Return the variation (ds, dn) with these coordinates."""
        return multiply_blocks(self._lifts, coordinates)

    def force(self, derivative: Array) -> Array:
        """Return the coordinates of a derivative with respect to (s, n): the transpose of `variation`."""
        return multiply_blocks(self._lifts, derivative, transposed=True)

    def multiply(self, coordinates: Array) -> Array:
        """Apply the operator."""
        assert self._assembled is not None
        coordinates = coordinates.reshape(self.shape)
        product = self._assembled(coordinates)
        if self._fields.gauss_law:
            product += self._through_phi(coordinates)
        return product

    def _through_phi(self, coordinates: Array) -> Array:
        """Apply the part B A^-1 B^T, and keep track of its size."""
        values = self.hessian.values
        charges = self.hessian.charges_of(self._fields.push(values, self.variation(coordinates)))
        enough = self._allowed_error / self._electric_size if self._electric_size else 0.0
        product = self.force(self._fields.pull(values, self.hessian.force_of_charges(charges, enough)))
        dot = self.landscape.vertices.dot
        square = dot(coordinates, coordinates)
        if square:
            self._electric_size = max(self._electric_size, (dot(product, product) / square) ** 0.5)
        return product

    @contextmanager
    def resolving(self, difference: float) -> Iterator[None]:
        """Let the products with unit vectors err by a small share of this difference between eigenvalues.

        That saves on the solves for phi. The size of their part of the operator is the largest seen so far.
        """
        self._allowed_error = SHARE_OF_ERROR * difference
        try:
            yield
        finally:
            self._allowed_error = 0.0

    def precondition(self, coordinates: Array) -> Array:
        """Apply an approximate inverse, which is the descent's preconditioner."""
        coordinates = coordinates.reshape(self.shape)
        solved = self.landscape.precondition(self.hessian.values, multiply_blocks(self._duals, coordinates))
        solved = multiply_blocks(self._duals, solved, transposed=True)
        solved[self._anchored] = coordinates[self._anchored] / ANCHORED_EIGENVALUE
        return solved

    def operator(self) -> PETSc.Mat:
        """Return `multiply` as a PETSc matrix."""
        size = self.shape[0] * self.shape[1], None
        matrix = PETSc.Mat().createPython((size, size), _Shell(self.multiply), comm=self.landscape.vertices.comm)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return matrix.setUp()

    def precondition_with(self, pc: PETSc.PC) -> None:
        """Make `pc` apply `precondition`."""
        pc.setType("python")
        pc.setPythonContext(_Shell(self.precondition))


class _Shell:
    """A linear map on arrays, as PETSc calls a matrix or a preconditioner."""

    def __init__(self, linear_map: Callable[[Array], Array]) -> None:
        self._map = linear_map

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array[:] = self._map(x.array_r).ravel()

    apply = mult
