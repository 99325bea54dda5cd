"""Micrographs against closed forms."""

import numpy as np
import pytest
from firedrake import Constant, IntervalMesh, PeriodicRectangleMesh, RectangleMesh, UnitSquareMesh
from scipy.spatial import ConvexHull

from firedrake_ericksen import (
    EricksenProblem,
    Material,
    State,
    crossed_polarisers,
    plot_micrograph,
    read_mesh,
    region_mesh,
)
from firedrake_ericksen.figures.charts.micrograph import _set_up
from firedrake_ericksen.geometry.builders.layered.mesh import layered_mesh
from firedrake_ericksen.numerics.vertices import Vertices

from support.paths import MESHES

LIGHT = {"birefringence": 0.18, "wavelength": 0.55}
HALF_PHASE = np.pi * 0.18 / 0.55
"""Of a unit of length across the director."""


def state_with(mesh, director, line_field=False):
    """A line field gets random signs."""
    vertices = Vertices(mesh)
    n = np.column_stack(np.broadcast_arrays(*director(*vertices.points.T), vertices.points[:, 0])[:3])
    signs = np.random.default_rng(0).choice([-1, 1], (len(n), 1)) if line_field else 1
    n = signs * n / np.linalg.norm(n, axis=1, keepdims=True)
    return State(vertices.function(np.full(len(n), 0.75)), vertices.function(n), line_field)


def helix(gap, twist, cells=200, line_field=False):
    angle = twist / gap
    return state_with(IntervalMesh(cells, gap), lambda x: (0, np.cos(angle * x), np.sin(angle * x)), line_field)


@pytest.mark.parametrize("line_field", [False, True])
@pytest.mark.parametrize(("gap", "twist"), [(2.0, np.pi / 2), (5.0, np.pi / 2), (100.0, -np.pi / 2), (20.0, 8 * np.pi)])
def test_a_twisted_cell_with_any_analyser(gap, twist, line_field):
    """In the frame that turns with the director the medium is uniform. A quarter turn gives Gooch and Tarry's law."""
    phase, state = HALF_PHASE * gap, helix(gap, twist, 800, line_field)
    both = np.hypot(phase, twist)
    along, across = np.cos(both) + 1j * phase * np.sin(both) / both, -twist * np.sin(both) / both
    for analyser in (0, 30, 90):
        angle = np.radians(analyser) - twist
        image = crossed_polarisers(state, **LIGHT, axis="x", analyser_angle=analyser)
        assert image.mean == pytest.approx(abs(np.cos(angle) * along + np.sin(angle) * across) ** 2, abs=2e-4)


@pytest.mark.parametrize(("angle", "sign"), [(None, 1), (-45, -1)])
def test_a_wave_plate_adds_to_the_retardation_or_takes_from_it(angle, sign):
    state = state_with(UnitSquareMesh(2, 2), lambda x, y: (1, 1, 0))
    keywords = {**LIGHT, "thickness": 1, "plate_retardation": 0.1, "plate_angle": angle, "resolution": 3}
    expected = np.sin(HALF_PHASE + sign * np.pi * 0.1 / 0.55) ** 2
    assert crossed_polarisers(state, **keywords).intensity == pytest.approx(expected)
    assert crossed_polarisers(state, **keywords, analyser_angle=0).intensity == pytest.approx(1 - expected)


def test_a_quarter_wave_plate_behind_the_cell_turns_retardation_into_an_angle():
    """Senarmont's compensator. In front of the cell, along the polariser, the plate would do nothing."""
    state = state_with(IntervalMesh(2, 1.0), lambda x: (0, 1, 1))
    keywords = {**LIGHT, "axis": "x", "plate_retardation": 0.55 / 4, "plate_angle": 0}
    for analyser in (0, 20, 90, 125):
        image = crossed_polarisers(state, **keywords, analyser_angle=analyser)
        assert image.mean == pytest.approx(np.cos(np.radians(analyser) - HALF_PHASE) ** 2)


def droplet():
    mesh = read_mesh(MESHES / "droplet.vol.gz")
    mesh.coordinates.dat.data[:] *= 5 / Vertices(mesh).bounds.max()
    return mesh


@pytest.mark.parallel([1, 3])
def test_a_uniform_ball_shows_its_thickness():
    mesh = droplet()
    image = crossed_polarisers(state_with(mesh, lambda x, y, z: (1, 1, 0)), **LIGHT, resolution=41)
    # The mesh is a convex polyhedron, so a ray is inside it between the highest floor and the lowest ceiling.
    a, b, c, d = ConvexHull(np.vstack(mesh.comm.allgather(Vertices(mesh).points))).equations.T
    heights = -(a * image.horizontal[:, None, None] + b * image.vertical[:, None] + d) / c
    chord = (heights[..., c > 0].min(axis=-1) - heights[..., c < 0].max(axis=-1)).clip(min=0)
    assert chord.max() > 9.5
    errors = np.abs(image.intensity - np.sin(HALF_PHASE * chord) ** 2)
    # VTK takes a point within a thousandth of a cell for inside, which shows where the ball touches its box.
    assert np.quantile(errors, 0.99) < 1e-6 and errors.max() < 0.002


def test_the_layers_that_a_droplet_chooses_are_enough():
    state = state_with(droplet(), lambda x, y, z: (25.1 - x * x, 3 * z - x * y, -3 * y - x * z))
    chosen, few, many = (crossed_polarisers(state, **LIGHT, resolution=31, layers=each) for each in (None, 15, 600))
    assert np.abs(chosen.intensity - many.intensity).max() < 0.005 < np.abs(few.intensity - many.intensity).max()


def test_a_ray_passes_two_cells_in_turn_and_nothing_between_them():
    whole = layered_mesh({"first": 1, "gap": 0.01, "second": 0.55 / 0.18 / 4}, 1, cell_size=0.5)
    state = state_with(region_mesh(whole, ["first", "second"]), lambda x, y: (1, 0, y < 1.005))
    image = crossed_polarisers(state, **LIGHT, axis="y", analyser_angle=20, resolution=5)
    assert image.intensity == pytest.approx(np.cos(np.radians(20) - HALF_PHASE) ** 2)


@pytest.mark.parametrize("periodic", [False, True])
def test_the_mean_counts_the_ends_of_the_picture_by_half(periodic):
    """The director turns evenly from the brightest angle, so that the mean of sin^2(2 angle) is 1/2."""
    mesh = PeriodicRectangleMesh(64, 2, 4, 1, direction="x") if periodic else RectangleMesh(64, 2, 4, 1)
    state = state_with(mesh, lambda x, y: (np.cos(np.pi * (x + 1) / 4), 0, np.sin(np.pi * (x + 1) / 4)), True)
    image = crossed_polarisers(state, **LIGHT, axis="y", resolution=17)
    assert image.mean == pytest.approx(np.sin(HALF_PHASE) ** 2 / 2)
    assert image.intensity.mean() > 1.05 * image.mean


def test_the_mean_of_a_sheared_periodic_cell_is_that_of_one_period():
    mesh = PeriodicRectangleMesh(32, 4, 1, 1)
    mesh.coordinates.dat.data[:, 0] += 0.5 * mesh.coordinates.dat.data[:, 1]
    state = state_with(mesh, lambda x, y: (1, np.tan(np.arcsin(np.sin(np.pi * (x - y / 2)) ** 2) / 2), 0))
    image = crossed_polarisers(state, **LIGHT, thickness=1)
    assert image.mean == pytest.approx(3 / 8 * np.sin(HALF_PHASE) ** 2, abs=0.003)


def test_the_transmission_of_a_narrow_column_takes_few_rays():
    mesh = layered_mesh({"lc": 5}, (0.3, 0.3), cell_size=0.1, periodic="xy")
    state = state_with(mesh, lambda x, y, z: (np.cos(np.pi * z / 10), np.sin(np.pi * z / 10), 0))
    assert crossed_polarisers(state, **LIGHT, resolution=None).intensity.size <= 11**2
    # Gooch and Tarry's.
    assert Material.named("5CB").transmission(state, length_unit=1e-6) == pytest.approx(0.9468, abs=1e-3)


def test_a_mean_misses_neither_a_small_spot_nor_fringes_within_a_cell():
    keywords = {**LIGHT, "thickness": 1, "resolution": None}
    spot = state_with(UnitSquareMesh(40, 40), lambda x, y: (1, np.hypot(x - 0.125, y - 0.125) < 0.01, 0))
    finest = crossed_polarisers(spot, **LIGHT, thickness=1).mean
    assert finest > 4e-4 and crossed_polarisers(spot, **keywords).mean == pytest.approx(finest, abs=1e-4)
    wedge = state_with(UnitSquareMesh(1, 1), lambda x, y: (1, 1, 0))
    wedge.s.dat.data[:] *= Vertices(wedge.mesh).points[:, 0]
    phase = 2 * HALF_PHASE * 30
    mean = crossed_polarisers(wedge, **keywords | {"thickness": 30}).mean
    assert mean == pytest.approx((1 - np.sin(phase) / phase) / 2, abs=2e-4)


def test_a_wavelength_in_another_unit_is_not_met_in_silence():
    state = state_with(IntervalMesh(7, 5.0), lambda x: (x, 1, 0))
    with pytest.warns(RuntimeWarning, match="has not settled.*unit of length"):
        crossed_polarisers(state, birefringence=0.18, wavelength=0.55e-9, axis="x", polariser_angle=30)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"axis": "x", "plate_angle": 10}, "without a plate_retardation"),
        ({"axis": "x", "analyser_angle": np.nan}, "analyser_angle must be finite"),
        ({"axis": "x", "layers": 0}, "layers must be a whole number"),
        ({}, "pass axis='x'"),
    ],
)
def test_bad_optics(keywords, message):
    with pytest.raises(ValueError, match=message):
        crossed_polarisers(helix(1.0, 1.0, 2), **LIGHT, **keywords)


def test_the_title_gives_the_set_up(tmp_path):
    state = EricksenProblem(UnitSquareMesh(2, 2), 1.0).state(0.75, Constant((1, 1)))
    keywords = {**LIGHT, "thickness": 1, "resolution": 3}
    assert "crossed polarisers at 10° and 100°" in _set_up(crossed_polarisers(state, **keywords, polariser_angle=10))
    image = crossed_polarisers(state, **keywords, analyser_angle=180, plate_retardation=0.275)
    assert all(words in _set_up(image) for words in ("parallel", "plate of 0.5", "axis at 45°"))
    plot_micrograph(image, tmp_path / "image.png")
    assert (tmp_path / "image.png").stat().st_size > 0
