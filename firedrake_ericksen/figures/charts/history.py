"""Figures of numbers: the history of a solve, and a micrograph."""

from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ...analysis.snapshot import axes_across
from ...optics.micrograph import Micrograph
from ...solvers.result import Result
from ...support.checks import PathName
from ...support.parallel import on_root
from ..canvas import Picture, canvas, finished
from ..labels import axis_label, literally, time_unit
from ..layout import MOST_COLUMNS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STRIP = 0.15
"""A micrograph whose height is less than this share of its width is stretched."""


def plot_history(result: Result, path: PathName | None = None) -> Picture:
    """Draw the energy, its excess over the last value, and min s, against the iteration.

    For a run in time, draw the observed columns and the energy against time.
    """

    def draw() -> "Figure":
        energy, min_s = (np.array([row[key] for row in result.history]) for key in ("energy", "min_s"))
        excess = np.where(energy > energy[-1], energy - energy[-1], np.nan)
        style = {"marker": "." if len(energy) < 100 else "", "markersize": 4}
        first_stage = [row["iteration"] for row in result.history if row.get("stage") in ("relaxed", "trial")]
        figure = canvas(10.5, 3.1)
        panels = {"energy $E$": energy, r"$E - E_\mathrm{final}$": excess, "min $s$": min_s}
        for axes, (label, values) in zip(figure.subplots(1, 3, sharex=True), panels.items(), strict=True):
            axes.plot(values, **style)
            axes.set(xlabel="iteration", ylabel=label)
            axes.locator_params(axis="x", integer=True)
            axes.grid(alpha=0.3)
            if values is excess and np.isfinite(excess).any():
                axes.set(yscale="log")
            if first_stage:
                axes.axvspan(0, first_stage[-1], color="0.9", label="freeing the defects")
        if first_stage:
            figure.axes[0].legend()
        return figure

    return on_root(
        result.state.mesh.comm, lambda: finished(draw() if result.time is None else history_in_time(result), path)
    )


def plot_micrograph(image: Micrograph, path: PathName | None = None, *, comm: MPI.Comm = fd.COMM_WORLD) -> Picture:
    """Draw a micrograph, with its set-up as the title."""

    def draw() -> "Figure":
        # A 1D mesh has no extent along one or both of the picture's axes.
        ranges = [(line[0], line[-1]) if len(line) > 1 else (0, 1) for line in (image.horizontal, image.vertical)]
        width, height = np.ptp(ranges, axis=1)
        is_strip = min(image.intensity.shape) == 1 or height < STRIP * width
        figure = canvas(5.5, 2.3) if is_strip else canvas(5, 4)
        axes = figure.subplots()
        shown = axes.imshow(
            (image.intensity if image.colours is None else image.colours).swapaxes(0, 1),
            origin="lower",
            extent=(*ranges[0], *ranges[1]),
            aspect="auto" if is_strip else "equal",
            cmap="gray",
            vmin=0,
            vmax=1,
            interpolation="bilinear",
        )
        horizontal, vertical = (axis_label(axis, image.length_unit) for axis in axes_across(image.axis))
        axes.set(xlabel=horizontal, ylabel=vertical)
        axes.set_title(_set_up(image), fontsize="medium")
        for ruler, line in ((axes.xaxis, image.horizontal), (axes.yaxis, image.vertical)):
            ruler.set_visible(len(line) > 1)
        if image.colours is None:
            figure.colorbar(shown, label="transmitted fraction")
        return figure

    return on_root(comm, lambda: finished(draw(), path))


def _set_up(image: Micrograph) -> str:
    polariser = image.polariser_angle
    analyser = polariser + 90 if image.analyser_angle is None else image.analyser_angle
    kind = {0.0: "parallel ", 90.0: "crossed "}.get(round(analyser - polariser, 6) % 180, "")
    metres = image.length_unit
    light = rf"$\lambda$ = {image.wavelength * metres * 1e9:.4g} nm" if metres else rf"$\lambda$ = {image.wavelength:g}"
    lines = [
        f"{kind}polarisers at {polariser:g}° and {analyser:g}°",
        f"{light if image.colours is None else 'white light'} along ${image.axis}$, mean transmission {image.mean:.3f}",
    ]
    if image.plate_retardation:
        path = image.plate_retardation
        amount = f"{path * metres * 1e9:.4g} nm" if metres else rf"{path / image.wavelength:.3g} $\lambda$"
        lines.insert(1, f"wave plate of {amount}, slow axis at {image.plate_angle:g}°")
    return "\n".join(lines)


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
