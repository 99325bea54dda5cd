"""Holding a folder, and what becomes of the earlier work in it."""

import pytest
from firedrake import COMM_WORLD

from firedrake_ericksen import load_run, save_run
from firedrake_ericksen.files.output_folder import Contents, OutputFolder
from firedrake_ericksen.runs import equilibria
from firedrake_ericksen.support.parallel import on_root

from support.problems import slab

NOTES = Contents("notes", ("checkpoint",), ("picture",))


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    ("file", "keywords", "is_resumed"),
    [
        ("unrelated", {}, False),
        ("unrelated", {"resume": True}, False),
        ("checkpoint", {"resume": True}, True),
        ("checkpoint", {"overwrite": True}, False),
        ("checkpoint", {}, None),
        ("picture", {"resume": True}, None),
    ],
)
def test_earlier_work_is_resumed_or_refused_and_never_removed(folder, file, keywords, is_resumed):
    on_root(COMM_WORLD, folder.mkdir)
    on_root(COMM_WORLD, (folder / file).touch)
    output = OutputFolder(folder, COMM_WORLD, NOTES, **keywords)
    if is_resumed is None:
        with pytest.raises(FileExistsError, match="already holds notes: resume, use another folder"), output:
            pass
    else:
        with output:
            assert output.is_resumed == is_resumed
    assert on_root(COMM_WORLD, lambda: [path.name for path in folder.iterdir()]) == [file], "and the lock is gone"


def test_equilibria_hold_their_folder_until_all_are_saved(folder, monkeypatch):
    problem = slab(8, 1.0)
    (result,) = equilibria.find_equilibria(problem, problem.state())
    refused = []

    def save_after_an_intruder(*arguments, **keywords):
        with pytest.raises(FileExistsError, match="in use by another run"):
            save_run(result, folder, overwrite=True)
        refused.append(arguments)
        save_run(*arguments, **keywords)

    monkeypatch.setattr(equilibria, "save_run", save_after_an_intruder)
    monkeypatch.setattr(equilibria, "find_equilibria", lambda problem, count: [result] * count)
    equilibria.save_equilibria(problem, folder, overwrite=False, count=3)
    assert len(refused) == 2 and load_run(folder).energy == load_run(folder / "state_3").energy == result.energy
    (folder / "grid.vti").touch()
    equilibria.save_equilibria(problem, folder, overwrite=True, count=2)
    assert [path.parent.name for path in folder.glob("*/state.h5")] == ["state_2"]
    assert (folder / "state.pvd").exists() and not (folder / "grid.vti").exists()
