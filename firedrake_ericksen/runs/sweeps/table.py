"""What a sweep returns."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...figures.canvas import Picture, finished, image_tag
from ...figures.charts.sweep import sweep_figure
from ...figures.labels import literally
from ...files import atomic
from ...solvers.continuation.route import Value, spelled
from ...solvers.result import Result, per_extent
from ...support.checks import PathName
from ...support.parallel import on_root
from ...support.tables import Row, aligned, html_list, html_table, table

LABELS = {
    "energy": "E",
    "corrected_energy": "corrected E",
    "lowest_eigenvalue": "lowest eigenvalue",
    "mean_tilt": "mean tilt",
}
AXIS_LABELS = {
    "mean_tilt": "mean tilt (degrees)",
    "capacitance": "capacitance",
    "energy": "energy $E$",
    "lowest_eigenvalue": "lowest eigenvalue",
}
"""The columns that are drawn after the observed ones."""


@dataclass(frozen=True)
class Event:
    """A place where a branch loses its stability or ends.

    Attributes
    ----------
    kind
        "continuous" where a new branch grows out of the old one, as at a Freedericksz threshold, or "jump".
    value, position
        The Constant's value there, and its place in the column that the sweep is drawn `along`.
    direction, row
        "up" or "down", and the index of the first row beyond it.
    turn, energy_drop
        How far the director turns there at most, in degrees, and the energy that this frees.
    """

    kind: str
    value: Value
    position: float
    direction: str
    row: int
    turn: float
    energy_drop: float

    def describe(self, name: str) -> str:
        """Return a sentence, in which the Constant has this name."""
        place = f"going {self.direction}, at {spelled(name, self.value)}"
        if self.kind == "continuous":
            return f"{place}: stability is lost, and a new branch begins continuously"
        return (
            f"{place}: the state jumps, turning by up to {self.turn:.0f} degrees, and E falls by {self.energy_drop:.3g}"
        )


@dataclass(frozen=True)
class Sweep:
    """The rows and the events of a sweep, the same on every rank. It prints as a table, and `sweep[key]` is a column.

    Attributes
    ----------
    name, along
        The Constant's name, and the key of the column that the others are drawn against.
    observed
        The keys of the user's own columns.
    rows
        A dictionary for each value.
    events
        Where stability was lost or the state jumped, in order.
    result
        The equilibrium at the last value.
    """

    name: str
    along: str
    observed: tuple[str, ...]
    rows: list[Row]
    events: list[Event]
    result: Result = field(repr=False)

    def __getitem__(self, key: str) -> np.ndarray:
        """Return a column, with NaN where a row has no value."""
        if key not in (keys := list(dict.fromkeys(each for row in self.rows for each in row))):
            raise KeyError(f"the sweep has no column {key!r}. Its columns are {', '.join(keys)}")
        return np.array([np.nan if row.get(key) is None else row[key] for row in self.rows])

    def __str__(self) -> str:
        """Return the table, and a line for each event."""
        return "\n".join([aligned(self._cells()), *(each.describe(self.name) for each in self.events)])

    def _repr_html_(self) -> str:
        (headings, *rows), events = self._cells(), html_list(each.describe(self.name) for each in self.events)
        return image_tag(self._drawn(None, ()), "the sweep") + events + html_table(rows, headings)

    def _cells(self) -> list[tuple[str, ...]]:
        return table(self.rows, LABELS, {"corrected_energy": ".7g", "mean_tilt": ".2f", self.along: ".6g"})

    def write_csv(self, path: PathName) -> None:
        """Write the rows. The column "events" has those that lie between a row and the one before."""
        rows = [
            {**row, "events": "; ".join(f"{e.kind} at {e.position:.5g}" for e in self.events if e.row == number)}
            for number, row in enumerate(self.rows)
        ]

        def write() -> None:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            atomic.write_csv(Path(path), rows)

        on_root(self.result.state.mesh.comm, write)

    def plot(self, path: PathName | None = None, *columns: str) -> Picture:
        """Draw some columns and the events: by default those observed, tilt, capacitance, energy and eigenvalue."""
        return on_root(self.result.state.mesh.comm, lambda: self._drawn(path, columns))

    def _drawn(self, path: PathName | None, columns: tuple[str, ...]) -> Picture:
        present = [key for key in AXIS_LABELS if any(row.get(key) is not None for row in self.rows)]
        labels = dict(AXIS_LABELS)
        if self.result.joules is not None:
            labels["capacitance"] += f" (F{per_extent(self.result)})".replace("^2", "²")
        panels = {labels.get(key, literally(key)): self[key] for key in columns or (*self.observed, *present)}
        if (tilt := AXIS_LABELS["mean_tilt"]) in panels:
            panels[tilt] = panels[tilt].round(2)  # or the solver's tolerance fills the panel of a flat state
        marks = [(each.kind, each.position, each.row) for each in self.events]
        positions, directions = self[self.along], self["direction"]
        return finished(sweep_figure(literally(self.along), positions, directions, panels, marks), path)
