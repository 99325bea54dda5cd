"""The fields on planes: a quantity in colour, the director, and the defects."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from ...analysis.defects import defects_of
from ...analysis.gathered_mesh import ScalarField, axis_number
from ...analysis.sampling import slice_position
from ...analysis.snapshot import Snapshot, Source, analyse_all
from ...numerics.arrays import Array
from ...support.checks import PathName
from ...support.conventions import COLOURS
from ..canvas import Picture, finished
from ..glyphs import SPACING, defect_marks, draw_defects, draw_directors
from ..labels import as_title, axis_label, coordinate, length_name
from ..layout import Layout, arranged
from ..sections import Cut, Section, View, Zoom, director_lattice, window_of
from .device import draw_device, draw_walls
from .profiles import profile_figures
from .shading import Shading, shading_of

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
        A file to save the figure in, in any format of matplotlib.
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

    Returns
    -------
    Picture
        The figure as a PNG, which a notebook displays.

    Raises
    ------
    ValueError
        If the colour is unknown or is a potential that was not solved for, a slice or the zoom misses the mesh, the
        meshes differ in their dimension, or one is a surface in space.
    TypeError
        If the source is no Result or State, or the zoom is no mapping.

    Warns
    -----
    RuntimeWarning
        If the colour is the energy and a Frank constant varies in space, since a Result does not record its values.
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
    liquid: Section[Snapshot]
    potential: Section[ScalarField] | None


def state_figures(frames: Sequence[Mapping[str, Snapshot]], style: Style) -> Iterator["Figure"]:
    """Yield a figure for each frame of states by their titles, all with the same planes and the same colour scale."""
    snapshots = [snapshot for frame in frames for snapshot in frame.values()]
    if len({snapshot.dimension for snapshot in snapshots}) > 1:
        raise ValueError("the states of one figure must have meshes of the same dimension")
    last = snapshots[-1]
    if last.dimension == 1:
        yield from profile_figures(frames, *window_of(last, style.zoom))
        return
    planes = [("z", None)] if last.dimension == 2 else style.slices or _default_planes(last, style.zoom)
    panels = [panel for frame in frames for panel in _panels(frame, planes, style.zoom)]
    liquid = [panel.liquid for panel in panels]
    shading = shading_of(liquid, [panel.potential for panel in panels], style.colour, style.logarithmic)
    count = len(panels) // len(frames)
    columns = count if count <= 3 or len(planes) == 1 else len(planes)
    layout = arranged([section.view.extents for section in liquid[:count]], columns, stretch=style.stretch)
    voltages = _range_of_voltages(snapshots)
    for first in range(0, len(panels), count):
        shown = slice(first, first + count)
        yield _figure(layout, panels[shown], shading._replace(cuts=shading.cuts[shown]), voltages)


def _range_of_voltages(snapshots: list[Snapshot]) -> tuple[float, float]:
    volts = [snapshot.potential.values for snapshot in snapshots if snapshot.potential is not None]
    return min(map(np.min, volts), default=0.0), max(map(np.max, volts), default=0.0)


def _figure(layout: Layout, panels: list[_Panel], shading: Shading, voltages: tuple[float, float]) -> "Figure":
    figure, all_axes = layout.figure()
    notes: set[str] = set()
    for axes, panel, inches, cuts in zip(all_axes, panels, layout.panels[:, 2:], shading.cuts, strict=True):
        _fill(axes, cuts, shading)
        if panel.potential is not None:
            draw_device(axes, panel.potential, panel.liquid.mesh, voltages)
        notes |= _draw_liquid(axes, panel, inches)
    figure.colorbar(shading.scale, layout.axes(figure, layout.bar), label=shading.label)
    left, bottom = np.array([layout.panels[:, 0].min(), 0.1]) / layout.size
    figure.text(left, bottom, "  ".join(sorted(notes)), fontsize="small", color="0.35")
    return figure


def _default_planes(snapshot: Snapshot, zoom: Zoom | None) -> Slices:
    """Return the middle planes, or those through the largest defect if the middle ones meet none."""
    extents = np.ptp(window_of(snapshot, zoom), axis=0)
    periodic_axes = np.abs(snapshot.periods).argmax(axis=1)
    slivers = ["xyz"[axis] for axis in periodic_axes if extents[axis] < SLIVER * np.median(extents)]
    axes = slivers[:1] or ["z", "y", "x"]
    defects = [each for each in defects_of(snapshot) if each.curve is not None or each.kind == "point"]
    marks = (defect_marks(snapshot, defects, _view(snapshot, axis, None, zoom)) for axis in axes)
    if zoom or not defects or any(each.meet_the_plane for each in marks):
        return [(axis, None) for axis in axes]
    centre = np.clip(defects[0].position, *snapshot.bounds)
    return [(axis, centre[axis_number(axis)]) for axis in axes]


def _view(snapshot: Snapshot, axis: str, position: float | None, zoom: Zoom | None) -> View:
    window = window_of(snapshot, zoom)
    if position is not None:
        return View(axis, float(slice_position(snapshot.whole, axis, position)), window)
    box = window if zoom and axis in zoom else snapshot.bounds
    return View(axis, float(box[:, axis_number(axis)].mean()), window)


def _panels(frame: Mapping[str, Snapshot], planes: Slices, zoom: Zoom | None) -> Iterator[_Panel]:
    for title, snapshot in frame.items():
        for axis, position in planes:
            view = _view(snapshot, axis, position, zoom)
            potential = None if snapshot.potential is None else Section(snapshot.potential, view)
            yield _Panel(_title(as_title(title), snapshot, view), Section(snapshot, view), potential)


def _title(of_the_state: str, snapshot: Snapshot, view: View) -> str:
    if snapshot.dimension < 3:
        return of_the_state
    plane = f"${view.axis}$ = {coordinate(view.position, snapshot.size)}"
    unit = length_name(snapshot.problem.units.length)
    if unit.isalpha():
        plane += f" {unit}"
    return f"{of_the_state}, {plane}" if of_the_state else plane


def _fill(axes: "Axes", cuts: list[Cut], shading: Shading) -> None:
    levels = shading.scale.norm.inverse(np.linspace(0, 1, SHADES + 1))
    colours = shading.scale.cmap(np.linspace(0, 1, SHADES))
    for cut in cuts:
        # A value on the first or the last level would stay blank.
        values = np.clip(cut.values, (levels[0] + levels[1]) / 2, (levels[-2] + levels[-1]) / 2)
        axes.tricontourf(cut.triangulation(), values, levels=levels, colors=colours, antialiased=False)


def _draw_liquid(axes: "Axes", panel: _Panel, inches: Array) -> set[str]:
    """Draw all but the colours and the device, and return the notes that explain the signs."""
    snapshot = panel.liquid.mesh
    view = panel.liquid.view
    inch = view.extents / inches
    points, n = director_lattice(panel.liquid, SPACING * inch)
    notes = draw_directors(axes, points, view.as_seen(n), inch, line_field=snapshot.line_field)
    draw_walls(axes, panel.liquid)
    notes |= draw_defects(axes, snapshot, defects_of(snapshot), view)
    metres = snapshot.problem.units.length
    stretches = inch.max() / inch
    xlabel, ylabel = (axis_label(axis, metres, each) for axis, each in zip(view.across, stretches, strict=True))
    axes.set(xlim=view.limits[:, 0], ylim=view.limits[:, 1], xlabel=xlabel, ylabel=ylabel)
    axes.set_title(panel.title, pad=14 if snapshot.electrodes else 8)
    return notes
