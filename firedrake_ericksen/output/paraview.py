"""Files for ParaView and for optics tools."""

from os import PathLike
from pathlib import Path

import firedrake as fd
import numpy as np

from ..analysis.grid import Grid, Source, add_point_data, analyse
from ..analysis.sampling import grid_lines
from ..model.state import State
from ..numerics.parallel import on_root, shared_errors
from . import atomic

STATE_INDEX, SNAPSHOTS, SNAPSHOT_INDEX = "state.pvd", "snapshots", "snapshots.pvd"


def write_state(state: State, folder: Path, index: str = STATE_INDEX) -> None:
    """Write s and n, each rank its own part."""
    named = state.copy()
    with shared_errors(state.mesh.comm):
        fd.VTKFile(str(folder / index), comm=state.mesh.comm).write(named.s, named.n)


def write_snapshot(state: State, folder: Path, iteration: int) -> None:
    """Add to the series. Its index is made anew from the files, so it survives a kill and a change of ranks."""
    write_state(state, folder / SNAPSHOTS, f"{iteration:06d}.pvd")

    def write_index() -> None:
        entries = []
        for part in sorted((folder / SNAPSHOTS).glob("[0-9]*.pvd")):
            if int(part.stem) <= iteration and len(pieces := part.read_text().split('file="')) > 1:
                name = pieces[1].partition('"')[0]
                entries.append(f'<DataSet timestep="{int(part.stem)}" file="{SNAPSHOTS}/{name}"/>')
        lines = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="0.1">', "<Collection>", *entries]
        atomic.write_text(folder / SNAPSHOT_INDEX, "\n".join([*lines, "</Collection>", "</VTKFile>", ""]))

    on_root(state.mesh.comm, write_index)


def export_vti(source: Source, path: str | PathLike[str], resolution: int = 64) -> None:
    """Write a Result or a State on a regular grid, with `resolution` points along the longest side.

    The point arrays are "n" (three components, unit length), "s" and "inside". All are zero outside the mesh.
    """
    analyse(source, lambda grid: _write_image(grid, Path(path), resolution))


def _write_image(grid: Grid, path: Path, resolution: int) -> None:
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    lines = grid_lines(grid, resolution)
    z, y, x = np.meshgrid(*lines[::-1], indexing="ij")
    s, n = grid.probe(np.column_stack([x.ravel(), y.ravel(), z.ravel()]))
    n = np.nan_to_num(n / np.maximum(np.linalg.norm(n, axis=1), np.finfo(float).tiny)[:, None])
    image = vtkImageData()
    image.SetDimensions(*map(len, lines))
    image.SetOrigin(*grid.bounds[0])
    image.SetSpacing(*(line[1] - line[0] if len(line) > 1 else grid.size for line in lines))
    add_point_data(image, n=n, s=np.nan_to_num(s), inside=np.isfinite(s).astype(np.uint8))
    path.parent.mkdir(parents=True, exist_ok=True)
    writer = vtkXMLImageDataWriter()
    writer.SetFileName(str(atomic.partial_path(path)))
    writer.SetInputData(image)
    if not writer.Write() or writer.GetErrorCode():
        raise OSError(f"cannot write {path}")
    atomic.commit(path)
