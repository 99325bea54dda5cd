"""From the unknowns at the vertices to the fields that the forms see, and back for derivatives."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeAlias

import firedrake as fd
import numpy as np
import ufl

from ...numerics.arrays import Array
from ...numerics.linear.options import SolverOptions
from ..electric.electrodes import Electrodes
from ..electric.gauss_law import GaussLaw
from ..energy.terms import ELASTIC, WELL
from ..energy.users_terms import differentiates
from ..problem_data import ProblemData
from ..state import joined, split
from .discretisation import Discretisation
from .energy_parts import EnergyParts

LazyPhi: TypeAlias = Callable[[], fd.Function] | None
"""Makes the Function of an electric potential, if there is one. A descent solves for many, and needs few as those."""


class Fields:
    """The Functions that the energy's forms contain, and those forms in groups.

    This is a workspace that a solve's parts share. Whoever assembles a form first calls `load` or `set_field`.

    Attributes
    ----------
    field
        One P1 Function, with s in its first component and the kind's f(n) in the others.
    s, entries, director
        In UFL: its first component, the others, and what a term takes as its second argument.
    phi, gauss_law
        The electric potential and its solver, or None.
    forms
        The parts of the problem's energy in these fields.
    """

    def __init__(self, discrete: Discretisation, options: SolverOptions | None = None) -> None:
        problem = discrete.problem
        self.kind = discrete.kind
        self.vertices = discrete.vertices
        self.field = fd.Function(self.vertices.vector_space(1 + self.kind.components))
        self.s = self.field[0]
        self.entries = ufl.as_vector([self.field[1 + i] for i in range(self.kind.components)])
        self.director = self.kind.expression(self.entries)
        self.electrostatics = problem.electrostatics
        self.phi: fd.Function | None = None
        self.gauss_law: GaussLaw | None = None
        if problem.electrostatics is None:
            self.forms = self.forms_of(problem)
        else:
            electrodes = Electrodes(problem.mesh, problem.electrostatics)
            self.phi = fd.Function(electrodes.vertices.space, name="potential")
            self.forms = self.forms_of(problem)
            options = options or SolverOptions(None, None, ["phi"])
            self.gauss_law = GaussLaw(electrodes, self.forms.values(), self.phi, options)
        self._loaded: Array | None = None
        self.take_data()

    def forms_of(self, problem: ProblemData) -> dict[str, ufl.Form]:
        """Return the parts of a problem's energy in these fields."""
        return problem.energy_forms(self.s, self.director, self.phi)

    def take_data(self) -> None:
        """Note that the problem's data may have changed."""
        self._loaded = None
        if self.gauss_law:
            self.gauss_law.take_voltages()

    def set_field(self, s: Array | float, entries: Array, *, solve: bool = True) -> None:
        """Give the field the values at which the forms are assembled, and solve for phi."""
        self._loaded = None
        data = self.field.dat.data_wo
        data[:, 0] = s
        data[:, 1:] = entries
        if self.gauss_law and solve:
            self.gauss_law.solve()

    def load(self, values: Array) -> None:
        """Set the fields from the vertex values (s, n). An array is never changed once it has been loaded."""
        if values is not self._loaded:
            s, n = split(values)
            self.set_field(s, self.kind.embed(n))
            self._loaded = values

    def copy_of_phi(self) -> LazyPhi:
        """Return phi as it is now."""
        if self.gauss_law is None:
            return None
        return partial(self.gauss_law.vertices.function, self.gauss_law.phi.dat.data_ro.copy(), "potential")

    # The chain rule for the map from the vertex values (s, n) to the field (s, f(n)).

    def embed(self, values: Array) -> Array:
        """Return the values of the field."""
        s, n = split(values)
        return joined(s, self.kind.embed(n))

    def push(self, values: Array, variation: Array) -> Array:
        """Return the variation of the field that a variation of (s, n) causes."""
        _, n = split(values)
        ds, dn = split(variation)
        return joined(ds, self.kind.push(n, dn))

    def pull(self, values: Array, derivative: Array) -> Array:
        """Return the derivative with respect to (s, n), from that with respect to the field."""
        _, n = split(values)
        by_s, by_entries = split(derivative)
        return joined(by_s, self.kind.pull(n, by_entries))

    def push_twice(self, first: Array, second: Array) -> Array:
        """Return the second derivative of the field along two variations of (s, n)."""
        _, first_dn = split(first)
        _, second_dn = split(second)
        return joined(0.0, self.kind.push_twice(first_dn, second_dn))

    def pull_twice(self, variation: Array, derivative: Array) -> Array:
        """Return the change of `pull` along a variation of (s, n)."""
        _, dn = split(variation)
        _, by_entries = split(derivative)
        return joined(0.0, self.kind.pull_twice(dn, by_entries))

    # The energy in groups. A local term holds no derivative of the field, and so prefers directors vertex by vertex.

    @cached_property
    def whole(self) -> EnergyParts:
        """All parts."""
        return EnergyParts(self.forms, self.field)

    @cached_property
    def volume(self) -> EnergyParts:
        """The terms, but for the local ones on surfaces."""
        return self._parts("distortion", "bulk")

    @cached_property
    def bulk(self) -> EnergyParts:
        """The local terms in the bulk."""
        return self._parts("bulk")

    @cached_property
    def surface(self) -> EnergyParts:
        """The local terms on surfaces."""
        return self._parts("surface")

    def weakened_surface(self, shares: Array) -> EnergyParts:
        """Return the local terms on surfaces, with the share of their strength that each vertex is to keep."""
        roots, parts = self._weakened_surface
        roots.dat.data_wo[...] = np.sqrt(shares)
        return parts

    @cached_property
    def _weakened_surface(self) -> tuple[fd.Function, EnergyParts]:
        roots = fd.Function(self.vertices.space)
        forms = {
            name: ufl.Form([each.reconstruct(integrand=roots**2 * each.integrand()) for each in form.integrals()])
            for name, form in self.surface.forms.items()
        }
        return roots, EnergyParts(forms, self.field)

    @property
    def has_terms(self) -> bool:
        """Whether there is more than the one-constant energy and the well."""
        return not self.forms.keys() <= {ELASTIC, WELL}

    @property
    def has_local_terms(self) -> bool:
        """Whether any term prefers some directors to others."""
        return bool(self.bulk.forms or self.surface.forms)

    def order_stiffness(self) -> Array:
        """Return the size of the lumped second derivative in s of the well and the local terms, for the field now."""
        return np.abs(sum(parts.lumped_hessians([0])[:, 0, 0] for parts in (self._well, self.bulk, self.surface)))

    def assemble_local_stiffness(self, s: float, n: Array) -> tuple[Array, Array]:
        """Set the fields, and return matrices B with which the bulk and the surface terms are like s^2 n . B n / 2."""
        self.set_field(s, self.kind.embed(n))
        in_bulk = self._director_stiffness(self.bulk, n) / s**2
        on_surfaces = self._director_stiffness(self.surface, n) / s**2
        return in_bulk, on_surfaces

    def assemble_melted_stiffness(self, n: Array) -> Array:
        """Set the fields, and return matrices B with which the surface terms are like n . B n / 2 where s vanishes."""
        self.set_field(0.0, self.kind.embed(n), solve=False)
        return self._director_stiffness(self.surface, n)

    def _director_stiffness(self, parts: EnergyParts, n: Array) -> Array:
        if not parts.forms:
            return np.zeros((len(n), n.shape[1], n.shape[1]))
        hessians = parts.lumped_hessians(range(1, len(self.field)))
        _, by_entries = split(parts.derivative())
        return self.kind.stiffness(n, by_entries, hessians[:, :, 1:])

    @cached_property
    def _well(self) -> EnergyParts:
        return self._parts(WELL)

    def _parts(self, *groups: str) -> EnergyParts:
        return EnergyParts(
            {name: form for name, form in self.forms.items() if self._groups[name] in groups}, self.field
        )

    @cached_property
    def _groups(self) -> dict[str, str]:
        return {name: self._group_of(name, form) for name, form in self.forms.items()}

    def _group_of(self, name: str, form: ufl.Form) -> str:
        if name in (ELASTIC, WELL):
            return name
        if differentiates(form, self.field):
            return "distortion"
        return "surface" if all(each.integral_type() == "exterior_facet" for each in form.integrals()) else "bulk"
