"""Terms of the energy, each a function from the fields to a UFL form.

The first argument is s. The second is the vector n, or for a line field the tensor N = n x n.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import firedrake as fd
import ufl
from ufl import dx, grad, inner, min_value
from ufl.core.expr import Expr
from ufl.domain import extract_unique_domain

from ...geometry.names.boundaries import Where, boundary_measure
from ...geometry.walls.integrals import normal_dyads, with_trapezoidal_rule
from ...support.checks import Scalar, Vector, coefficient, is_uniform, present_number, values_of
from ...support.conventions import ORDERED
from .by_region import Regional, for_each_region, on_mesh
from .invariants import Invariants, invariants

Term: TypeAlias = Callable[[Expr, Expr], ufl.Form]

ELASTIC = "elastic"
WELL = "potential"
"""The names of these two parts of the energy, in `energy_forms` and in a history."""

LEAST_ELASTIC_CONSTANT = 1e-6
"""Smaller ones would drown in the rounding of the one-constant energy, which `FrankElasticity` subtracts."""

LEAST_AZIMUTHAL_SINE = 1e-3
"""An easy axis that is nearer to the normal has no azimuth to speak of, and its two strengths merge."""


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
    azimuthal_strength
        W_a, for turning about the surface's normal nu. W is then the polar strength, and the first integral is that
        of s^2 (W (n . p)^2 + W_a (n . a)^2) / 2, for the unit vectors a along nu x e and p along e x a.
    fixed_s
        A number that stands for s in the first integral, which then does not lower the order. A `Material` sets it.

    Raises
    ------
    ValueError
        If a strength is negative, the easy axis is zero or another word, `s_strength` comes without `preferred_s`, or
        `azimuthal_strength` comes with the normal as the easy axis.
    """

    convex_quadratic = True
    reads_tensor = True
    _SIGNS = tuple((name, "non-negative") for name in ("strength", "preferred_s", "s_strength", "azimuthal_strength"))
    azimuthal_strength: Expr | None = None
    fixed_s: Expr | None = None

    def __init__(
        self,
        where: Where,
        strength: Scalar,
        easy_axis: Vector | str,
        preferred_s: Scalar | None = None,
        *,
        s_strength: Scalar | None = None,
        azimuthal_strength: Scalar | None = None,
        fixed_s: Scalar | None = None,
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
        if azimuthal_strength is not None:
            if isinstance(easy_axis, str):
                raise ValueError("an easy axis along the normal has no azimuth, so leave out azimuthal_strength")
            self.azimuthal_strength = coefficient(azimuthal_strength, "azimuthal_strength", sign="non-negative")
        if fixed_s is not None:
            self.fixed_s = coefficient(fixed_s, "fixed_s", sign="positive")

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
        order = s if self.fixed_s is None else self.fixed_s
        density = self.strength / 2 * order**2 * (director.length_squared - alignment)
        varies = not is_uniform(self.easy_axis)
        # A director with two components stays in the plane of the normal and the easy axis.
        if self.azimuthal_strength is not None and director.dimension == 3:
            azimuthal = _azimuthal_dyad(self.easy_axis, normal_dyads(mesh, self.where, 3))
            density += (self.azimuthal_strength - self.strength) / 2 * order**2 * director.along(azimuthal)
            varies = True
        if self.preferred_s is not None:
            s_strength = self.strength if self.s_strength is None else self.s_strength
            density += s_strength / 2 * (s - self.preferred_s) ** 2
        # A P1 director can follow an easy axis that varies at the vertices only.
        return density * (with_trapezoidal_rule(surface) if varies else surface)


def _azimuthal_dyad(axis: Expr, normal_dyad: Expr) -> Expr:
    """Return the dyad of the unit vector along normal x axis."""
    x, y, z = axis
    cross_product = ufl.as_matrix([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    dyad = cross_product * normal_dyad * cross_product.T
    return dyad / ufl.max_value(ufl.tr(dyad), LEAST_AZIMUTHAL_SINE**2 * inner(axis, axis))


class PlanarAnchoring(EnergyTerm):
    """W/2 int s^2 (n . normal)^2 over a surface: every direction in the surface is easy.

    Parameters
    ----------
    where
        Boundary names or ids.
    strength
        W.
    fixed_s
        A number that stands for s in the integral, which then does not lower the order. A `Material` sets it.

    Raises
    ------
    ValueError
        If the strength is negative.
    """

    convex_quadratic = True
    reads_tensor = True
    _SIGNS = (("strength", "non-negative"),)
    fixed_s: Expr | None = None

    def __init__(self, where: Where, strength: Scalar, *, fixed_s: Scalar | None = None) -> None:
        self.where = where
        self.strength = coefficient(strength, "strength", sign="non-negative")
        if fixed_s is not None:
            self.fixed_s = coefficient(fixed_s, "fixed_s", sign="positive")

    def __call__(self, s: Expr, n: Expr) -> ufl.Form:
        """Return the integral above, as `EnergyTerm` describes."""
        mesh = extract_unique_domain(s)
        director = invariants(n)
        tilt = director.along(normal_dyads(mesh, self.where, director.dimension))
        order = s if self.fixed_s is None else self.fixed_s
        return self.strength / 2 * order**2 * tilt * with_trapezoidal_rule(boundary_measure(mesh, self.where))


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
        + twist (2 q0 n . curl n + q0^2) + (saddle_splay - k0) (tr((grad n)^2) - (div n)^2).

    This is Frank's energy, with -saddle_splay div(n div n + n x curl n) as its last part. A positive q0 favours the
    right-handed helix (cos q0 z, sin q0 z, 0). The form is the difference to the one-constant energy.

    Parameters
    ----------
    splay, twist, bend
        The three constants, each divided by the model's one. Each may be a mapping with a value for each region.
    q0
        2 pi over the pitch, or 0 for a nematic.
    saddle_splay
        The fourth constant, likewise. By default it is k0.

    Raises
    ------
    ValueError
        If one of the three constants is not positive, or all are so small that they must be in newtons.
    """

    reads_tensor = True
    _SIGNS = ("splay", "positive"), ("twist", "positive"), ("bend", "positive"), ("saddle_splay", "")
    saddle_splay: Regional | None = None

    def __init__(
        self, splay: Regional, twist: Regional, bend: Regional, q0: Scalar = 0, *, saddle_splay: Regional | None = None
    ) -> None:
        self.splay = for_each_region(partial(coefficient, name="splay", sign="positive"), splay)
        self.twist = for_each_region(partial(coefficient, name="twist", sign="positive"), twist)
        self.bend = for_each_region(partial(coefficient, name="bend", sign="positive"), bend)
        self.q0 = coefficient(q0, "q0")
        if saddle_splay is not None:
            self.saddle_splay = for_each_region(partial(coefficient, name="saddle_splay"), saddle_splay)
        constants = *values_of(self.splay), *values_of(self.twist), *values_of(self.bend)
        if all(is_uniform(each) and float(each) < LEAST_ELASTIC_CONSTANT for each in constants):
            raise ValueError("splay, twist and bend look like SI values: divide them by a reference constant K")

    def __call__(self, s: Expr, n: Expr) -> ufl.Form:
        """Return the integral above, as `EnergyTerm` describes."""
        mesh = extract_unique_domain(s)
        director = invariants(n)
        if director.dimension == 2 and present_number(self.q0) != 0:
            raise ValueError("a director with 2 components cannot twist, so q0 needs director_dim=3")
        k1, k2, k3 = frank_constants(self, mesh)
        k0 = min_value(k1, min_value(k2, k3))
        splay, twist, bend = director.distortions()
        density = (k1 - k0) * splay + (k2 - k0) * twist**2 + (k3 - k0) * bend + k2 * (2 * self.q0 * twist + self.q0**2)
        form = (k0 - 1) / 2 * s**2 * director.gradient_squared * dx(degree=2) + s**2 / 2 * density * director.dx
        # Along a single axis there is no saddle-splay.
        if self.saddle_splay is not None and mesh.geometric_dimension > 1:
            k24 = on_mesh(self.saddle_splay, mesh, "saddle_splay")
            form += (k24 - k0) / 2 * s**2 * director.saddle_splay() * dx(degree=2)
        return form


def frank_constants(frank: FrankElasticity, mesh: fd.MeshGeometry) -> list[Expr]:
    """Return splay, twist and bend as expressions on the mesh."""
    return [on_mesh(getattr(frank, name), mesh, name) for name in ("splay", "twist", "bend")]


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
