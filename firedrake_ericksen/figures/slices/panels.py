"""The fields on planes: a quantity in colour, the director, and the defects."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from ...analysis.defects import defects_of
from ...analysis.gathered_mesh import axis_number
from ...analysis.sampling import slice_position
from ...analysis.snapshot import Snapshot, Source, analyse_all
from ...numerics.arrays import Array, padded
from ...support.checks import PathName
from ...support.conventions import COLOURS
from ..canvas import Picture, finished
from ..glyphs import SPACING, defect_marks, draw_defects, draw_directors
from ..labels import as_title, axis_label, coordinate, length_name
from ..layout import arranged
from ..sections import Cut, Section, View, Zoom, window_of
from .profiles import profile_figures
from .shading import Shading, shading_of
from .surroundings import draw_device, draw_walls

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Slices: TypeAlias = Sequence[tuple[str, float | None]]

SHADES = 60
"""So many that the eye sees no steps."""


SLIVER = 1 / 3
"""A period shorter than this share of the other sides stands for no variation, so no default slice runs along it."""


def plot_state(
    source: Source | Mapping[str, Source],
    path: PathName | None = None,
    slices: Slices | None = None,
    *,
    logarithmic: bool = False,
    colour: str | None = None,
    zoom: Zoom | None = None,
    stretch: bool = True,
) -> Picture:
    """Draw the director and its defects on planes, over a quantity in colour. A 1D state is drawn as profiles.

    A line field is drawn as rods and a signed director as arrows. Where they leave the plane they get shorter, and a
    bar marks the end that is nearer to the viewer. A Result also gives its units, electrodes and dielectrics.

    Parameters
    ----------
    source
        A Result or a State, or several by their titles.
    path
        The file, in any format of matplotlib.
    slices
        In 3D, planes such as `[("z", 0.2), ("y", 0.5)]`, by default the three middle ones.
    logarithmic
        Spread the colours over three decades of s, which shows the structure of a wide core.
    colour
        "potential", "s", "tilt" or "energy", by default the first of these that varies. "tilt_x", "tilt_y" and
        "tilt_z" name the axis towards which the tilt is measured.
    zoom
        The ranges to show, such as `{"x": (2, 4)}`. A periodic cell is repeated to fill them.
    stretch
        Whether to stretch the short side of a thin cell. The director keeps its true angles.
    """
    style = Style(slices, logarithmic, colour, zoom, stretch)
    return analyse_all(source, lambda snapshots: finished(next(state_figures([snapshots], style)), path))


@dataclass(frozen=True)
class Style:
    """The choices of `plot_state`."""

    slices: Slices | None = None
    logarithmic: bool = False
    colour: str | None = None
    zoom: Zoom | None = None
    stretch: bool = True

    def __post_init__(self) -> None:
        if self.colour is not None and self.colour not in COLOURS:
            raise ValueError(f"colour must be one of {', '.join(map(repr, COLOURS))}, not {self.colour!r}")


class _Panel(NamedTuple):
    title: str
    liquid: Section
    whole: Section | None


def state_figures(frames: Sequence[Mapping[str, Snapshot]], style: Style) -> Iterator["Figure"]:
    """Yield a figure for each frame of states by their titles, all with the same planes and the same colour scale."""
    if len({snapshot.dimension for snapshots in frames for snapshot in snapshots.values()}) > 1:
        raise ValueError("the states of one figure must have meshes of the same dimension")
    last = [*frames[-1].values()][-1]
    if last.dimension == 1:
        yield from profile_figures(frames, *window_of(last, style.zoom))
        return
    planes = [("z", None)] if last.dimension == 2 else style.slices or _default_planes(last, style.zoom)
    panels = [
        [
            _panel(as_title(title), snapshot, _view(snapshot, *plane, style.zoom))
            for title, snapshot in snapshots.items()
            for plane in planes
        ]
        for snapshots in frames
    ]
    every = [panel for some in panels for panel in some]
    shading = shading_of(
        [each.liquid for each in every], [each.whole for each in every], style.colour, style.logarithmic
    )
    count = len(panels[0])
    columns = count if count <= 3 or len(planes) == 1 else len(planes)
    layout = arranged([np.ptp(each.liquid.view.limits, axis=0) for each in panels[0]], columns, stretch=style.stretch)
    volts = np.concatenate([each.whole.snapshot.values for each in every if each.whole] or [np.zeros(1)])
    for number, some in enumerate(panels):
        (figure, all_axes), notes = layout.figure(), set[str]()
        for axes, panel, box, cuts in zip(all_axes, some, layout.panels, shading.cuts[number * count :], strict=False):
            _fill(axes, cuts, shading)
            if panel.whole:
                draw_device(axes, panel.whole, panel.liquid.snapshot, (volts.min(), volts.max()))
            notes |= _draw_liquid(axes, panel, box[2:])
        figure.colorbar(shading.scale, layout.axes(figure, layout.bar), label=shading.label)
        left, bottom = np.array([layout.panels[:, 0].min(), 0.1]) / layout.size
        figure.text(left, bottom, "  ".join(sorted(notes)), fontsize="small", color="0.35")
        yield figure


def _default_planes(snapshot: Snapshot, zoom: Zoom | None) -> Slices:
    """Return the middle planes, or those through the largest defect if the middle ones meet none."""
    extents, axes = np.ptp(window_of(snapshot, zoom), axis=0), "zyx"
    slivers = [axis for axis in np.abs(snapshot.periods).argmax(axis=1) if extents[axis] < SLIVER * np.median(extents)]
    planes: Slices = [(axis, None) for axis in (["xyz"[slivers[0]]] if slivers else axes)]
    defects = [each for each in defects_of(snapshot) if each.curve is not None or each.kind == "point"]
    if (
        zoom
        or not defects
        or any(defect_marks(snapshot, defects, _view(snapshot, *each, zoom)).meet_the_plane for each in planes)
    ):
        return planes
    centre = padded(np.array([defects[0].position]))[0].clip(*snapshot.bounds)
    return [(axis, centre[axis_number(axis)]) for axis, _ in planes]


def _view(snapshot: Snapshot, axis: str, position: float | None, zoom: Zoom | None) -> View:
    window, along = window_of(snapshot, zoom), axis_number(axis)
    if position is None:
        position = (window if axis in (zoom or {}) else snapshot.bounds)[:, along].mean()
    else:
        position = slice_position(snapshot.potential or snapshot, axis, position)
    return View(axis, float(position), window)


def _panel(title: str, snapshot: Snapshot, view: View) -> _Panel:
    if snapshot.dimension == 3:
        unit = length_name(snapshot.problem.units.length)
        plane = f"${view.axis}$ = {coordinate(view.position, snapshot.size)} {unit * unit.isalpha()}"
        title = ", ".join(filter(None, [title, plane.strip()]))
    return _Panel(
        title, Section(snapshot, view), None if snapshot.potential is None else Section(snapshot.potential, view)
    )


def _fill(axes: "Axes", cuts: list[Cut], shading: Shading) -> None:
    levels, shades = shading.scale.norm.inverse(np.linspace(0, 1, SHADES + 1)), np.linspace(0, 1, SHADES)
    for cut in cuts:
        # A value on the first or the last level would stay blank.
        values = np.clip(cut.values, (levels[0] + levels[1]) / 2, (levels[-2] + levels[-1]) / 2)
        axes.tricontourf(
            cut.triangulation(), values, levels=levels, colors=shading.scale.cmap(shades), antialiased=False
        )


def _draw_liquid(axes: "Axes", panel: _Panel, inches: Array) -> set[str]:
    """Draw all but the colours and the device, and return the notes that explain the signs."""
    section, snapshot, view = panel.liquid, panel.liquid.snapshot, panel.liquid.view
    inch, metres = np.ptp(view.limits, axis=0) / inches, snapshot.problem.units.length
    points = lattice(section, SPACING * inch)
    n = section.directors(points)
    inside = ~np.isnan(n[:, 0])
    notes = draw_directors(axes, points[inside], view.as_seen(n[inside]), inch, line_field=snapshot.line_field)
    draw_walls(axes, section)
    notes |= draw_defects(axes, snapshot, defects_of(snapshot), view)
    stretches = inch.max() / inch
    labels = [axis_label(axis, metres, each) for axis, each in zip(view.across, stretches, strict=True)]
    axes.set(xlim=view.limits[:, 0], ylim=view.limits[:, 1], xlabel=labels[0], ylabel=labels[1])
    axes.set_title(panel.title, pad=14 if snapshot.electrodes else 8)
    return notes


def lattice(section: Section, spacing: Array) -> Array:
    """Return points of the picture about so far apart, which fill the visible liquid crystal evenly."""
    snapshot, view = section.snapshot, section.view
    repeats = np.abs(snapshot.periods).max(axis=0, initial=0) > 1e-6 * snapshot.size
    box = replace(view, window=np.where(repeats, view.window, snapshot.bounds.clip(*view.window))).limits
    counts = np.maximum(np.ptp(box, axis=0) / spacing, 1).round().astype(int)
    lines = [np.linspace(low, high, 2 * count + 1)[1::2] for low, high, count in zip(*box, counts, strict=True)]
    return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
