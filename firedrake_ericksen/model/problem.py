"""A liquid crystal in a cell: mesh, material and anchoring."""

from collections.abc import Iterable
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import no_annotations
from ufl.core.expr import Expr

from ..numerics.checks import Scalar, Vector, as_expression, describe, positive
from ..numerics.vertices import Array, Vertices, lengths
from .anchoring import AnchoredValues, StrongAnchoring, director_values, evaluate_anchoring, scalar_values
from .potentials import SplitPotential
from .starts import StartBuilder
from .state import State
from .terms import FrankElasticity, Term, elastic_energy, term_name, term_parameters


class EricksenProblem:
    """The discrete Ericksen energy on a mesh, with its anchoring.

        E[s, n] = 1/2 int kappa |n|^2 |grad s|^2 + s^2 |grad n|^2  +  int psi(s)  +  the terms

    Constants and Functions among the data may be changed between solves.

    Parameters
    ----------
    mesh
        A Firedrake mesh of intervals, triangles or tetrahedra.
    kappa
        The stiffness of s relative to that of n: a number, a Constant, or a Function in the "R" space.
    potential
        psi, by default zero.
    anchoring
        Strong anchoring. Where two boundaries meet, the later one wins. Other boundaries are free.
    terms
        Further terms of the energy, each a callable `(s, n) -> form`.
    director_dim
        The number of components of n, by default the dimension of the mesh.
    """

    @no_annotations
    def __init__(
        self,
        mesh: fd.MeshGeometry,
        kappa: Scalar,
        potential: SplitPotential | None = None,
        anchoring: Iterable[StrongAnchoring] = (),
        terms: Iterable[Term] = (),
        director_dim: int | None = None,
    ) -> None:
        if not isinstance(mesh, fd.MeshGeometry):
            raise TypeError(f"mesh must be a Firedrake mesh, not {type(mesh).__name__}")
        if mesh.extruded or not mesh.ufl_cell().is_simplex:
            raise ValueError(f"the mesh must be simplicial (intervals, triangles or tetrahedra), not {mesh.ufl_cell()}")
        if not (potential is None or isinstance(potential, SplitPotential)):
            raise TypeError(f"potential must be a DoubleWell or a SplitPotential, not {type(potential).__name__}")
        positive(kappa, "kappa")
        self.mesh = mesh
        self.kappa = as_expression(kappa, "kappa")
        self.potential = potential
        self.anchoring = (anchoring,) if isinstance(anchoring, StrongAnchoring) else tuple(anchoring)
        self.terms = (terms,) if callable(terms) else tuple(terms)
        self.director_dim = mesh.geometric_dimension if director_dim is None else director_dim
        self._vertices = Vertices(mesh)
        self._check()

    def _check(self) -> None:
        allowed = [count for count in (2, 3) if count >= self.mesh.geometric_dimension]
        if self.director_dim not in allowed:
            raise ValueError(
                f"a director on a {self.mesh.geometric_dimension}D mesh cannot have {self.director_dim} components: "
                f"pass director_dim={' or '.join(map(str, allowed))}"
            )
        if not all(isinstance(each, StrongAnchoring) for each in self.anchoring):
            raise TypeError("anchoring takes StrongAnchoring only; weak anchoring belongs in terms")
        if not all(callable(term) for term in self.terms):
            raise TypeError("each of the terms must be a callable (s, n) -> form; StrongAnchoring belongs in anchoring")
        if sum(isinstance(term, FrankElasticity) for term in self.terms) > 1:
            raise ValueError("FrankElasticity replaces the one-constant energy, so it can be given only once")
        self._anchored_values()
        self.energy_forms(
            fd.Function(self._vertices.space), fd.Function(self._vertices.vector_space(self.director_dim))
        )

    def energy_forms(self, s: Expr, n: Expr) -> dict[str, ufl.Form]:
        """Return the parts of the energy: "elastic", "potential" if there is one, and each term by its name."""
        forms = {"elastic": elastic_energy(self.kappa, s, n)}
        if self.potential is not None:
            forms["potential"] = self.potential(s) * fd.dx(domain=self.mesh)
        for position, term in enumerate(self.terms, 1):
            name, form = term_name(term), term(s, n)
            if not isinstance(form, ufl.Form) or form.arguments():
                raise TypeError(f"the term {name} must return an integral such as s**2 * dx, not {type(form).__name__}")
            forms[f"{name}_{position}" if name in (*forms, "potential") else name] = form
        return forms

    def energy(self, state: State) -> float:
        """Return the discrete energy of a state."""
        self._require_compatible(state)
        return fd.assemble(sum(self.energy_forms(state.s, state.n).values()))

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
        vertices, anchored = self._vertices, self._anchored_values()
        builder = StartBuilder(vertices, anchored)
        order = builder.automatic_s() if s is None else scalar_values(vertices, s, "s")
        vertices.refuse(~np.isfinite(order) & ~anchored.mask, "s is NaN or infinite")
        if n is None:
            director = builder.automatic_director()
        else:
            director = builder.unit_director(director_values(vertices, n, self.director_dim, "the director n"))
        if blend:
            order, director = builder.blend(np.where(np.isfinite(order), order, anchored.s), director)
        return self._state_from_arrays(*anchored.impose(order, director))

    def parameters(self) -> dict[str, Any]:
        """Return the data of the problem as a saved run records them."""
        return {
            "kappa": describe(self.kappa),
            "potential": None if self.potential is None else self.potential.parameters(),
            "anchoring": [each.parameters() for each in self.anchoring],
            "terms": [term_parameters(term) for term in self.terms],
            "director_dim": self.director_dim,
        }

    # What follows serves the solvers, and is no promise to users.

    def _anchored_values(self) -> AnchoredValues:
        return evaluate_anchoring(self._vertices, self.anchoring, self.director_dim)

    def _state_from_arrays(self, s: Array, n: Array) -> State:
        return State(self._vertices.function(s, "s"), self._vertices.function(n, "n"))

    def _require_compatible(self, state: State) -> None:
        if not isinstance(state, State):
            raise TypeError(f"expected a State, from problem.state() or result.state, not {type(state).__name__}")
        if state.mesh is not self.mesh:
            raise ValueError("the state lives on another mesh; move it with problem.state(s=state.s, n=state.n)")
        if state.n.ufl_shape != (self.director_dim,):
            raise ValueError(f"the director must have {self.director_dim} components, not {len(state.n)}")

    def _checked_arrays(self, state: State, anchored: AnchoredValues) -> tuple[Array, Array]:
        """Return the vertex values of a solver's start, with the present anchoring."""
        self._require_compatible(state)
        positive(self.kappa, "kappa")
        vertices = self._vertices
        s, n = anchored.impose(vertices.evaluate(state.s), vertices.evaluate(state.n))
        vertices.refuse(~np.isfinite(s), "s is NaN or infinite")
        vertices.refuse(~(np.isfinite(lengths(n)) & (lengths(n) > 0)), "the director n is zero or NaN")
        return s, n
