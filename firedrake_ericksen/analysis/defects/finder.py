"""Defects: cores are found by s and by jumps of the director, and told apart by topology."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...model.cores.choice import signs_without_lines
from ...model.cores.resolution import MELTED
from ...model.director.topology import OBLIQUE
from ...numerics.arrays import Array, Mask, normalised, point_tree
from ...numerics.simplices import faces_of
from ...support.warnings import warn
from ..snapshot import Snapshot, Source, analyse
from .boojums import Skin
from .curves import Chain, arc_length, centre_line, chains, smoothed
from .defect import Defect
from .shapes import Core, longest_extent
from .survey import Survey

SMALLEST_LOOP = 4.0
"""In cells across. A line field cannot hold a hedgehog in one cell, and shows it as a smaller loop than this."""

LEAST_WALL = 16
"""A jump of the director is a wall only if it has so many points in each direction of the mesh but one."""


def find_defects(source: Source, threshold: float | None = None) -> list[Defect]:
    """Find the defects of a Result or a State, largest first.

    Parameters
    ----------
    threshold
        Count as cores only the regions in which s is below this. By default they are those below 0.3 times the
        largest s, and all places where the director is singular, even if the mesh is too coarse for s to fall there.
    """
    if threshold is not None and not np.isfinite(threshold):
        raise ValueError(f"threshold must be finite, not {threshold}")
    defects, doubt = analyse(
        source, lambda snapshot: (found := defects_of(snapshot, threshold), doubt_about(snapshot, found))
    )
    if doubt:
        warn(doubt)
    return defects


def doubt_about(snapshot: Snapshot, defects: list[Defect]) -> str:
    """Return a warning if the mesh is so coarse that one defect has fallen apart into points without a charge."""
    pieces = sum(each.kind == "point" and not each.resolved and not each.charge for each in defects)
    if not (snapshot.line_field and snapshot.dimension == 3 and pieces > 1):
        return ""
    return (
        f"the mesh is too coarse to tell these defects apart: {pieces} of them are only places where the director "
        "turns within one cell. Refine the mesh there before you trust the list, or the state"
    )


def defects_of(snapshot: Snapshot, threshold: float | None = None) -> list[Defect]:
    """Do as `find_defects` does, on the calling rank. The snapshot remembers them for its other figures."""
    return list(snapshot.derived(("defects", threshold), lambda: _search(snapshot, threshold)))


def _search(snapshot: Snapshot, threshold: float | None) -> list[Defect]:
    if (
        snapshot.line_field
        and snapshot.dimension == 3
        and threshold is None
        and snapshot.s.min() > MELTED * snapshot.s.max()
    ):
        # Unresolved points are clearer with signs. Without, the sharp turns around one look like several.
        firsts = snapshot.first_copies
        if (
            signs := signs_without_lines(normalised(snapshot.n[firsts]), snapshot.identity[snapshot.edges])
        ) is not None:
            signs = signs[snapshot.identity] * np.sign(signs[0] * snapshot.n[firsts[0]] @ OBLIQUE)
            found = _Finder(replace(snapshot, n=signs[:, None] * snapshot.n, line_field=False), None).defects()
            if all(each.kind in ("point", "boojum") for each in found):
                return [
                    replace(each, charge=abs(each.charge)) if each.kind == "point" and each.charge else each
                    for each in found
                ]
    return _Finder(snapshot, threshold).defects()


class _Finder:
    def __init__(self, snapshot: Snapshot, threshold: float | None) -> None:
        self.snapshot, self.survey = snapshot, Survey(snapshot)
        self.values, self.level = self.survey.level_set(threshold)
        self.chains = list(chains(self.survey)) if snapshot.line_field and snapshot.dimension == 3 else []
        searched = snapshot.dimension > 1 and len(snapshot.boundary) > 0 and threshold is None and self.level > 0
        self.boojums = list(Skin(self.survey).boojums()) if searched else []

    def defects(self) -> list[Defect]:
        cores = self.values < self.level
        found = [each for region in self.survey.connected(cores) for each in self._in_region(self.survey.mask(region))]
        for patch, charge in self.boojums:
            if not cores[patch].any():
                found.append(self._core(patch).described("boojum", charge))
        found = [replace(each, position=self._in_the_cell(each.position)) for each in found]
        return sorted(found, key=lambda defect: (-float(f"{defect.volume:.6g}"), defect.position))

    def _core(self, members: Mask) -> Core:
        """Return a set of points as a core, whatever s is there."""
        return Core(self.survey, members, np.where(members, 0.0, 1.0), 0.5)

    def _in_region(self, members: Mask) -> Iterator[Defect]:
        """Describe a connected core, as one defect or as the several singularities that it holds."""
        core, snapshot = Core(self.survey, members, self.values, self.level), self.snapshot
        lines = [chain for chain in self.chains if members[chain.triangles].any()]
        self.chains = [chain for chain in self.chains if not members[chain.triangles].any()]
        if core.kind != "point":
            # Where the anchoring jumps by a right angle, rounding decides which faces along that edge are pierced.
            lines = [
                chain
                for chain in lines
                if chain.is_loop or not self._is_tiny([chain], self.survey.mask(chain.triangles))
            ]
        parts = [self.survey.mask(chain.triangles) for chain in lines]
        if snapshot.dimension == 2:
            clusters = map(self.survey.mask, self.survey.connected(self.survey.mask(self.survey.pierced[0])))
            parts = [each for each in clusters if members[each].any() and self._is_in_the_bulk(each)]
        # In cells that are too coarse for s to fall, a ring has sharp turns all around it, which look like a wall.
        is_ring = any(chain.is_loop for chain in lines) and snapshot.s[members].min() >= self.level
        if core.kind == "wall" and not is_ring and (not parts or self._has_a_wall(members)):
            yield core.described("wall", None)
        elif lines and self._is_tiny(lines, members):
            yield self._point_or_boojum(core, members, on_wall=not all(chain.is_loop for chain in lines))
        elif lines:
            for chain, part, share in zip(lines, parts, self._shares(members, parts), strict=True):
                yield replace(self._line(chain, part), volume=share)
        elif parts and (len(parts) > 1 or core.kind == "wall" or not core.is_enclosed or snapshot.line_field):
            for part, share in zip(parts, self._shares(members, parts), strict=True):
                point = self._point_in_2d(part)
                yield replace(point, volume=share, size=core.size if len(parts) == 1 else point.size)
        elif core.kind == "point":
            # Without a pierced face, a line field's sharp turn in the bulk is only the flank of a defect nearby.
            if not (snapshot.line_field and core.is_enclosed and snapshot.s[members].min() >= self.level):
                yield self._point_or_boojum(core, members)
        else:
            defect, curve = core.described(core.kind, core.charge() if core.is_enclosed else None), centre_line(core)
            yield defect if curve is None else replace(defect, curve=curve, length=arc_length(curve))

    def _is_in_the_bulk(self, part: Mask) -> bool:
        return self._core(part).charge() != 0 and not self._is_singular_on_the_wall(part)

    def _has_a_wall(self, members: Mask) -> bool:
        """Tell a true jump of the director from a row of defects whose wide cores have merged."""
        jumps = self.survey.connected(members & self.survey.at_a_jump)
        large = [each for each in jumps if len(each) >= LEAST_WALL * (self.snapshot.dimension - 1)]
        return any(self._core(self.survey.mask(each)).kind == "wall" for each in large)

    def _shares(self, members: Mask, parts: list[Mask]) -> list[float]:
        """Give the volume of each point of a core to the nearest of its singularities."""
        seeds = [np.flatnonzero(part) for part in parts]
        nearest = point_tree(self.survey.points[np.concatenate(seeds)]).query(self.survey.points[members])[1]
        owners = np.repeat(np.arange(len(parts)), list(map(len, seeds)))[nearest]
        return np.bincount(owners, self.survey.weights[members], len(parts)).tolist()

    def _point_in_2d(self, part: Mask) -> Defect:
        core = self._core(part)
        triangles = core.pierced
        charge = core.charge()
        if charge is None and self.snapshot.line_field and len(triangles) % 2:
            # Out of the plane, +1/2 and -1/2 can be turned into each other.
            charge = 0.5
        position = core.survey.piercing_points(triangles).mean(axis=0)
        return replace(core.described("point", charge), position=tuple(position.tolist()))

    def _is_tiny(self, lines: list[Chain], members: Mask) -> bool:
        """Tell whether some lines together are so small that they stand for a point defect on this mesh."""
        if any(chain.closure is not None and not chain.is_loop for chain in lines):
            return False
        singular = self.survey.mask(np.concatenate([chain.triangles for chain in lines]))
        core = self._core(singular)
        points = core.survey.piercing_points(core.pierced)
        crosses_the_cell = len(self.survey.connected(self.snapshot.on_boundary & members)) > 1
        return not crosses_the_cell and longest_extent(points) < SMALLEST_LOOP * self.survey.cell_size(singular)

    def _line(self, chain: Chain, part: Mask) -> Defect:
        if self._is_tiny([chain], part):
            return self._point_or_boojum(self._core(part), part, on_wall=not chain.is_loop)
        spacing, least = self.survey.cell_size(part), float(self.snapshot.s[part].min())
        curve = smoothed(chain.points, chain.closure, spacing)
        position = tuple(((curve[1:] + curve[:-1]) / 2).mean(axis=0).tolist())
        resolved = bool(np.median(self.snapshot.s[chain.triangles].min(axis=1)) < MELTED * self.snapshot.s.max())
        kind = "loop" if chain.is_loop else "line"
        return Defect(kind, position, longest_extent(curve), 0.0, least, 0.5, curve, arc_length(curve), resolved)

    def _point_or_boojum(self, core: Core, members: Mask, *, on_wall: bool = False) -> Defect:
        charges = [charge for patch, charge in self.boojums if members[patch].any()]
        melted = (self.snapshot.s < self.level) & self.snapshot.on_boundary & members
        if charges or on_wall or self._is_singular_on_the_wall(members) or (melted.any() and not core.charge()):
            return core.described("boojum", charges[0] if charges else None)
        return core.described("point", core.charge() if core.is_enclosed or self.snapshot.dimension == 3 else None)

    def _is_singular_on_the_wall(self, members: Mask) -> bool:
        links = faces_of(self.snapshot.boundary[members[self.snapshot.boundary].any(axis=1)], 2)
        return bool(self.survey.turns_sharply(links).any())

    def _in_the_cell(self, position: tuple[float, ...]) -> tuple[float, ...]:
        periods, middle = self.snapshot.periods[:, : len(position)], self.snapshot.bounds.mean(axis=0)[: len(position)]
        moved: Array = position - np.floor((position - middle) @ np.linalg.pinv(periods) + 0.5 + 1e-9) @ periods
        return tuple(moved.tolist())
