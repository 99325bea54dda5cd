"""The second variation of the energy on the tangent space of the unit-length constraint."""

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ....numerics.assembly import RepeatedForm, multiply
from ....numerics.tangent_planes import TangentPlanes
from ....numerics.vertices import Array, dots
from ...variations import second_derivative
from ..descent.unit_length import TINY_S, UnitLengthLandscape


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
        # With terms such as Frank's, TSFC's optimisations take far longer than the assembly that they speed up.
        compiler = {"mode": "vanilla"} if landscape.discrete.problem.terms else {}
        hessian = second_derivative(energy, fields.field)
        self._form = RepeatedForm(hessian, mat_type="baij", form_compiler_parameters=compiler)
        self._mixed_form = None
        if fields.electric:
            mixed = fd.derivative(fd.derivative(energy, fields.field), fields.phi)
            self._mixed_form = RepeatedForm(mixed, mat_type="aij", form_compiler_parameters=compiler)
        self.shape = landscape.vertices.owned, fields.kind.dimension

    @PETSc.Log.EventDecorator("EricksenHessian")
    def linearise(self, values: Array) -> None:
        """Assemble at these vertex values (s, n)."""
        landscape = self.landscape
        self.values = values
        landscape.update_preconditioner(values)
        self._energy.load(values)
        self.field_derivative = self._energy.derivative()
        self.derivative = self._energy.pull(values, self.field_derivative)
        self._hessian = self._form.matrix()
        if self._mixed_form and self._energy.electric:
            self._mixed = self._mixed_form.matrix()
            self._energy.electric.prepare_for_many_responses()
        self._multiplier = dots(self.derivative[:, 1:], values[:, 1:])
        self._planes = TangentPlanes(values[:, 1:], landscape.anchored)
        self._norms = np.sqrt(landscape.mass)[:, None] * np.ones(self.shape)
        self._norms[:, 1:] *= np.hypot(values[:, :1], TINY_S)

    def field_hessian(self, variation: Array) -> Array:
        """Apply the second derivative with respect to the field to a variation of the field.

        Where phi is solved for, it responds to the variation. That adds B A^-1 B^T, with the mixed derivative B.
        """
        product = multiply(self._hessian, variation)
        return product + self.force_of_charges(self.charges_of(variation)) if self._mixed_form else product

    def charges_of(self, variation: Array) -> Array:
        """Return B^T v, for a variation of the field."""
        charges, field = self._mixed.createVecs()
        field.array[:] = variation.ravel()
        self._mixed.multTranspose(field, charges)
        return charges.array_r.copy()

    def force_of_charges(self, charges: Array) -> Array:
        """Return B A^-1 q."""
        assert self._energy.electric is not None
        response, force = self._mixed.createVecs()
        response.array[:] = self._energy.electric.response(charges)
        self._mixed.mult(response, force)
        return force.array_r.reshape(self.field_derivative.shape).copy()

    def hessian(self, variation: Array) -> Array:
        """Apply the second derivative with respect to all vertex values (s, n), by the chain rule."""
        energy, values = self._energy, self.values
        through_the_field = energy.pull(values, self.field_hessian(energy.push(values, variation)))
        return through_the_field + energy.pull_twice(variation, self.field_derivative)

    def multiply(self, coordinates: Array) -> Array:
        """Apply the operator."""
        variation = self.variation(coordinates)
        product = self.hessian(variation)
        product[:, 1:] -= self._multiplier[:, None] * variation[:, 1:]
        return self.force(product) + self.ANCHORED_EIGENVALUE * self.landscape.anchored[:, None] * coordinates

    def variation(self, coordinates: Array) -> Array:
        """Return the variation (ds, dn) with these coordinates."""
        return self._lift(coordinates.reshape(self.shape) / self._norms)

    def force(self, derivative: Array) -> Array:
        """Return the coordinates of a derivative with respect to (s, n): the transpose of `variation`."""
        return self._restrict(derivative) / self._norms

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
        coordinates = coordinates.reshape(self.shape)
        solved = (
            self._restrict(self.landscape.precondition(self.values, self._lift(coordinates * self._norms)))
            * self._norms
        )
        return solved + self.landscape.anchored[:, None] * coordinates / self.ANCHORED_EIGENVALUE

    def _lift(self, tangent: Array) -> Array:
        return np.column_stack([tangent[:, 0] * ~self.landscape.anchored, self._planes.vectors(tangent[:, 1:])])

    def _restrict(self, vector: Array) -> Array:
        return np.column_stack([vector[:, 0] * ~self.landscape.anchored, self._planes.coordinates(vector[:, 1:])])
