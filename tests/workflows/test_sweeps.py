"""Sweeps against closed forms, in cells between plates at x = 0 and x = 1 whose deep well holds s at 0.75."""

import csv
import signal
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from firedrake import Constant, Function, FunctionSpace, SpatialCoordinate, UnitIntervalMesh, cos, sin
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ellipk

from firedrake_ericksen import (
    DoubleWell,
    EnergyMinimizer,
    EricksenProblem,
    ExternalField,
    FrankElasticity,
    StrongAnchoring,
    WeakAnchoring,
    load_run,
)
from firedrake_ericksen.runs.sweeps.sweep import sweep
from firedrake_ericksen.solvers.continuation.branches import Branch, Equilibrium, Transition

from support.paths import TESTS
from support.processes import run
from support.sweeps import BEND, SPLAY, THRESHOLD, TWIST, S, across, cell, planar_cell, stopping_at


def cholesteric():
    q0 = Constant(0)
    return cell([], [FrankElasticity(SPLAY, TWIST, BEND, q0), WeakAnchoring((1, 2), 2 * TWIST, (0, 1, 0))]), q0


def table_in(folder):
    with (folder / "sweep.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_in_parallel
def test_the_splay_threshold_is_continuous_and_the_tilt_is_the_elliptic_one():
    problem, field = planar_cell(bend=SPLAY)
    curve = sweep(problem, field, across(0, 1.5, 3), name="H", observe={"min_s": lambda result: result.min_s})
    (event,) = curve.events
    assert (event.kind, event.direction, event.row) == ("continuous", "up", 2)
    assert event.value == pytest.approx((THRESHOLD, 0, 0), rel=3e-4)
    m = brentq(lambda m: 2 / np.pi * ellipk(m) - 3 / THRESHOLD, 0, 0.999)
    tilt = quad(lambda u: np.arcsin(m**0.5 * np.sin(u)) / np.sqrt(1 - m * np.sin(u) ** 2), 0, np.pi / 2)[0] / ellipk(m)
    assert curve["mean_tilt"] == pytest.approx([0, 0, np.degrees(tilt)], abs=0.02)
    assert curve["min_s"] == pytest.approx(S, abs=1e-3) and curve["H_x"].tolist() == [0, 1.5, 3]
    assert curve.result.energy == curve.rows[-1]["energy"] and field.values()[0] == 3
    assert "at H = (2.01" in str(curve) and "corrected" not in str(curve)


def test_a_start_that_is_not_quite_symmetric_does_not_hide_the_threshold():
    problem, field = planar_cell()
    x = SpatialCoordinate(problem.mesh)[0]
    start = problem.state(S, (1e-4 * sin(np.pi * x), 1, 0))
    (event,) = sweep(problem, field, across(2.0, 2.03), start=start).events
    assert event.kind == "continuous" and event.position == pytest.approx(THRESHOLD, rel=3e-4)


@pytest.mark.parametrize("is_jump", [True, False])
def test_a_small_sudden_turn_is_found_and_is_a_jump_if_it_does_not_go_back(is_jump):
    """The branch is given by a formula: at 0.6 the director turns by 4 degrees, with hysteresis or without."""
    problem = planar_cell()[0]
    flat = EnergyMinimizer(problem).solve(problem.state())
    turned = replace(flat, state=problem.state(S, (np.sin(np.radians(4)), np.cos(np.radians(4)), 0)))

    def solve(value, start):
        return Equilibrium(value, turned if value[0] > 0.6 or (is_jump and start is turned) else flat)

    branch = Branch(solve, Equilibrium(np.zeros(1), flat), span=1.0)
    (found,) = [each for each in branch.follow(np.ones(1)) if isinstance(each, Transition)]
    assert found.is_jump == is_jump
    assert (found.value[0], found.turn) == pytest.approx((0.6, 4), rel=1e-4)


@pytest.mark.parametrize(("middle", "half_width"), [(5.3, 0.3), (9.1, 0.05)])
def test_a_window_of_instability_between_two_values(middle, half_width):
    """The field exceeds its threshold, by at most 2%, only within the window."""
    value = Constant(0.0)
    anisotropy = S * np.pi**2 * (1.02 - 0.02 * ((value - Constant(middle)) / Constant(half_width)) ** 2)
    problem = cell([StrongAnchoring("on_boundary", S, (0, 1, 0))], [ExternalField(anisotropy, (1, 0, 0))])
    (event,) = sweep(problem, value, [middle - 4 * half_width, 12]).events
    assert (event.kind, event.position) == ("continuous", pytest.approx(middle - half_width, abs=0.005))


def test_a_pretilt_leaves_no_event():
    problem, field = planar_cell(easy_axis=(0.035, 1, 0))
    curve = sweep(problem, field, across(1, 3))
    assert curve.events == [] and curve["mean_tilt"][-1] > 39


def test_a_weakly_anchored_cholesteric_has_a_loop_with_two_jumps(tmp_path):
    """With W = 2 K the twist t obeys q0 = t + sin t, and a plate lets go where the director is 45 degrees off it."""
    problem, q0 = cholesteric()
    loop = sweep(problem, q0, [0, 1.5, 3], back=True, name="q0")
    assert [(each.kind, each.direction, each.row) for each in loop.events] == [("jump", "up", 2), ("jump", "down", 4)]
    assert [each.value for each in loop.events] == pytest.approx([np.pi / 2 + 1, np.pi / 2 - 1], abs=1e-3)

    def energy(q, half_turns):
        t = brentq(lambda t: t + np.sin(t) - q + half_turns * np.pi, -np.pi / 2, np.pi / 2)
        return S**2 * TWIST * (np.sin(t) ** 2 / 2 + 2 * np.sin(t / 2) ** 2)

    expected = [energy(*each) for each in [(0, 0), (1.5, 0), (3, 1), (1.5, 1), (0, 0)]]
    assert loop["energy"] == pytest.approx(expected, abs=1e-3)
    assert loop.events[0].energy_drop == pytest.approx(energy(2.5707, 0) - energy(2.5707, 1), abs=2e-3)
    assert loop["direction"].tolist() == ["up", "up", "up", "down", "down"]
    loop.write_csv(tmp_path / "sweep.csv")
    assert [row["events"][:11] for row in table_in(tmp_path)] == ["", "", "jump at 2.5", "", "jump at 0.5"]
    with pytest.raises(KeyError, match="Its columns are q0, direction"):
        loop.plot(tmp_path / "sweep.png", "tilt")


@pytest.mark.slow
@pytest.mark.parametrize("line_field", [False, True])
def test_a_plate_that_turns_once_around_in_one_step_winds_the_director(line_field):
    mesh = UnitIntervalMesh(100)
    angle = Function(FunctionSpace(mesh, "R", 0))
    anchoring = [StrongAnchoring(1, S, (1, 0)), StrongAnchoring(2, S, (cos(angle), sin(angle)))]
    problem = EricksenProblem(mesh, 1.0, DoubleWell(1e6), anchoring, director_dim=2, line_field=line_field)
    wound = sweep(problem, angle, [0, 2 * np.pi])
    assert wound.events == [] and wound.result.energy == pytest.approx(S**2 * 2 * np.pi**2, rel=2e-3)


def test_vectors_off_a_line_are_ordered_by_their_path():
    problem, field = planar_cell()
    curve = sweep(problem, field, [(0, 0.3, 0), (0.4, 0, 0), (0.4, 0, 0), (0.4, 0, 0.1)], back=True)
    assert curve.along == "path" and curve["path"] == pytest.approx([0, 0.5, 0.5, 0.6, 0.5, 0.5, 0])
    assert curve["direction"].tolist() == ["up"] * 4 + ["down"] * 3


@pytest.mark.parallel([1, 3])
@pytest.mark.slow_in_parallel
def test_an_interrupted_sweep_resumes(folder):
    problem, field = planar_cell()
    values = across(1.9, 2.1, 2.2)
    with pytest.raises(SystemExit) as stop:
        sweep(problem, field, values, observe=stopping_at(field, 2.1, signal.SIGTERM), folder=folder)
    assert len(table_in(folder)) == len(stop.value.sweep.rows) == 2 and (folder / "sweep.png").exists()
    problem, field = planar_cell()
    observe = {"min_s": lambda result: result.min_s}
    for error, message, changes in [
        (FileExistsError, "already holds a sweep", {"resume": False}),
        (ValueError, "in row 2, value_x was 2.1 and is now 2.0", {"values": across(1.9, 2.0)}),
        (ValueError, "observe was", {"observe": None}),
        (ValueError, "bend was 1.7", dict(zip(("problem", "constant"), planar_cell(bend=2), strict=True))),
    ]:
        keywords = {"problem": problem, "constant": field, "values": values, "observe": observe, "resume": True}
        with pytest.raises(error, match=message):
            sweep(**keywords | changes, folder=folder)
    curve = sweep(problem, field, values, back=True, observe=observe, folder=folder, resume=True)
    assert curve.rows[:2] == stop.value.sweep.rows and curve.events == stop.value.sweep.events != []
    assert curve["energy"] == pytest.approx(curve["energy"][::-1]) and len(table_in(folder)) == 5
    assert load_run(folder / "last").energy == curve.result.energy
    sweep(problem, field, values[:1], folder=folder, overwrite=True)
    assert len(table_in(folder)) == 1


@pytest.mark.slow
def test_a_killed_sweep_resumes(tmp_path):
    script = (
        "import signal; from firedrake_ericksen import sweep; from support.sweeps import *; "
        "problem, field = planar_cell(); observe = stopping_at(field, 3, signal.SIGKILL); "
        f"sweep(problem, field, across(2.2, 2.5, 3), observe=observe, folder={str(tmp_path)!r})"
    )
    assert run("-c", script, cwd=TESTS).returncode == -signal.SIGKILL
    assert len(table_in(tmp_path)) == 2
    observe = {"min_s": lambda result: result.min_s}
    curve = sweep(*planar_cell(), across(2.2, 2.5, 3), observe=observe, folder=tmp_path, resume=True)
    assert curve["energy"] == pytest.approx(sweep(*planar_cell(), across(2.2, 2.5, 3))["energy"])


def test_an_interrupt_without_a_folder_shows_the_rows(capsys):
    problem, field = planar_cell()
    with pytest.raises(KeyboardInterrupt):
        sweep(problem, field, across(0.25, 0.5, 1), observe=stopping_at(field, 0.5, signal.SIGINT))
    shown = capsys.readouterr().err
    assert "after 2 of 3 rows" in shown and "0.0625" in shown


def test_a_warning_comes_once_and_the_rows_say_what_did_not_converge():
    problem, field = planar_cell(easy_axis=(0.1, 1, 0))
    hasty = partial(EnergyMinimizer, max_iterations=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        curve = sweep(problem, field, across(2, 3, 4), start=problem.state(), minimizer=hasty)
    (message,) = [str(each.message) for each in caught if each.category is RuntimeWarning]
    assert "without converging" in message and "first at value = (2, 0, 0)" in message
    assert not curve["converged"].any() and curve.events == [] and "converged" in str(curve)


def test_a_constant_that_the_problem_does_not_hold():
    with pytest.warns(RuntimeWarning, match="built with this very Constant"):
        sweep(planar_cell()[0], Constant(0), [0, 1])


@pytest.mark.parametrize(
    ("error", "message", "changes"),
    [
        (TypeError, "Constant", {"constant": 1.0}),
        (ValueError, "vectors with 3 components", {"values": [0, 1]}),
        (ValueError, "at least one entry", {"values": []}),
        (ValueError, "finite", {"values": across(0, np.nan)}),
        (ValueError, "needs a folder", {"resume": True}),
        (ValueError, "column 'energy' of its own", {"observe": {"energy": len}}),
        (TypeError, "map names to functions", {"observe": len}),
        (TypeError, "one number, not State", {"observe": {"state": lambda result: result.state}}),
        (TypeError, "must make an EnergyMinimizer", {"minimizer": None}),
    ],
)
def test_bad_sweeps(error, message, changes):
    problem, field = planar_cell()
    with pytest.raises(error, match=message):
        sweep(**{"problem": problem, "constant": field, "values": across(0, 1)} | changes)
