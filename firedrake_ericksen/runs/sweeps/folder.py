"""A sweep's folder: its table, its plot and its last state."""

import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from itertools import takewhile

import numpy as np

from ...files import paraview
from ...files.output_folder import Contents, OutputFolder
from ...files.run_folder import STATE, forget_reports, forget_views, load_run, write_checkpoint
from ...model.record import Datum
from ...solvers.continuation.route import Route
from ...solvers.result import Result
from ...solvers.solver import Solver
from ...solvers.summary import Summary
from ...support.conventions import LAST_RUN
from ...support.parallel import on_root
from ...support.tables import Row
from ..checkpoints.resuming import adopt
from .table import Event, Sweep, SweepTable

TABLE = "sweep.csv"
PLOT = "sweep.png"
LAST_STATE = f"{LAST_RUN}/{STATE}"
SWEEP = Contents("a sweep", (LAST_STATE, TABLE))

RECORD_KEY = "sweep"

SECONDS_BETWEEN_PLOTS = 3.0
"""Drawing takes longer than several rows of a 1D cell."""


@dataclass(frozen=True)
class SweepRecord:
    """The finished part of a sweep, with the attributes of a `Sweep`.

    It is saved beside the problem's and the solver's record in the last state's file, so that one rename saves rows
    and state, and they always agree.
    """

    name: str
    observed: tuple[str, ...]
    rows: list[Row]
    events: list[Event]

    @classmethod
    def split_off(cls, saved: Result) -> "tuple[SweepRecord | None, Result]":
        """Undo `attached_to`. A run that is no sweep's last state has None for the record."""
        parameters = dict(saved.parameters)
        data = parameters.pop(RECORD_KEY, None)
        if data is None:
            return None, saved
        return cls.from_json(data), replace(saved, parameters=parameters)

    @classmethod
    def from_json(cls, data: Mapping[str, Datum]) -> "SweepRecord":
        """Read what `attached_to` has written."""
        events = [_event_from_json(each) for each in data["events"]]
        return cls(data["name"], tuple(data["observed"]), data["rows"], events)

    def attached_to(self, result: Result) -> Result:
        """Return a copy of the result that is for saving only, and has this record too."""
        events = [asdict(each) for each in self.events]
        data = {"name": self.name, "observed": self.observed, "rows": self.rows, "events": events}
        return replace(result, parameters=result.parameters | {RECORD_KEY: data})

    def difference(self, route: Route, observed: tuple[str, ...]) -> str | None:
        """Say why this is not the beginning of a sweep along the route, or return None if it is."""
        if self.name != route.name:
            return f"name was {self.name!r} and is now {route.name!r}"
        if self.observed != observed:
            return f"observe was {list(self.observed)!r} and is now {list(observed)!r}"
        if len(self.rows) > len(route.values):
            return f"it has {len(self.rows)} rows, but there are only {len(route.values)} values"
        for number, row in enumerate(self.rows):
            for key, present in route.columns(number).items():
                # The direction of the first rows depends on values that may have been added since.
                if key != "direction" and row.get(key) != present:
                    return (
                        f"in row {number + 1}, {key} was {row.get(key)} and is now {present}. "
                        "The values must begin with those that are finished"
                    )
        return None


def saved_table(summary: Summary) -> SweepTable | None:
    """Return the rows and events of the sweep whose last state has this summary, or None for any other run."""
    if RECORD_KEY not in summary.parameters:
        return None
    record = SweepRecord.from_json(summary.parameters[RECORD_KEY])
    # A row begins with the Constant's components and any path, of which the route goes along the one that varies most.
    keys = takewhile(lambda key: key != "direction", record.rows[0])
    along = max(keys, key=lambda key: np.ptp([row[key] for row in record.rows]))
    return SweepTable(record.name, along, record.observed, record.rows, record.events)


def _event_from_json(data: Mapping[str, Datum]) -> Event:
    event = Event(**data)
    return replace(event, value=tuple(data["value"])) if isinstance(data["value"], list) else event


class SweepFolder:
    """Saves and loads a sweep, in a folder that is held for `SWEEP`. `saved_rows` counts the rows that are safe."""

    def __init__(self, output: OutputFolder) -> None:
        self.path = output.path
        self.is_resumed = output.is_resumed
        self.saved_rows = 0
        self._output = output
        self._comm = output.comm
        self._last_plot = -SECONDS_BETWEEN_PLOTS

    def load(self, solver: Solver, route: Route, observed: tuple[str, ...]) -> Sweep:
        """Return the finished part, and give the Constant its last value. It must be the start of this sweep."""
        refusal = f"cannot resume {self.path}"
        if not self._output.has(LAST_STATE):
            raise FileNotFoundError(f"{refusal}: its last state, {LAST_STATE}, is gone")
        record, saved = SweepRecord.split_off(load_run(self.path / LAST_RUN, comm=self._comm))
        if record is None:
            raise ValueError(f"{refusal}: {self.path / LAST_RUN} is a run, but not the last state of a sweep")
        difference = record.difference(route, observed)
        if difference is not None:
            raise ValueError(f"{refusal}: {difference}")
        route.assign(route.values[len(record.rows) - 1])
        result = adopt(saved, solver, self.path)
        self.saved_rows = len(record.rows)
        return Sweep(route.name, route.along, observed, record.rows, record.events, result)

    def save(self, sweep: Sweep) -> None:
        """Save after a row."""
        last = self.path / LAST_RUN
        record = SweepRecord(sweep.name, sweep.observed, sweep.rows, sweep.events)
        on_root(self._comm, lambda: last.mkdir(exist_ok=True))
        write_checkpoint(record.attached_to(sweep.result), last)
        self.saved_rows = len(sweep.rows)
        on_root(self._comm, lambda: forget_views(last))
        on_root(self._comm, lambda: forget_reports(self.path))
        sweep.write_csv(self.path / TABLE)
        if on_root(self._comm, lambda: time.monotonic() - self._last_plot > SECONDS_BETWEEN_PLOTS):
            sweep.plot(self.path / PLOT)
            self._last_plot = time.monotonic()

    def finish(self, sweep: Sweep) -> None:
        """Bring table and plot up to date, and write the last state for ParaView."""
        sweep.write_csv(self.path / TABLE)
        sweep.plot(self.path / PLOT)
        paraview.write_fields(sweep.result.state, self.path / LAST_RUN)
