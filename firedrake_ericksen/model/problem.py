"""A liquid crystal in a cell: mesh, material and anchoring."""

from collections.abc import Iterable

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import no_annotations
from ufl.core.expr import Expr

from ..numerics.checks import Scalar, Vector, as_expression, positive
from ..numerics.vertices import Vertices
from .anchoring import StrongAnchoring, director_values, evaluate_anchoring, scalar_values
from .potentials import SplitPotential
from .starts import StartBuilder
from .state import State, require_state, state_from_arrays
from .terms import FrankElasticity, Term, elastic_energy, term_name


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
    """

    mesh: fd.MeshGeometry
    kappa: Expr
    potential: SplitPotential | None
    anchoring: tuple[StrongAnchoring, ...]
    terms: tuple[Term, ...]
    director_dim: int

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
        evaluate_anchoring(vertices, self.anchoring, self.director_dim)
        self.energy_forms(fd.Function(vertices.space), fd.Function(vertices.vector_space(self.director_dim)))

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
        require_state(state, self.mesh, self.director_dim)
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
        vertices = Vertices(self.mesh)
        anchored = evaluate_anchoring(vertices, self.anchoring, self.director_dim)
        builder = StartBuilder(vertices, anchored)
        order = builder.automatic_s() if s is None else scalar_values(vertices, s, "s")
        vertices.refuse(~np.isfinite(order) & ~anchored.mask, "s is NaN or infinite")
        if n is None:
            director = builder.automatic_director()
        else:
            director = builder.unit_director(director_values(vertices, n, self.director_dim, "the director n"))
        if blend:
            order, director = builder.blend(np.where(np.isfinite(order), order, anchored.s), director)
        return state_from_arrays(vertices, *anchored.impose(order, director))
