"""What a checkpoint must record to be resumed, and what older formats left out."""

import json
import shutil

import h5py
import numpy as np
import pytest
from firedrake import COMM_WORLD, Constant, SpatialCoordinate, UnitCubeMesh

from firedrake_ericksen import (
    DoubleWell,
    Dynamics,
    EnergyMinimizer,
    EricksenProblem,
    ExternalField,
    StrongAnchoring,
    load_run,
    save_run,
    solve_with_checkpoints,
    sweep,
)
from firedrake_ericksen.runs.checkpoints.resuming import adopt
from firedrake_ericksen.runs.checkpoints.saving import resume_without_script
from firedrake_ericksen.support.parallel import on_root

from support.devices import cell
from support.nematics import KAPPA, G, well
from support.problems import point_defect, slab
from support.sweeps import across, planar_cell

pytestmark = pytest.mark.filterwarnings("ignore:the cores are not resolved")


def hedgehog():
    """Its core is narrower than the cells, so the line field is oriented."""
    mesh = UnitCubeMesh(6, 6, 6)
    anchoring = StrongAnchoring("on_boundary", G, SpatialCoordinate(mesh) - Constant((0.5, 0.48, 0.53)))
    return EricksenProblem(mesh, KAPPA, well(0.002), [anchoring], line_field=True)


def edit_record(folder, change):
    def edit():
        with h5py.File(folder / "state.h5", "r+") as file:
            record = json.loads(file.pop("firedrake_ericksen")[()].tobytes())
            change(record)
            file["firedrake_ericksen"] = np.frombuffer(json.dumps(record).encode(), dtype=np.uint8)
        (folder / "summary.json").unlink()

    on_root(COMM_WORLD, edit)


def as_version_2(record):
    del record["kind"], record["search"]
    record["format_version"] = 2


def stop_in_the_last_descent(result):
    if result.search.start is None:
        raise StopIteration


@pytest.mark.parallel([1, 2])
@pytest.mark.slow_in_parallel
@pytest.mark.parametrize("version_2", [False, True])
def test_an_oriented_line_field_resumes(folder, version_2):
    minimizer = EnergyMinimizer(hedgehog())
    unbroken = minimizer.solve()
    stopped = solve_with_checkpoints(minimizer, None, folder, callbacks=stop_in_the_last_descent)
    assert stopped.state.kind == "oriented" and not stopped.converged
    if version_2:
        edit_record(folder, as_version_2)
    saved = load_run(folder)
    assert saved.state.kind == (None if version_2 else "oriented")
    assert adopt(saved, minimizer, folder).state.kind == "oriented"
    resumed = solve_with_checkpoints(EnergyMinimizer(hedgehog()), None, folder, resume=True)
    assert resumed.stable and resumed.state.kind == "oriented"
    assert resumed.history[: len(stopped.history)] == stopped.history
    assert resumed.energy == pytest.approx(unbroken.energy, rel=1e-9)


def test_a_recorded_kind_is_believed_and_no_other_is_tried(folder):
    minimizer = EnergyMinimizer(hedgehog())
    solve_with_checkpoints(minimizer, None, folder, callbacks=stop_in_the_last_descent)
    edit_record(folder, lambda record: record.update(kind="tensor"))
    with pytest.raises(ValueError, match="had the energy"):
        solve_with_checkpoints(minimizer, None, folder, resume=True)


def test_recorded_numbers_may_differ_by_rounding_and_by_no_more(folder):
    def resume(c_dw):
        return solve_with_checkpoints(EnergyMinimizer(point_defect(4, c_dw=c_dw)[0]), None, folder, resume=True)

    save_run(EnergyMinimizer(point_defect(4, c_dw=1.0)[0]).solve(), folder)
    assert resume(np.nextafter(1.0, 2)).converged
    with pytest.raises(ValueError, match=r"problem\.potential\.c_dw was 1\.0 and is now 1\.00000000001"):
        resume(1.00000000001)


def test_a_materials_run_resumes_with_the_depth_of_the_well_that_version_2_recorded(folder):
    def stop(result):
        raise StopIteration

    def as_recorded(record):
        as_version_2(record)
        # That of 5CB in micrometres, from tests/data/run_version_2.
        record["parameters"]["problem"]["potential"]["c_dw"] = 1543.2098765432097

    dynamics = Dynamics(cell(2.0, cells=20), until=1e-4)
    stopped = solve_with_checkpoints(dynamics, None, folder, callbacks=stop)
    edit_record(folder, as_recorded)
    assert stopped.time < 1e-4 and solve_with_checkpoints(dynamics, None, folder, resume=True).time == 1e-4


def test_a_run_with_a_field_of_data_needs_its_script(folder):
    mesh = slab(8, 1.0).mesh
    depth = 1 + SpatialCoordinate(mesh)[0]
    for number, (name, data) in enumerate(
        [("DoubleWell", {"well": DoubleWell(depth)}), ("ExternalField", {"terms": [ExternalField(1, (0, depth, 0))]})]
    ):
        problem = EricksenProblem(mesh, 1.0, anchoring=slab(mesh, 1.0).anchoring, director_dim=3, **data)
        save_run(EnergyMinimizer(problem, check_stability=False).solve(), folder / str(number))
        with pytest.raises(ValueError, match=f"{name} is defined in the script"):
            resume_without_script(folder / str(number), lambda saved: {}, {})


def test_a_sweeps_rows_keep_their_layout_and_their_state(folder):
    problem, field = planar_cell()
    curve = sweep(problem, field, across(0, 0.1), folder=folder, name="H")
    record = json.loads((folder / "last" / "summary.json").read_bytes())["parameters"]["sweep"]
    assert record == {"name": "H", "observed": [], "rows": curve.rows, "events": []}
    assert "sweep" not in curve.result.parameters
    with pytest.raises(ValueError, match="other parameters: sweep was"):
        resume_without_script(folder / "last", lambda saved: {}, {})
    shutil.rmtree(folder / "last")
    with pytest.raises(FileNotFoundError, match=r"its last state, last/state\.h5, is gone"):
        sweep(problem, field, across(0, 0.1), folder=folder, name="H", resume=True)
