"""One periodic mesh with regions, in every format that Gmsh writes or once wrote."""

import gzip
import re
import struct

import numpy as np
import pytest

from firedrake_ericksen import boundary_names, read_mesh, region_names
from firedrake_ericksen.geometry.overview import overview

from support.paths import DATA, MESHES

VARIANTS, CASES = MESHES / "gmsh_variants", DATA / "meshes"


def text_of(name):
    return gzip.decompress((VARIANTS / f"layers_{name}.msh.gz").read_bytes())


@pytest.fixture(scope="module")
def expected():
    lines = overview(read_mesh(VARIANTS / "layers_v41.msh.gz"))
    assert "periodic by (1, 0, 0)" in lines[0]
    sizes = {line[56:].partition(" (")[0].strip(): line.split()[2] for line in lines[2:-1]}
    assert sizes == {**sizes, "bottom": "0.5", "plates": "1", "left": "0.75", "on_boundary": "4", "glass": "0.25"}
    return lines


@pytest.mark.parametrize(
    "name",
    [
        "v2_parametric_binary",
        "v2_partitioned",
        "v3_parametric",
        "v3_parametric_binary",
        "v40",
        "v40_partitioned",
        "v41_parametric_binary",
        "v41_partitioned_binary",
        "v41_partition_groups",
        "v41_third_order",
    ],
)
def test_what_gmsh_writes(expected, name):
    assert overview(read_mesh(VARIANTS / f"layers_{name}.msh.gz")) == expected


def test_the_first_format_has_ids_but_no_names(expected):
    mesh = read_mesh(VARIANTS / "layers_v1.msh.gz")
    assert boundary_names(mesh) == region_names(mesh) == {}
    assert [line[:56] for line in overview(mesh)[:-1]] == [line[:56] for line in expected[:-1]]


@pytest.mark.parametrize(("name", "cells"), [("parametric_v2.2", 100), ("partitioned_v4.1", 184)])
def test_cubes_that_petsc_refuses(name, cells):
    lines = overview(read_mesh(CASES / f"{name}.msh.gz"))
    assert f"{cells} cells, in [0, 1] x [0, 1] x [0, 1], with the region 'lc'" in lines[0]
    assert [(line.split()[2], line.split()[-1]) for line in lines[2:]] == [
        ("1", "bottom"),
        ("1", "top"),
        ("6", "on_boundary"),
    ]


def as_binary(text, order, size):
    """Write format 4.0 or 4.1 as a machine with this byte order and this length of a count does."""
    old, code = b"\n4 0 8\n" in text, {4: "I", 8: "Q"}[size]

    def section(match):
        lines, packed = iter(match[2].decode().splitlines()), []

        def put(kinds, words=None):
            """Pack a line. The last kind repeats."""
            words = words or next(lines).split()
            kinds = kinds.ljust(len(words), kinds[-1])
            values = [(float if kind == "d" else int)(word) for kind, word in zip(kinds, words, strict=True)]
            packed.append(struct.pack(order + kinds.replace("s", code), *values))
            return values

        counts = put("i" if old and match[1] == b"Periodic" else "s")
        if match[1] == b"Entities":
            for dimension in np.repeat(range(4), counts):
                words, box = next(lines).split(), 6 if dimension or old else 3
                put("i" + "d" * box + "s" + "i" * int(words[box + 1]) + ("si" if dimension else ""), words)
        elif match[1] == b"Periodic":
            for _ in range(counts[0]):
                put("i")
                affine = next(lines).split()
                put("sd", [2 ** (8 * size) - 1 if old else 16, *affine[1:]])
                for _ in range(put("s")[0]):
                    put("i" if old else "s")
        else:
            for _ in range(counts[0]):
                count = put("iiis")[3]
                rows = {b"Nodes": ["id"] if old else ["s", "d"], b"Elements": ["i" if old else "s"]}[match[1]]
                for kinds in np.repeat(rows, count):
                    put(str(kinds))
        return b"$%s\n%s\n$End%s" % (match[1], b"".join(packed), match[1])

    header = b"%s 1 %d\n%s\n" % (b"4" if old else b"4.1", 8 if old else size, struct.pack(order + "i", 1))
    text = re.sub(rb"(?s)\$(Entities|Nodes|Elements|Periodic)\n(.*?)\$End\1", section, text)
    return re.sub(rb"4(\.1)? 0 8\n", lambda _: header, text, count=1)


@pytest.mark.parametrize("name", ["v40", "v41"])
@pytest.mark.parametrize(("order", "size"), [("<", 8), ("<", 4), (">", 8)])
def test_binary_files_of_other_machines_and_releases(expected, name, order, size, tmp_path):
    (tmp_path / "cell.msh").write_bytes(as_binary(text_of(name), order, size))
    assert overview(read_mesh(tmp_path / "cell.msh")) == expected


@pytest.mark.parallel([1, 3])
def test_one_partition_of_several_is_not_taken_for_the_mesh():
    with pytest.warns(RuntimeWarning, match="only 1 of the 2 partitions"):
        read_mesh(VARIANTS / "layers_v41_split_1.msh.gz", periodic=False)


def test_comments_and_results_are_skipped(expected, tmp_path):
    results = b'$NodeData\n1\n"u"\n1\n0\n3\n0\n1\n1\n1 0.5\n$EndNodeData\n$ElementData\n1\n"cut off'
    (tmp_path / "cell.msh").write_bytes(b"$Comments\n$Nodes cost $5\n$EndComments\n" + text_of("v41") + results)
    assert overview(read_mesh(tmp_path / "cell.msh")) == expected


def test_no_script_is_run(expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = b'Printf("ran") > "trace.txt";\n'
    for name, content in {"cell.msh": text_of("v41") + script, "cell.msh.opt": script, "script.msh": script}.items():
        (tmp_path / name).write_bytes(content)
    assert overview(read_mesh("cell.msh")) == expected
    with pytest.raises(ValueError, match="not a Gmsh mesh"):
        read_mesh("script.msh")
    assert not (tmp_path / "trace.txt").exists()


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        (rb"(?s)\$EndPeriodic.*", b"", r"truncated: its section \$Periodic"),
        (rb"(?s)\$Elements.*", b"", "it has no elements"),
        (rb"[^\n]*\n\$EndElements", b"$EndElements", r"damaged in its section \$Elements"),
        (rb"\$EndNodes", b"1 2 3\n$EndNodes", r"damaged in its section \$Nodes"),
        (rb"0\.5", b"0,5", r"damaged in its section \$Entities"),
        (rb"\$Nodes\n\d+", b"$Nodes\n99999999999999", r"damaged in its section \$Nodes"),
        (rb"\$Nodes\n\d+", b"$Nodes\nnan", r"damaged in its section \$Nodes"),
        (rb"\d+ \n\$EndElements", b"99999\n$EndElements", "a node that is missing"),
        (rb"4\.1 0 8", b"5.0 0 8", "format 5.0 is unknown"),
    ],
)
def test_damage_is_named(pattern, replacement, message, tmp_path):
    (tmp_path / "cell.msh").write_bytes(re.sub(pattern, replacement, text_of("v41"), count=1))
    with pytest.raises(ValueError, match=message):
        read_mesh(tmp_path / "cell.msh")
