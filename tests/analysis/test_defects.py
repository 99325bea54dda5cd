"""Defects of line fields, on periodic meshes and on surfaces, in fields that are given in closed form."""

import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from firedrake import BoxMesh, PeriodicBoxMesh, PeriodicUnitSquareMesh, UnitCubeMesh, UnitSquareMesh
from netgen import occ
from scipy.spatial import KDTree

from firedrake_ericksen import (
    Ellipsoid,
    EnergyMinimizer,
    EricksenProblem,
    Material,
    PlanarAnchoring,
    ResolutionWarning,
    Sphere,
    StrongAnchoring,
    ball_mesh,
    box_mesh,
    cylinder_mesh,
    find_defects,
)
from firedrake_ericksen.analysis.defects.boundary import Boundary
from firedrake_ericksen.analysis.defects.singularities import Singularities
from firedrake_ericksen.analysis.snapshot import analyse
from firedrake_ericksen.model.cores import choice
from firedrake_ericksen.numerics.vertices import Vertices

from support.closed_forms import norm, ring, state_from


def field(mesh, director, *, s=lambda *x: 0.75, line_field=True):
    """Return a state from functions of the coordinates. A line field gets random signs."""
    points = Vertices(mesh).points
    n = np.column_stack(np.broadcast_arrays(points[:, 0], *director(*points.T))[1:])
    state = EricksenProblem(mesh, 1.0, director_dim=n.shape[1], line_field=line_field).state()
    signs = np.random.default_rng(1).choice([-1, 1] if line_field else [1], (len(n), 1))
    state.s.dat.data[:], state.n.dat.data[:] = s(*points.T), signs * n / np.linalg.norm(n, axis=1)[:, None]
    return state


def turned(angle):
    return np.cos(angle), np.sin(angle)


@pytest.fixture(scope="module")
def cube():
    return UnitCubeMesh(16, 16, 16)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("core", [1e-3, 0.6])
def test_halves_are_told_apart_even_where_their_cores_have_merged(core):
    a, b = 0.41 + 0.52j, 0.62 + 0.47j
    state = field(
        UnitSquareMesh(30, 30),
        lambda x, y: turned(np.angle((x + 1j * y - a) / (x + 1j * y - b)) / 2),
        s=lambda x, y: 0.75 * np.tanh(np.minimum(abs(x + 1j * y - a), abs(x + 1j * y - b)) / core),
    )
    found = sorted(find_defects(state), key=lambda defect: defect.position)
    assert [(each.kind, each.charge, each.resolved) for each in found] == [
        ("point", q, core > 0.1) for q in (0.5, -0.5)
    ]
    assert [complex(*each.position) for each in found] == pytest.approx([a, b], abs=0.002 if core > 0.1 else 0.02)
    assert "charge -1/2" in str(found[1])


def test_a_half_defect_is_found_when_its_director_leaves_the_plane():
    state = field(UnitSquareMesh(20, 20), lambda x, y: (0.1, *turned(np.arctan2(y - 0.51, x - 0.48) / 2)))
    state.n.dat.data[:, 0] = 0
    assert [each.charge for each in find_defects(state)] == [0.5]


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("core", [1e-3, 0.1])
def test_a_loop_is_an_ordered_curve(cube, core):
    def director(x, y, z):
        r = norm(x - 0.51, y - 0.49)
        along, up = turned(np.arctan2(z - 0.52, r - 0.3) / 2)
        return (along * (x - 0.51) / r * np.tanh(r / 0.15), along * (y - 0.49) / r * np.tanh(r / 0.15), up)

    (loop,) = find_defects(
        field(cube, director, s=lambda x, y, z: 0.75 * np.tanh(ring(x - 0.51, y - 0.49, z - 0.52) / core))
    )
    assert (loop.kind, loop.charge, loop.resolved) == ("loop", 0.5, core > 0.01)
    offsets = loop.curve - (0.51, 0.49, 0.52)
    assert ring(*offsets.T).max() < 0.02 and loop.length == pytest.approx(0.6 * np.pi, rel=0.02)
    steps = np.diff(np.unwrap(np.arctan2(offsets[:, 1], offsets[:, 0])))
    assert (steps * steps[0] > 0).all() and abs(steps.sum()) == pytest.approx(2 * np.pi)


def test_two_lines_run_from_wall_to_wall(cube):
    def director(x, y, z):
        w = x + 1j * y
        return (*turned(np.angle((w - 0.21 - 0.3j - 0.3 * z) * (w - 0.72 - 0.69j)) / 2), 0)

    lines = sorted(find_defects(field(cube, director)), key=lambda defect: defect.length)
    assert [(each.kind, each.charge) for each in lines] == [("line", 0.5)] * 2
    assert [each.length for each in lines] == pytest.approx([1, np.hypot(1, 0.3)], rel=0.01)
    assert sorted(lines[1].curve[[0, -1], 2]) == pytest.approx([0, 1], rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_line_fields_hedgehog_is_a_point(cube, sign):
    (defect,) = find_defects(field(cube, lambda x, y, z: (x - 0.51, y - 0.47, sign * (z - 0.52))))
    assert (defect.kind, defect.charge, defect.curve) == ("point", 1, None)
    assert defect.position == pytest.approx((0.51, 0.47, 0.52), abs=1 / 16)


def test_a_jump_by_a_right_angle_is_a_wall_and_not_a_row_of_points():
    state = field(UnitSquareMesh(20, 20), lambda x, y: (y > 0.51, y < 0.51))
    assert [each.kind for each in find_defects(state)] == ["wall"]


def test_the_lines_and_loops_of_a_signed_director_have_curves():
    mesh = UnitCubeMesh(20, 20, 20)
    (line,) = find_defects(state_from(mesh, lambda x, y, z: norm(x, y), lambda x, y, z: (x, y, 0)))
    (loop,) = find_defects(state_from(mesh, ring, lambda x, y, z: (x * z, y * z, x**2 + y**2 - 0.091)))
    assert (line.length, loop.length) == pytest.approx((1, 0.6 * np.pi), rel=0.03)
    assert ring(*(loop.curve - 0.5).T).max() < 0.02


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("line_field", "core"), [(False, 0.1), (False, 1e-3), (True, 0.1), (True, 1e-3)])
def test_defects_on_the_seam_are_found_once_with_their_charges(line_field, core):
    def sines(x, y):
        return np.sin(2 * np.pi * (x - 0.004)), np.sin(2 * np.pi * (y + 0.007))

    state = field(
        PeriodicUnitSquareMesh(24, 24),
        lambda x, y: turned(np.arctan2(*sines(x, y)[::-1]) / (1 + line_field)),
        s=lambda x, y: 0.75 * np.tanh(norm(*sines(x, y)) / (2 * np.pi * core)),
        line_field=line_field,
    )
    found = {tuple(round(2 * x) % 2 for x in each.position): each for each in find_defects(state)}
    unit = 0.5 if line_field else 1
    assert {place: each.charge for place, each in found.items()} == {
        (0, 0): unit,
        (1, 1): unit,
        (0, 1): -unit,
        (1, 0): -unit,
    }
    assert len(find_defects(state)) == 4
    assert (np.array(found[0, 0].position) + 0.5) % 1 - 0.5 == pytest.approx((0.004, -0.007), abs=0.025)


def test_a_line_that_crosses_the_seam_is_one_unbroken_line():
    def director(x, y, z):
        across = np.sin(2 * np.pi * (x - z - 0.013)), np.sin(2 * np.pi * (y - 0.011))
        return (*turned(np.arctan2(*across) / 2), 0)

    lines = find_defects(field(PeriodicBoxMesh(16, 16, 16, 1, 1, 1), director))
    assert [each.kind for each in lines] == ["line"] * 4
    assert [each.length for each in lines] == pytest.approx([np.sqrt(2)] * 4, rel=0.01)
    assert np.abs(lines[0].curve[-1] - lines[0].curve[0]) == pytest.approx((1, 0, 1), rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("line_field", [False, True])
@pytest.mark.parametrize("depth", [1.001, 1.15])
def test_boojums_on_the_wall_or_just_behind_it(line_field, depth):
    def bipolar(x, y, z):
        return -2 * x * z, -2 * y * z, depth**2 + x**2 + y**2 - z**2

    found = find_defects(field(ball_mesh(cell_size=0.15), bipolar, line_field=line_field))
    assert [(each.kind, each.charge) for each in found] == [("boojum", 1)] * 2
    assert sorted(each.position[2] for each in found) == pytest.approx([-1, 1], abs=0.1)


@pytest.mark.parametrize("line_field", [False, True])
def test_smooth_fields_that_cross_a_wall_have_no_boojums(line_field):
    ball, can = ball_mesh(cell_size=0.25), cylinder_mesh(1, 1, cell_size=0.1)
    for mesh, director in [
        (ball, lambda x, y, z: (0.1, 0.2, 1)),
        (can, lambda x, y, z: (x, y, 0.3 * np.exp(-5 * (x**2 + y**2)))),
    ]:
        assert find_defects(field(mesh, director, line_field=line_field)) == []


def two_beads(particle_cell_size, periodic=""):
    beads = [Sphere((x, 3, 1.5), 0.9) for x in (2.5, 5.5)]
    mesh = box_mesh(
        (0, 0, 0), (8, 6, 3), cell_size=0.7, particles=beads, particle_cell_size=particle_cell_size, periodic=periodic
    )
    anchoring = [StrongAnchoring(["bottom", "top"], n=(0, 1, 0)), StrongAnchoring("particles", n="normal")]
    return EnergyMinimizer(Material.named("5CB").problem(mesh, length_unit=1e-6, anchoring=anchoring)).solve()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the cores are not resolved")
def test_two_beads_have_a_defect_each_or_a_warning_that_the_mesh_cannot_tell():
    assert [(each.kind, each.charge) for each in find_defects(two_beads(0.15))] == [("point", 1)] * 2
    assert [(each.kind, each.charge) for each in find_defects(two_beads(0.25, "xy"))] == [("loop", 0.5)] * 2
    coarse = two_beads(0.25)
    with pytest.warns(ResolutionWarning, match="too coarse to tell"):
        find_defects(coarse)


@pytest.mark.parametrize("flipped", [None, "a corner", "the centre", "one side"])
def test_an_oriented_state_keeps_its_signs_unless_they_have_been_changed(flipped, monkeypatch):
    vertices = Vertices(UnitCubeMesh(7, 7, 7))
    offsets = vertices.points - (0.52, 0.47, 0.51)
    distances = norm(*offsets.T)
    unchosen = EricksenProblem(vertices.mesh, 1.0, line_field=True).state(s=0.75, n=(0, 0, 1))
    unchosen.n.dat.data[:] = offsets / distances[:, None]
    (expected,) = find_defects(unchosen)
    assert (expected.kind, expected.charge) == ("point", 1)
    oriented = replace(unchosen.copy(), kind="oriented")
    if flipped is None:
        monkeypatch.delattr(choice, "_agreeing_signs")
    else:
        places = {"a corner": distances.argmax(), "the centre": distances.argmin(), "one side": offsets[:, 0] > 0.4}
        oriented.n.dat.data[places[flipped]] *= -1
    assert find_defects(oriented) == [expected]


def quietly(state):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ResolutionWarning)
        return find_defects(state)


def around_a_line(path, strength=0.5):
    """Return the director around the line x + i y = path(z)."""
    return lambda x, y, z: (*turned(0.3 + strength * np.angle(x + 1j * y - path(z))), 0)


def around_a_ring(x, y, z):
    r = norm(x - 0.51, y - 0.49)
    up, outwards = turned(-np.angle(0.3**2 - (r + 1j * (z - 0.52)) ** 2) / 2)
    return outwards * (x - 0.51) / r, outwards * (y - 0.49) / r, up


@pytest.mark.filterwarnings("ignore:the mesh is too coarse")
def test_an_unresolved_ring_is_round_and_converges_faster_than_the_cells_shrink():
    errors = []
    for cells in (8, 16, 32):
        (loop,) = find_defects(field(UnitCubeMesh(cells, cells, cells), around_a_ring))
        errors.append(cells * ring(*(loop.curve - (0.51, 0.49, 0.52)).T).max())
    assert (np.array(errors) < (0.2, 0.07, 0.03)).all()
    steps = np.diff(loop.curve, axis=0)
    tangents = steps / norm(*steps.T)[:, None]
    # Only a convex plane curve turns by as little as 2 pi.
    assert norm(*(np.roll(tangents, 1, axis=0) - tangents).T).sum() == pytest.approx(2 * np.pi, rel=0.01)


@pytest.mark.parametrize("line_field", [False, True])
@pytest.mark.parametrize(
    ("path", "share_of_a_cell"),
    [
        (lambda z: 0.41 + 0.47j + 0 * z, 0.01),
        (lambda z: 0.41 + 0.47j + 0.2 * np.sin(np.pi * z), 0.18),
        (lambda z: 0.51 + 0.48j + 0.15 * np.exp(2j * np.pi * z), 0.22),
    ],
    ids=["straight", "bow", "helix"],
)
def test_unresolved_lines_lie_between_the_vertices(cube, path, share_of_a_cell, line_field):
    (line,) = quietly(field(cube, around_a_line(path, 0.5 if line_field else 1), line_field=line_field))
    z = np.linspace(0, 1, 2001)
    exact = np.column_stack([path(z).real, path(z).imag, z])
    assert KDTree(exact).query(line.curve)[0].max() < share_of_a_cell / 16
    assert line.length == pytest.approx(norm(*np.diff(exact, axis=0).T).sum(), rel=0.01)


@pytest.mark.parametrize("layers", [1, 2])
@pytest.mark.parametrize(("line_field", "charge"), [(False, None), (True, 0.5)])
def test_a_line_from_plate_to_plate_is_a_line_however_thin_the_cell(layers, line_field, charge):
    director = around_a_line(lambda z: 0.42 + 0.53j + 0.3 * z, charge or 1)
    (line,) = quietly(field(BoxMesh(16, 16, layers, 1, 1, 0.05), director, line_field=line_field))
    assert (line.kind, line.charge) == ("line", charge)
    assert sorted(line.curve[[0, -1], 2]) == pytest.approx([0, 0.05], abs=1e-9)


def test_a_line_beside_the_side_of_a_thin_cell_is_a_line_without_room():
    state = field(BoxMesh(16, 16, 1, 1, 1, 0.05), around_a_line(lambda z: 0.03 + 0.52j))
    with pytest.warns(ResolutionWarning, match="a line is only 0.03 from a wall, in cells of 0.0625"):
        assert [each.kind for each in find_defects(state)] == ["line"]


def test_a_shell_that_is_one_cell_thick_has_four_lines():
    corners = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) / np.sqrt(3)

    def baseball(*x):
        """The field with four halves in the stereographic plane, lifted to the sphere."""
        x, y, z = x / norm(*x)
        w = (x + 1j * y) / (1 + z + 1e-12)
        step = np.exp(0.5j * sum(np.angle(w - (a + 1j * b) / (1 + c)) for a, b, c in corners))
        outwards = (w.conj() * step).real
        across = step * (1 + abs(w) ** 2) - 2 * w * outwards
        return across.real, across.imag, -2 * outwards

    mesh = ball_mesh(1, cell_size=0.2, particles=[Sphere((0, 0, 0), 0.88)], particle_cell_size=0.2)
    lines = quietly(field(mesh, baseball))
    assert [(each.kind, each.charge) for each in lines] == [("line", 0.5)] * 4
    assert KDTree([each.position for each in lines]).query(0.94 * corners)[0].max() < 0.04


def past(body, stream):
    """Return a stream that is turned into the wall of a body near it, where the function `body` is zero."""

    def director(*x):
        x = np.array(x)
        gradient = np.array([body(*(x + step[:, None])) - body(*(x - step[:, None])) for step in 1e-6 * np.eye(3)])
        normal = gradient / norm(*gradient)
        distance = np.maximum(2e-6 * body(*x) / norm(*gradient), 0)
        return np.array(stream)[:, None] - np.exp(-distance / 0.2) * 0.999 * (stream @ normal) * normal

    return director


BODIES = {
    "prolate": (Ellipsoid((0, 0, 0), (0.5, 0.5, 1.5)), lambda x, y, z: norm(x, y, z / 3) - 0.5, [1, 1]),
    "torus": (
        occ.WorkPlane(occ.Axes((0, 0, 0), occ.Y, occ.X))
        .MoveTo(1.3, 0)
        .Circle(0.5)
        .Face()
        .Revolve(occ.Axis((0, 0, 0), occ.Z), 360),
        lambda x, y, z: norm(norm(x, y) - 1.3, z) - 0.5,
        [-1, -1, 1, 1],
    ),
}


@pytest.mark.filterwarnings("ignore:the mesh is too coarse")
@pytest.mark.parametrize("name", BODIES)
def test_the_charges_of_boojums_add_up_to_the_euler_characteristic(name):
    particle, body, charges = BODIES[name]
    mesh = ball_mesh(3, cell_size=1, particles=[particle], particle_cell_size=0.2)
    for line_field, stream in product([False, True], [(0.8, 0.1, 1), (1, 0.3, 0.2), (0.5, -0.6, 0.7)]):
        found = find_defects(field(mesh, past(body, stream), line_field=line_field))
        assert sorted((each.kind, each.charge) for each in found) == [("boojum", charge) for charge in charges]


@pytest.mark.parametrize("line_field", [False, True])
def test_any_director_has_indices_that_add_up_on_a_wall_with_edges(line_field):
    noise = np.random.default_rng(2).normal
    state = field(UnitCubeMesh(3, 3, 3), lambda x, y, z: noise(size=(3, len(x))), line_field=line_field)
    assert analyse(state, lambda snapshot: Boundary(Singularities(snapshot)).indices.sum()) == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the cores are not resolved")
@pytest.mark.parametrize(
    ("particle", "cell_size", "strength"),
    [(BODIES["prolate"][0], 0.12, 1e-4), (occ.Cylinder((0, 0, -1), occ.Z, 0.5, 2), 0.2, 3e-4)],
)
def test_a_long_particle_with_planar_anchoring_has_two_whole_boojums(particle, cell_size, strength):
    mesh = ball_mesh(4, cell_size=0.8, particles=[particle], particle_cell_size=cell_size)
    anchoring = [StrongAnchoring("wall", n=(0, 0, 1)), PlanarAnchoring("particles", strength)]
    result = EnergyMinimizer(Material.named("5CB").problem(mesh, length_unit=1e-6, anchoring=anchoring)).solve()
    assert [(each.kind, each.charge) for each in quietly(result)] == [("boojum", 1)] * 2


@pytest.mark.parallel([1, 2])
def test_a_point_needs_three_cells_between_itself_and_a_wall():
    def half(x, y):
        return turned(np.angle(x + 1j * y - 0.52 - 0.12j) / 2)

    with pytest.warns(ResolutionWarning, match=r"at \(0.5\d*, 0.1\d*\) a point is only 0.1\d* from a wall.*Refine"):
        (point,) = find_defects(field(UnitSquareMesh(20, 20), half))
    assert (point.crowding.distance, point.crowding.cell_size) == pytest.approx((point.position[1], 0.05))
    assert "from a wall, in cells of 0.05" in str(point)
    # Only the cells' extent towards the wall counts.
    assert [each.crowding for each in quietly(field(UnitSquareMesh(10, 30), half))] == [None]


def test_defects_are_too_near_each_other_across_the_seam():
    def pairs(x, y):
        return turned(np.arctan2(np.sin(2 * np.pi * (y - 0.26)), np.cos(2 * np.pi * x) - np.cos(2 * np.pi * 0.07)) / 2)

    with pytest.warns(ResolutionWarning, match="from another defect.*the worst of 4"):
        found = find_defects(field(PeriodicUnitSquareMesh(20, 20), pairs))
    assert [each.crowding.distance for each in found] == pytest.approx([0.14] * 4, abs=0.03)
    assert len(quietly(field(PeriodicUnitSquareMesh(40, 40), pairs))) == 4


def test_a_line_is_too_near_a_wall_where_it_bows_towards_it(cube):
    with pytest.warns(ResolutionWarning, match="a line is only"):
        (line,) = find_defects(field(cube, around_a_line(lambda z: 0.6 + 0.47j + 0.28 * np.sin(np.pi * z))))
    assert line.crowding.position == pytest.approx((0.88, 0.47, 0.5), abs=0.07)
    assert (line.crowding.distance, line.crowding.cell_size) == pytest.approx((0.12, 1 / 16), rel=0.05)


@pytest.mark.parametrize(("height", "has_room"), [(0.14, False), (0.27, True)])
def test_an_arch_needs_room_under_its_top_and_none_at_its_feet(cube, height, has_room):
    def director(x, y, z):
        return (*turned(np.arctan2(y - 0.52, height * (norm((x - 0.51) / 0.27, z / height) - 1)) / 2), 0)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (arch,) = find_defects(field(cube, director))
    assert (arch.kind, arch.crowding is None, not caught) == ("line", has_room, has_room)


def test_a_boojum_is_too_near_the_wall_that_faces_it():
    def director(x, y, z):
        return x - 0.51, y - 0.48, z + 0.002

    with pytest.warns(ResolutionWarning, match="a boojum is only 0.5 from a wall"):
        find_defects(field(BoxMesh(16, 16, 2, 1, 1, 0.5), director, line_field=False))
    (boojum,) = quietly(field(BoxMesh(16, 16, 8, 1, 1, 0.5), director, line_field=False))
    assert (boojum.kind, boojum.charge) == ("boojum", 1)
