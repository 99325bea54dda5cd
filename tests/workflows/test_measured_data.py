"""A Material's data mean what was measured. Each is compared with a closed form of Frank's theory."""

import json
from dataclasses import replace

import numpy as np
import pytest
from firedrake import (
    Constant,
    IntervalMesh,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitDiskMesh,
    as_vector,
    assemble,
    atan2,
    cos,
    sin,
)
from firedrake.adjoint import Control, ReducedFunctional
from scipy.constants import mu_0
from scipy.optimize import brentq

from firedrake_ericksen import (
    DoubleWell,
    Dynamics,
    EnergyMinimizer,
    EricksenProblem,
    FrankElasticity,
    GradientFlow,
    Material,
    PlanarAnchoring,
    StrongAnchoring,
    WeakAnchoring,
    ball_mesh,
    layered_mesh,
    load_run,
    region_mesh,
    sample_line,
    save_run,
    solve_with_checkpoints,
)
from firedrake_ericksen.model.cores.missing_energy import missing_energy
from firedrake_ericksen.model.discrete.discretisation import Discretisation
from firedrake_ericksen.runs.checkpoints.saving import resume_without_script

from support.devices import FIVE_CB, GAP, cell, stop_at_once
from support.tapes import real, record


def is_stable(problem, n):
    result = EnergyMinimizer(problem, check_stability=False, stay_in_basin=True).solve(problem.state(0.75, n))
    return EnergyMinimizer(problem).stability(result).stable


@pytest.mark.parametrize(("strength", "cells"), [(1e-5, 200), (1e-4, 3000)])
def test_the_field_that_saturates_a_weakly_anchored_cell(strength, cells):
    """K3 k tanh(k d / 2) = W, for k = B sqrt(chi / (mu_0 K3))."""
    k = brentq(lambda k: 8.2e-12 * k * np.tanh(k * GAP / 2) - strength, 1, 1e10)
    tesla = Constant((0.0, 0.0, 0.0))
    problem = cell(
        None, cells=cells, anchoring=[WeakAnchoring("on_boundary", strength, (0, 1, 0))], magnetic_field=tesla
    )
    for ratio in (0.99, 1.01):
        tesla.assign((ratio * k * np.sqrt(mu_0 * 8.2e-12 / 1.4e-6), 0, 0))
        assert is_stable(problem, (1, 0, 0)) == (ratio > 1)


@pytest.mark.parametrize("s", [0.75, 0.3])
def test_the_energy_of_a_wall_does_not_depend_on_its_order(s):
    anchoring = [WeakAnchoring(1, 1e-4, (0, 1, 0)), PlanarAnchoring(2, 3e-5)]
    problem = cell(None, cells=4, anchoring=anchoring)
    state = problem.state(s, (np.sin(0.4), np.cos(0.4), 0))
    forms = problem.energy_forms(state.s, state.n)
    energies = [assemble(forms[name]) * problem.units["energy"] for name in ("WeakAnchoring", "PlanarAnchoring")]
    assert energies == pytest.approx(np.array([1e-4, 3e-5]) / 2 * np.sin(0.4) ** 2, rel=1e-12, abs=0)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("easy", "constant", "strength"), [((1, 0, 0), 6e-12, 4e-6), ((0, 0, 1), 3e-12, 1e-6)])
def test_tilt_feels_the_polar_strength_and_twist_the_azimuthal_one(easy, constant, strength):
    """The other plate holds the director 1.2 radians away, and K angle / d = W sin(2 slip) / 2."""
    held = np.cos(1.2) * np.array([0, 1, 0]) + np.sin(1.2) * np.array(easy)
    anchoring = [StrongAnchoring(1, n=held), WeakAnchoring(2, 4e-6, (0, 1, 0), azimuthal_strength=1e-6)]
    result = EnergyMinimizer(cell(None, material=Material(6e-12, 3e-12, 6e-12), anchoring=anchoring)).solve()
    n = sample_line(result, [0], [5], 2).n[1]
    slip = brentq(lambda slip: constant * (1.2 - slip) / GAP - strength / 2 * np.sin(2 * slip), 0, 1.2)
    assert result.stable and np.arccos(abs(n[1])) == pytest.approx(slip, rel=1e-3)


@pytest.mark.parametrize("line_field", [False, True])
def test_two_strengths_with_a_pretilt(line_field):
    easy = np.array([0.6 * np.cos(0.3), 0.8 * np.cos(0.3), np.sin(0.3)])
    across = np.array([-0.8, 0.6, 0])
    n = np.array([2, -1, 2]) / 3
    wall = WeakAnchoring(5, 7.0, 2 * easy, azimuthal_strength=3.0)
    problem = EricksenProblem(UnitCubeMesh(1, 1, 1), 1.0, anchoring=[wall], line_field=line_field)
    expected = 0.5**2 / 2 * (7 * (n @ np.cross(easy, across)) ** 2 + 3 * (n @ across) ** 2)
    assert problem.energy(problem.state(0.5, n)) == pytest.approx(expected, rel=1e-9)
    wall.easy_axis.assign((0, 0, 1))
    assert problem.energy(problem.state(0.5, n)) == pytest.approx(0.5**2 / 2 * 7 * (1 - n[2] ** 2), rel=1e-9)


def test_the_flow_takes_a_fixed_s_and_two_strengths():
    anchoring = [StrongAnchoring(1, n=(0.3, 1, 0.4)), WeakAnchoring(2, 3, (0, 1, 0), azimuthal_strength=1, fixed_s=0.5)]
    problem = EricksenProblem(IntervalMesh(10, 1.0), 1.0, anchoring=anchoring, director_dim=3)
    flow = GradientFlow(problem, 0.01, 0.01, tol=1e-8).solve()
    assert flow.energy == pytest.approx(EnergyMinimizer(problem).solve().energy, rel=0.01)


@pytest.mark.parametrize(
    "anchoring", [StrongAnchoring(1, 0.55, (0, 1, 0)), WeakAnchoring(1, 1e-4, (0, 1, 0), preferred_s=0.55)]
)
def test_a_measured_order_parameter_is_not_taken_for_s_without_a_word(anchoring):
    with pytest.warns(RuntimeWarning, match="s is not the measured order parameter"):
        problem = cell(None, cells=20, anchoring=[anchoring])
    assert "the anchoring on 1 prescribes" in EnergyMinimizer(problem, check_stability=False).solve().warnings[0]


@pytest.mark.parallel([1, 2])
@pytest.mark.slow_in_parallel
@pytest.mark.parametrize("k24", [1e-12, 6e-12, 15.8e-12])
def test_the_doubly_twisted_capillary(k24):
    """Beyond K24 = 2 K2 the director twists about the radius, up to tan^2 = K24 (K24 - 2 K2) / (K2 K3) on the wall."""
    k2 = 0.7e-12
    k3 = 6.1e-12
    excess = max(k24 - 2 * k2, 0)
    root = np.sqrt(k3 / k2 - 1)
    energy = np.pi * (k3 / root * np.arctan(root * excess / (k3 + excess)) - excess)
    mesh = UnitDiskMesh(4)
    x, y = SpatialCoordinate(mesh)
    material = Material(4.3e-12, k2, k3, saddle_splay=k24)
    problem = material.problem(mesh, length_unit=20e-6, anchoring=[PlanarAnchoring("on_boundary", 1e-4)])
    result = EnergyMinimizer(problem, stay_in_basin=True).solve(problem.state(0.75, (-y, x, 0.5)))
    on_the_wall = sample_line(result, (0, 0), (1, 0), 2).n[1]
    assert result.stable and result.joules == pytest.approx(energy, rel=0.02, abs=1e-20)
    assert np.degrees(np.arccos(abs(on_the_wall[2]))) == pytest.approx(
        np.degrees(np.arctan(np.sqrt(k24 * excess / (k2 * k3)))), abs=1
    )


@pytest.mark.parametrize("line_field", [False, True])
def test_saddle_splay_is_a_flux_through_the_walls(line_field):
    """For n = (0, sin(q r), cos(q r)) in polar components, n div n + n x curl n has sin^2(q r) / r along the radius."""
    mesh = UnitDiskMesh(4)
    x, y = SpatialCoordinate(mesh)
    r = (x**2 + y**2 + 1e-30) ** 0.5
    energies = []
    for k24 in (None, 2.0, -1.0):
        frank = FrankElasticity(3, 2, 4, saddle_splay=k24)
        problem = EricksenProblem(mesh, 1.0, terms=[frank], director_dim=3, line_field=line_field)
        energies.append(problem.energy(problem.state(0.5, as_vector([-y / r * sin(r), x / r * sin(r), cos(r)]))))
    assert energies[1] == pytest.approx(energies[0], rel=1e-12)
    assert energies[2] - energies[1] == pytest.approx(3 / 2 * 0.5**2 * 2 * np.pi * np.sin(1) ** 2, rel=3e-3)


TWISTED = [StrongAnchoring("bottom", n=(0, 1, 0)), StrongAnchoring("top", n=(0, np.cos(1), np.sin(1)))]


def two_layers(twist, mesh=None):
    mesh = mesh or layered_mesh({"soft": 2, "stiff": 3}, cell_size=0.05)
    return Material.named("5CB", twist=twist).problem(mesh, length_unit=1e-6, anchoring=TWISTED)


@pytest.mark.parallel([1, 2])
def test_two_layers_twist_like_springs_in_series(folder):
    stiff = Constant(6e-12)
    minimizer = EnergyMinimizer(two_layers({"soft": 1e-12, "stiff": stiff}))
    for value in (6e-12, 9e-12):
        stiff.assign(value)
        result = minimizer.solve()
        assert result.stable and not result.warnings
        assert result.joules == pytest.approx(1 / 2 / (2e-6 / 1e-12 + 3e-6 / value), rel=1e-3, abs=0)
    save_run(result, folder)
    assert Material.of(load_run(folder)) == Material.named("5CB", twist={"soft": 1e-12, "stiff": 9e-12})
    stiff.assign(-1e-12)
    with pytest.raises(ValueError, match="twist must be positive"):
        minimizer.solve()


@pytest.mark.slow
def test_the_derivative_for_the_constant_of_one_region():
    whole = layered_mesh({"soft": 2, "stiff": 3}, cell_size=0.05)
    with pytest.raises(ValueError, match="make it on the region_mesh"):
        two_layers({"soft": 1e-12, "stiff": 1e-12 * real(whole, 6.0)}, whole)
    mesh = region_mesh(whole, ["soft", "stiff"])
    piconewtons = real(mesh, 6.0)
    problem = two_layers({"soft": 1e-12, "stiff": 1e-12 * piconewtons}, mesh)
    energy = record(lambda: EnergyMinimizer(problem).solve().energy)[0]
    slope = ReducedFunctional(energy, Control(piconewtons)).derivative().dat.data_ro[0] * problem.units["energy"]
    assert slope == pytest.approx(1e-6 / 2 * (3 / 6**2) / (2 + 3 / 6) ** 2, rel=2e-3, abs=0)


@pytest.mark.parallel([1, 2])
def test_a_core_lacks_the_energy_of_its_own_region():
    mesh = region_mesh(layered_mesh({"soft": 2, "stiff": 2}, 2, cell_size=0.25), ["soft", "stiff"])
    x, y = SpatialCoordinate(mesh)
    angle = atan2(y - 0.9, x - 1.05) / 2

    def missing(constant):
        terms = [FrankElasticity(constant, constant, constant)]
        problem = EricksenProblem(mesh, 1 / 3, DoubleWell(1e3), terms=terms, line_field=True)
        discrete = Discretisation(problem)
        return missing_energy(discrete, *discrete.arrays(problem.state(0.75, (cos(angle), sin(angle)))))

    assert missing(0.4) > 0 and missing({"soft": 0.4, "stiff": 1.6}) == pytest.approx(missing(0.4), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("wall", [WeakAnchoring("on_boundary", 1e-2, "normal"), PlanarAnchoring("on_boundary", 1e-2)])
def test_the_minimizer_converges_where_a_wall_melts(wall):
    problem = FIVE_CB.problem(ball_mesh(cell_size=0.2), length_unit=1.5e-8, anchoring=[wall])
    with pytest.warns(RuntimeWarning, match="the state is isotropic"):
        assert EnergyMinimizer(problem, max_iterations=300).solve().converged


def with_every_new_datum():
    mesh = layered_mesh({"glass": 1, "a": 1, "b": 1}, 2, cell_size=0.5)
    material = Material.named("5CB", bend={"a": 8e-12, 3: 5e-12}, saddle_splay={("a", "b"): 2e-12})
    anchoring = [
        StrongAnchoring("top", n=(1, 0.5, 1)),
        WeakAnchoring("a bottom", 1e-5, (1, 0.1, 0), azimuthal_strength=1e-6),
    ]
    return material.problem(mesh, length_unit=1e-6, anchoring=anchoring, dielectrics={"glass": 4})


@pytest.mark.parallel([1, 2])
@pytest.mark.slow_in_parallel
def test_a_run_in_time_resumes_without_its_script(folder):
    problem = with_every_new_datum()
    dynamics = Dynamics(problem, until=1e-3, step=2.5e-4)
    start = problem.state(n=(1, 0.5, 1))
    assert not solve_with_checkpoints(dynamics, start, folder, callbacks=stop_at_once).converged
    resumed = resume_without_script(folder, lambda saved: {}, {})
    assert resumed.converged and resumed.energy == pytest.approx(dynamics.solve(start).energy, rel=0.02)
    assert json.dumps(resumed.parameters) == json.dumps(load_run(folder).parameters)


def test_a_run_from_before_the_correction_says_why_its_energy_differs(folder):
    anchoring = [StrongAnchoring(1, n=(1, 1, 0)), WeakAnchoring(2, 1e-5, (0, 1, 0))]
    today = cell(None, cells=20, anchoring=anchoring)
    earlier = cell(None, cells=20, anchoring=anchoring)
    del earlier.terms[1].fixed_s
    solve_with_checkpoints(EnergyMinimizer(earlier), None, folder, callbacks=stop_at_once)
    with pytest.raises(ValueError, match=r"earlier release, in which weak anchoring lowered s .* `ericksen resume`"):
        solve_with_checkpoints(EnergyMinimizer(today), None, folder, resume=True)
    with pytest.warns(RuntimeWarning, match="weak anchoring lowered s .* goes on with that energy"):
        resumed = resume_without_script(folder, lambda saved: {}, {})
    assert resumed.energy == pytest.approx(EnergyMinimizer(earlier).solve().energy, rel=1e-8)


def test_another_temperature_needs_its_own_data():
    warm = {"splay": 4e-12, "twist": 2.5e-12, "bend": 5e-12, "permittivity": (16, 8), "refractive_index": None}
    with pytest.raises(ValueError, match=r"at 26 C.* Give viscosity, magnetic_anisotropy for that temperature"):
        Material.named("5CB", temperature=33, **warm)
    assert Material.named("5CB", temperature=33, viscosity=0.05, magnetic_anisotropy=None, **warm).temperature == 33
    assert Material.named("5CB", temperature=26) == FIVE_CB
    earlier = {"units": {"material": vars(FIVE_CB) | {"temperature": 60}}}
    assert Material.of(earlier) == replace(FIVE_CB, temperature=None)


def test_ordinary_ways_to_write_a_datum():
    for pitch in (0, 0.0, np.inf, -np.inf, np.float32(0)):
        assert Material.named("5CB", pitch=pitch) == FIVE_CB
    assert Material.named("5CB", permittivity=np.array([18.5, 7]), refractive_index=np.array([1.71, 1.53])) == FIVE_CB


FAULTS = {
    "at 26 C, and temperature=60 does not change them": lambda: Material.named("5CB", temperature=60),
    "at 20 C, and temperature=40": lambda: Material.named("E7", temperature=40),
    "at 26 C, and temperature=30": lambda: replace(FIVE_CB, temperature=30),
    "saddle_splay = 3 .* newtons": lambda: Material.named("5CB", saddle_splay=3),
    "twist = 4 .* newtons": lambda: two_layers({"soft": 1e-12, "stiff": 4}),
    "needs at least one region": lambda: two_layers({}),
    "unknown region 'hard'": lambda: two_layers({"soft": 1e-12, "hard": 4e-12}),
    "overlap, so some cells have two values of twist": lambda: two_layers({"soft": 1e-12, ("soft", "stiff"): 4e-12}),
    "twist is given by region, but not for the region 'stiff'": lambda: two_layers({"soft": 1e-12}),
    r"permittivity must be a pair \(parallel": lambda: Material.named("5CB", permittivity=np.ones(3)),
    "has no azimuth": lambda: WeakAnchoring(1, 1e-4, "normal", azimuthal_strength=1e-5),
    r"azimuthal_strength on 1 = 10 .* J/m\^2": lambda: cell(
        None, anchoring=[WeakAnchoring(1, 1e-4, (0, 1, 0), azimuthal_strength=10)]
    ),
}


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("message", FAULTS)
def test_the_message_names_the_cause(message):
    with pytest.raises(ValueError, match=message):
        FAULTS[message]()
