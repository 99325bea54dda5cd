"""Freeing the defects: their cores are widened until the mesh lets them go, and narrowed again."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ...model.cores.missing_energy import cell_sizes, rough_cells
from ...model.director.kinds import DirectorKind
from ...numerics.arrays import Array
from ...numerics.linear.options import SolverOptions
from ...numerics.vertices import Vertices
from ..descent.lbfgs import Point, descend
from ..descent.unit_length import UnitLengthLandscape
from .relaxed import OrderParameter, RelaxedLandscape

WIDTHS_IN_CELLS = 4, 2, 1
"""Wide cores move far in few iterations, and narrow ones find their exact places."""

WIDEST_CORE = 0.08
"""As a share of the domain's extent. Wider cores melt the whole state, and forget how it is wound."""

LEAST_WIDENING = 1.5
"""A width that is not this far above the true one is not worth a descent of its own."""

TOL = 3e-3
"""This stage only has to bring the defects into the right cells, and the main stage does the rest."""

MAX_ITERATIONS = 80
"""For each width. A defect that is still creeping after this gains little energy by it."""


def core_cell_size(landscape: UnitLengthLandscape, kind: DirectorKind, n: Array) -> float | None:
    """Return the mean size of the cells in which the director turns sharply, or None if there are none."""
    vertices = landscape.vertices
    sizes = cell_sizes(vertices.corners(rough_cells(vertices, kind, n, landscape.anchored)))
    count = vertices.sum(len(sizes))
    return vertices.sum(sizes) / count if count else None


class FirstStage:
    """Minimizes the relaxed energy for one width after the other, and proposes a start for the descent.

    The width is the same everywhere. One that followed the cells would drive the defects towards the coarse ones.

    Parameters
    ----------
    kind
        The kind of director that is relaxed. With the signed kind, a line field is kept free of lines.
    """

    def __init__(self, true: UnitLengthLandscape, kind: DirectorKind, start: Array, options: SolverOptions) -> None:
        self._true, self._kind, self._start, self._order = true, kind, start, true.discrete.scales.order
        self._relaxed = RelaxedLandscape(true, OrderParameter(kind, true.energy.kind), start[:, 1:], options)
        self._e = start[:, :1] / self._order * kind.embed(start[:, 1:]) / kind.radius
        self._width = self._relaxed.true_width

    def steps(self) -> Iterator[Point]:
        """Yield the points of all descents."""
        relaxed = self._relaxed
        for width in self._widths():
            self._width = width
            relaxed.set_width(width)
            for point in islice(descend(relaxed, relaxed.evaluate(self._e), TOL), MAX_ITERATIONS):
                self._e = point.values
                yield point

    @property
    def krylov_iterations(self) -> int:
        """The total so far."""
        return self._relaxed.krylov_iterations

    def proposal(self) -> Array:
        """Return the vertex values (s, n), with the cores as shallow as the true well would have them."""
        kind, field = self._kind, self._kind.radius * self._e
        sharpening = min(self._relaxed.true_width / self._width, 1) ** 2 if np.isfinite(self._width) else 1
        order, n = kind.nearest(field)
        s = self._order * (1 - sharpening * (1 - order))
        n = self._relaxed.held_by_the_walls(np.where(order[:, None] > 0, n, self._start[:, 1:]))
        return np.column_stack([s, kind.aligned(n, self._start[:, 1:])])

    def _widths(self) -> Iterator[float]:
        vertices, true_width = self._true.vertices, self._relaxed.true_width
        widest = WIDEST_CORE * np.ptp(vertices.bounds, axis=0).max()
        size = core_cell_size(self._true, self._kind, self._start[:, 1:])
        if size is None and strains_walls(self._true, self._start):
            size = _typical_cell(vertices)
        for cells in WIDTHS_IN_CELLS:
            if size is None or cells * size < LEAST_WIDENING * true_width:
                break
            if cells * size < widest or cells == WIDTHS_IN_CELLS[-1]:
                yield cells * size
                size = core_cell_size(self._true, self._kind, self.proposal()[:, 1:])
        else:
            return
        if size is not None or has_wide_cores(self._true):
            yield true_width


def has_wide_cores(landscape: UnitLengthLandscape) -> bool:
    """Tell whether a core would be wider than a typical cell."""
    scales = landscape.discrete.scales
    return scales.well * _typical_cell(landscape.vertices) ** 2 < scales.typical


def strains_walls(landscape: UnitLengthLandscape, values: Array) -> bool:
    """Tell whether surface terms would tear a start's director from that of the next vertices, or melt it."""
    if not landscape.energy.surface.forms:
        return False
    vertices, n = landscape.vertices, values[:, 1:]
    blocks = landscape.local_stiffness(n)[1]
    wall = blocks.any(axis=(1, 2))
    strain = np.einsum("vi,vij,vj->v", n[wall], blocks[wall], n[wall]) - np.linalg.eigvalsh(blocks[wall])[:, 0]
    stiffness = landscape.discrete.scales.typical * vertices.stiffness.getDiagonal().array[wall]
    return vertices.any(strain > stiffness)


def _typical_cell(vertices: Vertices) -> float:
    return (vertices.volume / vertices.space.dim()) ** (1 / vertices.mesh.topological_dimension)
