"""Reading the directors or the Q-tensors of a VTK image."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.readers.file_contents import STANDARD_ERROR, contents, silenced, temporary_copy
from ...numerics.arrays import Array, Mask
from ...support.conventions import TURN
from ...support.parallel import memory_of_this_node
from .regular_grid import RegularGrid

ARRAY_NAMES = "n", "director", "q"
"""In the order of preference, and in either case. Any other vector might be a velocity or a colour."""

VALUE_SHAPES = {2: (2,), 3: (3,), 6: (6,), 9: (3, 3)}
"""By the number of components."""

BYTES_PER_POINT = 200
"""The file's arrays, and the tensors that are made of them."""


def read_vti(path: Path) -> RegularGrid:
    """Read the array "n" or "Q" of the points or of the cells, with any "s" and any mask."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path} to start from")
    image = _read_image(contents(path))
    to_index = np.reshape(image.GetPhysicalToIndexMatrix().GetData(), (4, 4))[:3]
    if not (np.isfinite(to_index).all() and all(image.GetSpacing()) and np.linalg.det(to_index[:, :3])):
        raise ValueError(f"it has no usable origin and spacing, but {image.GetOrigin()} and {image.GetSpacing()}")
    to_index[:, 3] -= image.GetExtent()[::2]
    counts = np.array(image.GetDimensions())
    arrays = _arrays(image.GetPointData(), counts)
    name = _director_array(arrays)
    if name is None:
        of_points = list(arrays)
        arrays = _arrays(image.GetCellData(), np.maximum(counts - 1, 1))
        to_index[:, 3] -= 0.5
        name = _director_array(arrays)
        if name is None:
            raise ValueError(
                "it needs an array of directors named 'n' or 'director', or one of tensors with 6 or 9 components "
                f"named 'Q', but has {', '.join(map(repr, [*of_points, *arrays])) or 'no arrays'}"
            )
    values = arrays[name]
    grid = RegularGrid.of(values.reshape(*values.shape[:3], *VALUE_SHAPES[values.shape[3]]), to_index, _inside(arrays))
    if "s" in arrays:
        grid.s = arrays["s"][..., 0].astype(float)
        if not (np.abs(grid.s[grid.entries.any(axis=-1)]) < 1).all():
            raise ValueError("its array 's' is no degree of orientation, since it is not between -1 and 1 everywhere")
    grid.turn = _turn(image)
    return grid


def _read_image(content: bytes) -> Any:
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

    if b"<VTKFile" not in content or b"<ImageData" not in content:
        raise ValueError("it is not a VTK image in XML, as a .vti file is")
    if b"</VTKFile>" not in content:
        raise ValueError("it is truncated")
    # VTK raises nothing. It reports to one window for the whole process, and goes on with what it has.
    original = vtkOutputWindow.GetInstance()
    complaints = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(complaints)
    try:
        with temporary_copy(content.lstrip(), "grid.vti") as copy, silenced(STANDARD_ERROR):
            reader = vtkXMLImageDataReader()
            reader.SetFileName(os.fsencode(copy))
            reader.UpdateInformation()
            extent = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.WHOLE_EXTENT()) or (0, -1)
            count = np.prod(np.diff(np.array(extent, dtype=float))[::2] + 1)
            if count * BYTES_PER_POINT > memory_of_this_node():
                raise ValueError(f"it has {count:.1e} points, which do not fit in memory")
            reader.Update()
    finally:
        vtkOutputWindow.SetInstance(original)
    errors = [part for part in complaints.GetOutput().split("\n\n") if part.strip().startswith("ERROR")]
    if errors:
        raise ValueError(f"it is damaged ({' '.join(errors[0].partition('): ')[2].split())})")
    if reader.GetOutput().GetNumberOfPoints() == 0:
        raise ValueError("it has no points")
    return reader.GetOutput()


def _arrays(data: Any, counts: np.ndarray) -> dict[str, np.ndarray]:
    """Return the arrays of numbers by their names, each indexed by x, y, z and its component."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    arrays = {}
    for array in map(data.GetArray, range(data.GetNumberOfArrays())):
        if array is not None and array.GetName():
            arrays[array.GetName()] = vtk_to_numpy(array).reshape(*counts[::-1], -1).transpose(2, 1, 0, 3)
    return arrays


def _director_array(arrays: dict[str, np.ndarray]) -> str | None:
    for wanted in ARRAY_NAMES:
        for name, values in arrays.items():
            components = (6, 9) if wanted == "q" else VALUE_SHAPES
            if str(name).lower() == wanted and values.shape[3] in components:
                return name
    return None


def _inside(arrays: dict[str, np.ndarray]) -> Mask | bool:
    """Return the points in the liquid crystal, by the mask of Nemaktis or by that of `export_vti`."""
    if "domain_mask" in arrays:
        return arrays["domain_mask"][..., 0] >= 0
    return arrays["inside"][..., 0] > 0 if "inside" in arrays else True


def _turn(image: Any) -> Array:
    """Return the rotation by which `export_vti` has put another axis along z."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    saved = image.GetFieldData().GetArray(TURN)
    if saved is None:
        return np.eye(3)
    turn = vtk_to_numpy(saved).astype(float)
    if turn.shape != (3, 3) or not np.allclose(turn @ turn.T, np.eye(3), atol=1e-8):
        raise ValueError(f"it is damaged: its {TURN} is no rotation")
    return turn
