"""The snapshot in state.h5, as plain datasets. Building a Firedrake mesh takes most of the time of loading a run.

Each rank writes its own rows after those of the ranks before it, so that saving gathers nothing. That is also the
numbering of a gathered snapshot, which matters since it breaks ties in the search for defects.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from mpi4py import MPI

from ..analysis.snapshot import Snapshot, assemble_snapshot, is_flat, owned_fields, vertices_with_dielectrics
from ..geometry.seams import UnwrappedMesh, cell_corners, may_have_seam, unwrap
from ..model.record import ProblemRecord
from ..model.state import State
from ..numerics.vertices import Vertices

GROUP = "snapshot"
WHOLE = "whole_"
"""Begins the names of the potential's mesh, if that has dielectrics besides the liquid crystal."""


class Piece(NamedTuple):
    """One rank's rows of a dataset, the number of the first, and the number of rows on all ranks."""

    rows: np.ndarray
    first: int
    total: int

    @classmethod
    def of(cls, rows: np.ndarray, comm: MPI.Comm) -> "Piece":
        """Place these rows after those of the lower ranks."""
        counts = comm.allgather(len(rows))
        return cls(rows, sum(counts[: comm.rank]), sum(counts))

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the whole dataset."""
        return self.total, *self.rows.shape[1:]

    @property
    def total_bytes(self) -> int:
        """The size of the whole dataset."""
        return int(np.prod(self.shape)) * self.rows.itemsize


def snapshot_pieces(state: State, problem: ProblemRecord) -> dict[str, Piece]:
    """Return this rank's part of each dataset by its name. A surface or a curve in space has no snapshot, and none."""
    vertices = Vertices(state.mesh)
    if not is_flat(vertices):
        return {}
    pieces = _mesh_pieces(vertices, "")
    whole = vertices_with_dielectrics(state)
    if whole is not None:
        pieces |= _mesh_pieces(whole, WHOLE)
    for name, rows in owned_fields(state, problem).items():
        pieces[name] = Piece.of(rows.astype(np.uint8) if rows.dtype == bool else rows, vertices.comm)
    return pieces


def _mesh_pieces(vertices: Vertices, prefix: str) -> dict[str, Piece]:
    comm = vertices.comm
    cells = vertices.numbers[vertices.cells]
    if not may_have_seam(vertices.mesh):
        points = Piece.of(vertices.points, comm)
        return {f"{prefix}points": points, f"{prefix}cells": Piece.of(_narrowed(cells, points.total), comm)}
    corners = cell_corners(vertices.mesh)
    # Each rank cuts its own cells open, so a point that ranks share is saved by each of them.
    own = unwrap(corners, cells) if len(cells) else UnwrappedMesh(corners[:, 0], cells, cells[:, 0])
    points = Piece.of(own.points, comm)
    return {
        f"{prefix}points": points,
        f"{prefix}cells": Piece.of(_narrowed(own.cells + points.first, points.total), comm),
        f"{prefix}identity": Piece.of(_narrowed(own.identity, points.total), comm),
    }


def _narrowed(numbers: np.ndarray, count: int) -> np.ndarray:
    """Return numbers below `count` in half the room, if they fit."""
    return numbers.astype(np.int32 if count < 2**31 else np.int64)


def write_pieces(file: h5py.File, pieces: Mapping[str, Piece]) -> None:
    """Write the datasets into a file that all ranks have open."""
    # Making a dataset is collective, so all are made before a rank can fail to write.
    datasets = {
        name: file.create_dataset(f"{GROUP}/{name}", piece.shape, piece.rows.dtype) for name, piece in pieces.items()
    }
    for name, piece in pieces.items():
        if len(piece.rows):
            datasets[name][piece.first : piece.first + len(piece.rows)] = piece.rows


def read_snapshot(
    path: Path, problem: ProblemRecord, *, line_field: bool, kind: str | None, has_potential: bool
) -> Snapshot:
    """Return the snapshot on the calling rank, or raise a ValueError. The file must have passed `read_record`."""
    try:
        with h5py.File(path, "r") as file:
            mesh = _read_mesh(file, "")
            whole = _read_mesh(file, WHOLE) if f"{GROUP}/{WHOLE}cells" in file else mesh
            fields = _read_fields(file, mesh)
            if has_potential:
                fields |= _read_electric_fields(file, whole, problem)
        if whole.dimension != mesh.dimension:
            raise ValueError("has meshes of different dimensions")
    except (OSError, RuntimeError, KeyError) as error:
        raise ValueError(f"{path} is damaged: its snapshot cannot be read ({error})") from error
    except ValueError as error:
        raise ValueError(f"{path} is damaged: its snapshot {error}") from error
    return assemble_snapshot(mesh, whole, fields, line_field, kind, problem)


def _read_mesh(file: h5py.File, prefix: str) -> UnwrappedMesh:
    points = _read(file, f"{prefix}points", "f", (None, range(1, 4)))
    cells = _read(file, f"{prefix}cells", "i", (None, range(2, points.shape[1] + 2)))
    _require_each_number(cells, len(points), f"{prefix}cells")
    if not np.ptp(points, axis=0)[: cells.shape[1] - 1].all():
        raise ValueError(f"has {prefix}points that span no volume")
    if f"{GROUP}/{prefix}identity" not in file:
        return UnwrappedMesh(points, cells, np.arange(len(points)))
    identity = _read(file, f"{prefix}identity", "i", (len(points),))
    _require_each_number(identity, min(identity.max() + 1, len(points)), f"{prefix}identity")
    return unwrap(points[cells], identity[cells])


def _read_fields(file: h5py.File, mesh: UnwrappedMesh) -> dict[str, np.ndarray]:
    count = _vertex_count(mesh)
    return {"s": _read(file, "s", "f", (count,)), "n": _read(file, "n", "f", (count, range(2, 4)))}


def _read_electric_fields(file: h5py.File, whole: UnwrappedMesh, problem: ProblemRecord) -> dict[str, np.ndarray]:
    count = _vertex_count(whole)
    fields = {"potential": _read(file, "potential", "f", (count,))}
    electric = problem.electrostatics
    if electric is not None and electric.electrodes:
        fields["electrodes"] = _read(file, "electrodes", "u", (count, len(electric.electrodes)))
    if electric is not None and electric.dielectrics:
        fields["dielectrics"] = _read(file, "dielectrics", "u", (len(whole.cells), len(electric.dielectrics)))
    return fields


def _vertex_count(mesh: UnwrappedMesh) -> int:
    return int(mesh.identity.max()) + 1


def _read(file: h5py.File, name: str, dtype_kind: str, shape: tuple[int | range | None, ...]) -> np.ndarray:
    """Return real numbers ("f"), indices ("i") or a mask ("u"). Each size is a number, within a range, or any."""
    dataset = file.get(f"{GROUP}/{name}")
    if not isinstance(dataset, h5py.Dataset):
        raise ValueError(f"lacks the dataset {name}")
    if dataset.dtype.kind != dtype_kind:
        raise ValueError(f"has {name} of the wrong type, {dataset.dtype}")
    if dataset.ndim != len(shape) or not all(map(_fits, dataset.shape, shape)):
        raise ValueError(f"has {name} of the wrong shape, {dataset.shape}")
    # HDF5 would make up the values that were never written, however many the shape asks for.
    if dataset.id.get_storage_size() < dataset.nbytes:
        raise ValueError(f"lacks values of {name}")
    values = dataset[()].astype({"f": np.float64, "i": np.int64, "u": bool}[dtype_kind], copy=False)
    if dtype_kind == "f" and not np.isfinite(values).all():
        raise ValueError(f"has values of {name} that are not finite")
    return values


def _fits(size: int, allowed: int | range | None) -> bool:
    if isinstance(allowed, range):
        return size in allowed
    return size > 0 if allowed is None else size == allowed


def _require_each_number(numbers: np.ndarray, count: int, name: str) -> None:
    """Raise unless the numbers are those from 0 to `count` - 1, each at least once."""
    if numbers.min() < 0 or numbers.max() >= count:
        raise ValueError(f"has numbers in {name} that are out of range")
    if not np.bincount(numbers.ravel(), minlength=count).all():
        raise ValueError(f"has gaps among the numbers in {name}")
