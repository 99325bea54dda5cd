"""A liquid crystal in a cell: mesh, material and anchoring."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import annotate_tape, no_annotations

from ..geometry.names.boundaries import Where
from ..geometry.names.region_meshes import tie_to_whole
from ..geometry.overview import prepare_mesh
from ..numerics.arrays import Array, dots, normalised
from ..numerics.vertices import Vertices
from ..support.checks import PathName, Scalar, Vector, as_expression, coefficient, positive
from ..support.warnings import recording_warnings
from .anchoring import AnchoredValues, StrongAnchoring, scalar_values
from .cores.choice import choose_kind
from .director.given import director_values, foreign_vector
from .director.kinds import ORIENTED
from .discrete.discretisation import Discretisation
from .discrete.fields import Fields
from .electric.electrostatics import Electrostatics
from .energy.terms import FrankElasticity, Term, WeakAnchoring
from .energy.users_terms import warn_if_meant_for_a_vector
from .energy.wells import SplitPotential
from .forces.virtual_work import Force, force_on
from .problem_data import ProblemData
from .starts.default import StartBuilder
from .starts.regular_grid import RegularGrid, start_on
from .starts.vti_file import read_vti
from .state import State, joined, require_state, state_from_arrays


class EricksenProblem(ProblemData):
    """The discrete Ericksen energy on a mesh, with its anchoring.

        E[s, n] = 1/2 int kappa |n|^2 |grad s|^2 + s^2 |grad n|^2  +  int psi(s)  +  the terms

    Constants and Functions among the data, and the mesh's coordinates, may be changed between solves. With
    electrodes on a whole mesh, move that one: the liquid crystal's region follows it.

    Parameters
    ----------
    mesh
        A Firedrake mesh of intervals, triangles or tetrahedra.
    kappa
        The stiffness of s relative to that of n: a number, a Constant, a Function in the "R" space, or an expression
        in those.
    well
        psi, a `DoubleWell` or a `SplitPotential`. By default it is zero.
    potential
        Another name for `well`.
    anchoring
        `StrongAnchoring`, of which the later one wins where two meet, and surface terms such as `WeakAnchoring` and
        `PlanarAnchoring`, which join the `terms`. Other boundaries are free.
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

    Raises
    ------
    TypeError
        If an argument is of the wrong type, or the well is given under both of its names.
    ValueError
        If the mesh is not simplicial, a boundary is unknown, or a datum is out of its range or has the wrong shape.
    """

    def __init__(
        self,
        mesh: fd.MeshGeometry,
        kappa: Scalar,
        potential: SplitPotential | None = None,
        anchoring: Iterable[StrongAnchoring | Term] = (),
        terms: Iterable[Term] = (),
        director_dim: int | None = None,
        *,
        line_field: bool = False,
        viscosity: Scalar | None = 1.0,
        electrostatics: Electrostatics | None = None,
        units: Mapping[str, Any] | None = None,
        well: SplitPotential | None = None,
    ) -> None:
        if not isinstance(mesh, fd.MeshGeometry):
            raise TypeError(f"mesh must be a Firedrake mesh, not {type(mesh).__name__}")
        if mesh.extruded or not mesh.ufl_cell().is_simplex:
            raise ValueError(f"the mesh must be simplicial (intervals, triangles or tetrahedra), not {mesh.ufl_cell()}")
        for name, given in (("potential", potential), ("well", well)):
            if not (given is None or isinstance(given, SplitPotential)):
                raise TypeError(f"{name} must be a DoubleWell or a SplitPotential, not {type(given).__name__}")
        if not (well is None or potential is None):
            raise TypeError("well and potential are two names for psi(s), so give only one")
        if not isinstance(line_field, bool | np.bool_):
            raise TypeError(f"line_field must be True or False, not {line_field!r}")
        positive(kappa, "kappa")
        strong, surface_terms = _strong_and_weak(anchoring)
        self.mesh = mesh
        self.kappa = as_expression(kappa, "kappa")
        self.well = potential if well is None else well
        self.anchoring = strong
        self.terms = surface_terms + ((terms,) if callable(terms) else tuple(terms))
        self.director_dim = mesh.geometric_dimension if director_dim is None else director_dim
        self.line_field = bool(line_field)
        self.viscosity = viscosity
        self.electrostatics = electrostatics
        self.units = units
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
        if not all(map(_is_term, self.terms)):
            raise TypeError("each term must be a function (s, n) -> form; StrongAnchoring belongs in anchoring")
        if sum(isinstance(term, FrankElasticity) for term in self.terms) > 1:
            raise ValueError("FrankElasticity replaces the one-constant energy, so it can be given only once")
        for term in self.terms:
            _require_own_easy_axis(term, self.mesh)
        # The anchored values and the forms check their own data as they are made.
        discrete = Discretisation(self)
        _ = discrete.anchored
        if self.electrostatics is not None:
            self.electrostatics.require_all_regions(self.mesh)
            tie_to_whole(self.mesh)
        Fields(discrete)
        prepare_mesh(self.mesh)
        if self.line_field:
            s = fd.Function(discrete.vertices.space)
            n = fd.Function(discrete.vertices.vector_space(self.director_dim))
            for term in self.terms:
                warn_if_meant_for_a_vector(term, s, n)

    def at(self, time: Scalar) -> "EricksenProblem":
        """Choose the time at which voltages that are tables are read. It is 0 for the problem itself.

        Parameters
        ----------
        time
            A number, such as `result.time`, or a Constant.

        Returns
        -------
        EricksenProblem
            A copy that shares the mesh and all data with this problem.
        """
        later = copy(self)
        if self.electrostatics is not None:
            later.electrostatics = self.electrostatics.at(coefficient(time, "time"))
        return later

    def energy(self, state: State) -> float:
        """Compute the discrete energy.

        Parameters
        ----------
        state
            A state on this mesh. A line field is discretised as its `kind` says, or else as a solve would choose.

        Returns
        -------
        float
            The energy in the model's units. With `firedrake.adjoint` annotating, it is on the tape.

        Raises
        ------
        TypeError
            If this is no State.
        ValueError
            If it lives on another mesh, or its director has another number of components.
        """
        require_state(state, self.mesh, self.director_dim)
        discrete = Discretisation(self)
        vertices = discrete.vertices
        n = state.n
        unit = normalised(vertices.evaluate(n))
        kind, oriented = choose_kind(discrete, unit, recorded=state.kind)
        if kind.name == ORIENTED:
            signs = vertices.function(np.sign(dots(unit, oriented)))
            n = fd.Function(n.function_space()).interpolate(signs * n)
        if annotate_tape() and state.potential is not None:
            # On the tape, the state's own potential carries the derivative with respect to the voltages.
            phi = state.potential
        else:
            phi = _solved_phi(discrete.with_kind(kind), vertices.evaluate(state.s), oriented)
        return fd.assemble(sum(self.energy_forms(state.s, n, phi, kind=kind.name).values()))

    @no_annotations
    def force(self, result: Any, where: Where, *, about: Sequence[float] | None = None) -> Force:
        """Compute the force and the torque on a particle or a wall, by virtual work.

        The surface moves rigidly with its anchoring and with the defects that are nearest to it, at fixed voltages.

        Parameters
        ----------
        result
            A Result or a State on this mesh, which should be an equilibrium.
        where
            A boundary's name or id, or a list of those that move as one body.
        about
            The point that the torque refers to, by default the middle of the surface.

        Returns
        -------
        Force
            With an estimate of each error. For a material's problem it is in N and N m.

        Raises
        ------
        TypeError
            If there is no Result or State.
        ValueError
            If the state lives on another mesh, the boundary is unknown, or `about` is no point of the mesh's space.
        """
        state = getattr(result, "state", result)
        require_state(state, self.mesh, self.director_dim)
        dimension = self.mesh.geometric_dimension
        point = None if about is None else np.atleast_1d(np.asarray(about, dtype=float))
        if point is not None and not (point.ndim == 1 and dimension <= len(point) <= 3 and np.isfinite(point).all()):
            raise ValueError(f"about must be a point with {dimension} coordinates, not {about!r}")
        time = getattr(result, "time", None)
        discrete = Discretisation(self if time is None else self.at(time))
        return force_on(discrete, state, where, None if point is None else point[:dimension])

    @no_annotations
    def state(self, s: Scalar | None = None, n: Vector | PathName | None = None, *, blend: bool = False) -> State:
        """Make a state that satisfies the anchoring.

        The fields are interpolated, n is normalised, and the anchoring overwrites both. A field that is left out is
        extended harmonically from the anchoring.

        Parameters
        ----------
        s
            The degree of orientation: a number, a UFL expression or a Function.
        n
            The director, of any length: a tuple, a UFL expression or a Function, also one on another mesh. Or a
            regular grid of directors or Q-tensors, of which n x n is interpolated: the name of a .vti file, or a NumPy
            array that is indexed by the mesh's axes and spans its bounding box. A grid's order serves for a missing s.
        blend
            Spread the mismatch with the anchoring smoothly inward. The gradient flow never recovers from a jump at
            the boundary, since it only lengthens the director.

        Returns
        -------
        State
            With its electric potential, if the problem has electrodes.

        Raises
        ------
        ValueError
            If a field has the wrong shape, s is not finite, or n is zero or NaN on a whole cell. Also if a grid is
            damaged, has no directors, or does not cover the mesh.
        FileNotFoundError
            If there is no such .vti file.
        """
        discrete = Discretisation(self)
        vertices = discrete.vertices
        anchored = discrete.anchored
        builder = StartBuilder(vertices, anchored)
        order, given = (None, None) if n is None else _given_director(vertices, anchored, n)
        if s is not None:
            order = scalar_values(vertices, s, "s")
        elif order is None:
            order = builder.automatic_s()
        vertices.refuse(~np.isfinite(order) & ~anchored.mask, "s is NaN or infinite")
        director = builder.automatic_director() if given is None else builder.unit_director(given)
        if blend:
            order, director = builder.blend(np.where(np.isfinite(order), order, anchored.s), director)
        order, director = anchored.impose(order, director)
        phi = _solved_phi(discrete, order, normalised(director))
        return state_from_arrays(vertices, order, director, self.line_field, phi)


def _given_director(vertices: Vertices, anchored: AnchoredValues, n: Vector | PathName) -> tuple[Array | None, Array]:
    """Return the s that comes with a director from a grid, if any, and that director at the vertices."""
    if isinstance(n, str | PathLike):
        if not str(n).lower().removesuffix(".gz").endswith(".vti"):
            raise ValueError(f"the director n can be the name of a .vti file, but not {str(n)!r}")
        return start_on(vertices, anchored, partial(read_vti, Path(n)), str(n))
    if isinstance(n, np.ndarray) and n.ndim > 1:
        return start_on(vertices, anchored, partial(RegularGrid.spanning, n, vertices.bounds), "the array n")
    return None, director_values(vertices, n, anchored.kind, "the director n", ~anchored.mask)


def _require_own_easy_axis(term: Term, mesh: fd.MeshGeometry) -> None:
    """Refuse what no form can hold. A copy on this mesh would not follow the user's later changes."""
    if not isinstance(term, WeakAnchoring) or isinstance(term.easy_axis, str):
        return
    if foreign_vector(term.easy_axis, mesh) is not None:
        raise ValueError(
            f"the easy axis on {term.where!r} lives on another mesh. Move it to this one, whatever its signs, with "
            "EricksenProblem(mesh, 1, director_dim=len(axis), line_field=True).state(n=axis).n"
        )


def _is_term(candidate: object) -> bool:
    return callable(candidate) and not isinstance(candidate, ufl.Form)


def _strong_and_weak(anchoring: Any) -> tuple[tuple[StrongAnchoring, ...], tuple[Term, ...]]:
    """Sort what has been given as anchoring."""
    given = [anchoring] if isinstance(anchoring, StrongAnchoring) or callable(anchoring) else list(anchoring)
    strong = tuple(each for each in given if isinstance(each, StrongAnchoring))
    weak = tuple(each for each in given if not isinstance(each, StrongAnchoring))
    for each in weak:
        if not _is_term(each):
            raise TypeError(
                f"anchoring takes StrongAnchoring, WeakAnchoring and other surface terms, not {type(each).__name__}"
            )
    return strong, weak


@no_annotations
def _solved_phi(discrete: Discretisation, s: Array, n: Array) -> fd.Function | None:
    if discrete.problem.electrostatics is None:
        return None
    fields = Fields(discrete)
    fields.load(joined(s, n))
    return fields.phi
