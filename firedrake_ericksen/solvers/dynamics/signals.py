"""How the data depend on time, so that no step passes over a pulse or across a jump.

Where the data are polynomials in signals, which depend on time alone, samples of those show all that happens. Other
data, such as a field f(x - v t), can only be seen by the steps themselves, which are then kept short.
"""

from collections.abc import Callable, Iterable, Sequence

import firedrake as fd
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.utils.stacks import StackDict

from ...model.electric.waveform import Waveform
from ...numerics.arrays import Array
from ...support.checks import is_uniform

SHORTEST_CHANGE = 1e-3
"""As a share of the run. No change of the data that lasts this long is missed."""

SAMPLES = 4000
"""So many put four into the shortest change."""

GOLDEN = (5**0.5 - 1) / 2
"""The number that fractions approximate worst, so that no period of a signal fits both samples and probes."""

STRAIGHT = 0.05
SMOOTH = 1e-3
"""Within a step, no signal leaves its chord by more than the first share of its range, nor a parabola by the second."""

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

POLYNOMIAL = (
    *(classes.Sum, classes.Product, classes.IndexSum, classes.Indexed, classes.ComponentTensor, classes.ListTensor),
    *(classes.Inner, classes.Dot, classes.Outer, classes.Cross, classes.Transposed, classes.Trace),
    *(classes.CompoundDerivative, classes.Restricted, classes.Variable, classes.Conj),
)
"""Operators that make no short pulse of operands that change slowly."""


def depends_on(expression: Expr, clock: Expr | None) -> bool:
    """Tell whether the clock occurs in the expression."""
    return any(each is clock for each in traverse_unique_terminals(expression))


class Signals:
    """What some expressions and tables do between two times.

    Parameters
    ----------
    clock
        The Constant that stands for time in the expressions.
    breakpoints
        Times at which the user knows the data to change.

    Attributes
    ----------
    longest_step
        That which the data allow where no samples can show their course. It is infinite if samples can.
    """

    def __init__(
        self,
        expressions: Iterable[Expr],
        clock: Expr | None,
        waveforms: Sequence[Waveform],
        breakpoints: Sequence[float],
        mesh: fd.MeshGeometry,
        span: tuple[float, float],
    ) -> None:
        parts, are_polynomials = _uniform_parts(expressions, clock)
        self.longest_step = np.inf if are_polynomials else 0.9 * SHORTEST_CHANGE * (span[1] - span[0])
        self._functions = [_as_a_function(part, clock, mesh) for part in parts]
        if not (self._sample(span, SAMPLES) or self._sample(span, FINER * SAMPLES)):
            raise ValueError(
                "the data oscillate too fast to be followed over this whole run. Give an alternating voltage by its "
                "root mean square, or split the run into shorter ones"
            )
        # A step ends at the last time before a jump, and so never sees the data beyond it.
        jumps = [*self._jumps_of_the_functions(), *np.nextafter(breakpoints, -np.inf)]
        self._tables = [_relevant_rows(waveform, span) for waveform in waveforms]
        for waveform, (times, values) in zip(waveforms, self._tables, strict=True):
            if not waveform.is_linear:
                jumps += np.nextafter(times[1:][np.abs(np.diff(values[:, 0])) > STEEP], -np.inf).tolist()
        self._jumps = np.unique(jumps)

    def limit(self, time: float, wanted: float, resolution: float) -> tuple[float, bool]:
        """Return the furthest time up to `wanted` to which a step may go, and whether the data jump right after it.

        Jumps that are within the `resolution` of the time or of each other are one, at the earliest.
        """
        ahead = np.searchsorted(self._jumps, time + resolution, side="right")
        jump = self._jumps[ahead] if ahead < len(self._jumps) else np.inf
        end = jump if jump <= wanted + resolution else wanted
        for times, values in [(self._times, self._values), *self._tables]:
            end = _end_of_a_smooth_stretch(times, values, time + resolution, end)
        return float(end), bool(end == jump)

    def _sample(self, span: tuple[float, float], intervals: int) -> bool:
        """Take samples of the signals, each relative to its range, and return whether those show their shape."""
        self._times, spacing = np.linspace(*span, intervals + 1 if self._functions else 2, retstep=True)
        values = np.array([self._at(time) for time in self._times])
        probed = np.arange(0, len(values) - 1, PROBE_EVERY)
        between = np.array([self._at(time + GOLDEN * spacing) for time in self._times[probed]])
        self._ranges = _ranges(np.vstack([values, between]))
        self._values = (values - values[0]) / self._ranges
        chords = (1 - GOLDEN) * values[probed] + GOLDEN * values[probed + 1]
        misses = (np.abs(between - chords) > STRAIGHT * self._ranges).any(axis=1)
        return bool(misses.mean() < MOST_MISSES)

    def _at(self, time: float) -> Array:
        try:
            return np.array([function(time) for function in self._functions])
        except (ArithmeticError, ValueError, TypeError) as error:
            raise ValueError(f"the data cannot be evaluated at the time {time:g}: {error}") from None

    def _jumps_of_the_functions(self) -> list[float]:
        steep = np.flatnonzero(np.abs(np.diff(self._values, axis=0)).max(axis=1, initial=0) > STEEP)
        candidates = [self._jump_after(interval) for interval in steep.tolist() if self._stands_out(interval)]
        return [time for time in candidates if time is not None]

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


def _ranges(values: Array) -> Array:
    """Return that of each column. One that varies by rounding alone counts as constant."""
    return np.maximum(np.ptp(values, axis=0), 1e-9 * np.abs(values).max(axis=0) + np.finfo(float).tiny)


def _relevant_rows(waveform: Waveform, span: tuple[float, float]) -> tuple[Array, Array]:
    """Return a table's times within the run and at its ends, and its values there relative to their range."""
    inside = waveform.times[(span[0] < waveform.times) & (waveform.times <= span[1])]
    times = np.unique([span[0], *inside, span[1]])
    if waveform.is_linear:
        # Between its rows it is straight, which only further samples can tell a parabola.
        times = np.union1d(times, np.linspace(*span, SAMPLES + 1))
    values = waveform(times)[:, None]
    return times, (values - values[0]) / _ranges(values)


def _end_of_a_smooth_stretch(times: Array, values: Array, start: float, end: float) -> float:
    """Halve a step until the samples within it are nearly straight, and hardly leave a parabola."""
    first, last = np.searchsorted(times, [start, end], side="right")
    while last - first > 2:
        shares = (times[first:last] - times[first]) / (times[last - 1] - times[first])
        samples = values[first:last]
        chords = samples[0] + shares[:, None] * (samples[-1] - samples[0])
        powers = np.vander(shares, 3)
        parabolas = powers @ np.linalg.lstsq(powers, samples, rcond=None)[0]
        if np.abs(samples - chords).max(initial=0) <= STRAIGHT and np.abs(samples - parabolas).max(initial=0) <= SMOOTH:
            break
        last = (first + last + 1) // 2
        end = times[last - 1]
    return end


def _as_a_function(part: Expr, clock: Expr | None, mesh: fd.MeshGeometry) -> Callable[[float], float]:
    """Return a uniform scalar expression as a function of time, with its other Constants as they are now."""
    uniform = filter(is_uniform, traverse_unique_terminals(part))
    numbers = {each: _present_value(each) for each in uniform}
    # UFL evaluates expressions at points, so the first coordinate stands in for time.
    numbers[clock] = ufl.SpatialCoordinate(mesh)[0]
    expression = expand_derivatives(ufl.replace(part, numbers))
    return lambda time: float(expression.evaluate((time, 0, 0), {}, (), StackDict()))


def _present_value(constant: Expr) -> Expr:
    value = np.reshape(constant.dat.data_ro, constant.ufl_shape).tolist()
    return ufl.as_tensor(value) if constant.ufl_shape else ufl.as_ufl(value)


def _uniform_parts(expressions: Iterable[Expr], clock: Expr | None) -> tuple[list[Expr], bool]:
    """Return the largest scalar parts that depend on time alone, and whether all else is polynomial in those."""
    parts = []
    are_polynomials = True
    seen = set()
    waiting = list(expressions)
    while waiting:
        part = waiting.pop()
        if part in seen or not depends_on(part, clock):
            continue
        seen.add(part)
        if _is_a_signal(part):
            parts.append(ufl.conditional(part, 1.0, 0.0) if isinstance(part, classes.Condition) else part)
        elif isinstance(part, classes.Division) and _is_a_signal(part.ufl_operands[1]):
            waiting += [part.ufl_operands[0], 1 / part.ufl_operands[1]]
        else:
            are_polynomials &= _is_polynomial(part, clock)
            waiting += part.ufl_operands
    return parts, are_polynomials


def _is_a_signal(part: Expr) -> bool:
    numbers = classes.ConstantValue | classes.MultiIndex | classes.Label
    uniform = all(isinstance(each, numbers) or is_uniform(each) for each in traverse_unique_terminals(part))
    return uniform and not (part.ufl_shape or part.ufl_free_indices)


def _is_polynomial(operator: Expr, clock: Expr | None) -> bool:
    """Tell whether an operator is a polynomial in those of its operands that depend on time."""
    last = operator.ufl_operands[-1]
    if isinstance(operator, classes.Power):
        return isinstance(last, classes.IntValue) and int(last) > 0
    if isinstance(operator, classes.Division):
        return not depends_on(last, clock)
    # A condition that depends on time and on position is found out in its own turn.
    return isinstance(operator, (*POLYNOMIAL, classes.Conditional))
