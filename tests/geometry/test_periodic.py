"""Periodic meshes: from files and from `box_mesh`, through refinement, checkpoints and analysis."""

from functools import partial

import numpy as np
import pytest
from firedrake import (
    COMM_SELF,
    Constant,
    MeshHierarchy,
    PeriodicRectangleMesh,
    PeriodicUnitCubeMesh,
    PeriodicUnitIntervalMesh,
    SpatialCoordinate,
    UnitIcosahedralSphereMesh,
    UnitSquareMesh,
    as_vector,
    assemble,
    cos,
    ds,
    dx,
    sin,
)
from netgen import occ
from netgen.meshing import IdentificationType

from firedrake_ericksen import (
    Ellipsoid,
    EnergyMinimizer,
    EricksenProblem,
    Material,
    PlanarAnchoring,
    Sphere,
    StrongAnchoring,
    boundary_measure,
    boundary_names,
    box_mesh,
    layered_mesh,
    load_run,
    plot_state,
    read_mesh,
    region_mesh,
    sample_line,
    save_run,
    solve_adaptively,
)
from firedrake_ericksen.analysis.snapshot import analyse
from firedrake_ericksen.figures.surfaces import particle_facets
from firedrake_ericksen.geometry.arrays.mesh_arrays import MeshArrays
from firedrake_ericksen.geometry.readers.to_gmsh import Group, gmsh_text
from firedrake_ericksen.geometry.refinement.refine import refine, uniform_refinements
from firedrake_ericksen.geometry.refinement.transfer import move_values
from firedrake_ericksen.geometry.seams import cell_corners
from firedrake_ericksen.numerics.vertices import Vertices

from support.paths import DATA, MESHES
from support.problems import G

CASES, LAYERS = DATA / "meshes", MESHES / "layered_cell.msh"
untested = partial(EnergyMinimizer, check_stability=False)
pytestmark = pytest.mark.filterwarnings("ignore:the mesh has the regions")


def measures(mesh):
    """Return the volume and the area of the boundary, which a torn seam would add to."""
    return assemble(1 * dx(mesh)), assemble(1 * boundary_measure(mesh, "on_boundary"))


def uniform(mesh):
    return EricksenProblem(mesh, 1.0, director_dim=3).state(G, (0, 0, 1))


def periods(mesh):
    return analyse(uniform(mesh), lambda grid: grid.periods)


def vertex_count(mesh):
    return Vertices(mesh).space.dim()


@pytest.mark.parallel([1, 2, 3])
@pytest.mark.parametrize(
    ("path", "closed", "opened"),
    [
        (CASES / "periodic_strip.msh.gz", (1, 2), (1, 4)),
        (CASES / "no_endmesh.vol.gz", (1, 4), (1, 6)),
        (MESHES / "gmsh_variants" / "layers_v41.msh.gz", (0.75, 4), (0.75, 5.5)),
    ],
    ids=["gmsh 2D", "netgen", "gmsh 3D"],
)
def test_files_are_periodic_unless_that_is_switched_off(path, closed, opened):
    mesh = read_mesh(path)
    assert measures(mesh) == pytest.approx(closed) and periods(mesh) == pytest.approx(np.array([[1, 0, 0]]))
    assert measures(MeshHierarchy(mesh, 1)[1]) == pytest.approx(closed)
    mesh = read_mesh(path, periodic=False)
    assert measures(mesh) == pytest.approx(opened) and periods(mesh).shape == (0, 3)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("make", "expected", "facets"),
    [
        (lambda: PeriodicUnitIntervalMesh(6), [[1, 0, 0]], 0),
        (lambda: PeriodicRectangleMesh(3, 4, 2, 3, direction="x"), [[2, 0, 0]], 6),
        (lambda: PeriodicRectangleMesh(4, 3, 2e-6, 3e-6), [[2e-6, 0, 0], [0, 3e-6, 0]], 0),
        (lambda: PeriodicUnitCubeMesh(3, 3, 3), np.eye(3), 0),
        (lambda: UnitSquareMesh(3, 3), np.empty((0, 3)), 12),
    ],
)
def test_a_grid_knows_its_seam(make, expected, facets):
    mesh = make()
    grid = analyse(uniform(mesh), lambda grid: grid)
    assert grid.periods == pytest.approx(np.array(expected)) and len(grid.boundary) == facets
    assert sorted(set(grid.identity)) == list(range(vertex_count(mesh)))
    assert len(np.unique(np.round(grid.points / grid.size, 6), axis=0)) == len(grid.points)
    assert grid.shifts == pytest.approx(grid.windings @ grid.periods)


@pytest.mark.parallel([1, 3])
def test_a_seam_takes_strong_anchoring_but_is_no_surface():
    lc = region_mesh(read_mesh(LAYERS), "lc")
    assert measures(lc) == pytest.approx((1, 2)) == measures(MeshHierarchy(lc, 1)[1])
    state = EricksenProblem(lc, 1.0, anchoring=[StrongAnchoring("left", G, (0, 1))]).state(0.1, (1, 0))
    assert sample_line(state, (0, 0.5), (1, 0.5), 3).s == pytest.approx([G, 0.1, G])
    with pytest.raises(ValueError, match=r"periodic seam.*--no-periodic"):
        EricksenProblem(lc, 1.0, terms=[PlanarAnchoring(["bottom", "right"], 1.0)])


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(("axes", "walls"), [("y", 6), ("yx", 4), ("xyz", 0)])
def test_a_periodic_box_with_a_particle(axes, walls):
    mesh = box_mesh((0, 0, 0), (2, 1, 1), cell_size=0.6, particles=[Sphere((0.5, 0.5, 0.5), 0.3)], periodic=axes)
    assert periods(mesh) == pytest.approx(np.diag([2, 1, 1])[["xyz".index(axis) for axis in sorted(axes)]])
    sphere = assemble(1 * boundary_measure(mesh, "particles"))
    assert sphere == pytest.approx(0.36 * np.pi, rel=0.06) and measures(mesh)[1] == pytest.approx(walls + sphere)
    assert (
        assemble(1 * boundary_measure(mesh, "walls")) == pytest.approx(walls)
        if walls
        else "walls" not in boundary_names(mesh)
    )
    state = EricksenProblem(mesh, 1.0, anchoring=[StrongAnchoring("particles", G, "inward")]).state(0.1, (0, 0, 1))
    held = state.s.dat.data_ro == G
    assert state.n.dat.data_ro[held] == pytest.approx((Vertices(mesh).points[held] - 0.5) / 0.3, abs=1e-5)
    drawn = analyse(state, lambda grid: grid.points[np.concatenate(particle_facets(grid))])
    assert len(drawn) and np.linalg.norm(drawn - 0.5, axis=2) == pytest.approx(0.3, abs=1e-5)


@pytest.mark.slow_in_parallel
@pytest.mark.parallel([1, 2])
def test_particles_may_cross_the_seam():
    centre = np.array([0.9, 0.05, 0.5])
    mesh = box_mesh(cell_size=0.3, particles=[Sphere(centre, 0.3)], periodic="xy")
    for each in uniform_refinements(mesh, 1):
        assert measures(each)[1] == pytest.approx(2 + assemble(1 * boundary_measure(each, "particle_1")))
        state = EricksenProblem(each, 1.0, anchoring=[StrongAnchoring("particles", G, "inward")]).state(0.1, (0, 0, 1))
        offsets = (Vertices(each).points - centre)[state.s.dat.data_ro == G]
        assert state.n.dat.data_ro[state.s.dat.data_ro == G] == pytest.approx(
            (offsets - np.round(offsets)) / 0.3, abs=1e-5
        )
    assert 1 - measures(each)[0] == pytest.approx(0.036 * np.pi, rel=0.04)


@pytest.mark.parametrize(
    ("particles", "message"),
    [
        ([Sphere((0.1, 0.5, 0.5), 0.2), Sphere((0.75, 0.5, 0.5), 0.2)], "particle_1 and particle_2 overlap"),
        ([Sphere((0.2, 0.5, 0.5), 0.2)], "grazes"),
        ([Sphere((0.5, 0.1, 0.5), 0.2)], "touches the wall"),
        ([Sphere((1.3, 0.5, 0.5), 0.2)], "outside"),
        ([Ellipsoid((0.2, 0.5, 0.5), (0.6, 0.1, 0.1))], "wider than the period along x"),
    ],
)
def test_impossible_particles_in_a_periodic_box(particles, message):
    with pytest.raises(ValueError, match=message):
        box_mesh(cell_size=0.3, particles=particles, periodic="x")


@pytest.mark.parametrize("axes", ["xw", True, ("x",)])
def test_periodic_axes_are_letters(axes):
    with pytest.raises(ValueError, match="string of axes"):
        box_mesh(cell_size=0.5, periodic=axes)


def strip(path, twins, shear=0.0):
    """Write a rectangle that is one cell wide and three high. Nodes 1 to 4 go up its left side, 5 to 8 its right."""
    nodes = [f"{4 * x + y + 1} {x + shear * y} {y} 0" for x in (0, 1) for y in range(4)]
    cells = [f"{y} 2 0 {y} {y + 4} {y + 5}\n{y + 3} 2 0 {y} {y + 5} {y + 1}" for y in (1, 2, 3)]
    pairs = [f"{first} {second}" for first, second in twins]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", 8, *nodes, "$EndNodes", "$Elements", 6, *cells]
    lines += ["$EndElements", "$Periodic", 1, "1 2 4", len(pairs), *pairs, "$EndPeriodic"]
    path.write_text("\n".join(map(str, lines)))
    return path


ACROSS, ALONG = [(1, 5), (2, 6), (3, 7), (4, 8)], [(1, 4), (5, 8)]


@pytest.mark.parallel([1, 2])
def test_a_sheared_mesh_of_one_cell_across_is_split_and_sampled_beyond_its_seams(tmp_path):
    with pytest.warns(RuntimeWarning, match="They are halved"):
        mesh = read_mesh(strip(tmp_path / "strip.msh", ACROSS + ALONG, shear=0.4))
    assert assemble(1 * dx(MeshHierarchy(mesh, 1)[1])) == pytest.approx(3)
    assert mesh.comm.allreduce(mesh.exterior_facets.set.size) == 0
    assert abs(np.linalg.det(periods(mesh)[:, :2])) == pytest.approx(3)
    state = EricksenProblem(mesh, 1.0).state(0.5 + 0.2 * cos(2 * np.pi * SpatialCoordinate(mesh)[1] / 3), (1, 0))
    here = sample_line(state, (0.1, 0.1), (1.9, 2.9), 9).s
    assert np.ptp(here) > 0.2 and sample_line(state, (-5.3, -5.9), (-3.5, -3.1), 9).s == pytest.approx(here)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("twins", "message"),
    [
        ([(1, 8), (2, 7), (3, 6), (4, 5)], "rotation or a reflection|face to face"),
        ([(1, 5)], "face to face"),
        ([(1, 3), (2, 4)], "face to face"),
    ],
    ids=["Moebius", "a point", "one side with itself"],
)
def test_links_that_make_no_periodic_mesh_are_refused(twins, message, tmp_path):
    path = strip(tmp_path / "strip.msh", twins)
    with pytest.raises(ValueError, match=f"({message}).*--no-periodic"):
        read_mesh(path)
    assert measures(read_mesh(path, periodic=False)) == pytest.approx((3, 8))


def test_a_sector_is_refused_since_the_director_would_have_to_turn(tmp_path):
    sector = occ.Circle((0, 0), 1).Face() * occ.Rectangle(2, 2).Face()
    turn = occ.gp_Trsf.Rotation(occ.Axis((0, 0, 0), occ.Z), 90)
    sector.edges.Min(occ.Y).Identify(sector.edges.Min(occ.X), "turn", IdentificationType.PERIODIC, turn)
    occ.OCCGeometry(sector, dim=2).GenerateMesh(maxh=0.2).Save(str(tmp_path / "sector.vol"))
    with pytest.raises(ValueError, match="rotation"):
        read_mesh(tmp_path / "sector.vol")


def wavy_plates(mesh):
    x, y = SpatialCoordinate(mesh)
    director = as_vector([sin(2 * np.pi * x), y - Constant(0.5)])
    return EricksenProblem(mesh, 2.0, anchoring=[StrongAnchoring("on_boundary", G, director)])


def shapes(mesh):
    """Return each cell's volume relative to that of a cube with its longest edge."""
    corners = cell_corners(mesh)
    longest = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3).max(axis=(1, 2))
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / longest**mesh.topological_dimension


@pytest.mark.parallel([1, 2, 3])
def test_adaptivity_refines_across_the_seam(folder):
    mesh = PeriodicRectangleMesh(8, 8, 1, 1, direction="x")
    results = solve_adaptively(wavy_plates, mesh, max_vertices=300, minimizer=untested)
    finest = results[-1].state.mesh
    assert 200 < vertex_count(finest) <= 300 and results[-1].error_estimate < 0.7 * results[0].error_estimate
    assert measures(finest) == pytest.approx((1, 2)) and assemble(1 * boundary_measure(finest, 3)) == pytest.approx(1)
    assert shapes(finest) == pytest.approx(0.5), "right isosceles triangles stay so"
    save_run(results[-1], folder)
    loaded = load_run(folder).state
    assert wavy_plates(loaded.mesh).energy(loaded) == pytest.approx(results[-1].energy, rel=1e-12)
    assert measures(MeshHierarchy(loaded.mesh, 1)[1]) == pytest.approx((1, 2))


@pytest.mark.parallel([1, 3])
def test_tetrahedra_keep_their_shape_where_a_corner_of_the_seams_is_refined():
    mesh = first = PeriodicUnitCubeMesh(3, 3, 3)
    for _ in range(4):
        centres = cell_corners(mesh).mean(axis=1)
        mesh = refine(mesh, np.linalg.norm(centres - np.round(centres), axis=1) ** -6, np.inf)
    assert assemble(1 * dx(mesh)) == pytest.approx(1) and mesh.comm.allreduce(mesh.exterior_facets.set.size) == 0
    assert Vertices(mesh).min(Vertices(mesh).weights) < 1e-4 and shapes(mesh).min(initial=1) > 0.4 * shapes(first).min()


@pytest.mark.parallel([1, 3])
def test_values_move_to_a_refined_mesh_across_the_seam():
    coarse, fine = map(Vertices, MeshHierarchy(read_mesh(CASES / "periodic_strip.msh.gz"), 1))
    wave = [np.sin(2 * np.pi * each.points[:, 0]) for each in (coarse, fine)]
    assert move_values(coarse, wave[0], fine) == pytest.approx(wave[1], abs=0.04)


@pytest.mark.slow_in_parallel
@pytest.mark.parallel([1, 2])
def test_a_refined_periodic_box_follows_its_particle():
    mesh = box_mesh(cell_size=0.5, particles=[Sphere((0.5, 0.5, 0.5), 0.3)], periodic="xy")
    errors = np.linalg.norm(cell_corners(mesh).mean(axis=1) - 0.5, axis=1) ** -8
    missing = 0.36 * np.pi + 2 - measures(mesh)[1]
    for finer, share in [(refine(mesh, errors, np.inf), 0.8), (uniform_refinements(mesh, 2)[2], 0.07)]:
        assert periods(finer) == pytest.approx(np.eye(3)[:2]) and boundary_names(finer) == boundary_names(mesh)
        assert 0 < 0.36 * np.pi + 2 - measures(finer)[1] < share * missing
        assert measures(finer)[0] == pytest.approx(1 - 0.036 * np.pi, abs=0.3 * share * missing)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("action", [lambda state, _: sample_line(state, (0, 0, -1), (0, 0, 1)), plot_state])
def test_a_surface_in_space_is_not_analysed_as_if_it_were_flat(action, folder):
    with pytest.raises(ValueError, match="a surface in space"):
        action(uniform(UnitIcosahedralSphereMesh(1)), folder)


def grid_file(path, sides, counts, change=lambda points: points):
    """Write a grid without periodic links. Its bottom has the id 1 and its top the id 2."""
    mesh = layered_mesh({"lc": sides[-1]}, sides[:-1], cell_size=np.divide(sides, counts), comm=COMM_SELF)
    arrays = MeshArrays.gather(mesh)
    groups = [Group(arrays.facets[boundary_names(mesh)[name][0]], id_) for id_, name in enumerate(["bottom", "top"], 1)]
    path.write_text(gmsh_text(change(arrays.points), [Group(arrays.cells, 1), *groups]))
    return path


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("axes", "walls"), [("", 22), ("x", 10), ("zx", 6), ("xyz", 0)])
def test_sides_that_match_are_glued_along_the_given_axes(axes, walls, tmp_path):
    mesh = read_mesh(grid_file(tmp_path / "box.msh", (1, 2, 3), (3, 3, 3)), periodic=axes)
    assert (assemble(1 * dx(mesh)), assemble(1 * ds(mesh))) == pytest.approx((6, walls))
    assert periods(mesh) == pytest.approx(np.diag([1, 2, 3])[["xyz".index(axis) for axis in sorted(axes)]])


def test_a_narrow_strip_that_is_glued_by_its_axis_switches_like_a_wide_cell(tmp_path):
    """The tilt in the middle is that of Frank's equations in 1D. With free sides it would be 16 degrees."""
    mesh = read_mesh(grid_file(tmp_path / "strip.msh", (0.1, 1), (4, 120)), periodic="x")
    anchoring = [StrongAnchoring([1, 2], n=(np.cos(np.radians(5)), np.sin(np.radians(5)), 0))]
    cell = Material.named("5CB").problem(mesh, length_unit=1e-6, anchoring=anchoring, electrodes={1: 0, 2: 1})
    middle = sample_line(untested(cell).solve(), (0.05, 0.5), (0.05, 0.5), 2).n[0]
    assert np.degrees(np.arcsin(abs(middle[1]))) == pytest.approx(44.8, abs=0.1)


def test_axes_choose_among_a_files_own_periods(tmp_path):
    """The sheared sides are not flat across x, so only the file knows that period."""
    path = strip(tmp_path / "strip.msh", ACROSS + ALONG, shear=0.4)
    with pytest.warns(RuntimeWarning, match="They are halved"):
        assert measures(read_mesh(path, periodic="x")) == pytest.approx((3, 2))
    with pytest.raises(ValueError, match="periodic along y"):
        read_mesh(path, periodic="y")


def one_node_moved(points):
    return points + 0.05 * np.isclose(points, (1, 0.5), atol=1e-8).all(axis=1)[:, None] * (0, 1)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("change", "periodic", "message"),
    [
        (one_node_moved, "x", r"sides x = 0 and x = 1 do not match: the facet at \([01], 0\.[3-6]"),
        (lambda points: points @ [(1, 1), (-1, 1)], "x", "no flat sides"),
        (lambda points: points, "xz", "2D, so its periodic axes"),
        (lambda points: points, "False", "periodic axes"),
        (lambda points: points, ["x"], "string of axes"),
    ],
)
def test_sides_that_do_not_match_are_refused(change, periodic, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_mesh(grid_file(tmp_path / "square.msh", (1, 1), (4, 4), change), periodic=periodic)


@pytest.mark.slow_in_parallel
@pytest.mark.parallel([1, 2])
def test_a_step_file_is_meshed_so_that_its_sides_match(tmp_path):
    assert measures(read_mesh(MESHES / "cell.step", cell_size=0.6, periodic="xy")) == pytest.approx((1, 2))
    occ.Rectangle(2, 1).Face().WriteStep(str(tmp_path / "flat.step"))
    assert measures(read_mesh(tmp_path / "flat.step", cell_size=0.4, periodic="x")) == pytest.approx((2, 4))
    (occ.Box((0, 0, 0), (1, 1, 1)) - occ.Box((0, 0, 0), (0.5, 1, 0.5))).WriteStep(str(tmp_path / "step.step"))
    with pytest.raises(ValueError, match="do not match"):
        read_mesh(tmp_path / "step.step", cell_size=0.6, periodic="x")
