"""Following one branch of equilibria, with steps that are halved wherever the state changes quickly."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...model.director.distance import distance, order_parameter
from ...model.director.kinds import director_kind
from ...numerics.arrays import Array, lengths
from ...numerics.vertices import Vertices
from ..result import Result
from ..stability.lowest_mode import ZERO_EIGENVALUE

LARGEST_TURN = 10.0
"""In degrees, in one step. A descent that goes no further has not left its basin."""

SPEED_UP = 3.0
NOISE = 1.0
"""A step may turn this many times as fast as the last, and these degrees more.

That finds small jumps. It also finds a threshold beyond which the solve reaches the new branch without the stability
test, as it does if its start is not quite symmetric.
"""

LONGEST_STEP = 1 / 8
FIRST_STEP = 1 / 50
GROWTH = 4.0
"""Two shares of the span, and the most by which a step exceeds the last.

Steps are bounded even where nothing seems to change, since the director may make a whole turn between two equal states.
"""

OVERSHOOT = 1.2
"""A step ends at most this many times as far as the lowest eigenvalue, going on as it has, would take to reach zero.

So it lands in a window of instability that lies ahead, and does not cross it.
"""

PRECISION = 1e-4
"""Events are located to this share of their value. The stability test itself knows a threshold no better."""

NEAR_ZERO = 0.01
"""A value that is less than this share of the span is located as precisely as that share."""

NEARBY = 10
"""In units of the precision: far enough from a threshold to tell the branches apart, but short of the next one."""


@dataclass(frozen=True)
class Equilibrium:
    """An equilibrium on the branch, with the warnings of its solve."""

    value: Array
    result: Result
    warnings: tuple[Warning, ...] = ()

    @property
    def left_a_saddle(self) -> bool:
        """Whether the solve first came to an equilibrium that was unstable."""
        return self.result.search is not None and self.result.search.escapes > 0

    @property
    def is_a_minimum(self) -> bool:
        """Whether a further solve would leave the state as it is."""
        return self.result.converged and self.result.stable is not False


@dataclass(frozen=True)
class Transition:
    """A change that no step is short enough to follow, with its turn in degrees and the energy that it frees."""

    value: Array
    is_jump: bool
    turn: float
    energy_drop: float


class Branch:
    """Moves an equilibrium from value to value.

    Parameters
    ----------
    solve
        Finds the minimum for a value, near an earlier result.
    span
        The range of all the values.

    Attributes
    ----------
    here
        The last equilibrium.
    has_changed
        Whether any step has changed the energy or the state.
    """

    def __init__(self, solve: Callable[[Array, Result], Equilibrium], first: Equilibrium, span: float) -> None:
        self.here = first
        self.has_changed = False
        self._solve = solve
        self._span = span
        self._vertices = Vertices(first.result.state.mesh)
        self._origin = first.value
        self._last_threshold = np.full_like(first.value, np.inf)
        self._last_step = FIRST_STEP * span / GROWTH
        self._speed = 0.0
        self._way_to_zero = np.inf

    def follow(self, target: Array) -> Iterator[Equilibrium | Transition]:
        """Go straight to a value, and yield each equilibrium and each transition on the way."""
        self._origin = self.here.value
        ahead = [target]
        while ahead:
            value = ahead[-1]
            step = float(lengths(value - self.here.value))
            if step == 0:
                ahead.pop()
                continue
            midpoint = (self.here.value + value) / 2
            # From a state that is no minimum a solve moves on however short the step, so halving would tell nothing.
            may_halve = step > self._precision(value) and self.here.is_a_minimum
            if may_halve and self._looks_too_long(step):
                ahead.append(midpoint)
                continue
            reached = self._solve(value, self.here.result)
            has_narrow_cores = bool(self.here.result.missing_energy or reached.result.missing_energy)
            turn = self._distance(self.here, reached, beyond_hops=has_narrow_cores)
            is_smooth = turn <= min(LARGEST_TURN, SPEED_UP * self._speed * step + NOISE) and not reached.left_a_saddle
            if may_halve and not is_smooth:
                ahead.append(midpoint)
                continue
            if self.here.is_a_minimum and not is_smooth:
                yield from self._transition(reached)
            self.has_changed |= turn > 0 or reached.result.energy != self.here.result.energy
            self._way_to_zero = self._extrapolated_zero(reached, step) if is_smooth else np.inf
            self.here = reached
            self._last_step = step
            self._speed = turn / step if is_smooth else 0.0
            yield reached

    def _precision(self, value: Array) -> float:
        size = float(lengths(value))
        return max(PRECISION * min(self._span, max(size, NEAR_ZERO * self._span)), 100 * float(np.spacing(size)))

    def _looks_too_long(self, step: float) -> bool:
        longest = min(LONGEST_STEP * self._span, GROWTH * self._last_step, OVERSHOOT * self._way_to_zero)
        return step > longest or self._speed * step > LARGEST_TURN

    def _extrapolated_zero(self, reached: Equilibrium, step: float) -> float:
        """Return how far beyond a step the lowest eigenvalue would vanish, if it is falling and is not zero yet."""
        before = self.here.result.lowest_eigenvalue
        after = reached.result.lowest_eigenvalue
        if before is None or after is None or not ZERO_EIGENVALUE / self._vertices.diameter**2 < after < before:
            return np.inf
        return step * after / (before - after)

    def _distance(self, first: Equilibrium, second: Equilibrium, *, beyond_hops: bool = False) -> float:
        """Return the largest turn in degrees. A line field counts as a tensor, since its kind may differ."""
        states = first.result.state, second.result.state
        kind = director_kind(len(states[0].n), states[0].line_field)
        one, other = (order_parameter(kind, state.s.dat.data_ro, state.n.dat.data_ro) for state in states)
        return distance(self._vertices, kind, one, other, beyond_hops=beyond_hops)

    def _transition(self, reached: Equilibrium) -> Iterator[Transition]:
        """Describe the step from here, which is as short as steps get. It is a jump if it is large or irreversible."""
        nearby = NEARBY * self._precision(reached.value)
        turn = self._distance(self.here, reached)
        is_jump = turn > LARGEST_TURN or (turn > NOISE and not self._returns(reached, nearby))
        value = (self.here.value + reached.value) / 2
        # The steep start of a new branch belongs to its threshold.
        if is_jump or lengths(value - self._last_threshold) > nearby:
            drop = reached.result.history[0]["energy"] - reached.result.energy
            yield Transition(value, is_jump, turn, drop)
        self._last_threshold = value

    def _returns(self, reached: Equilibrium, length: float) -> bool:
        """Tell whether the new state comes back to the old one when the value is taken back by this length."""
        way_back = self._origin - reached.value
        back = self._solve(reached.value + way_back * min(1.0, length / float(lengths(way_back))), reached.result)
        return self._distance(back, self.here) < self._distance(back, reached)
