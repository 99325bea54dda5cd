"""Line fields in 3D whose only cores are points that the mesh does not resolve.

On such a mesh a defect line has too little energy. In terms of N, a hedgehog (a point defect in the bulk) therefore
opens into a wide loop, and a boojum (one on a wall) into an arc. A field without lines can be given signs, though, and
is then discretised as a vector, whose point defects cannot open.
"""

from copy import copy
from typing import TYPE_CHECKING

import numpy as np
import ufl
from scipy.sparse import coo_array

from ...numerics.arrays import Array, components, dots
from ...numerics.vertices import Vertices
from ...support.parallel import on_root
from ..director.kinds import director_kind
from ..director.topology import orient
from ..energy.terms import BUILT_IN_TERMS, Term, term_name
from ..scales import MaterialScales
from .missing_energy import SHARP_TURN, cell_sizes, rough_cells

if TYPE_CHECKING:
    from ..problem import EricksenProblem

NARROW = 2.0
"""Cells that are larger than this many times sqrt(K / psi'') do not resolve a core."""

LARGEST_POINT = 60
"""The most vertices near a point at which n turns by over 90 degrees. A hedgehog has 10 to 35, and a line more."""

CLEAR_VOTE = 0.7
"""Vertices whose neighbours agree by this share of the best agreement get their signs together, to save rounds."""


def signs_around_point_cores(
    vertices: Vertices, scales: MaterialScales, n: Array, *, combed: bool = False
) -> Array | None:
    """Return signs that make a line field smooth outside its cores, or None unless those are all narrow points.

    With `combed`, the signs that n has already are known to be the best, and are only checked.
    """
    if vertices.mesh.topological_dimension < 3 or not scales.well:
        return None
    sizes = cell_sizes(vertices.corners(rough_cells(vertices, director_kind(3, True), n)))
    if vertices.sum(sizes - NARROW * (scales.typical / scales.well) ** 0.5) <= 0:
        return None
    comm = vertices.comm
    directors, edges = comm.gather(n), comm.gather(vertices.numbers[vertices.edges])
    signs = on_root(comm, lambda: signs_without_lines(np.concatenate(directors), np.concatenate(edges), combed))
    return None if signs is None else signs[vertices.numbers[: vertices.owned]]


def signs_without_lines(n: Array, edges: np.ndarray, combed: bool = False) -> Array | None:
    """Return signs for the directors of a whole mesh that leave only points, or None if there are none."""
    cosines = dots(n[edges[:, 0]], n[edges[:, 1]])
    if (signs := np.ones(len(n)) if combed else _combed(n, edges, cosines)) is None:
        return None
    opposed = edges[cosines * signs[edges].prod(axis=1) < 0]
    largest = np.bincount(components(edges[np.isin(edges, opposed).all(axis=1)], len(n))).max()
    return signs if largest <= LARGEST_POINT else None


def _combed(n: Array, edges: np.ndarray, cosines: Array) -> Array | None:
    """Choose signs that make neighbours agree: first outside the cores, and then inwards. None if there are none."""
    count = len(n)
    in_a_core = np.zeros(count, dtype=bool)
    in_a_core[edges[np.abs(cosines) < np.cos(SHARP_TURN)]] = True
    patches, signs = orient(n, edges[~in_a_core[edges].any(axis=1)])
    if not signs.all():
        return None
    unsure = np.flatnonzero(np.bincount(patches)[patches] <= LARGEST_POINT)
    near = np.isin(edges, unsure).any(axis=1)
    links = coo_array((cosines[near], edges[near].T), shape=(count, count))
    votes, signs[unsure] = (links + links.T).tocsr()[unsure], 0
    # The vertices of the cores follow their neighbours, the least doubtful first.
    while len(open_ := np.flatnonzero(signs[unsure] == 0)):
        agreement = (votes**3 @ signs)[open_]
        if not agreement.any():
            return None
        sure = np.abs(agreement) >= CLEAR_VOTE * np.abs(agreement).max()
        signs[unsure[open_[sure]]] = np.sign(agreement[sure])
    return signs if signs.sum() >= 0 else -signs


def signed_twin(problem: "EricksenProblem") -> "EricksenProblem":
    """Return the same problem for a director with a sign."""
    twin = copy(problem)
    twin.line_field = False
    twin.terms = tuple(term if type(term) in BUILT_IN_TERMS else _of_the_vector(term) for term in problem.terms)
    return twin


def _of_the_vector(term: Term) -> Term:
    def wrapped(s: ufl.core.expr.Expr, n: ufl.core.expr.Expr) -> ufl.Form:
        return term(s, ufl.outer(n, n))

    wrapped.__name__ = term_name(term)
    return wrapped
