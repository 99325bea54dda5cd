"""Regions and pieces: the liquid crystal among glass and particles, and meshes that were never joined."""

import warnings
from functools import partial

import numpy as np
import pytest
from firedrake import (
    COMM_WORLD,
    Constant,
    Function,
    FunctionSpace,
    Measure,
    Mesh,
    MeshHierarchy,
    RelabeledMesh,
    SpatialCoordinate,
    Submesh,
    UnitSquareMesh,
    assemble,
    conditional,
    dx,
    prolong,
)
from netgen import occ

from firedrake_ericksen import (
    EnergyMinimizer,
    EricksenProblem,
    StrongAnchoring,
    WeakAnchoring,
    boundary_measure,
    boundary_names,
    load_run,
    name_boundaries,
    read_mesh,
    region_mesh,
    region_names,
    sample_line,
    save_run,
    solve_adaptively,
    solve_with_checkpoints,
    study_h,
)
from firedrake_ericksen.geometry.arrays.pieces import piece_labels
from firedrake_ericksen.geometry.overview import prepare_mesh
from firedrake_ericksen.geometry.refinement.refine import refine
from firedrake_ericksen.geometry.refinement.transfer import extend_to_whole, move_values, restrict_to_part
from firedrake_ericksen.numerics.vertices import Vertices

from support.partitions import use_partition
from support.paths import DATA, MESHES
from support.problems import G

CASES = DATA / "meshes"
LC_GLASS, LAYERS = CASES / "lc_glass.msh.gz", MESHES / "layered_cell.msh"
untested = partial(EnergyMinimizer, check_stability=False)


def size(mesh, ids="everywhere"):
    return assemble(1 * dx(ids, domain=mesh))


def areas(mesh):
    return {name: assemble(1 * boundary_measure(mesh, name)) for name in boundary_names(mesh)}


def product_across(part):
    """Integrate the height, as a function on the part times as one on the whole mesh, over the part."""
    whole = part.submesh_parent
    mine, theirs = (
        Function(FunctionSpace(each, "CG", 1)).interpolate(SpatialCoordinate(each)[1]) for each in (part, whole)
    )
    return assemble(mine * theirs * Measure("dx", part, intersect_measures=(Measure("dx", whole),)))


def bent(mesh):
    """The director turns by 90 degrees from the bottom to the glass, for which E = 2 G^2 sin^2(pi / 4)."""
    return EricksenProblem(
        mesh, 1.0, anchoring=[StrongAnchoring("bottom", G, (1, 0)), StrongAnchoring("glass", G, "inward")]
    )


def colloid(join=occ.Glue, centre=(0.5, 0.5, 0.5)):
    box, bead = occ.Box((0, 0, 0), (1, 1, 1)), occ.Sphere(centre, 0.25)
    box.faces.name, bead.faces.name, bead.name = "walls", "particle", "solid"
    liquid = box - bead if join is occ.Glue else box
    liquid.name = "lc"
    return occ.OCCGeometry(join([liquid, bead])).GenerateMesh(maxh=0.4)


def warnings_of(mesh):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        prepare_mesh(mesh)
    assert all(each.category is RuntimeWarning for each in caught)
    return "\n".join(str(each.message) for each in caught)


@pytest.mark.parallel([1, 3])
def test_regions_keep_their_ids_and_names():
    mesh = read_mesh(LC_GLASS)
    for each in (mesh, MeshHierarchy(mesh, 1)[1]):
        assert region_names(each) == {"lc": (5,), "glass": (6,)} and size(each, 5) == pytest.approx(1)
    overlapping = read_mesh(LAYERS)
    sizes = {name: size(overlapping, ids) for name, ids in region_names(overlapping).items()}
    assert sizes == pytest.approx({"lc": 1, "glass": 0.5, "cell": 1.5})
    assert size(region_mesh(overlapping, ["lc", 3])) == pytest.approx(1.5)


@pytest.mark.parallel([1, 2, 3])
def test_a_region_has_its_interfaces_as_boundaries_and_knows_its_whole():
    whole = read_mesh(LC_GLASS)
    whole.coordinates.dat.data[:, 0] *= 2
    lc, glass = region_mesh(whole, "lc"), region_mesh(whole, 6)
    assert areas(lc) == pytest.approx({"bottom": 2, "interface": 2, "glass": 2, "plates": 4})
    assert areas(glass) == pytest.approx({"top": 2, "interface": 2, "lc": 2, "plates": 2})
    assert lc.submesh_parent is whole and region_names(lc) == {"lc": (5,)} and region_mesh(lc, "lc") is lc
    assert (size(lc), product_across(lc), product_across(glass)) == pytest.approx((2, 2 / 3, 14 / 3))
    part, everywhere = Vertices(glass), Vertices(whole).points
    assert restrict_to_part(part, everywhere) == pytest.approx(part.points)
    assert extend_to_whole(part, part.points) == pytest.approx(everywhere * (everywhere[:, 1:] > 0.999))


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda mesh: region_mesh(mesh, "glas"), r"did you mean 'glass'.*'lc' \(id 5\), 'glass' \(id 6\)"),
        (lambda mesh: region_mesh(mesh, 1), "unknown region 1"),
        (lambda mesh: region_mesh(mesh, []), "at least one region"),
        (lambda mesh: region_mesh(UnitSquareMesh(3, 3), "lc"), "The mesh has none"),
        (lambda mesh: region_mesh(region_mesh(read_mesh(LAYERS), "lc"), "glass"), "unknown region 'glass'"),
        (lambda mesh: boundary_measure(region_mesh(mesh, "lc"), "top"), "'top' is empty in the chosen region"),
        (lambda mesh: boundary_measure(mesh, ["on_boundary", "interface"]), "inside the mesh"),
        (
            lambda mesh: EricksenProblem(mesh, 1, terms=[WeakAnchoring("plates", 1, (1, 0))]),
            "inside the mesh.*--region",
        ),
        (lambda mesh: EricksenProblem(mesh, 1, anchoring=[StrongAnchoring("plates", G, "normal")]), "has no normal"),
    ],
)
@pytest.mark.filterwarnings("ignore:the mesh has the regions")
def test_what_cannot_be_meant_is_refused(action, message):
    with pytest.raises(ValueError, match=message):
        action(read_mesh(LC_GLASS))


@pytest.mark.parallel([1, 3])
def test_a_facet_in_two_groups_counts_once():
    lc = region_mesh(read_mesh(LC_GLASS), "lc")
    assert assemble(1 * boundary_measure(lc, ["bottom", "plates", "glass"])) == pytest.approx(2)
    square = UnitSquareMesh(4, 4)
    x, y = SpatialCoordinate(square)
    corner = Function(FunctionSpace(square, "HDiv Trace", 0)).interpolate(
        conditional(x * y < 1e-9, conditional(x + y < 0.5, 1, 0), 0)
    )
    with pytest.raises(ValueError, match="would count twice"):
        boundary_measure(RelabeledMesh(square, [corner], [7]), [1, 7])


@pytest.mark.parallel([1, 3])
def test_submeshes_and_relabelled_meshes_keep_names():
    names = {"côtés / sides: 1": (1, 2), "bottom": (3,), "many": tuple(range(5, 300))}
    fine = MeshHierarchy(name_boundaries(UnitSquareMesh(2, 2), names), 1)[1]
    left = Function(FunctionSpace(fine, "DG", 0)).interpolate(conditional(SpatialCoordinate(fine)[0] < 0.5, 1, 0))
    relabelled = RelabeledMesh(fine, [left], [9])
    part = Submesh(relabelled, subdomain_id=9)
    assert boundary_names(relabelled) == boundary_names(part) == names
    assert assemble(1 * boundary_measure(part, "bottom")) == pytest.approx(0.5)
    assert "top" in boundary_names(name_boundaries(relabelled, {"top": 4})) and boundary_names(fine) == names


@pytest.mark.parallel([1, 3])
def test_several_regions_warn_once_unless_some_are_chosen():
    whole = read_mesh(LC_GLASS)
    assert "regions 'lc' (id 5), 'glass' (id 6)" in warnings_of(whole) and warnings_of(whole) == ""
    both = region_mesh(whole, ["lc", "glass"])
    quiet = [both, MeshHierarchy(both, 1)[1], read_mesh(CASES / "lc_only_stray_group.msh.gz"), UnitSquareMesh(2, 2)]
    assert [warnings_of(mesh) for mesh in quiet] == [""] * 4


@pytest.mark.slow_in_parallel
@pytest.mark.parallel([1, 2, 3])
def test_pieces_are_counted_and_told_apart():
    halves = read_mesh(CASES / "unjoined_halves.msh.gz")
    assert all(
        words in warnings_of(read_mesh(CASES / "unjoined_halves.msh.gz"))
        for words in ("2 pieces that touch", "BooleanFragments")
    )
    vertices = Vertices(halves)
    labels = piece_labels(vertices)
    below, above = (
        {*halves.comm.allreduce(labels[mask].tolist())}
        for mask in (vertices.points[:, 1] < 0.99, vertices.points[:, 1] > 1.01)
    )
    assert sorted([*below, *above]) == [0, 1]
    overlap = warnings_of(Mesh(colloid(occ.Compound)))
    assert "2 pieces that overlap" in overlap and "BooleanDifference" in overlap
    apart = warnings_of(Mesh(colloid(occ.Compound, centre=(1.2, 1.2, 0.5))))
    assert "2 separate pieces" in apart and "pieces" not in warnings_of(Mesh(colloid()))


@pytest.mark.parallel([1, 3])
def test_a_meshed_particle_of_netgen_is_a_boundary(folder):
    netgen_mesh = colloid()
    if (whole := Mesh(netgen_mesh)).comm.rank == 0:
        netgen_mesh.Save(f"{folder}.vol")
    whole.comm.barrier()
    for mesh in (whole, read_mesh(f"{folder}.vol")):
        lc = region_mesh(mesh, "lc")
        assert region_names(mesh) == {"lc": (1,), "solid": (2,)} and size(lc) == pytest.approx(1 - size(mesh, 2))
        assert areas(lc) == pytest.approx({"walls": 6, "particle": np.pi / 4, "solid": np.pi / 4}, rel=0.06)
        state = EricksenProblem(lc, 1.0, anchoring=[StrongAnchoring("solid", G, "inward")]).state(0.1, (0, 0, 1))
        held = state.s.dat.data_ro == G
        assert state.n.dat.data_ro[held] == pytest.approx(4 * (lc.coordinates.dat.data_ro[held] - 0.5), abs=0.15)


def test_an_interface_does_not_take_the_id_of_an_empty_group():
    whole = name_boundaries(read_mesh(LC_GLASS), {"absent": (5, 6, 7)})
    assert "absent" not in boundary_names(region_mesh(whole, "lc"))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("seed", [0, 9, 10])
def test_a_region_that_is_moved_alone_is_saved_and_refined_where_it_is(seed, folder, monkeypatch):
    """With the last two partitions, Firedrake's own loading gives the interface the lengths 3 and 1.75."""
    use_partition(monkeypatch, seed)
    lc = region_mesh(read_mesh(LC_GLASS), "lc")
    lc.coordinates.dat.data[:] *= 2
    save_run(untested(bent(lc)).solve(), folder)
    for mesh in (load_run(folder).state.mesh, refine(lc, np.ones(lc.cell_set.size), np.inf)):
        assert (size(mesh), areas(mesh)["glass"]) == pytest.approx((4, 2))


@pytest.mark.parallel(2)
@pytest.mark.parametrize("seed", [2, 6, 7])
def test_a_submesh_comes_back_whole_on_the_ranks_that_saved_it(seed, folder):
    """With these partitions, Firedrake's own loading gives a mesh whose first integral is wrong by up to an eighth."""
    order = np.random.default_rng(seed).permutation(32).astype("int32")
    partition = ([26, 6], order) if COMM_WORLD.rank == 0 else ([0, 0], order[:0])
    whole = UnitSquareMesh(4, 4, distribution_parameters={"partition": partition})
    lower = Function(FunctionSpace(whole, "DG", 0)).interpolate(conditional(SpatialCoordinate(whole)[1] < 0.5, 1, 0))
    part = Submesh(RelabeledMesh(whole, [lower], [7]), 2, 7)
    save_run(untested(EricksenProblem(part, 1.0, anchoring=[StrongAnchoring(3, n=(1, 0))])).solve(), folder)
    assert size(load_run(folder).state.mesh) == pytest.approx(0.5)


def test_netgens_only_region_can_be_chosen():
    square = occ.Rectangle(1, 1).Face()
    assert region_names(Mesh(occ.OCCGeometry(square, dim=2).GenerateMesh(maxh=0.5))) == {}
    square.name = "lc"
    assert size(region_mesh(Mesh(occ.OCCGeometry(square, dim=2).GenerateMesh(maxh=0.5)), "lc")) == pytest.approx(1)


def test_netgens_only_region_has_its_id_in_a_problem_and_in_its_saved_run(folder):
    square = occ.Rectangle(1, 1).Face()
    square.name = "lc"
    mesh = Mesh(occ.OCCGeometry(square, dim=2).GenerateMesh(maxh=0.5))
    problem = EricksenProblem(mesh, 1.0, anchoring=[StrongAnchoring("on_boundary", G, (1, 0))])
    assert size(mesh, 1) == pytest.approx(1)
    save_run(untested(problem).solve(), folder)
    assert size(region_mesh(load_run(folder).state.mesh, "lc")) == pytest.approx(1)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_run_on_a_region_comes_back_with_its_whole_mesh(periodic, folder):
    def stop(result):
        raise StopIteration

    solver = untested(bent(name_boundaries(region_mesh(read_mesh(LAYERS, periodic=periodic), "lc"), {"own": 1})))
    start = solver.problem.state(s=G, n=(1, 1))
    stopped = solve_with_checkpoints(solver, start, folder, callbacks=stop)
    loaded = load_run(folder)
    mesh = loaded.state.mesh
    assert boundary_names(mesh) == boundary_names(solver.problem.mesh) and "top" in boundary_names(mesh.submesh_parent)
    assert list(region_names(mesh.submesh_parent)) == ["lc", "glass", "cell"]
    assert (size(mesh.submesh_parent), size(mesh), product_across(mesh)) == pytest.approx((1.5, 1, 1 / 3))
    assert bent(mesh).energy(loaded.state) == pytest.approx(stopped.energy, rel=1e-12) and not stopped.converged
    save_run(loaded, folder, overwrite=True)
    resumed = solve_with_checkpoints(solver, None, folder, resume=True)
    assert resumed.converged and resumed.energy == pytest.approx(G**2, rel=0.02)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_rank_may_have_no_cell_of_the_region(periodic, folder):
    whole = read_mesh(LAYERS, periodic=periodic)
    x, y = SpatialCoordinate(whole)
    whole.mark_entities(
        Function(FunctionSpace(whole, "DG", 0)).interpolate(conditional(abs(x - 0.5) + y < 0.3, 1, 0)), 9
    )
    part = region_mesh(whole, 9)
    assert (0 in whole.comm.allgather(part.cell_set.total_size)) == (whole.comm.size > 1)
    result = untested(EricksenProblem(part, 1.0, anchoring=[StrongAnchoring("bottom", G, (1, 0))])).solve()
    save_run(result, folder)
    assert sample_line(load_run(folder), (0.5, 0.1), (0.5, 0.9), 2).s == pytest.approx([G, np.nan], nan_ok=True)
    finer = refine(part, np.ones(part.cell_set.size), 1000)
    assert size(finer) == pytest.approx(size(whole, 9))
    moved = move_values(Vertices(part), Vertices(part).points, Vertices(finer))
    assert moved == pytest.approx(Vertices(finer).points, rel=1e-6, abs=1e-12)


@pytest.mark.parallel([1, 3])
def test_a_hierarchy_of_regions():
    wholes = MeshHierarchy(read_mesh(LC_GLASS), 2)
    parts = region_mesh(wholes, "glass")
    assert [part.submesh_parent for part in parts] == list(wholes) and product_across(parts[2]) == pytest.approx(7 / 3)
    assert areas(parts[2]) == pytest.approx(areas(parts[0]))
    coarse, fine = Vertices(parts[0]), Vertices(parts[2])
    moved = prolong(coarse.function(coarse.points), Function(fine.vector_space(2)))
    assert moved.dat.data_ro == pytest.approx(fine.points, rel=1e-6, abs=1e-12)
    tensors = [np.einsum("vi,j->vij", each.points, [1.0, 2, 3]) for each in (coarse, fine)]
    assert move_values(coarse, tensors[0], fine) == pytest.approx(tensors[1], rel=1e-6, abs=1e-12)


def test_a_study_on_a_region_refines_the_whole():
    def setup(mesh):
        assert size(mesh.submesh_parent) == pytest.approx(2)
        return untested(bent(mesh))

    errors = [row["energy"] - G**2 for row in study_h(setup, region_mesh(read_mesh(LC_GLASS), "lc"), 1).rows]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def disc_in_glass():
    disc = occ.Circle((0.5, 0.5), 0.4).Face()
    glass = occ.Rectangle(1, 1).Face() - disc
    disc.name, glass.name = "lc", "glass"
    return Mesh(occ.OCCGeometry(occ.Glue([glass, disc]), dim=2).GenerateMesh(maxh=0.15))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("make", "area"),
    [(partial(read_mesh, LC_GLASS), 1), (partial(read_mesh, LAYERS), 1), (disc_in_glass, 0.16 * np.pi)],
    ids=["split", "periodic", "meshed anew"],
)
def test_adaptivity_on_a_region_refines_the_whole(make, area):
    def defect(mesh):
        director = SpatialCoordinate(mesh) - Constant((0.5, 0.5))
        return EricksenProblem(mesh, 2.0, anchoring=[StrongAnchoring("on_boundary", G, director)])

    whole = make()
    results = solve_adaptively(defect, region_mesh(whole, "lc"), max_vertices=250, minimizer=untested)
    mesh = results[-1].state.mesh
    assert len(results) > 1 and 150 < Vertices(mesh).space.dim() <= 250 and "glass" in boundary_names(mesh)
    assert region_names(mesh.submesh_parent) == region_names(whole) and size(mesh) == pytest.approx(area, rel=0.01)
    assert size(mesh.submesh_parent) == pytest.approx(size(whole))
    assert product_across(mesh) == pytest.approx(assemble(SpatialCoordinate(mesh)[1] ** 2 * dx))
