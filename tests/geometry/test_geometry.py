"""The builders, and anchoring along normals."""

import numpy as np
import pytest
from firedrake import MeshHierarchy, UnitCubeMesh, UnitIntervalMesh, UnitSquareMesh, assemble, dx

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
    name_boundaries,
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
        assert n == pytest.approx(sign * unit(points))
