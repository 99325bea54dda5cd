"""Directors from another mesh, from an array and from a .vti file, against the formula that they were made of."""

import gzip

import numpy as np
import pytest
from firedrake import (
    BoxMesh,
    Function,
    IntervalMesh,
    RectangleMesh,
    SpatialCoordinate,
    UnitDiskMesh,
    UnitSquareMesh,
    VectorFunctionSpace,
    as_vector,
    cos,
    sin,
)

from firedrake_ericksen import (
    EnergyMinimizer,
    EricksenProblem,
    ExactSolution,
    StrongAnchoring,
    WeakAnchoring,
    export_vti,
)
from firedrake_ericksen.numerics.vertices import Vertices

from support.grids import write_image

SIDES = np.array([2, 1, 0.5])
COUNTS = np.array([21, 13, 9])
SPACING = SIDES / (COUNTS - 1)
SIX = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]


def degrees_off(state, director):
    """Return the largest angle between the state's lines and those of a function of the points."""
    vertices = Vertices(state.mesh)
    cosines = np.abs((state.n.dat.data_ro * director(vertices.points)).sum(axis=1))
    return vertices.max(np.degrees(np.arccos(cosines.clip(max=1))))


def fan(points):
    return np.stack([np.cos(points[..., 0]), np.sin(points[..., 0])], axis=-1)


def with_random_signs(n):
    return n * np.random.default_rng(0).choice([-1, 1], (*n.shape[:-1], 1))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("degree", "tolerance"), [(1, 0.1), (2, 0.02)])
def test_a_line_field_from_another_mesh_anchors_whatever_its_signs(degree, tolerance):
    space = VectorFunctionSpace(UnitSquareMesh(5, 5), "CG", degree)
    given = Function(space).interpolate(SpatialCoordinate(space.mesh()))
    given.dat.data[:] = with_random_signs(fan(given.dat.data_ro))
    mesh = UnitSquareMesh(12, 12)
    for n in (given, -2 * given, (given[0], given[1])):
        problem = EricksenProblem(mesh, 1.0, anchoring=[StrongAnchoring("on_boundary", n=n)], line_field=True)
        assert degrees_off(problem.state(0.75, n), fan) < tolerance


@pytest.mark.parallel([1, 2])
def test_another_mesh_must_reach_only_where_its_director_is_needed():
    given = Function(VectorFunctionSpace(RectangleMesh(2, 2, 0.2, 1), "CG", 1)).assign(1)
    mesh = UnitSquareMesh(3, 3)
    problem = EricksenProblem(mesh, 1.0, anchoring=[StrongAnchoring(1, n=given)], line_field=True)
    assert degrees_off(problem.state(), lambda points: np.full(2, 0.5**0.5)) < 1e-3
    with pytest.raises(ValueError, match="does not reach all vertices"):
        problem.state(n=given)
    with pytest.raises(ValueError, match=r"director on 2 .* does not reach all vertices, at \(1,"):
        EricksenProblem(mesh, 1.0, anchoring=[StrongAnchoring(2, n=given)], line_field=True)
    with pytest.raises(ValueError, match="is zero"):
        EricksenProblem(mesh, 1.0, anchoring=[StrongAnchoring(1, n=0 * given + given - given)], line_field=True)


def test_a_line_fields_error_does_not_depend_on_signs():
    anchoring = [StrongAnchoring("on_boundary", n=(1, 0))]
    result = EnergyMinimizer(EricksenProblem(UnitSquareMesh(3, 3), 1.0, anchoring=anchoring, line_field=True)).solve()
    result.state.n.dat.data[::2] *= -1
    exact = ExactSolution(n=lambda x: as_vector([cos(0.2), sin(0.2)]))
    assert exact.errors(result)["n_error"] == pytest.approx(2 * np.sin(0.1), rel=1e-4)


def test_an_easy_axis_from_another_mesh_is_refused_with_the_way_to_move_it():
    axis = Function(VectorFunctionSpace(UnitSquareMesh(2, 2), "CG", 1)).assign(1)
    mesh = UnitSquareMesh(3, 3)
    with pytest.raises(ValueError, match=r"another mesh.*\.state\(n=axis\)\.n"):
        EricksenProblem(mesh, 1.0, anchoring=[WeakAnchoring(1, 2.0, axis)])
    moved = EricksenProblem(mesh, 1, director_dim=len(axis), line_field=True).state(n=axis).n
    problem = EricksenProblem(mesh, 1.0, anchoring=[WeakAnchoring(1, 2.0, moved)])
    assert problem.energy(problem.state(0.5, (1, 0))) == pytest.approx(0.5**2 / 2)


def tilted(points):
    """It depends on each axis in another way, and has no symmetry that would hide a swap of two entries."""
    x, y, z = np.moveaxis(points, -1, 0)
    azimuth = 1.2 * x + 0.5 * z
    tilt = 0.2 + 0.6 * y - 0.8 * z
    return np.stack([np.cos(tilt) * np.cos(azimuth), np.cos(tilt) * np.sin(azimuth), np.sin(tilt)], axis=-1)


def on_the_grid(offset=0.0):
    return tilted((np.moveaxis(np.indices(COUNTS), 0, -1) + offset) * SPACING)


def dyads(n):
    return n[..., :, None] * n[..., None, :]


@pytest.fixture(scope="module")
def box():
    return EricksenProblem(BoxMesh(7, 5, 3, *SIDES), 1.0, line_field=True)


FORMS = {
    "directors": lambda n: 3 * with_random_signs(n),
    "matrices": lambda n: 0.53 * (dyads(n) - np.eye(3) / 3),
    "with a trace": dyads,
    "six entries": lambda n: (1.5 * dyads(n) - np.eye(3) / 2)[..., *SIX].astype(np.float32),
}


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("form", FORMS)
def test_a_start_from_an_array_or_a_file(box, form, tmp_path):
    values = FORMS[form](on_the_grid())
    name = "n" if form == "directors" else "Q"
    path = write_image(tmp_path / "grid.vti", {name: values}, (0, 0, 0), SPACING)
    for given in (values, path, str(path)):
        state = box.state(n=given)
        assert degrees_off(state, tilted) < 0.1 and state.s.dat.data_ro == pytest.approx(0.75)


def test_the_order_of_a_tensor_is_taken_relative_to_its_bulk(box):
    order = np.ones(COUNTS)
    order[0] = 0.2
    tensors = 0.53 * order[..., None, None] * (dyads(on_the_grid()) - np.eye(3) / 3)
    on_the_left = Vertices(box.mesh).points[:, 0] == 0
    assert box.state(n=tensors).s.dat.data_ro == pytest.approx(np.where(on_the_left, 0.15, 0.75))
    assert box.state(0.6, tensors).s.dat.data_ro == pytest.approx(0.6)


def test_vtks_order_of_six_entries_is_recognised(box):
    with pytest.warns(RuntimeWarning, match="xy, yz, xz"):
        state = box.state(n=dyads(on_the_grid())[..., [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]])
    assert degrees_off(state, tilted) < 0.1


def test_files_as_other_programs_write_them(box, tmp_path):
    n = on_the_grid()
    path = tmp_path / "grid.vti"
    write_image(
        path, {"Director": n, "velocity": n[::-1]}, -SPACING * (2, 3, 4), SPACING, first=(2, 3, 4), mode="Ascii"
    )
    assert degrees_off(box.state(n=path), tilted) < 0.1
    (tmp_path / "grid.VTI.gz").write_bytes(gzip.compress(path.read_bytes().replace(b"\n", b"\r\n")))
    assert degrees_off(box.state(n=tmp_path / "grid.VTI.gz"), tilted) < 0.1
    write_image(path, {"n": on_the_grid(-0.5)}, -SPACING, SPACING, on_cells=True)
    inner = (Vertices(box.mesh).points < SIDES).all(axis=1)
    cosines = (box.state(n=path).n.dat.data_ro * tilted(Vertices(box.mesh).points)).sum(axis=1)
    assert np.abs(cosines[inner]) == pytest.approx(1, abs=1e-6)
    # Nemaktis centres its grid, and has any values outside its mask.
    mask = np.ones(COUNTS)
    mask[0] = -1
    n[0] = (0, 0, 1)
    write_image(path, {"n": n, "domain_mask": mask}, -SIDES / 2, SPACING)
    with pytest.warns(RuntimeWarning, match="has been moved onto the mesh"):
        state = box.state(n=path)
    assert degrees_off(state, lambda points: tilted(np.maximum(points, (SPACING[0], 0, 0)))) < 0.1


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("form", ["directors", "matrices"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_director_with_a_sign_gets_smooth_signs_that_suit_its_anchoring(box, form, sign):
    vertices = Vertices(box.mesh)
    exact = sign * tilted(vertices.points)
    problem = EricksenProblem(box.mesh, 1.0, anchoring=[StrongAnchoring(1, n=vertices.function(exact))])
    assert problem.state(n=FORMS[form](on_the_grid())).n.dat.data_ro == pytest.approx(exact, abs=2e-3)


def test_a_grid_in_its_own_lattice_units_is_not_met_in_silence(box, tmp_path):
    path = write_image(tmp_path / "grid.vti", {"n": on_the_grid()}, (0, 0, 0), (1, 1, 1))
    with pytest.warns(RuntimeWarning, match=r"small part.*covers \[0, 20\].*mesh \[0, 2\]"):
        box.state(n=path)


def test_a_hedgehog_keeps_its_signs_and_half_a_turn_has_none():
    problem = EricksenProblem(UnitDiskMesh(2), 1.0)
    points = Vertices(problem.mesh).points
    x, y = np.meshgrid(np.linspace(-1, 1, 30), np.linspace(-1, 1, 40), indexing="ij")
    n = problem.state(n=-np.stack([x, y], axis=-1)).n.dat.data_ro
    radii = np.linalg.norm(points, axis=1)
    assert (n * points).sum(axis=1) == pytest.approx(-radii, abs=1e-3)
    with pytest.warns(RuntimeWarning, match="cannot be given smooth signs"):
        problem.state(n=dyads(fan(np.arctan2(y, x)[..., None] / 2)))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("axis", ["x", "y", "z"])
def test_an_exported_state_comes_back(axis, folder):
    disc = UnitDiskMesh(2)
    x, y = SpatialCoordinate(disc)
    problem = EricksenProblem(disc, 1.0, director_dim=3, line_field=True)
    state = problem.state(0.5 + 0.1 * y, as_vector([cos(x), sin(x), 0.3 + y]))
    export_vti(state, folder / "grid.vti", 101, axis=axis)
    back = problem.state(n=folder / "grid.vti")
    assert degrees_off(back, lambda points: state.n.dat.data_ro) < 2
    assert back.s.dat.data_ro == pytest.approx(state.s.dat.data_ro, abs=0.003)


def test_a_profile_on_an_interval():
    problem = EricksenProblem(IntervalMesh(7, 1, 3), 1.0, director_dim=2, line_field=True)
    state = problem.state(n=with_random_signs(fan(np.linspace(1, 3, 30)[:, None])))
    assert degrees_off(state, lambda points: fan(points.reshape(-1, 1))) < 0.01


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.ones((4, 4, 3)), r"\(Nx, Ny, Nz, 3\).* not float64 in the shape \(4, 4, 3\)"),
        (np.ones((4, 4, 4, 5)), "shape"),
        (np.full((4, 4, 4, 3), np.nan), "no director anywhere"),
        (np.tile(np.eye(3), (4, 4, 4, 1, 1)), "no director anywhere"),
        (np.tile(np.tri(3), (4, 4, 4, 1, 1)), "not symmetric"),
        ("normal", "name of a .vti file"),
    ],
)
def test_unusable_arrays(box, values, message):
    with pytest.raises(ValueError, match=message):
        box.state(n=values)


def test_a_director_that_leaves_the_plane_needs_three_components():
    with pytest.raises(ValueError, match="director_dim=3"):
        EricksenProblem(UnitSquareMesh(2, 2), 1.0).state(n=np.ones((2, 2, 3)))


def without_the_middle(text):
    return text[: len(text) // 2] + text[-100:]


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: b"", "empty"),
        (lambda text: text[: len(text) // 2], "truncated"),
        (without_the_middle, "damaged"),
        (lambda text: text.replace(b"ImageData", b"PolyData"), "not a VTK image"),
        (lambda text: text.replace(b'Name="n"', b'Name="velocity"'), "but has 'velocity'"),
        (lambda text: text.replace(b'Extent="0 20', b'Extent="0 40'), "damaged"),
        (lambda text: text.replace(b"0 20 0 12 0 8", b"0 99999 0 99999 0 99999"), "do not fit in memory"),
        (lambda text: text.replace(b'Spacing="0.1', b'Spacing="0'), "spacing|damaged"),
        (lambda text: text.replace(b'Spacing="0.1', b'Spacing="1e-7'), r"covers \[0, 2e-06\].*mesh \[0, 2\].*units"),
    ],
)
def test_unusable_files(box, mode, change, message, tmp_path, capfd):
    path = write_image(tmp_path / "grid.vti", {"n": on_the_grid()}, (0, 0, 0), SPACING, mode=mode)
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(ValueError, match=f"cannot start from .*grid.vti: .*({message})"):
        box.state(n=path)
    assert capfd.readouterr().err == ""


@pytest.mark.parallel([1, 2])
def test_a_missing_file(box):
    with pytest.raises(FileNotFoundError, match="nowhere"):
        box.state(n="nowhere.vti")
