"""Terms of the energy, each a function from the fields to a UFL form.

The first argument is s. The second is the vector n, or for a line field the tensor N = n x n.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import firedrake as fd
import ufl
from ufl import dx, grad, inner, min_value
from ufl.core.expr import Expr
from ufl.domain import extract_unique_domain

from ...geometry.names.boundaries import Where, boundary_measure
from ...geometry.walls.integrals import normal_dyads, with_trapezoidal_rule
from ...support.checks import Scalar, Vector, coefficient, is_uniform, present_number
from ...support.conventions import ORDERED
from .invariants import Invariants, invariants

Term: TypeAlias = Callable[[Expr, Expr], ufl.Form]

ELASTIC = "elastic"
WELL = "potential"
"""The names of these two parts of the energy, in `energy_forms` and in a history."""

LEAST_ELASTIC_CONSTANT = 1e-6
"""Smaller ones would drown in the rounding of the one-constant energy, which `FrankElasticity` subtracts."""


def elastic_energy(kappa: Scalar, s: Expr, n: Expr) -> ufl.Form:
    """Return E_1 = 1/2 int kappa |n|^2 |grad s|^2 + s^2 |grad n|^2, which degree 2 integrates exactly."""
    director = invariants(n)
    density = kappa * director.length_squared * inner(grad(s), grad(s)) + s**2 * director.gradient_squared
    return density / 2 * dx(degree=2)


class EnergyTerm(ABC):
    """A term with parameters. A plain function `(s, n) -> form` is a term too.

    Written with `invariants`, a term serves every kind of director. A saved run records its public attributes.

    Attributes
    ----------
    convex_quadratic
        Set this if the term is a convex quadratic in n for each s, and in s for each n. The gradient flow keeps its
        energy law with such terms, and refuses the others.
    reads_tensor
        Set this to confirm that the term expects the tensor of a line field, if its formula suits a vector too.
    """

    convex_quadratic = False
    reads_tensor = False

    @abstractmethod
    def __call__(self, s: Expr, n: Expr) -> ufl.Form:
        """Return the term's energy.

        Parameters
        ----------
        s
            The degree of orientation.
        n
            The director, or for a line field the tensor N = n x n.

        Returns
        -------
        ufl.Form
            An integral without test or trial functions.
        """


def term_forms(forms: dict[str, ufl.Form]) -> list[ufl.Form]:
    """Return those of a problem's `energy_forms` that come from its `terms`."""
    return [form for name, form in forms.items() if name not in (ELASTIC, WELL)]


def without_well(forms: dict[str, ufl.Form]) -> ufl.Form:
    """Return the sum of a problem's `energy_forms`, all but the well."""
    return sum(term_forms(forms), forms[ELASTIC])


def term_name(term: Term) -> str:
    """Return the name under which a term appears in histories and messages."""
    return getattr(term, "__name__", type(term).__name__).strip("<>")


class WeakAnchoring(EnergyTerm):
    """W/2 int s^2 (|n|^2 - (n . e)^2) + W_s/2 int (s - s_0)^2 over a surface.

    Parameters
    ----------
    where
        Boundary names or ids.
    strength
        W.
    easy_axis
        The direction e, of any length, or "normal" for the surface's normal.
    preferred_s
        s_0. Without it, the second integral is left out.
    s_strength
        W_s, by default W.

    Raises
    ------
    ValueError
        If a strength is negative, the easy axis is zero or another word, or `s_strength` comes without `preferred_s`.
    """

    convex_quadratic = True
    reads_tensor = True
    _SIGNS = ("strength", "non-negative"), ("preferred_s", "non-negative"), ("s_strength", "non-negative")

    def __init__(
        self,
        where: Where,
        strength: Scalar,
        easy_axis: Vector | str,
        preferred_s: Scalar | None = None,
        *,
        s_strength: Scalar | None = None,
    ) -> None:
        if isinstance(easy_axis, str) and easy_axis != "normal":
            raise ValueError(f"easy_axis must be a vector or 'normal', not {easy_axis!r}")
        if preferred_s is None and s_strength is not None:
            raise ValueError("s_strength needs a preferred_s")
        self.where = where
        self.strength = coefficient(strength, "strength", sign="non-negative")
        self.easy_axis = easy_axis if isinstance(easy_axis, str) else coefficient(easy_axis, "easy_axis", rank=1)
        self.preferred_s = None if preferred_s is None else coefficient(preferred_s, "preferred_s", sign="non-negative")
        self.s_strength = None if s_strength is None else coefficient(s_strength, "s_strength", sign="non-negative")
        if isinstance(self.easy_axis, fd.Constant) and not self.easy_axis.values().any():
            raise ValueError("easy_axis must not be zero")

    def __call__(self, s: Expr, n: Expr) -> ufl.Form:
        """Return the integral above, as `EnergyTerm` describes."""
        mesh = extract_unique_domain(s)
        director = invariants(n)
        surface = boundary_measure(mesh, self.where)
        if isinstance(self.easy_axis, str):
            alignment = director.along(normal_dyads(mesh, self.where, director.dimension))
        else:
            axis = _like_the_director(self.easy_axis, director, "easy_axis")
            alignment = director.along(axis) / inner(axis, axis)
        density = self.strength / 2 * s**2 * (director.length_squared - alignment)
        if self.preferred_s is not None:
            s_strength = self.strength if self.s_strength is None else self.s_strength
            density += s_strength / 2 * (s - self.preferred_s) ** 2
        # A P1 director can follow an easy axis that varies at the vertices only.
        return density * (surface if is_uniform(self.easy_axis) else with_trapezoidal_rule(surface))


class PlanarAnchoring(EnergyTerm):
    """W/2 int s^2 (n . normal)^2 over a surface: every direction in the surface is easy.

    Parameters
    ----------
    where
        Boundary names or ids.
    strength
        W.

    Raises
    ------
    ValueError
        If the strength is negative.
    """

    convex_quadratic = True
    reads_tensor = True
    _SIGNS = (("strength", "non-negative"),)

    def __init__(self, where: Where, strength: Scalar) -> None:
        self.where = where
        self.strength = coefficient(strength, "strength", sign="non-negative")

    def __call__(self, s: Expr, n: Expr) -> ufl.Form:
        """Return the integral above, as `EnergyTerm` describes."""
        mesh = extract_unique_domain(s)
        director = invariants(n)
        tilt = director.along(normal_dyads(mesh, self.where, director.dimension))
        return self.strength / 2 * s**2 * tilt * with_trapezoidal_rule(boundary_measure(mesh, self.where))


class ExternalField(EnergyTerm):
    """-chi/2 int s ((n . H)^2 - |H|^2 / 3), for a given magnetic or electric field H.

    The director turns along the field where the anisotropy chi is positive, and across it where chi is negative.

    Parameters
    ----------
    anisotropy
        chi.
    field
        H, with as many components as the director.

    Raises
    ------
    ValueError
        If the anisotropy is no finite scalar, or the field no finite vector.
    """

    reads_tensor = True

    def __init__(self, anisotropy: Scalar, field: Vector) -> None:
        self.anisotropy = coefficient(anisotropy, "anisotropy")
        self.field = coefficient(field, "field", rank=1)

    def __call__(self, s: Expr, n: Expr) -> ufl.Form:
        """Return the integral above, as `EnergyTerm` describes."""
        director = invariants(n)
        field = _like_the_director(self.field, director, "field")
        return -self.anisotropy / 2 * s * (director.along(field) - inner(field, field) / 3) * dx


class FrankElasticity(EnergyTerm):
    """Three elastic constants and chirality, in units of the model's one constant and in its place.

    With k0 the least of the three constants, s^2 |grad n|^2 / 2 becomes s^2 / 2 times

        k0 |grad n|^2 + (splay - k0) (div n)^2 + (twist - k0) (n . curl n)^2 + (bend - k0) |n x curl n|^2
        + twist (2 q0 n . curl n + q0^2).

    This is Frank's energy with k0 as the coefficient of the saddle-splay tr(grad n)^2 - (div n)^2. A positive q0
    favours the right-handed helix (cos q0 z, sin q0 z, 0). The form is the difference to the one-constant energy.

    Parameters
    ----------
    splay, twist, bend
        The three constants, each divided by the model's one.
    q0
        2 pi over the pitch, or 0 for a nematic.

    Raises
    ------
    ValueError
        If a constant is not positive, or all are so small that they must be in newtons.
    """

    reads_tensor = True
    _SIGNS = ("splay", "positive"), ("twist", "positive"), ("bend", "positive")

    def __init__(self, splay: Scalar, twist: Scalar, bend: Scalar, q0: Scalar = 0) -> None:
        self.splay = coefficient(splay, "splay", sign="positive")
        self.twist = coefficient(twist, "twist", sign="positive")
        self.bend = coefficient(bend, "bend", sign="positive")
        self.q0 = coefficient(q0, "q0")
        constants = self.splay, self.twist, self.bend
        if all(is_uniform(each) and float(each) < LEAST_ELASTIC_CONSTANT for each in constants):
            raise ValueError("splay, twist and bend look like SI values: divide them by a reference constant K")

    def __call__(self, s: Expr, n: Expr) -> ufl.Form:
        """Return the integral above, as `EnergyTerm` describes."""
        director = invariants(n)
        if director.dimension == 2 and present_number(self.q0) != 0:
            raise ValueError("a director with 2 components cannot twist, so q0 needs director_dim=3")
        least = min_value(self.splay, min_value(self.twist, self.bend))
        splay, twist, bend = director.distortions()
        density = (
            (self.splay - least) * splay
            + (self.twist - least) * twist**2
            + (self.bend - least) * bend
            + self.twist * (2 * self.q0 * twist + self.q0**2)
        )
        return (least - 1) / 2 * s**2 * director.gradient_squared * dx(degree=2) + s**2 / 2 * density * director.dx


class Flexoelectricity(EnergyTerm):
    """-int P . E for a given field E, with the polarisation P = (s / 0.75) (splay n div n + bend (n . grad) n).

    A `Material` with flexoelectric coefficients has this term with the field that is solved for.

    Parameters
    ----------
    splay, bend
        The two coefficients, in the model's units.
    field
        E, with as many components as the director.

    Raises
    ------
    ValueError
        If a coefficient is no finite scalar, or the field no finite vector.
    """

    reads_tensor = True

    def __init__(self, splay: Scalar, bend: Scalar, field: Vector) -> None:
        self.splay = coefficient(splay, "splay")
        self.bend = coefficient(bend, "bend")
        self.field = coefficient(field, "field", rank=1)

    def __call__(self, s: Expr, n: Expr) -> ufl.Form:
        """Return the integral above, as `EnergyTerm` describes."""
        director = invariants(n)
        field = _like_the_director(self.field, director, "field")
        return flexoelectric_density(self.splay, self.bend, s, director, field) * director.dx


def flexoelectric_density(splay: Scalar, bend: Scalar, s: Expr, director: Invariants, field: Expr) -> Expr:
    """Return -P . E."""
    of_splay, of_bend = director.polarisations()
    return -s / ORDERED * inner(splay * of_splay + bend * of_bend, field)


BUILT_IN_TERMS = WeakAnchoring, PlanarAnchoring, ExternalField, FrankElasticity, Flexoelectricity
"""These can be rebuilt from a saved run's record."""


def _like_the_director(vector: Expr, director: Invariants, name: str) -> Expr:
    if len(vector) != director.dimension:
        raise ValueError(f"{name} has {len(vector)} components, but the director has {director.dimension}")
    return vector
