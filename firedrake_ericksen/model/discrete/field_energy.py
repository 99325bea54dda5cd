"""The energy and its derivatives as functions of the P1 field that the forms see."""

from collections.abc import Iterable
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ...numerics.arrays import Array
from ...numerics.assembly import FunctionalAssembler, VectorAssembler
from ...numerics.linear.options import SolverOptions
from ..energy.users_terms import differentiates
from .discretisation import Discretisation
from .fields import Fields


class EnergyGroup:
    """Some parts of the energy, for the present values of the field. Each form is compiled when it is first needed.

    Attributes
    ----------
    parts
        Returns the value of each part.
    forms
        Those parts that depend on the field.
    """

    def __init__(self, forms: dict[str, ufl.Form], field: fd.Function) -> None:
        self.parts, self._field = FunctionalAssembler(forms), field
        self.forms = {name: form for name, form in forms.items() if field in form.coefficients()}

    @PETSc.Log.EventDecorator("EricksenGradient")
    def derivative(self) -> Array:
        """Return the derivative with respect to every vertex value of the field."""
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
        return VectorAssembler(fd.derivative(sum(self.forms.values()), self._field))

    @cached_property
    def _direction(self) -> fd.Function:
        return fd.Function(self._field.function_space())

    @cached_property
    def _curvature(self) -> VectorAssembler:
        along = fd.derivative(sum(self.forms.values()), self._field, self._direction)
        return VectorAssembler(fd.derivative(along, self._field), degree=2)


class FieldEnergy(Fields):
    """A problem's energy in groups of parts.

    Attributes
    ----------
    whole
        All of them.
    volume
        The terms but for those on surfaces.
    bulk, surface
        The terms that hold no derivatives of the field, and so prefer some directors to others vertex by vertex.
    """

    def __init__(self, discrete: Discretisation, options: SolverOptions) -> None:
        super().__init__(discrete.problem, discrete.vertices, options)
        jobs = {name: self._job_of(name, form) for name, form in self.forms.items()}

        def group(*chosen: str) -> EnergyGroup:
            return EnergyGroup({name: form for name, form in self.forms.items() if jobs[name] in chosen}, self.field)

        self.whole, self.volume = EnergyGroup(self.forms, self.field), group("distortion", "bulk")
        self.bulk, self.surface, self._well = group("bulk"), group("surface"), group("potential")
        self.has_terms = not set(jobs.values()) <= {"elastic", "potential"}

    def _job_of(self, name: str, form: ufl.Form) -> str:
        if name in ("elastic", "potential"):
            return name
        if differentiates(form, self.field):
            return "distortion"
        return "surface" if all(each.integral_type() == "exterior_facet" for each in form.integrals()) else "bulk"

    def order_stiffness(self) -> Array:
        """Return the size of the lumped second derivative in s of the potential and the local terms."""
        return np.abs(sum(group.lumped_hessians([0])[:, 0, 0] for group in (self._well, self.bulk, self.surface)))

    def director_stiffness(self, group: EnergyGroup, n: Array) -> Array:
        """Return for each vertex the matrix B with which a group of local terms is like n . B n / 2."""
        if not group.forms:
            return np.zeros((len(n), n.shape[1], n.shape[1]))
        hessians = group.lumped_hessians(range(1, len(self.field)))
        return self.kind.stiffness(n, group.derivative()[:, 1:], hessians[:, :, 1:])
