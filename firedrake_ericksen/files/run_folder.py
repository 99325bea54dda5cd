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
from ..analysis.snapshot import Snapshot, gather
from ..model.record import Record
from ..solvers.result import Result, record_of
from ..solvers.search_record import SearchRecord
from ..solvers.summary import Summary
from ..support.checks import PathName
from ..support.conventions import LIGHT_FILE
from ..support.parallel import on_root, shared_errors
from . import atomic, paraview
from .output_folder import Contents, OutputFolder
from .saved_snapshot import read_snapshot
from .state_file import read_record, read_state, state_record, write_state

FORMAT = "firedrake_ericksen run"
FORMAT_VERSION = 3

STATE = "state.h5"
SUMMARY = "summary.json"
HISTORY = "history.csv"

# What `ericksen` draws and exports.
STATE_FIGURE = "report_state.png"
HISTORY_FIGURE = "report_history.png"
MICROGRAPH = "report_micrograph.png"
ISOSURFACE = "report_isosurface.png"
ANIMATION = "report_animation.gif"
REPORT = "report.html"
GRID = "grid.vti"

RUN = Contents("results", (STATE, SUMMARY), (HISTORY, paraview.STATE_INDEX, paraview.SNAPSHOT_INDEX))

_SUMMARISED = [field.name for field in fields(Result) if field.name not in ("state", "search", "history")]
_REQUIRED = {field.name for field in fields(Result) if field.default is MISSING} - {"state"} | {"boundary_names"}


@no_annotations
def save_run(result: Result, folder: PathName, *, overwrite: bool = False) -> None:
    """Save a result as state.h5, summary.json, history.csv and state.pvd for ParaView.

    Parameters
    ----------
    result
        That of any solver, or of `load_run`.
    folder
        It is made if it does not exist.
    overwrite
        Whether to replace a run that the folder holds. That also removes the earlier run's snapshots and reports.

    Raises
    ------
    FileExistsError
        If the folder holds a run and `overwrite` is not set, or if a run is still going in it.
    OSError
        If the files cannot be written, as on a full disk. An earlier state.h5 is never left half written.
    """
    folder = Path(folder)
    comm = result.state.mesh.comm
    with OutputFolder(folder, comm, RUN, overwrite=overwrite):
        write_checkpoint(result, folder)
        if overwrite:
            on_root(comm, lambda: forget_views(folder))
        paraview.write_fields(result.state, folder)


@no_annotations
def load_run(folder: PathName, *, comm: MPI.Comm = fd.COMM_WORLD) -> Result:
    """Load a saved run or a checkpoint, on any number of ranks.

    Parameters
    ----------
    folder
        One that `save_run` or `solve_with_checkpoints` has written, in this or any earlier release.
    comm
        The ranks over which the mesh is distributed.

    Returns
    -------
    Result
        With its parameters and history, and a state on a new mesh that has the saved names.

    Raises
    ------
    FileNotFoundError
        If the folder holds no run.
    ValueError
        If its files are damaged, are another program's, or have a newer format.
    """
    record = on_root(comm, lambda: _checked_record(Path(folder)))
    return _load_result(Path(folder), record, comm)


@no_annotations
def load_for_analysis(folder: Path, comm: MPI.Comm = fd.COMM_WORLD) -> tuple[Summary, Snapshot] | None:
    """Return a run's numbers and its snapshot on rank 0, and None on the others.

    That builds no Firedrake mesh, unless the run was saved without a snapshot, as in format versions 1 and 2.
    """
    record = on_root(comm, lambda: _checked_record(folder))
    snapshot = None
    if record.get("has_snapshot"):
        with shared_errors(comm):
            if comm.rank == 0:
                snapshot = _load_snapshot(folder, record)
    else:
        snapshot = gather(_load_result(folder, record, comm))
    if snapshot is None:
        return None
    return Summary(dimension=snapshot.dimension, **_numbers(record, Summary)), snapshot


def _load_result(folder: Path, record: dict[str, Any], comm: MPI.Comm) -> Result:
    state = read_state(folder / STATE, record, comm)
    return Result(state=state, search=_search(record), **_numbers(record, Result))


def _load_snapshot(folder: Path, record: dict[str, Any]) -> Snapshot:
    return read_snapshot(
        folder / STATE,
        Record.from_json(record["parameters"]).problem,
        line_field=record.get("line_field", False),
        kind=record.get("kind"),
        has_potential=record.get("has_potential", False),
    )


def _numbers(record: dict[str, Any], holder: type[Result | Summary]) -> dict[str, Any]:
    """Return what the record has of the fields of a Result or a Summary. An earlier format lacks some."""
    names = {field.name for field in fields(holder)} & {*_SUMMARISED, "history"} & record.keys()
    return {name: record[name] for name in names} | {"warnings": tuple(record.get("warnings", ()))}


def _search(record: dict[str, Any]) -> SearchRecord | None:
    if record["format_version"] < 3:
        return SearchRecord.from_old_history(record["history"])
    saved = record.get("search")
    return None if saved is None else SearchRecord(**{**saved, "tried": tuple(saved["tried"])})


def require_run(folder: Path) -> None:
    """Raise unless a run has been saved in the folder."""
    if not (folder / STATE).is_file():
        inner = sorted(each.parent.name for each in folder.glob(f"*/{STATE}"))
        hint = f". Its subfolders hold runs, such as {folder / inner[0]}" if inner else ""
        raise FileNotFoundError(f"{folder} is not a run's folder: there is no {folder / STATE}{hint}")


def forget_run(folder: Path) -> None:
    """Remove a run, and leave the user's other files."""
    forget_views(folder)
    for name in (SUMMARY, STATE, HISTORY):
        (folder / name).unlink(missing_ok=True)


def forget_views(folder: Path) -> None:
    """Remove the snapshots and exports of a run that has been replaced."""
    paraview.forget_files(folder)
    forget_reports(folder)


def forget_reports(folder: Path) -> None:
    """Remove what `ericksen` has drawn, exported and remembered for a state that has been replaced."""
    for name in (STATE_FIGURE, HISTORY_FIGURE, MICROGRAPH, ISOSURFACE, GRID, REPORT, ANIMATION, LIGHT_FILE):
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
    write_state(folder / STATE, result.state, record_of(result).problem, {**summary, "history": result.history})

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
    missing = _REQUIRED - record.keys()
    if missing:
        raise ValueError(f"{folder / STATE} is damaged: its record lacks {', '.join(sorted(missing))}")
    return record


def _require_known_format(record: Any, path: Path) -> None:
    is_ours = isinstance(record, dict) and record.get("format") == FORMAT
    if not is_ours or type(record.get("format_version")) is not int:
        raise ValueError(f"{path} was not written by firedrake_ericksen")
    if record["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {record['format_version']}, which is newer than this release reads "
            f"({FORMAT_VERSION}): upgrade firedrake_ericksen"
        )
