"""What the flow's steps share, and the step in n whatever its formulation."""

from abc import ABC, abstractmethod
from collections.abc import MutableMapping
from dataclasses import dataclass
from typing import Any, ClassVar

from firedrake.petsc import PETSc

from ...geometry.names.boundaries import resolve_boundaries
from ...model.discrete.discretisation import Discretisation
from ...model.problem_data import ProblemData
from ...model.state import State
from ...numerics.arrays import Array
from ...numerics.linear.options import SolverOptions
from ...numerics.linear.sequence_solver import SequenceSolver
from .metrics import Metric


@dataclass(frozen=True)
class LinearSettings:
    """The user's choices, as `GradientFlow` takes them."""

    preset: str | None
    options: SolverOptions
    appctx: MutableMapping[str, Any]


def anchored_boundaries(problem: ProblemData) -> list[Any]:
    """Return all the strong anchoring's boundaries, as `DirichletBC` takes them."""
    return [part for each in problem.anchoring for part in resolve_boundaries(problem.mesh, each.where)]


class DirectorStep(ABC):
    """n <- n + tau t, where t is tangent at the vertices and (t, phi)_* + E'[n + tau t](phi) = 0 for tangent phi.

    It updates the state's director in place.
    """

    PRESETS: ClassVar[tuple[str, ...]]

    def __init__(
        self, discrete: Discretisation, state: State, tau: float, metric: Metric, settings: LinearSettings
    ) -> None:
        self._discrete = discrete
        self._state = state
        self._tau = tau
        self._sequence = self._build(metric, settings)

    def begin(self) -> None:
        """Take the state's present s, for the steps that follow."""
        self._gradient = self._energy_gradient()

    @PETSc.Log.EventDecorator("EricksenDirectorStep")
    def advance(self) -> tuple[float, int]:
        """Make one step, and return the change of the energy and the Krylov iterations."""
        step = self._tau * self._velocity(self._gradient)
        self._state.n.dat.data[...] += step
        before = self._gradient
        self._gradient = self._energy_gradient()
        # The trapezoidal rule is exact for a quadratic energy.
        change = self._discrete.vertices.dot(before + self._gradient, step) / 2
        return change, self._sequence.solver.ksp.getIterationNumber()

    @abstractmethod
    def _build(self, metric: Metric, settings: LinearSettings) -> SequenceSolver:
        """Set up the forms, and return the solver of their systems."""

    @abstractmethod
    def _energy_gradient(self) -> Array:
        """Return the derivative of the energy with respect to the vertex values of n."""

    @abstractmethod
    def _velocity(self, gradient: Array) -> Array:
        """Return the vertex values of t."""
