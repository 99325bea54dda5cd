"""A report reads a run's snapshot without a Firedrake mesh, and must find what it would through `load_run`."""

import shutil
from dataclasses import fields, replace

import firedrake as fd
import h5py
import numpy as np
import pytest
from mpi4py import MPI

from firedrake_ericksen import (
    EnergyMinimizer,
    Material,
    Result,
    State,
    StrongAnchoring,
    ball_mesh,
    box_mesh,
    find_defects,
    layered_mesh,
    load_run,
    read_mesh,
    region_mesh,
    save_run,
)
from firedrake_ericksen.analysis.snapshot import analyse, gather
from firedrake_ericksen.files import atomic, run_folder
from firedrake_ericksen.files.run_folder import load_for_analysis
from firedrake_ericksen.frontends.cli import build_parser, commands
from firedrake_ericksen.geometry.names.region_meshes import whole_mesh
from firedrake_ericksen.numerics.arrays import lengths, normalised
from firedrake_ericksen.numerics.vertices import Vertices
from firedrake_ericksen.solvers.result import summary_of
from firedrake_ericksen.solvers.search_record import SearchRecord
from firedrake_ericksen.solvers.summary import Summary
from firedrake_ericksen.support.parallel import on_root

from support.paths import DATA, MESHES
from support.problems import G

WORLD = MPI.COMM_WORLD
STORED = [DATA / f"run_version_{name}" for name in ("1", "1_weak", "2")]


def moved():
    mesh = fd.UnitSquareMesh(4, 5)
    mesh.coordinates.dat.data[:] *= (2, 3)
    return mesh


def curved():
    from netgen.occ import OCCGeometry, Sphere

    ball = OCCGeometry(Sphere((0, 0, 0), 1)).GenerateMesh(maxh=0.7)
    return fd.Mesh(ball, netgen_flags={"degree": 2})


def lower_half(mesh):
    below = fd.conditional(fd.SpatialCoordinate(mesh)[mesh.geometric_dimension - 1] < 0.5, 1, 0)
    inside, outside = (fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(each) for each in (below, 1 - below))
    return region_mesh(fd.RelabeledMesh(mesh, [inside, outside], [1, 2]), 1)


KINDS = {
    "interval": lambda: fd.UnitIntervalMesh(9),
    "square": lambda: fd.UnitSquareMesh(5, 4),
    "cube": lambda: fd.UnitCubeMesh(4, 4, 4),
    "moved": moved,
    "refined": lambda: fd.MeshHierarchy(fd.UnitSquareMesh(3, 3), 1)[-1],
    "fewer cells than ranks": lambda: fd.UnitSquareMesh(1, 1),
    "periodic interval": lambda: fd.PeriodicUnitIntervalMesh(9),
    "periodic square": lambda: fd.PeriodicUnitSquareMesh(5, 4),
    "periodic box": lambda: box_mesh(cell_size=0.35, periodic="xy"),
    "ball": lambda: ball_mesh(cell_size=0.6),
    "curved": curved,
    "region in 1D": lambda: lower_half(fd.UnitIntervalMesh(12)),
    "region in 3D": lambda: lower_half(fd.UnitCubeMesh(3, 3, 4)),
    "periodic region": lambda: region_mesh(read_mesh(MESHES / "layered_cell.msh"), "lc"),
}


def hedgehog(mesh, *, line_field=False, potential=False):
    """With seeded noise, so that no two vertices have the same values."""
    part, whole, random = Vertices(mesh), Vertices(whole_mesh(mesh)), np.random.default_rng(mesh.comm.rank)
    offsets = (part.points - part.bounds.mean(axis=0)) / part.diameter + random.normal(0, 0.01, part.points.shape)
    n = normalised(np.column_stack([offsets, np.full(part.owned, 0.01)])[:, : max(2, mesh.geometric_dimension)])
    volts = whole.function(random.random(whole.owned)) if potential else None
    state = State(part.function(G * np.tanh(3 * lengths(offsets))), part.function(n), line_field, volts)
    numbers = {"energy": 1.0, "min_s": 0.0, "unit_length_error": 0.0, "converged": True, "seconds": 0.0}
    history, parameters = [{"iteration": 0, **numbers}], {"problem": {"kappa": 1.0}}
    return Result(state=state, iterations=0, history=history, parameters=parameters, **numbers)


def device():
    """A periodic cell on glass, with two electrodes in the plane between them."""
    electrodes = {"common": ("lc bottom", (1, 2)), "pixel": ("lc bottom", (4, 5))}
    mesh = layered_mesh({"glass": 1.0, "lc": 2.0}, 6.0, cell_size=0.5, electrodes=electrodes, periodic="x")
    data = {"electrodes": {"common": 0, "pixel": 0.5}, "dielectrics": {"glass": 6.0}}
    anchoring = [StrongAnchoring(["lc bottom", "top"], n=(1, 0.03, 0))]
    cell = Material.named("5CB").problem(mesh, length_unit=1e-6, anchoring=anchoring, **data)
    return EnergyMinimizer(cell, check_stability=False).solve()


def snapshot_of(result):
    return analyse(result, lambda snapshot: snapshot)


def for_analysis(folder):
    """The summary and the snapshot, on every rank."""
    return WORLD.bcast(load_for_analysis(folder))


def by_load_run(folder):
    result = load_run(folder)
    snapshot = gather(result)
    return None if snapshot is None else (summary_of(result), snapshot)


def assert_same_fields(found, expected, rounding):
    for name in ("cells", "identity", *expected.POINT_FIELDS):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name, strict=True)
    np.testing.assert_allclose(found.points, expected.points, rtol=0, atol=rounding)


def assert_same(snapshot, expected, rounding=0.0):
    for name in ("director_dim", "line_field", "kind", "problem"):
        assert getattr(snapshot, name) == getattr(expected, name)
    for name in ("electrodes", "dielectrics"):
        np.testing.assert_array_equal(getattr(snapshot, name), getattr(expected, name), name, strict=True)
    assert_same_fields(snapshot, expected, rounding)
    assert (snapshot.potential is None) == (expected.potential is None)
    if snapshot.potential is not None:
        assert_same_fields(snapshot.potential, expected.potential, rounding)


def assert_same_numbers(summary, result):
    assert all(getattr(summary, each.name) == getattr(result, each.name) for each in fields(Summary)[1:])
    assert (str(summary), summary.facts()) == (str(result), summary_of(result).facts())


def cell_by_cell(mesh):
    """The corners of the cells with their values, in an order that does not depend on the numbering."""
    values = [getattr(mesh, name) for name in mesh.POINT_FIELDS]
    rows = np.column_stack([mesh.points, *values])[mesh.cells].round(12).tolist()
    potential = getattr(mesh, "potential", None)
    return sorted(map(sorted, rows)), None if potential is None else cell_by_cell(potential)


def report(folder, capsys, *options):
    """What the command prints and writes."""
    commands.report(build_parser().parse_args(["report", str(folder), *options]))

    def take():
        paths = [*folder.glob("report*"), *folder.glob("*.vti")]
        written = {path.name: path.read_bytes() for path in paths}
        for path in paths:
            path.unlink()
        return written

    return capsys.readouterr().out, on_root(WORLD, take)


def assert_same_report(folder, capsys, monkeypatch, *options):
    with monkeypatch.context() as patch:
        patch.delattr(run_folder, "read_state")
        patch.delattr(fd, "CheckpointFile")
        printed, written = report(folder, capsys, *options)
    monkeypatch.setattr(commands, "load_for_analysis", by_load_run)
    assert (printed, written) == report(folder, capsys, *options)
    assert "report_state.png" in written and ("The output is in" in printed) == (WORLD.rank == 0)
    return printed, written


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_the_saved_snapshot_is_the_gathered_one(folder, kind):
    result = hedgehog(KINDS[kind](), line_field="periodic" in kind, potential="region" in kind or kind == "square")
    save_run(result, folder)
    summary, snapshot = for_analysis(folder)
    loaded = load_run(folder)
    assert_same(snapshot, snapshot_of(result))
    # Firedrake finds a curved mesh's vertices by interpolation.
    assert_same(snapshot, snapshot_of(loaded), 1e-14 if kind == "curved" else 0.0)
    assert list(map(str, find_defects(snapshot))) == list(map(str, find_defects(loaded)))
    assert_same_numbers(summary, loaded)
    # On another number of ranks, Firedrake numbers the mesh anew and the snapshot does not.
    _, alone = load_for_analysis(folder, MPI.COMM_SELF)
    assert_same(alone, snapshot)
    assert cell_by_cell(alone) == cell_by_cell(snapshot_of(load_run(folder, comm=MPI.COMM_SELF)))


@pytest.mark.parallel([1, 3])
def test_a_device_keeps_its_electrodes_and_dielectrics(folder):
    result = device()
    save_run(result, folder)
    summary, snapshot = for_analysis(folder)
    assert_same(snapshot, snapshot_of(result))
    assert_same_numbers(summary, result)
    whole = snapshot.potential
    for on_it, left, volts in zip(snapshot.electrodes, (1, 4), (0, 0.5), strict=True):
        assert whole.points[on_it].min(axis=0) == pytest.approx((left, 1, 0))
        assert whole.points[on_it].max(axis=0) == pytest.approx((left + 1, 1, 0))
        assert whole.values[on_it] == pytest.approx(volts)
    (glass,) = snapshot.dielectrics
    np.testing.assert_array_equal(glass, whole.points[whole.cells, 1].mean(axis=1) < 1)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("make", [KINDS["cube"], KINDS["region in 3D"]])
def test_the_kind_and_the_search_are_saved(folder, make):
    result = hedgehog(make(), line_field=True)
    search = SearchRecord("helix", ("given", "uniform"), was_relaxed=True, has_candidate=True, escapes=2)
    save_run(replace(result, state=replace(result.state, kind="oriented"), search=search), folder)
    loaded = load_run(folder)
    assert (loaded.state.kind, loaded.search) == ("oriented", search)
    assert for_analysis(folder)[1].kind == "oriented"


@pytest.mark.parametrize("kind", ["cube", "periodic region"])
def test_room_is_asked_for_the_whole_file(folder, monkeypatch, kind):
    asked = []
    monkeypatch.setattr(atomic, "require_space", lambda folder, size: asked.append(size))
    mesh = fd.UnitCubeMesh(16, 16, 16) if kind == "cube" else KINDS[kind]()
    save_run(hedgehog(mesh, potential=True), folder)
    assert (folder / "state.h5").stat().st_size < max(asked)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_earlier_formats_give_the_snapshot_of_the_loaded_run(stored):
    summary, snapshot = for_analysis(stored)
    loaded = load_run(stored, comm=MPI.COMM_SELF)
    assert_same_numbers(summary, loaded)
    assert cell_by_cell(snapshot) == cell_by_cell(snapshot_of(loaded))


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_earlier_formats_give_the_report_that_they_give_when_saved_anew(tmp_path, capsys, monkeypatch, stored):
    light = ["--wavelength", "5e-7"] if stored is STORED[2] else ["--wavelength", "0.5", "--axis", "y"]
    folder = shutil.copytree(stored, tmp_path / "run")
    printed, written = report(folder, capsys, *light, "--vti", "6")
    assert str(load_run(stored)) in printed and {"report.html", "grid.vti"} <= written.keys()
    save_run(load_run(stored), folder, overwrite=True)
    assert (printed, written) == assert_same_report(folder, capsys, monkeypatch, *light, "--vti", "6")


@pytest.mark.parallel([1, 3])
def test_a_report_in_3d_is_the_same(folder, capsys, monkeypatch):
    save_run(hedgehog(fd.UnitCubeMesh(4, 4, 4)), folder)
    _, written = assert_same_report(folder, capsys, monkeypatch, "--vti", "6")
    assert "report_isosurface.png" in written


@pytest.mark.parallel([1, 3])
def test_a_surface_is_saved_and_loaded_but_has_no_report(folder, capsys):
    result = hedgehog(fd.UnitIcosahedralSphereMesh(1))
    save_run(result, folder)
    assert fd.norm(load_run(folder).state.s) == pytest.approx(fd.norm(result.state.s))
    with pytest.raises(ValueError, match="the mesh is a surface in space"):
        report(folder, capsys)


def damaged_copy(stored, folder, change):
    def damage():
        with h5py.File(shutil.copytree(stored, folder) / "state.h5", "r+") as file:
            change(file)

    on_root(WORLD, damage)
    return folder


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("stored", "part"),
    [
        (STORED[0], "topology/strata/1/cones"),
        (STORED[0], "topology/strata/2/orientations"),
        (STORED[0], "dms/coordinateDM/vecs"),
        (STORED[0], "dms/firedrake_dm_1_0_0_False_2/vecs/n"),
        (STORED[2], "dms/firedrake_dm_1_0_0_False_4/vecs/s_and_n"),
        (STORED[2], "dms/firedrake_dm_1_0_0_False_1/vecs/potential"),
    ],
)
def test_an_earlier_run_that_lacks_a_part_gets_the_message_of_load_run(folder, stored, part):
    # The name of a region's topology extends that of its whole mesh.
    damaged_copy(stored, folder, lambda file: file["topologies"][min(file["topologies"])].pop(part))
    for load in (load_run, load_for_analysis):
        with pytest.raises(ValueError, match="is damaged: its mesh or fields cannot be read"):
            load(folder)


@pytest.fixture(scope="module")
def saved_device(tmp_path_factory):
    folder = WORLD.bcast(tmp_path_factory.mktemp("device") / "run")
    save_run(load_run(STORED[2]), folder)
    assert for_analysis(folder)[1].dielectrics
    return folder


def without(name):
    return lambda file: file.pop(f"snapshot/{name}".rstrip("/"))


def with_entry(name, value):
    return lambda file: file["snapshot"][name].__setitem__(4, value)


def rewritten(name, change):
    return lambda file: file["snapshot"].create_dataset(name, data=change(file["snapshot"].pop(name)[()]))


def never_written(file):
    del file["snapshot/points"]
    file.create_dataset("snapshot/points", (10**6, 2), float)


DAMAGE = [
    (without(""), "lacks the dataset points"),
    *((without(name), f"lacks the dataset {name}") for name in ("cells", "n", "potential", "dielectrics")),
    (without("identity"), "has s of the wrong shape"),
    (without("whole_cells"), "has potential of the wrong shape"),
    (never_written, "lacks values of points"),
    (with_entry("cells", -1), "has numbers in cells that are out of range"),
    (with_entry("whole_cells", 10**6), "has numbers in whole_cells that are out of range"),
    (with_entry("identity", 10**9), "has numbers in identity that are out of range"),
    (with_entry("s", np.nan), "has values of s that are not finite"),
    (with_entry("points", np.inf), "has values of points that are not finite"),
    (rewritten("points", np.zeros_like), "has points that span no volume"),
    (rewritten("cells", np.zeros_like), "has gaps among the numbers in cells"),
    (rewritten("cells", lambda cells: cells + 0.5), "has cells of the wrong type"),
    (rewritten("n", lambda n: n[1:]), "has n of the wrong shape"),
    (rewritten("electrodes", lambda masks: masks[:, 1:]), "has electrodes of the wrong shape"),
]


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("change", "message"), DAMAGE, ids=[message for _, message in DAMAGE])
def test_a_damaged_snapshot_gets_a_message(saved_device, folder, change, message):
    with pytest.raises(ValueError, match=f"state.h5 is damaged: its snapshot {message}"):
        load_for_analysis(damaged_copy(saved_device, folder, change))
