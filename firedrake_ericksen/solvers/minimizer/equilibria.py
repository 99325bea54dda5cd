"""All the stable states that a problem's starts lead to."""

import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from pyadjoint import no_annotations

from ...model.director.distance import distance, order_parameter
from ...model.director.kinds import director_kind
from ...model.problem import EricksenProblem
from ...model.state import State
from ...numerics.vertices import Vertices
from ...support.warnings import UnresolvedCoreWarning, warn
from ..result import Result
from ..stability.lowest_mode import ZERO_EIGENVALUE
from .energy_minimizer import EnergyMinimizer, MakeMinimizer, make_minimizer, solve_from_each

SAME_ENERGY = 0.02
SAME_SHAPE = 0.05
"""Two results are one state if their energies and their squared distance are within these shares of their distortion.

The mesh pins a defect a cell to this side or that, which makes no other state.
"""

EQUAL_ENERGY = 1e-4
"""The same share for a state with a zero mode, along which it may have drifted any distance."""

LEAST_DISTORTION = 1e-3
LEAST_DISTANCE = 0.5
"""As a share of the energy's scale, and in degrees. They are the margins for a uniform state, which has no other."""


@no_annotations
def find_equilibria(
    problem: EricksenProblem,
    starts: Iterable[State | Result] | None = None,
    *,
    progress: bool | None = None,
    minimizer: MakeMinimizer = EnergyMinimizer,
    **keywords: Any,
) -> list[Result]:
    """Return the distinct stable states that some starts lead to, lowest `corrected_energy` first.

    Mirror images and turned copies count as distinct, unless the state has a zero mode. The search is
    repeatable, but cannot promise to be complete.

    Parameters
    ----------
    problem
        Whose states to find.
    starts
        By default every way of giving signs to the anchoring, helices of neighbouring numbers of turns, the director
        along the field and along each axis, and a few seeded random fields.
    progress
        True prints every iteration to standard error, and False nothing. By default a line appears every 5 s.
    minimizer
        Takes the problem and returns its solver, for example `partial(EnergyMinimizer, tol=1e-8)`.
    **keywords
        Further keywords for that.

    Returns
    -------
    list of Result
        It is empty, with a warning, if no start has led to a stable state.

    Raises
    ------
    ValueError
        If the minimizer's stability test is switched off.
    """
    if isinstance(starts, State | Result):
        starts = [starts]
    solver = make_minimizer(partial(minimizer, **keywords) if keywords else minimizer, problem)
    if not solver.check_stability:
        raise ValueError("find_equilibria returns stable states, and so needs the stability test")
    vertices = Vertices(problem.mesh)
    rank = partial(_rank, vertices)
    found: list[Result] = []
    with warnings.catch_warnings():
        # Each result says this itself.
        warnings.simplefilter("ignore", UnresolvedCoreWarning)
        for result in solve_from_each(solver, starts, progress):
            if result.converged and result.stable:
                twins = [each for each in found if _are_one_state(vertices, each, result)]
                found = [each for each in found if not any(each is twin for twin in twins)]
                found.append(min([*twins, result], key=rank))
    if not found:
        warn("none of the starts led to a state that is known to be stable")
    return sorted(found, key=rank)


def _rank(vertices: Vertices, result: Result) -> float:
    """Round the energy, so that the order of the starts and not the last digits decide between mirror images."""
    return round(result.corrected_energy / vertices.energy_scale, 6)


def _are_one_state(vertices: Vertices, first: Result, second: Result) -> bool:
    distortion = first.history[-1]["energy_elastic"] + first.missing_energy + LEAST_DISTORTION * vertices.energy_scale
    difference = abs(first.corrected_energy - second.corrected_energy)
    if difference > SAME_ENERGY * distortion:
        return False
    has_a_zero_mode = (first.lowest_eigenvalue or 0) * vertices.diameter**2 < ZERO_EIGENVALUE
    if has_a_zero_mode and difference < EQUAL_ENERGY * distortion:
        return True
    # As line fields, since turning every n into -n makes no other state.
    kind = director_kind(len(first.state.n), True)
    one = order_parameter(kind, first.state.s.dat.data_ro, first.state.n.dat.data_ro)
    other = order_parameter(kind, second.state.s.dat.data_ro, second.state.n.dat.data_ro)
    uniform = np.broadcast_to(vertices.comm.allreduce(vertices.weights @ one) / vertices.volume, one.shape)
    spread = distance(vertices, kind, one, uniform, mean=True)
    return distance(vertices, kind, one, other, mean=True) ** 2 < SAME_SHAPE * spread**2 + LEAST_DISTANCE**2
