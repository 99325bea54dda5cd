"""state.h5 as a `Snapshot`, without the Firedrake mesh that takes most of the time of loading a run."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..analysis.setting import Setting, places_of
from ..analysis.snapshot import Snapshot, scalar_grid, state_grid
from ..geometry.names.labels import BOUNDARIES, REGIONS
from ..geometry.seams import OpenMesh, cut_open
from ..numerics.arrays import Array
from ..support.checks import as_list
from .state_file import FIELDS_ON_WHOLE, MESH, POTENTIAL, WHOLE_MESH
from .stored_mesh import StoredMesh, expect


def read_grid(path: Path, record: dict[str, Any]) -> Snapshot | None:
    """Return the state on the calling rank, numbered as it was on the ranks that saved it.

    The numbering matters, since it breaks ties in the search for defects. The file must have passed `read_record`.
    None means that it is of another kind, or damaged: `read_state` then reads it or says what is wrong.
    """
    try:
        with h5py.File(path, "r") as file:
            return _read(file, record)
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError):
        return None


def _read(file: h5py.File, record: dict[str, Any]) -> Snapshot:
    stored = whole = StoredMesh(file, MESH)
    numbers = stored.vertex_numbers("s")
    values = np.column_stack([stored.values("s"), stored.values("n")])
    if "whole_mesh" in record:
        expect("boundary_names" in record["whole_mesh"], "the names of the whole mesh")
        whole = StoredMesh(file, WHOLE_MESH)
        whole_numbers = whole.vertex_numbers(FIELDS_ON_WHOLE)
        origins = _origins(stored, whole, record["whole_mesh"]["chosen_regions"])
        expect(np.array_equal(whole.values(FIELDS_ON_WHOLE)[origins], values), "the same fields on both meshes")
        # A region's cell lists its corners as its parent does.
        mesh = _open_mesh(stored, numbers, whole_numbers[origins])
    else:
        whole_numbers, mesh = numbers, _open_mesh(stored, numbers, numbers)
    potential = None
    if record.get("has_potential"):
        around = mesh if whole is stored else _open_mesh(whole, whole_numbers, whole_numbers)
        potential = scalar_grid(around, _renumbered(whole.values(POTENTIAL), whole_numbers)[:, 0])
    values = _renumbered(values, numbers)
    grid = state_grid(mesh, values[:, 0], values[:, 1:], record.get("line_field", False), potential)
    grid.setting = _setting(whole, whole_numbers, record)
    return grid


def _setting(whole: StoredMesh, numbers: np.ndarray, record: dict[str, Any]) -> Setting:
    """Find the electrodes and the dielectrics. One that is not given by names or ids raises a LookupError."""
    problem, names = record.get("parameters", {}).get("problem", {}), record.get("whole_mesh", record)

    def ids(where: Any, table: str) -> list[int]:
        return [each for part in as_list(where) for each in ([part] if isinstance(part, int) else names[table][part])]

    electrodes = [
        numbers[whole.labelled_vertices(BOUNDARIES.petsc_name, ids(where, "boundary_names"))]
        for where in places_of("electrodes", problem)
    ]
    dielectrics = [
        whole.labelled_cells(REGIONS.petsc_name, ids(where, "region_names"))
        for where in places_of("dielectrics", problem)
    ]
    return Setting(
        problem,
        [np.isin(np.arange(len(numbers)), each) for each in electrodes],
        [np.isin(whole.cell_order, each) for each in dielectrics],
    )


def _origins(part: StoredMesh, whole: StoredMesh, ids: list[int]) -> np.ndarray:
    """Return the vertex of the whole mesh for each vertex of a region, whose cells and corners keep their order."""
    cells = whole.cells[whole.labelled_cells(REGIONS.petsc_name, ids)]
    origins = np.zeros(part.cells.max() + 1, dtype=int)
    origins[part.cells] = cells
    expect(np.array_equal(origins[part.cells], cells), "the region's cells in the whole mesh")
    return origins


def _open_mesh(stored: StoredMesh, numbers: np.ndarray, ranking: np.ndarray) -> OpenMesh:
    """Return what `gather_mesh` would. Firedrake sorts a cell's corners by their `ranking`, in 1D downwards."""
    cells = stored.cells.take(stored.cell_order, axis=0)
    corners = np.argsort(ranking[cells] * (-1 if stored.dimension == 1 else 1), axis=1)
    cells = numbers[np.take_along_axis(cells, corners, axis=1)]
    if stored.periodic:
        return cut_open(stored.positions()[stored.cell_order[:, None], corners], cells)
    return OpenMesh(_renumbered(stored.positions(), numbers), cells, np.arange(len(numbers)))


def _renumbered(rows: Array, numbers: np.ndarray) -> Array:
    moved = np.empty_like(rows)
    moved[numbers] = rows
    return moved
