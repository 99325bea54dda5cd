"""A report reads a run's arrays without a Firedrake mesh, and must find what it would through `load_run`."""

import shutil
from dataclasses import fields

import firedrake as fd
import h5py
import numpy as np
import pytest
from mpi4py import MPI

from firedrake_ericksen import (
    Result,
    State,
    ball_mesh,
    box_mesh,
    find_defects,
    load_run,
    read_mesh,
    region_mesh,
    save_run,
)
from firedrake_ericksen.analysis.snapshot import GatheredState, Snapshot, analyse
from firedrake_ericksen.files import run_folder
from firedrake_ericksen.files.run_folder import load_for_analysis
from firedrake_ericksen.frontends import commands
from firedrake_ericksen.frontends.cli import build_parser
from firedrake_ericksen.geometry.names.region_meshes import whole_mesh
from firedrake_ericksen.numerics.arrays import lengths, normalised
from firedrake_ericksen.numerics.vertices import Vertices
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
    "periodic interval": lambda: fd.PeriodicUnitIntervalMesh(9),
    "periodic square": lambda: fd.PeriodicUnitSquareMesh(5, 4),
    "periodic box": lambda: box_mesh(cell_size=0.35, periodic="xy"),
    "ball": lambda: ball_mesh(cell_size=0.6),
    "curved": curved,
    "region in 1D": lambda: lower_half(fd.UnitIntervalMesh(12)),
    "region in 3D": lambda: lower_half(fd.UnitCubeMesh(3, 3, 4)),
    "periodic region": lambda: region_mesh(read_mesh(MESHES / "layered_cell.msh"), "lc"),
}


def save_hedgehog(mesh, folder, *, line_field=False, potential=False):
    """With seeded noise, so that no two vertices have the same values."""
    part, whole, random = Vertices(mesh), Vertices(whole_mesh(mesh)), np.random.default_rng(mesh.comm.rank)
    offsets = (part.points - part.bounds.mean(axis=0)) / part.diameter + random.normal(0, 0.01, part.points.shape)
    n = normalised(np.column_stack([offsets, np.full(part.owned, 0.01)])[:, : max(2, mesh.geometric_dimension)])
    volts = whole.function(random.random(whole.owned)) if potential else None
    state = State(part.function(G * np.tanh(3 * lengths(offsets))), part.function(n), line_field, volts)
    numbers = {"energy": 1.0, "min_s": 0.0, "unit_length_error": 0.0, "converged": True, "seconds": 0.0}
    history, parameters = [{"iteration": 0, **numbers}], {"problem": {"kappa": 1.0}}
    save_run(Result(state=state, iterations=0, history=history, parameters=parameters, **numbers), folder)


def grid_of(result):
    return analyse(result, lambda grid: grid)


def assert_same(grid, expected, rounding=0.0):
    assert (grid.director_dim, grid.line_field) == (expected.director_dim, expected.line_field)
    for name in ("cells", "identity", "s", "n"):
        np.testing.assert_array_equal(getattr(grid, name), getattr(expected, name), name)
    np.testing.assert_allclose(grid.points, expected.points, rtol=0, atol=rounding)
    assert (grid.potential is None) == (expected.potential is None)
    if grid.potential is not None:
        assert_same(grid.potential, expected.potential, rounding)


def cell_by_cell(grid):
    """The corners of the cells with their values, in an order that does not depend on the numbering."""
    rows = np.column_stack([grid.points, grid.s, grid.n])[grid.cells].round(12).tolist()
    return sorted(map(sorted, rows)), None if grid.potential is None else cell_by_cell(grid.potential)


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
        printed, written = report(folder, capsys, *options)
    monkeypatch.setattr(commands, "load_for_analysis", load_run)
    assert (printed, written) == report(folder, capsys, *options)
    assert "report_state.png" in written and ("The output is in" in printed) == (WORLD.rank == 0)
    return written


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_the_arrays_give_the_grid_of_the_loaded_run(folder, kind):
    save_hedgehog(KINDS[kind](), folder, line_field="periodic" in kind, potential="region" in kind or kind == "square")
    quick, loaded = load_for_analysis(folder), load_run(folder)
    assert isinstance(quick.state, GatheredState)
    # Firedrake finds a curved mesh's vertices by interpolation.
    assert_same(grid_of(quick), grid_of(loaded), 1e-14 if kind == "curved" else 0.0)
    assert list(map(str, find_defects(quick))) == list(map(str, find_defects(loaded)))
    assert all(getattr(quick, each.name) == getattr(loaded, each.name) for each in fields(Result)[1:])
    # On another number of ranks, Firedrake numbers the mesh anew and the arrays do not.
    alone = load_for_analysis(folder, MPI.COMM_SELF)
    assert_same(grid_of(alone), grid_of(quick))
    assert cell_by_cell(grid_of(alone)) == cell_by_cell(grid_of(load_run(folder, comm=MPI.COMM_SELF)))


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_earlier_formats_give_the_same_grid(stored):
    quick, loaded = load_for_analysis(stored), load_run(stored, comm=MPI.COMM_SELF)
    assert isinstance(quick.state, GatheredState) and str(quick) == str(loaded)
    assert_same(grid_of(quick), grid_of(loaded))


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_earlier_formats_give_the_same_report(folder, capsys, monkeypatch, stored):
    light = ["--wavelength", "5e-7"] if stored is STORED[2] else ["--wavelength", "0.5", "--axis", "y"]
    assert_same_report(shutil.copytree(stored, folder), capsys, monkeypatch, *light, "--vti", "6")


@pytest.mark.parallel([1, 3])
def test_a_report_in_3d_is_the_same(folder, capsys, monkeypatch):
    save_hedgehog(fd.UnitCubeMesh(4, 4, 4), folder)
    assert "report_isosurface.png" in assert_same_report(folder, capsys, monkeypatch, "--vti", "6")


@pytest.mark.parallel([1, 3])
def test_a_surface_is_left_to_firedrake_and_refused_as_before(folder, capsys):
    save_hedgehog(fd.UnitIcosahedralSphereMesh(1), folder)
    assert isinstance(load_for_analysis(folder).state, State)
    with pytest.raises(ValueError, match="the mesh is a surface in space"):
        report(folder, capsys)


def damaged_copy(stored, folder, change):
    def damage():
        with h5py.File(shutil.copytree(stored, folder) / "state.h5", "r+") as file:
            # The name of a region's topology extends that of its whole mesh.
            change(file["topologies"][min(file["topologies"])])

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
def test_a_run_that_lacks_a_part_gets_the_message_of_load_run(folder, stored, part):
    damaged_copy(stored, folder, lambda topology: topology.pop(part))
    for load in (load_run, load_for_analysis):
        with pytest.raises(ValueError, match="is damaged: its mesh or fields cannot be read"):
            load(folder)


@pytest.mark.parametrize("wrong", [-1, 10**6])
@pytest.mark.parametrize("part", ["topology/strata/2/cones", "dms/firedrake_dm_1_0_0_False_1/order"])
def test_numbers_that_make_no_mesh_give_no_grid(folder, part, wrong):
    damaged_copy(STORED[0], folder, lambda topology: topology[part].__setitem__(40, wrong))
    assert isinstance(run_folder.read_grid(STORED[0] / "state.h5", {}), Snapshot)
    assert run_folder.read_grid(folder / "state.h5", {}) is None
