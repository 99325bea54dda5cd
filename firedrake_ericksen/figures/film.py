"""An animation of a run."""

from io import BytesIO
from pathlib import Path

import numpy as np

from ..analysis.snapshot import Snapshot, analyse_all
from ..solvers.result import Result
from ..support.checks import PathName, positive, whole_number
from .canvas import Picture, saved
from .labels import time_unit
from .sections import Zoom
from .slices.panels import Slices, Style, state_figures

DOTS_PER_INCH = 90
"""Less than a still has, since a film has many frames."""


GIF_COLOURS = 96
"""Enough for the shades and the text. Fewer colours make a smaller file."""

SHORTEST_FRAME, PAUSE = 20, 1000
"""In milliseconds. Browsers slow a shorter frame down, and the pause shows where the loop begins again."""


class Film:
    """A callback that keeps some states of a run, and draws them as an animation.

    However long the run, it keeps no more than `frames` states, spread about evenly over its time or its iterations.

    Examples
    --------
    >>> film = Film()
    >>> Dynamics(cell).solve(until=0.02, callbacks=film)
    >>> film.plot("switching.gif", colour="tilt")
    """

    def __init__(self, frames: int = 40) -> None:
        self._most, self._kept = whole_number(frames, "frames", least=2), list[Result]()

    def __call__(self, result: Result) -> None:
        """Take the next state, and forget the one whose neighbours are closest if there are too many."""
        if self._kept and _moment(result) <= _moment(self._kept[-1]):
            raise ValueError("this film already holds a later state: give each run a Film of its own")
        self._kept.append(result)
        if len(self._kept) > self._most:
            moments = np.array(list(map(_moment, self._kept)))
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
        """Draw a GIF of so many `seconds`, at a steady pace and on one scale. The rest is as in `plot_state`."""
        if not self._kept:
            raise ValueError("the film is empty: pass it to a solver's solve as callbacks=film")
        if path is not None and Path(path).suffix.lower() != ".gif":
            raise ValueError(f"a film is saved as a .gif, and not as {Path(path).name}")
        style, moments = Style(slices, logarithmic, colour, zoom, stretch), np.array(list(map(_moment, self._kept)))
        shares = np.diff(moments) / np.ptp(moments)
        durations = [*np.maximum(1000 * positive(seconds, "seconds") * shares, SHORTEST_FRAME).round(-1), PAUSE]
        titles = [_title(each, moments[-1]) for each in self._kept]

        def draw(snapshots: dict[str, Snapshot]) -> Picture:
            from PIL import Image

            images, gif = [], BytesIO()
            for figure in state_figures(
                [{title: snapshot} for title, snapshot in zip(titles, snapshots.values(), strict=True)], style
            ):
                figure.savefig(png := BytesIO(), format="png", dpi=DOTS_PER_INCH)
                images.append(Image.open(png).convert("RGB").quantize(GIF_COLOURS, dither=Image.Dither.NONE))
            images[0].save(gif, "gif", save_all=True, append_images=images[1:], duration=durations, loop=0)
            return saved(Picture(gif.getvalue(), "gif"), path)

        return analyse_all({str(number): each for number, each in enumerate(self._kept)}, draw)


def _moment(result: Result) -> float:
    return result.iterations if result.time is None else result.time


def _title(result: Result, end: float) -> str:
    if result.time is None:
        return f"iteration {result.iterations}"
    unit, name = (1.0, "") if result.joules is None else time_unit(end)
    digits = max(0, 2 - int(np.floor(np.log10(end / unit))))
    return f"$t$ = {result.time / unit:.{digits}f} {name}".strip()
