"""A problem's landscape for each kind of director, and the way from a state to a point on one and back."""

import numpy as np
import ufl
from tsfc.ufl_utils import extract_firedrake_constants

from ...model.cores.choice import choose_kind
from ...model.cores.missing_energy import missing_energy
from ...model.director.kinds import DirectorKind
from ...model.discrete.discretisation import Discretisation
from ...model.state import State, joined, split
from ...numerics.arrays import Array, normalised
from ...numerics.linear.options import SolverOptions
from ...numerics.mesh_cache import copy_coordinates, is_at
from ..monitor import Iterate, Monitor
from ..result import Result
from .lbfgs import Point
from .unit_length import UnitLengthLandscape


class Landscapes:
    """The forms and preconditioners of one problem, which serve many solves.

    Attributes
    ----------
    general
        The landscape for the kind of director that can stand for every state. Others are made on demand.
    """

    def __init__(self, discrete: Discretisation, options: SolverOptions) -> None:
        self.general = UnitLengthLandscape(discrete, options)
        self._by_kind = {discrete.kind: self.general}
        self._options = options
        self._coordinates = copy_coordinates(discrete.problem.mesh)

    @property
    def discrete(self) -> Discretisation:
        """The problem with the data that it had at the last call of `take`."""
        return self.general.discrete

    @property
    def krylov_iterations(self) -> np.ndarray:
        """The totals so far, for n and for s."""
        return np.sum([landscape.krylov_iterations for landscape in self._by_kind.values()], axis=0)

    def of(self, kind: DirectorKind) -> UnitLengthLandscape:
        """Return the landscape for one kind."""
        if kind not in self._by_kind:
            self._by_kind[kind] = UnitLengthLandscape(self.discrete.with_kind(kind), self._options)
        return self._by_kind[kind]

    def point(self, values: Array, *, recorded: str | None = None, keep_signs: bool = False) -> Point:
        """Impose the anchoring, and evaluate on the landscape of `choose_kind`, which takes the keywords."""
        s, n = self.discrete.anchored.impose(*split(values))
        kind, n = choose_kind(self.discrete, n, recorded=recorded, keep_signs=keep_signs)
        return self.of(kind).evaluate(joined(s, n))

    def is_in_place(self) -> bool:
        """Tell whether the mesh is where it was when these were made. A tape moves it away and back."""
        return is_at(self.general.vertices.mesh, self._coordinates)

    def can_take(self, discrete: Discretisation) -> bool:
        """Tell whether mesh and forms are still the problem's. New values do not matter, but new objects do."""
        general = self.general
        problem = discrete.problem
        if problem.mesh is not general.vertices.mesh or discrete.kind is not general.kind:
            return False
        if problem.electrostatics is not general.fields.electrostatics:
            return False
        if not self.is_in_place():
            return False
        if general.vertices.any(discrete.anchored.mask != general.anchored):
            return False
        return _identity(general.fields.forms_of(problem)) == _identity(general.fields.forms)

    def take(self, discrete: Discretisation) -> None:
        """Take the present data of the problem."""
        for kind, landscape in self._by_kind.items():
            landscape.take(discrete.with_kind(kind))


def _identity(forms: dict[str, ufl.Form]) -> list[tuple[str, list[int]]]:
    return [
        (form.signature(), [id(each) for each in (*form.coefficients(), *extract_firedrake_constants(form))])
        for form in forms.values()
    ]


def unit_values(discrete: Discretisation, state: State) -> Array:
    """Return the vertex values (s, n) of a state, with the present anchoring and unit directors."""
    s, n = discrete.arrays(state)
    return joined(*discrete.anchored.impose(s, normalised(n)))


def iterate_at(point: Point) -> Iterate:
    """Return a point as the monitor takes it."""
    s, n = split(point.values)
    return Iterate(s, n, point.landscape.kind.name, point.phi)


def missing_at(point: Point) -> float:
    """Return the energy that the unresolved cores of a point lack."""
    return missing_energy(point.landscape.discrete, *split(point.values))


def finish_at(point: Point, monitor: Monitor, *, converged: bool, obstacle: str) -> Result:
    """Return the final result for a point, with its missing energy, its electric potential and its capacitance."""
    fields = point.landscape.fields
    fields.load(point.values)
    iterate = iterate_at(point)._replace(phi=fields.copy_of_phi())
    capacitances = None if fields.gauss_law is None else fields.gauss_law.capacitances()
    missing = missing_at(point)
    return monitor.finish(
        iterate, converged=converged, obstacle=obstacle, missing_energy=missing, capacitances=capacitances
    )
