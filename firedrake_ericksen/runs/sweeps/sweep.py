"""Following an equilibrium through the values of a Constant."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import firedrake as fd
from pyadjoint import no_annotations

from ...files.output_folder import folder_lock
from ...model.problem import EricksenProblem
from ...model.state import State
from ...solvers.continuation.branches import Branch, Equilibrium, Transition
from ...solvers.continuation.route import Route, spelled
from ...solvers.minimizer.energy_minimizer import EnergyMinimizer
from ...solvers.result import Result
from ...support.checks import PathName
from ...support.warnings import warn
from ..checkpoints.saving import as_interruption, deferred_signals
from .folder import SweepFolder
from .steps import Observers, Steps, Stopped
from .table import Event, Sweep


@no_annotations
def sweep(
    problem: EricksenProblem,
    constant: fd.Constant | fd.Function,
    values: Iterable[Any],
    *,
    start: State | Result | None = None,
    back: bool = False,
    observe: Observers | None = None,
    name: str = "value",
    folder: PathName | None = None,
    resume: bool = False,
    overwrite: bool = False,
    minimizer: Callable[..., EnergyMinimizer] = EnergyMinimizer,
    progress: bool | None = None,
) -> Sweep:
    """Follow an equilibrium while a Constant goes slowly through some values, and leave it at the last.

    Each solve stays in the basin of the one before. A step is halved until the director turns by less than 10 degrees
    in it, so a coarse list follows the same branch as a fine one. Where halving does not help, or the state becomes a
    saddle, the sweep reports an event, located to about 1e-4 of its value. When interrupted, it prints its finished
    rows, and the exception has them as its attribute `sweep`.

    Parameters
    ----------
    constant
        A scalar or vector Constant, or a Function in the "R" space, that the problem was built with.
    values
        In any order. From one to the next, the Constant goes along a straight line.
    start
        A state in the basin to begin with. By default that is the lowest that the minimizer finds at the first value.
    back
        Append the way back to the first value.
    observe
        Further columns: for each name a function that takes the Result, on every rank, and returns a number.
    name
        The heading of the Constant's column.
    folder
        Where to keep sweep.csv, sweep.png and, as the run "last", the last state. They grow row by row.
    resume
        Take the finished rows from the folder, and go on. The values may have been extended.
    overwrite
        Replace an earlier sweep in the folder. It stays until the first row is finished.
    minimizer
        Makes the solver from the problem and `stay_in_basin`, as `partial(EnergyMinimizer, tol=1e-8)` does.
    progress
        True prints every row and event to standard error, and False nothing. By default a line appears every 5 s.
    """
    if resume and (overwrite or folder is None):
        raise ValueError("to resume, a sweep needs a folder, and cannot overwrite it")
    route, observe = Route(constant, values, name, back=back), {} if observe is None else observe
    if not callable(minimizer) or not isinstance(solver := minimizer(problem, stay_in_basin=True), EnergyMinimizer):
        raise TypeError("minimizer must make an EnergyMinimizer, as partial(EnergyMinimizer, tol=1e-8) does")
    steps, comm = Steps(solver, route, observe, progress), problem.mesh.comm
    store, done = None if folder is None else SweepFolder(Path(folder), comm), None
    with ExitStack() as held:
        if store is not None:
            held.enter_context(folder_lock(store.path, comm))
            if store.claim(resume=resume, overwrite=overwrite):
                done = store.load(solver, route, tuple(observe))
        held.enter_context(deferred_signals(steps.signals))
        try:
            value, start = (route.values[len(done.rows) - 1], done.result) if done else (route.values[0], start)
            if start is None:
                start = steps.solve(value, None, minimizer(problem, stay_in_basin=False)).result
            first = steps.solve(value, start)
            done = done and replace(done, result=first.result)
            for longer in _growing(done, first, route, steps, tuple(observe)):
                done = longer
                if store is not None:
                    store.save(done)
                steps.raise_after_a_signal()
        except BaseException as error:
            failure = as_interruption(error.args[0]) if isinstance(error, Stopped) else error
            _keep(done, route, failure, store, in_step=isinstance(error, Stopped))
            if failure is error:
                raise
            raise failure from None
        assert done is not None
        if store is not None:
            store.finish(done)
    return done


def _growing(
    done: Sweep | None, first: Equilibrium, route: Route, steps: Steps, observed: tuple[str, ...]
) -> Iterator[Sweep]:
    """Yield the sweep after each further row."""
    rows, events = (list(done.rows), list(done.events)) if done else ([], [])
    branch, remaining = Branch(steps.solve, first, route.span), range(len(rows), len(route.values))
    steps.pass_on(first.warnings, first.value)
    for number in remaining:
        for found in branch.follow(route.values[number]):
            if isinstance(found, Equilibrium):
                steps.pass_on(found.warnings, found.value)
            else:
                events.append(_event(found, route, number))
                steps.report(events[-1].describe(route.name), always=True)
        rows.append(steps.row(number, branch.here))
        place = spelled(route.name, route.plain(branch.here.value))
        steps.report(f"row {number + 1} of {len(route.values)}, {place}: E = {rows[-1]['energy']:.8g}", always=True)
        yield Sweep(route.name, route.along, observed, list(rows), list(events), branch.here.result)
    if not branch.has_changed and (route.values[remaining] != first.value).any():
        warn(
            f"neither the energy nor the state changed with {route.name}. Was the problem built with this very "
            "Constant, and not with its number?"
        )


def _event(found: Transition, route: Route, number: int) -> Event:
    kind, position = "jump" if found.is_jump else "continuous", route.position(number, found.value)
    direction = route.directions[number]
    return Event(kind, route.plain(found.value), position, direction, number, found.turn, found.energy_drop)


def _keep(done: Sweep | None, route: Route, failure: Any, store: SweepFolder | None, *, in_step: bool) -> None:
    """Show the finished rows. Only ranks that are known to be `in_step` can write together."""
    failure.sweep = done
    if done is None:
        return
    route.assign(route.values[len(done.rows) - 1])
    if done.result.state.mesh.comm.rank == 0:
        saved = "" if store is None else f", with {store.saved_rows} saved in {store.path} to resume"
        print(
            f"Stopped after {len(done.rows)} of {len(route.values)} rows{saved}:\n{done}", file=sys.stderr, flush=True
        )
    if store is not None and in_step:
        store.finish(done)
