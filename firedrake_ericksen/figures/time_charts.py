"""The history of a run in time."""

from pathlib import Path

from ..solvers.result import Result
from .canvas import canvas

TIME_UNITS = (1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")


def draw_in_time(result: Result, path: Path) -> None:
    """Draw, on the calling rank, the energy and each observed column against time."""
    rows = result.history
    # The observed columns follow the solver's own, which end with the wall time.
    observed = list(rows[0])[list(rows[0]).index("seconds") + 1 :]
    unit, label = 1.0, "time"
    if result.joules is not None:
        unit, name = next((each for each in TIME_UNITS if rows[-1]["time"] >= each[0]), TIME_UNITS[-1])
        label = f"time ({name})"
    with canvas(path, 3.8 * (1 + len(observed)), 3.1) as figure:
        for axes, key in zip(
            figure.subplots(1, 1 + len(observed), squeeze=False)[0], [*observed, "energy"], strict=True
        ):
            known = [row for row in rows if key in row]
            axes.plot([row["time"] / unit for row in known], [row[key] for row in known])
            axes.set(xlabel=label, ylabel="energy $E$" if key == "energy" else key)
            axes.grid(alpha=0.3)
