"""Figures of numbers: the history of a solve, and a micrograph."""

from pathlib import Path

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..analysis.grid import axes_across
from ..analysis.optics import Micrograph
from ..numerics.checks import PathName
from ..numerics.parallel import on_root
from ..solvers.result import Result
from .canvas import canvas
from .time_charts import draw_in_time


def plot_history(result: Result, path: PathName) -> None:
    """Draw the energy, its excess over the last value, and min s, against the iteration.

    For a run in time, draw the observed columns and the energy against time.
    """

    def draw() -> None:
        energy, min_s = (np.array([row[key] for row in result.history]) for key in ("energy", "min_s"))
        excess = np.where(energy > energy[-1], energy - energy[-1], np.nan)
        style = {"marker": "." if len(energy) < 100 else "", "markersize": 4}
        first_stage = [row["iteration"] for row in result.history if row.get("stage") in ("relaxed", "trial")]
        with canvas(path, 10.5, 3.1) as figure:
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

    on_root(result.state.mesh.comm, draw if result.time is None else lambda: draw_in_time(result, Path(path)))


def plot_micrograph(image: Micrograph, path: PathName, *, comm: MPI.Comm = fd.COMM_WORLD) -> None:
    """Draw a micrograph, with its set-up as the title."""

    def draw() -> None:
        # A 1D mesh has no extent along one or both of the picture's axes.
        ranges = [(line[0], line[-1]) if len(line) > 1 else (0, 1) for line in (image.horizontal, image.vertical)]
        flat = min(image.intensity.shape) == 1
        with canvas(path, 5, 4) as figure:
            axes = figure.subplots()
            shown = axes.imshow(
                image.intensity.T,
                origin="lower",
                extent=(*ranges[0], *ranges[1]),
                aspect="auto" if flat else "equal",
                cmap="gray",
                vmin=0,
                vmax=1,
                interpolation="bilinear",
            )
            horizontal, vertical = (f"${'xyz'[axis]}$" for axis in axes_across(image.axis))
            axes.set(xlabel=horizontal, ylabel=vertical)
            axes.set_title(_set_up(image), fontsize="medium")
            for ruler, line in ((axes.xaxis, image.horizontal), (axes.yaxis, image.vertical)):
                ruler.set_visible(len(line) > 1)
            figure.colorbar(shown, label="transmitted fraction")

    on_root(comm, draw)


def _set_up(image: Micrograph) -> str:
    polariser = image.polariser_angle
    analyser = polariser + 90 if image.analyser_angle is None else image.analyser_angle
    kind = {0.0: "parallel ", 90.0: "crossed "}.get(round(analyser - polariser, 6) % 180, "")
    lines = [
        f"{kind}polarisers at {polariser:g}° and {analyser:g}°",
        rf"$\lambda$ = {image.wavelength:g} along ${image.axis}$, mean transmission {image.mean:.3f}",
    ]
    if image.plate_retardation:
        waves = image.plate_retardation / image.wavelength
        lines.insert(1, rf"wave plate of {waves:.3g} $\lambda$, slow axis at {image.plate_angle:g}°")
    return "\n".join(lines)
