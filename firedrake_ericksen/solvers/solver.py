"""The interface that all solvers share."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import petsctools
from pyadjoint import annotate_tape

from ..model.discrete.discretisation import Discretisation
from ..model.problem import EricksenProblem
from ..model.record import problem_record
from ..model.state import State
from ..support.progress import announcing_compilation
from ..support.tables import Row
from ..support.warnings import recording_warnings
from .monitor import Callbacks, Monitor
from .result import Result, state_of

petsctools.add_citation(
    "NochettoRuggeriYang2022",
    """
@article{NochettoRuggeriYang2022,
  author  = {Ricardo H. Nochetto and Michele Ruggeri and Shuo Yang},
  title   = {Gamma-convergent projection-free finite element methods for nematic liquid crystals: The {E}ricksen model},
  journal = {SIAM Journal on Numerical Analysis},
  volume  = {60},
  number  = {2},
  pages   = {856--887},
  year    = {2022},
}
""",
)


class Solver(ABC):
    """Finds an equilibrium of a problem."""

    _GOES_ON_THE_TAPE = False
    problem: EricksenProblem

    def __init__(self, problem: EricksenProblem) -> None:
        if not isinstance(problem, EricksenProblem):
            raise TypeError(f"a solver needs an EricksenProblem, not {type(problem).__name__}")
        self.problem = problem
        petsctools.cite("NochettoRuggeriYang2022")

    def solve(
        self, start: State | Result | None = None, *, callbacks: Callbacks = (), progress: bool | None = None
    ) -> Result:
        """Solve from `start`, which is left unchanged.

        Parameters
        ----------
        start
            A State, or a Result for its state. Without one the flow takes `problem.state()`, and the minimizer
            tries a few.
        callbacks
            Each is called on every rank after each iteration, with the Result so far. One that raises StopIteration
            ends the solve.
        progress
            True prints every iteration to standard error, and False nothing. By default a line appears every 5 s.
        """
        with announcing_compilation(progress if self.problem.mesh.comm.rank == 0 else False):
            return self._run(self._default_start() if start is None else state_of(start), [], callbacks, progress)

    def resume(self, earlier: Result, *, callbacks: Callbacks = (), progress: bool | None = None) -> Result:
        """Continue an unfinished solve of the same problem, with its history and counts."""
        if earlier.parameters["solver"]["type"] != type(self).__name__:
            raise ValueError(f"{type(self).__name__} cannot resume a {earlier.parameters['solver']['type']}")
        if earlier.converged and not (self._GOES_ON_THE_TAPE and annotate_tape()):
            return earlier
        with announcing_compilation(progress if self.problem.mesh.comm.rank == 0 else False):
            return self._run(earlier.state, earlier.history, callbacks, progress)

    def _record(self) -> dict[str, Any]:
        return {"problem": problem_record(self.problem), "solver": {"type": type(self).__name__, **self._settings()}}

    def _rewind(self, earlier: Result) -> None:  # noqa: B027
        """Give the data the values that they had at an earlier result, if this solver changes them."""

    def _default_start(self) -> Any:
        return self.problem.state()

    def _run(self, start: Any, history: list[Row], callbacks: Callbacks, progress: bool | None) -> Result:
        with recording_warnings() as noted:
            discrete = Discretisation(self.problem)
            result = self._solve(discrete, start, Monitor(discrete, solve_record(self), history, callbacks, progress))
        return replace(result, warnings=tuple(dict.fromkeys([*self.problem._warnings, *noted])))

    @abstractmethod
    def _settings(self) -> dict[str, Any]: ...

    @abstractmethod
    def _solve(self, discrete: Discretisation, start: State, monitor: Monitor) -> Result: ...


def solve_record(solver: Solver) -> dict[str, Any]:
    """Return a Result's `parameters`: the problem's data and the solver's settings, without limits and options."""
    return solver._record()


def rewind(solver: Solver, earlier: Result) -> None:
    """Set the time, if the solver has one, to that of an earlier result."""
    solver._rewind(earlier)
