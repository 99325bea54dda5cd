"""Saving, loading and resuming, within one process."""

import csv
import json
import pickle
import shutil
from functools import partial
from pathlib import Path
from subprocess import PIPE, Popen
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from firedrake import CheckpointFile, Constant, UnitDiskMesh, UnitIntervalMesh, UnitSquareMesh, dx

from firedrake_ericksen import (
    DoubleWell,
    EnergyMinimizer,
    EricksenProblem,
    ExactSolution,
    GradientFlow,
    Material,
    StrongAnchoring,
    WeakAnchoring,
    boundary_names,
    find_defects,
    load_run,
    name_boundaries,
    region_names,
    sample_line,
    save_run,
    solve_with_checkpoints,
    study_h,
    study_tau,
)
from firedrake_ericksen.files.run_folder import FORMAT_VERSION, load_for_analysis
from firedrake_ericksen.runs.checkpoints.saving import resume_without_script

from support.paths import DATA
from support.problems import G, point_defect, slab, slab_energy
from support.processes import command
from support.results import column, distance

VERSION_1 = DATA / "run_version_1"


def stop_at(iteration):
    def callback(result):
        if result.iterations == iteration:
            raise StopIteration

    return callback


@pytest.mark.parallel([1, 3])
def test_a_saved_run_is_whole_and_is_not_overwritten(folder):
    problem, start = point_defect()
    name_boundaries(problem.mesh, {"côtés": (1, 2)})
    result = EnergyMinimizer(problem).solve(start)
    save_run(result, folder)
    loaded = load_run(folder)
    assert (loaded.history, loaded.parameters, str(loaded)) == (result.history, result.parameters, str(result))
    assert boundary_names(loaded.state.mesh) == {"côtés": (1, 2)}
    assert find_defects(loaded)[0].position == pytest.approx(find_defects(result)[0].position)
    with CheckpointFile(str(folder / "state.h5"), "r") as file:
        assert file.load_function(file.load_mesh("mesh"), "n").ufl_shape == (2,)
    assert json.loads((folder / "summary.json").read_bytes())["energy"] == result.energy
    with (folder / "history.csv").open() as file:
        assert [float(row["energy"]) for row in csv.DictReader(file)] == list(column(result, "energy"))
    with pytest.raises(FileExistsError, match="already holds results"):
        save_run(result, folder)
    save_run(loaded, folder, overwrite=True)
    assert load_run(folder).energy == result.energy


@pytest.mark.parallel([1, 2])
def test_version_1_opens_and_resumes(folder):
    """The fixture is the flow of `point_defect(4)`, stopped after 3 iterations. It must never be made again."""
    saved, (problem, start) = load_run(VERSION_1), point_defect(4)
    assert (saved.iterations, saved.converged, len(saved.history)) == (3, False, 4)
    assert boundary_names(saved.state.mesh) == {"left": (1,)}
    if problem.mesh.comm.rank == 0:
        shutil.copytree(VERSION_1, folder)
    solver = GradientFlow(problem, 0.1, 0.1)
    assert distance(solve_with_checkpoints(solver, None, folder, resume=True).state, solver.solve(start).state) < 1e-6


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("solver", "stop"), [("flow", 4), ("minimizer", 2), ("minimizer", 14)])
def test_resuming_gives_the_unbroken_result_and_one_series_of_snapshots(folder, solver, stop):
    problem, start = point_defect()
    solver = GradientFlow(problem, 0.1, 0.1, tol=1e-4) if solver == "flow" else EnergyMinimizer(problem)
    unbroken = solver.solve(start)
    assert not solve_with_checkpoints(solver, start, folder, snapshot_every=10, callbacks=stop_at(stop)).converged
    resumed = solve_with_checkpoints(solver, None, folder, snapshot_every=10, resume=True)
    assert resumed.converged and resumed.energy == pytest.approx(unbroken.energy, rel=1e-9)
    assert (resumed.director_steps, resumed.stable) == (unbroken.director_steps, unbroken.stable)
    assert list(column(resumed, "iteration")) == list(range(resumed.iterations + 1))
    series = list(ElementTree.parse(folder / "snapshots.pvd").iter("DataSet"))
    expected = sorted({stop, *range(10, resumed.iterations, 10), resumed.iterations})
    assert [int(entry.get("timestep")) for entry in series] == expected
    assert all((folder / entry.get("file")).exists() for entry in series)


@pytest.mark.parallel([1, 3])
def test_a_snapshot_that_cannot_be_written_raises_on_every_rank(folder):
    problem, start = point_defect(4)
    if problem.mesh.comm.rank == 0:
        folder.mkdir()
        (folder / "snapshots").touch()
    with pytest.raises(OSError, match="snapshots"):
        solve_with_checkpoints(GradientFlow(problem, 0.1, 0.1), start, folder, snapshot_every=1)
    assert load_run(folder).iterations == 1


def test_checkpoints_follow_the_clock(folder):
    (problem, start), seen = point_defect(4), []

    def look(result):
        seen.append(load_run(folder).iterations if result.iterations > 1 else 0)

    solve_with_checkpoints(
        GradientFlow(problem, 0.1, 0.1, tol=0.05), start, folder, checkpoint_seconds=1e-9, callbacks=look
    )
    assert seen == list(range(len(seen))) and len(seen) > 1


@pytest.mark.parallel([1, 3])
def test_overwriting_removes_the_views_of_the_earlier_run_and_nothing_else(folder):
    problem, start = point_defect(4)
    solver = GradientFlow(problem, 0.1, 0.1)
    result = solve_with_checkpoints(solver, start, folder, snapshot_every=1, callbacks=stop_at(2))
    if problem.mesh.comm.rank == 0:
        for name in ("grid.vti", "report_state.png", "state/state_0_7.vtu", "notes.txt", "snapshots/movie.mp4"):
            (folder / name).touch()
    save_run(result, folder, overwrite=True)
    left = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()} - {".lock"}
    pieces = {name for name in left if name.startswith("state/")}
    assert left - pieces == {"state.h5", "summary.json", "history.csv", "state.pvd", "notes.txt", "snapshots/movie.mp4"}
    assert pieces and "state/state_0_7.vtu" not in pieces


@pytest.mark.parallel([1, 3])
def test_a_second_run_into_a_folder_in_use_is_refused(folder):
    problem, start = point_defect(4)
    solver = GradientFlow(problem, 0.1, 0.1)

    def intrude(result):
        assert not (folder / "state.h5").exists()
        for keywords in ({}, {"overwrite": True}, {"resume": True}):
            with pytest.raises(FileExistsError, match="in use by another run"):
                solve_with_checkpoints(solver, start, folder, **keywords)
        with pytest.raises(FileExistsError, match="in use by another run"):
            save_run(result, folder, overwrite=True)
        raise StopIteration

    assert solve_with_checkpoints(solver, start, folder, callbacks=intrude).iterations == 1
    assert solve_with_checkpoints(solver, None, folder, resume=True, callbacks=stop_at(2)).iterations == 2


def test_the_claim_of_a_killed_run_does_not_block_a_resume(folder):
    claim = "import fcntl, sys; fcntl.flock(file := open(sys.argv[1], 'a'), fcntl.LOCK_EX); print(flush=True); input()"
    problem, start = point_defect(4)
    resume = partial(solve_with_checkpoints, GradientFlow(problem, 0.1, 0.1), start, folder, resume=True)
    folder.mkdir()
    with Popen(command("-c", claim, folder / ".lock"), stdin=PIPE, stdout=PIPE) as other:
        other.stdout.readline()
        with pytest.raises(FileExistsError, match="in use"):
            resume()
        other.kill()
    assert (folder / ".lock").exists() and resume().converged and not (folder / ".lock").exists()


def flow(cells=4, kappa=1.0, tau=0.1, n=(1, 0), shift=0.0, weight=1.0):
    mesh = UnitSquareMesh(cells, cells)
    mesh.coordinates.dat.data[:] += shift

    def own(s, n):
        return Constant(weight) * s**2 * dx

    own.convex_quadratic = True
    anchoring = [StrongAnchoring(1, G, 2 * Constant(n))]
    return GradientFlow(EricksenProblem(mesh, kappa, anchoring=anchoring, terms=[own]), tau, 0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kappa": 2.0}, "problem.kappa was 1.0 and is now 2.0"),
        ({"tau": 0.2}, "solver.tau_n was 0.1"),
        ({"cells": 5}, "had 25 vertices and now has 36"),
        ({"shift": 3.0}, "mesh is another one"),
        ({"n": (0, 1)}, "anchoring or the mesh has changed"),
        ({"weight": 2.0}, "had the energy"),
    ],
)
def test_resuming_with_other_parameters_is_refused(folder, change, message):
    solve_with_checkpoints(flow(), None, folder, callbacks=stop_at(1))
    before = (folder / "state.h5").read_bytes()
    with pytest.raises(ValueError, match=message):
        solve_with_checkpoints(flow(**change), None, folder, resume=True)
    assert (folder / "state.h5").read_bytes() == before


def edit_state(change):
    def damage(folder):
        with h5py.File(folder / "state.h5", "r+") as file:
            change(file)

    return damage


def cut(name):
    return lambda folder: (folder / name).write_bytes((folder / name).read_bytes()[:-200])


def newer_record(file):
    record = json.loads(file.pop("firedrake_ericksen")[()].tobytes()) | {"format_version": FORMAT_VERSION + 1}
    file["firedrake_ericksen"] = np.frombuffer(json.dumps(record).encode(), dtype=np.uint8)


def moved_out(name, way):
    """Put a part of the checkpoint into another file, from which HDF5 would fetch it unasked."""

    def change(file):
        elsewhere = Path(file.filename).with_name("elsewhere")
        with h5py.File(elsewhere, "w") as other:
            file.copy(name, other, "part")
        part = file.pop(name)
        if way == "link":
            file[name] = h5py.ExternalLink(str(elsewhere), "part")
        elif way == "storage":
            file.create_dataset(name, data=part[()], external=f"{elsewhere}.raw")
        else:
            layout = h5py.VirtualLayout(part.shape, part.dtype)
            layout[:] = h5py.VirtualSource(str(elsewhere), "part", part.shape)
            file.create_virtual_dataset(name, layout)

    return edit_state(change)


DAMAGE = {
    "state.h5 is truncated": cut("state.h5"),
    "summary.json is truncated": cut("summary.json"),
    "summary.json was not written by": lambda folder: (folder / "summary.json").write_text('{"energy": 1}'),
    "state.h5 was not written by": edit_state(lambda file: file.pop("firedrake_ericksen")),
    f"version {FORMAT_VERSION + 1}, which is newer": edit_state(newer_record),
    "names_map holds code": edit_state(
        lambda f: f["topologies"].attrs.create("names_map", np.void(pickle.dumps(print)))
    ),
    "element_repr holds code": edit_state(lambda file: file["topologies"].attrs.create("element_repr", "print(1)")),
    "its topologies is a link": moved_out("topologies", "link"),
    "its firedrake_ericksen is a link": moved_out("firedrake_ericksen", "link"),
    "takes its values from another": moved_out("firedrake_ericksen", "storage"),
    "values from another file": moved_out("firedrake_ericksen", "virtual"),
    "root_repr holds code": edit_state(lambda file: file.attrs.create("root_repr", "print(1)")),
    "not a run's folder": shutil.rmtree,
}


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("message", DAMAGE)
def test_a_bad_folder_gets_a_message(folder, message):
    if UnitIntervalMesh(3).comm.rank == 0:
        DAMAGE[message](shutil.copytree(VERSION_1, folder))
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        load_run(folder)
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        load_for_analysis(folder)


@pytest.mark.parallel([1, 2])
def test_an_interrupted_study_keeps_its_rows_and_resumes(folder):
    def setup(mesh):
        if interrupt and mesh.coordinates.function_space().dim() > 20:
            raise KeyboardInterrupt
        return EnergyMinimizer(slab(mesh, 2.0))

    def rows():
        return list(csv.DictReader((folder / "study.csv").read_text().splitlines()))

    interrupt, exact = True, ExactSolution(energy=slab_energy(2.0))
    with pytest.raises(KeyboardInterrupt):
        study_h(setup, UnitIntervalMesh(8), 2, exact=exact, folder=folder)
    interrupt, finished = False, rows()
    assert len(finished) == 2
    with pytest.raises(FileExistsError):
        study_h(setup, UnitIntervalMesh(8), 2, exact=exact, folder=folder)
    study = study_h(setup, UnitIntervalMesh(8), 2, exact=exact, folder=folder, resume=True)
    assert rows()[:2] == finished, "not solved again, or the seconds would differ"
    assert study.rows[2]["energy_error_order"] == pytest.approx(2, abs=0.05)
    assert str(study).count("\n") == 3 and (folder / "study.png").exists()
    study_h(setup, UnitIntervalMesh(8), 1, folder=folder, overwrite=True)
    assert [(folder / f"run_{number}" / "state.h5").exists() for number in (1, 2, 3)] == [True, True, False]


def test_orders_without_an_exact_solution():
    def setup(tau):
        # The energy of a slab with kappa = 1 + tau^1.5 differs from its limit by O(tau^1.5).
        return EnergyMinimizer(slab(8, 1 + tau**1.5))

    assert study_tau(setup, [0.04, 0.03, 0.01]).rows[2]["energy_order"] == pytest.approx(1.5, abs=0.02)


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
def test_version_2_opens_and_resumes(folder):
    """The fixture is a periodic cell on glass in 5CB, stopped after 12 steps in time. It must never be made again."""
    saved = load_run(VERSION_1.with_name("run_version_2"))
    assert (saved.iterations, saved.converged, saved.state.line_field, Material.of(saved).name) == (
        12,
        False,
        True,
        "5CB",
    )
    assert region_names(saved.state.potential.function_space().mesh()).keys() == {"glass", "lc"}
    assert sample_line(saved, (1.5, 1), (4.5, 1), 2).potential == pytest.approx([0, 2], rel=1e-6, abs=1e-12)
    assert 0 < saved.time < 1e-3
    if saved.state.mesh.comm.rank == 0:
        shutil.copytree(VERSION_1.with_name("run_version_2"), folder)
    resumed = resume_without_script(folder, lambda saved: {}, {})
    assert resumed.time == 1e-3 and resumed.history[:13] == saved.history
    assert resumed.energy == pytest.approx(saved.energy / 4, rel=0.01), "the voltage has stepped from 2 V to 1 V"


@pytest.mark.parallel([1, 2])
def test_version_1_resumes_although_its_surface_terms_took_the_normals_of_the_facets(folder):
    """The fixture is this minimization, stopped after 3 iterations. It must never be made again."""
    mesh = UnitDiskMesh(1)
    terms = [WeakAnchoring("on_boundary", 2 * Constant(1.5), "normal")]
    minimizer = EnergyMinimizer(EricksenProblem(mesh, 1.0, DoubleWell(1.0), terms=terms))
    if mesh.comm.rank == 0:
        shutil.copytree(VERSION_1.with_name("run_version_1_weak"), folder)
    mesh.comm.barrier()
    saved = load_run(folder)
    resumed = solve_with_checkpoints(minimizer, None, folder, resume=True)
    assert saved.iterations == 3 and resumed.stable and resumed.history[:4] == saved.history
    assert resumed.energy == pytest.approx(minimizer.problem.energy(resumed.state), rel=1e-12)
    # On so coarse a mesh the defect may rest in one cell or another.
    assert resumed.energy == pytest.approx(minimizer.solve().energy, rel=0.01)
