"""Defects, samples and optics, on fields that are given in closed form."""

import numpy as np
import pytest
from firedrake import (
    Constant,
    PeriodicUnitSquareMesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitIntervalMesh,
    UnitSquareMesh,
)
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

from firedrake_ericksen import (
    EricksenProblem,
    crossed_polarisers,
    export_vti,
    find_defects,
    read_mesh,
    sample_line,
    sample_slice,
)

from support.closed_forms import norm, ring, state_from
from support.paths import MESHES
from support.problems import around


@pytest.fixture(scope="module")
def cube():
    return UnitCubeMesh(20, 20, 20)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("distance", "director", "kind", "charge", "size"),
    [
        (norm, lambda x, y, z: (x, y, z), "point", 1, 0.15),
        (norm, lambda x, y, z: (x, y, -z), "point", -1, 0.15),
        (lambda x, y, z: norm(x, y), lambda x, y, z: (x, y, 0), "line", None, 1),
        (ring, lambda x, y, z: (x * z, y * z, x**2 + y**2 - 0.091), "loop", 0, 0.75),
        (lambda x, y, z: abs(z), lambda x, y, z: (z > 0, z <= 0, 0 * z), "wall", None, 1.2),
        (lambda x, y, z: norm(np.maximum(norm(x, y) - 0.35, 0), z), lambda x, y, z: (1, 0, z), "wall", None, 0.85),
    ],
)
def test_defects_in_3d(cube, distance, director, kind, charge, size):
    (defect,) = find_defects(state_from(cube, distance, director))
    assert (defect.kind, defect.charge) == (kind, charge)
    assert defect.position == pytest.approx([0.5] * 3, abs=0.01)
    assert defect.size == pytest.approx(size, rel=0.2)


def test_charges_in_2d():
    def director(x, y):
        field = (x + 0.25 + 1j * y) ** 2 * (x - 0.25 - 1j * y)
        return field.real, field.imag

    state = state_from(
        UnitSquareMesh(40, 40), lambda x, y: np.minimum(norm(x + 0.25, y), 2 * norm(x - 0.25, y)), director
    )
    assert [(each.kind, each.charge) for each in find_defects(state)] == [("point", 2), ("point", -1)]
    assert [each.position[0] for each in find_defects(state)] == pytest.approx([0.25, 0.75])
    assert find_defects(state, threshold=-0.1) == []


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_core_that_is_too_narrow_for_the_mesh_is_found_by_its_director(cube, dimension):
    mesh = cube if dimension == 3 else UnitSquareMesh(20, 20)
    state = state_from(mesh, lambda *x: 1, lambda *x: [each - 0.01 * i for i, each in enumerate(x, 1)])
    (defect,) = find_defects(state)
    assert (defect.kind, defect.charge, defect.min_s) == ("point", 1, 0.75)
    assert defect.position == pytest.approx([0.51, 0.52, 0.53][:dimension], abs=0.05)
    assert find_defects(state, threshold=0.5) == []


@pytest.mark.parallel([1, 3])
def test_samples_are_exact_for_linear_fields_and_nan_outside(cube):
    state = state_from(cube, lambda x, y, z: (x + 2 * y + 2) / 20, lambda x, y, z: (x, y, z))
    line = sample_line(state, (0, 0, 0), (2, 1, 0.5), 9)
    assert line.n[:5] == pytest.approx(line.points[:5] - 0.5) and np.isnan(line.s[5:]).all()
    face = sample_slice(state, "y", 1.0, resolution=7)
    assert face.s.shape == (7, 7) and face.s == pytest.approx(3 * (face.points[..., 0] + 2.5) / 20)
    with pytest.raises(ValueError, match="misses the mesh"):
        sample_slice(state, "z", 2.0)
    with pytest.raises(ValueError, match="do not fit in memory"):
        sample_slice(state, resolution=10**7)


def test_a_periodic_mesh_is_cut_open():
    mesh = PeriodicUnitSquareMesh(4, 4, direction="x")
    state = EricksenProblem(mesh, 1.0).state(s=SpatialCoordinate(mesh)[1])
    line = sample_line(state, (0, 0), (1, 1), 9)
    assert line.s == pytest.approx(line.points[:, 1])


@pytest.mark.parametrize(("s", "tilt", "azimuth", "polariser"), [(0.75, 0, 45, 0), (0.3, 0, 50, 20), (0.6, 40, 10, 70)])
def test_a_uniform_slab_between_crossed_polarisers(s, tilt, azimuth, polariser):
    t, a, p = np.radians([tilt, azimuth, polariser])
    n = np.cos(t) * np.cos(a), np.cos(t) * np.sin(a), np.sin(t)
    extraordinary = 1.5 + 0.2 * s / 0.75
    index = 1.5 * extraordinary / np.sqrt((1.5 * np.cos(t)) ** 2 + (extraordinary * np.sin(t)) ** 2)
    expected = np.sin(2 * (a - p)) ** 2 * np.sin(np.pi * (index - 1.5) / 0.55) ** 2
    light = {"birefringence": 0.2, "wavelength": 0.55, "polariser_angle": polariser, "resolution": 5}
    for mesh, keywords, director in [
        (UnitCubeMesh(2, 2, 2), {}, n),
        (UnitSquareMesh(2, 2), {"thickness": 1.0}, n),
        (UnitIntervalMesh(2), {"axis": "x"}, np.roll(n, 1)),
    ]:
        state = EricksenProblem(mesh, 1.0, director_dim=3).state(s, Constant(director))
        assert crossed_polarisers(state, **light, **keywords).intensity == pytest.approx(expected, abs=1e-12)


def test_a_twisted_cell_follows_gooch_and_tarry():
    mesh = UnitIntervalMesh(200)
    state = state_from(
        mesh, lambda x: 1 + 0 * x, lambda x: (0, np.cos(np.pi / 2 * (x + 0.5)), np.sin(np.pi / 2 * (x + 0.5)))
    )
    image = crossed_polarisers(state, birefringence=0.2, wavelength=0.3, axis="x", layers=200)
    u = 2 * 0.2 / 0.3
    assert image.intensity == pytest.approx(1 - np.sin(np.pi / 2 * np.hypot(1, u)) ** 2 / (1 + u**2), abs=1e-4)


@pytest.mark.parallel([1, 3])
def test_a_radial_droplet_shows_a_cross_that_turns_with_the_polarisers():
    mesh = read_mesh(MESHES / "droplet.vol.gz")
    state = EricksenProblem(mesh, 1.0).state(0.75, around(mesh, (0, 0, 0)))
    for angle in (0, 45):
        image = crossed_polarisers(
            state, birefringence=0.1, wavelength=0.3, polariser_angle=angle, resolution=21, layers=20
        )
        on_axes, on_diagonals = (
            image.intensity[[10, 10, 4, 16], [4, 16, 10, 10]],
            image.intensity[[6, 6, 14, 14], [6, 14] * 2],
        )
        dark, bright = (on_diagonals, on_axes) if angle else (on_axes, on_diagonals)
        assert dark.max() < 0.01 and bright.min() > 0.7 and image.intensity[0, 0] == pytest.approx(0, abs=1e-12)


def test_vti_export(tmp_path):
    mesh = read_mesh(MESHES / "droplet.vol.gz")
    export_vti(EricksenProblem(mesh, 1.0).state(SpatialCoordinate(mesh)[0], (0, 3, 4)), tmp_path / "grid.vti", 11)
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(tmp_path / "grid.vti"))
    reader.Update()
    image = reader.GetOutput()
    s, n, inside = (vtk_to_numpy(image.GetPointData().GetArray(name)) for name in ("s", "n", "inside"))
    points = np.array([image.GetPoint(i) for i in range(11**3)])
    assert s == pytest.approx(inside * points[:, 0], abs=1e-6) and n == pytest.approx(np.outer(inside, (0, 0.6, 0.8)))
    assert (
        inside[np.linalg.norm(points, axis=1) < 0.95].all() and not inside[np.linalg.norm(points, axis=1) > 1.01].any()
    )


def test_no_point_inside_an_irregular_mesh_is_missed():
    mesh = read_mesh(MESHES / "droplet.vol.gz")
    plane = sample_slice(EricksenProblem(mesh, 1.0).state(), "z", 0.13, resolution=301)
    assert np.isfinite(plane.s[np.linalg.norm(plane.points, axis=-1) < 0.98]).all()
