"""The starts that a problem suggests. They are read off the energy, so users' terms count as the built-in ones do."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array, dots, lengths, normalised, padded, tangential
from ...support.warnings import warn
from ..cores.resolution import has_wide_cores
from ..director.kinds import director_kind
from ..director.orientation import NOT_ORIENTABLE, BoundaryPatches
from ..director.topology import OBLIQUE
from ..discrete.discretisation import Discretisation
from ..discrete.fields import Fields
from ..state import joined
from .applied_field import AppliedField
from .default import NUDGE, SMOOTH_EXTENSION, StartBuilder, nearest_director, rotated, turned_to_match
from .harmonic import HarmonicExtension
from .walls import Walls

ACCURACY = 1e-7
"""Of the harmonic extensions. It is below the nudge that decides where they vanish."""

ROUGH_ACCURACY = 1e-3
"""Enough for the walls' normals, whose extension only smooths a start."""

TOWARDS_THE_LONG_AXIS = 1e-4
"""Where an extension vanishes, the planar walls decide by this nudge, before the smaller one of `nearest_director`."""

LIKELY_ORIENTATIONS = 2
MOST_ORIENTATIONS = 16
"""Choices of signs for the anchoring: both ways of joining two plates, and all those of five separate walls."""

FLAT = 0.1
SHORT = 0.5
"""An extension encloses a line that could escape if its spread across a plane is below the first share of that
within the plane, and somewhere it is shorter than the second."""

OUT_OF_TUNE = 0.999
"""A helix has this share of q0, so that its mismatch at the far wall is never exactly a quarter or half turn."""

OFF_THE_AXIS = 0.02
"""A uniform start leans by about a degree, since an axis of a symmetric cell is an equilibrium."""

RANDOM_STARTS = 3
"""They find states that no symmetry suggests, and each costs a whole solve."""

RANDOM_WAVES = 6
RANDOM_WAVENUMBER = 4
"""A random start is a sum of so many waves, of about this wavenumber in 1 / diameter. So it is smooth."""


@dataclass(frozen=True)
class Start:
    """Vertex values (s, n), which need not satisfy the anchoring yet.

    Attributes
    ----------
    has_signs
        Whether the signs of n are smooth, and the first stage should keep a line field free of lines.
    freed
        Whether the first stage is behind it, as it may be when a solve is resumed.
    """

    name: str
    values: Array
    has_signs: bool = False
    freed: bool = False


class Suggestions:
    """Makes starts one by one, so that a search pays only for those that it asks for."""

    def __init__(self, discrete: Discretisation, fields: Fields) -> None:
        self._discrete = discrete
        self._fields = fields
        self._vertices = discrete.vertices
        self._kind = discrete.kind
        self._line_field = discrete.problem.line_field
        self._oblique = normalised(OBLIQUE[: self._kind.dimension])
        uniform = np.tile(self._oblique, (self._vertices.owned, 1))
        self._bulk, surface = fields.assemble_local_stiffness(discrete.scales.order, uniform)
        is_finite = np.isfinite((self._bulk + surface).sum(axis=(1, 2)))
        self._vertices.refuse(~is_finite, "a term of the energy is NaN or infinite")
        self._walls = Walls(discrete, surface)

    def starts(self, *, thorough: bool = False) -> Iterator[Start]:
        """Yield the likely starts, and if `thorough` also those that lead to higher states."""
        extensions = self._signed_extensions(MOST_ORIENTATIONS if thorough else LIKELY_ORIENTATIONS)
        if extensions:
            yield from self._from_the_best_signs(extensions[0], thorough)
        for number, extension in enumerate(extensions[1:], 2):
            yield from self._from_other_signs(f"anchoring {number}", extension, extensions[0], thorough)
        if self._line_field:
            n = nearest_director(self._kind, self._extend(self._kind.embed(self._walls.easy_axes)))
            yield self._start("lines", self._in_the_walls(n), has_signs=False)
            if not extensions:
                yield from self._helices(n, thorough)
        if self._vertices.any(self._walls.weak):
            n = StartBuilder(self._vertices, self._discrete.anchored).automatic_director()
            yield self._start("strong anchoring", n, has_signs=False)
        if thorough:
            yield from self._along_the_axes()
            yield from self._random()

    def _from_the_best_signs(self, extension: Array, thorough: bool) -> Iterator[Start]:
        n = self._director_of(extension)
        if self._is_in_a_field:
            has_no_easy_axis = not self._vertices.any(self._walls.source >= 0)
            yield self._start("field", self._in_the_walls(self._field.turned(n)), has_signs=has_no_easy_axis)
        yield self._start("anchoring 1", self._in_the_walls(n))
        yield from self._escaped("anchoring 1", extension, thorough)
        yield from self._helices(n, thorough)

    def _from_other_signs(self, name: str, extension: Array, best: Array, thorough: bool) -> Iterator[Start]:
        n = self._director_of(extension)
        adds_a_defect = self._is_smooth(best) and not self._is_smooth(extension)
        if thorough:
            yield self._start(name, self._in_the_walls(n))
            yield from self._escaped(name, extension, thorough)
        elif self._is_in_a_field:
            # A field can turn a signed director past the defect.
            if not (adds_a_defect and self._line_field):
                yield self._start(name, self._in_the_walls(self._field.turned(n)), has_signs=False)
        elif not adds_a_defect:
            yield self._start(name, self._in_the_walls(n))

    def _start(self, name: str, n: Array, *, has_signs: bool = True) -> Start:
        return Start(name, joined(*self._discrete.anchored.impose(self._s, n)), has_signs)

    @cached_property
    def _s(self) -> Array:
        anchored = self._discrete.anchored
        bulk_s = self._discrete.scales.order
        if not has_wide_cores(self._discrete):
            return np.where(anchored.mask, anchored.s, bulk_s)
        return HarmonicExtension(self._vertices, anchored.mask, ACCURACY)(anchored.s, elsewhere=bulk_s)

    @cached_property
    def _patches(self) -> BoundaryPatches | None:
        """The boundary's patches, or None if all signs are given."""
        walls = self._walls
        if self._line_field:
            return BoundaryPatches(self._vertices, walls.source, walls.easy_axes)
        if self._vertices.any(walls.weak):
            return BoundaryPatches(self._vertices, walls.source, walls.easy_axes, self._discrete.anchored.mask)
        return None

    @cached_property
    def _extend(self) -> HarmonicExtension:
        fixed = self._walls.source >= 0 if self._patches is None else self._patches.labels >= 0
        return HarmonicExtension(self._vertices, fixed, ACCURACY)

    @cached_property
    def _extend_from_all_walls(self) -> HarmonicExtension:
        return HarmonicExtension(self._vertices, self._walls.planar | (self._walls.source >= 0), ROUGH_ACCURACY)

    @cached_property
    def _field(self) -> AppliedField:
        return AppliedField(self._discrete, self._bulk, self._extend)

    @property
    def _is_in_a_field(self) -> bool:
        return bool(self._fields.bulk.forms) and self._field.is_above_threshold

    def _signed_extensions(self, count: int) -> list[Array]:
        """Return the harmonic extensions of the easy axes, for some choices of their signs."""
        patches = self._patches
        if patches is not None and not patches.orientable:
            if self._line_field:
                return []
            warn(NOT_ORIENTABLE)
        choices = [] if patches is None else patches.orientations(count)
        return [self._extend(n) for n in choices or [self._walls.easy_axes]]

    def _is_smooth(self, extension: Array) -> bool:
        return self._vertices.min(lengths(extension[self._walls.source < 0])) > SMOOTH_EXTENSION

    def _director_of(self, extension: Array) -> Array:
        nudged = extension + TOWARDS_THE_LONG_AXIS * self._walls.long_axis()
        return nearest_director(director_kind(self._kind.dimension, False), nudged)

    def _in_the_walls(self, n: Array) -> Array:
        """Turn the director into the walls that have planar anchoring, which leaves boojums where it is normal."""
        walls = self._walls
        if not self._vertices.any(walls.planar):
            return n
        tilted = normalised(n + NUDGE * self._kind.aligned(np.broadcast_to(self._oblique[::-1], n.shape), n))
        # For each wall vertex the correction is linear in n, so a line field's signs do not matter.
        dyads = walls.hard_axes[:, :, None] * walls.hard_axes[:, None]
        flattened = tilted - np.einsum("vij,vj->vi", self._extend_from_all_walls(dyads), tilted)
        return normalised(np.where(walls.planar[:, None], tangential(tilted, walls.hard_axes), flattened))

    def _escaped(self, name: str, extension: Array, thorough: bool) -> Iterator[Start]:
        """Where directors in one plane enclose a defect, leave that plane. Narrow cores would not do so themselves."""
        vertices = self._vertices
        spreads, axes = np.linalg.eigh(vertices.comm.allreduce(extension.T @ extension))
        lies_in_a_plane = len(spreads) == 3 and spreads[0] < FLAT * spreads[1]
        if not (lies_in_a_plane and vertices.min(lengths(extension)) < SHORT):
            return
        normal = axes[:, 0] * np.sign(axes[:, 0] @ OBLIQUE)
        lift = (1 - dots(extension, extension))[:, None] * normal
        if thorough or not has_wide_cores(self._discrete):
            yield self._start(f"{name}, escaped up", normalised(extension + lift))
        if thorough:
            yield self._start(f"{name}, escaped down", normalised(extension - lift))

    def _helices(self, n: Array, thorough: bool) -> Iterator[Start]:
        """Wind the director about the axis that suits the walls best, as often as the anchoring allows."""
        if abs(self._discrete.scales.q0) * self._vertices.diameter < 1:
            return
        origin, at_the_origin = self._walls.a_vertex(n)
        extra_half_turns = {"helix": 0, "helix, more turns": 1, "helix, fewer turns": -1} if thorough else {"helix": 0}
        for name, extra in extra_half_turns.items():
            helices = [self._helix(origin, at_the_origin, axis, extra) for axis in self._walls.likely_helix_axes()]
            yield min((self._start(name, helix) for helix in helices), key=self._energy)

    def _helix(self, origin: Array, at_the_origin: Array, axis: Array, extra_half_turns: int) -> Array:
        vertices = self._vertices
        walls = self._walls
        q0 = self._discrete.scales.q0
        heights = (padded(vertices.points) - origin) @ axis
        length = vertices.max(heights) - vertices.min(heights)
        wavenumber = OUT_OF_TUNE * q0 + extra_half_turns * np.sign(q0) * np.pi / length
        across = normalised(tangential((at_the_origin + NUDGE * OBLIQUE[::-1])[None], axis[None]))
        helix = rotated(across, axis[None], wavenumber * heights)
        may_flip = walls.weak & (dots(walls.easy_axes, helix) < 0)
        wanted = np.where(may_flip[:, None], -walls.easy_axes, walls.easy_axes)
        return turned_to_match(helix, self._kind.aligned(wanted, helix), self._extend)

    def _energy(self, start: Start) -> float:
        self._fields.load(start.values)
        return sum(self._fields.whole.energies().values())

    def _along_the_axes(self) -> Iterator[Start]:
        for name, axis in zip("xyz", np.eye(self._kind.dimension), strict=False):
            uniform = np.tile(normalised(axis + OFF_THE_AXIS * self._oblique), (self._vertices.owned, 1))
            yield self._start(f"along {name}", uniform, has_signs=False)

    def _random(self) -> Iterator[Start]:
        vertices = self._vertices
        positions = (vertices.points - vertices.bounds[0]) / vertices.diameter
        for seed in range(RANDOM_STARTS):
            random = np.random.default_rng(seed)
            waves = random.normal(size=(positions.shape[1], RANDOM_WAVES))
            amplitudes = random.normal(size=(RANDOM_WAVES, self._kind.dimension))
            phases = random.uniform(0, 2 * np.pi, RANDOM_WAVES)
            n = np.cos(RANDOM_WAVENUMBER * positions @ waves + phases) @ amplitudes
            yield self._start(f"random {seed + 1}", normalised(n), has_signs=False)
