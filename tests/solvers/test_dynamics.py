"""Runs in physical time."""

import signal
import subprocess
import time
from xml.etree import ElementTree

import numpy as np
import pytest
from firedrake import (
    Constant,
    SpatialCoordinate,
    UnitIntervalMesh,
    UnitSquareMesh,
    atan2,
    conditional,
    cos,
    exp,
    pi,
    sin,
)

from firedrake_ericksen import (
    DoubleWell,
    Dynamics,
    EnergyMinimizer,
    EricksenProblem,
    ExternalField,
    Material,
    StrongAnchoring,
    find_defects,
    layered_mesh,
    load_run,
    sample_line,
    solve_with_checkpoints,
)

from support.devices import GAP, cell, tilt
from support.paths import TESTS
from support.processes import command, environment, run
from support.results import column, distance

TWIST_TIME = 0.0777 * GAP**2 / (np.pi**2 * 3.9e-12)


def crossing(result, after=0.0):
    """Return how long after a moment the tilt passes 45 degrees."""
    times, tilts = column(result, "time"), column(result, "tilt") - 45
    first = np.flatnonzero((tilts[:-1] * tilts[1:] < 0) & (times[:-1] >= after))[0]
    return times[first] - tilts[first] * np.diff(times)[first] / np.diff(tilts)[first] - after


@pytest.mark.parallel([1, 2])
@pytest.mark.slow_in_parallel
@pytest.mark.parametrize(("twisted", "on", "off"), [(False, 7.709e-3, 23.52e-3), (True, 7.694e-3, 29.15e-3)])
def test_switching_times(twisted, on, off):
    clock = Constant(0.0)
    problem = cell(conditional(clock > 0, conditional(clock < 0.1, 3.0, 0.0), 0.0), twisted=twisted)
    result = Dynamics(problem, time=clock, observe={"tilt": tilt}).solve(EnergyMinimizer(problem).solve(), until=0.14)
    assert (crossing(result), crossing(result, 0.1)) == pytest.approx((on, off), rel=5e-3)
    assert (result.time, float(clock), result.converged) == (0.14, 0.14, True) and result.unit_length_error < 1e-13
    times, changes = column(result, "time"), np.diff(column(result, "energy"))
    (jump,) = np.flatnonzero(np.isclose(times, 0.1, rtol=1e-12, atol=0))
    assert result.warnings == ()
    assert changes[jump] > 0 and np.delete(changes, jump).max() < 1e-11


def test_a_small_twist_relaxes_as_its_closed_form_says():
    problem = cell(0.0, pretilt=0)
    x = SpatialCoordinate(problem.mesh)[0]
    result = Dynamics(problem, tol=1e-7).solve(problem.state(n=(0, 1, 0.02 * sin(pi * x / 5))), until=TWIST_TIME)
    assert abs(sample_line(result, [0], [5], 3).n[1, 2]) == pytest.approx(0.02 / np.e, rel=2e-3)


def driven_slab(line_field, clock):
    anchoring = [StrongAnchoring(1, n=(0, 1, 0)), StrongAnchoring(2, n=(0, cos(2 * clock), sin(2 * clock)))]
    terms = [ExternalField(6 * sin(3 * clock) ** 2, (1, 1, 0))]
    return EricksenProblem(
        UnitIntervalMesh(16), 2.0, DoubleWell(1.0), anchoring, terms, director_dim=3, line_field=line_field
    )


@pytest.mark.parametrize("line_field", [False, True])
@pytest.mark.slow
def test_the_order_is_two_and_the_error_follows_the_tolerance(line_field):
    problem = driven_slab(line_field, clock := Constant(0.0))
    start = problem.state()
    *coarse, exact = (
        Dynamics(problem, time=clock, step=0.5 / n, tol=1e-8).solve(start, 0.5) for n in (10, 20, 40, 320)
    )
    errors = [distance(each.state, exact.state) for each in coarse]
    assert [each.iterations for each in coarse] == [10, 20, 40]
    assert -np.diff(np.log2(errors)) == pytest.approx([2, 2], abs=0.15)
    loose, tight = (
        distance(Dynamics(problem, time=clock, tol=tol).solve(start, 0.5).state, exact.state) for tol in (1e-3, 1e-5)
    )
    assert tight < loose / 8 and tight < 2e-4


@pytest.mark.parametrize("shape", ["steps", "smooth"])
def test_a_short_pulse_after_a_long_rest_is_not_missed(shape):
    clock = Constant(0.0)
    problem = cell(
        [(0.9, 5.0), (0.905, 0.0)] if shape == "steps" else 7 * exp(-(((clock - 0.9) / 0.002) ** 2)), cells=40
    )
    result = Dynamics(problem, time=clock, tol=1e-3, observe={"tilt": tilt}).solve(until=1.0)
    assert column(result, "tilt").max() > 45 and result.iterations < 150
    assert result.warnings == ()


def test_a_result_goes_on_from_its_own_time():
    dynamics = Dynamics(cell(2.0, cells=40), tol=1e-6)
    whole, first = dynamics.solve(until=0.02), dynamics.solve(until=0.008)
    assert tilt(dynamics.solve(first, until=0.02)) == pytest.approx(tilt(whole), abs=0.02)
    with pytest.raises(ValueError, match=r"start is at the time 0\.02, after until=0\.01"):
        dynamics.solve(whole, until=0.01)


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
def test_a_pair_of_opposite_half_defects_annihilates():
    mesh = UnitSquareMesh(32, 32)
    x, y = SpatialCoordinate(mesh)
    angle = (atan2(y - 0.51, x - 0.3) - atan2(y - 0.51, x - 0.7)) / 2
    problem = EricksenProblem(
        mesh, 1 / 3, DoubleWell(1 / (72 * 0.04**2)), [StrongAnchoring("on_boundary", n=(1, 0))], line_field=True
    )
    seen = []
    result = Dynamics(problem, tol=2e-3).solve(
        problem.state(0.75, (cos(angle), sin(angle)), blend=True),
        0.2,
        callbacks=lambda so_far: seen.append(find_defects(so_far)),
    )
    pairs = [sorted(each, key=lambda defect: defect.charge) for each in seen if len(each) == 2]
    gaps = [minus.position[0] - plus.position[0] for minus, plus in pairs if (minus.charge, plus.charge) == (-0.5, 0.5)]
    assert gaps[0] > 0.35 and gaps[-1] < 0.15 and np.diff(gaps).max() < 0.02 and seen[-1] == []
    assert (np.diff(column(result, "energy")) <= 0).all() and result.energy < 1e-2


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_in_parallel
def test_a_run_resumes_with_its_clock_and_its_snapshots(folder):
    def stop(result):
        if result.time > 0.004:
            raise StopIteration

    def dynamics(volts=3.0):
        return Dynamics(cell([(0, volts), (0.008, 0.0)], cells=40), until=0.012, tol=1e-4)

    assert not solve_with_checkpoints(dynamics(), None, folder, callbacks=stop, snapshot_every=20).converged
    with pytest.raises(ValueError, match=r"electrodes.* was 3\.0 and is now 2\.0"):
        solve_with_checkpoints(dynamics(2.0), None, folder, resume=True)
    resumed = solve_with_checkpoints(dynamics(), None, folder, resume=True, snapshot_every=20)
    assert resumed.converged and tilt(resumed) == pytest.approx(tilt(dynamics().solve()), abs=0.2)
    times = [float(entry.get("timestep")) for entry in ElementTree.parse(folder / "snapshots.pvd").iter("DataSet")]
    assert resumed.history[20]["time"] in times and times[-1] == 0.012 == load_run(folder).time


SCRIPT = """
import sys
from support.devices import cell
from firedrake_ericksen import Dynamics, solve_with_checkpoints
dynamics = Dynamics(cell([(0, 3.0), (0.008, 0.0)], cells=40), until=0.012)
solve_with_checkpoints(dynamics, None, sys.argv[1], checkpoint_every=2)
"""


@pytest.mark.slow
def test_a_killed_run_is_resumed_without_its_script(folder):
    with subprocess.Popen(command("-c", SCRIPT, folder), env=environment(), cwd=TESTS) as process:
        while not ((folder / "history.csv").exists() and (folder / ".state.h5.partial").exists()):
            assert process.poll() is None
            time.sleep(0.001)
        process.send_signal(signal.SIGKILL)
    assert 0 < load_run(folder).time < 0.008
    done = run("-m", "firedrake_ericksen", "resume", folder)
    assert "reached t = 0.012 s" in done.stdout, done.stderr
    unbroken = Dynamics(cell([(0, 3.0), (0.008, 0.0)], cells=40)).solve(until=0.012)
    assert tilt(load_run(folder)) == pytest.approx(tilt(unbroken), abs=0.05)


@pytest.mark.slow
def test_a_voltage_that_alternates_too_fast_is_refused():
    clock = Constant(0.0)
    with pytest.raises(ValueError, match="root mean square"):
        Dynamics(cell(3 * sin(2 * pi * 1e3 * clock), cells=40), time=clock).solve(until=16.0)


def test_a_cell_without_pretilt_is_said_to_be_balanced_on_a_saddle():
    with pytest.warns(RuntimeWarning, match="balanced on a saddle"):
        Dynamics(cell(3.0, pretilt=0, cells=40), tol=1e-3).solve(until=0.001)


@pytest.mark.parametrize(("tol", "until"), [(1e-3, 1e-3), (1e-3, 5e-3), (1e-3, 2e-2), (1e-5, 1e-3)])
def test_a_cell_with_a_pretilt_is_not(tol, until):
    assert Dynamics(cell(3.0, cells=50), tol=tol).solve(until=until).warnings == ()


def test_a_ramp_that_passes_the_threshold_in_the_middle_of_a_run_is_warned_of():
    ramp = {"linear": [(0, 0), (0.5, 2), (1, 0)]}
    with pytest.warns(RuntimeWarning, match=r"at the time 0\.[2-7]\d* the state is balanced on a saddle"):
        Dynamics(cell(ramp, pretilt=0, cells=40), tol=1e-3).solve(until=1.0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::firedrake_ericksen.ResolutionWarning", "ignore:at the time")
@pytest.mark.parametrize(("skew", "is_balanced"), [(0, True), (0.1, False)])
def test_a_wall_between_pixels_that_only_rounding_could_twist(skew, is_balanced):
    """The wall becomes unstable while the cell is still switching."""
    pixels = {"on": ("lc bottom", (0.25, 7.75)), "off": ("lc bottom", (8.25, 15.75)), "ito": "top"}
    sizes = 0.125, {"oxide": 0.25, "lc": 0.125}
    mesh = layered_mesh({"oxide": 1, "lc": 3}, 16, cell_size=sizes, electrodes=pixels, periodic="x")
    rubbed = [StrongAnchoring(["lc bottom", "top"], n=(1, np.radians(3), np.radians(skew)))]
    data = {"electrodes": {"ito": 0, "off": 0, "on": 3}, "dielectrics": {"oxide": 3.9}}
    problem = Material.named("5CB").problem(mesh, length_unit=1e-6, anchoring=rubbed, **data)
    result = Dynamics(problem, tol=1e-3).solve(until=0.016)
    assert any("balanced on a saddle" in each for each in result.warnings) == is_balanced


def test_the_default_start_is_the_cell_at_rest():
    result = Dynamics(cell(3.0, twisted=True), observe={"tilt": tilt}).solve(until=1e-4)
    assert result.history[0]["tilt"] == pytest.approx(1.962, abs=2e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the cores are not resolved")
def test_a_run_that_comes_to_rest_on_a_saddle_says_so():
    """Under a slit the director tilts within the cross-section, although leaving it would lower the energy."""
    electrodes = {"common": "bottom", "pixel": ("lc top", [(0, 8), (12, 20)])}
    mesh = layered_mesh(
        {"lc": 4, "glass": 3}, 20, cell_size=(0.5, {"lc": 0.25, "glass": 1}), electrodes=electrodes, periodic="x"
    )

    def cell():
        data = {"electrodes": {"common": 0, "pixel": 6}, "dielectrics": {"glass": 5}}
        anchoring = [StrongAnchoring(["lc bottom", "lc top"], n="normal")]
        return Material.named("MBBA").problem(mesh, length_unit=1e-6, anchoring=anchoring, **data)

    with pytest.warns(RuntimeWarning, match=r"at the time 0\.0[4-9]\d* the state is balanced on a saddle"):
        end = Dynamics(cell(), tol=3e-3).solve(until=0.2)
    lower = EnergyMinimizer(cell()).solve(end)
    assert lower.stable and lower.energy < end.energy - 1e-3 * abs(end.energy)
