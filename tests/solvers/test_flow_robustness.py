"""No linear solve depends on the unit of length, on a piece without anchoring, or on how few vertices a rank has."""

import warnings
from functools import cache

import numpy as np
import pytest
from firedrake import (
    COMM_SELF,
    COMM_WORLD,
    BoxMesh,
    IntervalMesh,
    Mesh,
    MeshHierarchy,
    SpatialCoordinate,
    SquareMesh,
    UnitSquareMesh,
    as_vector,
    assemble,
    conditional,
)
from firedrake.mesh import plex_from_cell_list

from firedrake_ericksen import (
    DoubleWell,
    EnergyMinimizer,
    EricksenProblem,
    GradientFlow,
    L2Metric,
    StrongAnchoring,
    WeightedH1Metric,
    read_mesh,
)
from firedrake_ericksen.geometry.names.boundaries import boundary_vertices
from firedrake_ericksen.numerics.linear import presets
from firedrake_ericksen.numerics.linear.hierarchy import Hierarchy
from firedrake_ericksen.numerics.linear.linear_solver import LinearSolver
from firedrake_ericksen.numerics.matrices import decouple, multiply
from firedrake_ericksen.numerics.vertices import Vertices
from firedrake_ericksen.solvers.flow.gradient_flow import FORMULATIONS, default_step_and_tol

from support.paths import DATA
from support.problems import G, around
from support.results import values

PRESETS = [(name, preset) for name, step in FORMULATIONS.items() for preset in (None, *step.PRESETS)]
every_preset = pytest.mark.parametrize(("formulation", "preset"), PRESETS)


def two_iterations(problem, start, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the solver stopped")
        return GradientFlow(problem, *arguments, max_iterations=2, **keywords).solve(start)


def assert_same(result, expected, energy_unit=1.0):
    assert result.director_steps == expected.director_steps
    assert result.energy / energy_unit == pytest.approx(expected.energy, rel=1e-7)
    assert (result.min_s, result.history[-1]["max_director_length"]) == pytest.approx(
        (expected.min_s, expected.history[-1]["max_director_length"]), abs=1e-6
    )


@cache
def scaled_defect(dimension, size):
    # Scotch's partitions are random, and another preconditioner may take the defect to a neighbouring cell.
    alike = {"distribution_parameters": {"partitioner_type": "simple"}}
    coarse = SquareMesh(4, 4, size, **alike) if dimension == 2 else BoxMesh(2, 2, 2, size, size, size, **alike)
    mesh = MeshHierarchy(coarse, 2 if dimension == 2 else 1)[-1]
    anchoring = StrongAnchoring("on_boundary", G, around(mesh, (size / 2,) * dimension))
    problem = EricksenProblem(mesh, 2.0, DoubleWell(1 / size**2), [anchoring])
    return problem, problem.state(G, around(mesh, size * np.array([0.24, 0.41, 0.3])[:dimension]))


@cache
def scaled_flow(dimension, size, alpha, formulation="tangent", preset=None):
    metric, time = (L2Metric(), size**2) if alpha is None else (WeightedH1Metric(alpha), size**alpha)
    steps = 0.1 * time, 0.1 * size**2, 0.03 * size ** (dimension - 2)
    return two_iterations(*scaled_defect(dimension, size), *steps, metric, formulation, preset=preset)


@pytest.mark.slow_in_parallel
@pytest.mark.parallel([1, 2])
@every_preset
@pytest.mark.parametrize(
    ("dimension", "size", "alpha"),
    [
        (2, 1e-9, 1.0),
        *(pytest.param(*case, marks=pytest.mark.slow) for case in [(2, 1e-9, None), (2, 1e6, 1.0), (2, 1e6, None)]),
        *(pytest.param(3, *case, marks=pytest.mark.slow) for case in [(1e-9, None), (1e6, 1.0)]),
    ],
)
def test_the_flow_in_any_unit_of_length(dimension, size, alpha, formulation, preset):
    result = scaled_flow(dimension, size, alpha, formulation, preset)
    assert_same(result, scaled_flow(dimension, 1.0, alpha), size ** (dimension - 2))


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("options", [{}, {"pc_type": "mg"}], ids=str)
@pytest.mark.parametrize(("dimension", "size"), [(2, 1e-9), (3, 1e-9), (3, 1e6)])
def test_the_minimizers_preconditioners_in_any_unit_of_length(dimension, size, options):
    keywords = {"check_stability": False, "solver_parameters": dict.fromkeys("nsu", options)}
    result, expected = (
        EnergyMinimizer(problem, **keywords).solve(start)
        for problem, start in (scaled_defect(dimension, size), scaled_defect(dimension, 1.0))
    )
    assert result.energy / size ** (dimension - 2) == pytest.approx(expected.energy, rel=1e-8)


def test_a_micrometre_in_metres():
    mesh = read_mesh(DATA / "square_metres.msh")
    anchoring = [StrongAnchoring("bottom", 0.75, (1, 0)), StrongAnchoring("top", 0.75, "normal")]
    step, tol = default_step_and_tol(mesh)
    result = GradientFlow(EricksenProblem(mesh, 1.0, DoubleWell(5e12), anchoring), step, step, tol).solve()
    assert result.energy == pytest.approx(0.681916, abs=1e-6)


@pytest.mark.slow_in_parallel
@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("factor", [1e-30, 1.0, 1e20])
@pytest.mark.parametrize("name", ["default", "lu", "gamg", "mg"])
def test_a_linear_solver_takes_a_matrix_of_any_size(factor, name):
    vertices = Vertices(scaled_defect(2, 1.0)[0].mesh)
    fixed, stiffness = boundary_vertices(vertices, 1), assemble(vertices.laplacian())
    matrix, solution = decouple(stiffness.petscmat, fixed), np.sin(3 * vertices.points[:, 0])
    options = presets.for_elliptic_problems(vertices.mesh) if name == "default" else {"pc_type": name}
    solver = LinearSolver(matrix, presets.CONJUGATE_GRADIENTS | options, "any_", hierarchy=Hierarchy(vertices, fixed))
    solver.configure()
    for scale in (factor, 2):  # The second solve must see the changed matrix, with the old preconditioner.
        matrix.scale(scale)
        assert solver.solve(multiply(matrix, solution)) == pytest.approx(solution, abs=1e-6)


@cache
def two_squares():
    """The first lies in x < 1 and has the boundary 1. The second lies in x > 2 and has none."""
    grid = np.array([(i / 3, j / 3) for i in range(4) for j in range(4)])
    corners = np.array([4 * i + j for i in range(3) for j in range(3)])[:, None]
    cells = np.concatenate([corners + [0, 1, 5], corners + [0, 5, 4]])  # noqa: RUF005
    plex = plex_from_cell_list(
        2, np.vstack([cells, cells + 16]), np.vstack([grid, grid + np.array([2, 0])]), COMM_WORLD
    )
    plex.createLabel("Face Sets")
    for edge in range(*plex.getHeightStratum(1)):
        if plex.getSupportSize(edge) == 1 and plex.computeCellGeometryFVM(edge)[1][0] < 1.5:
            plex.setLabelValue("Face Sets", edge, 1)
    return MeshHierarchy(Mesh(plex), 1)[-1]


@pytest.mark.slow_in_parallel
@pytest.mark.parallel([1, 2])
@every_preset
@pytest.mark.parametrize("metric", [pytest.param(L2Metric(), marks=pytest.mark.slow), WeightedH1Metric(1.0)], ids=str)
def test_a_piece_without_anchoring_stays_at_rest(metric, formulation, preset):
    mesh = two_squares()
    problem = EricksenProblem(mesh, 2.0, DoubleWell(1.0), [StrongAnchoring(1, G, around(mesh, (0.5, 0.5)))])
    start = problem.state(
        G, conditional(SpatialCoordinate(mesh)[0] < 1.5, around(mesh, (0.24, 0.41)), as_vector([3, 4]))
    )
    result = two_iterations(problem, start, 0.1, 0.1, 0.03, metric, formulation, preset=preset)
    free = Vertices(mesh).points[:, 0] > 1.5
    assert np.abs(values(result.state) - values(start))[free, 1:].max(initial=0) < 1e-6
    assert result.energy < 0.9 * problem.energy(start)
    assert_same(result, two_iterations(problem, start, 0.1, 0.1, 0.03, metric))


def tiny_problem(name, comm):
    if name == "interval":  # On three ranks, one has no cells and no vertices.
        anchoring = [StrongAnchoring(1, G, (1, 0)), StrongAnchoring(2, G, (1, 1))]
        return EricksenProblem(IntervalMesh(2, 1.0, comm=comm), 2.0, DoubleWell(1.0), anchoring, director_dim=2)
    if name == "refined":  # No vertex of the coarse level is free.
        mesh = MeshHierarchy(UnitSquareMesh(1, 1, comm=comm), 1)[-1]
    else:
        mesh = UnitSquareMesh(*{"2 x 2": (2, 2), "1 x 1": (1, 1)}[name], comm=comm)
    return EricksenProblem(mesh, 2.0, DoubleWell(1.0), [StrongAnchoring("on_boundary", G, around(mesh, (-0.3, 0.2)))])


@pytest.mark.parallel([2, 3])
@pytest.mark.parametrize(
    "name", ["2 x 2", "1 x 1", *(pytest.param(name, marks=pytest.mark.slow) for name in ("interval", "refined"))]
)
def test_ranks_without_free_vertices(name):
    problem, alone = tiny_problem(name, COMM_WORLD), tiny_problem(name, COMM_SELF)
    if COMM_WORLD.size == 3 and name != "2 x 2":
        assert 0 in COMM_WORLD.allgather(Vertices(problem.mesh).owned)
    start, expected = problem.state(), two_iterations(alone, alone.state(), 0.1, 0.1)
    for formulation, preset in PRESETS:
        if preset != "geometric_multigrid" or name == "refined":
            assert_same(two_iterations(problem, start, 0.1, 0.1, formulation=formulation, preset=preset), expected)
    parallel, serial = (EnergyMinimizer(each, check_stability=False).solve() for each in (problem, alone))
    assert parallel.converged and parallel.energy == pytest.approx(serial.energy, rel=1e-9)
