"""Multigrid on a MeshHierarchy, matrix types and Python preconditioners, as a Firedrake user expects them."""

import warnings
from functools import cache, partial

import numpy as np
import pytest
from firedrake import (
    AssembledPC,
    AuxiliaryOperatorPC,
    ConvergenceError,
    DirichletBC,
    MeshHierarchy,
    PCBase,
    PETSc,
    UnitCubeMesh,
    UnitSquareMesh,
    dx,
)

from firedrake_ericksen import Dynamics, EnergyMinimizer, EricksenProblem, GradientFlow, StrongAnchoring

from support.devices import cell, tilt
from support.problems import G, around, point_defect, square_problem
from support.results import column, distance

FORMULATIONS = pytest.mark.parametrize("formulation", ["tangent", "saddle_point"])
MG = {"pc_type": "mg"}


@cache
def squares():
    return MeshHierarchy(UnitSquareMesh(4, 4), 4)


def defect_on(mesh):
    problem = square_problem(mesh)
    return problem, problem.state(s=G, n=around(mesh, (0.24, 0.41)))


def a_few_steps(problem, start, max_iterations=2, **keywords):
    flow = GradientFlow(problem, 0.1, 0.1, tol=0.03, max_iterations=max_iterations, **keywords)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the solver stopped")
        return flow.solve(start)


def one_step(problem, start, **keywords):
    return a_few_steps(problem, start, max_iterations=1, max_director_steps=1, **keywords).history[1]


class Views:
    """Has PETSc describe solves in files."""

    def __init__(self, folder):
        self.folder = folder.parent

    def of(self, solve, **options):
        return {solve: {**options, "ksp_view": f"ascii:{self.folder / solve}"}}

    def __getitem__(self, solve):
        PETSc.COMM_WORLD.barrier()
        return (self.folder / solve).read_text()


@pytest.fixture
def views(folder):
    return Views(folder)


@pytest.mark.parallel([1, 2])
@FORMULATIONS
@pytest.mark.parametrize("by", ["option", pytest.param("preset", marks=pytest.mark.slow_in_parallel)])
def test_multigrid_has_all_levels_and_gives_the_flows_iterates(formulation, by, views):
    problem, start = defect_on(squares()[2])
    options, preset = (MG, None) if by == "option" else ({}, "geometric_multigrid")
    parameters = views.of("n", **options) | views.of("s", **options)
    result = a_few_steps(problem, start, formulation=formulation, preset=preset, solver_parameters=parameters)
    assert "levels=3" in views["n"] and "levels=3" in views["s"]
    default = a_few_steps(problem, start)
    assert result.director_steps == default.director_steps > 2 and distance(result.state, default.state) < 1e-6


@pytest.mark.parametrize(
    "keywords",
    [
        {"solver_parameters": {"n": MG, "s": MG}},
        {"preset": "geometric_multigrid"},
        {"formulation": "saddle_point", "solver_parameters": {"n": MG, "s": MG}},
        {"formulation": "saddle_point", "preset": "geometric_multigrid"},
    ],
    ids=str,
)
def test_multigrid_iterations_stay_flat(keywords):
    coarse, fine = (one_step(*defect_on(squares()[level]), **keywords) for level in (2, 4))
    for key in ("krylov_iterations_n", "krylov_iterations_s"):
        assert 1 < fine[key] <= 1.5 * coarse[key]


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
@FORMULATIONS
def test_multigrid_in_three_dimensions_where_neighbouring_bases_differ(formulation):
    counts = []
    for mesh in MeshHierarchy(UnitCubeMesh(2, 2, 2), 3)[2:]:
        anchoring = [StrongAnchoring(5, G, (1, 0, 0)), StrongAnchoring(6, G, (0, 1, 0))]
        problem = EricksenProblem(mesh, 0.2, anchoring=anchoring)
        start = problem.state(s=G, n=around(mesh, (0.24, 0.41, 0.3)), blend=True)
        row = one_step(problem, start, formulation=formulation, preset="geometric_multigrid")
        assert row["energy"] == pytest.approx(one_step(problem, start)["energy"], rel=1e-7)
        counts.append(row["krylov_iterations_n"])
    assert counts[1] <= 1.5 * counts[0]


@pytest.mark.parallel([1, 2])
def test_multigrid_in_the_minimizer(views):
    parameters = views.of("n", **MG) | views.of("s", **MG) | views.of("u", **MG)
    iterations = []
    for level in (2, 3):
        problem, start = defect_on(squares()[level])
        result = EnergyMinimizer(problem, solver_parameters=parameters).solve(start)
        assert all(f"levels={level + 1}" in views[solve] for solve in "nsu")
        iterations.append(result.iterations)
    default = EnergyMinimizer(problem).solve(start)
    # The defect may rest on either side of the middle vertex, so the exact comparison is within one basin.
    assert result.energy == pytest.approx(default.energy, rel=1e-4)
    assert EnergyMinimizer(problem, stay_in_basin=True).solve(result).energy == pytest.approx(result.energy, rel=1e-9)
    assert iterations[1] <= 1.5 * min(iterations[0], default.iterations)


def test_fewer_levels_and_several_refinements_to_a_level(views):
    one_step(*defect_on(squares()[3]), solver_parameters=views.of("n", **MG, pc_mg_levels=2))
    assert "levels=2" in views["n"] and "rows=289" in views["n"]
    mesh = MeshHierarchy(UnitSquareMesh(1, 1), 2, refinements_per_level=2)[-1]
    assert one_step(*defect_on(mesh), solver_parameters=views.of("n", **MG))["krylov_iterations_n"] < 25
    assert "levels=3" in views["n"] and "rows=25" in views["n"]


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    "make",
    [
        lambda problem: GradientFlow(problem, 0.1, 0.1, solver_parameters=MG),
        lambda problem: GradientFlow(problem, 0.1, 0.1, solver_parameters={"s": MG}),
        lambda problem: GradientFlow(problem, 0.1, 0.1, preset="geometric_multigrid"),
        lambda problem: GradientFlow(problem, 0.1, 0.1, formulation="saddle_point", solver_parameters=MG),
        lambda problem: GradientFlow(problem, 0.1, 0.1, formulation="saddle_point", preset="geometric_multigrid"),
        lambda problem: EnergyMinimizer(problem, solver_parameters=MG),
    ],
)
def test_multigrid_without_a_hierarchy_is_refused(make):
    problem, start = point_defect()
    with pytest.raises(ValueError, match=r"-ericksen_[ns]_\* needs a mesh that is a level of a MeshHierarchy"):
        make(problem).solve(start)


@FORMULATIONS
def test_missing_levels_are_pointed_out(formulation):
    with pytest.raises(ValueError, match="pc_mg_levels is 4, but the hierarchy has 2 levels"):
        one_step(*defect_on(squares()[1]), formulation=formulation, solver_parameters={**MG, "pc_mg_levels": 4})
    with pytest.warns(RuntimeWarning, match="has one level, since this is the coarsest mesh"):
        one_step(*defect_on(squares()[0]), formulation=formulation, solver_parameters=MG)


class OwnSchur(AuxiliaryOperatorPC):
    def form(self, pc, test, trial):
        appctx = self.get_appctx(pc)
        appctx["was_asked"] = True
        mass = -appctx["weight"] / (1 + appctx["tau"] * appctx["s"] ** 2) * test * trial * dx
        return mass, [DirichletBC(test.function_space(), 0, appctx["anchored"])]


class OwnJacobi(PCBase):
    def initialize(self, pc):
        self.get_appctx(pc)["was_asked"] = True
        self.update(pc)

    def update(self, pc):
        self.diagonal = pc.getOperators()[1].getDiagonal()

    def apply(self, pc, x, y):
        y.pointwiseDivide(x, self.diagonal)

    applyTranspose = apply


def python(preconditioner, **options):
    return {"pc_type": "python", "pc_python_type": preconditioner, **options}


def split(mat_type, first):
    second = python(f"{__name__}.OwnSchur", aux_pc_type="jacobi")
    blocks = {"fieldsplit_0": {"ksp_type": "preonly", **first}, "fieldsplit_1": {"ksp_type": "preonly", **second}}
    return {"mat_type": mat_type, "pc_type": "fieldsplit", "pc_fieldsplit_type": "schur", **blocks}


ASSEMBLED = python("firedrake.AssembledPC", assembled_pc_type="lu", assembled_pc_factor_mat_solver_type="mumps")


@pytest.mark.slow_in_parallel
@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("preset", "parameters", "expected"),
    [
        (None, {"mat_type": "nest"}, "type: nest"),
        (None, {"mat_type": "matfree"}, "matrix-free"),
        ("schur", {"mat_type": "nest"}, "type: nest"),
        ("schur", {"mat_type": "matfree", "fieldsplit_0": ASSEMBLED}, "AssembledPC"),
        ("geometric_multigrid", {"mat_type": "matfree"}, "levels=2"),
        (None, {"mat_type": "matfree", **ASSEMBLED}, "AssembledPC"),
        (None, split("matfree", ASSEMBLED), "OwnSchur"),
        (None, split("aij", {"pc_type": "gamg"}), "OwnSchur"),
        ("schur", split("nest", MG), "levels=2"),
        (None, split("matfree", python(AssembledPC, assembled_pc_type="mg")), "levels=2"),
    ],
)
def test_firedrakes_options_in_the_saddle_point_give_the_defaults_iterates(preset, parameters, expected, views):
    problem, start = defect_on(squares()[1])
    appctx = {"weight": 0.5}
    keywords = {"preset": preset, "solver_parameters": views.of("n", **parameters), "appctx": appctx}
    result = a_few_steps(problem, start, formulation="saddle_point", **keywords)
    default = a_few_steps(problem, start)
    assert expected in views["n"]
    assert result.director_steps == default.director_steps and distance(result.state, default.state) < 1e-6
    assert appctx == {"weight": 0.5} | ({"was_asked": True} if "fieldsplit_1" in parameters else {})


@pytest.mark.slow_in_parallel
@pytest.mark.parallel([1, 2])
def test_firedrakes_options_in_the_step_in_s(views):
    problem, start = defect_on(squares()[1])
    parameters = views.of("s", mat_type="matfree", **python(AssembledPC, assembled_pc_type="mg"))
    result = a_few_steps(problem, start, solver_parameters=parameters)
    assert "matrix-free" in views["s"] and "levels=2" in views["s"]
    assert distance(result.state, a_few_steps(problem, start).state) < 1e-6


def test_a_preconditioner_that_needs_only_the_matrix_works_in_the_tangent_planes():
    problem, start = point_defect()
    appctx = {}
    own = a_few_steps(problem, start, solver_parameters=python(OwnJacobi), appctx=appctx)
    jacobi = a_few_steps(problem, start, solver_parameters={"pc_type": "jacobi"})
    assert np.array_equal(column(own, "krylov_iterations_n"), column(jacobi, "krylov_iterations_n"))
    assert appctx == {"was_asked": True}


def test_an_error_in_a_users_preconditioner_is_named():
    with pytest.raises(ConvergenceError, match="KeyError: 'weight'"):
        one_step(*point_defect(), formulation="saddle_point", solver_parameters=split("aij", {"pc_type": "jacobi"}))


@pytest.mark.slow_in_parallel
@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("solver", [lambda *a, **k: GradientFlow(*a, 0.1, 0.1, **k), EnergyMinimizer])
@pytest.mark.parametrize(
    ("parameters", "named"),
    [
        ({"mat_type": "matfree"}, "mat_type matfree"),
        (python("firedrake.AssembledPC"), "pc_python_type firedrake.AssembledPC"),
        (python(OwnSchur), "pc_python_type OwnSchur"),
        ({"pc_type": "bjacobi", "sub": python(OwnJacobi)}, "sub_pc_python_type OwnJacobi"),
        ({"pc_type": "ksp", "ksp": MG}, "ksp_pc_type mg"),
    ],
)
def test_what_needs_a_form_is_refused_where_there_is_none(solver, parameters, named):
    problem, start = point_defect()
    with pytest.raises(ValueError, match=f"no form describes, so it cannot take {named}"):
        solver(problem, solver_parameters=parameters).solve(start)


@pytest.mark.parametrize(
    "parameters",
    [
        {"pc_type": "bjacobi", "sub": ASSEMBLED},
        {"pc_type": "redundant", "redundant": MG},
        split("aij", {"pc_type": "gamg", "mg_coarse": ASSEMBLED}),
    ],
)
def test_what_needs_a_form_is_refused_within_an_algebraic_preconditioner(parameters):
    with pytest.raises(ValueError, match="around it hands on only a matrix"):
        one_step(*defect_on(squares()[1]), formulation="saddle_point", solver_parameters=parameters)


def test_the_command_line_counts_as_the_parameters_do(views):
    options = PETSc.Options("own_n_")
    given = {"mat_type": "nest", "pc_type": "mg"}
    for key, value in given.items():
        options[key] = value
    try:
        keywords = {"formulation": "saddle_point", "options_prefix": "own", "solver_parameters": views.of("n")}
        one_step(*defect_on(squares()[1]), **keywords)
        assert "type: nest" in views["n"] and "levels=2" in views["n"] and all(map(options.used, given))
    finally:
        for key in given:
            del options[key]


@pytest.mark.parametrize("make", [EnergyMinimizer, partial(Dynamics, until=0.01, tol=1e-4)])
def test_a_direct_solver_for_the_potential_follows_its_matrix(make):
    direct = {"phi": {"ksp_type": "preonly", "pc_type": "lu"}}
    result = make(cell(3.0, cells=50), solver_parameters=direct).solve()
    expected = make(cell(3.0, cells=50)).solve()
    assert result.converged and tilt(result) > 45
    assert (result.energy, result.capacitance) == pytest.approx((expected.energy, expected.capacitance), rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [{"ksp_type": "preonly"}, {"ksp_type": "richardson", "ksp_max_it": 2, "ksp_convergence_test": "skip"}],
)
def test_a_solve_for_the_potential_that_tests_no_residual_is_tested(options):
    parameters = {"phi": {"pc_type": "jacobi", **options}}
    with pytest.raises(ConvergenceError, match=r"-ericksen_phi_\* failed: \w+ left a relative residual"):
        EnergyMinimizer(cell(3.0, cells=50), solver_parameters=parameters).solve()
