"""Reading and writing .vti files with VTK alone."""

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLImageDataWriter


def read_image(path):
    """Return the image, and its point arrays indexed by z, y, x and any component."""
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    image = reader.GetOutput()
    data = image.GetPointData()
    arrays = {}
    for number in range(data.GetNumberOfArrays()):
        values = vtk_to_numpy(data.GetArray(number))
        arrays[data.GetArrayName(number)] = values.reshape(*image.GetDimensions()[::-1], *values.shape[1:])
    return image, arrays


def write_image(path, arrays, origin, spacing, *, on_cells=False, mode="Appended", first=(0, 0, 0)):
    """Write arrays that are indexed by x, y, z and any components. `first` is the index of the first point."""
    counts = np.array(next(iter(arrays.values())).shape[:3])
    image = vtkImageData()
    image.SetExtent(*np.column_stack([first, counts + first - (not on_cells)]).ravel())
    image.SetOrigin(*origin)
    image.SetSpacing(*spacing)
    for name, values in arrays.items():
        array = numpy_to_vtk(values.swapaxes(0, 2).reshape(counts.prod(), -1), deep=True)
        array.SetName(name)
        (image.GetCellData() if on_cells else image.GetPointData()).AddArray(array)
    writer = vtkXMLImageDataWriter()
    writer.SetFileName(str(path))
    writer.SetInputData(image)
    getattr(writer, f"SetDataModeTo{mode}")()
    writer.Write()
    return path
