"""A run in time sees all that its data do, and moves each mode at its true rate."""

import numpy as np
import pytest
from firedrake import And, Constant, IntervalMesh, SpatialCoordinate, conditional, exp

from firedrake_ericksen import (
    DoubleWell,
    Dynamics,
    EricksenProblem,
    ExternalField,
    PlanarAnchoring,
    load_run,
    solve_with_checkpoints,
)

from support.devices import FIVE_CB, cell, tilt
from support.processes import run
from support.results import column

FIRST_ANGLE = 1.5


def turned(integral):
    """A uniform director in a field has tan(theta) = tan(theta_0) exp(-int chi / gamma dt)."""
    return np.arctan(np.tan(FIRST_ANGLE) * np.exp(-integral))


def final_angle(field, until=1.0, length=1.0, viscosity=lambda t: 1.0, **keywords):
    mesh = IntervalMesh(4, length)
    clock = Constant(0.0)
    terms = [ExternalField(0.75 * field(clock, SpatialCoordinate(mesh)[0]), (1, 0))]
    problem = EricksenProblem(mesh, 1.0, DoubleWell(1e7), terms=terms, director_dim=2, viscosity=viscosity(clock))
    start = problem.state(0.75, (np.cos(FIRST_ANGLE), np.sin(FIRST_ANGLE)))
    result = Dynamics(problem, time=clock, **keywords).solve(start, until)
    assert result.converged and not result.warnings
    n = result.state.n.dat.data_ro[0]
    return np.arctan2(n[1], n[0])


def pulse(t, begins, lasts):
    """Its integral is 3."""
    return conditional(And(t > begins, t < begins + lasts), 3 / lasts, 0.0)


BRIEF = 1.001e-3
PULSES = {
    "numbers": lambda t, x, begins: pulse(t, Constant(begins), Constant(BRIEF)),
    "a vector Constant": lambda t, x, begins: pulse(t, *Constant((begins, BRIEF))),
    "a bell": lambda t, x, begins: 12 / BRIEF / np.pi**0.5 * exp(-((4 * (t - Constant(begins)) / BRIEF) ** 2)),
    "travelling": lambda t, x, begins: pulse(t - 1e-9 * x, Constant(begins), Constant(BRIEF)),
}


@pytest.mark.parametrize(("seed", "form"), list(enumerate(PULSES)))
def test_a_pulse_of_a_thousandth_of_the_run(seed, form):
    begins = np.random.default_rng(seed).uniform(0.5, 0.9)
    angle = final_angle(lambda t, x: PULSES[form](t, x, begins), tol=1e-6)
    assert angle == pytest.approx(turned(3), rel=2e-3)


@pytest.mark.parallel([1, 2])
def test_a_briefer_pulse_at_its_breakpoints():
    def field(t, x):
        return pulse(t, Constant(0.60001), Constant(1e-5))

    assert final_angle(field, breakpoints=np.array([0.60002, 0.60001])) == pytest.approx(turned(3), rel=2e-3)
    with pytest.raises(ValueError, match="breakpoints must be a list of times"):
        final_angle(field, breakpoints=0.6)


def test_a_viscosity_that_depends_on_time():
    angle = final_angle(lambda t, x: Constant(5.0), viscosity=lambda t: 1 + 9 * t)
    assert angle == pytest.approx(turned(5 * np.log(10) / 9), rel=1e-3)


@pytest.mark.parametrize("length", [1, 0.03, 0.001])
@pytest.mark.parametrize(("tol", "accuracy"), [(1e-3, 0.04), (1e-5, 2e-3)])
def test_a_mode_that_is_far_softer_than_the_cell(length, tol, accuracy):
    assert final_angle(lambda t, x: Constant(5.0), 0.6, length, tol=tol) == pytest.approx(turned(3), rel=accuracy)


def test_a_weak_magnet_turns_a_thin_cell_between_degenerate_plates():
    tesla = 0.01
    anchoring = [PlanarAnchoring((1, 2), 1e-4)]
    problem = FIVE_CB.problem(IntervalMesh(8, 1.0), length_unit=1e-6, anchoring=anchoring, magnetic_field=(0, tesla, 0))
    relaxation_time = FIVE_CB.viscosity * 4e-7 * np.pi / (FIVE_CB.magnetic_anisotropy * tesla**2)
    start = problem.state(0.75, (0, np.cos(FIRST_ANGLE), np.sin(FIRST_ANGLE)))
    result = Dynamics(problem).solve(start, 3 * relaxation_time)
    n = np.abs(result.state.n.dat.data_ro[0])
    assert np.arctan2(n[2], n[1]) == pytest.approx(turned(3), rel=2e-3)
    assert result.iterations < 200


def test_the_order_relaxes_with_a_third_of_the_viscosity():
    """Near the well's minimum, gamma / 3 ds/dt = -psi'' (s - 0.75) with psi'' = 24 c."""
    problem = EricksenProblem(IntervalMesh(4, 1.0), 1.0, DoubleWell(1.0), director_dim=2, viscosity=2.0)
    result = Dynamics(problem, tol=1e-9).solve(problem.state(0.7499, (1, 0)), until=2 / 72)
    assert 0.75 - result.min_s == pytest.approx(1e-4 / np.e, rel=3e-3)


def test_the_directors_drag_goes_with_the_square_of_the_order():
    """A field turns it by gamma s^2 dtheta/dt = -chi s sin(2 theta) / 2."""
    problem = EricksenProblem(IntervalMesh(4, 1.0), 1.0, terms=[ExternalField(1.0, (1, 0))], director_dim=2)
    result = Dynamics(problem, tol=1e-8).solve(problem.state(0.3, (1, 1)), until=1e-4)
    n = result.state.n.dat.data_ro[0]
    assert np.pi / 4 - np.arctan2(n[1], n[0]) == pytest.approx(1e-4 / (2 * 0.3), rel=2e-3)


def test_a_long_table_is_followed_as_its_formula_is():
    def final_tilt(volts, **keywords):
        result = Dynamics(cell(volts, cells=40), **keywords).solve(until=0.02)
        assert result.iterations < 300
        return tilt(result)

    clock = Constant(0.0)
    times = np.linspace(0, 0.02, 100_000)
    expected = final_tilt(200 * clock, time=clock)
    assert expected > 45
    assert final_tilt(np.column_stack([times, 200 * times])) == pytest.approx(expected, abs=0.05)
    assert final_tilt({"linear": [(0, 0), (0.02, 4)]}) == pytest.approx(expected, abs=0.05)


def test_a_square_wave_of_600_steps_acts_as_its_root_mean_square():
    wave = [(2e-4 * number, 3.0 * (-1) ** number) for number in range(600)]
    result = Dynamics(cell(wave, cells=40)).solve(until=0.008)
    assert tilt(result) == pytest.approx(tilt(Dynamics(cell(3.0, cells=40)).solve(until=0.008)), abs=0.3)
    assert np.isin(np.round(np.array(wave)[:40, 0], 12), np.round(column(result, "time"), 12)).all()


@pytest.mark.slow
def test_a_linear_table_and_breakpoints_are_resumed_without_their_script(folder):
    def stop(result):
        if result.time > 0.004:
            raise StopIteration

    dynamics = Dynamics(cell({"linear": [(0, 0), (0.01, 5)]}, cells=40), until=0.012, breakpoints=[0.009])
    solve_with_checkpoints(dynamics, None, folder, callbacks=stop)
    done = run("-m", "firedrake_ericksen", "resume", folder)
    assert done.returncode == 0, done.stderr
    resumed = load_run(folder)
    assert tilt(resumed) == pytest.approx(tilt(dynamics.solve()), abs=0.05)
    assert np.abs(column(resumed, "time") - 0.009).min() < 1e-15


@pytest.mark.parametrize("table", [{"cubic": [(0, 1)]}, {"linear": [(1, 1), (0, 2)]}, np.ones(3), np.ones((2, 3)), []])
def test_a_table_that_is_none_is_refused(table):
    with pytest.raises(ValueError, match=r"of 2 must be"):
        cell(table, cells=4)
