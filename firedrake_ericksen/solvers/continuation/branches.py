"""Following one branch of equilibria, with steps that are halved wherever the state changes quickly."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...model.director.distance import largest_turn
from ...numerics.arrays import Array, lengths
from ...numerics.vertices import Vertices
from ..result import Result

LARGEST_TURN = 10.0
"""In degrees, in one step. A descent that goes no further has not left its basin."""

SURPRISE, NOISE = 3.0, 1.0
"""A step may turn this many times as fast as the last, and these degrees more.

That finds small jumps. It also finds a threshold beyond which the solve reaches the new branch without the stability
test, as it does if its start is not quite symmetric.
"""

LONGEST_STEP, FIRST_STEP, GROWTH = 1 / 8, 1 / 50, 4.0
"""Two shares of the span, and the most by which a step exceeds the last.

Steps are bounded even where nothing seems to change, since the director may make a whole turn between two equal states.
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
        return any(row["stage"] == "escape" for row in self.result.history)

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
        self.here, self.has_changed = first, False
        self._solve, self._span = solve, span
        self._vertices = Vertices(first.result.state.mesh)
        self._origin, self._last_threshold = first.value, np.full_like(first.value, np.inf)
        self._last_step, self._speed = FIRST_STEP * span / GROWTH, 0.0

    def follow(self, target: Array) -> Iterator[Equilibrium | Transition]:
        """Go straight to a value, and yield each equilibrium and each break on the way."""
        self._origin, ahead = self.here.value, [target]
        while ahead:
            if (step := float(lengths(ahead[-1] - self.here.value))) == 0:
                ahead.pop()
                continue
            # From a state that is no minimum a solve moves on however short the step, so halving would tell nothing.
            may_halve = step > self._precision(ahead[-1]) and self.here.is_a_minimum
            if not (may_halve and self._looks_too_long(step)):
                reached = self._solve(ahead[-1], self.here.result)
                turn = self._turn(self.here, reached)
                smooth = turn <= min(LARGEST_TURN, SURPRISE * self._speed * step + NOISE) and not reached.left_a_saddle
                if smooth or not may_halve:
                    yield from () if smooth or not self.here.is_a_minimum else self._breaks(reached)
                    self.has_changed |= turn > 0 or reached.result.energy != self.here.result.energy
                    self.here, self._last_step, self._speed = reached, step, turn / step if smooth else 0.0
                    yield reached
                    continue
            ahead.append((self.here.value + ahead[-1]) / 2)

    def _precision(self, value: Array) -> float:
        size = float(lengths(value))
        return max(PRECISION * min(self._span, max(size, NEAR_ZERO * self._span)), 100 * float(np.spacing(size)))

    def _looks_too_long(self, step: float) -> bool:
        return step > min(LONGEST_STEP * self._span, GROWTH * self._last_step) or self._speed * step > LARGEST_TURN

    def _turn(self, first: Equilibrium, second: Equilibrium) -> float:
        has_narrow_cores = bool(first.result.missing_energy or second.result.missing_energy)
        return largest_turn(self._vertices, first.result.state, second.result.state, beyond_hops=has_narrow_cores)

    def _breaks(self, reached: Equilibrium) -> Iterator[Transition]:
        """Describe the step from here, which is as short as steps get. It is a jump if it is large or irreversible."""
        before, nearby = self.here, NEARBY * self._precision(reached.value)
        turn = largest_turn(self._vertices, before.result.state, reached.result.state)
        is_jump = turn > LARGEST_TURN or (turn > NOISE and not self._returns(reached, nearby))
        value = (before.value + reached.value) / 2
        # The steep start of a new branch belongs to its threshold.
        if is_jump or lengths(value - self._last_threshold) > nearby:
            drop = reached.result.history[0]["energy"] - reached.result.energy
            yield Transition(value, is_jump, turn, drop)
        self._last_threshold = value

    def _returns(self, reached: Equilibrium, distance: float) -> bool:
        """Tell whether the new state comes back to the old one when the value is taken back a little."""
        way_back = self._origin - reached.value
        back = self._solve(reached.value + way_back * min(1.0, distance / float(lengths(way_back))), reached.result)
        to_old, to_new = (largest_turn(self._vertices, back.result.state, e.result.state) for e in (self.here, reached))
        return to_old < to_new
