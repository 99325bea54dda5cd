"""The descents of one solve, and the choice among their ends."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...model.cores.missing_energy import missing_energy
from ...model.director.kinds import director_kind
from ...model.starts.suggestions import Start
from ...model.state import State
from ...numerics.arrays import lengths
from ...numerics.linear.options import SolverOptions
from ..descent.lbfgs import Point, descend
from ..descent.unit_length import UnitLengthLandscape
from ..monitor import Monitor
from .first_stage import FirstStage, core_cell_size, has_wide_cores, strains_walls

GIVEN = "given"
"""The name of a user's start."""

SCREENING_TOL = 1e-3
"""Starts are compared at this residual, and only the best goes on to the solver's tolerance."""

SAME_BASIN = np.cos(np.radians(45))
"""A descent that is nowhere further than this from a lower state without cores would lead to that state."""

SAME_CORES = 0.25
"""The same with cores, for s f(n) relative to its size in the bulk. A core has then moved by well under its width."""

HOPELESS = 3.0
"""A start is not tried if it lies above the best state by more than this many times that state's elastic energy."""

HOPELESS_IF_SMOOTH = 1.5
"""The same without cores, fields and chirality, where a harmonic extension is already near its minimum."""

DEARER_CORES = 1.5
"""If freeing a start's defects multiplies their missing energy by this, they have changed kind, and not only place."""


def missing_at(point: Point) -> float:
    """Return the energy that the unresolved cores of a point lack."""
    return missing_energy(point.landscape.discrete, point.values[:, 0], point.values[:, 1:])


class Search:
    """Descends from one start after the other, and keeps the state whose corrected energy is lowest.

    Attributes
    ----------
    best
        History, callbacks and the result always describe this point.
    """

    def __init__(
        self,
        landscape: UnitLengthLandscape,
        options: SolverOptions,
        monitor: Monitor,
        first: Point,
        name: str,
        *,
        tol: float,
        max_iterations: int,
    ) -> None:
        self._landscape, self._options, self._monitor = landscape, options, monitor
        self._tol, self._max_iterations = tol, max_iterations
        self._counted = np.array(landscape.krylov_iterations)
        self.best = first
        self._start: str | None = name
        # A user's start is a promise that the result is no higher.
        self._ceiling = self.best.energy if name == GIVEN else np.inf
        self._has_candidate = any(row["stage"] in ("main", "escape") for row in monitor.history)
        self._paused: tuple[Point, Iterator[Point]] | None = None
        self._inspected: tuple[Point | None, bool] = None, False
        if not monitor.history:
            self._record("start", self.best)

    @property
    def has_converged(self) -> bool:
        """Whether all starts have been tried, and the best point is an equilibrium."""
        return self._start is None and self.best.residual < self._tol

    def try_starts(self, starts: Iterable[Start]) -> None:
        """Screen those starts that may lead to a better state."""
        for number, start in enumerate(starts):
            self._start, point = start.name, self._landscape.point(start.values)
            if not self._has_candidate and not self._landscape.vertices.any(point.values != self.best.values):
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

    def step_off(self, mode: State) -> bool:
        """Go downhill along a mode of negative curvature, and return whether that was possible."""
        landscape, saddle = self.best.landscape, self.best
        direction = np.column_stack([mode.s.dat.data_ro, mode.n.dat.data_ro])
        for length in 0.5 ** np.arange(1, 12) if self._may_continue else ():
            trials = [landscape.evaluate(landscape.move(saddle.values, sign * length * direction)) for sign in (1, -1)]
            if (lower := min(trials, key=lambda trial: trial.energy)).energy < saddle.energy - saddle.rounding:
                self.best = lower
                self._record("escape", lower)
                return True
        return False

    @property
    def _may_continue(self) -> bool:
        return not self._monitor.stop_requested and self._monitor.iterations < self._max_iterations

    def _has_cores(self, point: Point) -> bool:
        if self._inspected[0] is not point:
            size = core_cell_size(self._landscape, self._landscape.energy.kind, point.values[:, 1:])
            self._inspected = point, size is not None
        return self._inspected[1]

    def _is_promising(self, point: Point) -> bool:
        best = self.best
        if point.energy > best.energy + missing_at(best) + HOPELESS * best.scale:
            return False
        plain = not (self._landscape.energy.bulk.forms or self._landscape.discrete.scales.q0)
        far_above = point.energy > best.energy + HOPELESS_IF_SMOOTH * best.parts["elastic"]
        if plain and far_above and not (self._has_cores(best) or self._has_cores(point)):
            return False
        return not self._is_in_the_best_basin(point)

    def _is_in_the_best_basin(self, point: Point) -> bool:
        landscape, best = self._landscape, self.best
        if point.energy < best.energy:
            return False
        kind, (here, there) = landscape.energy.kind, (point.values, best.values)
        if not self._has_cores(best):
            return landscape.vertices.min(kind.cosines(here[:, 1:], there[:, 1:])) > SAME_BASIN
        difference = here[:, :1] * kind.embed(here[:, 1:]) - there[:, :1] * kind.embed(there[:, 1:])
        return landscape.vertices.max(lengths(difference)) < SAME_CORES * kind.radius * landscape.discrete.scales.order

    def _explore(self, start: Start, point: Point) -> None:
        """Free the start's defects and descend. A smooth start descends first, unless it is a user's and may melt."""
        if start.freed:
            self._screen(point)
            return
        if point.landscape is not self._landscape and not start.signed and start.name == GIVEN:
            start = Start(start.name, point.values, signed=True)
        if strains_walls(self._landscape, point.values):
            self._screen(self._freed(start))
            if not self._has_candidate:
                self._screen(point)
        elif (start.name == GIVEN and has_wide_cores(self._landscape)) or self._has_cores(point):
            reached = self._screen(self._freed(start))
            # Wide cores may have melted the start, or have opened its points into lines that are dear when narrow.
            if not self._has_candidate or missing_at(reached) > DEARER_CORES * missing_at(point) + 0.01 * reached.scale:
                self._screen(point)
        elif self._has_cores(reached := self._screen(point)) and self._may_continue:
            self._screen(self._freed(Start(start.name, reached.values, reached.landscape is not self._landscape)))

    def _freed(self, start: Start) -> Point:
        kind, counted = self._landscape.energy.kind, 0
        relaxed_kind = director_kind(kind.dimension, kind.line_field and not start.signed)
        stage = FirstStage(self._landscape, relaxed_kind, start.values, self._options)
        steps = stage.steps()
        while self._may_continue and (point := next(steps, None)) is not None:
            self._record("relaxed", point, stage.krylov_iterations - counted)
            counted = stage.krylov_iterations
        return self._landscape.point(stage.proposal(), combed=start.signed)

    def _screen(self, point: Point) -> Point:
        """Descend far enough to compare, and keep the end if it is the best so far."""
        reached = self._follow(point, tol := max(self._tol, SCREENING_TOL))
        reached = self._rediscretised(reached, tol)
        best = self.best
        if self._may_continue and reached is not best and reached.energy <= self._ceiling:
            gain = best.energy + missing_at(best) - reached.energy - missing_at(reached)
            # Two descents to one state differ by about the square of their residuals.
            if gain > 10 * SCREENING_TOL**2 * best.scale * self._has_candidate:
                self.best = reached
                self._record("main", reached)
        self._has_candidate |= reached is self.best
        return reached

    def _rediscretised(self, reached: Point, tol: float) -> Point:
        """Descend once more if a line field has gained or lost the point cores for which it is given signs."""
        if not self._landscape.discrete.kind.line_field or not self._may_continue:
            return reached
        if (
            point := self._landscape.point(reached.values, combed=reached.landscape is not self._landscape)
        ).landscape is reached.landscape:
            return reached
        self.best = point if reached is self.best else self.best
        return self._follow(point, tol)

    def _follow(self, point: Point, tol: float) -> Point:
        """Descend to a residual. The first descent counts once it is below its start, and others are on trial."""
        paused, accepted = self._paused, point is self.best
        steps = paused[1] if paused and paused[0] is point else descend(point.landscape, point, self._tol)
        while self._may_continue and point.residual >= tol and (reached := next(steps, None)) is not None:
            point = reached
            accepted = accepted or (not self._has_candidate and point.energy < self.best.energy)
            self.best = point if accepted else self.best
            self._record("main" if accepted else "trial", point)
            if self._has_candidate and not accepted and self._is_in_the_best_basin(point):
                break
        self._paused = point, steps
        return point

    def _record(self, stage: str, point: Point, relaxed_iterations: int = 0) -> None:
        totals = np.array(self._landscape.krylov_iterations)
        (krylov_n, krylov_s), self._counted = (totals - self._counted).tolist(), totals
        s, n = self.best.values[:, 0], self.best.values[:, 1:]
        self._monitor.record(
            s,
            n,
            self.best.parts,
            start=self._start,
            stage=stage,
            stage_energy=point.energy,
            residual=point.residual if np.isfinite(point.residual) else None,
            krylov_iterations_n=krylov_n + relaxed_iterations,
            krylov_iterations_s=krylov_s,
        )
        if stage != "start":
            self._monitor.call_back(s, n, potential=self.best.potential)
