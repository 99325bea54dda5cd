"""The descents of one solve, and the choice among their ends."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...model.cores.resolution import core_cell_size, has_wide_cores
from ...model.director.distance import distance, order_parameter, turn_with_chord
from ...model.director.kinds import ORIENTED, director_kind
from ...model.energy.terms import ELASTIC
from ...model.starts.suggestions import Start
from ...model.state import State, joined, split
from ...numerics.arrays import Array
from ...numerics.linear.options import SolverOptions
from ..descent.landscapes import Landscapes, iterate_at, missing_at
from ..descent.lbfgs import Descent, Point
from ..monitor import Monitor
from ..search_record import ESCAPE, GIVEN, MAIN, RELAXED, START, TRIAL, SearchRecord
from .first_stage import FirstStage, strains_walls

SCREENING_TOL = 1e-3
"""Starts are compared at this residual, and only the best goes on to the solver's tolerance."""

SCREENING_NOISE = 10 * SCREENING_TOL**2
"""As a share of the energy's scale. Two descents to one state differ by about the square of their residuals."""

SAME_BASIN = 45.0
"""In degrees. A descent whose director is nowhere further from a lower state without cores would lead to that state."""

SAME_CORES = 0.25
"""The same with cores, as a share of the order parameter in the bulk. A core has then moved by well under its width."""

HOPELESS = 3.0
"""A start is not tried if it lies above the best state by more than this many times that state's elastic energy."""

HOPELESS_IF_SMOOTH = 1.5
"""The same without cores, fields and chirality, where a harmonic extension is already near its minimum."""

DEARER_CORES = 1.5
NOTICEABLE_CORES = 0.01
"""If freeing a start's defects multiplies their missing energy by the first, and adds the second as a share of the
energy's scale, they have changed kind and not only place."""

ESCAPE_LENGTHS = 0.5 ** np.arange(1, 12)
"""The steps that are tried along an unstable mode, whose largest entry is 1."""


class Search:
    """Descends from one start after the other, and keeps the state whose corrected energy is lowest.

    Parameters
    ----------
    first, name
        The best point so far, and the name of its start.

    Attributes
    ----------
    best
        History, callbacks and the result always describe this point.
    """

    def __init__(
        self,
        landscapes: Landscapes,
        options: SolverOptions,
        monitor: Monitor,
        first: Point,
        name: str,
        *,
        tol: float,
        max_iterations: int,
    ) -> None:
        self.best = first
        self._landscapes = landscapes
        self._general = landscapes.general
        self._options = options
        self._monitor = monitor
        self._tol = tol
        self._max_iterations = max_iterations
        self._start: str | None = name
        # A user's start is a promise that the result is no higher.
        self._ceiling = first.energy if name == GIVEN else np.inf
        self._has_candidate = monitor.search is not None and monitor.search.has_candidate
        self._counted_krylov_iterations = landscapes.krylov_iterations
        self._paused: Descent | None = None
        self._inspected: Array | None = None
        if not monitor.history:
            self._report(START, first)

    @property
    def has_converged(self) -> bool:
        """Whether all starts have been tried, and the best point is an equilibrium."""
        return self._start is None and self.best.residual < self._tol

    def try_starts(self, starts: Iterable[Start]) -> None:
        """Screen those starts that may lead to a better state."""
        for number, start in enumerate(starts):
            self._start = start.name
            point = self._landscapes.point(start.values)
            if not self._has_candidate and not self._general.vertices.any(point.values != self.best.values):
                point = self.best
            if number == 0 or self._is_promising(point):
                self._explore(start, point)
            if not self._may_continue:
                return

    def descend(self) -> None:
        """End the search, and descend from the best point to the tolerance."""
        if self._may_continue:
            self._start = None
            self._follow(self.best, self._tol)
            self._paused = None  # which frees its memory for the stability test

    def leave_saddle(self, mode: State) -> bool:
        """Go downhill along a mode of negative curvature, and return whether that was possible."""
        if not self._may_continue:
            return False
        saddle = self.best
        landscape = saddle.landscape
        direction = joined(mode.s.dat.data_ro, mode.n.dat.data_ro)
        for length in ESCAPE_LENGTHS:
            trials = [landscape.evaluate(landscape.move(saddle.values, sign * length * direction)) for sign in (1, -1)]
            lower = min(trials, key=lambda trial: trial.energy)
            if lower.energy < saddle.energy - saddle.rounding:
                self.best = lower
                self._report(ESCAPE, lower)
                return True
        return False

    @property
    def _may_continue(self) -> bool:
        return not self._monitor.stop_requested and self._monitor.iterations < self._max_iterations

    def _has_cores(self, point: Point) -> bool:
        if self._inspected is not point.values:
            general = self._general
            _, n = split(point.values)
            self._inspected = point.values
            self._inspected_has_cores = core_cell_size(general.vertices, general.kind, n, general.anchored) is not None
        return self._inspected_has_cores

    def _is_promising(self, point: Point) -> bool:
        best = self.best
        if point.energy > best.energy + missing_at(best) + HOPELESS * best.scale:
            return False
        is_plain = not (self._general.fields.bulk.forms or self._general.discrete.scales.q0)
        is_far_above = point.energy > best.energy + HOPELESS_IF_SMOOTH * best.parts[ELASTIC]
        if is_plain and is_far_above and not (self._has_cores(best) or self._has_cores(point)):
            return False
        return not self._is_in_the_best_basin(point)

    def _is_in_the_best_basin(self, point: Point) -> bool:
        if point.energy < self.best.energy:
            return False
        kind = self._general.kind
        bulk_s = self._general.discrete.scales.order
        s, n = split(point.values)
        best_s, best_n = split(self.best.values)
        if self._has_cores(self.best):
            here = order_parameter(kind, s, n, bulk_s)
            there = order_parameter(kind, best_s, best_n, bulk_s)
            limit = turn_with_chord(kind, SAME_CORES * kind.radius)
        else:
            # Without cores s follows the director, which alone decides the basin.
            here = kind.embed(n)
            there = kind.embed(best_n)
            limit = SAME_BASIN
        return distance(self._general.vertices, kind, here, there) < limit

    def _explore(self, start: Start, point: Point) -> None:
        """Free the start's defects and descend. A smooth start descends first, unless it is a user's and may melt."""
        if start.freed:
            self._screen(point)
            return
        is_given = start.name == GIVEN
        if is_given and _is_oriented(point) and not start.has_signs:
            start = replace(start, values=point.values, has_signs=True)
        if strains_walls(self._general, point.values):
            self._screen(self._freed(start))
            if not self._has_candidate:
                self._screen(point)
        elif (is_given and has_wide_cores(self._general.discrete)) or self._has_cores(point):
            reached = self._screen(self._freed(start))
            # Wide cores may have melted the start, or have opened its points into lines that are dear when narrow.
            if not self._has_candidate or _has_dearer_cores(reached, point):
                self._screen(point)
        else:
            reached = self._screen(point)
            if self._has_cores(reached) and self._may_continue:
                self._screen(self._freed(Start(start.name, reached.values, has_signs=_is_oriented(reached))))

    def _freed(self, start: Start) -> Point:
        """Take a start through the first stage."""
        kind = director_kind(self._general.kind.dimension, False) if start.has_signs else self._general.kind
        stage = FirstStage(self._general, kind, start.values, self._options)
        counted = 0
        for point in stage.steps() if self._may_continue else ():
            self._report(RELAXED, point, stage.krylov_iterations - counted)
            counted = stage.krylov_iterations
            if not self._may_continue:
                break
        return self._landscapes.point(stage.proposal(), keep_signs=start.has_signs)

    def _screen(self, point: Point) -> Point:
        """Descend far enough to compare, and keep the end if it is the best so far."""
        tol = max(self._tol, SCREENING_TOL)
        reached = self._follow(point, tol)
        reached = self._rediscretised(reached, tol)
        best = self.best
        if self._may_continue and reached is not best and reached.energy <= self._ceiling:
            gain = best.energy + missing_at(best) - reached.energy - missing_at(reached)
            noise = SCREENING_NOISE * best.scale if self._has_candidate else 0.0
            if gain > noise:
                self.best = reached
                self._report(MAIN, reached)
        if reached is self.best:
            self._has_candidate = True
        return reached

    def _rediscretised(self, reached: Point, tol: float) -> Point:
        """Descend once more if a line field has gained or lost the point cores for which it is oriented."""
        if not self._general.discrete.problem.line_field or not self._may_continue:
            return reached
        point = self._landscapes.point(reached.values, keep_signs=_is_oriented(reached))
        if point.landscape.kind is reached.landscape.kind:
            return reached
        if reached is self.best:
            self.best = point
        return self._follow(point, tol)

    def _follow(self, point: Point, tol: float) -> Point:
        """Descend to a residual. The first descent counts once it is below its start, and others are on trial."""
        if self._paused is None or self._paused.point is not point:
            self._paused = Descent(point.landscape, point, self._tol)
        descent = self._paused
        is_accepted = point is self.best
        while self._may_continue and descent.point.residual >= tol and descent.advance():
            if not self._has_candidate and descent.point.energy < self.best.energy:
                is_accepted = True
            if is_accepted:
                self.best = descent.point
            self._report(MAIN if is_accepted else TRIAL, descent.point)
            if self._has_candidate and not is_accepted and self._is_in_the_best_basin(descent.point):
                break
        if is_accepted:
            self.best = descent.point  # which has its residual, also if there was no step to make
        return descent.point

    def _report(self, stage: str, point: Point, relaxed_iterations: int = 0) -> None:
        """Tell the monitor of an iteration that has reached this point."""
        monitor = self._monitor
        totals = self._landscapes.krylov_iterations
        krylov_n, krylov_s = (totals - self._counted_krylov_iterations).tolist()
        self._counted_krylov_iterations = totals
        monitor.search = (monitor.search or SearchRecord()).after(self._start, stage)
        monitor.add_row(
            iterate_at(self.best),
            self.best.parts,
            start=self._start,
            stage=stage,
            stage_energy=point.energy,
            residual=point.residual if np.isfinite(point.residual) else None,
            krylov_iterations_n=krylov_n + relaxed_iterations,
            krylov_iterations_s=krylov_s,
        )
        if stage != START:
            monitor.call_back(iterate_at(self.best))


def _is_oriented(point: Point) -> bool:
    return point.landscape.kind.name == ORIENTED


def _has_dearer_cores(freed: Point, start: Point) -> bool:
    return missing_at(freed) > DEARER_CORES * missing_at(start) + NOTICEABLE_CORES * freed.scale
