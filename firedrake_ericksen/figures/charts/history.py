"""The history of a solve."""

from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from ...solvers.result import Result, summary_of
from ...solvers.search_record import RELAXED, TRIAL
from ...solvers.summary import Summary
from ...support.checks import PathName
from ...support.parallel import on_root
from ...support.tables import Row
from ..canvas import Picture, canvas, finished
from ..labels import literally, time_unit
from ..layout import MOST_COLUMNS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_MARKERS = 100
"""More would merge into a thick line."""


def plot_history(result: Result, path: PathName | None = None) -> Picture:
    """Draw the energy, its excess over the last value, and min s, against the iteration.

    For a run in time, draw the observed columns and the energy against time.

    Parameters
    ----------
    result
        That of any solver, or of `load_run`.
    path
        A file to save the figure in, in any format of matplotlib.

    Returns
    -------
    Picture
        The figure as a PNG, which a notebook displays.
    """
    return on_root(result.state.mesh.comm, lambda: draw_history(summary_of(result), path))


def draw_history(summary: Summary, path: PathName | None = None) -> Picture:
    """Do as `plot_history` does, on the calling rank."""
    if summary.time is None:
        return finished(_against_iterations(summary.history), path)
    return finished(_against_time(summary.history, in_seconds=summary.joules is not None), path)


def _against_iterations(rows: list[Row]) -> "Figure":
    energy = np.array([row["energy"] for row in rows])
    min_s = np.array([row["min_s"] for row in rows])
    excess = np.where(energy > energy[-1], energy - energy[-1], np.nan)
    searching = [row["iteration"] for row in rows if row.get("stage") in (RELAXED, TRIAL)]
    panels = {"energy $E$": energy, r"$E - E_\mathrm{final}$": excess, "min $s$": min_s}
    figure = canvas(10.5, 3.1)
    for axes, (label, values) in zip(figure.subplots(1, 3, sharex=True), panels.items(), strict=True):
        axes.plot(values, marker="." if len(rows) < MOST_MARKERS else "", markersize=4)
        axes.set(xlabel="iteration", ylabel=label)
        axes.locator_params(axis="x", integer=True)
        axes.grid(alpha=0.3)
        if values is excess and np.isfinite(excess).any():
            axes.set(yscale="log")
        if searching:
            axes.axvspan(0, searching[-1], color="0.9", label="freeing the defects")
    if searching:
        figure.axes[0].legend()
    return figure


def _against_time(rows: list[Row], *, in_seconds: bool) -> "Figure":
    # The observed columns follow the solver's own, which end with the wall time.
    names = list(rows[0])
    keys = [*names[names.index("seconds") + 1 :], "energy"]
    unit = 1.0
    label = "time"
    if in_seconds:
        unit, name = time_unit(rows[-1]["time"])
        label = f"time ({name})"
    lines = ceil(len(keys) / MOST_COLUMNS)
    columns = min(len(keys), MOST_COLUMNS)
    figure = canvas(3.8 * columns, 3.1 * lines)
    for number, key in enumerate(keys, 1):
        axes = figure.add_subplot(lines, columns, number)
        known = [row for row in rows if key in row]
        axes.plot([row["time"] / unit for row in known], [row[key] for row in known])
        axes.set(xlabel=label, ylabel="energy $E$" if key == "energy" else literally(key))
        axes.grid(alpha=0.3)
    return figure
