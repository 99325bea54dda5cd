"""All the stable states that a problem's starts lead to."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyadjoint import no_annotations

from ...model.director.kinds import director_kind
from ...model.problem import EricksenProblem
from ...model.state import State
from ...numerics.arrays import Array, dots
from ...numerics.vertices import Vertices
from ...support.warnings import UnresolvedCoreWarning, warn
from ..result import Result
from ..stability.lowest_mode import ZERO_EIGENVALUE
from .energy_minimizer import EnergyMinimizer, solve_from_each

SAME_ENERGY = 0.02
SAME_SHAPE = 0.05
"""Two results are one state if their energies and their squared distance are within these shares of their distortion.

The mesh pins a defect a cell to this side or that, which makes no other state.
"""


@no_annotations
def find_equilibria(
    problem: EricksenProblem,
    starts: Iterable[State | Result] | None = None,
    *,
    progress: bool | None = None,
    **keywords: Any,
) -> list[Result]:
    """Return the distinct stable states that some starts lead to, lowest `corrected_energy` first.

    Mirror images and turned copies count as distinct, unless the state has a zero mode. The search is
    repeatable, but cannot promise to be complete.

    Parameters
    ----------
    starts
        By default every way of giving signs to the anchoring, helices of neighbouring numbers of turns, the director
        along the field and along each axis, and a few seeded random fields.
    progress
        As for `EnergyMinimizer.solve`.
    **keywords
        Those of `EnergyMinimizer`.
    """
    if isinstance(starts, State | Result):
        starts = [starts]
    if not keywords.get("check_stability", True):
        raise ValueError("find_equilibria returns stable states, and so needs the stability test")
    with warnings.catch_warnings():
        # Each result says this itself.
        warnings.simplefilter("ignore", UnresolvedCoreWarning)
        vertices, found = Vertices(problem.mesh), list[Result]()
        for result in solve_from_each(EnergyMinimizer(problem, **keywords), starts, progress):
            if result.converged and result.stable:
                twins = [each for each in found if _are_one_state(vertices, each, result)]
                found = [each for each in found if not any(each is twin for twin in twins)]
                found.append(min([*twins, result], key=lambda each: _rank(vertices, each)))
    if not found:
        warn("none of the starts led to a state that is known to be stable")
    return sorted(found, key=lambda each: _rank(vertices, each))


def _rank(vertices: Vertices, result: Result) -> float:
    """Round the energy, so that the order of the starts and not the last digits decide between mirror images."""
    return round(result.corrected_energy / vertices.energy_scale, 6)


def _are_one_state(vertices: Vertices, first: Result, second: Result) -> bool:
    distortion = first.history[-1]["energy_elastic"] + first.missing_energy + 1e-3 * vertices.energy_scale
    difference = abs(first.corrected_energy - second.corrected_energy)
    if difference > SAME_ENERGY * distortion:
        return False
    if difference < 1e-4 * distortion and (first.lowest_eigenvalue or 0) * vertices.diameter**2 < ZERO_EIGENVALUE:
        return True

    def mean_square(field: Array) -> float:
        return vertices.dot(vertices.weights, dots(field, field)) / vertices.volume

    # As line fields, since turning every n into -n makes no other state.
    kind = director_kind(len(first.state.n), True)
    one, other = (kind.embed(each.state.n.dat.data_ro) for each in (first, second))
    spread = mean_square(one - vertices.comm.allreduce(vertices.weights @ one) / vertices.volume)
    return mean_square(one - other) < SAME_SHAPE * spread + np.radians(0.5) ** 2
