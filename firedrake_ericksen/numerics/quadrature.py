"""The quadrature rule of an integral, which is the same whoever assembles it.

Firedrake guesses one degree for all integrals that it meets on a domain, and another for their derivative. Here each
integral has its own rule and a derivative has that of its energy, so that it is exact for the discrete energy.
"""

import firedrake as fd
import ufl
from tsfc.ufl_utils import compute_form_data
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction


class _Undifferentiated(MultiFunction):
    expr = MultiFunction.reuse_if_untouched

    def coefficient_derivative(self, derivative: Expr, integrand: Expr, *rest: Expr) -> Expr:
        return integrand


def estimated_degree(integrand: Expr) -> int:
    """Return the degree that Firedrake gives an integrand on straight cells, or the energy that it derives from."""
    energy = map_expr_dag(_Undifferentiated(), apply_algebra_lowering(integrand))
    return estimate_total_polynomial_degree(apply_derivatives(energy))


def names_its_rule(integral: ufl.Integral) -> bool:
    """Tell whether nothing about the integral's quadrature is left to guess."""
    metadata = integral.metadata()
    return "quadrature_degree" in metadata or not isinstance(metadata.get("quadrature_rule", "default"), str)


def with_named_rule(integral: ufl.Integral, degree: int | None = None) -> ufl.Integral:
    """Return the integral with this degree or the estimated one, unless it or a quadrature element names its rule."""
    if names_its_rule(integral):
        return integral
    if degree is None:
        form = ufl.Form([integral])
        if any("Quadrature" in each.ufl_element().family() for each in form.coefficients()):
            return integral
        degree = estimated_degree(integral.integrand()) if _is_straight(form) else _degree_on_curved_cells(form)
        degree = min(degree, fd.parameters["form_compiler"].get("max_quadrature_degree", degree))
    return integral.reconstruct(metadata={**integral.metadata(), "quadrature_degree": degree})


def _is_straight(form: ufl.Form) -> bool:
    elements = [mesh.ufl_coordinate_element() for mesh in form.ufl_domains()]
    return all(each.cell.is_simplex and each.embedded_superdegree == 1 for each in elements)


def _degree_on_curved_cells(form: ufl.Form) -> int:
    """Ask the form compiler, which takes far longer, but counts the degree of the geometry."""
    integrals = [each for data in compute_form_data(form).integral_data for each in data.integrals]
    return max((each.metadata()["estimated_polynomial_degree"] for each in integrals), default=0)
