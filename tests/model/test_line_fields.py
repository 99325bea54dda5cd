"""The director without sign, against closed forms and against the director with one."""

import warnings

import numpy as np
import pytest
from firedrake import (
    BoxMesh,
    Constant,
    Function,
    FunctionSpace,
    MeshHierarchy,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitDiskMesh,
    UnitIntervalMesh,
    UnitSquareMesh,
    as_vector,
    assemble,
    atan2,
    cos,
    div,
    dot,
    dx,
    grad,
    inner,
    outer,
    sin,
)
from firedrake.adjoint import Control, ReducedFunctional, taylor_test
from pyadjoint import taylor_to_dict

from firedrake_ericksen import (
    DoubleWell,
    EnergyMinimizer,
    EricksenProblem,
    ExactSolution,
    ExternalField,
    FrankElasticity,
    GradientFlow,
    PlanarAnchoring,
    StrongAnchoring,
    WeakAnchoring,
    crossed_polarisers,
    find_defects,
    load_run,
    sample_line,
    solve_adaptively,
    solve_coarse_to_fine,
    solve_with_checkpoints,
)
from firedrake_ericksen.model.director.kinds import director_kind
from firedrake_ericksen.solvers.minimizer.relaxed import RelaxedParameter

from support.nematics import KAPPA, G, well
from support.results import column, flipped
from support.tapes import real, record

pytestmark = [pytest.mark.filterwarnings("ignore:the cores are not resolved"), pytest.mark.slow_in_parallel]


def wound_disc(mesh, turns, xi=None, line_field=True):
    x, y = SpatialCoordinate(mesh)
    angle = Constant(turns) * atan2(y, x)
    anchoring = [StrongAnchoring("on_boundary", n=(cos(angle), sin(angle)))]
    return EricksenProblem(mesh, KAPPA, None if xi is None else well(xi), anchoring, line_field=line_field)


def dyads(state):
    return np.einsum("vi,vj->vij", state.n.dat.data_ro, state.n.dat.data_ro)


def test_the_half_defect_converges_to_its_closed_form():
    """s = g r^p with p = q / sqrt(kappa), which limits the order to 2 p = sqrt(3)."""
    results = [EnergyMinimizer(wound_disc(UnitDiskMesh(level), 0.5)).solve() for level in (3, 4, 5)]
    errors = np.array([result.energy for result in results]) - np.pi * np.sqrt(KAPPA) * 0.5 * G**2
    assert np.log2(errors[1] / errors[2]) == pytest.approx(np.sqrt(3), abs=0.3) and 0 < errors[2] < 1e-3
    exact = ExactSolution(s=lambda x: G * inner(x, x) ** Constant(0.25 / np.sqrt(KAPPA)))
    coarse, fine = (exact.errors(result)["s_error"] for result in results[1:])
    assert fine < 0.6 * coarse < 0.012
    assert [(each.kind, each.charge, each.resolved) for each in find_defects(results[-1])] == [("point", 0.5, True)]


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("line_field", "turns", "charge"), [(True, 1, 0.5), (True, -1, -0.5), (False, 2, 1)])
def test_a_pair_with_narrow_cores_finds_its_places(line_field, turns, charge):
    result = EnergyMinimizer(wound_disc(UnitDiskMesh(5), turns, 0.002, line_field)).solve()
    pair = find_defects(result)
    assert [(each.charge, each.resolved) for each in pair] == [(charge, False)] * 2 and result.stable
    assert [np.hypot(*each.position) for each in pair] == pytest.approx([5**-0.25] * 2, abs=1 / 32)


@pytest.mark.filterwarnings("ignore:the cores are not resolved")
def test_a_straight_line_in_space_has_the_corrected_energy_of_its_cross_section():
    def solved(mesh):
        x = SpatialCoordinate(mesh)
        angle = atan2(x[1] - 0.53, x[0] - 0.46) / 2
        n = (cos(angle), sin(angle), 0)[: len(x)]
        well = DoubleWell.from_coherence_length(1e-4, 1 / 3)
        problem = EricksenProblem(mesh, 1 / 3, well, [StrongAnchoring((1, 2, 3, 4), n=n)], line_field=True)
        return EnergyMinimizer(problem, stay_in_basin=True, check_stability=False).solve(problem.state(n=n))

    section = solved(UnitSquareMesh(8, 8))
    line = solved(BoxMesh(8, 8, 2, 1, 1, 0.25))
    assert line.missing_energy > line.energy
    assert line.corrected_energy / 0.25 == pytest.approx(section.corrected_energy, rel=0.05)


@pytest.mark.slow
def test_the_corrected_energy_is_that_of_resolved_cores():
    def setup(mesh):
        return wound_disc(mesh, 1, xi=0.004)

    with pytest.warns(RuntimeWarning, match="cores are not resolved"):
        levels = solve_adaptively(setup, UnitDiskMesh(4), max_vertices=6000)
    coarse, fine = levels[0], levels[-1]
    assert fine.missing_energy == 0 and all(each.resolved for each in find_defects(fine))
    assert coarse.energy < 0.75 * fine.energy and "not resolved" in str(coarse)
    assert coarse.corrected_energy == pytest.approx(fine.energy, rel=0.03)


def smooth_problem(cells, line_field):
    mesh = UnitSquareMesh(cells, cells)
    x, y = SpatialCoordinate(mesh)
    e = Constant((0.6, 0, 0.8))

    def flexoelectric(s, n):
        return Constant(0.3) * s * dot(e, n * div_in_space(n)) * dx

    def div_in_space(n):
        return as_vector([n[i, 0].dx(0) + n[i, 1].dx(1) for i in range(3)]) if line_field else n[0].dx(0) + n[1].dx(1)

    flexoelectric.reads_tensor = True
    terms = [
        FrankElasticity(1.3, 0.6, 1.9, q0=0.8),
        ExternalField(2.0, (1, 1, 0)),
        WeakAnchoring(2, 3.0, (1, y, 1)),
        WeakAnchoring(3, 1.0, "normal"),
        PlanarAnchoring(4, 2.0),
        flexoelectric,
    ]
    anchoring = [StrongAnchoring(1, n=(1, 0.5 + x, y * (1 - y)))]
    return EricksenProblem(mesh, 1.0, DoubleWell(2.0), anchoring, terms, director_dim=3, line_field=line_field)


@pytest.mark.slow
def test_both_kinds_converge_to_one_smooth_solution():
    signed, unsigned = (
        [EnergyMinimizer(smooth_problem(cells, each)).solve() for cells in (16, 32, 64)] for each in (False, True)
    )
    differences = np.abs([a.energy - b.energy for a, b in zip(signed, unsigned, strict=True)])
    # The corners, where the boundary condition changes, keep the order a little below 2.
    assert -np.diff(np.log2(differences)) == pytest.approx([2, 2], abs=0.25) and differences[-1] < 2e-4
    assert signed[-1].lowest_eigenvalue == pytest.approx(unsigned[-1].lowest_eigenvalue, rel=0.01)


def test_franks_energy_is_the_same_for_both_kinds_in_3d():
    differences = []
    for cells in (4, 8):
        mesh = UnitCubeMesh(cells, cells, cells)
        x, y, z = SpatialCoordinate(mesh)
        terms = [FrankElasticity(1.3, 0.6, 1.9, q0=0.8)]
        problems = [EricksenProblem(mesh, 1.0, terms=terms, line_field=each) for each in (False, True)]
        signed, unsigned = (each.energy(each.state(0.5 + x / 4, (1 + y * z, x - z, sin(x + y)))) for each in problems)
        differences.append(abs(unsigned / signed - 1))
    assert np.log2(differences[0] / differences[1]) == pytest.approx(2, abs=0.15) and differences[1] < 5e-3


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("xi", [0.1, 0.002])
def test_flipping_signs_changes_nothing(xi):
    problem = wound_disc(UnitDiskMesh(3), 1, xi)
    x, y = SpatialCoordinate(problem.mesh)
    start = problem.state(G, (x - 0.2, y + 0.1))
    first = EnergyMinimizer(problem).solve(start)
    other = EricksenProblem(
        problem.mesh, KAPPA, well(xi), [StrongAnchoring("on_boundary", n=flipped(start, 1).n)], line_field=True
    )
    second = EnergyMinimizer(other).solve(flipped(start))
    assert column(second, "energy") == pytest.approx(column(first, "energy"), rel=1e-6)
    assert dyads(second.state) == pytest.approx(dyads(first.state), abs=1e-4)
    plain, mixed = first.state, flipped(first.state)
    assert problem.energy(mixed) == pytest.approx(first.energy, rel=1e-12)
    assert find_defects(mixed) == find_defects(plain)
    ends = (-0.9, 0.1), (0.9, 0.2)
    assert sample_line(mixed, *ends).n == pytest.approx(sample_line(plain, *ends).n, rel=1e-6, abs=1e-12)
    light = {"birefringence": 0.2, "wavelength": 0.5, "thickness": 1.0, "resolution": 21}
    expected = crossed_polarisers(plain, **light).intensity
    assert crossed_polarisers(mixed, **light).intensity == pytest.approx(expected, rel=1e-6, abs=1e-12)


def test_samples_between_opposite_signs_are_unit_directors():
    problem = EricksenProblem(UnitIntervalMesh(10), 1.0, director_dim=3, line_field=True)
    angle = 3 * SpatialCoordinate(problem.mesh)[0]
    line = sample_line(flipped(problem.state(G, (0, cos(angle), sin(angle)))), [0], [1], 21)
    exact = np.column_stack([np.cos(3 * line.points[:, 0]), np.sin(3 * line.points[:, 0])])
    assert np.abs((line.n[:, 1:] * exact).sum(axis=1)) == pytest.approx(1)


@pytest.mark.parallel([1, 3])
def test_coarse_to_fine_keeps_the_half_defect():
    def setup(mesh):
        return wound_disc(mesh, 0.5, 0.1)

    coarse, fine = solve_coarse_to_fine(setup, MeshHierarchy(UnitDiskMesh(3), 1))
    assert fine.history[0]["energy"] == pytest.approx(coarse.energy, rel=0.06)
    assert [each.charge for each in find_defects(fine)] == [0.5]
    moved = setup(fine.state.mesh).state(coarse.state.s, flipped(coarse.state).n)
    assert setup(fine.state.mesh).energy(moved) == pytest.approx(fine.history[0]["energy"], rel=0.05)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("stop", [5, 45, 70])
def test_a_search_resumes_from_a_checkpoint(folder, stop):
    def stop_there(result):
        if result.iterations == stop:
            raise StopIteration

    minimizer = EnergyMinimizer(wound_disc(UnitDiskMesh(3), 1, 0.002))
    assert not solve_with_checkpoints(minimizer, None, folder, callbacks=stop_there).converged
    resumed = solve_with_checkpoints(minimizer, None, folder, resume=True)
    assert resumed.stable and resumed.energy == pytest.approx(minimizer.solve().energy, rel=1e-3)
    assert [each.charge for each in find_defects(load_run(folder))] == [0.5, 0.5]


@pytest.mark.parallel([1, 3])
@pytest.mark.slow
def test_first_and_second_derivatives_have_their_taylor_orders():
    mesh = UnitIntervalMesh(12)
    (x,) = SpatialCoordinate(mesh)
    kappa, angle, chi = (real(mesh, value) for value in (1.3, 0.3, 2.0))
    anchoring = [StrongAnchoring(1, G, (1 + angle, 2 * sin(angle), 0.2)), StrongAnchoring(2, 0.6, (-1, -angle, -2))]
    problem = EricksenProblem(
        mesh, kappa, None, anchoring, [ExternalField(chi, (0, 1, 1))], director_dim=3, line_field=True
    )
    start = flipped(problem.state())

    def forward():
        result = EnergyMinimizer(problem, stay_in_basin=True).solve(start)
        n = result.state.n
        product = Function(FunctionSpace(mesh, "CG", 1)).interpolate(n[0] * n[1])
        return assemble((result.state.s**2 + x * product) * dx) + result.energy**2 + problem.energy(result.state)

    controls, directions = [kappa, angle, chi], [real(mesh, value) for value in (1.0, -0.8, 2.0)]
    rates = taylor_to_dict(ReducedFunctional(record(forward)[0], list(map(Control, controls))), controls, directions)
    assert rates["R1"]["Rate"] == pytest.approx([2] * 3, abs=0.1)
    assert rates["R2"]["Rate"] == pytest.approx([3] * 3, abs=0.1)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("relaxed", "seen"), [(False, False), (False, True), (True, True)])
def test_the_first_stage_has_the_right_derivatives_and_leaves_directors_alone(dimension, relaxed, seen):
    kind, seen_as = director_kind(dimension, relaxed), director_kind(dimension, seen)
    parameter, random = RelaxedParameter(kind, seen_as), np.random.default_rng(0)
    (e, step), dual = random.normal(size=(2, 5, kind.components)), random.normal(size=(5, seen_as.components))
    slope = (parameter.field(e + 1e-6 * step) - parameter.field(e - 1e-6 * step)) / 2e-6
    assert np.vdot(parameter.pull(e, dual), step) == pytest.approx(np.vdot(dual, slope), rel=1e-6)
    slope = (parameter.well(e + 1e-6 * step)[0] - parameter.well(e - 1e-6 * step)[0]) / 2e-6
    assert (parameter.well(e)[1] * step).sum(axis=1) == pytest.approx(slope, rel=1e-6)
    n = e[:, :dimension] / np.linalg.norm(e[:, :dimension], axis=1)[:, None]
    assert parameter.field(kind.embed(n) / kind.radius) == pytest.approx(seen_as.embed(n))
    assert parameter.well(kind.embed(n) / kind.radius)[0] == pytest.approx(0, abs=1e-14)


def test_the_flow_refuses_a_line_field():
    with pytest.raises(ValueError, match=r"line_field.*EnergyMinimizer"):
        GradientFlow(wound_disc(UnitDiskMesh(1), 0.5), 0.1, 0.1)


@pytest.mark.parametrize(
    "term",
    [
        lambda s, n: s * dot(n, Constant((0, 1))) * dx,
        lambda s, n: s * div(n) * dx,
        lambda s, n: (n[0] * n[1] + 1) * dx,
        lambda s, n: inner(outer(n, n), Constant(np.eye(2))) * dx,
    ],
)
def test_a_term_that_takes_the_tensor_for_a_vector_is_refused(term):
    with pytest.raises(ValueError, match="takes the tensor for a vector"):
        EricksenProblem(UnitSquareMesh(2, 2), 1.0, terms=[term], line_field=True)


def test_a_term_that_could_mean_either_is_pointed_out():
    def splay(s, n):
        return div(n) ** 2 * dx

    with pytest.warns(RuntimeWarning, match="splay may have been written for a vector"):
        EricksenProblem(UnitSquareMesh(2, 2), 1.0, terms=[splay], line_field=True)
    splay.reads_tensor = True
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        EricksenProblem(UnitSquareMesh(2, 2), 1.0, terms=[splay, lambda s, n: grad(s) ** 2 * dx], line_field=True)


@pytest.mark.parallel([1, 3])
def test_a_signed_director_says_when_its_anchoring_cannot_be_oriented():
    with pytest.warns(RuntimeWarning, match="cannot be oriented.*line_field"):
        EnergyMinimizer(wound_disc(UnitDiskMesh(3), 0.5, 0.002, line_field=False)).solve()


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("c_dw", [0.0, 0.5])
@pytest.mark.parametrize("cells", [8, 9])
def test_a_signed_director_says_when_a_wall_only_changes_the_sign(cells, c_dw):
    anchoring = [StrongAnchoring(1, n=(0, 1)), StrongAnchoring(2, n=(0, -1))]
    problem = EricksenProblem(UnitSquareMesh(cells, cells), KAPPA, DoubleWell(c_dw), anchoring)
    with pytest.warns(RuntimeWarning, match="only changes its sign.*line_field"):
        EnergyMinimizer(problem).solve()


@pytest.mark.parametrize("xi", [0.2, 0.002])
def test_true_defects_of_a_signed_director_get_no_such_warning(xi):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*line_field")
        for turns in (1, -1, 2):
            assert EnergyMinimizer(wound_disc(UnitDiskMesh(3), turns, xi, line_field=False)).solve().converged


@pytest.mark.slow
@pytest.mark.parallel([1, 2])
def test_an_unresolved_hedgehog_stays_a_point_through_refinement_checkpoints_and_the_adjoint(folder):
    def setup(mesh, s=G):
        return EricksenProblem(
            mesh,
            KAPPA,
            well(0.002),
            [StrongAnchoring("on_boundary", s, SpatialCoordinate(mesh) - Constant((0.5, 0.48, 0.53)))],
            line_field=True,
        )

    def stop(result):
        if result.history[-1]["start"] is None:
            raise StopIteration

    hierarchy = MeshHierarchy(UnitCubeMesh(6, 6, 6), 1)
    coarse, fine = solve_coarse_to_fine(setup, hierarchy)
    assert not solve_with_checkpoints(EnergyMinimizer(setup(hierarchy[0])), None, folder, callbacks=stop).converged
    resumed = solve_with_checkpoints(EnergyMinimizer(setup(hierarchy[0])), None, folder, resume=True)
    assert resumed.energy == pytest.approx(coarse.energy, rel=1e-6) and coarse.energy < fine.energy
    for result in (coarse, fine, resumed):
        assert [(each.kind, each.charge) for each in find_defects(result)] == [
            ("point", 1)
        ] and result.missing_energy > 0
    order = real(hierarchy[0], G)
    result, _ = record(
        lambda: EnergyMinimizer(setup(hierarchy[0], order), stay_in_basin=True).solve(flipped(coarse.state))
    )
    assert result.energy == pytest.approx(coarse.energy, rel=1e-6)
    assert taylor_test(ReducedFunctional(result.energy, Control(order)), order, real(hierarchy[0], 0.01)) > 1.9
