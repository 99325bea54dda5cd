"""What a sweep returns."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...figures.canvas import Picture, finished, image_tag
from ...figures.charts.sweep import sweep_figure
from ...figures.labels import literally
from ...files import atomic
from ...solvers.continuation.route import Value, spelled
from ...solvers.result import Result, summary_of
from ...solvers.summary import Summary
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

TILT_DECIMALS = 2
"""The tilt is drawn rounded, or the solver's tolerance would fill the panel of a flat state."""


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
        """Say what happens, and where.

        Parameters
        ----------
        name
            What to call the Constant, such as the sweep's `name`.

        Returns
        -------
        str
            One line, as a sweep prints it below its table.
        """
        place = f"going {self.direction}, at {spelled(name, self.value)}"
        if self.kind == "continuous":
            return f"{place}: stability is lost, and a new branch begins continuously"
        change = f"turning by up to {self.turn:.0f} degrees, and E falls by {self.energy_drop:.3g}"
        return f"{place}: the state jumps, {change}"


@dataclass(frozen=True)
class SweepTable:
    """A `Sweep` without its last state, which a report reads from a saved one. The attributes are described there."""

    name: str
    along: str
    observed: tuple[str, ...]
    rows: list[Row]
    events: list[Event]

    def __getitem__(self, key: str) -> np.ndarray:
        """Return a column.

        Parameters
        ----------
        key
            A key of the rows, such as "energy", the sweep's `along`, or one of those observed.

        Returns
        -------
        numpy.ndarray
            An entry for each row, which is NaN where the row has no value.

        Raises
        ------
        KeyError
            If there is no such column. The message lists those that there are.
        """
        keys = dict.fromkeys(each for row in self.rows for each in row)
        if key not in keys:
            raise KeyError(f"the sweep has no column {key!r}. Its columns are {', '.join(keys)}")
        return np.array([np.nan if row.get(key) is None else row[key] for row in self.rows])

    def __str__(self) -> str:
        """Return the table, and a line for each event."""
        return "\n".join([aligned(self._cells()), *self._sentences()])

    def _cells(self) -> list[tuple[str, ...]]:
        return table(self.rows, LABELS, {"corrected_energy": ".7g", "mean_tilt": ".2f", self.along: ".6g"})

    def _sentences(self) -> list[str]:
        return [event.describe(self.name) for event in self.events]

    def _drawn(self, last: Summary, path: PathName | None, columns: tuple[str, ...]) -> Picture:
        panels = {}
        for key in columns or self._default_columns():
            panels[self._axis_label(key, last)] = self[key].round(TILT_DECIMALS) if key == "mean_tilt" else self[key]
        marks = [(event.kind, event.position, event.row) for event in self.events]
        figure = sweep_figure(literally(self.along), self[self.along], self["direction"], panels, marks)
        return finished(figure, path)

    def _default_columns(self) -> list[str]:
        present = [key for key in AXIS_LABELS if any(row.get(key) is not None for row in self.rows)]
        return [*self.observed, *present]

    def _axis_label(self, key: str, last: Summary) -> str:
        label = AXIS_LABELS.get(key, literally(key))
        if key == "capacitance" and last.joules is not None:
            label += f" (F{last.per_extent})".replace("^2", "²")
        return label


def sweep_html(sweep: SweepTable, last: Summary, most_rows: int | None = None) -> str:
    """Return the plot, the events and the table. The units are those of the `last` state."""
    headings, *rows = sweep._cells()
    image = image_tag(sweep._drawn(last, None, ()), "the sweep")
    return image + html_list(sweep._sentences()[:most_rows]) + html_table(rows[:most_rows], headings)


@dataclass(frozen=True)
class Sweep(SweepTable):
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

    result: Result = field(repr=False)

    def write_csv(self, path: PathName) -> None:
        """Write the rows. The column "events" has those that lie between a row and the one before.

        Parameters
        ----------
        path
            The file. Its folder is made if need be.

        Raises
        ------
        OSError
            If it cannot be written. An earlier file is then untouched.
        """
        rows = [{**row, "events": self._events_before(number)} for number, row in enumerate(self.rows)]

        def write() -> None:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            atomic.write_csv(Path(path), rows)

        on_root(self.result.state.mesh.comm, write)

    def plot(self, path: PathName | None = None, *columns: str) -> Picture:
        """Draw some columns against the Constant, and mark the events.

        Parameters
        ----------
        path
            Where to save the figure, in the format of its suffix. Without one nothing is written.
        *columns
            The key of each panel. By default those observed, then tilt, capacitance, energy and eigenvalue.

        Returns
        -------
        Picture
            The figure, which a notebook shows.

        Raises
        ------
        KeyError
            If the sweep has no such column.
        """
        return on_root(self.result.state.mesh.comm, lambda: self._drawn(summary_of(self.result), path, columns))

    def _repr_html_(self) -> str:
        return sweep_html(self, summary_of(self.result))

    def _events_before(self, row: int) -> str:
        return "; ".join(f"{event.kind} at {event.position:.5g}" for event in self.events if event.row == row)
