"""The second variation of the energy on the tangent space of the unit-length constraint."""

from collections.abc import Iterator
from contextlib import contextmanager

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ...numerics.arrays import Array, dots
from ...numerics.assembly import ProjectedAssembler, VectorAssembler
from ...numerics.linear.tangent_planes import TangentPlanes
from ...numerics.rows import multiply_blocks
from ..descent.unit_length import TINY_S, UnitLengthLandscape

SHARE_OF_ERROR = 0.03
"""A residual's norm only estimates the error of a solve, so this leaves a wide margin."""


class SecondVariation:
    """The operator of E''(v, v) - sum_i (n_i . dE/dn_i) |v_i|^2, on variations v = (ds, dn) with dn tangent.

    The sum is the curvature of the unit sphere. Coordinates are scaled so that their Euclidean norm is the lumped
    norm of u = s n, int ds^2 + (s^2 + TINY_S^2) |dn|^2, over the squared diameter of the domain. Eigenvalues then
    depend neither on the mesh nor on the unit of length. TINY_S^2 int |grad dn|^2 is added to the operator, so that
    the director in a core, where it has no meaning, gives no spurious modes near zero.

    Attributes
    ----------
    field_derivative, derivative
        The first derivative with respect to all vertex values of the field, and of (s, n).
    shape
        That of the coordinates.
    """

    ANCHORED_EIGENVALUE = 1e6

    def __init__(self, landscape: UnitLengthLandscape) -> None:
        self.landscape = landscape
        self._energy = fields = landscape.energy
        energy = sum(form for form in fields.forms.values() if fields.field in form.coefficients())
        energy += TINY_S**2 / 2 * ufl.inner(ufl.grad(fields.entries), ufl.grad(fields.entries)) * ufl.dx(degree=2)
        force = fd.derivative(energy, fields.field)
        self._form = ProjectedAssembler(fd.derivative(force, fields.field), fields.kind.dimension)
        self._variation = fd.Function(fields.field.function_space())
        self._product = VectorAssembler(
            fd.derivative(fd.derivative(energy, fields.field, self._variation), fields.field)
        )
        if fields.electric:
            electric = sum(form for form in fields.electric.forms if fields.field in form.coefficients())
            self._response = fd.Function(fields.electric.vertices.space)
            self._charges = VectorAssembler(
                fd.derivative(fd.derivative(electric, fields.field, self._variation), fields.phi)
            )
            self._force = VectorAssembler(
                fd.derivative(fd.derivative(electric, fields.phi, self._response), fields.field)
            )
        self.shape = landscape.vertices.owned, fields.kind.dimension
        self.values, self._anchored = np.zeros((0, 0)), np.flatnonzero(landscape.anchored)
        self._allowed_error = 0.0

    @PETSc.Log.EventDecorator("EricksenHessian")
    def linearise(self, values: Array) -> None:
        """Assemble at these vertex values (s, n)."""
        landscape, energy, count = self.landscape, self._energy, self.shape[1]
        self.values, self._electric_size = values, 0.0
        vars(self).pop("_assembled", None)  # or two would be in memory at once
        landscape.update_preconditioner(values)
        energy.load(values)
        self.field_derivative = energy.whole.derivative()
        self.derivative = energy.pull(values, self.field_derivative)
        if energy.electric:
            energy.electric.prepare_for_many_responses()
        norms = np.sqrt(landscape.mass)[:, None] * np.ones(self.shape)
        norms[:, 1:] *= np.hypot(values[:, :1], TINY_S)
        bases = np.zeros((len(values), count + 1, count))
        bases[:, 0, 0], bases[:, 1:, 1:] = ~landscape.anchored, TangentPlanes(values[:, 1:], landscape.anchored).basis.T
        self._lifts, self._duals = bases / norms[:, None], bases * norms[:, None]
        lifts = self._lifts.transpose(2, 0, 1)
        field_lifts = np.stack([energy.push(values, each) for each in lifts], axis=2)
        diagonal = np.stack([self.force(self._through_curvatures(each)) for each in lifts], axis=2)
        diagonal[landscape.anchored] = self.ANCHORED_EIGENVALUE * np.eye(count)
        self._assembled = self._form(field_lifts, diagonal)

    def _through_curvatures(self, variation: Array) -> Array:
        """Return what the curvatures of the kind's map and of the unit sphere add to the second derivative."""
        product = self._energy.pull_twice(variation, self.field_derivative)
        product[:, 1:] -= dots(self.derivative[:, 1:], self.values[:, 1:])[:, None] * variation[:, 1:]
        return product

    def field_hessian(self, variation: Array) -> Array:
        """Apply the second derivative with respect to the field to a variation of the field.

        Where phi is solved for, it responds to the variation. That adds B A^-1 B^T, with the mixed derivative B.
        """
        self._energy.load(self.values)
        self._variation.dat.data_wo[...] = variation
        product = self._product()
        return product + self.force_of_charges(self.charges_of(variation)) if self._energy.electric else product

    def charges_of(self, variation: Array) -> Array:
        """Return B^T v, for a variation of the field."""
        self._energy.load(self.values)
        self._variation.dat.data_wo[...] = variation
        return self._charges()

    def force_of_charges(self, charges: Array, enough: float = 0.0) -> Array:
        """Return B A^-1 q, for which a relative residual may be `enough`."""
        assert self._energy.electric is not None
        self._energy.load(self.values)
        self._response.dat.data_wo[...] = self._energy.electric.response(charges, enough)
        return self._force()

    def hessian(self, variation: Array) -> Array:
        """Apply the second derivative with respect to all vertex values (s, n), by the chain rule."""
        energy, values = self._energy, self.values
        through_the_field = energy.pull(values, self.field_hessian(energy.push(values, variation)))
        return through_the_field + energy.pull_twice(variation, self.field_derivative)

    def multiply(self, coordinates: Array) -> Array:
        """Apply the operator."""
        product = self._assembled(coordinates.reshape(self.shape))
        if self._energy.electric:
            charges = self.charges_of(self._energy.push(self.values, self.variation(coordinates)))
            enough = self._allowed_error / self._electric_size if self._electric_size else 0.0
            electric = self.force(self._energy.pull(self.values, self.force_of_charges(charges, enough)))
            dot = self.landscape.vertices.dot
            if square := dot(coordinates.reshape(self.shape), coordinates.reshape(self.shape)):
                self._electric_size = max(self._electric_size, (dot(electric, electric) / square) ** 0.5)
            product += electric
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

    def variation(self, coordinates: Array) -> Array:
        """Return the variation (ds, dn) with these coordinates."""
        return multiply_blocks(self._lifts, coordinates)

    def force(self, derivative: Array) -> Array:
        """Return the coordinates of a derivative with respect to (s, n): the transpose of `variation`."""
        return multiply_blocks(self._lifts, derivative, transposed=True)

    def operator(self) -> PETSc.Mat:
        """Return the operator as a PETSc matrix."""
        size = self.shape[0] * self.shape[1], None
        matrix = PETSc.Mat().createPython((size, size), self, comm=self.landscape.vertices.comm)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return matrix.setUp()

    def precondition_with(self, pc: PETSc.PC) -> None:
        """Make `pc` apply the minimizer's preconditioner."""
        pc.setType("python")
        pc.setPythonContext(self)

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Compute y = A x, for PETSc."""
        y.array[:] = self.multiply(x.array_r.reshape(self.shape)).ravel()

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Compute y = P^-1 x, for PETSc."""
        y.array[:] = self.precondition(x.array_r).ravel()

    def precondition(self, coordinates: Array) -> Array:
        """Apply an approximate inverse."""
        landscape, coordinates = self.landscape, coordinates.reshape(self.shape)
        solved = landscape.precondition(self.values, multiply_blocks(self._duals, coordinates))
        solved = multiply_blocks(self._duals, solved, transposed=True)
        solved[self._anchored] = coordinates[self._anchored] / self.ANCHORED_EIGENVALUE
        return solved
