"""Calling a term, with a clear message where it does not suit the director."""

import ufl
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from ...support.warnings import warn
from ..director.kinds import ORIENTED, kind_named
from .terms import Term, term_name

TENSOR_HINT = (
    "With line_field=True a term's second argument is the tensor N = n x n, and not the vector n: write "
    "dot(e, N * e) for (n . e)^2, and inner(grad(N), grad(N)) / 2 for |grad n|^2, or use invariants(n)"
)


def term_form(term: Term, s: Expr, n: Expr) -> ufl.Form:
    """Return the term's energy."""
    try:
        form = term(s, n)
    except Exception as error:
        if len(n.ufl_shape) == 2 and _form_if_any(term, s, n[0, :]) is not None:
            raise ValueError(f"the term {term_name(term)} takes the tensor for a vector. {TENSOR_HINT}") from error
        raise
    if not isinstance(form, ufl.Form) or form.arguments():
        name = term_name(term)
        raise TypeError(f"the term {name} must return an integral such as s**2 * dx, not {type(form).__name__}")
    return form


def warn_if_meant_for_a_vector(term: Term, s: Expr, n: Expr) -> None:
    """Point out a formula such as div(n)**2, which UFL takes for both kinds of director, with different meanings."""
    if getattr(term, "reads_tensor", False):
        return
    n_by_entries = ufl.as_vector(list(n))
    of_vector = _form_if_any(term, s, n_by_entries)
    if of_vector is None or not differentiates(of_vector, n):
        return
    # A term that is written with the invariants makes the same form of n x n as of n.
    of_tensor = _form_if_any(term, s, kind_named(ORIENTED, len(n)).expression(n_by_entries))
    if of_tensor is None or of_tensor.signature() != of_vector.signature():
        warn(
            f"the term {term_name(term)} may have been written for a vector. {TENSOR_HINT}. If it was written for N, "
            "set its attribute reads_tensor = True"
        )


def differentiates(form: ufl.Form, field: Expr) -> bool:
    """Tell whether the form holds a derivative of the field in space."""
    nodes = (node for part in expand_derivatives(form).integrals() for node in unique_pre_traversal(part.integrand()))
    return any(isinstance(node, ufl.classes.Grad) and node.ufl_operands[0] is field for node in nodes)


def _form_if_any(term: Term, s: Expr, n: Expr) -> ufl.Form | None:
    """Return the term's energy, or None if it does not take such a director."""
    try:
        form = term(s, n)
    except Exception:  # UFL refuses a wrong shape with errors of many types
        return None
    return form if isinstance(form, ufl.Form) else None
