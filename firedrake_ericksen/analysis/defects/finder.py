"""Defects: cores are found by s and by jumps of the director, and told apart by topology."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...model.cores.choice import signs_without_lines
from ...model.cores.resolution import SHARP_TURN, is_resolved
from ...model.director.kinds import ORIENTED, SIGNED
from ...model.director.topology import OBLIQUE
from ...numerics.arrays import Array, Mask, dots, normalised, point_tree
from ...numerics.faces import faces_of
from ...support.warnings import ResolutionWarning, warn
from ..gathered_mesh import ROUNDING
from ..periodic_images import in_periods
from ..snapshot import Snapshot, Source, analyse
from .boojums import Patch, boojum_patches
from .boundary import Boundary
from .core import Core, longest_extent
from .crowding import with_crowding
from .curves import Chain, arc_length, centre_line, chains, curve_of
from .defect import CELLS_OF_ROOM, Defect, Found, as_charge, in_brackets
from .singularities import Singularities

SMALLEST_LOOP = 4.0
"""In cells across. A line field cannot hold a hedgehog in one cell, and shows it as a smaller loop than this."""

LEAST_WALL = 16
"""A jump of the director is a wall only if it has so many points in each direction of the mesh but one."""


def find_defects(source: Source, threshold: float | None = None) -> list[Defect]:
    """Find the defects of a state.

    Parameters
    ----------
    source
        A Result or a State.
    threshold
        Count as cores only the regions in which s is below this. By default they are those below 0.3 times the
        largest s, and all places where the director is singular, even if the mesh is too coarse for s to fall there.

    Returns
    -------
    list of Defect
        The largest first, the same on every rank.

    Raises
    ------
    ValueError
        If the threshold is not finite, or the mesh is a surface or a curve in space.

    Warns
    -----
    ResolutionWarning
        If fewer than three cells lie between a defect and a wall or another defect. See `Defect.crowding`.
    """
    if threshold is not None and not np.isfinite(threshold):
        raise ValueError(f"threshold must be finite, not {threshold}")

    def find(snapshot: Snapshot) -> tuple[list[Defect], str]:
        found = defects_of(snapshot, threshold)
        return found, coarseness_warning(found)

    defects, warning = analyse(source, find)
    if warning:
        warn(warning, ResolutionWarning)
    return defects


def coarseness_warning(defects: list[Defect]) -> str:
    """Return a warning that names the defect with the least room, or nothing if all have enough."""
    crowded = [(each.crowding, each.kind) for each in defects if each.crowding is not None]
    if not crowded:
        return ""
    worst, kind = min(crowded, key=lambda pair: pair[0].cells)
    others = f" (the worst of {len(crowded)})" if len(crowded) > 1 else ""
    return (
        f"the mesh is too coarse to tell where a defect lies, or what it is: at {in_brackets(worst.position)} "
        f"a {kind} is {worst}{others}. Refine the mesh there, by solve_adaptively or with a smaller cell size, until "
        f"{CELLS_OF_ROOM} cells fit into that distance"
    )


def defects_of(snapshot: Snapshot, threshold: float | None = None) -> list[Defect]:
    """Do as `find_defects` does, without its warning. All figures of one snapshot share the search."""
    return list(snapshot.derived(("defects", threshold), lambda: _search(snapshot, threshold)))


def _is_line_field_in_3d(snapshot: Snapshot) -> bool:
    return snapshot.line_field and snapshot.dimension == 3


def _search(snapshot: Snapshot, threshold: float | None) -> list[Defect]:
    if _is_line_field_in_3d(snapshot) and threshold is None and not is_resolved(snapshot.s.min(), snapshot.s.max()):
        points = _points_with_signs(snapshot)
        if points is not None:
            return points
    return _Finder(snapshot, threshold).defects()


def _points_with_signs(snapshot: Snapshot) -> list[Defect] | None:
    """Give a line field signs and return its defects, or None unless they are all points.

    Unresolved points are clearer with signs. Without, the sharp turns around one look like several.
    """
    n = normalised(snapshot.n[snapshot.first_copies])
    edges = snapshot.identity[snapshot.edges]
    keep_signs = snapshot.kind == ORIENTED and _signs_agree(n, edges)
    signs = signs_without_lines(n, edges, keep_signs)
    if signs is None:
        return None
    signs = signs[snapshot.identity] * np.sign(signs[0] * n[0] @ OBLIQUE)
    signed = replace(snapshot, n=signs[:, None] * snapshot.n, line_field=False, kind=SIGNED)
    found = _Finder(signed, None).defects()
    if any(each.kind not in ("point", "boojum") for each in found):
        return None
    return [replace(each, charge=abs(each.charge)) if each.kind == "point" and each.charge else each for each in found]


def _signs_agree(n: Array, edges: np.ndarray) -> bool:
    """Tell whether directors oppose each other only at cores, and each agrees with its neighbours on the whole.

    An oriented state has such signs, unless its user has changed them.
    """
    cosines = dots(n[edges[:, 0]], n[edges[:, 1]])
    in_a_core = np.zeros(len(n), dtype=bool)
    in_a_core[edges[np.abs(cosines) < np.cos(SHARP_TURN)]] = True
    agreement = np.bincount(edges.ravel(), np.repeat(cosines, 2))
    return bool(in_a_core[edges[cosines < 0]].any(axis=1).all() and (agreement > 0).all())


class _Finder:
    """One search. A set of points, such as the `members` of a core, is a mask over those of the snapshot."""

    def __init__(self, snapshot: Snapshot, threshold: float | None) -> None:
        self._snapshot = snapshot
        self._singularities = Singularities(snapshot)
        self._values, self._level = self._singularities.level_set(threshold)
        self._chains = list(chains(self._singularities)) if snapshot.dimension == 3 else []
        self._in_a_core = self._values < self._level
        has_boundary = snapshot.dimension > 1 and len(snapshot.boundary) > 0
        self._boundary = Boundary(self._singularities) if has_boundary else None
        self._patches: list[Patch] = []
        if self._boundary is not None and threshold is None and self._level > 0:
            self._patches = boojum_patches(self._boundary, self._in_a_core)

    def defects(self) -> list[Defect]:
        lines = self._chains if self._snapshot.line_field else []
        found = []
        for members in self._connected(self._in_a_core):
            # A line that passes through several cores belongs to the first.
            found += self._classify(members, [line for line in lines if members[line.triangles].any()])
            lines = [line for line in lines if not members[line.triangles].any()]
        for patch in self._patches:
            found = self._with_boojum(found, patch)
        defects = with_crowding(self._snapshot, self._boundary, found)
        defects = [replace(each, position=self._in_the_cell(each.position)) for each in defects]
        # The volumes are rounded, so that the positions decide between defects that are alike.
        return sorted(defects, key=lambda defect: (-float(f"{defect.volume:.6g}"), defect.position))

    def _classify(self, members: Mask, lines: list[Chain]) -> list[Found]:
        """Describe a connected core by the singularities that it holds, or else by its shape."""
        core = Core(self._singularities, members, self._values, self._level)
        if core.kind != "point":
            # Where the anchoring jumps by a right angle, rounding decides which faces along that edge are pierced.
            lines = [line for line in lines if line.is_loop or not self._is_tiny([line], self._points_of(line))]
        vortices = self._vortices(members)
        if self._is_wall(core, members, lines, vortices):
            return [Found.of(core.described("wall", None), members)]
        if lines:
            return self._as_lines(core, members, lines)
        if vortices and not self._is_one_plain_point(core, vortices):
            return self._as_vortices(core, members, vortices)
        if core.kind == "point" and not self._crosses_a_layer(members):
            return [] if self._is_a_flank(core, members) else [Found.of(self._point_or_boojum(core, members), members)]
        return [Found.of(self._as_tube(core, members), members)]

    def _with_boojum(self, found: list[Found], patch: Patch) -> list[Found]:
        """Give the index of a patch to one boojum, which takes the place of all that lie in it.

        Where a disclination or a wall meets the patch, the index is theirs.
        """
        within = [each for each in found if patch.members[each.points].any()]
        if not all(self._is_a_boojum_of(patch, each) for each in within) or not (within or patch.turns):
            return found
        members = patch.members
        if within:
            members = self._singularities.mask(np.concatenate([each.points for each in within]))
        is_described = [each.defect.kind for each in within] == ["boojum"]
        boojum = within[0].defect if is_described else self._core_of(members).described("boojum", None)
        if self._snapshot.dimension == 3:
            boojum = replace(boojum, charge=as_charge(patch.turns + sum(each.defect.charge or 0 for each in within)))
        return [*(each for each in found if not patch.members[each.points].any()), Found.of(boojum, members)]

    # What a core is.

    def _is_a_boojum_of(self, patch: Patch, found: Found) -> bool:
        """Tell whether it is a boojum, or a long core without a disclination that meets the walls only in the patch."""
        if found.defect.kind != "line" or found.defect.charge is not None:
            return found.defect.kind == "boojum"
        if not patch.turns or self._crosses_a_layer(self._singularities.mask(found.points)):
            return False
        at_the_outside = (self._snapshot.on_boundary | self._singularities.on_seam)[found.points]
        return bool(patch.members[found.points[at_the_outside]].all())

    def _vortices(self, members: Mask) -> list[Mask]:
        """Return the singular points of a core in 2D: the clusters of cells in the bulk around which n winds."""
        if self._snapshot.dimension != 2:
            return []
        clusters = self._connected(self._singularities.mask(self._singularities.pierced_triangles))
        return [cluster for cluster in clusters if members[cluster].any() and self._winds_in_the_bulk(cluster)]

    def _winds_in_the_bulk(self, cluster: Mask) -> bool:
        return self._core_of(cluster).charge() != 0 and not self._is_singular_on_the_wall(cluster)

    def _is_wall(self, core: Core, members: Mask, lines: list[Chain], vortices: list[Mask]) -> bool:
        if core.kind != "wall":
            return False
        # In cells that are too coarse for s to fall, a ring has sharp turns all around it, which look like a wall.
        if any(line.is_loop for line in lines) and not self._has_melted(members):
            return False
        if not lines and not vortices:
            return True
        # The wide cores of a row of defects may have merged, but only at a true wall does the director jump.
        jumps = self._singularities.connected(members & self._singularities.at_a_jump)
        large = [jump for jump in jumps if len(jump) >= LEAST_WALL * (self._snapshot.dimension - 1)]
        return any(self._core_of(self._singularities.mask(jump)).kind == "wall" for jump in large)

    def _is_one_plain_point(self, core: Core, vortices: list[Mask]) -> bool:
        """Tell whether the core itself gives the position and the charge, as a signed director's round one does."""
        return len(vortices) == 1 and core.kind == "point" and core.is_enclosed and not self._snapshot.line_field

    def _is_a_flank(self, core: Core, members: Mask) -> bool:
        """Without a pierced face, a line field's sharp turn in the bulk is only the flank of a defect nearby."""
        return self._snapshot.line_field and core.is_enclosed and not self._has_melted(members)

    def _is_tiny(self, lines: list[Chain], members: Mask) -> bool:
        """Tell whether some lines together are so small that they stand for a point defect on this mesh."""
        if any(line.is_periodic for line in lines):
            return False
        has_separate_ends = len(self._singularities.connected(self._snapshot.on_boundary & members)) > 1
        if has_separate_ends:
            return False
        singular = self._singularities.mask(np.concatenate([line.triangles for line in lines]))
        size = longest_extent(self._core_of(singular).piercing_points)
        return size < SMALLEST_LOOP * self._singularities.cell_size(singular) and not self._crosses_a_layer(members)

    def _crosses_a_layer(self, members: Mask) -> bool:
        return self._snapshot.dimension == 3 and self._boundary is not None and self._boundary.is_bridged_by(members)

    def _makes_up(self, line: Chain, members: Mask) -> bool:
        """Tell whether a line is whole, and passes through or beside all points of a core."""
        if line.closure is None and not self._snapshot.on_boundary[line.triangles[[0, -1]]].all():
            return False
        if not members[line.triangles].any():
            return False
        return bool(self._singularities.with_neighbours(self._points_of(line))[members].all())

    def _has_melted(self, members: Mask) -> bool:
        return bool(self._snapshot.s[members].min() < self._level)

    def _is_singular_on_the_wall(self, members: Mask) -> bool:
        facets = self._snapshot.boundary
        links = faces_of(facets[members[facets].any(axis=1)], 2)
        return bool(self._singularities.turns_sharply(links).any())

    # How each kind is described.

    def _as_lines(self, core: Core, members: Mask, lines: list[Chain]) -> list[Found]:
        if self._is_tiny(lines, members):
            on_wall = not all(line.is_loop for line in lines)
            return [Found.of(self._point_or_boojum(core, members, on_wall=on_wall), members)]
        return self._sharing(members, [Found.of(self._line(line), self._points_of(line)) for line in lines])

    def _line(self, line: Chain) -> Defect:
        members = self._points_of(line)
        if self._is_tiny([line], members):
            return self._point_or_boojum(self._core_of(members), members, on_wall=not line.is_loop)
        s = self._snapshot.s
        curve = curve_of(self._singularities, line)
        middles = (curve[1:] + curve[:-1]) / 2
        return Defect(
            kind="loop" if line.is_loop else "line",
            position=tuple(middles.mean(axis=0).tolist()),
            size=longest_extent(curve),
            volume=0.0,
            min_s=float(s[members].min()),
            charge=0.5,
            curve=curve,
            length=arc_length(curve),
            resolved=bool(is_resolved(np.median(s[line.triangles].min(axis=1)), s.max())),
        )

    def _as_vortices(self, core: Core, members: Mask, vortices: list[Mask]) -> list[Found]:
        points = [self._vortex(vortex) for vortex in vortices]
        if len(points) == 1:
            points = [replace(points[0], size=core.size)]
        return self._sharing(members, list(map(Found.of, points, vortices)))

    def _vortex(self, members: Mask) -> Defect:
        core = self._core_of(members)
        zeros = core.piercing_points
        charge = core.charge()
        if charge is None and self._snapshot.line_field and len(zeros) % 2:
            # Out of the plane, +1/2 and -1/2 can be turned into each other.
            charge = 0.5
        return replace(core.described("point", charge), position=tuple(zeros.mean(axis=0).tolist()))

    def _point_or_boojum(self, core: Core, members: Mask, *, on_wall: bool = False) -> Defect:
        if any(members[patch.members].any() for patch in self._patches if patch.turns):
            return core.described("boojum", None)
        melted_on_wall = ((self._snapshot.s < self._level) & self._snapshot.on_boundary & members).any()
        if on_wall or self._is_singular_on_the_wall(members) or (melted_on_wall and not core.charge()):
            return core.described("boojum", None)
        has_charge = core.is_enclosed or self._snapshot.dimension == 3
        return core.described("point", core.charge() if has_charge else None)

    def _as_tube(self, core: Core, members: Mask) -> Defect:
        """Describe a line or a loop by its core, as that of a signed director is."""
        defect = core.described("loop" if core.kind == "loop" else "line", core.charge() if core.is_enclosed else None)
        # An unresolved core consists of the corners of its chain. A wide one is a tube, in which n may do anything.
        in_the_core = (line for line in self._chains if line.is_loop == (core.kind == "loop"))
        line = next((line for line in in_the_core if self._makes_up(line, members)), None)
        curve = centre_line(core) if line is None else curve_of(self._singularities, line)
        return defect if curve is None else replace(defect, curve=curve, length=arc_length(curve))

    # Sets of points.

    def _connected(self, members: Mask) -> Iterator[Mask]:
        return map(self._singularities.mask, self._singularities.connected(members))

    def _points_of(self, line: Chain) -> Mask:
        return self._singularities.mask(line.triangles)

    def _core_of(self, members: Mask) -> Core:
        return Core.of_points(self._singularities, members)

    def _sharing(self, members: Mask, parts: list[Found]) -> list[Found]:
        """Give the volume of each point of a core to the nearest of its singular parts."""
        points = self._singularities.points
        seeds = [part.points for part in parts]
        _, nearest = point_tree(points[np.concatenate(seeds)]).query(points[members])
        owners = np.repeat(np.arange(len(parts)), [len(each) for each in seeds])[nearest]
        volumes = np.bincount(owners, self._singularities.weights[members], len(parts)).tolist()
        return [
            Found(replace(part.defect, volume=volume), part.points) for part, volume in zip(parts, volumes, strict=True)
        ]

    def _in_the_cell(self, position: tuple[float, ...]) -> tuple[float, ...]:
        """Return the periodic image that lies in the mesh's own cell. One on the seam goes to its lower side."""
        periods = self._snapshot.periods[:, : len(position)]
        middle = self._snapshot.bounds.mean(axis=0)[: len(position)]
        steps = np.floor(in_periods(position - middle, periods) + 0.5 + ROUNDING)
        moved: Array = position - steps @ periods
        return tuple(moved.tolist())
