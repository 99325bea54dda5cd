"""The data of a problem, and its energy as forms. All that discretises a problem starts from here."""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import ufl
from ufl.core.expr import Expr

from ..support.checks import Scalar
from .anchoring import StrongAnchoring
from .director.kinds import ORIENTED, kind_named
from .electric.electrostatics import Electrostatics
from .energy.integrals import unambiguous
from .energy.terms import ELASTIC, WELL, Term, elastic_energy, term_name
from .energy.users_terms import term_form
from .energy.wells import SplitPotential


class ProblemData:
    """The part of `EricksenProblem` that needs no vertex arrays. Its attributes are described there."""

    mesh: fd.MeshGeometry
    kappa: Expr
    well: SplitPotential | None
    anchoring: tuple[StrongAnchoring, ...]
    terms: tuple[Term, ...]
    director_dim: int
    line_field: bool
    viscosity: Scalar | None
    electrostatics: Electrostatics | None
    units: Mapping[str, Any] | None

    @property
    def potential(self) -> SplitPotential | None:
        """Another name for `well`."""
        return self.well

    @potential.setter
    def potential(self, well: SplitPotential | None) -> None:
        self.well = well

    def energy_forms(
        self, s: Expr, n: Expr, phi: Expr | None = None, *, kind: str | None = None
    ) -> dict[str, ufl.Form]:
        """Write the energy in UFL.

        Parameters
        ----------
        s
            The degree of orientation.
        n
            The director. For a line field it may be the tensor N, and a vector is turned into N with the values that
            it has now.
        phi
            The electric potential of a problem with electrodes, such as `state.potential`.
        kind
            A state's `kind`. If that is "oriented", a line field's vector is taken with its signs, as the solver did.

        Returns
        -------
        dict of str to ufl.Form
            The parts: "elastic", the well as "potential" if there is one, and each term by its name. Every integral
            names its quadrature rule, so that a part has the same value alone and in a sum.

        Raises
        ------
        ValueError
            If the problem has electrodes and there is no phi, or a term does not suit the director.
        """
        if self.line_field and len(n.ufl_shape) == 1:
            n = self._as_tensor(n, kind)
        forms = {ELASTIC: elastic_energy(self.kappa, s, n)}
        if self.well is not None:
            forms[WELL] = self.well(s) * fd.dx(domain=self.mesh)
        for position, term in enumerate(self.terms, 1):
            name = term_name(term)
            if name in (*forms, WELL):
                name = f"{name}_{position}"
            forms[name] = term_form(term, s, n)
        if self.electrostatics is None:
            return unambiguous(forms)
        if phi is None:
            raise ValueError("the energy of a problem with electrodes needs phi, such as state.potential")
        electric = self.electrostatics.forms(self.mesh, s, n, phi)
        forms = {f"{name}_term" if name in electric else name: form for name, form in forms.items()}
        return unambiguous(forms | electric)

    def _as_tensor(self, n: Expr, kind: str | None) -> Expr:
        if kind is not None and kind_named(kind, len(n)).name == ORIENTED:
            return kind_named(ORIENTED, len(n)).expression(n)
        space = fd.TensorFunctionSpace(self.mesh, "CG", 1, shape=2 * n.ufl_shape)
        return fd.Function(space).interpolate(ufl.outer(n, n) / ufl.inner(n, n))
