"""Every way of saving a mesh gives the same mesh, or a message that names the cause."""

import gzip
import re

import numpy as np
import pytest
from firedrake import assemble, dx
from netgen import occ
from netgen.meshing import IdentificationType

from firedrake_ericksen import boundary_measure, boundary_names, read_mesh, region_mesh, region_names
from firedrake_ericksen.geometry.arrays.pieces import piece_count
from firedrake_ericksen.numerics.vertices import Vertices

from support.paths import DATA, MESHES

VARIANTS = MESHES / "gmsh_variants"
CASES = DATA / "meshes"
NAMES = {"plaque inférieure": 1.0, "top plate": 1.0, "plates": 2.0}


def fingerprint(mesh):
    areas = {name: assemble(1 * boundary_measure(mesh, name)) for name in boundary_names(mesh)}
    counts = {
        "vertices": mesh.comm.allreduce(len(mesh.coordinates.dat.data_ro)),
        "cells": mesh.comm.allreduce(mesh.cell_set.size),
    }
    return {**areas, **counts, "volume": assemble(1 * dx(mesh)), "dimension": mesh.geometric_dimension}


@pytest.fixture(scope="module")
def clean():
    found = fingerprint(read_mesh(MESHES / "cell.msh"))
    assert found == pytest.approx({**found, **NAMES, "volume": 1, "dimension": 3})
    return found


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize("name", ["binary", "v2", "v2_binary", "second_order", "save_all"])
def test_gmsh_formats(clean, name):
    assert fingerprint(read_mesh(VARIANTS / f"{name}.msh")) == pytest.approx(clean)


def with_an_unused_node(text):
    return re.sub(rb"\$Nodes\n(\d+)\n", lambda m: b"$Nodes\n%d\n9999 5 5 5\n" % (int(m[1]) + 1), text)


def with_inverted_cells(text):
    return re.sub(rb"(?m)^(\d*[02468] 4 2 \d+ \d+) (\d+) (\d+)", rb"\1 \3 \2", text)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: b"\xef\xbb\xbf" + text,
        lambda text: text.decode().encode("cp1252"),
        lambda text: text.decode().encode("utf-16"),
        lambda text: text.decode().replace("é", "e\u0301").encode(),
        lambda text: text.replace(b"2.2 0 8", b"2.000000 0 8"),
        with_an_unused_node,
        with_inverted_cells,
    ],
)
def test_files_as_people_have_them(clean, change, tmp_path):
    original = (VARIANTS / "v2.msh").read_bytes()
    assert change(original) != original
    (tmp_path / "Cell 1.MSH").write_bytes(change(original))
    assert fingerprint(read_mesh(tmp_path / "Cell 1.MSH")) == pytest.approx(clean)


@pytest.mark.parametrize("line_end", [b" \n", b"\r"])
def test_line_ends_lose_no_boundary(clean, line_end, tmp_path):
    (tmp_path / "cell.msh").write_bytes((MESHES / "cell.msh").read_bytes().replace(b"\n", line_end))
    assert fingerprint(read_mesh(tmp_path / "cell.msh")) == pytest.approx(clean)
    text = gzip.decompress((MESHES / "disc.vol.gz").read_bytes())
    (tmp_path / "disc.vol").write_bytes(text.replace(b"\n", line_end))
    assert boundary_names(read_mesh(tmp_path / "disc.vol")) == {"rim": (1,)}


@pytest.mark.parallel([1, 3])
def test_flat_meshes_become_2d():
    found = fingerprint(read_mesh(VARIANTS / "flat.msh"))
    assert found == pytest.approx({**found, **NAMES, "volume": 1, "dimension": 2})
    found = fingerprint(read_mesh(MESHES / "disc.vol.gz"))
    assert found == pytest.approx({**found, "rim": 2 * np.pi, "volume": np.pi, "dimension": 2}, rel=0.01)


def test_netgen_formats(tmp_path):
    packed = fingerprint(read_mesh(MESHES / "colloid.vol.gz"))
    assert packed == pytest.approx({**packed, "sides": 4, "top": 1, "particle": 4 * np.pi * 0.15**2}, rel=0.03)
    text = gzip.decompress((MESHES / "colloid.vol.gz").read_bytes())
    (tmp_path / "windows.vol").write_bytes(text.replace(b"\n", b"\r\n"))
    assert fingerprint(read_mesh(tmp_path / "windows.vol")) == pytest.approx(packed)


@pytest.mark.parametrize("dimension", [2, 3])
def test_second_order_netgen_meshes_with_accents(dimension, tmp_path):
    shape = occ.Box((0, 0, 0), (1, 1, 1)) if dimension == 3 else occ.Rectangle(1, 1).Face()
    (shape.faces if dimension == 3 else shape.edges).Min(occ.X).name = "côté gauche"
    mesh = occ.OCCGeometry(shape).GenerateMesh(maxh=0.5)
    vertices = len(mesh.Points())
    mesh.SecondOrder()
    mesh.Save(str(tmp_path / "cell.vol"))
    found = fingerprint(read_mesh(tmp_path / "cell.vol"))
    assert found == pytest.approx(
        {**found, "côté gauche": 1, "volume": 1, "dimension": dimension, "vertices": vertices}
    )


@pytest.mark.parallel([1, 3])
def test_step():
    found = fingerprint(read_mesh(MESHES / "cell.step", cell_size=0.4))
    assert found == pytest.approx({**found, "sides": 4, "top": 1, "bottom": 1, "volume": 1})


@pytest.mark.parametrize(("name", "mark"), [("PART.STEP", b""), ("part.stp", b"\xef\xbb\xbf")])
def test_step_files_from_windows(name, mark, tmp_path):
    (tmp_path / name).write_bytes(mark + (MESHES / "cell.step").read_bytes().replace(b"\n", b"\r\n"))
    assert assemble(1 * boundary_measure(read_mesh(tmp_path / name, cell_size=0.6), "sides")) == pytest.approx(4)


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("name", "cell_size", "message"),
    [
        ("gmsh_variants/quadrilaterals.msh", None, "quadrilaterals, hexahedra"),
        ("gmsh_variants/surface_only.msh", None, "surface mesh only"),
        ("cell.step", None, "needs a cell size"),
        ("cell.step", 1e-4, "1e12 vertices, which do not fit"),
        ("cell.step", -1, "positive"),
        ("cell.msh", 0.1, "already a mesh"),
        ("make_meshes.py", None, "known formats"),
        ("nothing.msh", None, "no mesh file"),
    ],
)
def test_unusable_files(name, cell_size, message):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        read_mesh(MESHES / name, cell_size=cell_size)


@pytest.mark.parametrize("share", [0.2, 0.6, 0.9])
@pytest.mark.parametrize("name", ["cell.msh", "gmsh_variants/v2_binary.msh", "disc.vol.gz", "disc.vol", "cell.step"])
def test_truncated_files(name, share, tmp_path):
    whole = (
        gzip.decompress((MESHES / f"{name}.gz").read_bytes()) if name == "disc.vol" else (MESHES / name).read_bytes()
    )
    (path := tmp_path / name.rpartition("/")[2]).write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(ValueError, match="truncated"):
        read_mesh(path, cell_size=0.5 if name.endswith("step") else None)


@pytest.mark.parametrize("name", ["gmsh_variants/v2.msh", "gmsh_variants/flat.msh"])
def test_cells_are_oriented(name, tmp_path):
    """PETSc's own geometry and checks take it for granted."""

    def signs(path):
        plex = read_mesh(path).topology_dm
        dimension, first = plex.getDimension(), plex.getDepthStratum(0)[0]
        cells = [plex.getTransitiveClosure(cell)[0][-dimension - 1 :] for cell in range(*plex.getHeightStratum(0))]
        corners = plex.getCoordinatesLocal().array.reshape(-1, dimension)[np.array(cells) - first]
        return set(np.sign(np.linalg.det(corners[:, 1:] - corners[:, :1])))

    text = (MESHES / name).read_bytes()
    cell_type = b"2" if "flat" in name else b"4"
    inverted = re.sub(rb"(?m)^(\d*[02468] " + cell_type + rb" 2 \d+ \d+) (\d+) (\d+)", rb"\1 \3 \2", text)
    (tmp_path / "inverted.msh").write_bytes(inverted)
    assert (
        inverted != text and signs(tmp_path / "inverted.msh") == signs(MESHES / name) and len(signs(MESHES / name)) == 1
    )


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("my cell.geo", "gmsh -3 'my cell.geo' -o 'my cell.msh'"),
        ("cell.xdmf", "meshio convert --output-format gmsh22 cell.xdmf cell.msh"),
        ("cell.unv", "gmsh -0 cell.unv -o cell.msh"),
        ("cell.VTU", "meshio convert --output-format gmsh22 cell.VTU cell.msh"),
    ],
)
def test_other_formats_get_the_command_that_converts_them(name, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text("Point(1) = {0, 0, 0};")
    with pytest.raises(ValueError, match=re.escape(command)):
        read_mesh(name)


def test_a_netgen_file_needs_no_last_line_but_whole_sections(tmp_path):
    mesh = read_mesh(CASES / "no_endmesh.vol.gz", periodic=False)
    assert fingerprint(mesh) == pytest.approx({**fingerprint(mesh), "bottom": 1, "volume": 1, "vertices": 77})
    text = gzip.decompress((CASES / "no_endmesh.vol.gz").read_bytes())
    for end in (b"\npoints", b"5\tbottom", b"tom\n6", b"       4       8       1"):
        (tmp_path / "cut.vol").write_bytes(text[: text.index(end)])
        with pytest.raises(ValueError, match="truncated"):
            read_mesh(tmp_path / "cut.vol")


def test_only_netgens_periodic_identifications_are_glued(tmp_path):
    counts = {}
    for kind in (IdentificationType.PERIODIC, IdentificationType.CLOSESURFACES):
        square = occ.Rectangle(1, 1).Face()
        square.edges.Min(occ.X).Identify(square.edges.Max(occ.X), "x", IdentificationType.PERIODIC)
        occ.OCCGeometry(square, dim=2).GenerateMesh(maxh=0.25).Save(str(tmp_path / "square.vol"))
        text = (tmp_path / "square.vol").read_text().replace("types\n1\n 2", f"types\n1\n {kind.value}")
        (tmp_path / "square.vol").write_text(text)
        counts[kind.name] = assemble(1 * boundary_measure(read_mesh(tmp_path / "square.vol"), "on_boundary"))
    assert counts == pytest.approx({"PERIODIC": 2, "CLOSESURFACES": 4})


def named(shape, name):
    shape.name = name
    return shape


def step_mesh(folder, *parts, cell_size=0.6):
    occ.Compound(list(parts)).WriteStep(str(folder / "shape.step"))
    return read_mesh(folder / "shape.step", cell_size=cell_size)


def region_sizes(mesh):
    return {name: assemble(1 * dx(ids, domain=mesh)) for name, ids in region_names(mesh).items()}


def test_step_solids_are_glued_and_keep_their_names(tmp_path):
    lc, glass = named(occ.Box((0, 0, 0), (1, 1, 1)), "lc"), named(occ.Box((0, 0, 1), (1, 1, 1.5)), "verre épais")
    mesh = step_mesh(tmp_path, lc, glass)
    assert piece_count(Vertices(mesh)) == 1 and assemble(1 * boundary_measure(mesh, "on_boundary")) == pytest.approx(8)
    assert region_sizes(mesh) == pytest.approx({"lc": 1, "verre épais": 0.5})
    assert assemble(1 * boundary_measure(region_mesh(mesh, "lc"), "verre épais")) == pytest.approx(1)


@pytest.mark.parametrize("name", ["bead", None])
def test_a_step_solid_inside_another_is_a_region_of_its_own(name, tmp_path):
    mesh = step_mesh(tmp_path, named(occ.Box((0, 0, 0), (3, 3, 3)), "lc"), named(occ.Box((1, 1, 1), (2, 2, 2)), name))
    assert region_sizes(mesh) == pytest.approx({"lc": 26, name or "default": 1})


def test_loose_curves_and_sheets_are_left_out(tmp_path):
    disc = fingerprint(read_mesh(CASES / "disc_and_sketch_line.step.gz", cell_size=0.3))
    assert disc == pytest.approx({**disc, "volume": np.pi, "dimension": 2}, rel=0.02)
    sheet, curve = occ.MoveTo(2, 0).Rectangle(1, 1).Face(), occ.Segment((-1, 0.5, 0.5), (2, 0.5, 0.5))
    with pytest.warns(RuntimeWarning, match="faces that bound no solid"):
        mesh = step_mesh(tmp_path, named(occ.Box((0, 0, 0), (1, 1, 1)), "lc"), sheet, curve)
    assert region_sizes(mesh) == pytest.approx({"lc": 1}) and Vertices(mesh).bounds.tolist() == [[0] * 3, [1] * 3]
    with pytest.raises(ValueError, match="a curve only"):
        step_mesh(tmp_path, curve)


@pytest.mark.parametrize(("side", "height"), [(0.01, 0), (0.001, 0), (0.02, 5), (1000, 0)])
def test_a_flat_step_face_of_any_size_is_2d(side, height, tmp_path):
    face = occ.Rectangle(side, side).Face().Move((0, 0, height))
    found = fingerprint(step_mesh(tmp_path, face, cell_size=side / 3))
    assert (found["dimension"], found["volume"] / side**2) == pytest.approx((2, 1))
    with pytest.raises(ValueError, match="a surface only"):
        step_mesh(tmp_path, face.Rotate(occ.Axis((0, 0, 0), occ.X), 1), cell_size=side / 3)
