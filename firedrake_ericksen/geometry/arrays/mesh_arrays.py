"""A mesh as plain arrays on rank 0, from which a Firedrake mesh is built, and into which one is gathered."""

from dataclasses import dataclass, field, replace

import firedrake as fd
import numpy as np

from ...numerics.arrays import Array, row_classes
from ...numerics.vertices import Vertices
from ..names.labels import BOUNDARIES, REGIONS, Names
from ..names.regions import region_cells, region_ids
from ..seams import gather_mesh
from ..simplices import edge_vectors

NOT_SIMPLICIAL = "it has quadrilaterals, hexahedra, prisms or pyramids, but only triangles and tetrahedra are supported"

CONSTANT_AXIS = 1e-9
"""A coordinate that varies by less than this share of the mesh's size is constant, but for a file's rounding."""

DEGENERATE = 1e-13
"""A cell with less than this share of the volume of a cube of its size has none, but for rounding."""


@dataclass
class MeshArrays:
    """A simplicial mesh as a file gives it: a periodic one has both sides of its seam.

    Attributes
    ----------
    facets
        For each boundary id, the point numbers of its facets.
    regions
        For each region's id, the numbers of its cells.
    twins
        The pairs of points that periodicity makes one vertex.
    warning
        What to warn the user of, as the rest of a sentence that begins with the file's name.
    """

    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    cells: np.ndarray = field(default_factory=lambda: np.empty((0, 4), dtype=int))
    facets: dict[int, np.ndarray] = field(default_factory=dict)
    regions: dict[int, np.ndarray] = field(default_factory=dict)
    boundary_names: Names = field(default_factory=dict)
    region_names: Names = field(default_factory=dict)
    twins: np.ndarray = field(default_factory=lambda: np.empty((0, 2), dtype=int))
    warning: str = ""

    @classmethod
    def gather(cls, mesh: fd.MeshGeometry) -> "MeshArrays":
        """Return the whole mesh on rank 0, and an empty one on the others."""
        comm = mesh.comm
        whole = gather_mesh(Vertices(mesh))
        boundary_names = BOUNDARIES.names(mesh)
        region_names = REGIONS.names(mesh)
        sides = _facets_of_cells(mesh)
        side_masks = {}
        for each in BOUNDARIES.ids(mesh):
            side_masks[each] = comm.gather(np.isin(sides, BOUNDARIES.points(mesh, [each])))
        cell_masks = {each: comm.gather(region_cells(mesh, [each])) for each in region_ids(mesh)}
        if whole is None:
            return cls()

        without_a_corner = [np.delete(whole.cells, corner, axis=1) for corner in range(whole.dimension + 1)]
        corners_of_sides = np.stack(without_a_corner, axis=1)
        facets = {}
        for each, masks in side_masks.items():
            facets[each] = np.unique(np.sort(corners_of_sides[np.concatenate(masks)]), axis=0)
        first_copy = whole.first_copies[whole.identity]
        later_copies = np.flatnonzero(first_copy != np.arange(len(first_copy)))
        return cls(
            points=whole.points,
            cells=whole.cells,
            facets=facets,
            regions={each: np.flatnonzero(np.concatenate(masks)) for each, masks in cell_masks.items()},
            boundary_names=boundary_names,
            region_names=region_names,
            twins=np.column_stack([later_copies, first_copy[later_copies]]),
        )

    def cleaned(self) -> "MeshArrays":
        """Drop unused nodes, repeated cells and constant coordinates, and orient the cells."""
        if len(self.cells) == 0:
            raise ValueError("it has no cells")
        dimension = self.cells.shape[1] - 1
        # Gmsh's older formats repeat a cell for each group that it is in.
        _, first, which = np.unique(row_classes(np.sort(self.cells, axis=1)), return_index=True, return_inverse=True)
        distinct, new_cell = np.unique(first[which], return_inverse=True)
        used, cells = np.unique(self.cells[distinct], return_inverse=True)
        if used[0] < 0 or used[-1] >= len(self.points) or not np.isfinite(self.points[used]).all():
            raise ValueError("a cell has a node that is missing or not finite")
        points = _without_constant_axes(self.points[used], dimension)

        def renumbered(nodes: np.ndarray) -> np.ndarray:
            return np.searchsorted(used, nodes[np.isin(nodes, used).all(axis=1)])

        return replace(
            self,
            points=points,
            cells=_oriented(points, cells.reshape(-1, dimension + 1)),
            facets={each: renumbered(nodes) for each, nodes in self.facets.items()},
            regions={each: np.unique(new_cell[members]) for each, members in self.regions.items()},
            twins=renumbered(self.twins),
        )


def _facets_of_cells(mesh: fd.MeshGeometry) -> np.ndarray:
    """Return for each of this rank's own cells the PETSc point of the facet opposite each corner."""
    dimension = mesh.topological_dimension
    # FIAT lists a cell's facets just before the cell, each opposite the vertex of the same number (in 1D, at it).
    facets = mesh.cell_closure[: mesh.cell_set.size, -dimension - 2 : -1]
    return facets[:, ::-1] if dimension == 1 else facets


def _without_constant_axes(points: Array, dimension: int) -> Array:
    extents = np.ptp(points, axis=0)
    if (extents[dimension:] > CONSTANT_AXIS * extents.max()).any():
        have = "surface" if dimension == 2 else "curve"
        missing = "volume" if dimension == 2 else "surface or volume"
        raise ValueError(
            f"it is a {have} mesh only, with no {missing} cells. Mesh the inside and, in Gmsh, put it in a "
            "physical group. A 2D mesh must lie in a plane z = constant"
        )
    return points[:, :dimension]


def _oriented(points: Array, cells: np.ndarray) -> np.ndarray:
    """Return the cells with their first two corners swapped where that makes the volume positive."""
    edges = edge_vectors(points[cells])
    determinants = np.linalg.det(edges)
    sizes = np.abs(edges).max(axis=(1, 2))
    flat = np.abs(determinants) <= DEGENERATE * sizes ** points.shape[1]
    if flat.any():
        raise ValueError(f"it has a degenerate cell, of zero volume, at {points[cells[flat][0]].mean(axis=0)}")
    inverted = determinants < 0
    oriented = cells.copy()
    oriented[inverted, 0] = cells[inverted, 1]
    oriented[inverted, 1] = cells[inverted, 0]
    return oriented
