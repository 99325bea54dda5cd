"""What a solver says when its answer, although converged, may not be the one that the user meant."""

from collections.abc import Sequence

import numpy as np

from ..model.cores.resolution import rough_cells
from ..model.director.kinds import director_kind
from ..model.director.orientation import NOT_ORIENTABLE, BoundaryPatches
from ..model.discrete.discretisation import Discretisation
from ..numerics.arrays import Array, dots, lengths, normalised
from ..numerics.vertices import Vertices
from ..support.conventions import ISOTROPIC
from ..support.tables import Row
from ..support.warnings import ResolutionWarning, UnresolvedCoreWarning, warn

PARALLEL = np.cos(np.radians(35))
"""In a cell whose directors all lie within this angle of one line, some of each sign, nothing but the sign changes."""

CELLS_PER_PITCH = 12
"""With fewer, the error in the energy of a helix is above 1% of that of unwinding it."""

SAMPLED_CELLS = 1000
"""On each rank. The mean spacing only decides on a warning, so it needs no more."""


def warn_of_unphysical_order(rows: Sequence[Row], director_dim: int) -> None:
    """Warn if s left its range in these rows of a history, or has vanished in the last."""
    lowest = -1 / (director_dim - 1)
    low = min(row["min_s"] for row in rows)
    high = max(row["max_s"] for row in rows)
    if low <= lowest or high >= 1:
        warn(f"s left its physical range ({lowest:g}, 1): it took values from {low:.4g} to {high:.4g}")
    if max(-rows[-1]["min_s"], rows[-1]["max_s"]) < ISOTROPIC:
        warn("the state is isotropic: keep s from vanishing with a double well, strong anchoring or a preferred s")


def warn_of_unresolved_cores(missing: float, energy: float) -> None:
    """Say how much energy is missing."""
    warn(
        f"the cores are not resolved: the director turns within a single cell, and about {missing:.3g} is missing "
        f"from the energy {energy:.6g}. Compare states by their corrected_energy, or refine the mesh there",
        UnresolvedCoreWarning,
    )


def warn_of_a_short_pitch(discrete: Discretisation) -> None:
    """Warn if a helix would turn too far from one vertex to the next to have its energy."""
    q0 = abs(discrete.scales.q0)
    if not q0:
        return
    cells = 2 * np.pi / q0 / _finest_spacing(discrete.vertices)
    if cells < CELLS_PER_PITCH:
        warn(
            f"the mesh has about {cells:.2g} cells to a pitch, but a helix needs {CELLS_PER_PITCH} to have its energy",
            ResolutionWarning,
        )


def _finest_spacing(vertices: Vertices) -> float:
    """Return the mean of the cells' shortest edges, since a flat cell needs to be fine along one axis only."""
    corners = vertices.corners(np.arange(0, len(vertices.cells), 1 + len(vertices.cells) // SAMPLED_CELLS))
    first, second = np.triu_indices(corners.shape[1], 1)
    return vertices.sum(lengths(corners[:, first] - corners[:, second]).min(axis=1)) / vertices.sum(len(corners))


def warn_of_false_signs(discrete: Discretisation, s: Array, n: Array) -> None:
    """Warn where the sign of the director makes a defect that a real nematic would not have."""
    if discrete.problem.line_field:
        return
    vertices = discrete.vertices
    n = normalised(n)
    rough = rough_cells(vertices, discrete.kind, n)
    if not vertices.any(rough >= 0):
        return
    directors = vertices.with_ghosts(n)[vertices.cells[rough]]
    cosines = dots(directors[:, :, None], directors[:, None])
    flips = rough[(np.abs(cosines) > PARALLEL).all(axis=(1, 2))]
    if vertices.any(flips >= 0):
        # In the very middle of a point defect, where s vanishes, a cell may look like that too.
        flips = flips[_alignment_nearby(vertices, s, n)[vertices.cells[flips]].min(axis=1) > PARALLEL]
    places = vertices.comm.allreduce(vertices.corners(flips).mean(axis=1).tolist())
    if not BoundaryPatches(vertices, discrete.anchored.source, discrete.anchored.n).orientable:
        warn(NOT_ORIENTABLE)
    elif places:
        where = ", ".join(f"{coordinate:.4g}" for coordinate in sorted(places)[len(places) // 2])
        warn(
            f"the result has a wall, near ({where}), across which n only changes its sign. A real nematic has none "
            "there: pass line_field=True (--line-field), for which n and -n are one state"
        )


def _alignment_nearby(vertices: Vertices, s: Array, n: Array) -> Array:
    """Return how well the directors within two cells agree but for their signs, from 0 to 1, also at the ghosts."""
    kind = director_kind(n.shape[1], True)
    sums = (s**2)[:, None] * np.column_stack([np.full(len(s), kind.radius), kind.embed(n)])
    sums = vertices.with_ghosts(vertices.neighbourhood_sums(vertices.neighbourhood_sums(sums)))
    return np.linalg.norm(sums[:, 1:], axis=1) / np.maximum(sums[:, 0], np.finfo(float).tiny)
