"""An energy and its derivative as functions of an array of vertex values."""

import firedrake as fd
import ufl
from firedrake.petsc import PETSc

from ...model.discretisation import Discretisation
from ...numerics.assembly import RepeatedForm
from ...numerics.vertices import Array
from ..variations import EnergyParts
from .lbfgs import Point


class FieldEnergy:
    """An energy of one P1 field with a scalar in its first component and a vector in the others."""

    def __init__(self, discrete: Discretisation, **compiler_options: int) -> None:
        self.discrete, self.vertices, self.anchored = discrete, discrete.vertices, discrete.anchored.mask
        self.problem = problem = discrete.problem
        self.field = fd.Function(self.vertices.vector_space(1 + problem.director_dim))
        self.scalar = self.field[0]
        self.vector = ufl.as_vector([self.field[1 + i] for i in range(problem.director_dim)])
        self.forms = self._forms()
        self._compiler = {"form_compiler_parameters": compiler_options}
        self._parts = EnergyParts(self.forms, **self._compiler)
        self._derivative = RepeatedForm(fd.derivative(sum(self.forms.values()), self.field), **self._compiler)
        self.mass = self.vertices.weights / self.vertices.diameter**2

    def _forms(self) -> dict[str, ufl.Form]:
        return self.problem.energy_forms(self.scalar, self.vector)

    def load(self, values: Array) -> None:
        """Give the field the values at which the forms are assembled."""
        self.field.dat.data_wo[...] = values

    def evaluate(self, values: Array) -> Point:
        """Return the point with these values."""
        self.load(values)
        parts = self._parts()
        return Point(values, parts, scale=abs(parts["elastic"]) + self.vertices.energy_scale)

    @PETSc.Log.EventDecorator("EricksenGradient")
    def derivative(self, values: Array) -> Array:
        """Return the derivative with respect to every vertex value of the field."""
        self.load(values)
        return self._derivative.vector()
