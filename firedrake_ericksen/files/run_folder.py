"""A run's folder: saving it and loading it. docs/files.md gives the format."""

import json
from dataclasses import MISSING, asdict, fields
from importlib import metadata
from pathlib import Path
from typing import Any

import firedrake as fd
from mpi4py import MPI
from pyadjoint import no_annotations

from .. import __version__
from ..analysis.snapshot import GatheredState, MeshOutline
from ..model.state import State
from ..solvers.result import Result
from ..solvers.search_record import SearchRecord
from ..support.checks import PathName
from ..support.parallel import on_root, shared_errors
from . import atomic, paraview
from .output_folder import WAYS_TO_GO_ON, folder_lock
from .state_arrays import read_grid
from .state_file import read_record, read_state, state_record, write_state

FORMAT = "firedrake_ericksen run"
FORMAT_VERSION = 3
STATE, SUMMARY, HISTORY = "state.h5", "summary.json", "history.csv"
MICROGRAPH, ISOSURFACE, GRID = "report_micrograph.png", "report_isosurface.png", "grid.vti"
STATE_FIGURE, HISTORY_FIGURE = "report_state.png", "report_history.png"
REPORT, ANIMATION = "report.html", "report_animation.gif"
_CHECKPOINT = SUMMARY, STATE, HISTORY
_FILES = *_CHECKPOINT, paraview.STATE_INDEX, paraview.SNAPSHOT_INDEX
_SUMMARISED = [field.name for field in fields(Result) if field.name not in ("state", "search", "history")]
_REQUIRED = {field.name for field in fields(Result) if field.default is MISSING} - {"state"} | {"boundary_names"}


@no_annotations
def save_run(result: Result, folder: PathName, *, overwrite: bool = False) -> None:
    """Save a result as state.h5, summary.json, history.csv and state.pvd for ParaView.

    A folder that already holds a run raises FileExistsError, unless `overwrite` is set. That also removes the earlier
    run's snapshots and reports. A folder in which a run is still going is always refused.
    """
    folder, comm = Path(folder), result.state.mesh.comm
    with folder_lock(folder, comm):
        claim_folder(folder, comm, overwrite=overwrite)
        write_checkpoint(result, folder)
        if overwrite:
            on_root(comm, lambda: forget_views(folder))
        paraview.write_fields(result.state, folder)


@no_annotations
def load_run(folder: PathName, *, comm: MPI.Comm = fd.COMM_WORLD) -> Result:
    """Load a saved run or a checkpoint, on any number of ranks, with its mesh, names, parameters and history."""
    record = on_root(comm, lambda: _checked_record(Path(folder)))
    return _result(read_state(Path(folder) / STATE, record, comm), record)


@no_annotations
def load_for_analysis(folder: Path, comm: MPI.Comm = fd.COMM_WORLD) -> Result:
    """Do as `load_run` does, but with a `GatheredState` and no Firedrake mesh if the file's arrays allow that."""
    record = on_root(comm, lambda: _checked_record(folder))
    with shared_errors(comm):
        grid = read_grid(folder / STATE, record) if comm.rank == 0 else None
    if (dimension := comm.bcast(None if grid is None else grid.dimension)) is None:
        return _result(read_state(folder / STATE, record, comm), record)
    return _result(GatheredState(grid, MeshOutline(comm, dimension)).as_state(), record)


def _result(state: State, record: dict[str, Any]) -> Result:
    stored = {name: record[name] for name in [*_SUMMARISED, "history"] if name in record}
    return Result(state=state, search=_search(record), **stored | {"warnings": tuple(record.get("warnings", ()))})


def _search(record: dict[str, Any]) -> SearchRecord | None:
    if record["format_version"] < 3:
        return SearchRecord.from_old_history(record["history"])
    saved = record.get("search")
    return None if saved is None else SearchRecord(**{**saved, "tried": tuple(saved["tried"])})


def claim_folder(folder: Path, comm: MPI.Comm, *, overwrite: bool) -> None:
    """Refuse to lose an earlier run by accident, in a folder that `folder_lock` holds."""

    def claim() -> None:
        if not overwrite and any((folder / name).exists() for name in _FILES):
            raise FileExistsError(f"{folder} already holds results: {WAYS_TO_GO_ON}")
        atomic.require_space(folder, 1)

    on_root(comm, claim)


def require_run(folder: Path) -> None:
    """Raise unless a run has been saved in the folder."""
    if not (folder / STATE).is_file():
        inner = sorted(each.parent.name for each in folder.glob(f"*/{STATE}"))
        hint = f". Its subfolders hold runs, such as {folder / inner[0]}" if inner else ""
        raise FileNotFoundError(f"{folder} is not a run's folder: there is no {folder / STATE}{hint}")


def forget_run(folder: Path) -> None:
    """Remove a run, and leave the user's other files."""
    forget_views(folder)
    for name in _CHECKPOINT:
        (folder / name).unlink(missing_ok=True)


def forget_views(folder: Path) -> None:
    """Remove the snapshots and exports of a run that has been replaced."""
    paraview.forget_files(folder)
    for name in (STATE_FIGURE, HISTORY_FIGURE, MICROGRAPH, ISOSURFACE, GRID, REPORT, ANIMATION):
        (folder / name).unlink(missing_ok=True)


@no_annotations
def write_checkpoint(result: Result, folder: Path) -> None:
    """Replace state.h5, which holds everything, and then its readable copies."""
    mesh = result.state.mesh
    summary = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **{name: getattr(result, name) for name in _SUMMARISED},
        "joules": result.joules,
        "search": None if result.search is None else asdict(result.search),
        **state_record(result.state),
        "vertices": result.state.s.function_space().dim(),
        "ranks": mesh.comm.size,
        "versions": {
            "firedrake_ericksen": __version__,
            "firedrake": metadata.version("firedrake"),
            "petsc": ".".join(map(str, fd.PETSc.Sys.getVersion())),
        },
    }
    write_state(folder / STATE, result.state, {**summary, "history": result.history})

    def write_copies() -> None:
        atomic.write_csv(folder / HISTORY, result.history)
        atomic.write_text(folder / SUMMARY, json.dumps(summary, indent=2, ensure_ascii=False) + "\n")

    on_root(mesh.comm, write_copies)


def _checked_record(folder: Path) -> dict[str, Any]:
    if (folder / SUMMARY).exists():
        try:
            summary = json.loads((folder / SUMMARY).read_bytes())
        except ValueError as error:
            raise ValueError(
                f"{folder / SUMMARY} is truncated or not JSON. Delete it to load the run from {STATE} alone"
            ) from error
        _require_known_format(summary, folder / SUMMARY)
    require_run(folder)
    record = read_record(folder / STATE)
    _require_known_format(record, folder / STATE)
    if missing := _REQUIRED - record.keys():
        raise ValueError(f"{folder / STATE} is damaged: its record lacks {', '.join(sorted(missing))}")
    return record


def _require_known_format(record: Any, path: Path) -> None:
    if not (isinstance(record, dict) and record.get("format") == FORMAT and type(record.get("format_version")) is int):
        raise ValueError(f"{path} was not written by firedrake_ericksen")
    if record["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {record['format_version']}, which is newer than this release reads "
            f"({FORMAT_VERSION}): upgrade firedrake_ericksen"
        )
