"""Defects: connected regions of low s, with their shape and charge."""

from dataclasses import dataclass
from itertools import combinations
from math import factorial

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..model.conventions import ISOTROPIC
from ..numerics.vertices import Array, Mask, dots, normalised
from .grid import Grid, Source, analyse, subsimplices

DEFAULT_THRESHOLD = 0.3
"""As a fraction of the largest s."""

TORN = -0.3
"""A cell around which n winds has an edge with n_i . n_j <= -1/3."""


@dataclass(frozen=True)
class Defect:
    """A connected region in which s lies below a threshold.

    Attributes
    ----------
    kind
        "point", "line", "loop" or "wall".
    position
        The centroid, weighted by how far s lies below the threshold.
    size
        The longest extent along the region's principal axes.
    volume
        Its volume, area or length, by the dimension of the mesh.
    charge
        The degree of n on a surface around the region, or in 2D its winding number. None where the region reaches
        the boundary, is a wall, or in 2D is surrounded by a director that leaves the plane.
    """

    kind: str
    position: tuple[float, ...]
    size: float
    volume: float
    min_s: float
    charge: int | None

    def __str__(self) -> str:
        """Return a one-line description."""
        where = ", ".join(f"{coordinate:.4g}" for coordinate in self.position)
        charge = "" if self.charge is None else f", charge {self.charge}"
        return f"{self.kind} at ({where}): size {self.size:.3g}, min s {self.min_s:.3g}{charge}"


def find_defects(source: Source, threshold: float | None = None) -> list[Defect]:
    """Find the defects of a Result or a State, largest first.

    Parameters
    ----------
    threshold
        The value of s below which a vertex belongs to a defect, by default 0.3 times the largest s. The default also
        finds cores too narrow for s to fall on this mesh, by the edges along which n turns by more than 107 degrees.
    """
    if threshold is not None and not np.isfinite(threshold):
        raise ValueError(f"threshold must be finite, not {threshold}")
    return analyse(source, lambda grid: _Finder(grid, threshold).defects())


def defect_level_set(grid: Grid, threshold: float | None) -> tuple[Array, float]:
    """Return vertex values, and the level below which they mark a defect. With a threshold, the values are s."""
    if threshold is not None:
        return grid.s, threshold
    if np.abs(grid.s).max() < ISOTROPIC:
        return grid.s, -ISOTROPIC
    level, values, n = DEFAULT_THRESHOLD * float(grid.s.max()), grid.s.copy(), normalised(grid.n)
    edges, suspect = grid.edges, grid.s < level
    suspect[edges[dots(n[edges[:, 0]], n[edges[:, 1]]) < TORN]] = True
    for region in regions(edges, suspect):
        # Where s shows a core, it outlines it better than the torn edges do.
        if grid.s[region].min() >= level:
            values[region] = level / 2
    return values, level


def regions(edges: np.ndarray, members: Mask) -> list[np.ndarray]:
    """Split a set of vertices into those that edges within the set connect."""
    inner = edges[members[edges].all(axis=1)]
    links = coo_array((np.ones(len(inner)), inner.T), shape=(len(members),) * 2)
    indices = np.flatnonzero(members)
    labels = connected_components(links, directed=False)[1][indices]
    order = np.argsort(labels, kind="stable")
    return np.split(indices[order], np.flatnonzero(np.diff(labels[order])) + 1) if len(indices) else []


class _Finder:
    def __init__(self, grid: Grid, threshold: float | None) -> None:
        self.grid = grid
        self.values, self.threshold = defect_level_set(grid, threshold)
        self.points = grid.points[:, : grid.dimension]
        self.edges = grid.edges
        self.on_boundary = self._mask(grid.boundary)
        corners = self.points[grid.cells]
        self.signed_volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / factorial(grid.dimension)
        shares = np.repeat(np.abs(self.signed_volumes) / (grid.dimension + 1), grid.dimension + 1)
        self.weights = np.bincount(grid.cells.ravel(), shares)

    def defects(self) -> list[Defect]:
        found = [self._describe(region) for region in regions(self.edges, self.values < self.threshold)]
        return sorted(found, key=lambda defect: (-float(f"{defect.volume:.6g}"), defect.position))

    def _mask(self, indices: np.ndarray) -> Mask:
        mask = np.zeros(len(self.points), dtype=bool)
        mask[indices] = True
        return mask

    def _describe(self, region: np.ndarray) -> Defect:
        inside, s = self._mask(region), self.values
        centre = np.average(self.points[region], axis=0, weights=self.weights[region] * (self.threshold - s[region]))
        first, second = self.edges[inside[self.edges].sum(axis=1) == 1].T
        along = ((self.threshold - s[first]) / (s[second] - s[first]))[:, None]
        skin = (1 - along) * self.points[first] + along * self.points[second]
        extents = _principal_extents(np.vstack([self.points[region], skin]))
        kind = self._kind(inside, skin, extents)
        closed = kind != "wall" and not self.on_boundary[region].any()
        return Defect(
            kind=kind,
            position=tuple(centre.tolist()),
            size=float(extents[0]),
            volume=float(self.weights[region].sum()),
            min_s=float(self.grid.s[region].min()),
            charge=self._charge(inside) if closed else None,
        )

    def _kind(self, inside: Mask, skin: Array, extents: Array) -> str:
        """Classify by topology where that decides, and otherwise by the proportions."""
        if self.grid.dimension == 1 or len(skin) == 0 or self._separates(inside):
            return "wall"
        contacts = len(regions(self.edges, inside & self.on_boundary))
        depths = KDTree(skin).query(self.points[inside])[0]
        # The deepest vertex can miss the middle by half a cell.
        radius = depths.max() + np.mean(self.weights[inside]) ** (1 / self.grid.dimension) / 2
        elongated = extents[0] > 5 * radius
        if self.grid.dimension == 2:
            return "wall" if elongated else "point"
        has_holes = self._holes(inside) > 0
        # A flattened ring is still a loop, but a wall that spans the cell may be pierced.
        if elongated and (contacts or not has_holes) and self._is_sheet(self.points[inside], depths, radius):
            return "wall"
        if has_holes:
            return "loop"
        return "line" if elongated or contacts > 1 else "point"

    def _separates(self, inside: Mask) -> bool:
        """Tell whether the region cuts off more than a speck of the ordered liquid."""
        rim = self._mask(self.edges[inside[self.edges].any(axis=1)])
        sides = [side for side in regions(self.edges, ~inside) if rim[side].any()]
        return sum(self.weights[side].sum() > 0.05 * self.weights[inside].sum() for side in sides) > 1

    def _is_sheet(self, points: Array, depths: Array, radius: float) -> bool:
        """Tell whether, seen from most of its deepest points, the region spreads in two directions."""
        deep = np.flatnonzero(depths >= 0.5 * depths.max())
        tree = KDTree(points)
        nearby = tree.query_ball_point(points[deep[:: 1 + len(deep) // 200]], 4 * radius)
        spreads = np.array([np.linalg.eigvalsh(np.cov(points[each].T, ddof=0)) for each in nearby])
        return bool(np.median(spreads[:, 1] - 0.4 * spreads[:, 2]) > 0 and np.median(spreads[:, 1]) > radius**2)

    def _holes(self, inside: Mask) -> int:
        """Return the number of independent loops in a region of a 3D mesh, from its Euler characteristic."""
        cells = self.grid.cells[inside[self.grid.cells].any(axis=1)]
        counts = [inside[subsimplices(cells, corners)[0]].all(axis=1).sum() for corners in (1, 2, 3, 4)]
        return int(1 - (counts[0] - counts[1] + counts[2] - counts[3]))

    def _charge(self, inside: Mask) -> int | None:
        """Add the angles that n sweeps on the faces of all cells at the region. Inner faces cancel."""
        touching = inside[self.grid.cells].any(axis=1)
        cells, orientation = self.grid.cells[touching], np.sign(self.signed_volumes[touching])
        # The nudge keeps exactly opposite directors, which a symmetric core has, from making an angle ambiguous.
        nudge = 1e-7 * np.random.default_rng(0).normal(size=self.grid.n.shape)
        n = normalised(self.grid.n + nudge)
        if self.grid.dimension == 2:
            if np.abs(n[cells[~inside[cells]], 2]).max() > 0.7:
                return None
            planar = (n[:, 0] + 1j * n[:, 1])[cells]
            return round(orientation @ np.angle(np.roll(planar, -1, axis=1) / planar).sum(axis=1) / (2 * np.pi))
        total = 0.0
        for sign, face in zip((-1, 1, -1, 1), combinations(range(4), 3), strict=True):
            a, b, c = (n[cells[:, corner]] for corner in face)
            solid_angles = 2 * np.arctan2(dots(a, np.cross(b, c)), 1 + dots(a, b) + dots(b, c) + dots(c, a))
            total += sign * orientation @ solid_angles
        return round(total / (4 * np.pi))


def _principal_extents(points: Array) -> Array:
    offsets = points - points.mean(axis=0)
    axes = np.linalg.eigh(offsets.T @ offsets)[1]
    return np.sort(np.ptp(offsets @ axes, axis=0))[::-1]
