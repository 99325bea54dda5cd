"""Forces and torques against closed forms, and against the energies of bodies that have really moved."""

import numpy as np
import pytest
from firedrake import (
    Constant,
    Function,
    IntervalMesh,
    PeriodicUnitSquareMesh,
    SpatialCoordinate,
    UnitSquareMesh,
    VectorFunctionSpace,
    as_vector,
)
from scipy.constants import epsilon_0

from firedrake_ericksen import (
    DoubleWell,
    Dynamics,
    EnergyMinimizer,
    EricksenProblem,
    ExternalField,
    Material,
    Sphere,
    StrongAnchoring,
    WeakAnchoring,
    box_mesh,
    layered_mesh,
)

from support.devices import FIVE_CB, GAP, cell

TWIST = np.radians(60)


def force_on(problem, where, **keywords):
    return problem.force(EnergyMinimizer(problem).solve(), where, **keywords)


def assert_near(found, expected, rel):
    assert np.linalg.norm(found - np.array(expected)) < rel * np.linalg.norm(expected)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("dimension", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_twisted_plates_repel_and_turn_each_other(dimension):
    sides = [None, 3.0, (3.0, 2.0)][dimension - 1]
    sizes = (*[0.7] * (dimension - 1), 0.2)
    mesh = layered_mesh({"lc": 5}, sides, cell_size=sizes, periodic="xy"[: dimension - 1])
    normal, first, second = np.roll(np.eye(3), 1 - dimension, axis=0)
    turned = np.cos(TWIST) * first + np.sin(TWIST) * second
    anchoring = [StrongAnchoring("bottom", n=tuple(first)), StrongAnchoring("top", n=tuple(turned))]
    problem = FIVE_CB.problem(mesh, length_unit=1e-6, anchoring=anchoring)
    result = EnergyMinimizer(problem).solve()
    area = np.prod(sides or 1) * 1e-6 ** (dimension - 1)
    for where, sign in (("top", 1), ("bottom", -1)):
        found = problem.force(result, where)
        assert_near(found.force, sign * area * FIVE_CB.twist * TWIST**2 / (2 * GAP**2) * normal, 5e-3)
        assert_near(found.torque, -sign * area * FIVE_CB.twist * TWIST / GAP * normal, 5e-3)
        assert found.force_error < 5e-3 * np.linalg.norm(found.force)


def test_weak_anchoring_passes_the_same_torque_on():
    """The twist is spread over the gap and the extrapolation length K / W."""
    strength = 2e-6
    anchoring = [StrongAnchoring(1, n=(0, 1, 0)), WeakAnchoring(2, strength, (0, 1, 0.05))]
    found = force_on(cell(None, anchoring=anchoring), 2)
    assert_near(found.torque, (-FIVE_CB.twist * 0.05 / (GAP + FIVE_CB.twist / strength), 0, 0), 3e-3)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("accelerator", [True, False])
def test_a_coated_capacitor_pulls_on_its_plates_and_on_the_interface(accelerator, petsc_options):
    """With the displacement D, each layer is under the tension D^2 / (2 eps_0 eps)."""
    mesh = layered_mesh({"lc": 4, "coat": 1}, cell_size=0.5)
    data = {"electrodes": {"bottom": 0, "top": 2.0}, "dielectrics": {"coat": 3.5}}
    upright = [StrongAnchoring(["lc bottom", "lc top"], n=(1, 0, 0))]
    problem = FIVE_CB.problem(mesh, length_unit=1e-6, anchoring=upright, **data)
    result = EnergyMinimizer(problem).solve()
    displacement = epsilon_0 * 2.0 / (4e-6 / 18.5 + 1e-6 / 3.5)
    in_liquid, in_coat = displacement**2 / (2 * epsilon_0) / np.array([18.5, 3.5])
    expected = {"bottom": in_liquid, "top": -in_coat, "coat": in_coat - in_liquid, ("lc top", "top"): -in_liquid}
    with petsc_options(ericksen_accelerator=accelerator):
        for where, pull in expected.items():
            assert_near(problem.force(result, where).force, (pull, 0, 0), 1e-3)


def test_a_run_in_time_is_read_at_its_own_voltage():
    problem = cell([(1e-3, 0.5)], pretilt=0, cells=40)
    found = problem.force(Dynamics(problem).solve(until=2e-3), 1)
    assert_near(found.force, (epsilon_0 * 7.0 * 0.5**2 / (2 * GAP**2), 0, 0), 1e-3)


def bent_square(cells, terms=lambda mesh: ()):
    mesh = UnitSquareMesh(cells, cells)
    x, y = SpatialCoordinate(mesh)
    anchoring = [StrongAnchoring("on_boundary", n=as_vector([1, 2 * x * y + x**2]))]
    return EricksenProblem(mesh, 1.0, DoubleWell(50.0), anchoring, terms(mesh))


def test_without_a_field_the_walls_are_in_balance_and_the_errors_fall():
    errors = []
    for cells in (8, 32):
        problem = bent_square(cells)
        result = EnergyMinimizer(problem).solve()
        walls = [problem.force(result, where, about=(0.2, 0.3)) for where in (1, 2, 3, 4)]
        errors.append(sum(each.force_error for each in walls))
        assert np.linalg.norm(sum(each.force for each in walls)) < errors[-1]
        assert np.linalg.norm(sum(each.torque for each in walls)) < sum(each.torque_error for each in walls)
    assert errors[1] < errors[0] / 3 and errors[1] < 0.2 * sum(np.linalg.norm(each.force) for each in walls)


def test_a_field_stays_where_it_is_however_it_is_given():
    def expression(mesh):
        return as_vector([0, 1 + 3 * SpatialCoordinate(mesh)[0]])

    def function(mesh):
        return Function(VectorFunctionSpace(mesh, "CG", 1)).interpolate(expression(mesh))

    problems = [
        bent_square(8, lambda mesh, field=each: [ExternalField(1.0, field(mesh))]) for each in (expression, function)
    ]
    first, second = (force_on(problem, 2) for problem in problems)
    assert_near(second.force, first.force, 1e-6)


def bead(centre, periodic):
    """A rubbed bead of radius 1 between plates that are 6 apart."""
    particles = [Sphere(centre, 1)]
    sizes = {"cell_size": 0.8, "particle_cell_size": 0.25}
    mesh = box_mesh((-3, -3, -3), (3, 3, 3), particles=particles, periodic=periodic, **sizes)
    rubbing = Constant((1, 0.5, 0))
    anchoring = [StrongAnchoring("walls", n=(1, 0, 0)), StrongAnchoring("particles", n=rubbing)]
    return Material(6e-12, 6e-12, 6e-12).problem(mesh, length_unit=1e-6, anchoring=anchoring), rubbing


@pytest.mark.slow
def test_a_bead_feels_the_slope_of_the_energy_also_across_a_seam():
    problem, rubbing = bead((0, 0, 1.2), "xy")
    minimizer = EnergyMinimizer(problem)
    result = minimizer.solve()
    found = problem.force(result, "particles")
    assert found.about == pytest.approx((0, 0, 1.2), abs=0.05)

    heights = problem.mesh.coordinates.dat.data[:, 2]
    at_rest = heights.copy()
    nearness = np.clip(2.7 - np.linalg.norm(problem.mesh.coordinates.dat.data_ro - (0, 0, 1.2), axis=1), 0, 1.7) / 1.7
    nearness *= np.clip((3 - at_rest) / 0.8, 0, 1)
    energies = []
    for shift in (0.01, -0.01):
        heights[:] = at_rest + shift * nearness
        energies.append(minimizer.solve(result).joules)
    heights[:] = at_rest
    slope = (energies[0] - energies[1]) / 0.02e-6
    assert slope > 0 and abs(found.force[2] + slope) < found.force_error < 0.25 * slope

    energies = []
    for turn in (0.01, -0.01):
        rubbing.assign((np.cos(np.arctan(0.5) + turn), np.sin(np.arctan(0.5) + turn), 0))
        energies.append(minimizer.solve(result).joules)
    assert_near(found.torque, (0, 0, (energies[1] - energies[0]) / 0.02), 0.02)

    on_the_seam = force_on(bead((2.7, -2.5, 1.2), "xy")[0], "particles")
    assert on_the_seam.about == pytest.approx((2.7, -2.5, 1.2), abs=0.05)
    assert np.linalg.norm(on_the_seam.force - found.force) < found.force_error + on_the_seam.force_error
    assert_near(on_the_seam.torque, found.torque, 0.03)


@pytest.mark.parallel([1, 2])
def test_bad_arguments():
    problem = EricksenProblem(PeriodicUnitSquareMesh(4, 4, "x"), 1.0)
    state = problem.state(0.75, (1, 0))
    with pytest.raises(ValueError, match="unknown boundary 'lid'"):
        problem.force(state, "lid")
    with pytest.raises(ValueError, match="none is given"):
        problem.force(state, [])
    with pytest.raises(ValueError, match="about must be a point with 2 coordinates"):
        problem.force(state, "on_boundary", about=0.5)
    with pytest.raises(ValueError, match="another mesh"):
        EricksenProblem(IntervalMesh(2, 1), 1.0, director_dim=2).force(state, 1)
