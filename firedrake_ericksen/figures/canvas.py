"""Matplotlib figures that need no display and leave the user's pyplot alone, and the pictures made of them."""

from base64 import b64encode
from dataclasses import dataclass, field
from html import escape
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..support.checks import PathName

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOTS_PER_INCH = 160
"""Enough for a rod to be two pixels wide."""


@dataclass(frozen=True)
class Picture:
    """A figure that has been drawn. A notebook displays it.

    Attributes
    ----------
    data
        The bytes of an image file.
    format
        "png", or "gif" for an animation.
    """

    data: bytes = field(repr=False)
    format: str = "png"

    def _repr_png_(self) -> bytes | None:
        return self.data if self.format == "png" else None

    def _repr_html_(self) -> str | None:
        return None if self.format == "png" else image_tag(self, "animation")


def image_tag(picture: Picture, description: str) -> str:
    """Return HTML that holds the picture."""
    source = f"data:image/{picture.format};base64,{b64encode(picture.data).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'


def canvas(width: float, height: float, *, arranged: bool = False) -> "Figure":
    """Return a figure of this size in inches. Matplotlib places its panels, unless the caller has `arranged` them."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout=None if arranged else "compressed")


def finished(figure: "Figure", path: PathName | None) -> Picture:
    """Return the picture, and save it in the format of the path's suffix if there is a path."""
    style: dict[str, Any] = {"dpi": DOTS_PER_INCH, "bbox_inches": "tight", "pad_inches": 0.15}
    png = BytesIO()
    figure.savefig(png, format="png", **style)
    picture = Picture(png.getvalue())
    if path is None or Path(path).suffix.lower() == ".png":
        return saved(picture, path)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, **style)
    return picture


def saved(picture: Picture, path: PathName | None) -> Picture:
    """Write the picture as it is, if there is a path, and return it."""
    if path is not None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_bytes(picture.data)
    return picture
