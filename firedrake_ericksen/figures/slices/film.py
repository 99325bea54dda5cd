"""An animation of a run."""

from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...analysis.snapshot import Snapshot, analyse_all
from ...solvers.result import Result
from ...support.checks import PathName, positive, whole_number
from ..canvas import Picture, saved
from ..labels import time_unit
from ..sections import Zoom
from .panels import Slices, Style, state_figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOTS_PER_INCH = 90
"""Less than a still has, since a film has many frames."""

GIF_COLOURS = 96
"""Enough for the shades and the text. Fewer colours make a smaller file."""

SHORTEST_FRAME = 20
"""In milliseconds. Browsers slow a shorter frame down."""

PAUSE = 1000
"""In milliseconds, on the last frame. It shows where the loop begins again."""


class Film:
    """A callback that keeps some states of a run, and draws them as an animation.

    Parameters
    ----------
    frames
        The most states that it keeps, however long the run. They are spread about evenly over its time or iterations.

    Raises
    ------
    ValueError
        If `frames` is less than 2.

    Examples
    --------
    >>> film = Film()
    >>> Dynamics(cell).solve(until=0.02, callbacks=film)
    >>> film.plot("switching.gif", colour="tilt")
    """

    def __init__(self, frames: int = 40) -> None:
        self._most = whole_number(frames, "frames", least=2)
        self._kept: list[Result] = []

    def __call__(self, result: Result) -> None:
        """Take the next state, and forget the one whose neighbours are closest if there are too many.

        Parameters
        ----------
        result
            The run so far, as a solver hands it to its callbacks.

        Raises
        ------
        ValueError
            If the film holds a later state, as it does when it is used for a second run.
        """
        if self._kept and _moment(result) <= _moment(self._kept[-1]):
            raise ValueError("this film already holds a later state: give each run a Film of its own")
        self._kept.append(result)
        if len(self._kept) > self._most:
            moments = np.array([_moment(each) for each in self._kept])
            del self._kept[1 + int(np.argmin(moments[2:] - moments[:-2]))]

    def plot(
        self,
        path: PathName | None = None,
        slices: Slices | None = None,
        *,
        seconds: float = 6.0,
        logarithmic: bool = False,
        colour: str | None = None,
        zoom: Zoom | None = None,
        stretch: bool = True,
    ) -> Picture:
        """Draw the states as a GIF, at a steady pace and on one scale.

        Parameters
        ----------
        path
            A .gif file to save it in.
        slices
            In 3D, planes such as `[("z", 0.2), ("y", 0.5)]`, by default the three middle ones.
        seconds
            How long it plays, without the pause at its end.
        logarithmic
            Spread the colours over three decades of s.
        colour
            "potential", "s", "tilt", "tilt_x", "tilt_y", "tilt_z" or "energy", by default the first that varies.
        zoom
            The ranges to show, such as `{"x": (2, 4)}`.
        stretch
            Whether to stretch the short side of a thin cell.

        Returns
        -------
        Picture
            The animation, which a notebook displays.

        Raises
        ------
        ValueError
            If the film is empty, the path is no .gif, `seconds` is not positive, the colour is unknown or is a
            potential that was not solved for, or a slice or the zoom misses the mesh.
        """
        if not self._kept:
            raise ValueError("the film is empty: pass it to a solver's solve as callbacks=film")
        if path is not None and Path(path).suffix.lower() != ".gif":
            raise ValueError(f"a film is saved as a .gif, and not as {Path(path).name}")
        style = Style(slices, logarithmic, colour, zoom, stretch)
        moments = np.array([_moment(each) for each in self._kept])
        shares = np.diff(moments) / np.ptp(moments)
        durations = np.maximum(1000 * positive(seconds, "seconds") * shares, SHORTEST_FRAME).round(-1)
        titles = [_title(each, moments[-1]) for each in self._kept]

        def draw(snapshots: dict[str, Snapshot]) -> Picture:
            frames = [{title: snapshot} for title, snapshot in zip(titles, snapshots.values(), strict=True)]
            return saved(_animation(state_figures(frames, style), [*durations, PAUSE]), path)

        # Two frames may have the same title.
        return analyse_all({str(number): each for number, each in enumerate(self._kept)}, draw)


def _animation(figures: Iterable["Figure"], durations: list[float]) -> Picture:
    from PIL import Image

    images = []
    for figure in figures:
        png = BytesIO()
        figure.savefig(png, format="png", dpi=DOTS_PER_INCH)
        images.append(Image.open(png).convert("RGB").quantize(GIF_COLOURS, dither=Image.Dither.NONE))
    gif = BytesIO()
    images[0].save(gif, "gif", save_all=True, append_images=images[1:], duration=durations, loop=0)
    return Picture(gif.getvalue(), "gif")


def _moment(result: Result) -> float:
    return result.iterations if result.time is None else result.time


def _title(result: Result, end: float) -> str:
    if result.time is None:
        return f"iteration {result.iterations}"
    unit, name = (1.0, "") if result.joules is None else time_unit(end)
    digits = max(0, 2 - int(np.floor(np.log10(end / unit))))
    return f"$t$ = {result.time / unit:.{digits}f} {name}".strip()
