from functools import partial

import numpy as np
import pytest
from firedrake import UnitCubeMesh, UnitSquareMesh, assemble, dx

from firedrake_ericksen import (
    EnergyMinimizer,
    EricksenProblem,
    Sphere,
    StrongAnchoring,
    ball_mesh,
    boundary_measure,
    boundary_names,
    name_boundaries,
    read_mesh,
    sample_line,
    solve_adaptively,
)
from firedrake_ericksen.geometry.refinement.refine import refine, uniform_refinements

from support.paths import DATA, MESHES
from support.problems import G, square_problem

untested = partial(EnergyMinimizer, check_stability=False)


def vertices(result):
    return result.state.s.function_space().dim()


@pytest.mark.parallel([1, 2])
def test_refinement_gathers_at_the_defect_and_stops_at_the_tolerance():
    results = solve_adaptively(square_problem, UnitSquareMesh(8, 8), tol=0.25)
    estimates = [result.error_estimate for result in results]
    assert estimates[-1] < 0.25 < estimates[-2] and (np.diff(estimates) < 0).all()
    # A uniform mesh needs 16,641 vertices to get s this low in the core.
    assert results[-1].min_s < 0.035 and vertices(results[-1]) < 16_641 / 20


@pytest.mark.slow_in_parallel
@pytest.mark.parallel([1, 2])
def test_a_netgen_mesh_keeps_its_curved_boundaries_and_its_anchoring():
    def shell(mesh):
        anchoring = [StrongAnchoring("wall", G, "outward"), StrongAnchoring("core", 0.2, "inward")]
        return EricksenProblem(mesh, 1.0, anchoring=anchoring)

    mesh = ball_mesh(cell_size=0.6, particles=[Sphere((0, 0, 0), 0.3, name="core")])
    results = solve_adaptively(shell, mesh, max_vertices=2500, minimizer=untested)
    assert len(results) > 1 and 1000 < vertices(results[-1]) <= 2500
    missing = [1 - assemble(1 * boundary_measure(each.state.mesh, "wall")) / (4 * np.pi) for each in results]
    assert 0 < missing[-1] < 0.7 * missing[0]
    # s = a r + b / r^2
    a, b = np.linalg.solve([[1, 1], [0.3, 0.3**-2]], [G, 0.2])
    assert sample_line(results[-1], (0.6, 0, 0), (0, 0.6, 0), 2).s == pytest.approx(0.6 * a + b / 0.36, abs=0.01)


def test_any_3d_mesh_can_be_refined():
    def hedgehog(mesh):
        return EricksenProblem(mesh, 1.0, anchoring=[StrongAnchoring("walls", G, "outward")])

    results = solve_adaptively(
        hedgehog, name_boundaries(UnitCubeMesh(3, 3, 3), {"walls": range(1, 7)}), max_vertices=200
    )
    assert 64 < vertices(results[-1]) <= 200
    assert results[-1].error_estimate < results[0].error_estimate


def test_a_goal_is_needed():
    with pytest.raises(ValueError, match="tol, max_vertices or both"):
        solve_adaptively(square_problem, UnitSquareMesh(2, 2))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "make",
    [
        lambda: UnitSquareMesh(3, 3),
        lambda: read_mesh(MESHES / "cell.step", cell_size=0.6),
        lambda: read_mesh(DATA / "meshes" / "periodic_strip.msh.gz"),
    ],
    ids=["plain", "netgen", "periodic"],
)
def test_a_mesh_is_refined_where_it_was_moved_to(make):
    mesh = make()
    assert uniform_refinements(mesh, 1)[0] is mesh
    mesh.coordinates.dat.data[:, 1] *= 3
    for finer in (refine(mesh, np.ones(mesh.cell_set.size), np.inf), uniform_refinements(mesh, 1)[1]):
        assert assemble(1 * dx(finer)) == pytest.approx(3) and boundary_names(finer) == boundary_names(mesh)
