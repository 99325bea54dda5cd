"""A matplotlib figure that needs no display and leaves the user's pyplot alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ..numerics.checks import PathName

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@contextmanager
def canvas(path: PathName, width: float, height: float) -> Iterator["Figure"]:
    """Yield a figure of this size in inches, and save it in the format of the path's suffix."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="compressed")
    yield figure
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=160, bbox_inches="tight", pad_inches=0.15)
