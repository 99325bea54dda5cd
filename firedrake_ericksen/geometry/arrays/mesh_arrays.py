"""A mesh as plain arrays on rank 0, from which a Firedrake mesh is built, and into which one is gathered."""

from dataclasses import dataclass, field, replace

import firedrake as fd
import numpy as np

from ...numerics.arrays import Array, row_classes
from ...numerics.vertices import Vertices
from ..names.labels import BOUNDARIES, REGIONS, Names
from ..names.regions import region_cells, region_ids
from ..seams import gather_mesh

NOT_SIMPLICIAL = "it has quadrilaterals, hexahedra, prisms or pyramids, but only triangles and tetrahedra are supported"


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
    doubt
        What to warn the user of, as the rest of a sentence that begins with the file's name.
    """

    points: Array = field(default_factory=lambda: np.empty((0, 3)))
    cells: np.ndarray = field(default_factory=lambda: np.empty((0, 4), dtype=int))
    facets: dict[int, np.ndarray] = field(default_factory=dict)
    regions: dict[int, np.ndarray] = field(default_factory=dict)
    boundary_names: Names = field(default_factory=dict)
    region_names: Names = field(default_factory=dict)
    twins: np.ndarray = field(default_factory=lambda: np.empty((0, 2), dtype=int))
    doubt: str = ""

    @classmethod
    def gather(cls, mesh: fd.MeshGeometry) -> "MeshArrays":
        """Return the whole mesh on rank 0, and an empty one on the others."""
        comm, dimension = mesh.comm, mesh.topological_dimension
        whole, names = gather_mesh(Vertices(mesh)), (BOUNDARIES.names(mesh), REGIONS.names(mesh))
        # FIAT lists a cell's facets just before the cell, each opposite the vertex of the same number (in 1D, at it).
        sides = mesh.cell_closure[: mesh.cell_set.size, -dimension - 2 : -1][:, :: -1 if dimension == 1 else 1]
        facets = {each: comm.gather(np.isin(sides, BOUNDARIES.points(mesh, [each]))) for each in BOUNDARIES.ids(mesh)}
        regions = {each: comm.gather(region_cells(mesh, [each])) for each in region_ids(mesh)}
        if whole is None:
            return cls()
        corners = np.stack([np.delete(whole.cells, opposite, axis=1) for opposite in range(dimension + 1)], axis=1)
        first_copy = whole.first_copies[whole.identity]
        copies = np.flatnonzero(first_copy != np.arange(len(first_copy)))
        return cls(
            whole.points,
            whole.cells,
            {each: np.unique(np.sort(corners[np.concatenate(masks)]), axis=0) for each, masks in facets.items()},
            {each: np.flatnonzero(np.concatenate(masks)) for each, masks in regions.items()},
            *names,
            twins=np.column_stack([copies, first_copy[copies]]),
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
        points, cells = _without_constant_axes(self.points[used], dimension), cells.reshape(-1, dimension + 1)

        def renumbered(nodes: np.ndarray) -> np.ndarray:
            return np.searchsorted(used, nodes[np.isin(nodes, used).all(axis=1)])

        return replace(
            self,
            points=points,
            cells=_oriented(points, cells),
            facets={each: renumbered(nodes) for each, nodes in self.facets.items()},
            regions={each: np.unique(new_cell[members]) for each, members in self.regions.items()},
            twins=renumbered(self.twins),
        )


def _without_constant_axes(points: Array, dimension: int) -> Array:
    extents = np.ptp(points, axis=0)
    if (extents[dimension:] > 1e-9 * extents.max()).any():
        have, missing = ("surface", "volume") if dimension == 2 else ("curve", "surface or volume")
        raise ValueError(
            f"it is a {have} mesh only, with no {missing} cells. Mesh the inside and, in Gmsh, put it in a "
            "physical group. A 2D mesh must lie in a plane z = constant"
        )
    return points[:, :dimension]


def _oriented(points: Array, cells: np.ndarray) -> np.ndarray:
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    volumes = np.linalg.det(edges)
    if (flat := np.abs(volumes) <= 1e-13 * np.abs(edges).max(axis=(1, 2)) ** edges.shape[1]).any():
        raise ValueError(f"it has a degenerate cell, of zero volume, at {points[cells[flat][0]].mean(axis=0)}")
    cells = cells.copy()
    cells[volumes < 0, :2] = cells[volumes < 0, 1::-1]
    return cells
