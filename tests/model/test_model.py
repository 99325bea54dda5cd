"""The energy, the anchoring and the starts."""

import numpy as np
import pytest
from firedrake import (
    Constant,
    DirichletBC,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitSquareMesh,
    as_vector,
    assemble,
    dx,
    grad,
    inner,
    sqrt,
)

from firedrake_ericksen import (
    DoubleWell,
    EricksenProblem,
    GradientFlow,
    State,
    StrongAnchoring,
    name_boundaries,
    sample_line,
)

from support.problems import G, around, point_defect, square_problem
from support.results import values


def test_the_energy_of_linear_fields_is_exact_on_any_mesh():
    problem = EricksenProblem(UnitSquareMesh(1, 1), 3.0, DoubleWell(2.0))
    x, state = SpatialCoordinate(problem.mesh), problem.state()
    linear = State(state.s.interpolate(x[0]), state.n.interpolate(x))
    elastic, well = (3 * 2 / 3 + 2 / 3) / 2, 2 * (16 / 5 - 16 / 3 + 2 + 9 / 16)
    assert problem.energy(linear) == pytest.approx(elastic + well, rel=1e-13)


@pytest.mark.parametrize("s", [-0.4, 0.0, 0.3, 0.75, 1.1])
def test_the_double_well_is_the_difference_of_its_parts(s):
    well = DoubleWell(2.0)
    expected = 2 * (16 * s**4 - 64 / 3 * s**3 + 6 * s**2 + 0.5625)
    assert float(well(s)) == pytest.approx(expected, abs=1e-13)
    assert float(well.contractive(s) - well.expansive(s)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parallel([1, 3])
def test_the_later_anchoring_wins_and_only_boundary_values_matter():
    mesh = name_boundaries(UnitSquareMesh(4, 4), {"sides": (1, 2)})
    undefined_inside = as_vector([sqrt(Constant(0.1) - SpatialCoordinate(mesh)[1]), 0])
    anchoring = [StrongAnchoring("sides", 0.5, (0, 7)), StrongAnchoring(3, 0.6, undefined_inside)]
    line = sample_line(EricksenProblem(mesh, 1.0, anchoring=anchoring).state(0.1, (-3, 4)), (0, 0), (1, 1), 3)
    assert line.s == pytest.approx([0.6, 0.1, 0.5])
    assert line.n[:, :2] == pytest.approx(np.array([[1, 0], [-0.6, 0.8], [0, 1]]))


def test_an_edge_can_be_anchored_as_with_dirichlet_bc():
    state = EricksenProblem(UnitCubeMesh(2, 2, 2), 1.0, anchoring=[StrongAnchoring([(1, 3)], 0.5, (1, 0, 0))]).state(
        0.1
    )
    assert (state.s.dat.data_ro == 0.5).sum() == 3


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("normalise", [False, True])
def test_a_defect_may_sit_on_a_vertex(normalise):
    problem = square_problem(UnitSquareMesh(8, 8))
    n = around(problem.mesh, (0.5, 0.5))
    result = GradientFlow(problem, 0.1, 0.1, tol=1e-3).solve(
        problem.state(G, n / sqrt(inner(n, n)) if normalise else n)
    )
    assert result.converged and result.min_s < 0.3


def test_a_blended_start_has_no_layer_at_the_boundary():
    growth = {}
    for blend in (False, True):
        problems = [square_problem(UnitSquareMesh(cells, cells)) for cells in (16, 64)]
        states = [problem.state(0.4, around(problem.mesh, (0.24, 0.41)), blend=blend) for problem in problems]
        growth[blend] = np.diff([assemble(inner(grad(state.n), grad(state.n)) * dx) for state in states])[0]
        fixed = DirichletBC(states[0].s.function_space(), 0, "on_boundary").nodes
        assert np.array_equal(values(states[0])[fixed], values(problems[0].state())[fixed])
    assert states[1].s.dat.data_ro == pytest.approx(G)
    # What is left is the logarithm of a single point defect.
    assert growth[True] == pytest.approx(2 * np.pi * np.log(4), rel=0.15)
    assert growth[False] > 3 * growth[True]


@pytest.mark.parallel([1, 3])
def test_the_automatic_start_is_near_the_minimum():
    problem, off_centre = point_defect(16)
    start = problem.state()
    assert sample_line(start, (0.75, 0.5), (0.5, 0.25), 2).n[:, :2] == pytest.approx(np.diag([1.0, -1.0]), abs=1e-4)
    assert problem.energy(start) < problem.energy(off_centre)


def test_anchoring_follows_its_constants():
    direction = Constant((1.0, 0.0))
    problem = EricksenProblem(UnitSquareMesh(2, 2), 1.0, anchoring=[StrongAnchoring(1, 0.5, direction)])
    direction.assign((0.0, 2.0))
    assert problem.state().n.dat.data_ro[:, 1] == pytest.approx(1)
