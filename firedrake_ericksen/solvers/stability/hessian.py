"""The first two derivatives of the energy with respect to all vertex values, without the constraint."""

import firedrake as fd
import numpy as np
import ufl

from ...model.discrete.fields import Fields
from ...numerics.arrays import Array
from ...numerics.assembly import VectorAssembler
from ..descent.unit_length import TINY_S


class Hessian:
    """Applies E'' at the vertex values of the last call of `linearise`.

    Where phi is solved for, it responds to a variation. That adds B A^-1 B^T, with the mixed derivative B in the field
    and in phi, and the matrix A of Gauss's law. TINY_S^2 int |grad dn|^2 is added too, so that the director in a core,
    where it has no meaning, gives no spurious modes near zero.

    Attributes
    ----------
    form
        The second derivative in the field, at a fixed phi.
    field_derivative, derivative
        E' with respect to all vertex values of the field, and of (s, n).
    """

    def __init__(self, fields: Fields) -> None:
        self.values = np.zeros((0, 0))
        self._fields = fields
        field = fields.field
        energy = sum(fields.whole.forms.values())
        energy += TINY_S**2 / 2 * ufl.inner(ufl.grad(fields.entries), ufl.grad(fields.entries)) * ufl.dx(degree=2)
        self.form = fd.derivative(fd.derivative(energy, field), field)
        self._variation = fd.Function(field.function_space())
        product = fd.derivative(fd.derivative(energy, field, self._variation), field)
        self._product = VectorAssembler(product, name="the Hessian's product")
        if fields.gauss_law:
            electric = sum(form for form in fields.gauss_law.forms if field in form.coefficients())
            self._response = fd.Function(fields.gauss_law.vertices.space)
            charges = fd.derivative(fd.derivative(electric, field, self._variation), fields.phi)
            force = fd.derivative(fd.derivative(electric, fields.phi, self._response), field)
            self._charges = VectorAssembler(charges, name="the charges of a variation")
            self._force = VectorAssembler(force, name="the force of charges")

    def linearise(self, values: Array) -> None:
        """Take the vertex values (s, n)."""
        fields = self._fields
        self.values = values
        fields.load(values)
        self.field_derivative = fields.whole.derivative()
        self.derivative = fields.pull(values, self.field_derivative)
        if fields.gauss_law:
            fields.gauss_law.prepare_for_many_responses()

    def times(self, variation: Array) -> Array:
        """Apply the second derivative with respect to (s, n), by the chain rule."""
        fields = self._fields
        through_the_field = fields.pull(self.values, self.times_field(fields.push(self.values, variation)))
        return through_the_field + fields.pull_twice(variation, self.field_derivative)

    def times_field(self, variation: Array) -> Array:
        """Apply the second derivative with respect to the field to a variation of the field."""
        self._fields.load(self.values)
        self._variation.dat.data_wo[...] = variation
        product = self._product()
        if self._fields.gauss_law:
            product += self.force_of_charges(self.charges_of(variation))
        return product

    def charges_of(self, variation: Array) -> Array:
        """Return B^T v, for a variation of the field."""
        self._fields.load(self.values)
        self._variation.dat.data_wo[...] = variation
        return self._charges()

    def force_of_charges(self, charges: Array, enough: float = 0.0) -> Array:
        """Return B A^-1 q, for which a relative residual may be `enough`."""
        assert self._fields.gauss_law is not None
        self._fields.load(self.values)
        self._response.dat.data_wo[...] = self._fields.gauss_law.response(charges, enough)
        return self._force()
