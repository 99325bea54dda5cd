"""The quick ways to a grid's edges, boundary, slices and nearest points, against the plain ones."""

from dataclasses import replace

import numpy as np
import pytest
from firedrake import PeriodicUnitCubeMesh, PeriodicUnitSquareMesh, UnitCubeMesh, UnitIntervalMesh, UnitSquareMesh

from firedrake_ericksen import State, box_mesh
from firedrake_ericksen.analysis.snapshot import analyse
from firedrake_ericksen.geometry.seams import UnwrappedMesh
from firedrake_ericksen.numerics.arrays import point_tree
from firedrake_ericksen.numerics.faces import faces_of, subsimplices
from firedrake_ericksen.numerics.vertices import Vertices


def random_grid(mesh):
    vertices = Vertices(mesh)
    random = np.random.default_rng(0)
    s, n = (vertices.function(random.random((vertices.owned, *shape))) for shape in ((), (3,)))
    return analyse(State(s, n), lambda grid: grid)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9, 1.0])
@pytest.mark.parametrize(
    "make", [lambda: UnitIntervalMesh(30), lambda: UnitSquareMesh(6, 6), lambda: UnitCubeMesh(4, 4, 4)]
)
def test_edges_and_boundary_of_a_mesh_with_holes_and_pinches(make, share):
    whole = random_grid(make())
    grid = replace(whole, cells=whole.cells[np.random.default_rng(2).random(len(whole.cells)) < share])
    edges = np.unique(faces_of(np.sort(grid.cells, axis=1), 2)[:, ::-1], axis=0)[:, ::-1]
    np.testing.assert_array_equal(grid.edges, edges)
    np.testing.assert_array_equal(subsimplices(grid.cells, 2), edges)
    np.testing.assert_array_equal(grid.boundary, UnwrappedMesh(grid.points, grid.cells, grid.identity).boundary)


@pytest.mark.parametrize(
    "make",
    [
        lambda: UnitIntervalMesh(3),
        lambda: UnitCubeMesh(2, 3, 2),
        lambda: PeriodicUnitSquareMesh(4, 3, direction="x"),
        lambda: PeriodicUnitCubeMesh(3, 3, 3),
        lambda: box_mesh(cell_size=0.5, periodic="xy"),
    ],
)
def test_a_grid_has_the_boundary_of_its_mesh(make):
    grid = random_grid(make())
    np.testing.assert_array_equal(grid.boundary, UnwrappedMesh(grid.points, grid.cells, grid.identity).boundary)


@pytest.mark.parametrize("height", [0.0, 0.3, 0.5, 1.0])
def test_the_cells_near_a_plane_hold_all_of_it(height):
    grid = random_grid(UnitCubeMesh(4, 4, 4))
    slab = grid.near_level(grid.points[:, 2], height)
    points = np.column_stack([np.random.default_rng(1).random((50, 2)), np.full(50, height)])
    assert len(slab.cells) <= len(grid.cells) / 2
    for near, everywhere in zip(slab.probe(points), grid.probe(points), strict=True):
        assert near == pytest.approx(everywhere, abs=1e-12)


def test_a_tree_of_points_on_a_wall_at_zero_is_built_after_a_kernel_has_run():
    assert Vertices(UnitIntervalMesh(3)).volume == pytest.approx(1)
    points = np.column_stack([np.arange(40) // 39, np.linspace(0, 0.5, 40)])
    distances, nearest = point_tree(points).query(points)
    assert not distances.any() and nearest.tolist() == list(range(40))


def test_a_slice_through_a_gap_between_pieces_is_empty(capfd):
    whole = random_grid(UnitCubeMesh(4, 4, 4))
    grid = replace(whole, cells=whole.cells[np.abs(whole.points[whole.cells, 2].mean(axis=1) - 0.5) > 0.25])
    s, n = grid.near_level(grid.points[:, 2], 0.5).probe(np.array([[0.3, 0.4, 0.5]]))
    assert np.isnan(s).all() and np.isnan(n).all() and len(grid.level_set(grid.points[:, 2], 0.5).cells) == 0
    assert capfd.readouterr().err == ""
