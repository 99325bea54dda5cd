"""Each error names its cause, and is raised on every rank."""

import numpy as np
import pytest
from firedrake import (
    Constant,
    ConvergenceError,
    ExtrudedMesh,
    IntervalMesh,
    SpatialCoordinate,
    UnitIntervalMesh,
    UnitSquareMesh,
    conditional,
    ds,
    dx,
)

from firedrake_ericksen import (
    DoubleWell,
    EnergyMinimizer,
    EricksenProblem,
    ExternalField,
    FrankElasticity,
    GradientFlow,
    Material,
    PlanarAnchoring,
    Sphere,
    SplitPotential,
    StrongAnchoring,
    WeakAnchoring,
    WeightedH1Metric,
    box_mesh,
    crossed_polarisers,
    find_defects,
    name_boundaries,
)

from support.problems import G, around, point_defect
from support.results import column, distance

everywhere = pytest.mark.parallel([1, 3])


@pytest.fixture(scope="module")
def mesh():
    return name_boundaries(UnitSquareMesh(6, 6), {"left": 1, "nothing": ()})


def anchored(mesh, where=1, s=G, n=(1, 0)):
    return EricksenProblem(mesh, 1.0, anchoring=[StrongAnchoring(where, s, n)])


def in_a_corner(mesh, there, elsewhere):
    """A fault that only one rank sees."""
    x, y = SpatialCoordinate(mesh)
    return conditional(x + y < 0.4, Constant(there), Constant(elsewhere))


@everywhere
@pytest.mark.parametrize("value", [0, -1.0, np.inf, np.nan])
def test_numbers_must_be_positive_and_finite(mesh, value):
    with pytest.raises(ValueError, match="kappa must be positive and finite"):
        EricksenProblem(mesh, value)
    for name in ("tau_n", "tau_s", "tol"):
        with pytest.raises(ValueError, match=f"{name} must be positive and finite"):
            GradientFlow(anchored(mesh), **{"tau_n": 1, "tau_s": 1, name: value})
    with pytest.raises(ValueError, match=r"alpha must lie in \(0, 2\]"):
        WeightedH1Metric(value)


FAULTS = {
    r"anchored s on 1 is not in \(0, 1\), at \(0, 0": lambda m: anchored(m, s=in_a_corner(m, 1.0, 0.5)),
    "anchored s on 'left' is not in": lambda m: anchored(m, "left", s=np.nan),
    r"director on 1 is zero, at \(0, 0.5\)": lambda m: anchored(m, n=around(m, (0, 0.5))),
    "director on 1 is NaN": lambda m: anchored(m, n=(in_a_corner(m, np.nan, 1.0), 0)),
    "zero or NaN on a whole cell": lambda m: anchored(m).state(n=(in_a_corner(m, 0.0, 1.0), 0)),
    "s is NaN": lambda m: anchored(m).state(s=in_a_corner(m, np.nan, 0.5)),
    "must have 2 components.*director_dim=3": lambda m: anchored(m, n=(1, 0, 0)),
    "n must have 2 components": lambda m: anchored(m).state(n=1.0),
    "s must be a scalar": lambda m: anchored(m).state(s=(1, 0)),
    "unknown boundary 'lfet'.*did you mean 'left'.*ids 1, 2, 3, 4": lambda m: anchored(m, "lfet"),
    "unknown boundary 7": lambda m: EricksenProblem(m, 1, terms=[PlanarAnchoring(7, 1)]),
    "boundary 'nothing' is empty.*'left'": lambda m: anchored(m, "nothing"),
    "simplicial.*quadrilateral": lambda m: EricksenProblem(UnitSquareMesh(3, 3, quadrilateral=True), 1),
    "simplicial": lambda m: EricksenProblem(ExtrudedMesh(m, 2), 1),
    "pass director_dim=2 or 3": lambda m: EricksenProblem(UnitIntervalMesh(6), 1),
    "only if some boundary": lambda m: GradientFlow(EricksenProblem(m, 1), 1, 1, metric=WeightedH1Metric(2)),
    "integral over dx": lambda m: GradientFlow(EricksenProblem(m, 1), 1, 1, metric=lambda t, phi: t * phi * ds),
    "formulation must be one of": lambda m: GradientFlow(anchored(m), 1, 1, formulation="saddle"),
    "presets of the tangent": lambda m: GradientFlow(anchored(m), 1, 1, preset="schur"),
    "another mesh": lambda m: EnergyMinimizer(anchored(m)).solve(point_defect(3)[1]),
    "kappa must be positive and finite, not -1": lambda m: EricksenProblem(m, 1 - Constant(2)),
    "c_dw must be non-negative": lambda m: DoubleWell(-1),
    "strength must be non-negative": lambda m: WeakAnchoring(1, -1, "normal"),
    "twist must be positive": lambda m: FrankElasticity(1, 0, 1),
    "look like SI values": lambda m: FrankElasticity(6.2e-12, 3.9e-12, 8.2e-12),
    "field has 3 components": lambda m: EricksenProblem(m, 1, terms=[ExternalField(1, (0, 0, 1))]),
    "quadratic in s": lambda m: GradientFlow(EricksenProblem(m, 1, SplitPotential(lambda s: s**4, lambda s: s)), 1, 1),
    "energy law with FrankElasticity, ExternalField, lambda": lambda m: GradientFlow(
        EricksenProblem(m, 1, terms=[FrankElasticity(1, 2, 3), ExternalField(1, (0, 1)), lambda s, n: s * dx]), 1, 1
    ),
}


@everywhere
@pytest.mark.parametrize("message", FAULTS)
def test_the_message_names_the_cause(mesh, message):
    with pytest.raises(ValueError, match=message):
        FAULTS[message](mesh)


def test_a_form_is_no_term_and_a_field_is_no_kappa(mesh):
    with pytest.raises(TypeError, match=r"a function \(s, n\) -> form"):
        EricksenProblem(mesh, 1, terms=[1 * dx(mesh)])
    with pytest.raises(TypeError, match="kappa must be a number, the same everywhere"):
        EricksenProblem(mesh, 1 + SpatialCoordinate(mesh)[0])


def test_a_solver_parameter_that_reaches_no_solve_is_pointed_out(mesh):
    with pytest.warns(RuntimeWarning, match="'director_pc_type' names no KSP option"):
        EnergyMinimizer(anchored(mesh), solver_parameters={"director": {"pc_type": "gamg"}})


@pytest.mark.parametrize("metric", [WeightedH1Metric, "L2", lambda t, phi: t * phi])
def test_a_metric_must_give_a_form(mesh, metric):
    with pytest.raises(TypeError, match="metric must be L2Metric"):
        GradientFlow(anchored(mesh), 1, 1, metric=metric)


@everywhere
@pytest.mark.parametrize(
    ("formulation", "parameters", "message"),
    [
        ("tangent", {"ksp_max_it": 1, "pc_type": "none"}, r"-ericksen_n_\* failed: DIVERGED_MAX_IT"),
        ("tangent", {"s": {"ksp_max_it": 1, "pc_type": "none"}}, r"-ericksen_s_\* failed: DIVERGED_MAX_IT"),
        ("tangent", {"ksp_type": "preonly", "pc_type": "jacobi"}, "preonly left a relative residual"),
        ("tangent", {"pc_type": "gmag"}, "gmag"),
        ("saddle_point", {"ksp_max_it": 1, "pc_type": "none"}, r"-ericksen_n_\* failed: DIVERGED"),
        ("saddle_point", {"ksp_type": "preonly", "pc_type": "jacobi"}, "preonly left a relative residual"),
    ],
)
def test_a_failed_linear_solve_is_an_error(formulation, parameters, message):
    problem, start = point_defect()
    with pytest.raises(ConvergenceError, match=message):
        GradientFlow(problem, 0.1, 0.1, formulation=formulation, solver_parameters=parameters).solve(start)


@everywhere
@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda problem, **limit: GradientFlow(problem, 0.1, 0.1, **limit), {"max_iterations": 3}),
        (lambda problem, **limit: GradientFlow(problem, 0.1, 0.1, **limit), {"max_director_steps": 2}),
        (EnergyMinimizer, {"max_iterations": 3}),
        (EnergyMinimizer, {"max_iterations": 14}),
    ],
)
def test_a_limit_warns_and_leaves_the_state_intact(make, limit):
    problem, start = point_defect()
    untouched = start.copy()
    with pytest.warns(RuntimeWarning, match=next(iter(limit))):
        result = make(problem, **limit).solve(start)
    assert not result.converged and result.stable is None
    assert result.iterations == limit.get("max_iterations", 1)
    assert problem.energy(result.state) == pytest.approx(result.energy, rel=1e-12)
    assert (np.diff(column(result, "energy")) <= 0).all()
    assert distance(start, untouched) == 0


@everywhere
def test_a_callback_that_fails_or_stops_on_one_rank_does_so_on_all():
    problem, start = point_defect()

    def raiser(error):
        def callback(result):
            if result.iterations == 2 and problem.mesh.comm.rank == problem.mesh.comm.size - 1:
                raise error

        return callback

    with pytest.raises(KeyError, match="mine"):
        GradientFlow(problem, 0.1, 0.1).solve(start, callbacks=[raiser(KeyError("mine"))])
    assert GradientFlow(problem, 0.1, 0.1).solve(start, callbacks=[raiser(StopIteration())]).iterations == 2


def test_s_outside_its_physical_range_is_pointed_out():
    problem, start = point_defect()
    with pytest.warns(RuntimeWarning, match=r"physical range \(-1, 1\)"):
        GradientFlow(problem, 0.1, 0.1, tol=1e-2).solve(problem.state(1.1, start.n))


def test_the_isotropic_state_is_pointed_out_and_has_no_defects():
    problem = EricksenProblem(UnitIntervalMesh(8), 1.0, terms=[lambda s, n: s**2 * dx], director_dim=3)
    with pytest.warns(RuntimeWarning, match="isotropic"):
        assert find_defects(EnergyMinimizer(problem, check_stability=False).solve()) == []


def test_lengths_in_metres_where_they_do_not_belong():
    for periodic in ("", "xy"):
        with pytest.raises(ValueError, match="in micrometres"):
            box_mesh(
                (0, 0, 0),
                np.full(3, 4e-6),
                cell_size=1e-6,
                particles=[Sphere(np.full(3, 2e-6), 9e-7)],
                periodic=periodic,
            )
    anchoring = [StrongAnchoring((1, 2), n=(0, 1, 1))]
    cell = Material.named("5CB").problem(IntervalMesh(4, 1.0), length_unit=1e-6, anchoring=anchoring)
    with pytest.raises(ValueError, match="no light"):
        crossed_polarisers(EnergyMinimizer(cell).solve(), birefringence=0.2, wavelength=550e-9, axis="x")
