"""A liquid crystal in a cell: mesh, material and anchoring."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import annotate_tape, no_annotations
from ufl.core.expr import Expr

from ..geometry.overview import warn_of_surprises
from ..numerics.arrays import Array, normalised
from ..numerics.vertices import Vertices
from ..support.checks import Scalar, Vector, as_expression, positive
from ..support.warnings import recording_warnings
from .anchoring import StrongAnchoring, director_values, evaluate_anchoring, scalar_values
from .cores.point_cores import signed_twin, signs_around_point_cores
from .director.kinds import director_kind
from .discrete.fields import Fields
from .electric.electrostatics import Electrostatics
from .energy.terms import FrankElasticity, Term, elastic_energy, term_name
from .energy.users_terms import term_form, warn_if_meant_for_a_vector
from .energy.wells import SplitPotential
from .scales import material_scales
from .starts.default import StartBuilder
from .state import State, require_state, state_from_arrays


class EricksenProblem:
    """The discrete Ericksen energy on a mesh, with its anchoring.

        E[s, n] = 1/2 int kappa |n|^2 |grad s|^2 + s^2 |grad n|^2  +  int psi(s)  +  the terms

    Constants and Functions among the data, and the mesh's coordinates, may be changed between solves.

    Parameters
    ----------
    mesh
        A Firedrake mesh of intervals, triangles or tetrahedra.
    kappa
        The stiffness of s relative to that of n: a number, a Constant, a Function in the "R" space, or an expression
        in those.
    potential
        psi, by default zero.
    anchoring
        Strong anchoring. Where two boundaries meet, the later one wins. Other boundaries are free.
    terms
        Further terms of the energy, each a callable `(s, n) -> form`.
    director_dim
        The number of components of n, by default the dimension of the mesh.
    line_field
        Take n and -n for one state, as in a real nematic, which allows defects of strength 1/2. The forms then see N,
        the P1 interpolant of n x n, with |grad N|^2 / 2 for |grad n|^2, and N is each term's second argument.
    viscosity
        For `Dynamics`, gamma in gamma s^2 dn/dt = the tangential force.
    electrostatics, units
        The solved potential, and what the numbers mean in SI units. `Material.problem` makes these.
    """

    mesh: fd.MeshGeometry
    kappa: Expr
    potential: SplitPotential | None
    anchoring: tuple[StrongAnchoring, ...]
    terms: tuple[Term, ...]
    director_dim: int
    line_field: bool
    viscosity: Scalar | None
    electrostatics: Electrostatics | None
    units: Mapping[str, Any] | None

    def __init__(
        self,
        mesh: fd.MeshGeometry,
        kappa: Scalar,
        potential: SplitPotential | None = None,
        anchoring: Iterable[StrongAnchoring] = (),
        terms: Iterable[Term] = (),
        director_dim: int | None = None,
        *,
        line_field: bool = False,
        viscosity: Scalar | None = 1.0,
        electrostatics: Electrostatics | None = None,
        units: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(mesh, fd.MeshGeometry):
            raise TypeError(f"mesh must be a Firedrake mesh, not {type(mesh).__name__}")
        if mesh.extruded or not mesh.ufl_cell().is_simplex:
            raise ValueError(f"the mesh must be simplicial (intervals, triangles or tetrahedra), not {mesh.ufl_cell()}")
        if not (potential is None or isinstance(potential, SplitPotential)):
            raise TypeError(f"potential must be a DoubleWell or a SplitPotential, not {type(potential).__name__}")
        if not isinstance(line_field, bool | np.bool_):
            raise TypeError(f"line_field must be True or False, not {line_field!r}")
        positive(kappa, "kappa")
        self.mesh = mesh
        self.kappa = as_expression(kappa, "kappa")
        self.potential = potential
        self.anchoring = (anchoring,) if isinstance(anchoring, StrongAnchoring) else tuple(anchoring)
        self.terms = (terms,) if callable(terms) else tuple(terms)
        self.director_dim = mesh.geometric_dimension if director_dim is None else director_dim
        self.line_field = bool(line_field)
        self.viscosity, self.electrostatics, self.units = viscosity, electrostatics, units
        with recording_warnings() as self._warnings:
            self._check()

    @no_annotations
    def _check(self) -> None:
        allowed = [count for count in (2, 3) if count >= self.mesh.geometric_dimension]
        if self.director_dim not in allowed:
            raise ValueError(
                f"a director on a {self.mesh.geometric_dimension}D mesh cannot have {self.director_dim} components: "
                f"pass director_dim={' or '.join(map(str, allowed))}"
            )
        if not all(isinstance(each, StrongAnchoring) for each in self.anchoring):
            raise TypeError("anchoring takes StrongAnchoring only; weak anchoring belongs in terms")
        if not all(callable(term) and not isinstance(term, ufl.Form) for term in self.terms):
            raise TypeError("each term must be a function (s, n) -> form; StrongAnchoring belongs in anchoring")
        if sum(isinstance(term, FrankElasticity) for term in self.terms) > 1:
            raise ValueError("FrankElasticity replaces the one-constant energy, so it can be given only once")
        vertices = Vertices(self.mesh)
        evaluate_anchoring(vertices, self.anchoring, director_kind(self.director_dim, self.line_field))
        s, n = fd.Function(vertices.space), fd.Function(vertices.vector_space(self.director_dim))
        if self.electrostatics is not None:
            self.electrostatics.require_all_regions(self.mesh)
        Fields(self, vertices)
        warn_of_surprises(self.mesh)
        for term in self.terms if self.line_field else ():
            warn_if_meant_for_a_vector(term, s, n)

    def energy_forms(self, s: Expr, n: Expr, phi: Expr | None = None) -> dict[str, ufl.Form]:
        """Return the parts of the energy: "elastic", "potential" if there is one, and each term by its name.

        For a line field, n may be the tensor N. A vector is turned into N with the values that it has now.
        A problem with electrodes needs the electric potential phi too, such as `state.potential`.
        """
        if self.line_field and len(n.ufl_shape) == 1:
            n = fd.Function(fd.TensorFunctionSpace(self.mesh, "CG", 1, shape=2 * n.ufl_shape)).interpolate(
                ufl.outer(n, n) / ufl.inner(n, n)
            )
        forms = {"elastic": elastic_energy(self.kappa, s, n)}
        if self.potential is not None:
            forms["potential"] = self.potential(s) * fd.dx(domain=self.mesh)
        for position, term in enumerate(self.terms, 1):
            name, form = term_name(term), term_form(term, s, n)
            forms[f"{name}_{position}" if name in (*forms, "potential") else name] = form
        if self.electrostatics is None:
            return forms
        if phi is None:
            raise ValueError("the energy of a problem with electrodes needs phi, such as state.potential")
        electric = self.electrostatics.forms(self.mesh, s, n, phi)
        return {f"{name}_term" if name in electric else name: form for name, form in forms.items()} | electric

    def energy(self, state: State) -> float:
        """Return the discrete energy of a state."""
        require_state(state, self.mesh, self.director_dim)
        problem, n, vertices = self, state.n, Vertices(self.mesh)
        if (signs := signs_of(self, state)) is not None:
            problem, n = signed_twin(self), fd.Function(n.function_space()).interpolate(vertices.function(signs) * n)
        # On the tape, the state's own potential carries the derivative with respect to the voltages.
        phi = (
            state.potential
            if annotate_tape() and state.potential is not None
            else _potential(problem, State(state.s, n))
        )
        return fd.assemble(sum(problem.energy_forms(state.s, n, phi).values()))

    @no_annotations
    def state(self, s: Scalar | None = None, n: Vector | None = None, *, blend: bool = False) -> State:
        """Return a state that satisfies the anchoring.

        The fields are interpolated, n is normalised, and the anchoring overwrites both. A field that is left out is
        extended harmonically from the anchoring.

        Parameters
        ----------
        blend
            Spread the mismatch with the anchoring smoothly inward. The gradient flow never recovers from a jump at
            the boundary, since it only lengthens the director.
        """
        vertices = Vertices(self.mesh)
        anchored = evaluate_anchoring(vertices, self.anchoring, director_kind(self.director_dim, self.line_field))
        builder = StartBuilder(vertices, anchored)
        order = builder.automatic_s() if s is None else scalar_values(vertices, s, "s")
        vertices.refuse(~np.isfinite(order) & ~anchored.mask, "s is NaN or infinite")
        if n is None:
            director = builder.automatic_director()
        else:
            director = builder.unit_director(self._director_values(vertices, n))
        if blend:
            order, director = builder.blend(np.where(np.isfinite(order), order, anchored.s), director)
        state = state_from_arrays(vertices, *anchored.impose(order, director), self.line_field)
        return replace(state, potential=_potential(self, state))

    def _director_values(self, vertices: Vertices, n: Vector) -> Array:
        """Evaluate a director. Between the vertices of another mesh, only n x n of a line field has a meaning."""
        foreign = isinstance(n, fd.Function) and n.function_space().mesh() is not self.mesh
        if not (self.line_field and foreign):
            return director_values(vertices, n, self.director_dim, "the director n")
        kind, source = director_kind(self.director_dim, True), Vertices(ufl.domain.extract_unique_domain(n))
        field = kind.embed(normalised(director_values(source, n, self.director_dim, "the director n")))
        return kind.nearest(vertices.evaluate(source.function(field)))[1]


@no_annotations
def _potential(problem: EricksenProblem, state: State) -> fd.Function | None:
    if problem.electrostatics is None:
        return None
    vertices = Vertices(problem.mesh)
    values = np.column_stack([vertices.evaluate(state.s), normalised(vertices.evaluate(state.n))])
    potential = Fields(problem, vertices).potential(values)
    return None if potential is None else potential()


def signs_of(problem: EricksenProblem, state: State) -> Array | None:
    """Return the signs with which a line field is discretised as a vector, or None if it is not."""
    if not problem.line_field:
        return None
    vertices = Vertices(problem.mesh)
    return signs_around_point_cores(
        vertices, material_scales(problem, vertices), normalised(vertices.evaluate(state.n))
    )
