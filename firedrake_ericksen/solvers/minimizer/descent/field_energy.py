"""The energy and its derivatives as functions of the P1 field that the forms see."""

from collections.abc import Iterable
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ....model.discretisation import Discretisation
from ....model.fields import Fields
from ....model.users_terms import differentiates
from ....numerics.assembly import RepeatedForm
from ....numerics.solver_options import SolverOptions
from ....numerics.vertices import Array
from ...variations import EnergyParts


class EnergyGroup:
    """Some parts of the energy, for the present values of the field. Each form is compiled when it is first needed."""

    def __init__(self, forms: dict[str, ufl.Form], field: fd.Function) -> None:
        self.parts, self._field = EnergyParts(forms), field
        self.forms = {name: form for name, form in forms.items() if field in form.coefficients()}

    @PETSc.Log.EventDecorator("EricksenGradient")
    def derivative(self) -> Array | float:
        """Return the derivative with respect to every vertex value of the field."""
        return self._derivative.vector() if self._derivative else 0.0

    def lumped_hessians(self, components: Iterable[int]) -> Array:
        """Return the row sums of the second derivative, indexed by vertex, these components, and all components."""
        rows = []
        for component in components:
            self._direction.dat.data_wo[...] = np.eye(len(self._field))[component]
            rows.append(self._curvature.vector() if self._curvature else np.zeros_like(self._field.dat.data_ro))
        return np.stack(rows, axis=1)

    @cached_property
    def _derivative(self) -> RepeatedForm | None:
        return RepeatedForm.unless_zero(fd.derivative(sum(self.forms.values()), self._field)) if self.forms else None

    @cached_property
    def _direction(self) -> fd.Function:
        return fd.Function(self._field.function_space())

    @cached_property
    def _curvature(self) -> RepeatedForm | None:
        if not self.forms:
            return None
        form = fd.derivative(fd.derivative(sum(self.forms.values()), self._field, self._direction), self._field)
        return RepeatedForm.unless_zero(form, form_compiler_parameters={"quadrature_degree": 2, "mode": "vanilla"})


class FieldEnergy(Fields):
    """A problem's energy in groups of parts.

    Attributes
    ----------
    core
        The elastic energy and the potential.
    distortion
        The terms that hold derivatives of the field.
    bulk, surface
        The other terms, which prefer some directors to others vertex by vertex.
    """

    def __init__(self, discrete: Discretisation, options: SolverOptions) -> None:
        super().__init__(discrete.problem, discrete.vertices, options)
        field = self.field
        jobs = {name: self._job_of(name, form) for name, form in self.forms.items()}
        self._groups = self.core, self.distortion, self.bulk, self.surface = [
            EnergyGroup({name: form for name, form in self.forms.items() if jobs[name] == job}, field)
            for job in ("core", "distortion", "bulk", "surface")
        ]
        self._well = EnergyGroup({name: form for name, form in self.forms.items() if name == "potential"}, field)

    def _job_of(self, name: str, form: ufl.Form) -> str:
        if name in ("elastic", "potential"):
            return "core"
        if differentiates(form, self.field):
            return "distortion"
        return "surface" if all(each.integral_type() == "exterior_facet" for each in form.integrals()) else "bulk"

    def parts(self) -> dict[str, float]:
        """Return the value of each part."""
        values = {name: value for group in self._groups for name, value in group.parts().items()}
        return {name: values[name] for name in self.forms}

    def derivative(self) -> Array:
        """Return the derivative with respect to every vertex value of the field."""
        return np.asarray(sum(group.derivative() for group in self._groups))

    def order_stiffness(self) -> Array:
        """Return the size of the lumped second derivative in s of the potential and the local terms."""
        return np.abs(sum(group.lumped_hessians([0])[:, 0, 0] for group in (self._well, self.bulk, self.surface)))

    def director_stiffness(self, group: EnergyGroup, n: Array) -> Array:
        """Return for each vertex the matrix B with which a group of local terms is like n . B n / 2."""
        if not group.forms:
            return np.zeros((len(n), n.shape[1], n.shape[1]))
        derivative = group.derivative() + np.zeros_like(self.field.dat.data_ro)
        hessians = group.lumped_hessians(range(1, len(self.field)))
        return self.kind.stiffness(n, derivative[:, 1:], hessians[:, :, 1:])
