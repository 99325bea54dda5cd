"""The builders, and anchoring along normals."""

from functools import partial

import numpy as np
import pytest
from firedrake import MeshHierarchy, UnitCubeMesh, UnitIntervalMesh, UnitSquareMesh, assemble, dx
from netgen import occ

from firedrake_ericksen import (
    Ellipsoid,
    EricksenProblem,
    Sphere,
    StrongAnchoring,
    ball_mesh,
    boundary_measure,
    boundary_names,
    box_mesh,
    cylinder_mesh,
    layered_mesh,
    name_boundaries,
    region_mesh,
    region_names,
)

from support.problems import G


def area(mesh, where):
    return assemble(1 * boundary_measure(mesh, where))


def anchored_directors(mesh, *anchoring):
    """Return this rank's anchored points and the directors there."""
    anchoring = [StrongAnchoring(where, G, n) for where, n in anchoring]
    state = EricksenProblem(mesh, 1.0, anchoring=anchoring, director_dim=3).state(s=0.1, n=(1, 1, 1))
    held = state.s.dat.data_ro == G
    return mesh.coordinates.dat.data_ro[held], state.n.dat.data_ro[held]


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1)[:, None]


@pytest.mark.parallel([1, 3])
def test_a_box_with_a_tilted_ellipsoid_and_a_sphere():
    centre, semi_axes, axes = np.array([0.6, 0.5, 0.5]), np.array([0.35, 0.25, 0.2]), [(1, 1, 0), (-1, 1, 0), (0, 0, 1)]
    particles = [Ellipsoid(centre, semi_axes, axes=axes), Sphere((1.5, 0.5, 0.5), 0.2, name="bead")]
    mesh = box_mesh((0, 0, 0), (2, 1, 1), cell_size=0.4, particles=particles)
    names = "left", "right", "front", "back", "bottom", "top", "sides", "walls"
    assert [area(mesh, name) for name in names] == pytest.approx([1, 1, 2, 2, 2, 2, 6, 10])
    assert area(mesh, "particles") == pytest.approx(area(mesh, ["particle_1", "bead"]))
    assert 2 - assemble(1 * dx(mesh)) == pytest.approx(4 / 3 * np.pi * (semi_axes.prod() + 0.2**3), rel=0.1)
    points, n = anchored_directors(mesh, ("particle_1", "inward"))
    local = (points - centre) @ unit(np.array(axes)).T / semi_axes
    assert np.linalg.norm(local, axis=1) == pytest.approx(1, abs=1e-5)
    assert n == pytest.approx(unit(local / semi_axes @ unit(np.array(axes))), abs=1e-12)


def test_finer_cells_near_particles():
    coarse, fine = (
        box_mesh(cell_size=0.5, particles=[Sphere((0.5, 0.5, 0.5), 0.2)], particle_cell_size=size)
        for size in (None, 0.04)
    )
    errors = [1 - area(mesh, "particles") / (4 * np.pi * 0.04) for mesh in (coarse, fine)]
    assert 0 < errors[1] < errors[0] / 3


@pytest.mark.parallel([1, 3])
def test_a_refined_cylinder_keeps_names_shape_and_normals():
    coarse, fine = MeshHierarchy(cylinder_mesh(1, 0.5, cell_size=0.6), 1)
    assert boundary_names(fine) == boundary_names(coarse)
    assert np.pi - area(fine, "top") == pytest.approx((np.pi - area(coarse, "top")) / 4, rel=0.05)
    points, n = anchored_directors(fine, ("side", "outward"))
    assert n == pytest.approx(points * (1, 1, 0), abs=1e-6)


@pytest.mark.parametrize(
    ("build", "particles", "message"),
    [
        (box_mesh, [Sphere((0.3, 0.5, 0.5), 0.15), Sphere((0.6, 0.5, 0.5), 0.15)], "particle_1 and particle_2 overlap"),
        (box_mesh, [Ellipsoid((0.5,) * 3, (0.4, 0.05, 0.05)), Sphere((0.8, 0.57, 0.5), 0.05)], "overlap"),
        (box_mesh, [Sphere((0.5, 0.5, 0.9), 0.1)], "particle_1 .* touches the wall"),
        (box_mesh, [Sphere((3, 3, 3), 0.1)], "outside"),
        (box_mesh, [Sphere((0.5, 0.5, 0.5), 0.1, name="top")], "taken"),
        (cylinder_mesh, [Sphere((0.3, 0.3, 0.5), 0.1)], "touches the wall"),
        (ball_mesh, [Ellipsoid((0.3, 0, 0), (0.1, 0.99, 0.1))], "touches the wall"),
    ],
)
def test_impossible_particles(build, particles, message):
    with pytest.raises(ValueError, match=message):
        build(cell_size=0.3, particles=particles)


def cube(corner, side=0.2):
    return occ.Box(tuple(corner), tuple(np.add(corner, side)))


@pytest.mark.parallel([1, 2])
def test_netgens_solids_are_particles_and_keep_their_names():
    janus = cube((0.1, 0.1, 0.1))
    janus.name = "janus"
    janus.faces.Max(occ.Z).name = "cap"
    rod = occ.Cylinder((0.6, 0.6, 0.3), occ.Z, 0.2, 0.4)
    mesh = box_mesh(cell_size=0.5, particles=[janus, rod, Sphere((0.2, 0.75, 0.75), 0.12)])
    assert [area(mesh, name) for name in ("janus", "cap", "walls")] == pytest.approx([0.24, 0.04, 6])
    assert area(mesh, "particle_2") == pytest.approx(2 * np.pi * 0.2 * 0.6, rel=0.03)
    assert area(mesh, "particles") == pytest.approx(area(mesh, "on_boundary") - 6)
    assert anchored_directors(mesh, ("cap", "inward"))[1][:, 2] == pytest.approx(1)
    assert region_names(mesh) == {}
    assert janus.name == "janus" and {face.name for face in janus.faces} == {None, "cap"}


@pytest.mark.parametrize(
    "build", [partial(box_mesh, periodic="xy"), partial(cylinder_mesh, base=(0, 0, 0)), partial(ball_mesh, 1.2)]
)
def test_a_solid_in_each_container_and_across_a_seam(build):
    mesh = build(cell_size=0.6, particles=cube((-0.05, -0.05, 0.4)))
    assert area(mesh, "particle_1") == pytest.approx(0.24)


@pytest.mark.parametrize(
    ("particles", "error", "message"),
    [
        ([cube((0.4, 0.4, 0.8))], ValueError, "touches the wall"),
        ([cube((2, 2, 2))], ValueError, "outside"),
        ([cube((-1, -1, -1), 3)], ValueError, "outside"),
        ([cube((0.2, 0.2, 0.2)) + cube((2, 2, 2))], ValueError, "outside"),
        ([cube((0.2, 0.2, 0.2)), cube((0.4, 0.2, 0.2))], ValueError, "overlap or touch"),
        ([cube((0.2, 0.2, 0.2), 0.6), Sphere((0.5, 0.5, 0.5), 0.1)], ValueError, "overlap or touch"),
        ([occ.Rectangle(1, 1).Face()], TypeError, "without a volume"),
        ([(0.5, 0.5, 0.5)], TypeError, "not tuple"),
    ],
)
def test_impossible_solids(particles, error, message):
    with pytest.raises(error, match=message):
        box_mesh(cell_size=0.5, particles=particles)


def test_rods_may_lie_closer_than_their_bounding_spheres():
    rods = [Ellipsoid((0.5, y, 0.5), (0.25, 0.15, 0.15)) for y in (0.3, 0.7)]
    assert len(boundary_names(box_mesh(cell_size=0.5, particles=rods))["particles"]) == 2


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    "make", [lambda: UnitIntervalMesh(6), lambda: UnitSquareMesh(3, 3), lambda: UnitCubeMesh(2, 2, 2)]
)
def test_normals_of_facing_plates(make):
    mesh = name_boundaries(make(), {"plates": (1, 2)})
    points, inward = anchored_directors(mesh, ("plates", "inward"))
    assert inward[:, 0] == pytest.approx(1 - 2 * points.reshape(len(points), mesh.geometric_dimension)[:, 0])
    for anchoring, expected in [
        ([("plates", "normal")], 1),
        ([(2, "normal"), (1, "normal")], 1),
        ([(1, "normal"), (2, (-1, 0.0, 0))], -1),
        ([(1, "outward"), (2, "normal")], -1),
    ]:
        assert anchored_directors(mesh, *anchoring)[1][:, 0] == pytest.approx(expected)


def test_normals_of_concentric_spheres_agree():
    mesh = ball_mesh(cell_size=0.6, particles=[Sphere((0, 0, 0), 0.4)])
    for inner, sign in (("normal", 1), ("outward", -1)):
        points, n = anchored_directors(mesh, ("wall", "normal"), ("particles", inner))
        assert n == pytest.approx(sign * unit(points), rel=1e-6, abs=1e-12)


def test_numpys_numbers_and_arrays_serve_as_lengths_and_ids():
    mesh = layered_mesh({"glass": np.float32(1), "lc": np.array(2)}, np.array(4.0), cell_size=np.array(1.0))
    (top,) = boundary_names(mesh)["top"]
    name_boundaries(mesh, {"lid": np.array(top)})
    for where in (np.array(top), np.array([top], dtype=float), np.array(["lid"])):
        assert area(mesh, where) == pytest.approx(4)
    assert assemble(1 * dx(region_mesh(mesh, np.array(region_names(mesh)["lc"], dtype=float)))) == pytest.approx(8)
    with pytest.raises(ValueError, match=r"unknown boundary 1\.5\."):
        area(mesh, np.array([1.5]))
