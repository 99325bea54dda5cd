"""A micrograph with its rulers and its set-up."""

from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ...analysis.gathered_mesh import axes_across
from ...optics.micrograph import Micrograph
from ...support.checks import PathName
from ...support.parallel import on_root
from ..canvas import Picture, canvas, finished
from ..labels import axis_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STRIP = 0.15
"""A micrograph whose height is less than this share of its width is stretched."""


def plot_micrograph(image: Micrograph, path: PathName | None = None, *, comm: MPI.Comm = fd.COMM_WORLD) -> Picture:
    """Draw a micrograph, with its set-up as the title.

    Parameters
    ----------
    image
        From `crossed_polarisers` or `Material.micrograph`.
    path
        A file to save the figure in, in any format of matplotlib.
    comm
        The ranks that call this. The first of them draws.

    Returns
    -------
    Picture
        The figure as a PNG, which a notebook displays.
    """
    return on_root(comm, lambda: finished(_figure(image), path))


def _figure(image: Micrograph) -> "Figure":
    # A 1D mesh has no extent along one or both of the picture's axes.
    ranges = [(line[0], line[-1]) if len(line) > 1 else (0, 1) for line in (image.horizontal, image.vertical)]
    width, height = np.ptp(ranges, axis=1)
    is_strip = min(image.intensity.shape) == 1 or height < STRIP * width
    pixels = image.intensity if image.colours is None else image.colours
    figure = canvas(5.5, 2.3) if is_strip else canvas(5, 4)
    axes = figure.subplots()
    shown = axes.imshow(
        pixels.swapaxes(0, 1),
        origin="lower",
        extent=(*ranges[0], *ranges[1]),
        aspect="auto" if is_strip else "equal",
        cmap="gray",
        vmin=0,
        vmax=1,
        interpolation="bilinear",
    )
    horizontal, vertical = axes_across(image.axis)
    axes.set(xlabel=axis_label(horizontal, image.length_unit), ylabel=axis_label(vertical, image.length_unit))
    axes.set_title(_set_up(image), fontsize="medium")
    axes.xaxis.set_visible(len(image.horizontal) > 1)
    axes.yaxis.set_visible(len(image.vertical) > 1)
    if image.colours is None:
        figure.colorbar(shown, label="transmitted fraction")
    return figure


def _set_up(image: Micrograph) -> str:
    polariser = image.polariser_angle
    analyser = polariser + 90 if image.analyser_angle is None else image.analyser_angle
    relation = {0.0: "parallel ", 90.0: "crossed "}.get(round(analyser - polariser, 6) % 180, "")
    lines = [f"{relation}polarisers at {polariser:g}° and {analyser:g}°"]
    if image.length_unit:
        wavelength = f"{image.wavelength * image.length_unit * 1e9:.4g} nm"
        retardation = f"{image.plate_retardation * image.length_unit * 1e9:.4g} nm"
    else:
        wavelength = f"{image.wavelength:g}"
        retardation = rf"{image.plate_retardation / image.wavelength:.3g} $\lambda$"
    if image.plate_retardation:
        lines.append(f"wave plate of {retardation}, slow axis at {image.plate_angle:g}°")
    light = rf"$\lambda$ = {wavelength}" if image.colours is None else "white light"
    lines.append(f"{light} along ${image.axis}$, mean transmission {image.mean:.3f}")
    return "\n".join(lines)
