"""Files for ParaView."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import firedrake as fd
from pyadjoint import no_annotations

from ..geometry.refinement.transfer import restrict_to_part
from ..model.state import State
from ..numerics.vertices import Vertices
from ..support.parallel import on_root, shared_errors
from . import atomic

STATE_INDEX = "state.pvd"
POTENTIAL_INDEX = "potential.pvd"
SNAPSHOT_INDEX = "snapshots.pvd"
SNAPSHOTS = "snapshots"


@no_annotations
def write_fields(state: State, folder: Path, index: str = STATE_INDEX) -> None:
    """Write s and n, each rank its own part. A line field's signs mean nothing, so it comes with N = n x n."""
    named = state.copy()
    fields = [named.s, named.n]
    if state.line_field:
        fields.append(_tensor(state))
    phi = named.potential
    if phi is not None and phi.function_space().mesh() is state.mesh:
        fields.append(phi)
    elif phi is not None:
        part = Vertices(state.mesh)
        fields.append(part.function(restrict_to_part(part, phi.dat.data_ro), "potential"))
        if index == STATE_INDEX:
            _write([phi], folder / POTENTIAL_INDEX)
    _write(fields, folder / index)


def _tensor(state: State) -> fd.Function:
    n = state.n.dat.data_ro
    dimension = len(state.n)
    tensor = fd.Function(fd.TensorFunctionSpace(state.mesh, "CG", 1, shape=(dimension, dimension)), name="N")
    tensor.dat.data_wo[...] = n[:, :, None] * n[:, None]
    return tensor


def _write(fields: list[fd.Function], index: Path) -> None:
    comm = fields[0].comm
    # VTKFile would make this on rank 0, and leave the others waiting if it cannot.
    on_root(comm, lambda: index.with_suffix("").mkdir(parents=True, exist_ok=True))
    with shared_errors(comm):
        fd.VTKFile(str(index), comm=comm).write(*fields)


def write_snapshot(state: State, folder: Path, times: Sequence[float]) -> None:
    """Add to the series, given the time of each iteration so far.

    The index is made anew from the files, so it survives a kill and a change of ranks.
    """
    iteration = len(times) - 1
    write_fields(state, folder / SNAPSHOTS, f"{iteration:06d}.pvd")
    on_root(state.mesh.comm, lambda: _write_index(folder, times))


def _write_index(folder: Path, times: Sequence[float]) -> None:
    entries = []
    for path in sorted((folder / SNAPSHOTS).glob("[0-9]*.pvd")):
        iteration = int(path.stem)
        # A kill may have left a later snapshot, or one that names no file yet.
        if iteration >= len(times):
            continue
        _, names_a_file, rest = path.read_text("utf-8").partition('file="')
        if names_a_file:
            name = rest.partition('"')[0]
            entries.append(f'<DataSet timestep="{times[iteration]}" file="{SNAPSHOTS}/{name}"/>')
    lines = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="0.1">', "<Collection>", *entries]
    atomic.write_text(folder / SNAPSHOT_INDEX, "\n".join([*lines, "</Collection>", "</VTKFile>", ""]))


def forget_files(folder: Path) -> None:
    """Remove the last state and the snapshots, and leave what the user has put among them."""
    for index in [folder / STATE_INDEX, folder / POTENTIAL_INDEX, *(folder / SNAPSHOTS).glob("[0-9]*.pvd")]:
        for piece in index.with_suffix("").glob(f"{index.stem}_[0-9]*.*vtu"):
            piece.unlink()
        index.unlink(missing_ok=True)
        _remove_if_empty(index.with_suffix(""))
    (folder / SNAPSHOT_INDEX).unlink(missing_ok=True)
    _remove_if_empty(folder / SNAPSHOTS)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
