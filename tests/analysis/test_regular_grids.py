"""What `export_vti` writes, read as an optics program would."""

import numpy as np
import pytest
from firedrake import BoxMesh, IntervalMesh, RectangleMesh, SpatialCoordinate, UnitDiskMesh, cos, pi, sin

from firedrake_ericksen import EricksenProblem, export_vti

from support.grids import read_image

GOOCH_TARRY = 1 - np.sin(np.pi / 2 * np.hypot(1, 2 * 0.18 * 5 / 0.55)) ** 2 / (1 + (2 * 0.18 * 5 / 0.55) ** 2)


def twisted(mesh, turns=0.25):
    """Return a right-handed helix along the mesh's last axis, which is 5 long."""
    last = mesh.geometric_dimension - 1
    angle = 2 * pi * turns * SpatialCoordinate(mesh)[last] / 5
    n = [(0, cos(angle), sin(angle)), (cos(angle), 0, -sin(angle)), (cos(angle), sin(angle), 0)][last]
    return EricksenProblem(mesh, 1.0, director_dim=3).state(0.75, n)


def transmission(column, spacing):
    depths = np.full(len(column), spacing)
    depths[[0, -1]] /= 2
    light = np.array([1, 0j])
    for n, depth in zip(column[:, :2], depths, strict=True):
        light += (np.exp(2j * np.pi * 0.18 * depth / 0.55) - 1) * n * (n @ light)
    return abs(light[1]) ** 2


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("make", "axis", "counts"),
    [
        (lambda: BoxMesh(1, 1, 40, 200, 130, 5), "z", (64, 42, 64)),
        (lambda: RectangleMesh(1, 40, 200, 5), "y", (64, 1, 64)),
        (lambda: IntervalMesh(40, 5), "x", (1, 1, 64)),
    ],
)
def test_the_grid_of_a_thin_twisted_cell_has_its_transmission(make, axis, counts, folder):
    export_vti(twisted(make()), folder / "cell.vti", axis=axis)
    image, arrays = read_image(folder / "cell.vti")
    dx, dy, dz = image.GetSpacing()
    assert image.GetDimensions() == counts and dx == dy and (arrays["domain_mask"] > 0).all()
    column = arrays["n"][:, 0, 0]
    assert transmission(column, dz) == pytest.approx(GOOCH_TARRY, abs=1e-3)
    assert np.arctan2(column[:, 1], column[:, 0]) == pytest.approx(np.linspace(0, np.pi / 2, 64), abs=1e-4)


def test_a_gap_keeps_the_layers_of_its_mesh_along_any_axis(tmp_path):
    export_vti(twisted(RectangleMesh(1, 240, 200, 5), turns=20), tmp_path / "cell.vti")
    image, arrays = read_image(tmp_path / "cell.vti")
    assert image.GetDimensions() == (64, 241, 1)
    assert arrays["n"][0, :, 7, 0] == pytest.approx(np.cos(np.linspace(0, 40 * np.pi, 241)), abs=1e-6)


def test_a_resolution_for_each_axis(tmp_path):
    state = twisted(BoxMesh(1, 1, 4, 200, 130, 5))
    export_vti(state, tmp_path / "cell.vti", np.array([3, 6, 11]))
    image, _ = read_image(tmp_path / "cell.vti")
    assert image.GetDimensions() == (3, 6, 11) and image.GetBounds() == pytest.approx((0, 200, 0, 130, 0, 5))
    for resolution, message in [
        ((3, 3), "each of the mesh's 3 axes"),
        ((3, 1, 3), "at least 2"),
        ([10**7] * 3, "memory"),
    ]:
        with pytest.raises(ValueError, match=message):
            export_vti(state, tmp_path / "cell.vti", resolution)


def test_the_tensor_and_the_mask_are_as_nemaktis_defines_them(tmp_path):
    state = EricksenProblem(UnitDiskMesh(1), 1.0, director_dim=3).state(0.375, (2, 3, 6))
    export_vti(state, tmp_path / "disc.vti", 5)
    _, arrays = read_image(tmp_path / "disc.vti")
    expected = (3 * np.array([4, 9, 36, 6, 12, 18]) / 49 - [1, 1, 1, 0, 0, 0]) / 4
    assert arrays["Q"][0, 2, 2] == pytest.approx(expected) and not arrays["Q"][0, 0, 0].any()
    assert arrays["domain_mask"][0, 0, 0] < 0 < arrays["domain_mask"][0, 2, 2]
