"""The energy that cores lack where they are narrower than the cells."""

from functools import lru_cache
from math import factorial

import numpy as np
from scipy.optimize import minimize

from ...geometry.simplices import cell_sizes
from ...numerics.arrays import Array, dots, lengths, normalised
from ...support.conventions import ORDERED
from ..director.kinds import DirectorKind
from ..director.topology import FACES, is_pierced, piercing_points, without_ties
from ..discrete.discretisation import Discretisation
from ..energy.wells import CURVATURE, double_well
from ..scales import stiffness_of_lines
from .resolution import SHARP_TURN, is_resolved, rough_cells

NOTICEABLE_TURN = np.radians(12)
"""Below this, a chord and its arc differ by less than 1.5% in their squares."""

MESH_CORE = {2: 1.72, 3: 1.95}
"""b in the energy pi K s^2 q^2 (ln(R / h) + b) of a line on a mesh, with arcs for chords, by the mesh's dimension.

Measured for straight lines with l << h. Regular and Netgen meshes, q = 1/2 and q = 1 agree to within 0.05.
"""


def missing_energy(discrete: Discretisation, s: Array, n: Array) -> float:
    """Estimate by how much the energy would rise if the mesh resolved the cores.

    Where the director turns sharply within a cell and s has not fallen, the elements measure the chord of each turn
    and not its arc. A line of strength q through such a cell lacks another pi K s^2 q^2 (ln(h / l) + a - b) per length,
    where l = sqrt(K / psi''), a is the energy of the true core, from the radial equation, and b is `MESH_CORE`.
    """
    vertices = discrete.vertices
    kind = discrete.kind
    scales = discrete.scales
    bulk_s = scales.order if scales.well else vertices.max(s)
    s = vertices.with_ghosts(s)
    n = normalised(n)

    def unresolved_cells(turn: float) -> np.ndarray:
        rough = rough_cells(vertices, kind, n, discrete.anchored.mask, turn)
        return rough[~is_resolved(s[vertices.cells[rough]].min(axis=1), bulk_s)]

    if not vertices.sum(len(unresolved_cells(SHARP_TURN))):
        return 0.0
    unresolved = unresolved_cells(NOTICEABLE_TURN)
    cells = vertices.cells[unresolved]
    corners = vertices.corners(unresolved)
    s_at_corners = s[cells]
    n_at_corners = without_ties(vertices.with_ghosts(n)[cells.ravel()], vertices.numbers[cells.ravel()])
    n_at_corners = n_at_corners.reshape(*cells.shape, kind.dimension)
    stiffness = stiffness_of_lines(discrete.problem, vertices)[unresolved]
    dimension = vertices.mesh.topological_dimension
    # The long edge of an obtuse cell has a negative weight, which would hide the cores around it.
    missing = np.maximum(_arcs_beyond_chords(kind, n_at_corners, corners), 0)
    if scales.well and dimension > 1:
        q = kind.symmetry / (2 * np.pi)
        typical = vertices.sum(stiffness) / vertices.sum(len(stiffness))
        core = core_energy(scales.kappa / typical, q) - MESH_CORE[dimension]
        logarithm = np.log(cell_sizes(corners) * (scales.well / stiffness) ** 0.5) + core
        of_lines = np.pi * q**2 * logarithm * _line_lengths(kind, s_at_corners, n_at_corners, corners)
        # A core that is nearly resolved lacks less than its arcs.
        missing += np.maximum(of_lines, -missing)
    return vertices.sum(stiffness * (s_at_corners**2).mean(axis=1) * missing)


def _arcs_beyond_chords(kind: DirectorKind, n: Array, corners: Array) -> Array:
    """Return 1/2 sum w_ij (arc^2 - chord^2) over the edges of each cell, with the weights of its Laplacian."""
    edges = corners[:, 1:] - corners[:, :1]
    dimension = edges.shape[1]
    gram = edges @ edges.transpose(0, 2, 1)
    differences = np.column_stack([-np.ones(dimension), np.eye(dimension)])
    weights = -differences.T @ np.linalg.inv(gram) @ differences
    arcs = np.arccos(np.clip(kind.cosines(n[:, :, None], n[:, None]), -1, 1))
    turns = 2 * np.pi / kind.symmetry
    chords = 2 / turns * np.sin(turns * arcs / 2)
    return (weights * (arcs**2 - chords**2)).sum(axis=(1, 2)) * np.sqrt(np.linalg.det(gram)) / factorial(dimension) / 4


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
    w(f) = psi(s_0 f) / (s_0^2 psi''(s_0)). Further in than the grid, f grows as exp(q t / sqrt(kappa)).
    """
    t, step = np.linspace(-4, 3, 141, retstep=True)
    trapezoidal = np.r_[step / 2, np.full(len(t) - 2, step), step / 2]
    well = double_well(1 / (CURVATURE * ORDERED**2), np.polynomial.Polynomial([0, ORDERED]))
    of_the_well = 2 * np.exp(2 * t) * trapezoidal
    of_the_squares = q**2 * trapezoidal
    of_the_squares[0] += q * kappa**0.5

    def energy_and_gradient(f: Array) -> tuple[float, Array]:
        slope = np.diff(f) / step
        energy = kappa * step * slope @ slope + of_the_squares @ f**2 + of_the_well @ well(f)
        bend = np.diff(slope, prepend=0, append=0)
        return energy, 2 * of_the_squares * f + of_the_well * well.deriv()(f) - 2 * kappa * bend

    return minimize(energy_and_gradient, np.tanh(np.exp(t)), jac=True, method="L-BFGS-B").fun / q**2 - t[-1]
