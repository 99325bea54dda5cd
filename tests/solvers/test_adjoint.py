"""Derivatives through the equilibrium."""

from types import SimpleNamespace

import numpy as np
import pytest
from firedrake import (
    Constant,
    ConvergenceError,
    Function,
    FunctionSpace,
    IntervalMesh,
    SpatialCoordinate,
    UnitIntervalMesh,
    UnitSquareMesh,
    VectorFunctionSpace,
    as_vector,
    assemble,
    cos,
    dx,
    exp,
    sin,
)
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, minimize, pause_annotation, taylor_test
from pyadjoint import MinimizationProblem, TAOSolver, set_working_tape, taylor_to_dict

from firedrake_ericksen import (
    DoubleWell,
    EnergyMinimizer,
    EricksenProblem,
    ExternalField,
    FrankElasticity,
    PlanarAnchoring,
    StrongAnchoring,
    WeakAnchoring,
)

from support.problems import G, around, slab, slab_energy, square_problem
from support.tapes import real, record

SCALARS = {"kappa": 1.3, "c_dw": 0.8, "weak": 2.0, "planar": 1.5, "chi": 1.2, "bend": 1.6, "angle": 0.3}
FIELDS = ["field", "easy_axis", "anchored_s", "anchored_n"]


@pytest.fixture(scope="module")
def taped():
    mesh = UnitSquareMesh(6, 6)
    x, y = SpatialCoordinate(mesh)
    m = SimpleNamespace(**{name: real(mesh, value) for name, value in SCALARS.items()})
    m.anchored_n = Function(VectorFunctionSpace(mesh, "CG", 1)).interpolate(as_vector([2 + y, x + y]))
    m.field, m.easy_axis = m.anchored_n.copy(deepcopy=True), m.anchored_n.copy(deepcopy=True)
    m.anchored_s = Function(FunctionSpace(mesh, "CG", 1)).assign(0.6)
    m.planar = Function(FunctionSpace(mesh, "DG", 0)).assign(1.5)
    problem = EricksenProblem(
        mesh,
        m.kappa,
        DoubleWell(m.c_dw),
        [StrongAnchoring(1, m.anchored_s, m.anchored_n), StrongAnchoring(3, G, (cos(m.angle * x), sin(m.angle)))],
        [
            WeakAnchoring(2, m.weak, m.easy_axis),
            PlanarAnchoring(4, m.planar),
            ExternalField(m.chi, m.field),
            FrankElasticity(1.2, 0.7, m.bend),
        ],
    )

    def forward():
        result = EnergyMinimizer(problem).solve()
        return assemble((result.state.s**2 + x * result.state.n[1]) * dx) + 0.3 * result.energy

    return (vars(m), *record(forward))


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("name", [*SCALARS, *FIELDS])
@pytest.mark.slow_in_parallel
def test_taylor_order_two(taped, name):
    controls, functional, tape = taped
    set_working_tape(tape)
    reduced, direction = ReducedFunctional(functional, Control(controls[name])), controls[name].copy(deepcopy=True)
    direction.dat.data[:] = 1.0
    if name in FIELDS:
        direction.dat.data[:] = np.random.default_rng(0).uniform(0, 1, direction.dat.data.shape)
    try:
        assert taylor_test(reduced, controls[name], direction) == pytest.approx(2, abs=0.1)
    finally:
        reduced(controls[name])


@pytest.mark.parallel([1, 3])
def test_the_slab_against_the_closed_form():
    mesh = UnitIntervalMesh(64)
    kappa, g = real(mesh, 2.0), real(mesh, G)
    problem = slab(mesh, kappa, s=g)
    result, tape = record(lambda: EnergyMinimizer(problem).solve(problem.state(G)))
    assert len(tape.get_blocks()) == 1
    angle = np.pi / (4 * np.sqrt(2.0))
    exact = 2 * G**2 * (np.sin(angle) ** 2 - angle * np.sin(angle) * np.cos(angle)), 8 * G * np.sin(angle) ** 2
    continue_annotation()
    through_the_state = problem.energy(result.state)
    pause_annotation()
    for energy in (result.energy, through_the_state):
        gradient = ReducedFunctional(energy, [Control(kappa), Control(g)]).derivative(apply_riesz=True)
        assert [float(each) for each in gradient] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parallel([1, 3])
@pytest.mark.slow
def test_second_derivatives_have_taylor_order_three():
    mesh = UnitIntervalMesh(12)
    (x,) = SpatialCoordinate(mesh)
    kappa, g, angle = (real(mesh, value) for value in (1.3, 0.7, 0.3))
    field = Function(VectorFunctionSpace(mesh, "CG", 1, dim=3)).interpolate(as_vector([x, 1, 2 * x]))
    anchoring = [StrongAnchoring(1, g**2, (1 + angle, 2 * sin(angle), 0.2)), StrongAnchoring(2, G, field)]
    problem = EricksenProblem(mesh, kappa, anchoring=anchoring, terms=[ExternalField(0.3, field)], director_dim=3)

    def forward():
        result = EnergyMinimizer(problem).solve()
        return assemble((result.state.s**2 + result.state.n[1] * result.state.n[0]) * dx) + result.energy**2

    controls = [kappa, g, angle, field]
    reduced = ReducedFunctional(record(forward)[0], [Control(each) for each in controls])
    direction = [*(real(mesh, value) for value in (1.0, -0.5, 0.8)), field.copy(deepcopy=True)]
    direction[-1].dat.data[:] = np.random.default_rng(0).uniform(-1, 1, field.dat.data.shape)
    assert taylor_to_dict(reduced, controls, direction)["R2"]["Rate"] == pytest.approx([3] * 3, abs=0.1)
    slope = sum(step._ad_dot(gradient) for step, gradient in zip(direction, reduced.derivative(), strict=True))
    assert reduced.tlm(direction) == pytest.approx(slope, rel=1e-6)


def test_kappa_may_be_an_expression_in_a_control():
    mesh = IntervalMesh(64, 4.0)
    logarithm = real(mesh, 0.0)
    result, _ = record(EnergyMinimizer(slab(mesh, 2 * exp(logarithm))).solve)
    assert result.parameters["problem"]["kappa"] == 2
    slope = 2 * (slab_energy(2.001) - slab_energy(1.999)) / 0.002 / 4
    gradient = ReducedFunctional(result.energy, Control(logarithm)).derivative()
    assert gradient.dat.data_ro[0] == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize("method", ["L-BFGS-B", "Newton-CG", "TAO"])
def test_optimisers_recover_kappa_from_the_exact_energy(method):
    mesh = UnitIntervalMesh(64)
    kappa = real(mesh, 0.5)
    minimizer = EnergyMinimizer(slab(mesh, kappa, real(mesh, G)))
    misfit, _ = record(lambda: 1e3 * (minimizer.solve().energy - slab_energy(0.6)) ** 2)
    reduced = ReducedFunctional(misfit, Control(kappa))
    if method == "TAO":
        best = TAOSolver(MinimizationProblem(reduced), {"tao_type": "nls", "tao_gatol": 1e-6}).solve()
    else:
        best = minimize(reduced, method=method)
    assert float(best) == pytest.approx(0.6, rel=1e-3)


def test_each_solve_on_the_tape_keeps_the_data_that_it_had():
    mesh = UnitIntervalMesh(64)
    kappa, g = real(mesh, 2.0), Constant(G)
    problem = slab(mesh, kappa, g)
    minimizer = EnergyMinimizer(problem)

    def two_experiments():
        first = minimizer.solve().energy
        g.assign(G / 2)
        mesh.coordinates.dat.data[:] *= 2
        return first + minimizer.solve().energy

    reduced = ReducedFunctional(record(two_experiments)[0], Control(kappa))
    problem.anchoring = ()
    assert reduced(real(mesh, 1.0)) == pytest.approx(1.125 * slab_energy(1.0), rel=1e-4)
    slope = 1.125 * (slab_energy(1.001) - slab_energy(0.999)) / 0.002
    assert float(reduced.derivative(apply_riesz=True)) == pytest.approx(slope, rel=1e-3)
    assert float(g) == G / 2


def test_solves_can_be_chained_through_copies_and_numbers():
    mesh = UnitIntervalMesh(64)
    kappa, g = real(mesh, 2.0), real(mesh, G)
    minimizer = EnergyMinimizer(slab(mesh, kappa, g))

    def forward():
        first = minimizer.solve()
        with pytest.raises(TypeError, match="would lose its derivative"):
            slab(mesh, first.energy)
        g.assign(first.energy)
        return minimizer.solve().energy + minimizer.problem.energy(minimizer.resume(first).state.copy())

    reduced = ReducedFunctional(record(forward)[0], Control(kappa))

    def exact(value):
        return 2 * slab_energy(value) ** 3 / G**2

    low, middle, high = (exact(value) for value in (1.99, 2.0, 2.01))
    assert float(reduced.derivative(apply_riesz=True)) == pytest.approx((high - low) / 0.02, rel=2e-3)
    curvature = float(reduced.hessian(real(mesh, 1.0), apply_riesz=True))
    assert curvature == pytest.approx((high - 2 * middle + low) / 0.01**2, rel=2e-3)


@pytest.mark.parametrize(
    ("where", "family", "message"), [(1, "DG", "discontinuous"), ([(1, 3)], "CG", "intersection of boundaries")]
)
def test_anchoring_without_a_derivative_is_refused_only_as_a_control(where, family, message):
    mesh = UnitSquareMesh(3, 3)
    g, other = Function(FunctionSpace(mesh, family, 1)).assign(0.6), real(mesh, 0.6)
    problem = EricksenProblem(
        mesh, 1.0, anchoring=[StrongAnchoring(where, g, (1, 0)), StrongAnchoring(2, other, (0, 1))]
    )
    result, _ = record(EnergyMinimizer(problem).solve)
    assert taylor_test(ReducedFunctional(result.energy, Control(other)), other, real(mesh, 1.0)) > 1.9
    with pytest.raises(NotImplementedError, match=message):
        ReducedFunctional(result.energy, Control(g)).derivative()


def test_a_replay_stays_on_its_branch_and_leaves_the_users_data_alone():
    mesh = UnitIntervalMesh(60)
    q0 = real(mesh, 3.0)
    anchoring, terms = [StrongAnchoring("on_boundary", G, (0, 1, 0))], [FrankElasticity(2.0, 1.0, 2.0, q0)]
    problem = EricksenProblem(mesh, 1.0, DoubleWell(100.0), anchoring, terms, director_dim=3)
    turn = 2 * np.pi * SpatialCoordinate(mesh)[0]
    result, _ = record(lambda: EnergyMinimizer(problem).solve(problem.state(G, (0, cos(turn), sin(turn)))))
    reduced = ReducedFunctional(result.energy, Control(q0))
    # The untwisted state is lower, at G^2 / 2 * 2.8^2.
    assert reduced(real(mesh, 2.8)) == pytest.approx(G**2 / 2 * (2 * np.pi - 2.8) ** 2, rel=0.02)
    assert float(q0) == 3.0
    assert taylor_test(reduced, q0, real(mesh, 1.0)) == pytest.approx(2, abs=0.1)


@pytest.mark.parallel([1, 3])
def test_no_gradient_of_a_state_that_has_not_converged():
    mesh = UnitIntervalMesh(16)
    kappa = real(mesh, 2.0)
    with pytest.warns(RuntimeWarning, match="max_iterations"):
        result, _ = record(EnergyMinimizer(slab(mesh, kappa, real(mesh, G)), max_iterations=2).solve)
    with pytest.raises(ConvergenceError, match="has not converged"):
        ReducedFunctional(result.energy, Control(kappa)).derivative()


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("check_stability", [True, False])
def test_no_gradient_where_the_second_variation_is_singular(check_stability):
    mesh = UnitIntervalMesh(16)
    kappa = real(mesh, 2.0)
    problem = EricksenProblem(mesh, kappa, DoubleWell(1.0), director_dim=3)
    result, _ = record(EnergyMinimizer(problem, check_stability=check_stability).solve)
    with pytest.raises(ConvergenceError, match="singular"):
        ReducedFunctional(result.energy, Control(kappa)).derivative()


def test_a_replay_leaves_a_pinned_defect_where_it_is():
    mesh = UnitSquareMesh(32, 32)
    kappa = real(mesh, 2.0)
    problem = square_problem(mesh, kappa, c_dw=1e4)
    start = problem.state(G, around(mesh, (0.32, 0.43)), blend=True)
    with pytest.warns(RuntimeWarning, match="not resolved"):
        result, _ = record(lambda: EnergyMinimizer(problem, stay_in_basin=True).solve(start))
        assert EnergyMinimizer(problem).solve(result).energy < result.energy - 0.05
        assert ReducedFunctional(result.energy, Control(kappa))(kappa) == pytest.approx(result.energy, rel=1e-10)


@pytest.mark.parallel([1, 3])
def test_a_replay_refuses_what_a_solve_refuses():
    mesh = UnitIntervalMesh(16)
    depth, strength = real(mesh, 1.0), real(mesh, 1.0)
    terms = [WeakAnchoring(2, 2 * strength, (0, 1, 1))]
    problem = EricksenProblem(mesh, 1.0, DoubleWell(depth), [StrongAnchoring(1, n=(0, 1, 0))], terms, director_dim=3)
    result, _ = record(EnergyMinimizer(problem).solve)
    reduced = ReducedFunctional(result.energy, [Control(depth), Control(strength)])
    for values, message in [((-1.0, 1.0), "c_dw must be non-negative"), ((1.0, -1.0), "strength must be non-negative")]:
        with pytest.raises(ValueError, match=message):
            reduced([real(mesh, value) for value in values])
    assert reduced([depth, strength]) == pytest.approx(result.energy)
