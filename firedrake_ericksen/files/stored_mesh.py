"""One mesh of a checkpoint and its functions as arrays, read with h5py from the layout that PETSc and Firedrake write.

Points are PETSc's: the cells, faces, edges and vertices, in one numbering. Whatever is not as expected raises.
"""

import re
from collections.abc import Sequence
from functools import cached_property

import h5py
import numpy as np

from ..numerics.arrays import Array

STORAGE_VERSION = b"3.0.0"
"""PETSc's layout in all runs so far. Another one may give the same names other meanings."""

_CELL = r"(?:interval|triangle|tetrahedron)"
_CONTINUOUS = re.compile(rf"VectorElement\(FiniteElement\('Lagrange', {_CELL}, \d+(?:, variant='\w+')?\), dim=(\d)\)")
_AT_CORNERS = re.compile(
    rf"VectorElement\(FiniteElement\('Discontinuous Lagrange', {_CELL}, 1, variant='equispaced'\), dim=(\d)\)"
)
_AT_VERTICES = re.compile(rf"(?:VectorElement\()?FiniteElement\('Lagrange', {_CELL}, 1\)(?:, dim=(\d)\))?")


def expect(condition: object, what: str) -> None:
    """Raise a ValueError unless the checkpoint has what it should."""
    if not condition:
        raise ValueError(f"expected {what}")


class StoredMesh:
    """A mesh of simplices that fills its space. Cells and vertices are numbered as the file's topology has them.

    Attributes
    ----------
    periodic
        Whether the coordinates belong to the corners of the cells, and not to the vertices.
    """

    def __init__(self, file: h5py.File, name: str) -> None:
        expect(file.attrs["dmplex_storage_version"] == STORAGE_VERSION, "a known layout")
        # Firedrake finds things by pickled tables of names. The groups tell the same without unpickling.
        (self._root,) = (each for each in file["topologies"].values() if f"firedrake_meshes/{name}" in each)
        self._mesh = self._root[f"firedrake_meshes/{name}"]
        _expect_listed(file["topologies"], "firedrake_mesh_name_topology_name_map", name)
        self.dimension = int(self._root["topology"].attrs["cell_dim"])
        expect(self._root["topology"].attrs["depth"] == self.dimension > 0, "cells with all their faces")
        self._counts = [len(self._root[f"topology/strata/{depth}/cone_sizes"]) for depth in range(self.dimension + 1)]
        depths = _column(self._root["topology/permutation"]).tolist()
        expect(sorted(depths) == list(range(self.dimension + 1)), "an order of the strata")
        self._first = {depth: sum(self._counts[each] for each in depths[:place]) for place, depth in enumerate(depths)}
        element = self._mesh.attrs["firedrake_coordinate_element_repr"]
        self.periodic = _AT_CORNERS.fullmatch(element) is not None
        match = (_AT_CORNERS if self.periodic else _CONTINUOUS).fullmatch(element)
        expect(match and int(match[1]) == self.dimension, "known coordinates, as many as the cells have dimensions")
        self._offsets: dict[tuple[str, int], np.ndarray] = {}
        self._expect_the_rest()

    @cached_property
    def cells(self) -> np.ndarray:
        """The vertices of each cell, in the order in which discontinuous coordinates list its corners."""
        # The file gives the facets of each simplex, and a facet lacks the vertex by which their sums of numbers differ.
        # A sum of sums has up to twelve terms, and short numbers are twice as quick.
        sums = np.arange(self._counts[0], dtype=np.int32 if 12 * self._counts[0] < 2**31 else np.int64)
        for depth in range(1, self.dimension + 1):
            stratum = self._root[f"topology/strata/{depth}"]
            expect((_column(stratum["cone_sizes"]) == depth + 1).all(), "simplices")
            expect(stratum["orientations"].shape == stratum["cones"].shape, "an orientation for each facet")
            cones = _column(stratum["cones"]).reshape(self._counts[depth], depth + 1)
            expect(cones.min() >= 0, "numbers of facets")
            of_facets = sums[cones]
            sums, remainders = np.divmod(np.einsum("ij->i", of_facets), depth)
            expect(not remainders.any(), "facets that close")
        cells = of_facets if self.dimension == 1 else sums[:, None] - of_facets
        expect(cells.min() >= 0 and cells.max() < self._counts[0], "facets that close")
        return cells

    @cached_property
    def cell_order(self) -> np.ndarray:
        """The cells as Firedrake had them, rank after rank."""
        (distribution,) = self._root["distributions"].values()
        (permutation,) = distribution["permutations"].values()
        sizes, owners, points = (_column(distribution[n]) for n in ("chart_sizes", "owners", "global_point_numbers"))
        expect(distribution.attrs["comm_size"] == len(sizes), "a chart for each rank")
        local, ends, parts = _column(permutation["permutation"]), np.cumsum(sizes), []
        expect(len(local) == len(owners) == len(points) == ends[-1], "whole charts")
        for rank, chart in enumerate(map(slice, ends - sizes, ends)):
            cells = points[chart] - self._first[self.dimension]
            own = (cells >= 0) & (cells < self._counts[-1]) & (owners[chart] == rank)
            parts.append(cells[local[chart][own[local[chart]]]])
        return _as_permutation(np.concatenate(parts), self._counts[-1])

    def vertex_numbers(self, name: str) -> np.ndarray:
        """Return the global number that Firedrake had for each vertex, by the layout of a P1 function."""
        vector, components = self._function(name)
        return _as_permutation(self._offsets_in(vector, 0, components) // components, self._counts[0])

    def values(self, name: str) -> Array:
        """Return a P1 function, with a row for each vertex."""
        vector, components = self._function(name)
        return self._rows(vector, 0, components)

    def positions(self) -> Array:
        """Return the position of each vertex or, if the mesh is periodic, of each corner of each cell."""
        vector = self._vector(self._mesh.attrs["firedrake_coordinates"])
        if not self.periodic:
            # The other nodes of a curved mesh lie on its edges and faces.
            return self._rows(vector, 0, self.dimension)
        shape = self.dimension + 1, self.dimension
        return self._rows(vector, self.dimension, shape[0] * shape[1]).reshape(-1, *shape)

    def labelled_cells(self, label: str, ids: Sequence[int]) -> np.ndarray:
        """Return the cells that have one of these ids, in ascending order."""
        return np.unique(self._labelled(label, ids, self.dimension))

    def labelled_vertices(self, label: str, ids: Sequence[int]) -> np.ndarray:
        """Return the vertices of the facets that have one of these ids."""
        faces = self._labelled(label, ids, self.dimension - 1)
        for depth in range(self.dimension - 1, 0, -1):
            faces = np.unique(_column(self._root[f"topology/strata/{depth}/cones"]).reshape(-1, depth + 1)[faces])
        return faces

    def _labelled(self, label: str, ids: Sequence[int], depth: int) -> np.ndarray:
        points = np.concatenate([_column(self._root[f"labels/{label}/{each}/indices"]) for each in ids])
        numbers = points - self._first[depth]
        return numbers[(numbers >= 0) & (numbers < self._counts[depth])]

    def _function(self, name: str) -> tuple[h5py.Dataset, int]:
        """Return the values of a P1 function as they are stored, and its number of components."""
        path = f"firedrake_functions/{name}"
        (space,) = (each for each in self._mesh["firedrake_function_spaces"].values() if path in each)
        _expect_listed(self._mesh, "firedrake_function_name_function_space_name_map", name)
        if not (match := _AT_VERTICES.fullmatch(space.attrs["firedrake_ufl_element_repr"])):
            raise ValueError("expected a P1 function")
        return self._vector(space[path].attrs["firedrake_vec"]), int(match[1] or 1)

    def _vector(self, name: str) -> h5py.Dataset:
        layouts = [each for key, each in self._root["dms"].items() if key.startswith("firedrake_dm")]
        (vector,) = (each[f"vecs/{name}/{name}"] for each in layouts if f"vecs/{name}" in each)
        expect(vector.dtype == float and vector.ndim == 1 and "blockSize" in vector.parent.attrs, "real numbers")
        return vector

    def _rows(self, vector: h5py.Dataset, depth: int, width: int) -> Array:
        return vector[()][self._offsets_in(vector, depth, width)[:, None] + np.arange(width)]

    def _offsets_in(self, vector: h5py.Dataset, depth: int, width: int) -> np.ndarray:
        """Return where in a vector the `width` values of each simplex of this depth begin."""
        layout = vector.parent.parent.parent
        if (layout.name, depth) not in self._offsets:
            _expect_section(layout)
            points, widths = _column(layout["order"]) - self._first[depth], _column(layout["section/atlasDof"])
            rows = np.flatnonzero((points >= 0) & (points < self._counts[depth]))
            expect((widths[rows] == width).all(), f"{width} values at each point")
            offsets = np.empty(self._counts[depth], dtype=int)
            offsets[_as_permutation(points[rows], len(offsets))] = _column(layout["section/atlasOff"])[rows]
            expect(offsets.min() >= 0, "places in a vector")
            self._offsets[layout.name, depth] = offsets
        return self._offsets[layout.name, depth]

    def _expect_the_rest(self) -> None:
        """Look for what only Firedrake needs, so that a run which no longer loads does not pass for whole."""
        layout, name = (self._root.attrs[key].decode() for key in ("coordinateDMName", "coordinatesName"))
        _expect_section(self._root[f"dms/{layout}"])
        vector = self._root[f"dms/{layout}/vecs/{name}/{name}"]
        expect(vector.size >= self.dimension * self._counts[0] and "blockSize" in vector.parent.attrs, "coordinates")
        expect({"cones", "orientations"} <= self._root["topology/strata/0"].keys(), "a whole stratum")
        for label in self._root["labels"].values():
            expect(all("indices" in each for each in label.values()), "whole labels")


def _column(dataset: h5py.Dataset) -> np.ndarray:
    expect(dataset.dtype.kind == "i", "whole numbers")
    return dataset[()].ravel()


def _as_permutation(numbers: np.ndarray, count: int) -> np.ndarray:
    expect(len(numbers) == count == numbers.max() + 1 and np.bincount(numbers).all(), "each number once")
    return numbers


def _expect_listed(group: h5py.Group, table: str, name: str) -> None:
    expect(name.encode() in group.attrs[table].tobytes(), f"{name} in the table of names")


def _expect_section(layout: h5py.Group) -> None:
    section = layout["section"]
    fields = [section[f"field{number}"] for number in range(section.attrs["numFields"])]
    for each in (section, *fields):
        expect(each["atlasDof"].shape == each["atlasOff"].shape == layout["order"].shape, "a row for each point")
        expect(not each.attrs["hasConstraints"] and "includesConstraints" in each.attrs, "no constraints")
    for each in fields:
        parts = [each[f"component{number}"] for number in range(each.attrs["fieldComponents"])]
        expect("fieldName" in each.attrs and all("componentName" in part.attrs for part in parts), "named fields")
