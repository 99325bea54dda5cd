"""Each demo runs with --quick and shows its physics."""

import csv
import runpy
import sys

import numpy as np
import pytest

from firedrake_ericksen import EnergyMinimizer, find_defects, load_run, sample_line

from support.paths import ROOT
from support.problems import G
from support.processes import run

DEMOS = ROOT / "demos"
both_solvers = pytest.mark.parametrize("solver", ["flow", "minimizer"])


@pytest.fixture
def demo(request, monkeypatch, folder):
    """Run the demo that the test is named after, and return its variables."""

    def call(*arguments):
        path = DEMOS / f"{request.function.__name__.removeprefix('test_')}.py"
        monkeypatch.setattr(sys, "argv", [str(path), "--quick", "--output", str(folder), *arguments])
        variables = runpy.run_path(str(path), run_name="__main__")
        assert list(folder.glob("*.png"))
        return variables

    return call


def table(folder, key):
    return np.array(
        [float(row[key] or "nan") for row in csv.DictReader((folder / "study.csv").read_text().splitlines())]
    )


def test_every_demo_has_a_test():
    assert {f"test_{path.stem}" for path in DEMOS.glob("*.py")} <= globals().keys()


@both_solvers
def test_point_defect(demo, solver):
    (defect,) = find_defects(demo("--solver", solver)["result"])
    assert (defect.kind, defect.charge) == ("point", 1)
    assert defect.position == pytest.approx((0.5, 0.5), abs=1 / 32)


def test_plane_defect(demo):
    result = demo()["result"]
    (defect,) = find_defects(result)
    assert defect.kind == "wall" and defect.position[2] == pytest.approx(0.5, abs=0.05)
    assert sample_line(result, (0.5, 0.5, 0.2), (0.5, 0.5, 0.8), 2).n == pytest.approx(np.eye(3)[:2], abs=0.1)
    assert 1 < result.energy / (2 * 0.2 * G**2) < 1.12


@pytest.mark.parametrize("kappa", ["0.2", "2"])
def test_cylinder(demo, kappa):
    result = demo("--kappa", kappa)["result"]
    axis = sample_line(result, (0.5, 0.5, 0), (0.5, 0.5, 1), 11)
    if kappa == "2":
        assert axis.s.min() > 0.22 and (np.abs(axis.n[:, 2]) > 0.9 * np.linalg.norm(axis.n, axis=1)).all()
    else:
        assert axis.s.max() < 0.02 and [defect.kind for defect in find_defects(result)] == ["line"]


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "kappa"), [("flow", "0.1"), ("minimizer", "0.1"), ("minimizer", "2")])
def test_propeller(demo, solver, kappa):
    result = demo("--solver", solver, "--kappa", kappa)["result"]
    if kappa == "2":
        assert result.min_s > 0.2 and abs(sample_line(result, (0.5, 0.5, 0), (0.5, 0.5, 1), 3).n[1, 2]) > 0.9
        return
    # On a circle around the axis, s is lowest on the four diagonals: the arms of the X.
    angles = np.arange(8) * np.pi / 4
    points = 0.5 + 0.4 * np.column_stack([np.cos(angles), np.sin(angles)])
    s = np.array([sample_line(result, (*point, 0), (*point, 1), 11).s.mean() for point in points])
    assert s[1::2].max() < 0.6 * s[::2].min()


@pytest.mark.slow
def test_the_propeller_escapes_on_the_papers_mesh():
    """The quick mesh is too coarse to pin the point defect, which on this one is stable at the energy 2.514."""
    problem, start, _ = runpy.run_path(str(DEMOS / "propeller.py"))["propeller"](2.0)
    result = EnergyMinimizer(problem, check_stability=False).solve(start)
    assert result.energy < 2.48 and result.min_s > 0.25


def test_saturn_ring(demo):
    (ring,) = find_defects(demo()["result"])
    assert ring.kind == "loop" and ring.size > 0.6
    assert ring.position == pytest.approx([0.5] * 3, abs=0.02)


@pytest.mark.slow
def test_two_colloids(demo):
    result = demo("--solver", "minimizer")["result"]
    (eight,) = find_defects(result)
    assert eight.kind == "loop" and eight.size > 0.7
    assert sample_line(result, (0.5, 0.45, 0.5), (0.5, 0.55, 0.5), 3).s.max() < 0.225, "it passes between the spheres"


@pytest.mark.slow
def test_six_colloids(demo):
    largest = find_defects(demo("--solver", "minimizer")["result"])[0]
    assert largest.size > 0.9 and largest.position == pytest.approx([0.5] * 3, abs=0.05)


def test_metric_study(demo, folder):
    demo()
    assert (np.diff(table(folder, "unit_length_error")) < 0).all() and len(table(folder, "energy")) == 5


@both_solvers
def test_h_study(demo, folder, solver):
    demo("--solver", solver)
    assert table(folder, "h") == pytest.approx(np.sqrt(2) / np.array([8, 16, 32]))
    # s grows as r^(1 / sqrt(kappa)) from the core.
    assert -np.diff(np.log2(table(folder, "min_s"))) == pytest.approx([2**-0.5] * 2, abs=0.2)


def test_tau_study(demo, folder):
    demo()
    assert (np.diff(table(folder, "unit_length_error")) < 0).all()
    assert 0.7 < table(folder, "unit_length_error_order")[-1] < 1.1


def test_preconditioners(demo):
    growth = {case: counts[-1] / counts[0] for case, counts in demo()["iterations"].items()}
    assert growth["tangent", "incomplete"] > 2.5
    assert max(growth[case] for case in growth if case[1] in ("direct", "schur", "geometric_multigrid")) <= 1.5


def test_freedericksz(demo):
    found = demo()
    assert found["onset"] == pytest.approx(1, abs=0.005)
    assert all((tilt > 10) == (ratio > 1) for ratio, tilt in zip(found["ratios"], found["tilts"], strict=True))


def test_cholesteric(demo):
    assert demo()["angle"][-1] == pytest.approx(2 * np.pi / 0.8, rel=0.01)


def test_droplet(demo):
    found = demo()
    assert [(defect.kind, defect.charge) for defect in find_defects(found["result"])] == [("point", 1)]
    assert found["image"].intensity[30].max() < 0.02 < 0.8 < found["image"].intensity.diagonal().max()


def test_square_well(demo):
    found = demo()
    assert len(found["states"]) >= 6 and found["gap"] == pytest.approx(np.pi / 2 * np.log(2) * 0.75**2, rel=0.03)


@pytest.mark.slow
def test_ring_and_hedgehog(demo):
    states = demo()["states"]
    (ring,) = find_defects(states["Saturn ring"])
    (hedgehog,) = find_defects(states["hedgehog"])
    assert (ring.kind, ring.charge, hedgehog.kind, hedgehog.charge) == ("loop", 0.5, "point", 1)
    assert np.abs(ring.curve[:, 2]).max() < 0.2 and np.hypot(*hedgehog.position[:2]) < 0.3
    assert 1.05 < ring.length / (2 * np.pi) < 1.35 and 1.1 < abs(hedgehog.position[2]) < 1.4


@pytest.mark.slow
def test_colloid_force(demo):
    found = demo()
    near, far = found["pulls"]
    assert near[0] == pytest.approx(near[1], rel=0.05)
    assert (np.ptp(found["pulls"], axis=1) < found["errors"].sum(axis=1)).all()
    assert np.log(near.mean() / far.mean()) / np.log(6 / 4) == pytest.approx(4, abs=0.6)
    # The law is the limit of far distances and fine meshes. On this mesh the force is a third larger.
    assert found["law"][-1] < far.mean() < 1.5 * found["law"][-1]


@pytest.mark.slow
def test_bipolar_droplet(demo):
    found = demo()
    poles = find_defects(found["result"])
    assert [(each.kind, each.charge) for each in poles] == [("boojum", 1)] * 2
    assert sorted(each.position[0] for each in poles) == pytest.approx([-1, 1], abs=0.05)
    # Along both axes of symmetry the director lies along a polariser.
    light = found["image"].intensity
    assert max(light[20].max(), light[4:-4, 20].max()) < 0.05 and light.max() > 0.5


@pytest.mark.slow
def test_toron(demo):
    result = demo()["result"]
    points = sorted(find_defects(result), key=lambda defect: defect.position[2])
    assert result.stable and [(each.kind, each.charge) for each in points] == [("point", 1)] * 2
    assert points[0].position[2] < 0.25 and points[1].position[2] > 0.75
    # From its axis outwards the director twists by half a turn, in the sense of the cholesteric.
    n = sample_line(result, (1.5, 1.5, 0.5), (3, 1.5, 0.5)).n
    angles = np.unwrap(np.arctan2(n[:, 2], n[:, 1]), period=np.pi)
    assert np.ptp(angles) == pytest.approx(np.pi, abs=0.4)
    assert angles[-1] > angles[0]


@pytest.mark.slow
def test_twisted_cell(demo):
    found = demo()
    light = [row["transmission"] for row in found["curve"].rows]
    assert [light[i] for i in (0, 2, 3, 4, 6)] == pytest.approx([0.9463, 0.9899, 0.0990, 0.0030, 0], abs=0.01)
    assert 0.005 < found["dark"][0] < 0.02 and 0.035 < found["dark"][-1] < 0.06


@pytest.mark.slow
def test_in_plane_cell(demo):
    assert demo("--volts", "0")["transmission"] < 1e-4
    found = demo("--overwrite")
    above_a_strip, between = sample_line(found["result"], (3, 3.5), (6, 3.5), 2).n
    assert abs(between[0]) > 0.7 > abs(above_a_strip[0]) and found["transmission"] > 0.3


@pytest.mark.slow
def test_lens(demo):
    found = demo()
    assert found["error"] < 0.03 and (np.diff([float(each) for each in found["best"]]) > 0).all()


@pytest.mark.slow
def test_recover_parameters(demo):
    assert demo()["path"][-1] == pytest.approx([0.8, 3.0], rel=0.05)


@pytest.mark.slow
def test_steer_defect(demo):
    assert find_defects(demo()["after"])[0].position == pytest.approx((0.35, 0.2), abs=0.04)


@pytest.mark.alone
def test_a_demo_under_mpiexec(folder):
    done = run(DEMOS / "point_defect.py", "--quick", "--output", folder, ranks=2)
    assert done.returncode == 0 and done.stdout.count("point at") == 1, done.stderr
    assert load_run(folder).converged and (folder / "state.png").exists()
