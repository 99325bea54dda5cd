"""The accelerator can be switched off and watched, and neither changes a result."""

import sys
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from firedrake import Constant, Function, FunctionSpace, conditional, derivative, dS, ds, dx, exp, sin
from firedrake.petsc import PETSc

from firedrake_ericksen import DoubleWell, EnergyMinimizer, EricksenProblem, Material, StrongAnchoring
from firedrake_ericksen.numerics import rows
from firedrake_ericksen.numerics.accelerated import cycle, loops, native, routines
from firedrake_ericksen.numerics.assembly import FunctionalAssembler, MatrixAssembler, VectorAssembler
from firedrake_ericksen.numerics.matrices import multiply
from firedrake_ericksen.solvers.stability import eigensolver

from support.paths import DATA
from support.processes import run

pytestmark = pytest.mark.usefixtures("accelerated")

CYCLE = "firedrake_ericksen.numerics.accelerated.multigrid.CyclePC"


@pytest.fixture
def without_our_code(petsc_options, monkeypatch):
    """Returns a function that does something with the accelerator off, and fails if any part of it is used."""

    def forbidden(*arguments, **keywords):
        raise AssertionError("the accelerator was used")

    def switched_off(action):
        with petsc_options(ericksen_accelerator="false"), monkeypatch.context() as patch:
            for used in (native.Procedure, loops.Loop, cycle.Cycle):
                patch.setattr(used, "__init__", forbidden)
            patch.setattr(eigensolver, "davidson", forbidden)
            routines.routine.cache_clear()
            return action()

    return switched_off


@cache
def cube():
    """It has enough vertices for two levels."""
    return fd.UnitCubeMesh(6, 6, 6)


def twist(**keywords):
    anchoring = [StrongAnchoring(5, 0.75, (1, 0, 0)), StrongAnchoring(6, 0.6, (1, 1, 0.3))]
    return EricksenProblem(cube(), 0.5, DoubleWell(2.0), anchoring, **keywords)


def electrodes():
    material = Material(splay=1e-11, twist=1e-11, bend=1e-11, permittivity=(18.0, 7.0))
    anchoring = [StrongAnchoring((5, 6), n=(1, 0, 0.2))]
    return material.problem(cube(), length_unit=1e-6, anchoring=anchoring, electrodes={5: 0, 6: 1.5})


def energies(result):
    return [row["energy"] for row in result.history]


def printed_by_rank_zero(capfd):
    PETSc.Viewer.STDOUT().flush()
    return cube().comm.bcast(capfd.readouterr().out)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("line_field", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_firedrake_and_petsc_alone_find_the_same_state(line_field, without_our_code):
    def solve():
        return EnergyMinimizer(twist(line_field=line_field)).solve()

    ours = solve()
    theirs = without_our_code(solve)
    assert theirs.converged and theirs.stable
    assert theirs.energy == pytest.approx(ours.energy, rel=1e-9)
    assert theirs.lowest_eigenvalue == pytest.approx(ours.lowest_eigenvalue, rel=1e-3)


@pytest.mark.parametrize("dimension", [2, 3])
def test_both_ways_take_the_same_rule_where_none_is_exact(dimension, without_our_code):
    mesh = fd.UnitSquareMesh(2, 2) if dimension == 2 else fd.UnitCubeMesh(1, 1, 1)
    x = fd.SpatialCoordinate(mesh)
    u = Function(FunctionSpace(mesh, "CG", 1)).interpolate(2 * x[0] + x[1])
    energy = sin(3 * u) * dx + u**5 * dx + exp(u) * ds(2)
    force = derivative(energy, u)

    def assemble():
        product = multiply(MatrixAssembler(derivative(force, u))(), u.dat.data_ro)
        vectors = VectorAssembler(force)(), VectorAssembler(derivative(u**5 * dx(degree=1), u))(), product
        return np.concatenate([[FunctionalAssembler({"E": energy})()["E"]], *vectors])

    ours = assemble()
    assert without_our_code(assemble) == pytest.approx(ours, rel=1e-11, abs=1e-12)
    assert fd.assemble(energy) != pytest.approx(ours[0], rel=1e-7)


@pytest.mark.parametrize("count", [0, 37])
@pytest.mark.parametrize("width", [2, 3])
def test_each_routine_has_its_twin_in_numpy(count, width, without_our_code):
    random = np.random.default_rng(0)
    values, vectors = random.normal(size=(2, count, 1 + width))
    blocks = random.normal(size=(count, 1 + width, width))
    tensor = random.normal(size=(width, 1 + width, 5))
    cells = random.integers(max(count, 1), size=(2 * count, 1 + width))
    free = random.random(count) < 0.7
    n = values[:, 1:]

    def apply_all():
        wider = np.zeros((count, 6))
        rows.copy_columns(n, wider[:, 2 : 2 + width], 0.3)
        return [
            wider,
            rows.Bilinear(tensor)(n, vectors),
            rows.least_cosines(cells, n, absolute=True),
            rows.least_cosines(cells, n, absolute=False),
            rows.multiply_blocks(blocks, n),
            rows.multiply_blocks(blocks, vectors.ravel(), transposed=True),
            rows.tangent_part(values, free, vectors),
        ]

    for in_c, in_numpy in zip(apply_all(), without_our_code(apply_all), strict=True):
        assert in_numpy.flags.c_contiguous and in_numpy.shape == in_c.shape
        assert in_numpy == pytest.approx(in_c, abs=1e-13)


def test_the_switch_must_be_true_or_false(petsc_options):
    with petsc_options(ericksen_accelerator="maybe"), pytest.raises(ValueError, match="true or false, not 'maybe'"):
        EnergyMinimizer(twist()).solve()


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("by", ["parameters", "command line"])
def test_watching_shows_the_default_solvers_and_changes_no_iterate(by, petsc_options, capfd):
    linear = ["ksp_view", "ksp_monitor", "ksp_monitor_true_residual", "ksp_converged_reason"]
    names = [f"{solve}_{option}" for solve in ("n", "s", "phi") for option in linear]
    names += [f"stability_eps_{option}" for option in ("view", "monitor", "converged_reason")]
    plain = EnergyMinimizer(electrodes()).solve()
    if by == "parameters":
        watched = EnergyMinimizer(electrodes(), solver_parameters=dict.fromkeys(names)).solve()
    else:
        with petsc_options(**{f"ericksen_{name}": None for name in names}):
            watched = EnergyMinimizer(electrodes()).solve()
    text = printed_by_rank_zero(capfd)
    assert plain.iterations > 5 and energies(watched) == energies(plain)
    assert watched.history[-1]["krylov_iterations_n"] == plain.history[-1]["krylov_iterations_n"]
    assert watched.lowest_eigenvalue == plain.lowest_eigenvalue
    for solve in ("n", "s", "phi"):
        assert f"Residual norms for ericksen_{solve}_ solve" in text
        assert f"Linear ericksen_{solve}_ solve converged" in text
    for words in (CYCLE, "levels=2", "rows=343: one sweep", "columns=3", "type: cg", "Davidson step", "EPS Object"):
        assert words in text


@pytest.mark.parametrize(
    ("parameters", "expected", "unexpected"),
    [
        ({"ksp_type": "cg", "ksp_rtol": 0.125}, [CYCLE, "type: cg", "relative=0.125"], "type: gamg"),
        ({"pc_type": "sor"}, ["type: sor"], CYCLE),
        ({"pc_gamg_threshold": 0.05}, ["type: gamg"], CYCLE),
    ],
)
def test_options_reach_the_ksp_or_replace_the_cycle(parameters, expected, unexpected, capfd):
    default = EnergyMinimizer(twist(), check_stability=False).solve()
    minimizer = EnergyMinimizer(twist(), check_stability=False, solver_parameters={**parameters, "ksp_view": None})
    assert minimizer.solve().energy == pytest.approx(default.energy, rel=1e-8)
    text = printed_by_rank_zero(capfd)
    assert all(words in text for words in expected) and unexpected not in text


def test_options_select_the_cycle_for_any_matrix():
    space = FunctionSpace(fd.UnitSquareMesh(24, 24), "CG", 1)
    u = fd.TrialFunction(space)
    v = fd.TestFunction(space)
    solution = Function(space)
    problem = fd.LinearVariationalProblem((fd.inner(fd.grad(u), fd.grad(v)) + u * v) * dx, 2 * v * dx, solution)
    options = {"ksp_type": "cg", "ksp_rtol": 1e-10, "ksp_max_it": 25, "pc_type": "python", "pc_python_type": CYCLE}
    fd.LinearVariationalSolver(problem, solver_parameters=options).solve()
    assert solution.dat.data_ro == pytest.approx(2, rel=1e-7)


def test_ctrl_c_within_the_cycle_is_no_failed_solve_and_spoils_nothing(monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    minimizer = EnergyMinimizer(twist(), check_stability=False)
    start = minimizer.problem.state()
    expected = minimizer.solve(start)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(cycle.Cycle, "apply", interrupted)
        minimizer.solve(start)
    assert minimizer.solve(start).energy == pytest.approx(expected.energy, rel=1e-9)


@pytest.mark.parallel([1, 2])
def test_the_view_says_once_which_integrals_fall_back_and_why(petsc_options, capsys):
    for _ in range(2):  # The second mesh finds its refusals in the cache.
        mesh = fd.UnitSquareMesh(2, 2)
        u = Function(FunctionSpace(mesh, "CG", 1)).assign(0.5)
        curved = Function(FunctionSpace(mesh, "CG", 2), name="curved").assign(2.0)
        parts = {"plain": u * ds((1, 2)), "mixed": u**2 * dx + curved * u * dx + fd.avg(u) * dS}
        force = derivative(conditional(u > 0, u**2, 0) * dx + u**2 * dx(degree=20), u)
        matrix = derivative(derivative(u**2 * ds + curved * u**2 * dx, u), u)
        with petsc_options(ericksen_accelerator_view=None):
            assemblers = [FunctionalAssembler(parts), FunctionalAssembler(parts)]
            assemblers += [VectorAssembler(force, name="the force"), MatrixAssembler(matrix, name="the matrix")]
        for assemble in assemblers:
            assemble()
        expected = [
            "Accelerator: plain",
            "over the boundary 1: kernel",
            "over the boundary 2: kernel",
            "Accelerator: mixed",
            "integral 1, over the cells: kernel",
            "integral 2, over the cells: Firedrake, since it holds the function 'curved' (Lagrange, degree 2)",
            "over the interior facets: Firedrake, since the kernels integrate only over cells",
            "Accelerator: the force",
            "since it is the derivative of a conditional whose branches hold the unknowns",
            "points, and the kernels take at most 50",
            "Accelerator: the matrix",
            "over the cells: Firedrake, since it holds the function 'curved'",
            "over the boundary: Firedrake, since a matrix is assembled in one piece",
        ]
        lines = capsys.readouterr().out.splitlines()
        for words, line in zip(expected if mesh.comm.rank == 0 else [], lines, strict=True):
            assert words in line


def test_a_form_that_is_too_deep_for_the_translator_says_so(petsc_options, capsys):
    mesh = fd.UnitIntervalMesh(2)
    density = Constant(0.5)
    for _ in range(sys.getrecursionlimit() // 2):
        density = sin(density)
    with petsc_options(ericksen_accelerator_view=None), pytest.MonkeyPatch.context() as patch:
        # Only the refusal is of interest, and not whether Firedrake copes.
        patch.setattr(FunctionalAssembler, "_by_firedrake", [])
        FunctionalAssembler({"deep": density * dx(mesh, degree=0)})()
    assert "Firedrake, since it is nested more deeply than Python's recursion limit" in capsys.readouterr().out


@pytest.mark.slow
def test_the_command_line_takes_both_options(folder):
    problem = [DATA / "square_metres.msh", "--kappa", "1", "--anchor", "bottom=1,0", "--anchor", "top=1,1"]
    options = ["-ericksen_accelerator", "false", "-ericksen_accelerator_view"]
    done = run("-m", "firedrake_ericksen", "solve", *problem, *options, "--output", folder)
    assert done.returncode == 0, done.stderr
    assert "Firedrake, since the accelerator is off" in done.stdout and ": kernel" not in done.stdout
    assert "did not use" not in done.stderr
