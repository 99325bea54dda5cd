"""state.h5: a plain Firedrake checkpoint, with a JSON record beside the fields so that one rename saves both."""

import ast
import json
import pickletools
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np
from mpi4py import MPI

from ..model.state import State
from ..numerics.parallel import on_root, shared_errors
from . import atomic

RECORD = "firedrake_ericksen"
BYTES_PER_CELL = 400
SPARE_BYTES = 500_000


def write_state(path: Path, state: State, record: dict[str, Any]) -> None:
    """Replace the file atomically. After an OSError the earlier file is untouched."""
    mesh, partial, text = state.mesh, atomic.partial_path(path), json.dumps(record).encode()
    comm, name = mesh.comm, mesh.name
    size = BYTES_PER_CELL * comm.allreduce(mesh.cell_set.size) + 2 * len(text) + SPARE_BYTES

    def finish() -> None:
        # MPI-IO can drop a write without an error. A disk that filled up meanwhile is still full now.
        atomic.require_space(path.parent, len(text) + SPARE_BYTES // 2)
        with h5py.File(partial, "r+") as file:
            file[RECORD] = np.frombuffer(text, dtype=np.uint8)
        atomic.commit(path)

    try:
        # HDF5 does not recover from a full disk, so it is only started where there is room.
        on_root(comm, lambda: atomic.require_space(path.parent, size))
        mesh.name = "mesh"
        with shared_errors(comm), fd.CheckpointFile(str(partial), "w", comm=comm) as file:
            file.save_mesh(mesh)
            file.save_function(state.s, name="s")
            file.save_function(state.n, name="n")
        on_root(comm, finish)
    except (OSError, RuntimeError) as error:
        on_root(comm, lambda: partial.unlink(missing_ok=True))
        cause = getattr(error, "strerror", None) or "HDF5 failed, perhaps on a full disk"
        raise OSError(f"cannot write {path}: {cause}. Any earlier checkpoint is intact") from error
    finally:
        mesh.name = name


def read_record(path: Path) -> dict[str, Any]:
    """Return the record, on the calling rank, after checking that the file is whole and safe to load."""
    try:
        with h5py.File(path, "r") as file:
            if RECORD not in file:
                raise ValueError("it holds no record of a run")
            file.visititems(lambda _, item: _require_plain_data(item.attrs))
            record = json.loads(file[RECORD][()].tobytes())
    except (OSError, RuntimeError, KeyError) as error:
        raise ValueError(f"{path} is truncated, damaged or no HDF5 file ({error})") from error
    except (ValueError, SyntaxError, AttributeError) as error:
        raise ValueError(f"{path} was not written by firedrake_ericksen: {error}") from error
    return record


def read_state(path: Path, comm: MPI.Comm) -> State:
    """Load the mesh and the fields, on any number of ranks."""
    try:
        with fd.CheckpointFile(str(path), "r", comm=comm) as file:
            mesh = file.load_mesh("mesh")
            return State(file.load_function(mesh, "s"), file.load_function(mesh, "n"))
    except (OSError, RuntimeError, KeyError) as error:
        raise ValueError(f"{path} is damaged: its mesh or fields cannot be read") from error


# CheckpointFile unpickles its tables of names and evaluates the names of elements. In our files these are plain data.
_TABLE_OPCODES = {"PROTO", "FRAME", "EMPTY_DICT", "MEMOIZE", "MARK", "SETITEM", "SETITEMS", "STOP", "BINGET", "BINPUT"}
_TEXT_OPCODES = {"SHORT_BINUNICODE", "BINUNICODE"}
_ELEMENT_NAMES = {"FiniteElement", "VectorElement", "Cell", "interval", "triangle", "tetrahedron"}


def _require_plain_data(attributes: h5py.AttributeManager) -> None:
    for key in attributes:
        if key.endswith(("_map", "_element")):
            opcodes = {op.name for op, _, _ in pickletools.genops(attributes[key].tobytes())}
            plain = opcodes <= _TABLE_OPCODES | _TEXT_OPCODES
        elif key.endswith("_repr"):
            plain = all(
                node.id in _ELEMENT_NAMES
                if isinstance(node, ast.Name)
                else isinstance(node, ast.Call | ast.Constant | ast.keyword | ast.Load)
                for node in ast.walk(ast.parse(attributes[key], mode="eval").body)
            )
        else:
            continue
        if not plain:
            raise ValueError(f"its attribute {key} holds code")
