"""What is kept on a mesh, and for how long."""

import numpy as np
import pytest
from firedrake import Function, Mesh, MeshHierarchy, UnitSquareMesh, VectorFunctionSpace
from netgen import occ

from firedrake_ericksen import Sphere, ball_mesh, box_mesh, layered_mesh, region_mesh
from firedrake_ericksen.geometry.names import region_meshes
from firedrake_ericksen.geometry.names.boundaries import boundary_vertices
from firedrake_ericksen.geometry.names.region_meshes import chosen_regions
from firedrake_ericksen.geometry.names.regions import region_cells, region_ids
from firedrake_ericksen.geometry.overview import overview
from firedrake_ericksen.geometry.refinement.refine import refine, uniform_refinements
from firedrake_ericksen.geometry.walls.integrals import normal_dyads
from firedrake_ericksen.geometry.walls.normals import vertex_normals
from firedrake_ericksen.numerics.mesh_cache import MeshCache
from firedrake_ericksen.numerics.vertices import Vertices


def liquid_crystal():
    return region_mesh(layered_mesh({"glass": 1, "lc": 1}, 12, cell_size=0.5), "lc")


def normal_error(mesh, where, exact):
    """Return the largest sine of the angle between the package's normals and those that `exact` gives for points."""
    vertices = Vertices(mesh)
    on_wall = boundary_vertices(vertices, where)
    directions = exact(vertices.points[on_wall])
    directions = directions / np.linalg.norm(directions, axis=1)[:, None]
    return vertices.max(np.linalg.norm(np.cross(vertex_normals(vertices, where)[on_wall], directions), axis=1))


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("moving", ["region", "whole"])
@pytest.mark.parametrize("long_held", [False, True], ids=["fresh view", "long-held view"])
def test_things_are_kept_until_one_vertex_on_one_rank_moves(moving, long_held):
    part = liquid_crystal()
    coordinates = (part if moving == "region" else part.submesh_parent).coordinates
    view = coordinates.dat.data
    cache = MeshCache.of(part)
    version = cache.coordinates_version()
    geometric = cache.geometric("thing", object)
    topological = cache.topological("thing", object)

    coordinates.dat.data[:] *= 1
    assert MeshCache.of(part).geometric("thing", object) is geometric
    assert cache.coordinates_version() == version
    assert cache.geometric("another thing", object) is not geometric

    if not long_held:
        view = coordinates.dat.data
    if part.comm.rank == part.comm.size - 1:
        view[0, 0] += 1e-9
    renewed = cache.geometric("thing", object)
    assert renewed is not geometric
    assert cache.geometric("thing", object) is renewed
    assert part.comm.allgather(cache.coordinates_version()) == [version + 1] * part.comm.size
    assert cache.topological("thing", object) is topological


def test_meshes_with_one_topology_share_only_what_depends_on_that():
    mesh = UnitSquareMesh(2, 2)
    first = MeshCache.of(mesh)
    second = MeshCache.of(Mesh(mesh.coordinates.copy(deepcopy=True)))
    assert first.topological("thing", object) is second.topological("thing", object)
    assert first.geometric("thing", object) is not second.geometric("thing", object)


@pytest.mark.parallel([1, 3])
def test_a_region_is_compared_with_its_whole_once_for_each_move(monkeypatch):
    part = liquid_crystal()
    comparisons = []
    compare = region_meshes._lies_in_its_whole

    def counted(mesh):
        comparisons.append(mesh)
        return compare(mesh)

    monkeypatch.setattr(region_meshes, "_lies_in_its_whole", counted)
    assert [chosen_regions(part), chosen_regions(part)] == [[2], [2]]
    part.submesh_parent.coordinates.dat.data[:] *= 2
    assert [chosen_regions(part), chosen_regions(part)] == [None, None]
    part.coordinates.dat.data[:] *= 2
    assert [chosen_regions(part), chosen_regions(part)] == [[2], [2]]
    assert len(comparisons) == 3


@pytest.mark.parallel([1, 3])
def test_the_normals_of_surface_terms_follow_the_mesh():
    mesh = UnitSquareMesh(3, 3)
    on_top = boundary_vertices(Vertices(mesh), 4)
    dyads = normal_dyads(mesh, 4, 2)
    assert normal_dyads(mesh, [4], 2) is dyads
    points = mesh.coordinates.dat.data
    points[:, 1] += points[:, 0]
    for dyad in normal_dyads(mesh, 4, 2).dat.data_ro[on_top]:
        assert dyad == pytest.approx(np.array([[0.5, -0.5], [-0.5, 0.5]]))


@pytest.mark.parallel([1, 2])
def test_a_moved_mesh_loses_the_normals_of_its_builder():
    def of_spheroid(points):
        return points / (1, 1, 1.5**2)

    def stretched(mesh):
        mesh.coordinates.dat.data[:, 2] *= 1.5
        return mesh

    mesh = ball_mesh(cell_size=0.3)
    curved = Mesh(Function(VectorFunctionSpace(mesh, "CG", 2)).interpolate(mesh.coordinates))
    copied = Mesh(mesh.coordinates.copy(deepcopy=True))
    fine = MeshHierarchy(mesh, 1)[1]
    for unmoved in (mesh, curved, copied, region_mesh(mesh, 1)):
        assert normal_error(unmoved, "wall", lambda points: points) < 1e-12

    # The sphere's normals are off by up to 0.38, and the mean over the facets by about a tenth of that.
    moved = [stretched(each) for each in (fine, curved, copied, region_mesh(mesh, 1), mesh)]
    moved += [region_mesh(mesh, 1), refine(mesh, np.ones(mesh.cell_set.size), np.inf)]
    for each in moved:
        assert normal_error(each, "wall", of_spheroid) < 0.15


@pytest.mark.slow_in_parallel
@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("periodic", ["", "x"])
def test_refinements_and_regions_of_an_unmoved_mesh_keep_the_normals_of_its_builder(periodic):
    mesh = box_mesh(cell_size=0.5, particles=[Sphere((0.5, 0.5, 0.5), 0.3)], periodic=periodic)
    part = region_mesh(mesh, 1)
    finer = [MeshHierarchy(mesh, 1)[1], MeshHierarchy(part, 1)[1], uniform_refinements(part, 1)[1]]
    for each in (part, *finer, refine(part, np.ones(part.cell_set.size), np.inf)):
        assert normal_error(each, "particles", lambda points: points - 0.5) < 1e-12


@pytest.mark.parallel([1, 3])
def test_looking_at_a_mesh_does_not_label_it():
    mesh = Mesh(occ.OCCGeometry(occ.Rectangle(1, 1).Face(), dim=2).GenerateMesh(maxh=0.3))
    assert region_ids(mesh) == [1]
    assert region_cells(mesh, [1]).all()
    assert not region_cells(mesh, [2]).any()
    overview(mesh)
    assert mesh.topology_dm.getLabelSize("Cell Sets") == 0
