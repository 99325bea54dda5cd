"""Floating electrodes, the capacitance matrix, applied fields and the field of a polarisation, by closed forms."""

from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from firedrake import Constant, SpatialCoordinate, UnitCubeMesh, assemble, dx, sin
from firedrake.adjoint import Control, ReducedFunctional
from pyadjoint import taylor_to_dict
from scipy.constants import epsilon_0
from scipy.integrate import quad

from firedrake_ericksen import (
    Dynamics,
    EnergyMinimizer,
    Material,
    StrongAnchoring,
    layered_mesh,
    load_run,
    read_mesh,
    region_mesh,
    sample_line,
    save_run,
    solve_adaptively,
    solve_with_checkpoints,
    sweep,
)
from firedrake_ericksen.runs.checkpoints.saving import resume_without_script

from support.devices import FIVE_CB, FLAT, GAP, UP, cell, stop_at_once, tilt
from support.paths import DATA
from support.tapes import real, record

HYBRID = [StrongAnchoring(1, n=(0, 1, 0)), StrongAnchoring(2, n=(1, 0, 0))]
FLEXOELECTRIC = Material.named("5CB", flexoelectric=(2e-11, 1e-11))


def test_joules_and_farads_of_a_solid():
    """A cube of 2 micrometres, twisted by a radian."""
    anchoring = [StrongAnchoring(5, n=(1, 0, 0)), StrongAnchoring(6, n=(np.cos(1), np.sin(1), 0))]
    material = Material(4e-12, 4e-12, 4e-12, permittivity=(7, 7))
    problem = material.problem(UnitCubeMesh(1, 1, 30), length_unit=2e-6, anchoring=anchoring, electrodes={5: 0, 6: 0.1})
    result = EnergyMinimizer(problem, check_stability=False).solve()
    farads = 7 * epsilon_0 * 2e-6
    assert result.capacitance == pytest.approx(farads, rel=1e-9, abs=0)
    assert result.joules == pytest.approx(4e-12 / 2 * 2e-6 - farads * 0.1**2 / 2, rel=2e-3, abs=0)


@pytest.mark.parametrize(("s", "permittivity"), [(0.75, 18.5), (0.375, (18.5 + 32.5 / 3) / 2), (0, 32.5 / 3)])
def test_the_dielectric_anisotropy_is_proportional_to_the_order(s, permittivity):
    problem = cell(2.0, cells=4, anchoring=[])
    state = problem.state(s, (1, 0, 0))
    joules = assemble(problem.energy_forms(state.s, state.n, state.potential)["electric"]) * problem.units["energy"]
    assert joules == pytest.approx(-epsilon_0 * permittivity / GAP * 2**2 / 2, rel=1e-9, abs=0)


def sandwich(electrodes, sheets=None, size=None):
    """The coats are 0.2 and 0.4 micrometres thick, and the liquid crystal between them is that of `cell`."""
    mesh = layered_mesh({"lower": 0.2, "lc": 5, "upper": 0.4}, size, cell_size=0.1, electrodes=sheets)
    n = (UP, FLAT, 0) if size is None else (0, UP, FLAT)
    return FIVE_CB.problem(
        mesh,
        length_unit=1e-6,
        anchoring=[StrongAnchoring(["lc bottom", "lc top"], n=n)],
        electrodes=electrodes,
        dielectrics={"lower": 3, "upper": 4},
    )


LOWER, LIQUID, UPPER = epsilon_0 * np.array([3 / 0.2e-6, (7 + 11.5 * UP**2) / GAP, 4 / 0.4e-6])
SHARED = Constant(0.01)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("volts", "capacitance"),
    [
        ((0, 0.02, 0.03, 0.01), UPPER),
        ((0, np.float64(0.01), np.float64(0.01), 0.01), LOWER),
        ((0, SHARED, 0, SHARED), LOWER + LIQUID + UPPER),
        ((0, "floating", 0.01, "floating"), 1 / (1 / LOWER + 1 / LIQUID)),
        ((0, "floating", "floating", 0.01), 1 / (1 / LOWER + 1 / LIQUID + 1 / UPPER)),
        ((0, "floating", "floating", 0), 1 / (1 / LOWER + 1 / LIQUID + 1 / UPPER)),
        (("floating",) * 4, None),
    ],
)
def test_the_capacitances_of_three_layers(volts, capacitance, folder):
    problem = sandwich(dict(zip(("bottom", "lc bottom", "lc top", "top"), volts, strict=True)))
    result = EnergyMinimizer(problem).solve()
    steps = np.diff(np.eye(4), axis=0)
    expected = steps.T @ np.diag([LOWER, LIQUID, UPPER]) @ steps
    assert np.array(result.capacitance_matrix) == pytest.approx(expected, rel=1e-5, abs=1e-9 * LIQUID)
    assert result.capacitance == (capacitance and pytest.approx(capacitance, rel=1e-5, abs=0))
    save_run(result, folder)
    assert load_run(folder).capacitance_matrix == result.capacitance_matrix
    assert "capacitance matrix, lc top" in result._repr_html_()


STRIP = {"drive": ("bottom", (5, 15)), "sheet": "lc bottom", "ito": "top"}


def strip_mesh(cell_size):
    return layered_mesh({"oxide": 0.3, "lc": 2}, 20, cell_size=cell_size, periodic="x", electrodes=STRIP)


def on_the_strip(mesh, volts, **others):
    anchoring = [StrongAnchoring(["lc bottom", "top"], n=(0, 0.035, 1))]
    electrodes = {"ito": 0, "drive": volts, **others}
    return FIVE_CB.problem(
        mesh, length_unit=1e-6, anchoring=anchoring, electrodes=electrodes, dielectrics={"oxide": 3.9}
    )


def sheet_of(result):
    return sample_line(result, (0, 0.3), (10, 0.3), count=5).potential


@pytest.mark.parallel([1, 2])
@pytest.mark.slow_in_parallel
def test_a_floating_sheet_is_at_the_voltage_that_leaves_it_without_charge():
    floating = EnergyMinimizer(on_the_strip(strip_mesh((1, 0.1)), 1.6, sheet="floating")).solve()
    volts = sheet_of(floating)
    assert floating.stable and np.ptp(volts) < 1e-12
    held = Constant(0.0)
    minimizer = EnergyMinimizer(on_the_strip(strip_mesh((1, 0.1)), 1.6, sheet=held))
    results = []
    for step in (-0.01, 0, 0.01):
        held.assign(volts[0] + step)
        results.append(minimizer.solve())
    below, at, above = (each.energy for each in results)
    assert at == pytest.approx(floating.energy, rel=1e-8) and abs(above - below) < 0.02 * (2 * at - above - below)
    # A sheet whose voltage gives way adds to the stiffness.
    assert floating.lowest_eigenvalue > 1.01 * results[1].lowest_eigenvalue
    charges = np.array(floating.capacitance_matrix) @ (0, 1.6, volts[0])
    assert abs(charges[2]) < 1e-6 * charges[1]
    assert floating.capacitance == pytest.approx(charges[1] / 1.6, rel=1e-6, abs=0)


def test_an_electrode_that_is_left_out_floats_on_a_finer_mesh_too():
    coarse = strip_mesh((2.5, 0.5))
    with pytest.warns(RuntimeWarning, match="'sheet' has no voltage, so it floats"):
        levels = solve_adaptively(lambda mesh: on_the_strip(mesh, 0.5), coarse, max_vertices=100)
    assert len(levels) > 1 and "it floats" in levels[-1].warnings[0]
    assert np.ptp(sheet_of(levels[-1])) < 1e-12


def test_an_electrode_that_is_left_out_takes_the_voltage_of_one_that_it_touches():
    halves = {"a": ("top", (0, 0.1)), "b": ("top", (0.1, 0.2))}
    result = EnergyMinimizer(sandwich({"bottom": 0, "a": 0.01}, halves, 0.2), check_stability=False).solve()
    assert result.capacitance == pytest.approx(0.2e-6 / (1 / LOWER + 1 / LIQUID + 1 / UPPER), rel=1e-5, abs=0)
    assert not result.warnings


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
def test_derivatives_through_a_floating_electrode():
    mesh = strip_mesh((2.5, 0.25))
    volts = real(mesh, 1.6)
    problem = on_the_strip(mesh, volts, sheet="floating")

    def forward():
        result = EnergyMinimizer(problem).solve()
        return assemble(result.state.potential**2 * dx) + result.energy

    reduced = ReducedFunctional(record(forward)[0], Control(volts))
    assert taylor_to_dict(reduced, volts, real(mesh, 1.0))["R2"]["Rate"] == pytest.approx([3] * 3, abs=0.15)


def test_a_whole_floating_sheet_changes_nothing_in_time(folder):
    def dynamics(**sheet):
        return Dynamics(sandwich({"bottom": 0, **sheet, "top": [(0, 4.0)]}), until=5e-3)

    plain = dynamics().solve()
    solve_with_checkpoints(dynamics(**{"lc top": "floating"}), None, folder, callbacks=stop_at_once)
    resumed = resume_without_script(folder, lambda saved: {}, {})
    assert tilt(plain, 2.7) > 10 and tilt(resumed, 2.7) == pytest.approx(tilt(plain, 2.7), abs=0.05)


@pytest.mark.parallel([1, 2])
def test_a_polarisation_makes_its_field_without_electrodes():
    """D = 0 adds P^2 / (2 eps) to Frank's density, and the energy follows from the first integral."""

    def stiffness(angle):
        along = np.sin(angle) ** 2
        return 6.2e-12 + 2e-12 * along + 3e-11**2 * along * (1 - along) / (epsilon_0 * (7 + 11.5 * along))

    result = EnergyMinimizer(cell(None, material=FLEXOELECTRIC, anchoring=HYBRID)).solve()
    joules = quad(lambda angle: stiffness(angle) ** 0.5, 0, np.pi / 2)[0] ** 2 / (2 * GAP)
    assert result.stable and result.joules == pytest.approx(joules, rel=1e-4, abs=0)
    volts = 3e-11 / (2 * epsilon_0 * 11.5) * np.log(18.5 / 7)
    assert sample_line(result, [0], [5], 2).potential == pytest.approx([0, volts], rel=1e-3, abs=1e-12)
    assert (result.capacitance, result.capacitance_matrix) == (None, None)


def test_a_polarisation_makes_its_field_in_a_piece_without_an_electrode():
    whole = layered_mesh({"first": 5, "gap": 1, "second": 5}, cell_size=0.1)
    # Once it is moved, a region is a mesh of its own.
    pieces = region_mesh(whole, ["first", "second"])
    pieces.coordinates.dat.data[...] += 1
    material = replace(FLEXOELECTRIC, twist=dict.fromkeys(["first", "second"], 3.9e-12))
    anchoring = [
        StrongAnchoring(["bottom", "second bottom"], n=(0, 1, 0)),
        StrongAnchoring(["first top", "top"], n=(1, 0, 0)),
    ]
    with pytest.warns(RuntimeWarning, match="separate pieces"):
        problem = material.problem(pieces, length_unit=1e-6, anchoring=anchoring, electrodes={"bottom": 0})
    one = EnergyMinimizer(cell(None, material=FLEXOELECTRIC, anchoring=HYBRID, cells=50)).solve()
    assert EnergyMinimizer(problem).solve().joules == pytest.approx(2 * one.joules, rel=1e-5, abs=0)


def test_a_run_that_dropped_its_polarisation_says_so(folder):
    today = cell(None, material=FLEXOELECTRIC, anchoring=HYBRID, cells=20)
    earlier = copy(today)
    earlier.electrostatics = None
    solve_with_checkpoints(EnergyMinimizer(earlier), None, folder, callbacks=stop_at_once)
    with pytest.raises(ValueError, match="flexoelectric coefficients were dropped"):
        solve_with_checkpoints(EnergyMinimizer(today), None, folder, resume=True)
    with pytest.warns(RuntimeWarning, match="flexoelectric coefficients were dropped"):
        assert resume_without_script(folder, lambda saved: {}, {}).converged


@pytest.mark.parallel([1, 2])
def test_a_field_across_the_cell_is_a_voltage_over_the_gap(folder):
    minimizer = EnergyMinimizer(cell(None, electric_field=(1.5 / GAP, 0, 0)))
    solve_with_checkpoints(minimizer, None, folder, callbacks=stop_at_once)
    result = resume_without_script(folder, lambda saved: {}, {})
    assert result.stable and tilt(result) == pytest.approx(68.95, abs=0.05)
    assert result.joules == pytest.approx(EnergyMinimizer(cell(1.5)).solve().joules, rel=1e-8, abs=0)


def test_a_field_in_the_plane_twists_the_cell_at_its_threshold():
    threshold = np.pi / GAP * np.sqrt(3.9e-12 / (epsilon_0 * 11.5))
    strength = Constant(0.0)
    problem = cell(None, pretilt=0, electric_field=(0, 0, strength))
    (event,) = sweep(problem, strength, [0.5 * threshold, 1.3 * threshold]).events
    assert event.value == pytest.approx(threshold, rel=5e-3)


def test_a_field_in_time_acts_as_its_voltage():
    clock = Constant(0.0)
    volts = 4 * sin(400 * clock)
    problems = cell(volts, cells=30), cell(None, cells=30, electric_field=(volts / GAP, 0, 0))
    by_voltage, by_field = (tilt(Dynamics(each, until=6e-3, time=clock).solve()) for each in problems)
    assert by_voltage > 10 and by_field == pytest.approx(by_voltage, abs=0.05)


@pytest.mark.slow
def test_the_derivative_for_a_field_is_the_displacement():
    mesh = layered_mesh({"coat": 0.5, "lc": 5}, cell_size=0.1)
    per_micrometre = real(mesh, 0.3)
    anchoring = [StrongAnchoring(["lc bottom", "top"], n=(UP, FLAT, 0))]
    keywords = {"length_unit": 1e-6, "anchoring": anchoring, "dielectrics": {"coat": 3}}
    problem = FIVE_CB.problem(mesh, electric_field=(1e6 * per_micrometre, 0, 0), **keywords)
    energy = record(lambda: EnergyMinimizer(problem).solve().energy)[0]
    slope = ReducedFunctional(energy, Control(per_micrometre)).derivative().dat.data_ro[0] * problem.units["energy"]
    plates = EnergyMinimizer(FIVE_CB.problem(mesh, electrodes={"bottom": 0, "top": 0.3 * 5.5}, **keywords)).solve()
    assert slope == pytest.approx(-plates.capacitance * 0.3 * 5.5**2, rel=1e-5, abs=0)


def with_a_group_for_all(dielectrics, *, cut):
    mesh = read_mesh(DATA / "meshes" / "overlapping_regions.msh.gz")
    return FIVE_CB.problem(
        region_mesh(mesh, "lc") if cut else mesh,
        length_unit=1e-6,
        anchoring=[StrongAnchoring(["floor", "top"], n=(1, 0, 0))],
        electrodes={"under": 0, "top": 0.3},
        dielectrics=dielectrics,
    )


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("cut", [False, True])
def test_a_group_that_holds_other_regions_needs_no_permittivity(cut):
    result = EnergyMinimizer(with_a_group_for_all({"glass": 3.5}, cut=cut), check_stability=False).solve()
    assert result.capacitance == pytest.approx(epsilon_0 / (1 / 7 + 0.5 / 3.5), rel=1e-5, abs=0)


FAULTS = {
    "'all' is both a dielectric and the liquid crystal": lambda: with_a_group_for_all({"glass": 3, "all": 1}, cut=True),
    "leaves none for the liquid crystal": lambda: with_a_group_for_all({"glass": 3, "all": 1}, cut=False),
    "the region 'glass' has no permittivity": lambda: with_a_group_for_all({}, cut=True),
    "'top' and 'left' touch, so neither can float": lambda: sandwich(
        {"top": 1, "bottom": 0, "left": "floating"}, size=0.2
    ),
    "in volts or 'floating', not 'open'": lambda: cell("open"),
    "takes the place of electrodes, but there are 1, 2": lambda: cell(1.0, electric_field=(1e5, 0, 0)),
    "electric_field must have three components": lambda: cell(None, electric_field=(1e5, 0)),
    "electric_field must be the same everywhere": lambda: cell(
        None, electric_field=SpatialCoordinate(UnitCubeMesh(1, 1, 1))
    ),
    "no permittivity, which is needed for the field of its flexoelectric": lambda: cell(
        None, material=Material(6e-12, 4e-12, 8e-12, flexoelectric=(1e-11, 0))
    ),
}


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("message", FAULTS)
def test_the_message_names_the_cause(message):
    with pytest.raises(ValueError, match=message):
        FAULTS[message]()
