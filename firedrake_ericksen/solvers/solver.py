"""The interface that all solvers share."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Self

import petsctools
from firedrake.petsc import PETSc
from pyadjoint import annotate_tape

from ..model.discrete.discretisation import Discretisation
from ..model.problem import EricksenProblem
from ..model.record import PartRecord, ProblemRecord, Record
from ..model.state import State
from ..support.progress import Progress
from ..support.warnings import recording_warnings
from .monitor import Callbacks, Monitor
from .result import Result, record_of, state_of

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
    """Finds an equilibrium of a problem. A subclass gives `_settings` and `_solve`."""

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

        Returns
        -------
        Result
            Also if the solver has not converged, of which it then warns.

        Raises
        ------
        ValueError
            If the start does not belong to the problem, or a datum or the energy is out of range or not finite.
        firedrake.ConvergenceError
            If a linear solve fails.
        """
        with Progress(progress, self.problem.mesh.comm).announcing_compilation():
            first = self._default_start() if start is None else state_of(start)
            return self._run(first, None, callbacks, progress)

    def resume(self, earlier: Result, *, callbacks: Callbacks = (), progress: bool | None = None) -> Result:
        """Continue an unfinished solve of the same problem, with its history and counts.

        Parameters
        ----------
        earlier
            What that solve returned or showed to a callback.
        callbacks
            Each is called on every rank after each iteration, with the Result so far.
        progress
            True prints every iteration to standard error, and False nothing.

        Returns
        -------
        Result
            That of the whole solve, which is `earlier` itself if that had converged.

        Raises
        ------
        ValueError
            If another kind of solver made `earlier`, or its state is on another mesh.
        """
        earlier_type = record_of(earlier).solver.type
        if earlier_type != type(self).__name__:
            raise ValueError(f"{type(self).__name__} cannot resume a {earlier_type}")
        solver = self._resuming(earlier)
        if earlier.converged and not (self._GOES_ON_THE_TAPE and annotate_tape()):
            return earlier
        with Progress(progress, self.problem.mesh.comm).announcing_compilation():
            return solver._run(earlier.state, earlier, callbacks, progress)

    def _run(self, start: Any, earlier: Result | None, callbacks: Callbacks, progress: bool | None) -> Result:
        # In parallel, PETSc frees the objects of earlier solves only when all ranks ask for it together.
        PETSc.garbage_cleanup(self.problem.mesh.comm)
        with recording_warnings() as recorded:
            discrete = Discretisation(self.problem)
            monitor = Monitor(discrete, self._record(), earlier, callbacks, progress)
            result = self._solve(discrete, start, monitor)
        return replace(result, warnings=tuple(dict.fromkeys([*self.problem._warnings, *recorded])))

    def _record(self) -> Record:
        return Record(ProblemRecord.of(self.problem), PartRecord(type(self).__name__, self._settings()))

    def _resuming(self, earlier: Result) -> Self:
        """Return the solver that goes on from a result. One in time returns a copy, with the data of that moment."""
        return self

    def _default_start(self) -> State | None:
        return self.problem.state()

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """Return, as JSON data, those keywords of the constructor that a resumed run must share."""

    @abstractmethod
    def _solve(self, discrete: Discretisation, start: State, monitor: Monitor) -> Result:
        """Iterate, report each iterate to the monitor, and return its `finish`."""


def as_resumed(solver: Solver, earlier: Result) -> tuple[EricksenProblem, Record]:
    """Return the problem with which a solver would go on from a result, and the record that it would keep.

    This is for checking a checkpoint. It is no method, since those are promises to users.
    """
    resuming = solver._resuming(earlier)
    return resuming.problem, resuming._record()
