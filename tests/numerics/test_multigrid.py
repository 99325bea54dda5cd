"""The cycle that takes several right sides at once."""

import numpy as np
import pytest
from firedrake import BoxMesh, UnitCubeMesh

from firedrake_ericksen.geometry.names.boundaries import boundary_vertices
from firedrake_ericksen.numerics.linear.elliptic_solver import EllipticSolver
from firedrake_ericksen.numerics.linear.options import SolverOptions
from firedrake_ericksen.numerics.vertices import Vertices

pytestmark = pytest.mark.usefixtures("accelerated")


def solver_on(mesh, rtol=None, diagonal=0.0, parameters=None):
    vertices = Vertices(mesh)
    fixed = boundary_vertices(vertices, 5)
    solver = EllipticSolver(vertices, fixed, SolverOptions(parameters, None, ["n"]), "n", rtol)
    solver.update(vertices.stiffness, diagonal * vertices.weights)
    return vertices, solver, np.random.default_rng(mesh.comm.rank).normal(size=(vertices.owned, 9)) * ~fixed[:, None]


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("diagonal", [0.0, 1e9])
def test_the_cycle_is_symmetric_positive_and_the_same_for_each_column(diagonal):
    vertices, solver, b = solver_on(UnitCubeMesh(11, 11, 11), diagonal=diagonal)
    x = solver.solve(b)
    products = vertices.comm.allreduce(b.T @ x)
    size = np.abs(products).max()
    assert products == pytest.approx(products.T, abs=1e-10 * size)
    assert np.linalg.eigvalsh(products).min() > 0
    for count in (1, 2, 3, 5):
        assert solver.solve(b[:, -count:]) == pytest.approx(x[:, -count:], abs=1e-10 * vertices.max(np.abs(x)))


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("cells, height", [(4, 1.0), (8, 1.0), (20, 1.0), (16, 0.05)])
def test_few_cycles_give_what_petsc_does_on_any_mesh(cells, height):
    mesh = BoxMesh(cells, cells, cells, 1.0, 1.0, height)
    vertices, ours, b = solver_on(mesh, 1e-9)
    _, theirs, _ = solver_on(mesh, 1e-11, parameters={"pc_type": "sor"})
    expected = theirs.solve(b[:, :2])
    assert ours.solve(b[:, :2]) == pytest.approx(expected, abs=1e-7 * vertices.max(np.abs(expected)))
    assert ours.iterations <= 2 * 25


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("is_on", [True, False])
def test_right_sides_of_any_size(is_on, petsc_options):
    with petsc_options(ericksen_accelerator=is_on):
        _, solver, b = solver_on(UnitCubeMesh(8, 8, 8), 1e-9)
    assert 1e160 * solver.solve(1e-160 * b) == pytest.approx(solver.solve(b), rel=1e-6, abs=1e-6)
    assert not solver.solve(0 * b).any()
