"""The history of a run in time."""

from typing import TYPE_CHECKING

from ...solvers.result import Result
from ..canvas import canvas
from ..labels import literally, time_unit
from ..layout import MOST_COLUMNS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def history_in_time(result: Result) -> "Figure":
    """Draw, on the calling rank, the energy and each observed column against time."""
    rows = result.history
    # The observed columns follow the solver's own, which end with the wall time.
    observed = list(rows[0])[list(rows[0]).index("seconds") + 1 :]
    unit, label = 1.0, "time"
    if result.joules is not None:
        unit, name = time_unit(rows[-1]["time"])
        label = f"time ({name})"
    lines, columns = -(-(1 + len(observed)) // MOST_COLUMNS), min(1 + len(observed), MOST_COLUMNS)
    figure = canvas(3.8 * columns, 3.1 * lines)
    for number, key in enumerate([*observed, "energy"], 1):
        axes = figure.add_subplot(lines, columns, number)
        known = [row for row in rows if key in row]
        axes.plot([row["time"] / unit for row in known], [row[key] for row in known])
        axes.set(xlabel=label, ylabel="energy $E$" if key == "energy" else literally(key))
        axes.grid(alpha=0.3)
    return figure
