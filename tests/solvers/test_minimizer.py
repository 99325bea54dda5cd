"""The minimizer against exact solutions, and its stages."""

import warnings

import numpy as np
import pytest
from firedrake import (
    COMM_WORLD,
    Constant,
    Function,
    FunctionSpace,
    Mesh,
    MeshHierarchy,
    RelabeledMesh,
    SpatialCoordinate,
    SquareMesh,
    UnitCubeMesh,
    UnitDiskMesh,
    UnitIntervalMesh,
    UnitSquareMesh,
    conditional,
    inner,
)
from firedrake.mesh import plex_from_cell_list

from firedrake_ericksen import (
    DoubleWell,
    EnergyMinimizer,
    EricksenProblem,
    ExactSolution,
    StrongAnchoring,
    cylinder_mesh,
    find_defects,
    solve_coarse_to_fine,
    study_h,
)

from support.problems import G, around, point_defect, radial, slab, slab_energy, square_problem, twisted_cube
from support.results import column, distance


@pytest.mark.parametrize(("cells", "energy"), [(32, 2.8085), (64, 2.8123), (128, 2.8139)])
def test_the_point_defect_reaches_the_centre(cells, energy):
    problem, start = point_defect(cells, centre=(0.24, 0.24))
    result = EnergyMinimizer(problem).solve(start)
    assert result.energy == pytest.approx(energy, abs=5e-5)
    assert result.iterations <= 60 and result.converged and result.stable
    assert result.unit_length_error < 1e-14
    (defect,) = find_defects(result)
    assert defect.position == pytest.approx((0.5, 0.5), abs=0.5 / cells)


def test_a_switch_keeps_the_pinned_defect():
    problem, start = point_defect(32, centre=(0.24, 0.24))
    pinned = EnergyMinimizer(problem, stay_in_basin=True, check_stability=False).solve(start)
    assert pinned.energy > 3.0 and pinned.stable is None
    assert max(find_defects(pinned)[0].position) < 0.4
    assert EnergyMinimizer(problem).solve(pinned.state).energy == pytest.approx(2.8085, abs=5e-5)


def test_a_hedgehog_reaches_the_centre():
    mesh = UnitCubeMesh(10, 10, 10)
    problem = EricksenProblem(mesh, 1.0, DoubleWell(1.0), [StrongAnchoring("on_boundary", G, around(mesh, [0.5] * 3))])
    result = EnergyMinimizer(problem).solve(problem.state(G, around(mesh, (0.24, 0.3, 0.41))))
    (defect,) = find_defects(result)
    assert (defect.kind, defect.charge) == ("point", 1)
    assert defect.position == pytest.approx([0.5] * 3, abs=0.05)
    assert result.iterations <= 60


def test_the_result_is_never_above_the_start():
    problem, start = twisted_cube(8)
    first = EnergyMinimizer(problem, stay_in_basin=True).solve(start)
    again = EnergyMinimizer(problem).solve(first)
    assert "trial" in column(again, "stage")
    assert again.converged and (column(again, "energy") <= problem.energy(first.state) + 1e-14).all()


@pytest.mark.parametrize("size", [1e-6, 1e3])
def test_the_unit_of_length_does_not_matter(size):
    results = []
    for side in (1.0, size):
        problem = square_problem(SquareMesh(16, 16, side), c_dw=1 / side**2, size=side)
        results.append(EnergyMinimizer(problem).solve(problem.state(G, around(problem.mesh, (0.2 * side, 0.4 * side)))))
    assert results[1].iterations == results[0].iterations
    assert results[1].energy == pytest.approx(results[0].energy, rel=1e-10)
    assert results[1].lowest_eigenvalue * size**2 == pytest.approx(results[0].lowest_eigenvalue, rel=1e-4)


def test_the_unit_of_length_does_not_matter_in_3d():
    results = []
    for side in (1.0, 1e-8):
        mesh = UnitCubeMesh(7, 7, 7)
        mesh.coordinates.dat.data[:] *= side
        anchoring = [StrongAnchoring(5, G, (1, 0, 0)), StrongAnchoring(6, G, (0, 1, 0))]
        results.append(EnergyMinimizer(EricksenProblem(mesh, 0.5, anchoring=anchoring)).solve())
    assert results[1].iterations == results[0].iterations
    assert results[1].energy / 1e-8 == pytest.approx(results[0].energy, rel=1e-10)


def test_the_preconditioner_does_not_change_the_answer():
    problem, start = point_defect(16, centre=(0.4, 0.45))
    default = EnergyMinimizer(problem).solve(start)
    other = EnergyMinimizer(problem, solver_parameters={"n": {"pc_type": "jacobi"}, "s": {"pc_type": "gamg"}})
    result = other.solve(problem.state(0.5, default.state.n))
    assert result.iterations > default.iterations
    assert result.energy == pytest.approx(default.energy, rel=1e-9)


@pytest.mark.parametrize(("kappa", "order", "finest"), [(2.0, 2, 1e-5), (0.2, 1, 2e-3)])
def test_slab(kappa, order, finest):
    exact = ExactSolution(energy=slab_energy(kappa))
    rows = study_h(lambda mesh: EnergyMinimizer(slab(mesh, kappa)), UnitIntervalMesh(16), 3, exact=exact).rows
    assert [row["energy_error_order"] for row in rows[1:]] == pytest.approx([order] * 3, abs=0.15)
    assert finest / 10 < rows[-1]["energy_error"] < finest
    assert rows[-1]["min_s"] == pytest.approx(G * np.cos(np.pi / 4 / kappa**0.5) if kappa > 0.25 else 0, abs=3 * finest)


@pytest.mark.parametrize(("kappa", "order"), [(0.5, 2), (2.0, 2 / np.sqrt(2))])
def test_disc_with_a_planar_director(kappa, order):
    """s = g r^(1/sqrt(kappa)), which limits the order to 2 / sqrt(kappa)."""
    power, errors = Constant(0.5 / np.sqrt(kappa)), []
    exact = ExactSolution(energy=np.pi * np.sqrt(kappa) * G**2, s=lambda x: G * inner(x, x) ** power)
    for level in (3, 4, 5):
        mesh = UnitDiskMesh(level)
        problem = EricksenProblem(mesh, kappa, anchoring=[StrongAnchoring("on_boundary", G, SpatialCoordinate(mesh))])
        errors.append(exact.errors(EnergyMinimizer(problem).solve()))
    assert np.log2(errors[1]["energy_error"] / errors[2]["energy_error"]) == pytest.approx(order, abs=0.3)
    assert errors[2]["energy_error"] < 5e-3 and errors[2]["s_error"] < 0.6 * errors[1]["s_error"] < 0.01


def test_escaped_director_on_the_cross_section():
    mesh = UnitDiskMesh(5)
    problem = EricksenProblem(mesh, 2.0, anchoring=[StrongAnchoring("on_boundary", G, radial(mesh))], director_dim=3)
    result = EnergyMinimizer(problem).solve(problem.state(G, radial(mesh)))
    assert result.energy == pytest.approx(2.4188, abs=1e-3)
    assert result.min_s == pytest.approx(0.2778, abs=1e-3)


@pytest.mark.slow_in_parallel
@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("kappa", "energy", "escapes"), [(2.0, 2.419, True), (0.2, 0.790, False)])
def test_the_planar_line_defect_is_left_only_where_it_is_a_saddle(kappa, energy, escapes):
    mesh = cylinder_mesh(cell_size=0.08)
    problem = EricksenProblem(mesh, kappa, anchoring=[StrongAnchoring("side", G, "outward")])
    planar = EnergyMinimizer(problem, check_stability=False).solve(problem.state(G, radial(mesh)))
    assert EnergyMinimizer(problem).stability(planar).stable != escapes
    result = EnergyMinimizer(problem).solve(problem.state(G, radial(mesh)))
    assert result.stable and result.energy == pytest.approx(energy, rel=0.01)
    assert [defect.kind for defect in find_defects(result)] == ([] if escapes else ["line"])


@pytest.mark.parametrize("kappa", [0.4, 3.0])
def test_the_lowest_eigenvalue_of_a_uniform_slab(kappa):
    anchoring = [StrongAnchoring("on_boundary", G, (0, 1, 0))]
    problem = EricksenProblem(UnitIntervalMesh(64), kappa, anchoring=anchoring, director_dim=3)
    found = EnergyMinimizer(problem).stability(problem.state())
    assert found.lowest_eigenvalue == pytest.approx(np.pi**2 * min(kappa, 1), rel=1e-3)
    assert np.abs((found.mode.s if kappa < 1 else found.mode.n).dat.data_ro).max() == 1


def test_a_zero_mode_counts_as_stable():
    problem = EricksenProblem(UnitSquareMesh(6, 6), 1.0, DoubleWell(1.0))
    result = EnergyMinimizer(problem).solve(problem.state(0.6, around(problem.mesh, (-1, -1))))
    assert result.stable and abs(result.lowest_eigenvalue) < 1e-4
    assert result.energy == pytest.approx(0, abs=1e-11)


def test_a_mesh_without_free_vertices():
    problem = square_problem(UnitSquareMesh(1, 1))
    result = EnergyMinimizer(problem).solve()
    assert result.stable and distance(result.state, problem.state()) == 0


@pytest.mark.parallel([1, 3])
def test_coarse_to_fine():
    results = solve_coarse_to_fine(square_problem, MeshHierarchy(UnitSquareMesh(16, 16), 2))
    assert [result.energy for result in results[1:]] == pytest.approx([2.8085, 2.8123], abs=5e-5)
    finest = square_problem(results[-1].state.mesh)
    excess = np.array([results[-1].history[0]["energy"], finest.energy(finest.state())]) - results[-1].energy
    assert excess[0] < excess[1] / 10, "the coarser solution is a far better start than the automatic one"
    assert "relaxed" not in column(results[-1], "stage")
    if finest.mesh.comm.size == 1:  # where the preconditioner is exact
        assert results[-1].iterations < 20


def test_progress_and_callbacks(capsys):
    problem, start = point_defect()
    seen = []
    result = EnergyMinimizer(problem).solve(start, callbacks=[seen.append], progress=True)
    assert [each.iterations for each in seen] == list(range(1, result.iterations + 1))
    assert [problem.energy(each.state) for each in seen] == pytest.approx(column(result, "energy")[1:])
    assert capsys.readouterr().err.count("min s") == result.iterations + 1


def test_a_solver_follows_its_problem_when_that_changes():
    problem = slab(16, 2.0)
    minimizer = EnergyMinimizer(problem)
    minimizer.solve()
    problem.kappa = Constant(0.5)
    assert minimizer.solve().energy == pytest.approx(slab_energy(0.5), rel=0.01)


def test_a_solver_follows_its_mesh_when_that_is_stretched():
    problem = slab(16, 2.0)
    minimizer = EnergyMinimizer(problem)
    before = minimizer.solve()
    problem.mesh.coordinates.dat.data[:] *= 10
    after = minimizer.solve()
    assert after.energy == pytest.approx(before.energy / 10)
    assert after.lowest_eigenvalue == pytest.approx(before.lowest_eigenvalue / 100, rel=1e-4)


@pytest.mark.parametrize("method", ["lobpcg", "krylovschur"])
def test_other_eigensolvers_agree(method):
    problem, start = point_defect(16)
    result = EnergyMinimizer(problem).solve(start)
    other = EnergyMinimizer(problem, solver_parameters={"stability": {"eps_type": method}}).stability(result)
    assert other.lowest_eigenvalue == pytest.approx(result.lowest_eigenvalue, rel=1e-2)


@pytest.mark.parametrize(
    ("options", "cause"), [({"eps_max_it": 1}, "did not converge"), ({"eps_type": "dg"}, "Unknown EPS type")]
)
def test_a_failed_stability_test_does_not_lose_the_minimum(options, cause):
    problem, start = point_defect(16)
    with pytest.warns(RuntimeWarning, match=f"eigensolver .* {cause}"):
        result = EnergyMinimizer(problem, solver_parameters={"stability": options}).solve(start)
    assert result.converged and result.stable is None


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("line_field", [False, True])
@pytest.mark.parametrize("size", [1.0, 1e-7])
def test_a_piece_without_anchoring_and_a_rank_without_free_vertices(size, line_field):
    corners = np.array([(x, y) for y in range(3) for x in range(3)]) / 2
    cells = np.array([cell for i in (0, 1, 3, 4) for cell in ((i, i + 1, i + 4), (i, i + 4, i + 3))])
    plex = plex_from_cell_list(2, np.vstack([cells, cells + 9]), size * np.vstack([corners, corners + 2]), COMM_WORLD)
    mesh = Mesh(plex)
    marks = Function(FunctionSpace(mesh, "HDiv Trace", 0)).interpolate(
        conditional(SpatialCoordinate(mesh)[1] < 1e-3 * size, 1, 0)
    )
    mesh, alone = RelabeledMesh(mesh, [marks], [7]), SquareMesh(2, 2, size, diagonal="right")
    energies = []
    for each, where in ((mesh, 7), (alone, 3)):
        anchoring = [StrongAnchoring(where, G, around(each, (size / 3, -size)))]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*2 separate pieces")
            problem = EricksenProblem(each, 1.0, DoubleWell(1 / size**2), anchoring, line_field=line_field)
        result = EnergyMinimizer(problem).solve()
        assert result.stable
        energies.append(result.energy)
    assert energies[0] == pytest.approx(energies[1], rel=1e-8)
