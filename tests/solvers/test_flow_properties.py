"""Propositions 4.2 and 4.4 of the paper, on seeded random problems and on meshes with obtuse cells."""

import warnings

import numpy as np
import pytest
from firedrake import (
    Constant,
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitSquareMesh,
    assemble,
    dx,
    grad,
    inner,
    pi,
)

from firedrake_ericksen import (
    DoubleWell,
    EnergyMinimizer,
    EricksenProblem,
    GradientFlow,
    L2Metric,
    PlanarAnchoring,
    SplitPotential,
    StrongAnchoring,
    WeakAnchoring,
    WeightedH1Metric,
)

from support.problems import G, slab
from support.results import column, distance, values


def random_problem(dimension, seed, terms=()):
    random = np.random.default_rng(seed)
    mesh = UnitSquareMesh(6, 6) if dimension == 2 else UnitCubeMesh(3, 3, 3)
    points = mesh.coordinates.dat.data
    points += random.uniform(-0.04, 0.04, points.shape)
    points[:, 0] -= 1.5 * points[:, 1]
    corners = points[mesh.coordinates.cell_node_map().values]
    assert np.einsum("ci,cji->cj", corners[:, 1] - corners[:, 0], corners[:, 2:] - corners[:, :1]).min() < 0, "obtuse"
    s, n = Function(FunctionSpace(mesh, "CG", 1)), Function(mesh.coordinates.function_space())
    s.dat.data[:], n.dat.data[:] = random.uniform(0.2, 0.8, len(points)), random.normal(size=points.shape)
    kappa, c_dw = 10 ** random.uniform(-1, 0.5, 2)
    problem = EricksenProblem(mesh, kappa, DoubleWell(c_dw), [StrongAnchoring((1, 3), s, n)], terms)
    return problem, problem.state(s, n), 10 ** random.uniform(-3, 0, 2)


def one_iteration(problem, start, *taus, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return GradientFlow(problem, *taus, max_iterations=1, **keywords).solve(start)


def quadratic_part(problem, s, n):
    return sum(assemble(form) for name, form in problem.energy_forms(s, n).items() if name != "potential")


def quotient(new, old, tau):
    return Function(new.function_space()).assign((new - old) / tau)


def own_metric(t, phi):
    return (inner(t, phi) + Constant(0.1) * inner(grad(t), grad(phi))) * dx


WEAK = (WeakAnchoring(2, 3.0, (1, 2)), PlanarAnchoring(4, 5.0))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("formulation", ["tangent", "saddle_point"])
@pytest.mark.parametrize(
    ("dimension", "metric", "terms"),
    [
        (2, L2Metric(), ()),
        (2, WeightedH1Metric(1.5), ()),
        (3, L2Metric(), ()),
        (2, L2Metric(), WEAK),
        (2, own_metric, WEAK),
    ],
    ids=["2D", "H1", "3D", "weak", "weak and own metric"],
)
def test_the_energy_law_holds_step_by_step(dimension, metric, terms, formulation, seed):
    problem, start, (tau_n, tau_s) = random_problem(dimension, seed, terms)
    fixed = DirichletBC(start.s.function_space(), 0, (1, 3)).nodes
    old = start
    for _ in range(2):
        new = one_iteration(
            problem, old, tau_n, tau_s, metric=metric, formulation=formulation, max_director_steps=1
        ).state
        t, rate = quotient(new.n, old.n, tau_n), quotient(new.s, old.s, tau_s)
        lost_by_n = tau_n * assemble(metric(t, t)) + tau_n**2 * quadratic_part(problem, old.s, t)
        lost_by_s = tau_s * assemble(rate**2 * dx) + tau_s**2 * quadratic_part(problem, rate, new.n)
        identity = quadratic_part(problem, old.s, old.n) - quadratic_part(problem, old.s, new.n)
        assert identity == pytest.approx(lost_by_n, rel=1e-6)
        assert problem.energy(new) - problem.energy(old) <= -(lost_by_n + lost_by_s) * (1 - 1e-6) < 0
        assert np.abs(np.sum(t.dat.data_ro * old.n.dat.data_ro, axis=1)).max() < 1e-7 * np.abs(t.dat.data_ro).max()
        assert np.linalg.norm(new.n.dat.data_ro, axis=1).min() > 1 - 1e-12
        assert np.array_equal(values(new)[fixed], values(start)[fixed])
        old = new


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_whole_inner_loop_dissipates_the_sum_of_its_steps(dimension):
    problem, start, _ = random_problem(dimension, seed=7)
    whole, state, lost, steps = one_iteration(problem, start, 0.3, 0.1, tol=0.03), start, 0.0, []
    while not steps or steps[-1] >= 0.03:
        n = one_iteration(problem, state, 0.3, 0.1, max_director_steps=1).state.n
        t = quotient(n, state.n, 0.3)
        steps.append(0.3 * assemble(L2Metric()(t, t)) + 0.3**2 * quadratic_part(problem, start.s, t))
        state, lost = type(start)(start.s, n), lost + steps[-1]
    assert whole.director_steps == len(steps) > 2
    assert np.allclose(whole.state.n.dat.data_ro, state.n.dat.data_ro, atol=1e-6)
    assert whole.energy < problem.energy(start) - lost


def test_the_length_error_is_first_order_in_tau_n():
    problem = slab(12, kappa=2.0)
    x = SpatialCoordinate(problem.mesh)[0]
    start = problem.state(G, (x * (1 - x) * pi, 1 - x, x))
    results = [GradientFlow(problem, tau, 0.1, tol=1e-5 * tau).solve(start) for tau in (4e-3, 2e-3, 1e-3)]
    errors = np.array([result.unit_length_error for result in results])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([1, 1], abs=0.1)
    assert (np.diff(column(results[0], "unit_length_error")) >= 0).all()


def test_the_flow_refuses_a_line_field():
    problem = slab(4, kappa=2.0)
    problem.line_field = True
    with pytest.raises(ValueError, match=r"needs a director with a sign.*line_field=True. EnergyMinimizer can"):
        GradientFlow(problem, 0.1, 0.1)


def test_a_users_splitting_changes_the_path_but_not_the_goal():
    problem, start, _ = random_problem(2, seed=1)
    c = Constant(float(problem.potential.c_dw))
    own = SplitPotential(lambda s: 100 * c * s**2, lambda s: 100 * c * s**2 - problem.potential(s))
    other = EricksenProblem(problem.mesh, problem.kappa, own, problem.anchoring)
    assert other.energy(start) == pytest.approx(problem.energy(start), rel=1e-12)
    assert distance(one_iteration(other, start, 0.1, 0.1).state, one_iteration(problem, start, 0.1, 0.1).state) > 1e-3
    minimum = EnergyMinimizer(problem, check_stability=False).solve(start).state
    assert distance(GradientFlow(other, 0.1, 0.1).solve(minimum).state, minimum) < 1e-5


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_the_minimizer_descends_on_these_meshes_too(dimension, seed):
    problem, start, _ = random_problem(dimension, seed)
    result = EnergyMinimizer(problem).solve(start)
    assert (np.diff(column(result, "energy"))[column(result, "stage")[1:] == "main"] < 0).all()
    assert result.energy == pytest.approx(problem.energy(result.state), rel=1e-12)
    assert np.abs(np.linalg.norm(result.state.n.dat.data_ro, axis=1) - 1).max() < 1e-14
    assert result.stable
