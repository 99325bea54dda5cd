"""Each term by a Taylor test and against a closed form. The cells lie between plates at x = 0 and x = 1."""

import numpy as np
import pytest
from firedrake import (
    Constant,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitIntervalMesh,
    UnitSquareMesh,
    as_vector,
    assemble,
    derivative,
    dx,
)
from scipy.optimize import brentq

from firedrake_ericksen import (
    DoubleWell,
    EnergyMinimizer,
    EricksenProblem,
    ExternalField,
    FrankElasticity,
    GradientFlow,
    PlanarAnchoring,
    State,
    StrongAnchoring,
    WeakAnchoring,
    sample_line,
)

from support.problems import around

S, SPLAY, TWIST, BEND = 0.75, 1.1, 0.6, 1.7
X, Y, Z = (1, 0, 0), (0, 1, 0), (0, 0, 1)


def cell(anchoring, terms, c_dw=1e6):
    """The deep well holds s at 0.75, where the closed forms of the Oseen-Frank model apply."""
    return EricksenProblem(UnitIntervalMesh(200), 1.0, DoubleWell(c_dw), anchoring, terms, director_dim=3)


def magnetic_cell(easy_axis, field, anisotropy=2.0, q0=0.0, where="on_boundary"):
    terms = [FrankElasticity(SPLAY, TWIST, BEND, q0), ExternalField(anisotropy, field)]
    return cell([StrongAnchoring(where, S, easy_axis)], terms)


@pytest.mark.parametrize(
    "term",
    [
        WeakAnchoring(1, 2.0, (1, 2, 3), preferred_s=0.5),
        WeakAnchoring((1, 3), 2.0, "normal"),
        PlanarAnchoring("on_boundary", 2.0),
        ExternalField(-1.5, (1, 2, 3)),
        FrankElasticity(SPLAY, TWIST, BEND, q0=2.0),
    ],
    ids=lambda term: type(term).__name__,
)
def test_taylor_remainders_are_of_second_order(term):
    state = EricksenProblem(UnitSquareMesh(3, 3), 1.0, director_dim=3).state()
    random, direction = np.random.default_rng(3), state.copy()
    for field in (state.s, state.n, direction.s, direction.n):
        field.dat.data[:] = random.uniform(-1, 1, field.dat.data.shape)
    form = term(state.s, state.n)
    energy = assemble(form)
    slope = assemble(derivative(form, state.s, direction.s) + derivative(form, state.n, direction.n))
    remainders = []
    for step in (2e-3, 1e-3, 5e-4):
        moved = state.copy()
        moved.s.assign(state.s + step * direction.s)
        moved.n.assign(state.n + step * direction.n)
        remainders.append(abs(assemble(term(moved.s, moved.n)) - energy - step * slope))
    assert -np.diff(np.log2(remainders)) == pytest.approx([2, 2], abs=0.05)


def test_frank_energy_of_a_linear_director_in_3d():
    """n = (1 + a x, b x + c z, 0): div n = a, curl n = (-c, 0, b)."""
    a, b, c, q0, mesh = 0.3, 0.5, 0.7, 0.4, UnitCubeMesh(1, 1, 1)
    problem = EricksenProblem(mesh, 1.0, terms=[FrankElasticity(SPLAY, TWIST, BEND, q0)])
    x, _, z = SpatialCoordinate(mesh)
    state = problem.state(s=0.5)
    state.n.interpolate(as_vector([1 + a * x, b * x + c * z, 0]))
    first, second = 1 + a + a**2 / 3, b**2 / 3 + b * c / 2 + c**2 / 3  # the means of n_x^2 and n_y^2
    bending = (first + second) * (b**2 + c**2) - c**2 * first
    twisting = TWIST * (a**2 + b**2 + c**2 - 2 * q0 * c * (1 + a / 2) + q0**2)
    expected = 0.5**2 / 2 * (twisting + (SPLAY - TWIST) * a**2 + (BEND - TWIST) * bending)
    assert problem.energy(State(state.s, state.n)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("easy_axis", "along", "constant"), [(Y, X, SPLAY), (Y, Z, TWIST), (X, Y, BEND)])
def test_freedericksz_thresholds(easy_axis, along, constant):
    threshold, field = np.pi * np.sqrt(constant * S / 2.0), Constant(along)
    minimizer = EnergyMinimizer(magnetic_cell(easy_axis, field))
    tilts = []
    for ratio in (0.995, 1.005):
        field.assign(ratio * threshold * np.array(along))
        uniform = minimizer.problem.state(S, easy_axis)
        assert minimizer.stability(uniform).stable == (ratio < 1)
        tilts.append(abs(sample_line(minimizer.solve(uniform), [0], [1], 3).n[1] @ along))
    assert tilts[0] < 1e-3 and 0.05 < tilts[1] < 0.25


def test_negative_anisotropy_turns_the_director_across_the_field():
    threshold = np.pi * np.sqrt(BEND * S / 2.0)
    for ratio in (0.99, 1.01):
        problem = magnetic_cell(X, (ratio * threshold, 0, 0), anisotropy=-2.0)
        assert EnergyMinimizer(problem).stability(problem.state()).stable == (ratio < 1)


@pytest.mark.parametrize("q0", [5.0, -9.0])
def test_cholesteric_pitch_and_handedness(q0):
    result = EnergyMinimizer(magnetic_cell(Y, (0, 0, 0), q0=q0, where=1)).solve()
    line = sample_line(result, [0], [1])
    assert np.unwrap(np.arctan2(line.n[:, 2], line.n[:, 1])) == pytest.approx(
        q0 * line.points[:, 0], rel=3e-3, abs=1e-4
    )


@pytest.mark.parametrize("strength", [0.7, 30.0])
def test_surface_angle_of_a_weakly_anchored_twist_cell(strength):
    """The torques balance where angle = W/2 sin(2 (easy - angle))."""
    easy = 1.2
    problem = cell([StrongAnchoring(1, S, Y)], [WeakAnchoring(2, strength, (0, 3 * np.cos(easy), 3 * np.sin(easy)))])
    n = sample_line(EnergyMinimizer(problem).solve(), [0], [1], 2).n[1]
    expected = brentq(lambda angle: angle - strength / 2 * np.sin(2 * (easy - angle)), 0, easy)
    assert np.arctan2(n[2], n[1]) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("solver", ["minimizer", "flow"])
def test_hybrid_cell_without_strong_anchoring(solver):
    """Homeotropic against planar: the director turns by the angle t with t = W/2 sin(pi/2 - t)."""
    problem = cell([], [WeakAnchoring(1, 4.0, "normal"), PlanarAnchoring(2, 4.0)], c_dw=100.0)
    x = SpatialCoordinate(problem.mesh)[0]
    solver = EnergyMinimizer(problem) if solver == "minimizer" else GradientFlow(problem, 0.2, 1.0, tol=1e-9)
    ends = sample_line(solver.solve(problem.state(S, (1.25 - x, 0.25 + x, 0))), [0], [1], 2).n
    turn = brentq(lambda angle: angle - 2 * np.cos(angle), 0, np.pi / 2)
    assert np.arctan2(ends[:, 1], ends[:, 0]) == pytest.approx(np.pi / 4 + np.array([-turn, turn]) / 2, abs=0.01)


def test_a_preferred_s_is_a_robin_condition():
    """kappa s' = W_s (s_0 - s) at the surface, with s linear."""
    term = WeakAnchoring(2, 5.0, Y, preferred_s=0.3, s_strength=4.0)
    problem = EricksenProblem(UnitIntervalMesh(8), 2.0, None, [StrongAnchoring(1, S, Y)], [term], director_dim=3)
    assert EnergyMinimizer(problem).solve().min_s == pytest.approx((2 * S + 4 * 0.3) / 6, rel=1e-5)


def test_a_users_term_with_a_field_of_strengths_is_like_a_built_in_one():
    mesh = UnitSquareMesh(6, 6)
    chi = Function(FunctionSpace(mesh, "CG", 1)).interpolate(30 * SpatialCoordinate(mesh)[0])

    def own_field(s, n):
        return -chi / 2 * s * (n[1] ** 2 - 1 / 3) * dx

    anchoring = [StrongAnchoring(1, S, around(mesh, (-1, 0)))]
    own, built_in = (
        EnergyMinimizer(EricksenProblem(mesh, 1.0, DoubleWell(10), anchoring, [term]), check_stability=False).solve()
        for term in (own_field, ExternalField(chi, (0, 1)))
    )
    assert own.history[-1]["energy_own_field"] == pytest.approx(built_in.history[-1]["energy_ExternalField"], rel=1e-5)
    assert own.energy < -1
