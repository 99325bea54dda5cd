"""The fields on a regular grid, which optics tools read."""

import os
from pathlib import Path

import numpy as np

from ..analysis.sampling import grid_lines
from ..analysis.snapshot import Snapshot, Source, add_point_data, analyse
from ..numerics.arrays import normalised
from ..support.checks import PathName
from . import atomic


def export_vti(source: Source, path: PathName, resolution: int = 64) -> None:
    """Write a Result or a State on a regular grid, with `resolution` points along the longest side.

    The point arrays are "n" (three components, unit length), "s" and "inside". All are zero outside the mesh. A solved
    potential adds "potential".
    """
    analyse(source, lambda grid: _write_image(grid, Path(path), resolution))


def _write_image(grid: Snapshot, path: Path, resolution: int) -> None:
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    lines = grid_lines(grid, resolution)
    z, y, x = np.meshgrid(*lines[::-1], indexing="ij")
    s, n = grid.probe(points := np.column_stack([x.ravel(), y.ravel(), z.ravel()]))
    n = np.nan_to_num(normalised(n))
    image = vtkImageData()
    image.SetDimensions(*map(len, lines))
    image.SetOrigin(*grid.bounds[0])
    image.SetSpacing(*(line[1] - line[0] if len(line) > 1 else grid.size for line in lines))
    add_point_data(image, n=n, s=np.nan_to_num(s), inside=np.isfinite(s).astype(np.uint8))
    if grid.potential is not None:
        add_point_data(image, potential=np.nan_to_num(grid.potential.probe(points)[0]))
    path.parent.mkdir(parents=True, exist_ok=True)
    writer = vtkXMLImageDataWriter()
    writer.SetFileName(os.fsencode(atomic.partial_path(path)))
    writer.SetInputData(image)
    if not writer.Write() or writer.GetErrorCode():
        raise OSError(f"cannot write {path}")
    atomic.commit(path)
