"""state.h5: a plain Firedrake checkpoint, with a JSON record and the snapshot in it so that one rename saves all."""

import ast
import json
import os
import pickletools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import firedrake as fd
import h5py
import numpy as np
from mpi4py import MPI

from ..analysis.snapshot import is_flat
from ..geometry.arrays.gluing import restore_cell_coordinates
from ..geometry.names.labels import BOUNDARIES, REGIONS
from ..geometry.names.region_meshes import chosen_regions, region_mesh, whole_mesh
from ..geometry.names.regions import region_names
from ..geometry.refinement.transfer import extend_to_whole, restrict_to_part
from ..geometry.seams import may_have_seam
from ..model.record import ProblemRecord
from ..model.state import State, joined, split, state_from_arrays
from ..numerics.vertices import Vertices
from ..support.parallel import on_root, shared_errors
from . import atomic
from .saved_snapshot import snapshot_pieces, write_pieces

RECORD = "firedrake_ericksen"
MESH = "mesh"
WHOLE_MESH = "whole_mesh"
FIELDS_ON_WHOLE = "s_and_n"
POTENTIAL = "potential"

BYTES_PER_CELL = 400
"""The room asked for Firedrake's part of the file. A cube takes about 370 for each cell, and a square 290."""

SPARE_BYTES = 500_000
"""For HDF5's own tables. A run of a few dozen vertices already takes 130 to 350 kB."""


def state_record(state: State) -> dict[str, Any]:
    """Return what the checkpoint itself does not tell of a state and its mesh."""
    return {
        "line_field": state.line_field,
        "kind": state.kind,
        "has_potential": state.potential is not None,
        "has_snapshot": is_flat(Vertices(state.mesh)),
        **mesh_record(state.mesh),
    }


def mesh_record(mesh: fd.MeshGeometry) -> dict[str, Any]:
    """Return the names of a mesh and, for a region, those of the whole mesh and the ids that were chosen in it."""
    record: dict[str, Any] = {"boundary_names": BOUNDARIES.names(mesh), "region_names": region_names(mesh)}
    ids = chosen_regions(mesh)
    if ids is not None:
        record["whole_mesh"] = {**mesh_record(whole_mesh(mesh)), "chosen_regions": ids}
    return record


def write_state(path: Path, state: State, problem: ProblemRecord, record: dict[str, Any]) -> None:
    """Replace the file atomically. After an OSError the earlier file is untouched."""
    comm = state.mesh.comm
    partial = atomic.partial_path(path)
    text = json.dumps(record).encode()
    pieces = snapshot_pieces(state, problem)
    snapshot_bytes = sum(piece.total_bytes for piece in pieces.values())
    size = _checkpoint_bytes(state.mesh) + snapshot_bytes + 2 * len(text) + SPARE_BYTES

    def finish() -> None:
        # MPI-IO can drop a write without an error. A disk that filled up meanwhile is still full now.
        atomic.require_space(path.parent, len(text) + SPARE_BYTES // 2)
        with h5py.File(partial, "r+") as file:
            file[RECORD] = np.frombuffer(text, dtype=np.uint8)
        atomic.commit(path)

    try:
        # HDF5 does not recover from a full disk, so it is only started where there is room.
        on_root(comm, lambda: atomic.require_space(path.parent, size))
        with shared_errors(comm), fd.CheckpointFile(os.fsencode(partial), "w", comm=comm) as file:
            _save_functions(file, state)
            write_pieces(file.h5pyfile, pieces)
        on_root(comm, finish)
    except (OSError, RuntimeError) as error:
        on_root(comm, lambda: partial.unlink(missing_ok=True))
        cause = getattr(error, "strerror", None) or "HDF5 failed, perhaps on a full disk"
        raise OSError(f"cannot write {path}: {cause}. Any earlier checkpoint is intact") from error


def _checkpoint_bytes(mesh: fd.MeshGeometry) -> int:
    whole = whole_mesh(mesh)
    cells = mesh.cell_set.size
    if whole is not mesh:
        cells += whole.cell_set.size
    # A periodic mesh has coordinates for each corner of each cell.
    return BYTES_PER_CELL * mesh.comm.allreduce(cells) * (2 if may_have_seam(mesh) else 1)


def _save_functions(file: fd.CheckpointFile, state: State) -> None:
    whole = whole_mesh(state.mesh)
    with _named(state.mesh, MESH):
        file.save_function(state.s, name="s")
        file.save_function(state.n, name="n")
        if state.potential is not None and whole is state.mesh:
            file.save_function(state.potential, name=POTENTIAL)
    if whole is state.mesh:
        return
    # A checkpoint does not relate its meshes, so the region is cut out again and takes these values.
    with _named(whole, WHOLE_MESH):
        file.save_function(_on_whole_mesh(state), name=FIELDS_ON_WHOLE)
        if state.potential is not None:
            file.save_function(state.potential, name=POTENTIAL)


@contextmanager
def _named(mesh: fd.MeshGeometry, name: str) -> Iterator[None]:
    own = mesh.name
    mesh.name = name
    try:
        yield
    finally:
        mesh.name = own


def _on_whole_mesh(state: State) -> fd.Function:
    part = Vertices(state.mesh)
    values = joined(part.evaluate(state.s), part.evaluate(state.n))
    return Vertices(whole_mesh(state.mesh)).function(extend_to_whole(part, values))


def read_record(path: Path) -> dict[str, Any]:
    """Return the record, on the calling rank, after checking that the file is whole and safe to load."""
    try:
        with h5py.File(path, "r") as file:
            require_plain_data(file)
            if RECORD not in file:
                raise ValueError("it holds no record of a run")
            record = json.loads(file[RECORD][()].tobytes())
    except (OSError, RuntimeError, KeyError) as error:
        raise ValueError(f"{path} is truncated, damaged or no HDF5 file ({error})") from error
    except (ValueError, SyntaxError, AttributeError) as error:
        raise ValueError(f"{path} was not written by firedrake_ericksen: {error}") from error
    return record


def read_state(path: Path, record: dict[str, Any], comm: MPI.Comm) -> State:
    """Load the mesh and the fields, on any number of ranks. The record gives what `state_record` put there."""
    line_field = record.get("line_field", False)
    kind = record.get("kind")
    is_region = "whole_mesh" in record
    try:
        with fd.CheckpointFile(os.fsencode(path), "r", comm=comm) as file:
            whole = _load_mesh(file, WHOLE_MESH, record["whole_mesh"]) if is_region else _load_mesh(file, MESH, record)
            phi = file.load_function(whole, POTENTIAL) if record.get("has_potential") else None
            if not is_region:
                return State(file.load_function(whole, "s"), file.load_function(whole, "n"), line_field, phi, kind)
            values = Vertices(whole).evaluate(file.load_function(whole, FIELDS_ON_WHOLE))
        part = Vertices(region_mesh(whole, record["whole_mesh"]["chosen_regions"]))
    except (OSError, RuntimeError, KeyError) as error:
        raise ValueError(f"{path} is damaged: its mesh or fields cannot be read") from error
    BOUNDARIES.set_names(part.mesh, record["boundary_names"])
    s, n = split(restrict_to_part(part, values))
    return state_from_arrays(part, s, n, line_field, phi, kind)


def _load_mesh(file: fd.CheckpointFile, name: str, record: dict[str, Any]) -> fd.MeshGeometry:
    mesh = file.load_mesh(name)
    if _reads_stale_ghosts(mesh):
        mesh = file.load_mesh(name, reorder=True)  # which also distributes it anew
    BOUNDARIES.set_names(mesh, record["boundary_names"])
    REGIONS.set_names(mesh, record.get("region_names", {}))
    if may_have_seam(mesh) and mesh.ufl_coordinate_element().degree() == 1:
        restore_cell_coordinates(mesh)
    return mesh


def _reads_stale_ghosts(mesh: fd.MeshGeometry) -> bool:
    """Tell whether a cell or a facet has a ghost node although Firedrake computes on it before the ghosts have arrived.

    Firedrake computes early on the first `core_size` entities. A `Submesh` orders its entities by the classes that they
    have in its parent. A checkpoint keeps that order, but counts the classes anew, and so may count too many as core.
    """
    space = mesh.coordinates.function_space()
    maps = space.cell_node_map(), space.exterior_facet_node_map(), space.interior_facet_node_map()
    early_nodes = [each.values_with_halo[: each.iterset.core_size] for each in maps]
    return any(mesh.comm.allgather(any((nodes >= space.node_set.size).any() for nodes in early_nodes)))


# CheckpointFile unpickles its tables of names and evaluates the names of elements. In our files these are plain data.
_TABLE_OPCODES = {"PROTO", "FRAME", "EMPTY_DICT", "MEMOIZE", "MARK", "SETITEM", "SETITEMS", "STOP", "BINGET", "BINPUT"}
_TEXT_OPCODES = {"SHORT_BINUNICODE", "BINUNICODE"}
_ELEMENT_NAMES = {"FiniteElement", "VectorElement", "Cell", "interval", "triangle", "tetrahedron"}


def require_plain_data(file: h5py.File) -> None:
    """Raise a ValueError if loading the file could run code or read another file."""
    links: list[tuple[bytes, int]] = []
    # This does not follow a link, as any access by name would.
    file.id.links.visit(lambda name, info: links.append((name, info.type)), info=True)
    for name, kind in links:
        if kind != h5py.h5l.TYPE_HARD:
            raise ValueError(f"its {name.decode(errors='replace')} is a link to another place")
    for item in [file, *(file[name] for name, _ in links)]:
        if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual):
            raise ValueError(f"its {item.name} takes its values from another file")
        _require_plain_attributes(item.attrs)


def _require_plain_attributes(attributes: h5py.AttributeManager) -> None:
    for key in attributes:
        if key.endswith(("_map", "_element")):
            opcodes = {op.name for op, _, _ in pickletools.genops(attributes[key].tobytes())}
            plain = opcodes <= _TABLE_OPCODES | _TEXT_OPCODES
        elif key.endswith("_repr"):
            plain = all(map(_is_part_of_an_element, ast.walk(ast.parse(attributes[key], mode="eval").body)))
        else:
            continue
        if not plain:
            raise ValueError(f"its attribute {key} holds code")


def _is_part_of_an_element(node: ast.AST) -> bool:
    if isinstance(node, ast.Name):
        return node.id in _ELEMENT_NAMES
    return isinstance(node, ast.Call | ast.Constant | ast.keyword | ast.Load)
