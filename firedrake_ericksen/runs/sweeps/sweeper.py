"""The solves of a sweep, with their progress, their warnings and the signals that stop them."""

import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from ...model.problem import EricksenProblem
from ...model.state import State
from ...numerics.arrays import Array
from ...numerics.vertices import Vertices
from ...solvers.continuation.branches import Branch, Equilibrium, Transition
from ...solvers.continuation.route import Route, spelled
from ...solvers.minimizer.energy_minimizer import EnergyMinimizer, MakeMinimizer, make_minimizer
from ...solvers.result import Result
from ...support.progress import Progress
from ...support.tables import Row
from ...support.warnings import holding_back_warnings, warn
from ..interruptions import DeferredSignals
from .folder import SweepFolder
from .rows import Observers, RowMaker
from .table import Event, Sweep

NUMBER = re.compile(r"[-+]?\d[\d.e+-]*")


class Sweeper:
    """Runs one sweep. The arguments are those of `sweep`."""

    def __init__(
        self,
        problem: EricksenProblem,
        route: Route,
        observe: Observers,
        minimizer: MakeMinimizer,
        progress: bool | None,
    ) -> None:
        self._make_minimizer = partial(make_minimizer, minimizer, problem)
        self._local_minimizer = self._make_minimizer(stay_in_basin=True)
        self._comm = problem.mesh.comm
        self._route = route
        self._rows = RowMaker(Vertices(problem.mesh), route, observe)
        self._observed = tuple(observe)
        self._progress = Progress(progress, self._comm)
        # A line for each iteration would bury those for the rows.
        self._progress_of_solves = False if progress is False else None
        self._signals = DeferredSignals(self._comm)
        self._all_ranks_have_stopped = False
        self._warned_of: set[str] = set()
        self._done: Sweep | None = None

    def run(self, start: State | Result | None, folder: SweepFolder | None = None) -> Sweep:
        """Go through the values that remain, and save each row if there is a folder."""
        if folder is not None and folder.is_resumed:
            self._done = folder.load(self._local_minimizer, self._route, self._observed)
        with self._signals:
            try:
                for longer in self._growing(self._first_equilibrium(start)):
                    self._done = longer
                    if folder is not None:
                        folder.save(longer)
                    self._raise_after_a_signal()
            except BaseException as error:
                error.sweep = self._done  # type: ignore[attr-defined]
                self._keep_finished_rows(folder)
                raise
            assert self._done is not None
            if folder is not None:
                folder.finish(self._done)
        return self._done

    def _first_equilibrium(self, start: State | Result | None) -> Equilibrium:
        """Solve at the first value, or again at the last finished one."""
        if self._done is not None:
            first = self._solve(self._last_value(self._done), self._done.result)
            self._done = replace(self._done, result=first.result)
            return first
        value = self._route.values[0]
        if start is None:
            start = self._solve(value, None, self._make_minimizer(stay_in_basin=False)).result
        return self._solve(value, start)

    def _growing(self, first: Equilibrium) -> Iterator[Sweep]:
        """Yield the sweep after each further row."""
        route = self._route
        rows = [] if self._done is None else list(self._done.rows)
        events = [] if self._done is None else list(self._done.events)
        remaining = range(len(rows), len(route.values))
        branch = Branch(self._solve, first, route.span)
        self._pass_on(first.warnings, first.value)
        for number in remaining:
            events += self._follow(branch, number)
            rows.append(self._row(number, branch.here))
            yield Sweep(route.name, route.along, self._observed, list(rows), list(events), branch.here.result)
        if not branch.has_changed and (route.values[remaining] != first.value).any():
            warn(
                f"neither the energy nor the state changed with {route.name}. Was the problem built with this very "
                "Constant, and not with its number?"
            )

    def _follow(self, branch: Branch, number: int) -> list[Event]:
        """Go to the value with this number, and return the events on the way."""
        events = []
        for found in branch.follow(self._route.values[number]):
            if isinstance(found, Equilibrium):
                self._pass_on(found.warnings, found.value)
            else:
                event = _event(found, self._route, number)
                self._progress.report(event.describe(self._route.name), milestone=True)
                events.append(event)
        return events

    def _solve(
        self, value: Array, start: State | Result | None, minimizer: EnergyMinimizer | None = None
    ) -> Equilibrium:
        """Find the minimum for a value. Its warnings are held back, since the step may be taken back."""
        minimizer = minimizer or self._local_minimizer
        self._route.assign(value)
        self._progress.report(f"solving at {self._spelled(value)}")
        with holding_back_warnings() as held_back:
            result = minimizer.solve(start, callbacks=self._stop_on_a_signal, progress=self._progress_of_solves)
        self._raise_after_a_signal()
        return Equilibrium(value, result, tuple(held_back))

    def _row(self, number: int, equilibrium: Equilibrium) -> Row:
        self._route.assign(equilibrium.value)
        with holding_back_warnings() as held_back:
            row = self._rows.row(number, equilibrium.result)
        self._pass_on(held_back, equilibrium.value)
        place = f"row {number + 1} of {len(self._route.values)}, {self._spelled(equilibrium.value)}"
        self._progress.report(f"{place}: E = {row['energy']:.8g}", milestone=True)
        return row

    def _pass_on(self, held_back: Iterable[Warning], value: Array) -> None:
        """Issue those warnings that differ from all earlier ones in more than their numbers."""
        for warning in held_back:
            wording = NUMBER.sub("", str(warning))
            if wording not in self._warned_of:
                self._warned_of.add(wording)
                warn(f"{warning} (first at {self._spelled(value)}, and not repeated in this sweep)", type(warning))

    def _stop_on_a_signal(self, result: Result) -> None:
        if self._signals.on_this_rank():
            raise StopIteration

    def _raise_after_a_signal(self) -> None:
        interruption = self._signals.interruption()
        if interruption is not None:
            self._all_ranks_have_stopped = True
            raise interruption

    def _keep_finished_rows(self, folder: SweepFolder | None) -> None:
        """After a signal or an error, show the rows, and leave the Constant at the last of them."""
        done = self._done
        if done is None:
            return
        self._route.assign(self._last_value(done))
        if self._comm.rank == 0:
            saved = "" if folder is None else f", with {folder.saved_rows} saved in {folder.path} to resume"
            count = f"{len(done.rows)} of {len(self._route.values)} rows"
            print(f"Stopped after {count}{saved}:\n{done}", file=sys.stderr, flush=True)
        # Any other exception may be this rank's alone, and writing needs them all.
        if folder is not None and self._all_ranks_have_stopped:
            folder.finish(done)

    def _last_value(self, done: Sweep) -> Array:
        return self._route.values[len(done.rows) - 1]

    def _spelled(self, value: Array) -> str:
        return spelled(self._route.name, self._route.plain(value))


def _event(transition: Transition, route: Route, number: int) -> Event:
    return Event(
        kind="jump" if transition.is_jump else "continuous",
        value=route.plain(transition.value),
        position=route.position(number, transition.value),
        direction=route.directions[number],
        row=number,
        turn=transition.turn,
        energy_drop=transition.energy_drop,
    )
