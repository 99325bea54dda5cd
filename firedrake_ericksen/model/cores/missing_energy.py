"""Cores that are narrower than the cells, and the energy that they lack."""

from functools import lru_cache
from itertools import combinations
from math import factorial
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import minimize

from ...numerics.arrays import Array, Mask, dots, lengths, normalised
from ...numerics.rows import least_cosines
from ...numerics.vertices import Vertices
from ..director.kinds import DirectorKind
from ..director.topology import FACES, is_pierced, piercing_points, without_ties

if TYPE_CHECKING:
    from ..discrete.discretisation import Discretisation

SHARP_TURN = np.radians(55)
"""A cell is rough if the director turns by more along an edge. Around a defect it turns by at least 60 degrees."""

NOTICEABLE_TURN = np.radians(12)
"""Below this, a chord and its arc differ by less than 1.5% in their squares."""

MELTED = 0.55
"""A core is resolved if s falls below this share of its value in the bulk. The missing energy then is about zero."""

MESH_CORE = {2: 1.72, 3: 1.95}
"""b in the energy pi K s^2 q^2 (ln(R / h) + b) of a line on a mesh, with arcs for chords, by the mesh's dimension.

Measured for straight lines with l << h. Regular and Netgen meshes, q = 1/2 and q = 1 agree to within 0.05.
"""


def rough_cells(
    vertices: Vertices, kind: DirectorKind, n: Array, anchored: Mask | None = None, turn: float = SHARP_TURN
) -> np.ndarray:
    """Return the numbers of this rank's cells in which the director turns by more than `turn` along an edge.

    With `anchored`, those cells are left out in which the anchoring itself jumps. Every state has that singularity.
    """
    n = vertices.with_ghosts(n)
    rough = np.flatnonzero(least_cosines(vertices.cells, n, absolute=kind.line_field) < np.cos(turn))
    if anchored is None:
        return rough
    edges = vertices.cells[rough][:, list(combinations(range(vertices.cells.shape[1]), 2))]
    held = vertices.with_ghosts(anchored.astype(float))[edges].all(axis=2)
    jumps = held & (kind.cosines(n[edges[..., 0]], n[edges[..., 1]]) < np.cos(SHARP_TURN))
    return rough[~jumps.any(axis=1)]


def cell_sizes(corners: Array) -> Array:
    """Return the edge h of the cube that is split into cells of this volume."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.linalg.det(edges @ edges.transpose(0, 2, 1)) ** (0.5 / edges.shape[1])


def missing_energy(discrete: "Discretisation", s: Array, n: Array) -> float:
    """Estimate by how much the energy would rise if the mesh resolved the cores.

    Where the director turns sharply within a cell and s has not fallen, the elements measure the chord of each turn
    and not its arc. A line of strength q through such a cell lacks another pi K s^2 q^2 (ln(h / l) + a - b) per length,
    where l = sqrt(K / psi''), a is the energy of the true core, from the radial equation, and b is `MESH_CORE`.
    """
    vertices, kind, scales, n = discrete.vertices, discrete.kind, discrete.scales, normalised(n)
    ordered, s = MELTED * (scales.order if scales.well else vertices.max(s)), vertices.with_ghosts(s)

    def unmelted_cells(turn: float) -> np.ndarray:
        rough = rough_cells(vertices, kind, n, discrete.anchored.mask, turn)
        return rough[s[vertices.cells[rough]].min(axis=1) > ordered]

    if not vertices.any(unmelted_cells(SHARP_TURN) >= 0):
        return 0.0
    rough, n = unmelted_cells(NOTICEABLE_TURN), vertices.with_ghosts(n)
    cells, corners = vertices.cells[rough], vertices.corners(rough)
    s, n = (
        s[cells],
        without_ties(n[cells.ravel()], vertices.numbers[cells.ravel()]).reshape(*cells.shape, kind.dimension),
    )
    stiffness, dimension = (scales.splay * scales.bend) ** 0.5, cells.shape[1] - 1
    # The long edge of an obtuse cell has a negative weight, which would hide the cores around it.
    missing = np.maximum(_arcs_beyond_chords(kind, n, corners), 0)
    if scales.well and dimension > 1:
        q = kind.symmetry / (2 * np.pi)
        core = core_energy(scales.kappa / stiffness, q) - MESH_CORE[dimension]
        logarithm = np.log(cell_sizes(corners) * (scales.well / stiffness) ** 0.5) + core
        # A core that is nearly resolved lacks less than its arcs.
        missing += np.maximum(np.pi * q**2 * logarithm * _line_lengths(kind, s, n, corners), -missing)
    return vertices.sum(stiffness * (s**2).mean(axis=1) * missing)


def _arcs_beyond_chords(kind: DirectorKind, n: Array, corners: Array) -> Array:
    """Return 1/2 sum w_ij (arc^2 - chord^2) over the edges of each cell, with the weights of its Laplacian."""
    edges = corners[:, 1:] - corners[:, :1]
    dimension, gram = edges.shape[1], edges @ edges.transpose(0, 2, 1)
    differences = np.column_stack([-np.ones(dimension), np.eye(dimension)])
    weights = -differences.T @ np.linalg.inv(gram) @ differences
    cosines = np.clip(kind.cosines(n[:, :, None], n[:, None]), -1, 1)
    turns = 2 * np.pi / kind.symmetry
    arcs = np.arccos(cosines)
    excess = arcs**2 - (2 / turns * np.sin(turns * arcs / 2)) ** 2
    return (weights * excess).sum(axis=(1, 2)) * np.sqrt(np.linalg.det(gram)) / factorial(dimension) / 4


def _line_lengths(kind: DirectorKind, s: Array, n: Array, corners: Array) -> Array:
    """Return the length of line in each tetrahedron, or the number of points in each triangle."""
    if s.shape[1] == 3:
        return is_pierced(kind, n).astype(float)
    s, n, corners = (each[:, FACES].reshape(-1, 3, *each.shape[2:]) for each in (s, n, corners))
    pierced = is_pierced(kind, n).reshape(-1, 4)
    points = piercing_points(kind, s, n, corners).reshape(-1, 4, 3)
    centres = (points * pierced[..., None]).sum(axis=1) / np.maximum(pierced.sum(axis=1), 1)[:, None]
    return dots(lengths(points - centres[:, None]), pierced.astype(float))


@lru_cache(maxsize=16)
def core_energy(kappa: float, q: float) -> float:
    """Return a in the energy pi s_0^2 q^2 (ln(R / l) + a) of a straight line in the double well, for K = 1.

    With t = ln(r / l) and s = s_0 f(t), that is the minimum of int kappa f'^2 + q^2 f^2 + 2 e^(2t) w(f) dt, where
    w(f) = (f - 1)^2 (1 + 2 f + 9 f^2) / 24. Further in than the grid, f grows as exp(q t / sqrt(kappa)).
    """
    t, step = np.linspace(-4, 3, 141, retstep=True)
    shares = np.r_[step / 2, np.full(len(t) - 2, step), step / 2]
    depth = shares * np.exp(2 * t) / 12
    well = np.polynomial.Polynomial([1, -1]) ** 2 * np.polynomial.Polynomial([1, 2, 9])
    shares = q**2 * shares + q * kappa**0.5 * (t == t[0])

    def energy(f: Array) -> tuple[float, Array]:
        slope = np.diff(f) / step
        gradient = 2 * shares * f + depth * well.deriv()(f) - 2 * kappa * np.diff(slope, prepend=0, append=0)
        return kappa * step * slope @ slope + shares @ f**2 + depth @ well(f), gradient

    return minimize(energy, np.tanh(np.exp(t)), jac=True, method="L-BFGS-B").fun / q**2 - t[-1]
