"""Derivatives of the energy, all taken by UFL."""

import firedrake as fd
import ufl
from ufl.core.expr import Expr

from ..model.problem import EricksenProblem
from ..model.terms import elastic_energy
from ..numerics.assembly import RepeatedForm


def second_variation(energy: ufl.Form, field: fd.Function) -> ufl.Form:
    """Return the bilinear form of the energy's second derivative in one field."""
    return fd.derivative(fd.derivative(energy, field), field)


def scalar_director_form(problem: EricksenProblem, s: Expr) -> ufl.Form:
    """Return K(v, w) = int kappa |grad s|^2 v w + s^2 grad v . grad w, for which E_1 = 1/2 sum_c K(n_c, n_c)."""
    component = fd.Function(problem._vertices.space)
    return second_variation(elastic_energy(problem.kappa, s, component), component)


class EnergyParts:
    """Evaluates the parts of an energy for the present values of its fields."""

    def __init__(self, forms: dict[str, ufl.Form], **options: object) -> None:
        self._forms = {name: RepeatedForm(form, **options) for name, form in forms.items()}

    @fd.PETSc.Log.EventDecorator("EricksenEnergy")
    def __call__(self) -> dict[str, float]:
        """Return the value of each part."""
        return {name: form.number() for name, form in self._forms.items()}
