"""Some parts of the energy and their derivatives, as functions of the P1 field that the forms see."""

from collections.abc import Iterable
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ...numerics.arrays import Array
from ...numerics.assembly import FunctionalAssembler, VectorAssembler


class EnergyParts:
    """Assembles named forms for the present values of the field. Each is compiled when it is first needed.

    Attributes
    ----------
    forms
        Those that depend on the field.
    """

    def __init__(self, forms: dict[str, ufl.Form], field: fd.Function) -> None:
        self.forms = {name: form for name, form in forms.items() if field in form.coefficients()}
        self._energies = FunctionalAssembler(forms)
        self._field = field

    def energies(self) -> dict[str, float]:
        """Return the value of each part."""
        return self._energies()

    @PETSc.Log.EventDecorator("EricksenGradient")
    def derivative(self) -> Array:
        """Return the derivative of their sum with respect to every vertex value of the field."""
        return self._derivative() if self.forms else np.zeros_like(self._field.dat.data_ro)

    def lumped_hessians(self, components: Iterable[int]) -> Array:
        """Return the row sums of the second derivative, indexed by vertex, these components, and all components."""
        rows = []
        for component in components:
            self._direction.dat.data_wo[...] = np.eye(len(self._field))[component]
            rows.append(self._curvature() if self.forms else np.zeros_like(self._field.dat.data_ro))
        return np.stack(rows, axis=1)

    @cached_property
    def _derivative(self) -> VectorAssembler:
        derivative = fd.derivative(sum(self.forms.values()), self._field)
        return VectorAssembler(derivative, name=f"the gradient of {' + '.join(self.forms)}")

    @cached_property
    def _direction(self) -> fd.Function:
        return fd.Function(self._field.function_space())

    @cached_property
    def _curvature(self) -> VectorAssembler:
        energy = ufl.Form([_with_a_cheap_rule(each) for each in sum(self.forms.values()).integrals()])
        along = fd.derivative(energy, self._field, self._direction)
        name = f"the lumped Hessian of {' + '.join(self.forms)}"
        return VectorAssembler(fd.derivative(along, self._field), name=name)


def _with_a_cheap_rule(integral: ufl.Integral) -> ufl.Integral:
    """Lower the degree of quadrature to 2, which is enough for a preconditioner or a start."""
    if integral.metadata().get("quadrature_degree", 0) <= 2:
        return integral
    return integral.reconstruct(metadata={**integral.metadata(), "quadrature_degree": 2})
