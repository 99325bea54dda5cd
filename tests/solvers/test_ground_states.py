"""Textbook cells, solved without a start. Energies are in units of 0.75^2, and cores are narrow unless stated."""

import numpy as np
import pytest
from firedrake import (
    Constant,
    SpatialCoordinate,
    UnitCubeMesh,
    UnitDiskMesh,
    UnitIntervalMesh,
    UnitSquareMesh,
    assemble,
    conditional,
    dot,
    ds,
    sqrt,
)

from firedrake_ericksen import (
    EnergyMinimizer,
    EricksenProblem,
    ExternalField,
    FrankElasticity,
    PlanarAnchoring,
    Sphere,
    StrongAnchoring,
    WeakAnchoring,
    ball_mesh,
    box_mesh,
    cylinder_mesh,
    find_defects,
    find_equilibria,
    sample_line,
    solve_adaptively,
)

from support.nematics import KAPPA, G, well
from support.results import flipped

NARROW = 0.002
both_kinds = pytest.mark.parametrize("line_field", [False, True])
pytestmark = [pytest.mark.filterwarnings("ignore:the cores are not resolved"), pytest.mark.slow_in_parallel]


def cell(mesh, line_field, anchoring=(), terms=(), xi=NARROW, director_dim=3):
    return EricksenProblem(mesh, KAPPA, well(xi), anchoring, terms, director_dim, line_field=line_field)


def solved(*arguments, **keywords):
    result = EnergyMinimizer(cell(*arguments, **keywords)).solve()
    assert result.converged and result.stable
    return result


def colloid(mesh, line_field=True, xi=NARROW):
    return cell(
        mesh, line_field, [StrongAnchoring("wall", n=(0, 0, 1)), StrongAnchoring("particles", n="normal")], xi=xi
    )


@pytest.fixture(scope="module")
def ball():
    return ball_mesh(cell_size=0.1)


@pytest.fixture(scope="module")
def shell():
    return ball_mesh(4, cell_size=0.5, particles=[Sphere((0, 0, 0), 1)], particle_cell_size=0.1)


@pytest.mark.parallel([1, 3])
@both_kinds
@pytest.mark.slow
def test_a_weakly_anchored_capillary_escapes(line_field):
    result = solved(UnitDiskMesh(4), line_field, terms=[WeakAnchoring("on_boundary", 100, "normal")])
    # 2 pi, less pi / (W - 1) for the tilt at the wall
    assert result.energy / G**2 == pytest.approx(2 * np.pi - np.pi / 99, rel=0.01) and find_defects(result) == []


@pytest.mark.slow
@both_kinds
def test_a_capillary_that_resists_bending_escapes_or_says_that_it_is_not_resolved(line_field):
    anchoring, terms = [StrongAnchoring("on_boundary", n="normal")], [FrankElasticity(1, 1, 10)]
    result = solved(UnitDiskMesh(5), line_field, anchoring, terms)
    assert result.corrected_energy / G**2 == pytest.approx(16.22, rel=0.02)
    assert abs(sample_line(result, (0, 0), (1, 0), 2).n[0, 2]) > 0.8


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("line_field", "turns"), [(False, 1), (False, -2), (True, 0.5), (True, 1), (True, 2)])
def test_a_cholesteric_slab_is_a_helix(line_field, turns):
    anchoring, terms = [StrongAnchoring("on_boundary", n=(0, 1, 0))], [FrankElasticity(1, 1, 1, 2 * np.pi * turns)]
    result = solved(UnitIntervalMesh(200), line_field, anchoring, terms)
    assert 0 <= result.energy < 1e-3 * G**2 / 2 * (2 * np.pi * turns) ** 2


@pytest.mark.slow
def test_weak_anchoring_lets_a_signed_helix_end_on_half_a_turn():
    terms = [WeakAnchoring("on_boundary", 1e3, (0, 1, 0)), FrankElasticity(1, 1, 1, 3.2 * np.pi)]
    result = solved(UnitIntervalMesh(1000), False, terms=terms)
    assert result.energy / G**2 == pytest.approx((0.2 * np.pi) ** 2 / 2, rel=0.02)


@pytest.mark.parametrize(("strength", "bent"), [(1.0, False), (400.0, True)])
def test_a_strong_field_turns_a_pi_cell_from_splay_to_bend(strength, bent):
    anchoring = [StrongAnchoring(1, n=(0.2, 1, 0)), StrongAnchoring(2, n=(-0.2, 1, 0))]
    result = solved(UnitIntervalMesh(200), True, anchoring, [ExternalField(G * strength, (1, 0, 0))])
    assert abs(sample_line(result, [0], [1], 3).n[1, 0]) == pytest.approx(float(bent), abs=1e-3)


@pytest.mark.slow
def test_a_users_surface_term_suggests_a_start_as_a_built_in_one_does():
    mesh = UnitDiskMesh(4)

    def radial(s, n):
        x = SpatialCoordinate(mesh)
        return Constant(50) * s**2 * (dot(n, n) - (n[0] * x[0] + n[1] * x[1]) ** 2 / dot(x, x)) * ds

    assert solved(mesh, False, terms=[radial]).energy / G**2 == pytest.approx(6.25, rel=0.02)


@pytest.mark.slow
@both_kinds
def test_a_homeotropic_droplet_is_radial(ball, line_field):
    result = solved(ball, line_field, terms=[WeakAnchoring("wall", 100, "normal")])
    (hedgehog,) = find_defects(result)
    assert (hedgehog.kind, hedgehog.charge) == ("point", 1) and np.linalg.norm(hedgehog.position) < 0.2
    assert 0.92 * 4 * np.pi < result.energy / G**2 < result.corrected_energy / G**2 < 4 * np.pi


@pytest.mark.slow
@both_kinds
def test_planar_anchoring_does_not_lock_on_a_sphere(ball, line_field):
    results = [solved(ball, line_field, terms=[PlanarAnchoring("wall", strength)]) for strength in (1e2, 1e4, 1e6)]
    energies = np.array([result.energy for result in results]) / G**2
    assert 6.8 < energies[0] < energies[1] < 7.9 and energies[2] == pytest.approx(energies[1], rel=0.01)
    north, south = find_defects(results[1])
    assert [(each.kind, each.charge) for each in (north, south)] == [("boojum", 1)] * 2
    assert np.dot(north.position, south.position) < -0.8


def test_each_face_keeps_its_normal_at_a_sharp_edge():
    """Along the rim of a cylinder the only direction in both faces is the rim's own, and it costs nothing."""
    mesh = cylinder_mesh(1, 0.5, cell_size=0.3)
    x, y, _ = SpatialCoordinate(mesh)
    problem = cell(mesh, False, terms=[PlanarAnchoring("walls", 1.0)])
    state = problem.state(G, (-y + 1e-9, x, 0))
    assert assemble(problem.energy_forms(state.s, state.n)["PlanarAnchoring"]) < 2e-3
    box = cell(UnitCubeMesh(2, 2, 2), False, terms=[PlanarAnchoring("on_boundary", 3.0)])
    assert box.energy(box.state(G, (1, 2, 2))) == pytest.approx(3.0 / 2 * G**2 * 2)


def test_surface_terms_have_their_formulas_where_data_jump_or_are_singular():
    mesh = UnitSquareMesh(4, 4)
    x, y = SpatialCoordinate(mesh)
    terms = [
        PlanarAnchoring(3, conditional(x < 0.5, 2.0, 0.0)),
        WeakAnchoring(4, 4.0, ((x - 0.5) / sqrt((x - 0.5) ** 2), y - 1)),
    ]
    problem = EricksenProblem(mesh, 1.0, terms=terms)
    assert problem.energy(problem.state(0.4, (3, 4))) == pytest.approx(0.4**2 * 0.8**2 * (2.0 / 2 * 0.5 + 4.0 / 2))


@pytest.mark.slow
@both_kinds
def test_a_sphere_with_narrow_cores_has_a_hedgehog(shell, line_field):
    problem = colloid(shell, line_field)
    result = EnergyMinimizer(problem).solve()
    (hedgehog,) = find_defects(result)
    assert (hedgehog.kind, abs(hedgehog.charge), result.stable) == ("point", 1, True)
    # The cells there have edges of 0.25.
    assert np.linalg.norm(hedgehog.position) == pytest.approx(1.242, abs=0.2)
    assert result.energy / G**2 == pytest.approx(38.01, rel=0.02)
    if line_field:
        assert problem.energy(flipped(result.state)) == pytest.approx(result.energy, rel=1e-3)
        again = EnergyMinimizer(problem).solve(flipped(result.state))
        assert [each.kind for each in find_defects(again)] == ["point"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("xi", "radius", "energy", "budget"), [(0.3, 1.286, 7.382, 25_000), (0.047, 1.145, 12.34, 40_000)]
)
def test_the_saturn_ring(shell, xi, radius, energy, budget):
    result = solve_adaptively(lambda mesh: colloid(mesh, xi=xi), shell, max_vertices=budget)[-1]
    (ring,) = find_defects(result)
    assert (ring.kind, ring.charge, ring.resolved, result.stable) == ("loop", 0.5, True, True)
    assert np.hypot(*ring.curve.T[:2]).mean() == pytest.approx(radius, rel=0.015)
    assert ring.length == pytest.approx(2 * np.pi * radius, rel=0.02)
    assert result.energy == pytest.approx(energy, rel=0.02)


@pytest.mark.slow
def test_both_the_ring_and_the_hedgehog_are_equilibria(shell):
    ring, *hedgehogs = find_equilibria(colloid(shell, xi=0.01))
    assert [each.kind for each in find_defects(ring)] == ["loop"]
    assert sorted(np.sign(find_defects(each)[0].position[2]) for each in hedgehogs) == [-1, 1]
    assert all([defect.kind for defect in find_defects(each)] == ["point"] for each in hedgehogs)


@pytest.mark.parallel([1, 2])
def test_the_square_well_has_two_diagonal_and_four_rotated_states():
    anchoring = [StrongAnchoring((1, 2), n=(0, 1)), StrongAnchoring((3, 4), n=(1, 0))]
    problem = cell(UnitSquareMesh(24, 24, diagonal="crossed"), True, anchoring, director_dim=2)
    states = find_equilibria(problem)
    energies = np.array([state.energy for state in states]) / G**2
    assert energies[1] == pytest.approx(energies[0])
    assert energies[2:6] - energies[0] == pytest.approx([np.pi / 2 * np.log(2)] * 4, rel=0.02)
    assert (energies[6:] > energies[5] + 1).all() and all(state.stable for state in states)
    middles = [sample_line(state, (0.5, 0.5), (1, 1), 2).n[0] for state in states[:6]]
    assert [abs(n[0] * n[1]) for n in middles] == pytest.approx([0.5] * 2 + [0] * 4, abs=0.02)
    assert [each.kind for each in find_defects(states[0])] == ["boojum"] * 4
    assert [state.energy for state in find_equilibria(problem)] == [state.energy for state in states]
    assert len(find_equilibria(problem, [states[3], flipped(states[3].state), states[0]])) == 2


@pytest.mark.slow
def test_two_spheres_form_a_chain_of_parallel_dipoles():
    spheres = [Sphere((0, 0, z), 1) for z in (-1.4, 1.4)]
    mesh = box_mesh((-3, -3, -5), (3, 3, 5), cell_size=0.9, particles=spheres, particle_cell_size=0.18)
    anchoring = [StrongAnchoring("walls", n=(0, 0, 1)), StrongAnchoring("particles", n="normal")]
    hedgehogs = find_defects(solved(mesh, True, anchoring))
    assert [(each.kind, each.charge) for each in hedgehogs] == [("point", 1)] * 2
    assert sorted(abs(each.position[2]) for each in hedgehogs) == pytest.approx([0, 2.65], abs=0.25)
