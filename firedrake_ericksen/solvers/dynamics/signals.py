"""How the data depend on time, so that no step passes over a pulse or across a jump."""

from collections.abc import Iterable, Iterator, Sequence

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.utils.stacks import StackDict

from ...numerics.arrays import Array
from ...support.checks import is_uniform

SAMPLES = 4000
"""The signals are looked at so many times. A pulse that falls between two of them is missed."""

GOLDEN = (5**0.5 - 1) / 2
"""The number that fractions approximate worst, so that no period of a signal fits both samples and probes."""


STRAIGHT = 0.05
"""Within a step, no signal leaves its chord by more than this share of its range."""

PROBE_EVERY = 7
MOST_MISSES = 0.02
FINER = 16
"""Every 7th interval is probed between its samples. If 2% of the probes leave their chord, which is more than a few
jumps explain, the samples are made 16 times as dense, once.
"""

STEEP = 1e-3
STANDS_OUT = 4
LEAST_JUMP = 1e-4
"""Bisection is costly, so a jump is sought only where a signal changes by 1e-3 of its range in one interval, and 4
times as much as next to it. It is one if bisection leaves 1e-4, since of a continuous signal it leaves only rounding.
"""


def depends_on(expression: Expr, clocks: Sequence[Expr]) -> bool:
    """Tell whether one of the clocks occurs in the expression."""
    return any(each is clock for each in traverse_unique_terminals(expression) for clock in clocks)


def set_clocks(clocks: Sequence[Expr], time: float) -> None:
    """Give each of the clocks this time."""
    for clock in clocks:
        clock.dat.data_wo[...] = time


class Signals:
    """The parts of some expressions that depend on time but not on position, between two times."""

    def __init__(
        self, expressions: Iterable[Expr], clocks: Sequence[Expr], mesh: fd.MeshGeometry, span: tuple[float, float]
    ) -> None:
        # UFL evaluates expressions at points, so the first coordinate stands in for time.
        stand_in = ufl.SpatialCoordinate(mesh)[0]
        self._signals = []
        for part in {part for each in expressions for part in _uniform_parts(each, clocks)}:
            numbers = {each: float(each) for each in traverse_unique_terminals(part) if is_uniform(each)}
            self._signals.append(expand_derivatives(ufl.replace(part, numbers | dict.fromkeys(clocks, stand_in))))
        if not (self._sample(span, SAMPLES) or self._sample(span, FINER * SAMPLES)):
            raise ValueError(
                "the data oscillate too fast to be followed over this whole run. Give an alternating voltage by its "
                "root mean square, or split the run into shorter ones"
            )
        steep = np.flatnonzero(np.abs(np.diff(self._values, axis=0)).max(axis=1, initial=0) > STEEP)
        candidates = [self._jump_after(interval) for interval in steep.tolist() if self._stands_out(interval)]
        self._jumps = [time for time in candidates if time is not None]

    def _sample(self, span: tuple[float, float], intervals: int) -> bool:
        """Take samples of the signals, each relative to its range, and return whether those show their shape."""
        self._times, spacing = np.linspace(*span, intervals + 1 if self._signals else 2, retstep=True)
        values = np.array([self._at(time) for time in self._times])
        probed = np.arange(0, len(values) - 1, PROBE_EVERY)
        between = np.array([self._at(time + GOLDEN * spacing) for time in self._times[probed]])
        self._ranges = np.maximum(np.ptp(np.vstack([values, between]), axis=0), np.finfo(float).tiny)
        self._values = values / self._ranges
        chords = (1 - GOLDEN) * values[probed] + GOLDEN * values[probed + 1]
        misses = (np.abs(between - chords) > STRAIGHT * self._ranges).any(axis=1)
        return bool(misses.mean() < MOST_MISSES)

    def limit(self, time: float, wanted: float) -> tuple[float, bool]:
        """Return the furthest time up to `wanted` to which a step may go, and whether the data jump right after it."""
        ahead = [jump for jump in self._jumps if time < jump <= wanted]
        end = ahead[0] if ahead else wanted
        first, last = np.searchsorted(self._times, [time, end], side="right")
        while last - first > 2:
            values = self._values[first:last]
            if np.abs(values - np.linspace(values[0], values[-1], len(values))).max(initial=0) <= STRAIGHT:
                break
            last = (first + last + 1) // 2
            end = self._times[last - 1]
        return end, end in ahead

    def _at(self, time: float) -> Array:
        try:
            return np.array([float(each.evaluate((time, 0, 0), {}, (), StackDict())) for each in self._signals])
        except (ArithmeticError, ValueError, TypeError) as error:
            raise ValueError(f"the data cannot be evaluated at the time {time:g}: {error}") from None

    def _stands_out(self, interval: int) -> bool:
        """Tell whether a signal changes much more in this interval than in one of its neighbours."""
        first = max(interval - 1, 0)
        changes = np.abs(np.diff(self._values[first : interval + 3], axis=0))
        return bool((changes[interval - first] > STANDS_OUT * changes.min(axis=0)).any())

    def _jump_after(self, interval: int) -> float | None:
        """Bisect, and return the last time before the jump, or None if the signals turn out to be continuous."""
        low, high = self._times[interval : interval + 2]

        def change(first: float, second: float) -> float:
            return np.abs((self._at(first) - self._at(second)) / self._ranges).max()

        for _ in range(60):
            middle = (low + high) / 2
            if change(low, middle) >= change(middle, high):
                high = middle
            else:
                low = middle
        return float(low) if change(low, high) > LEAST_JUMP else None


def _uniform_parts(expression: Expr, clocks: Sequence[Expr]) -> Iterator[Expr]:
    """Yield the largest scalar parts that depend on a clock, and otherwise on uniform scalars alone."""
    seen = set()
    waiting = [expression]
    while waiting:
        part = waiting.pop()
        if part in seen or not depends_on(part, clocks):
            continue
        seen.add(part)
        symbols = [
            each
            for each in traverse_unique_terminals(part)
            if not isinstance(each, ufl.classes.ScalarValue | ufl.classes.Zero)
        ]
        if not all(is_uniform(each) and not each.ufl_shape for each in symbols) or part.ufl_shape:
            waiting += part.ufl_operands
        else:
            yield ufl.conditional(part, 1.0, 0.0) if isinstance(part, ufl.classes.Condition) else part
