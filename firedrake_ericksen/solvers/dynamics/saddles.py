"""Noticing that a run is balanced on a saddle, from which only rounding can start it."""

import numpy as np

from ...model.state import split
from ...numerics.arrays import Array
from ...numerics.linear.options import SolverOptions
from ...support.checks import positive
from ...support.warnings import warn
from ..stability.eigensolver import EigensolverError, has_eigensolver, low_eigenpair
from ..stability.lowest_mode import ZERO_EIGENVALUE, UndecidedError, vector_below
from ..stability.second_variation import SecondVariation
from .time_step import Moment

BALANCED = 1e-5
"""In radians. A state that is nearer than this to a saddle's ridge has been given no side to fall to."""

FALLING = 1e-2
"""A state that seems further from the ridge is falling off it, even if that is judged by a rough mode."""

AMPLIFIED = np.log(100)
"""The growth that turns a real cell's flaw of a tenth of a degree into ten degrees."""

SHARP = {"eps_tol": 1e-6, "eps_max_it": 500}
"""A mode must be this accurate for the force along the other modes not to pass for a push along it."""

STEPS_BETWEEN_LOOKS = 20
"""Rounding takes over twenty growth times to become a visible turn, and a moving run makes a step in each."""

SAME_ENERGY = 1e-3
"""As a share of the energy's scale. A state this close to the last one that was looked at is spared another look."""


class SaddleWatch:
    """Looks now and then for an unstable mode along which nothing pushes, and warns of the first that matters.

    A cell that switches is unstable for a while. That is no fault if its pretilt decides which way it goes, or if it
    has moved on before a disturbance could grow. The mode with the eigenvalue lambda grows at the rate -lambda / gamma.
    """

    def __init__(self, first: Moment, prefix: str) -> None:
        self._landscape = first.point.landscape
        self._options = SolverOptions(None, prefix, ["stability"])
        self._sharp_options = SolverOptions({"stability": SHARP}, prefix, ["stability"])
        self._second: SecondVariation | None = None
        self._is_watching = has_eigensolver()
        self._steps = STEPS_BETWEEN_LOOKS
        # As of the last look. The growth is the logarithm of the factor by which a disturbance has grown.
        self._time = first.time
        self._energy = np.nan
        self._rate = 0.0
        self._growth = 0.0

    def after_a_step(self, before: Moment, reached: Moment, *, is_the_end: bool) -> bool:
        """Look if that is due, and return whether the look has replaced the landscape's preconditioner."""
        time, point = reached
        _, turns = split(point.values - before.point.values)
        turn = self._landscape.vertices.max(np.abs(turns))
        self._steps += 1
        likely_growth = self._growth + self._rate * (time - self._time)
        is_due = is_the_end or turn < BALANCED or likely_growth > AMPLIFIED or self._steps >= STEPS_BETWEEN_LOOKS
        if not (self._is_watching and is_due):
            return False
        has_changed = not abs(point.energy - self._energy) < SAME_ENERGY * point.scale
        rate = self._rate
        if has_changed:
            # The solver's own errors grow too.
            rate = self._rate_of_an_undecided_mode(point.values, BALANCED * np.exp(min(likely_growth, AMPLIFIED)))
            self._energy = point.energy
        self._growth = self._growth + (self._rate + rate) / 2 * (time - self._time) if rate else 0.0
        self._rate = rate
        self._time = time
        self._steps = 0
        stays = turn < FALLING * rate * (time - before.time)
        if stays or self._growth > AMPLIFIED:
            self._is_watching = False
            warn(
                f"at the time {time:g} the state is balanced on a saddle, so that rounding decides when it leaves. "
                "Give the anchoring a pretilt or a skew, or the start a small disturbance"
            )
        return has_changed

    def _rate_of_an_undecided_mode(self, values: Array, nearness: float) -> float:
        """Return 0 if the state is stable, or further than `nearness` from the ridge."""
        landscape = self._landscape
        self._second = self._second or SecondVariation(landscape)
        second = self._second
        landscape.rebuild_preconditioner(values)  # That of a time step is mostly drag.
        second.linearise(values)
        try:
            mode = vector_below(second, -ZERO_EIGENVALUE, seed=0)
            if mode is None:
                return 0.0
            for options, distance in ((self._options, FALLING), (self._sharp_options, nearness)):
                eigenvalue, mode = low_eigenpair(second, mode, options)
                if _distance_from_the_ridge(second, eigenvalue, mode) > distance:
                    return 0.0
        except (EigensolverError, UndecidedError):
            return 0.0
        viscosity = positive(landscape.discrete.problem.viscosity, "viscosity")
        return -eigenvalue / landscape.vertices.diameter**2 / viscosity


def _distance_from_the_ridge(second: SecondVariation, eigenvalue: float, mode: Array) -> float:
    """Return the largest entry of E'(v) v / lambda: the way along a unit eigenvector v to where E'(v) vanishes."""
    vertices = second.landscape.vertices
    slope = vertices.dot(second.force(second.hessian.derivative), mode)
    return abs(slope / eigenvalue) * vertices.max(np.abs(second.variation(mode)))
