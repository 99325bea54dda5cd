"""Writing the energy's integrals so that they mean the same alone, in a sum and differentiated.

Two things that Firedrake does with a form depend on what else the form holds. It guesses one degree of quadrature for
all integrals on a domain, and it adds those over the whole mesh once for each id that other integrals name.
"""

from collections import defaultdict
from collections.abc import Mapping

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import no_annotations
from ufl.core.expr import Expr

from ...geometry.names.labels import BOUNDARIES, REGIONS
from ...numerics.mesh_cache import MeshCache
from ...numerics.quadrature import names_its_rule, with_named_rule

LABELS = {"cell": REGIONS, "exterior_facet": BOUNDARIES, "interior_facet": BOUNDARIES}


def unambiguous(forms: Mapping[str, ufl.Form]) -> dict[str, ufl.Form]:
    """Return the same integrals, each with its own rule, and without ids that overlap."""
    forms = {name: _with_named_rules(form) for name, form in forms.items()}
    ids_by_domain: dict[tuple[fd.MeshGeometry, str], set[int]] = defaultdict(set)
    for form in forms.values():
        for integral in form.integrals():
            ids_by_domain[_domain(integral)].update(_ids(integral))
    overlapping = [domain for domain, ids in ids_by_domain.items() if _overlap(*domain, tuple(sorted(ids)))]
    if not overlapping:
        return forms
    return {
        name: ufl.Form([_without_ids(each) if _domain(each) in overlapping else each for each in form.integrals()])
        for name, form in forms.items()
    }


def _with_named_rules(form: ufl.Form) -> ufl.Form:
    """Name for each integral the degree that Firedrake would give it, if it assembled this form alone."""
    integrals = [_without_auto(each) for each in form.integrals()]
    default = fd.parameters["form_compiler"].get("quadrature_degree")
    alone = [with_named_rule(each, None if default == "auto" else default) for each in integrals]
    guessed = [named for given, named in zip(integrals, alone, strict=True) if named is not given]

    def in_company(given: ufl.Integral, named: ufl.Integral) -> ufl.Integral:
        if names_its_rule(given) or not names_its_rule(named):
            return given
        degrees = [
            other.metadata()["quadrature_degree"]
            for other in guessed
            if _domain(other) == _domain(given) and other.subdomain_id() in ("everywhere", given.subdomain_id())
        ]
        return with_named_rule(given, max(degrees))

    return ufl.Form(list(map(in_company, integrals, alone)))


def _without_auto(integral: ufl.Integral) -> ufl.Integral:
    """Leave out the word "auto", which asks for what Firedrake does anyway."""
    metadata = {key: value for key, value in integral.metadata().items() if str(value) != "auto"}
    return ufl.Integral(
        integral.integrand(),
        integral.integral_type(),
        integral.ufl_domain(),
        integral.subdomain_id(),
        metadata,
        integral.subdomain_data(),
        integral.extra_domain_integral_type_map(),
    )


def _domain(integral: ufl.Integral) -> tuple[fd.MeshGeometry, str]:
    return integral.ufl_domain(), integral.integral_type()


def _ids(integral: ufl.Integral) -> tuple[int, ...]:
    where = integral.subdomain_id()
    return () if isinstance(where, str) else tuple(np.atleast_1d(where).tolist())


def _overlap(mesh: fd.MeshGeometry, integral_type: str, ids: tuple[int, ...]) -> bool:
    """Tell whether any cell or facet carries two of the ids."""
    if len(ids) < 2 or integral_type not in LABELS:
        return False
    points = LABELS[integral_type].points(mesh, ids)
    return any(mesh.comm.allgather(len(np.unique(points)) < len(points)))


def _without_ids(integral: ufl.Integral) -> ufl.Integral:
    """Return the integral over the whole mesh, with the indicator functions of its ids as a factor."""
    if not _ids(integral):
        return integral
    factor = sum(_indicator(*_domain(integral), each) for each in _ids(integral))
    return integral.reconstruct(integrand=factor * integral.integrand(), subdomain_id="everywhere")


def _indicator(mesh: fd.MeshGeometry, integral_type: str, where: int) -> Expr:
    def on_one_side(function: Expr) -> Expr:
        return function("+") if integral_type == "interior_facet" else function

    @no_annotations
    def make() -> fd.Function:
        if integral_type == "cell":
            space = fd.FunctionSpace(mesh, "DG", 0)
        elif mesh.topological_dimension == 1:
            space = fd.FunctionSpace(mesh, "CG", 1)
        else:
            space = fd.FunctionSpace(mesh, "HDiv Trace", 0)
        measure = ufl.Measure(integral_type, mesh, where)
        sizes = fd.assemble(on_one_side(fd.TestFunction(space)) * measure).dat.data_ro
        indicator = fd.Function(space)
        # In 1D a hat function is zero at the next vertex only to rounding.
        indicator.dat.data_wo[...] = sizes > (0.5 if space.ufl_element().degree() else 0)
        return indicator

    # The same Function each time, so that a solver can keep its forms.
    return on_one_side(MeshCache.of(mesh).topological((mesh.ufl_id(), "indicator", integral_type, where), make))
