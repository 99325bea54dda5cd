"""Freeing the defects: their cores are widened until the mesh lets them go, and narrowed again."""

from collections.abc import Iterator

import numpy as np

from ...model.cores.resolution import core_cell_size, has_wide_cores, typical_cell_size
from ...model.director.kinds import DirectorKind
from ...model.state import joined, split
from ...numerics.arrays import Array
from ...numerics.linear.options import SolverOptions
from ..descent.lbfgs import Descent, Point
from ..descent.unit_length import UnitLengthLandscape
from .relaxed import RelaxedLandscape, RelaxedParameter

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


class FirstStage:
    """Minimizes the relaxed energy for one width after the other, and proposes a start for the descent.

    The width is the same everywhere. One that followed the cells would drive the defects towards the coarse ones.

    Parameters
    ----------
    kind
        The kind of director that is relaxed. With the signed kind, a line field is kept free of lines.
    """

    def __init__(self, true: UnitLengthLandscape, kind: DirectorKind, start: Array, options: SolverOptions) -> None:
        s, n = split(start)
        self._true = true
        self._kind = kind
        self._start = start
        self._bulk_s = true.discrete.scales.order
        self._relaxed = RelaxedLandscape(true, RelaxedParameter(kind, true.kind), n, options)
        self._e = s[:, None] / self._bulk_s * kind.embed(n) / kind.radius
        self._width = self._relaxed.true_width

    def steps(self) -> Iterator[Point]:
        """Yield the points of all descents."""
        relaxed = self._relaxed
        for width in self._widths():
            self._width = width
            relaxed.set_width(width)
            descent = Descent(relaxed, relaxed.evaluate(self._e), TOL)
            for _ in range(MAX_ITERATIONS):
                if not descent.advance():
                    break
                self._e = descent.point.values
                yield descent.point

    @property
    def krylov_iterations(self) -> int:
        """The total so far."""
        return self._relaxed.krylov_iterations

    def proposal(self) -> Array:
        """Return the vertex values (s, n), with the cores as shallow as the true well would have them."""
        kind = self._kind
        _, start_n = split(self._start)
        order, n = kind.nearest(kind.radius * self._e)
        depth_of_cores = min(self._relaxed.true_width / self._width, 1) ** 2 if np.isfinite(self._width) else 1
        s = self._bulk_s * (1 - depth_of_cores * (1 - order))
        n = self._relaxed.held_by_the_walls(np.where(order[:, None] > 0, n, start_n))
        return joined(s, kind.aligned(n, start_n))

    def _widths(self) -> Iterator[float]:
        """Yield widths of a few of the cells in which the cores then lie, and the true one if it is about as large."""
        vertices = self._true.vertices
        true_width = self._relaxed.true_width
        widest = WIDEST_CORE * np.ptp(vertices.bounds, axis=0).max()
        size = self._core_cell_size(self._start)
        if size is None and strains_walls(self._true, self._start):
            size = typical_cell_size(vertices)
        for cells in WIDTHS_IN_CELLS:
            if size is None or cells * size < LEAST_WIDENING * true_width:
                if size is not None or has_wide_cores(self._true.discrete):
                    yield true_width
                return
            if cells * size < widest or cells == WIDTHS_IN_CELLS[-1]:
                yield cells * size
                size = self._core_cell_size(self.proposal())

    def _core_cell_size(self, values: Array) -> float | None:
        _, n = split(values)
        return core_cell_size(self._true.vertices, self._kind, n, self._true.anchored)


def strains_walls(landscape: UnitLengthLandscape, values: Array) -> bool:
    """Tell whether surface terms would tear a start's director from that of the next vertices, or melt it."""
    if not landscape.fields.surface.forms:
        return False
    vertices = landscape.vertices
    scales = landscape.discrete.scales
    _, n = split(values)
    _, blocks = landscape.fields.assemble_local_stiffness(scales.order, n)
    wall = blocks.any(axis=(1, 2))
    strain = np.einsum("vi,vij,vj->v", n[wall], blocks[wall], n[wall]) - np.linalg.eigvalsh(blocks[wall])[:, 0]
    stiffness = scales.typical * vertices.stiffness.getDiagonal().array[wall]
    return vertices.any(strain > stiffness)
