"""A sweep's folder: its table, its plot and its last state."""

import time
from dataclasses import asdict, replace
from pathlib import Path

from mpi4py import MPI

from ...files import atomic, paraview
from ...files.output_folder import WAYS_TO_GO_ON
from ...files.run_folder import STATE, forget_views, load_run, write_checkpoint
from ...solvers.continuation.route import Route
from ...solvers.solver import Solver
from ...support.parallel import on_root
from ..checkpoints.resuming import adopt
from .table import Event, Sweep

TABLE, PLOT, LAST = "sweep.csv", "sweep.png", "last"
RECORD = "sweep"
"""The rows lie among the parameters of the last state, so that one rename saves both and they always agree."""

SECONDS_BETWEEN_PLOTS = 3.0
"""Drawing takes longer than several rows of a 1D cell."""


class SweepFolder:
    """Saves and loads a sweep, in a folder that `folder_lock` holds. `saved_rows` counts the rows that are safe."""

    def __init__(self, path: Path, comm: MPI.Comm) -> None:
        self.path, self._comm, self.saved_rows = path, comm, 0
        self._last_plot = -SECONDS_BETWEEN_PLOTS

    def claim(self, *, resume: bool, overwrite: bool) -> bool:
        """Refuse to lose an earlier sweep by accident, and tell whether there is one to resume."""

        def claim() -> bool:
            has_state = (self.path / LAST / STATE).exists()
            if (has_state or (self.path / TABLE).exists()) and not (overwrite or resume):
                raise FileExistsError(f"{self.path} already holds a sweep: {WAYS_TO_GO_ON}")
            if resume and not has_state and (self.path / TABLE).exists():
                raise FileNotFoundError(f"cannot resume {self.path}: its last state, {LAST}/{STATE}, is gone")
            atomic.require_space(self.path, 1)
            return resume and has_state

        return on_root(self._comm, claim)

    def load(self, solver: Solver, route: Route, observed: tuple[str, ...]) -> Sweep:
        """Return the finished part, and give the Constant its last value. It must be the start of this sweep."""
        saved = load_run(self.path / LAST, comm=self._comm)
        parameters, refusal = dict(saved.parameters), f"cannot resume {self.path}"
        if (record := parameters.pop(RECORD, None)) is None:
            raise ValueError(f"{refusal}: {self.path / LAST} is a run, but not the last state of a sweep")
        rows = record["rows"]
        for what, then, now in (("name", record["name"], route.name), ("observe", record["observed"], [*observed])):
            if then != now:
                raise ValueError(f"{refusal}: {what} was {then!r} and is now {now!r}")
        if len(rows) > len(route.values):
            raise ValueError(f"{refusal}: it has {len(rows)} rows, but there are only {len(route.values)} values")
        for number, row in enumerate(rows):
            for key, now in route.columns(number).items():
                if key != "direction" and row.get(key) != now:
                    raise ValueError(
                        f"{refusal}: in row {number + 1}, {key} was {row.get(key)} and is now {now}. "
                        "The values must begin with those that are finished"
                    )
        route.assign(route.values[len(rows) - 1])
        result = adopt(replace(saved, parameters=parameters), solver, self.path)
        self.saved_rows = len(rows)
        events = [Event(**each) for each in record["events"]]
        events = [replace(each, value=tuple(each.value)) if isinstance(each.value, list) else each for each in events]
        return Sweep(route.name, route.along, observed, rows, events, result)

    def save(self, sweep: Sweep) -> None:
        """Save after a row."""
        events = [asdict(each) for each in sweep.events]
        record = {"name": sweep.name, "observed": sweep.observed, "rows": sweep.rows, "events": events}
        result = replace(sweep.result, parameters={**sweep.result.parameters, RECORD: record})
        on_root(self._comm, lambda: (self.path / LAST).mkdir(exist_ok=True))
        write_checkpoint(result, self.path / LAST)
        self.saved_rows = len(sweep.rows)
        on_root(self._comm, lambda: forget_views(self.path / LAST))
        sweep.write_csv(self.path / TABLE)
        if on_root(self._comm, lambda: time.monotonic() - self._last_plot > SECONDS_BETWEEN_PLOTS):
            sweep.plot(self.path / PLOT)
            self._last_plot = time.monotonic()

    def finish(self, sweep: Sweep) -> None:
        """Bring table and plot up to date, and write the last state for ParaView."""
        sweep.write_csv(self.path / TABLE)
        sweep.plot(self.path / PLOT)
        paraview.write_fields(sweep.result.state, self.path / LAST)
