"""The fields on a regular grid, which optics tools read."""

import os
from pathlib import Path

import numpy as np

from ..analysis.gathered_mesh import add_point_data
from ..analysis.sampling import grid_lines
from ..analysis.snapshot import Snapshot, Source, analyse
from ..numerics.arrays import normalised
from ..support.checks import PathName
from . import atomic


def export_vti(source: Source, path: PathName, resolution: int = 64) -> None:
    """Write the fields on a regular grid, as a VTK image.

    The point arrays are "n" (three components, unit length), "s" and "inside". All are zero outside the mesh. A solved
    potential adds "potential".

    Parameters
    ----------
    source
        A Result or a State.
    path
        The .vti file. Its folder is made if it does not exist.
    resolution
        The number of points along the longest side.

    Raises
    ------
    ValueError
        If the points are fewer than 2 or too many for the memory, or the mesh is a surface in space.
    OSError
        If the file cannot be written.
    """
    analyse(source, lambda snapshot: _write_image(snapshot, Path(path), resolution))


def _write_image(snapshot: Snapshot, path: Path, resolution: int) -> None:
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    lines = grid_lines(snapshot, resolution)
    z, y, x = np.meshgrid(*lines[::-1], indexing="ij")
    points = np.column_stack([x.ravel(), y.ravel(), z.ravel()])
    s, n = snapshot.probe(points)
    n = np.nan_to_num(normalised(n))
    image = vtkImageData()
    image.SetDimensions(*map(len, lines))
    image.SetOrigin(*snapshot.bounds[0])
    image.SetSpacing(*(line[1] - line[0] if len(line) > 1 else snapshot.size for line in lines))
    add_point_data(image, n=n, s=np.nan_to_num(s), inside=np.isfinite(s).astype(np.uint8))
    if snapshot.potential is not None:
        add_point_data(image, potential=np.nan_to_num(snapshot.potential.probe(points)))
    path.parent.mkdir(parents=True, exist_ok=True)
    writer = vtkXMLImageDataWriter()
    writer.SetFileName(os.fsencode(atomic.partial_path(path)))
    writer.SetInputData(image)
    if not writer.Write() or writer.GetErrorCode():
        raise OSError(f"cannot write {path}")
    atomic.commit(path)
