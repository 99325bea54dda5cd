"""The program that converts other formats. Its meshes are imitated here, since meshio is no dependency."""

import re
import shlex
from types import SimpleNamespace

import numpy as np
import pytest
from firedrake import assemble, dx

from firedrake_ericksen import boundary_measure, read_mesh, region_mesh
from firedrake_ericksen.geometry.overview import overview
from firedrake_ericksen.geometry.readers.to_gmsh import converted

from support.processes import run

POINTS = np.array([(0, 0), (2, 0), (2, 1), (0, 1), (0, 4)])
CELLS = {"triangle": np.array([(0, 1, 2), (0, 2, 3), (3, 2, 4)]), "line": np.array([(0, 1), (1, 2)])}
LABELS = [np.array([5, 5, 6]), np.array([11, 12])]


def like_meshio(cells=CELLS, **attributes):
    blocks = [SimpleNamespace(type=kind, data=data) for kind, data in cells.items()]
    return SimpleNamespace(**{"points": POINTS, "cells": blocks, "cell_data": {}, "cell_sets": {}, **attributes})


def sizes(path, region, boundary):
    mesh = read_mesh(path)
    return [assemble(1 * each) for each in (dx(mesh), dx(region_mesh(mesh, region)), boundary_measure(mesh, boundary))]


@pytest.mark.parametrize(
    ("meshes", "region", "boundary"),
    [
        ([like_meshio(cell_data={"material": LABELS, "quality": [each / 7 for each in LABELS]})], 5, 12),
        (
            [like_meshio({kind: CELLS[kind]}, cell_data={"f": [ids]}) for kind, ids in zip(CELLS, LABELS, strict=True)],
            5,
            12,
        ),
        ([like_meshio(cell_sets={"lc": [np.arange(2), []], "côté": [[], np.array([1])]})], "lc", "côté"),
        (
            [like_meshio(cell_data={"t": [-each for each in LABELS]}, cell_tags={-5: ["a", "lc"], -12: ["b"]})],
            "lc",
            "b",
        ),
        ([like_meshio(cell_data={"t": [each - 5 for each in LABELS]})], "0", 7),
    ],
    ids=["array", "two files", "sets", "families", "zero"],
)
def test_labels_are_kept(meshes, region, boundary, tmp_path):
    text, _ = converted(meshes)
    (tmp_path / "cell.msh").write_text(text, encoding="utf-8")
    assert sizes(tmp_path / "cell.msh", region, boundary) == pytest.approx([5, 2, 1])


def test_sets_that_overlap_stay_so_and_are_listed_so(tmp_path):
    sets = {"lc": [np.arange(2), []], "glass": [np.array([2]), []], "all": [np.arange(3), []]}
    (tmp_path / "cell.msh").write_text(converted([like_meshio(cell_sets=sets)])[0])
    mesh = read_mesh(tmp_path / "cell.msh")
    assert assemble(1 * dx(region_mesh(mesh, ["lc", "all"]))) == pytest.approx(5)
    listed = "\n".join(overview(mesh))
    assert "lc (overlaps all)" in listed and "all (overlaps lc, glass)" in listed


def test_one_of_several_arrays_must_be_chosen():
    mesh = like_meshio(cell_data={"rank": [0 * each for each in LABELS], "material": LABELS})
    with pytest.raises(ValueError, match=r"--labels.*'rank', 'material'"):
        converted([mesh])
    assert {group.number for group in converted([mesh], ["material"])[1]} == {5, 6, 11, 12}


def test_the_command_in_a_refusal_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my cell.vtu").touch()
    with pytest.raises(ValueError, match="labels") as refusal:
        read_mesh("my cell.vtu")
    program, *files = shlex.split(re.search("`python (.*?)`", str(refusal.value))[1])
    assert files == ["my cell.vtu", "my cell.msh"] and "--labels" in run(program, "--help").stdout
