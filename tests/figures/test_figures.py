"""What the figures show, read back from matplotlib's objects and from the pixels."""

import warnings
from io import BytesIO

import numpy as np
import pytest
from firedrake import (
    BoxMesh,
    IntervalMesh,
    PeriodicRectangleMesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitSquareMesh,
    as_vector,
    atan2,
    cos,
    pi,
    sin,
    sqrt,
    tanh,
)
from matplotlib.collections import LineCollection
from matplotlib.contour import ContourSet
from PIL import Image

from firedrake_ericksen import (
    Dynamics,
    EnergyMinimizer,
    EricksenProblem,
    Film,
    FrankElasticity,
    Material,
    Result,
    Sphere,
    StrongAnchoring,
    box_mesh,
    layered_mesh,
    plot_history,
    plot_isosurface,
    plot_profiles,
    plot_state,
)
from firedrake_ericksen.analysis.defects.curves import without_wiggles
from firedrake_ericksen.analysis.distortion import elastic_density
from firedrake_ericksen.analysis.snapshot import analyse, analyse_all
from firedrake_ericksen.figures.slices.panels import Style, state_figures
from firedrake_ericksen.figures.space import scene
from firedrake_ericksen.figures.surfaces import particle_facets
from firedrake_ericksen.model.record import ProblemRecord, Record

from support.problems import G

MINUS = "\N{MINUS SIGN}"


def drawn(source, **style):
    """The panels of the figure, and its colour bar."""
    *panels, bar = analyse_all(source, lambda snapshots: next(state_figures([snapshots], Style(**style)))).axes
    return panels, bar


def texts(axes):
    return {each.get_text(): np.array(getattr(each, "xy", each.get_position())) for each in axes.texts}


def inches(axes):
    return axes.get_position().size * axes.figure.get_size_inches()


def strokes(axes):
    """The rods and their heads, in inches on the paper."""
    (rods,) = (each for each in axes.collections if isinstance(each, LineCollection) and each.get_linewidth()[0] == 1.1)
    return np.array([axes.transData.transform(each) for each in rods.get_segments()]) / axes.figure.dpi


def lines(mesh, n, s=G):
    return EricksenProblem(mesh, 1.0, director_dim=3, line_field=True).state(s=s, n=n)


def pair(mesh, first=(0.31, 0.52), second=(0.71, 0.47)):
    x, y, *_ = SpatialCoordinate(mesh)
    angle = (atan2(y - first[1], x - first[0]) - atan2(y - second[1], x - second[0])) / 2
    return lines(mesh, (cos(angle), sin(angle), 0))


def ring(mesh, radius, centre=(0, 0, 0)):
    x, y, z = SpatialCoordinate(mesh) - as_vector(centre)
    r = sqrt(x**2 + y**2 + 1e-12)
    angle = atan2(z, r - radius) / 2
    return lines(mesh, (x / r * cos(angle), y / r * cos(angle), sin(angle)))


def test_unresolved_defects_show_in_the_energy_and_have_their_charges():
    (axes,), bar = drawn(pair(UnitSquareMesh(32, 32)))
    assert bar.get_ylabel() == "elastic energy density"
    assert texts(axes).keys() == {"+1/2", f"{MINUS}1/2"}
    assert texts(axes)["+1/2"] == pytest.approx((0.31, 0.52), abs=0.02)
    assert texts(axes)[f"{MINUS}1/2"] == pytest.approx((0.71, 0.47), abs=0.02)


def test_the_colour_is_the_first_quantity_that_varies():
    x, _ = SpatialCoordinate(mesh := UnitSquareMesh(8, 8))
    melted, tilted = lines(mesh, (1, 0, x), s=G * tanh(4 * x)), lines(mesh, (1, 0, x))
    assert "$s$" in drawn(melted)[1].get_ylabel()
    assert "tilt towards $z$" in (bar := drawn(tilted)[1]).get_ylabel() and bar.get_ylim() == (0, 45)
    twisted = lines(mesh, (0, cos(x), sin(x)))
    assert "towards $z$" in drawn(twisted)[1].get_ylabel()
    assert "towards $x$" in drawn(lines(mesh, (cos(x), sin(x), 0)))[1].get_ylabel(), "an even energy shows nothing"
    assert "towards $x$" in drawn(melted, colour="tilt_x")[1].get_ylabel()


def test_the_energy_density_is_franks_in_joules():
    """A quarter turn of twist over d has K2 (pi / 2 d)^2 / 2."""
    anchoring = [StrongAnchoring(1, n=(0, 1, 0)), StrongAnchoring(2, n=(0, 0.001, 1))]
    cell = Material(6e-12, 4e-12, 8e-12).problem(IntervalMesh(50, 2.0), length_unit=1e-6, anchoring=anchoring)
    density = analyse_all(EnergyMinimizer(cell).solve(), lambda snapshots: elastic_density(snapshots[""]))
    assert density == pytest.approx(4e-12 * (np.pi / 2 / 2e-6) ** 2 / 2, rel=5e-3)


def as_result(problem, state):
    numbers = {"energy": 0.0, "min_s": 0.0, "unit_length_error": 0.0, "converged": True, "seconds": 0.0}
    return Result(
        state=state, iterations=0, history=[], parameters=Record(ProblemRecord.of(problem)).to_json(), **numbers
    )


@pytest.mark.parametrize("line_field", [False, True])
def test_the_energy_density_integrates_to_the_energy_of_the_forms(line_field):
    """The state is uniform at the boundary and s is too where n turns, so that the saddle-splay integrates to zero."""
    x, y = SpatialCoordinate(mesh := UnitSquareMesh(96, 96))
    bump = (sin(pi * x) * sin(pi * y)) ** 2
    n = (cos(2 * bump) * cos(3 * x * bump), sin(2 * bump) * cos(3 * x * bump), sin(3 * x * bump))
    terms = [FrankElasticity(2.0, 0.5, 3.0, q0=1.5)]
    problem = EricksenProblem(mesh, 0.4, terms=terms, director_dim=3, line_field=line_field)
    for state in (problem.state(s=0.6, n=n), problem.state(s=0.3 + 0.4 * bump, n=(1, 0, 0))):

        def integral(snapshot):
            return elastic_density(snapshot)[snapshot.cells].mean()

        assert analyse(as_result(problem, state), integral) == pytest.approx(problem.energy(state), rel=3e-3)


def test_a_constant_that_varies_is_not_replaced_in_silence():
    x, _ = SpatialCoordinate(mesh := UnitSquareMesh(4, 4))
    problem = EricksenProblem(mesh, 1.0, terms=[FrankElasticity(2 + x, 0.5, 3.0, q0=x)], director_dim=3)
    result = as_result(problem, problem.state(n=(1, x, 0)))
    with pytest.warns(RuntimeWarning, match="computed with splay = 1, q0 = 0"):
        analyse(result, elastic_density)
    with pytest.warns(RuntimeWarning, match="computed with splay = 1, q0 = 0") as caught:
        assert drawn(result, colour="energy")[1].get_ylabel().endswith("as if splay = 1, q0 = 0")
    assert sum("computed with" in str(each.message) for each in caught) == 1
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        assert "tilt" in drawn(as_result(problem, problem.state(n=(1, 0, 0))))[1].get_ylabel()


@pytest.mark.parametrize(("axis", "nearer"), [("z", (1, 2)), ("y", (-1, -3)), ("x", (2, 3))])
def test_a_nail_has_its_true_angle_and_its_head_at_the_nearer_end(axis, nearer):
    """One looks down z, along y, and against x. The side views are stretched."""
    (axes,), _ = drawn(lines(BoxMesh(2, 2, 2, 20, 20, 1), (1, 2, 3)), slices=[(axis, None)])
    heads, rods = np.split(strokes(axes), 2)
    to_the_head = heads.mean(axis=1) - rods.mean(axis=1)
    directions = to_the_head / np.linalg.norm(to_the_head, axis=1, keepdims=True)
    assert directions == pytest.approx(np.tile(nearer / np.linalg.norm(nearer), (len(rods), 1)), abs=1e-6)


def test_a_thin_cell_is_readable():
    state = pair(BoxMesh(20, 20, 2, 20, 20, 1), (6.3, 10.4), (14.3, 10.6))
    (top, *sides), bar = drawn(state)
    assert inches(top).min() > 4 and inches(bar)[1] > 3 and texts(top).keys() == {"1/2"}
    for side in sides:
        assert len(np.unique(strokes(side).mean(axis=1)[:, 1].round(1))) >= 10 and "stretched 7" in side.get_ylabel()
    assert np.divide(*inches(drawn(state, stretch=False)[0][1])) == pytest.approx(20)


def test_a_zoom_repeats_a_periodic_cell_with_its_defects():
    x, y = SpatialCoordinate(mesh := PeriodicRectangleMesh(24, 24, 1, 1, direction="x"))
    angle = atan2(y - 0.52, sin(2 * pi * (x - 0.23))) / 2
    (axes,), _ = drawn(lines(mesh, (cos(angle), sin(angle), 0)), zoom={"x": (-1, 1.5), "y": (0.2, 0.8)})
    assert (axes.get_xlim(), axes.get_ylim()) == ((-1, 1.5), (0.2, 0.8))
    marked = sorted(each.xy[0] for each in axes.texts)
    assert marked == pytest.approx([-0.77, -0.27, 0.23, 0.73, 1.23], abs=0.03)
    columns = np.unique(strokes(axes).mean(axis=1)[:, 0].round(4))
    assert np.ptp(np.diff(columns)) < 1e-3 and np.ptp(columns) > 0.95 * inches(axes)[0]


@pytest.mark.parallel([1, 2])
def test_a_device_shows_its_units_electrodes_and_dielectrics():
    electrodes = {"common": ("lc bottom", (1, 2)), "pixel": ("lc bottom", (4, 5))}
    mesh = layered_mesh({"$gl_ass^$": 1.0, "lc": 2.0}, 6.0, cell_size=0.5, electrodes=electrodes)
    data = {"electrodes": {"common": 0, "pixel": 0.5}, "dielectrics": {"$gl_ass^$": 6.0}}
    anchoring = [StrongAnchoring(["lc bottom", "top"], n=(1, 0.03, 0))]
    cell = Material.named("5CB").problem(mesh, length_unit=1e-6, anchoring=anchoring, **data)
    result = EnergyMinimizer(cell).solve()

    def read(snapshots):
        axes, bar = next(state_figures([snapshots], Style(colour="tilt"))).axes
        levels = [each.levels for each in axes.collections if isinstance(each, ContourSet) and not each.filled]
        bars = [each.get_segments() for each in axes.collections if list(each.get_linewidth()) == [4.5]]
        spans = [[np.min(each, axis=(0, 1)), np.max(each, axis=(0, 1))] for each in bars]
        return axes.get_xlabel(), bar.get_ylabel(), texts(axes), levels, spans

    label, quantity, tags, (levels,), spans = analyse_all(result, read)
    assert (label, quantity) == ("$x$ (µm)", "tilt towards $y$ (degrees)")
    assert np.array(spans) == pytest.approx(np.array([[[1, 1], [2, 1]], [[4, 1], [5, 1]]]))
    assert levels == pytest.approx(0.05 * np.arange(1, 10), abs=2e-3)
    assert 1 < tags["0 V"][0] < 2 and 4 < tags["0.5 V"][0] < 5 and tags[r"\$gl_ass^\$, ε = 6"][1] < 1
    assert plot_state(result).data.startswith(b"\x89PNG")


def test_a_ring_is_a_smooth_tube_in_front_of_and_behind_its_particle():
    mesh = box_mesh((-2, -2, -2), (2, 2, 2), cell_size=0.5, particles=[Sphere((0, 0, 0), 1)], particle_cell_size=0.25)
    state = ring(mesh, 1.4)
    shown = analyse(state, lambda snapshot: scene.scene_of(snapshot, None))
    x, y, z = shown.defects.points.T
    from_the_circle = np.hypot(np.hypot(x, y) - 1.4, z)
    assert from_the_circle.max() < 0.18, "half a cell"
    assert np.linalg.norm(shown.particles.points, axis=1) == pytest.approx(1, abs=1e-6)
    pixels = np.array(Image.open(BytesIO(plot_isosurface(state).data)).convert("RGB"), dtype=int)
    is_red = pixels[..., 0] > pixels[..., 1] + 60
    oblique = is_red[:, 2 * is_red.shape[1] // 3 :]
    middle = oblique[:, round(np.flatnonzero(oblique.any(axis=0)).mean())]
    assert np.count_nonzero(np.diff(middle)) == 2, "the particle hides the far side of the ring"


def test_smoothing_takes_out_wiggles_and_neither_shrinks_a_ring_nor_moves_an_end():
    angle = np.linspace(0, 2 * np.pi, 101)
    wiggly = (1 + 0.05 * np.sin(12 * angle))[:, None] * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    assert np.linalg.norm(without_wiggles(wiggly, 4, closed=True), axis=1) == pytest.approx(1, abs=0.004)
    assert without_wiggles(wiggly[:40], 2, closed=False)[[0, -1]] == pytest.approx(wiggly[[0, 39]])


def test_a_large_surface_is_thinned_and_keeps_its_shape(monkeypatch):
    monkeypatch.setattr(scene, "MOST_TRIANGLES", 300)
    mesh = UnitCubeMesh(12, 12, 12)
    r = sqrt(sum((x - 0.5) ** 2 for x in SpatialCoordinate(mesh)))
    shown = analyse(lines(mesh, (0, 0, 1), s=r), lambda snapshot: scene.scene_of(snapshot, 0.4))
    assert 50 < len(shown.defects.triangles) <= 300 and len(shown.walls.triangles) <= 300
    assert np.linalg.norm(shown.defects.points - 0.5, axis=1) == pytest.approx(0.4, abs=0.03)


def test_a_film_keeps_few_frames_and_a_steady_pace(tmp_path):
    anchoring = [StrongAnchoring((1, 2), n=(0.035, 1, 0))]
    data = {"length_unit": 1e-6, "anchoring": anchoring, "electrodes": {1: 0, 2: 3.0}}
    film = Film(frames=6)
    with pytest.raises(ValueError, match="empty"):
        film.plot()
    dynamics = Dynamics(Material.named("5CB").problem(IntervalMesh(80, 1.0), **data), tol=1e-3)
    result = dynamics.solve(until=1e-3, callbacks=film)
    picture = film.plot(tmp_path / "film.gif", seconds=2)
    with Image.open(tmp_path / "film.gif") as gif:
        durations = [gif.seek(frame) or gif.info["duration"] for frame in range(gif.n_frames)]
    assert result.iterations > 20 and len(durations) == 6 and "data:image/gif" in picture._repr_html_()
    assert sum(durations[:-1]) == pytest.approx(2000, abs=30) and max(durations[:-1]) < 2 * 2000 / 5
    with pytest.raises(ValueError, match="Film of its own"):
        dynamics.solve(until=1e-3, callbacks=film)
    with pytest.raises(ValueError, match=r"\.gif"):
        film.plot(tmp_path / "film.mp4")
    assert "0.001 s" in result._repr_html_() and plot_history(result)._repr_png_().startswith(b"\x89PNG")


def test_a_wavy_wall_of_a_sheared_period_is_no_particle():
    mesh = PeriodicRectangleMesh(8, 4, 1, 1, direction="x")
    x, y = mesh.coordinates.dat.data_ro.T.copy()
    mesh.coordinates.dat.data[:] = np.column_stack([x + y / 2, y + 0.1 * np.sin(2 * np.pi * x)])
    assert analyse(lines(mesh, (1, 0, 0)), particle_facets) == []


def test_a_title_that_is_no_formula_stays_text():
    state = lines(UnitSquareMesh(2, 2), (1, 0, 0))
    assert [each.get_title() for each in drawn({"$E$": state, "$5_$6": state})[0]] == ["$E$", r"\$5_\$6"]


def test_a_figure_is_saved_in_the_format_of_its_path(tmp_path):
    state = lines(UnitSquareMesh(2, 2), (1, 0, 0))
    assert plot_state(state, tmp_path / "new" / "a.png").data == (tmp_path / "new" / "a.png").read_bytes()
    assert plot_profiles(state, tmp_path / "b.pdf", (0, 0), (1, 1))._repr_png_().startswith(b"\x89PNG")
    assert (tmp_path / "b.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"colour": "twist"}, "colour must be one of"),
        ({"colour": "potential"}, "solved potential"),
        ({"zoom": {"x": (2, 3)}}, "misses the mesh"),
        ({"zoom": {"x": (1e-7, 2e-7)}}, "mesh's unit"),
        ({"zoom": {"x": (0.5, 0.2)}}, "pair"),
        ({"zoom": {"z": (0, 1)}}, "no extent along z"),
        ({"zoom": {"w": (0, 1)}}, "axis must be"),
    ],
)
def test_bad_choices(keywords, message):
    with pytest.raises(ValueError, match=message):
        plot_state(lines(UnitSquareMesh(2, 2), (1, 0, 0)), **keywords)
