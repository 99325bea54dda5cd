"""The starts that a problem suggests. They are read off the energy, so users' terms count as the built-in ones do."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array, dots, lengths, normalised, padded, tangential
from ...solvers.descent.unit_length import UnitLengthLandscape
from ...solvers.diagnostics import NOT_ORIENTABLE
from ...solvers.minimizer.first_stage import has_wide_cores
from ...support.warnings import warn
from ..director.kinds import director_kind
from ..director.orientation import BoundaryPatches
from ..director.topology import OBLIQUE
from .default import SMOOTH_EXTENSION, nearest_director, rotated, turned_to_match
from .harmonic import HarmonicExtension
from .walls import Walls

ACCURACY = 1e-7
"""Of the harmonic extensions. It is below the nudge that decides where they vanish."""

ALIKE = 0.03
"""Directions that cross the planar walls by this share more than the best one count as equally good."""

LIKELY_ORIENTATIONS, MOST_ORIENTATIONS = 2, 16
"""Choices of signs for the anchoring: both ways of joining two plates, and all those of five separate walls."""

RANDOM_STARTS = 3
"""They find states that no symmetry suggests, and each costs a whole solve."""


@dataclass(frozen=True)
class Start:
    """Vertex values (s, n), which need not satisfy the anchoring yet.

    Attributes
    ----------
    signed
        Whether the signs of n are smooth, and the first stage should keep a line field free of lines.
    freed
        Whether the first stage is behind it, as it may be when a solve is resumed.
    """

    name: str
    values: Array
    signed: bool = False
    freed: bool = False


class Suggestions:
    """Makes starts one by one, so that a search pays only for those that it asks for."""

    def __init__(self, landscape: UnitLengthLandscape) -> None:
        self._landscape, self._discrete = landscape, landscape.discrete
        self._vertices, self._kind = landscape.vertices, landscape.energy.kind
        self._vector = director_kind(self._kind.dimension, False)
        self._oblique = normalised(OBLIQUE[: self._kind.dimension])
        self._bulk, surface = landscape.local_stiffness(np.tile(self._oblique, (self._vertices.owned, 1)))
        self._vertices.refuse(
            ~np.isfinite((self._bulk + surface).sum(axis=(1, 2))), "a term of the energy is NaN or infinite"
        )
        self._walls = Walls(self._discrete, surface)

    def starts(self, *, thorough: bool = False) -> Iterator[Start]:
        """Yield the likely starts, and if `thorough` also those that lead to higher states."""
        fields = self._signed_extensions(MOST_ORIENTATIONS if thorough else LIKELY_ORIENTATIONS)
        smooth = [self._vertices.min(lengths(u[self._walls.source < 0])) > SMOOTH_EXTENSION for u in fields]
        for number, u in enumerate(fields, 1):
            n, name = nearest_director(self._vector, u + 1e-4 * self._unprompted_axis), f"anchoring {number}"
            if number == 1 and self._has_field:
                unguided = not self._vertices.any(self._walls.source >= 0)
                yield self._start("field", self._in_the_walls(self._along_the_field(n)), signed=unguided)
            in_a_field = number > 1 and self._has_field and not thorough
            # Signs that only add a defect are no use, unless a field can turn a signed director past it.
            if thorough or smooth[number - 1] >= smooth[0] or (in_a_field and not self._kind.line_field):
                n = self._along_the_field(n) if in_a_field else n
                yield self._start(name, self._in_the_walls(n), signed=not in_a_field)
            if number == 1 or thorough:
                yield from self._escaped(name, u, thorough)
            if number == 1:
                yield from self._helices(n, thorough)
        if self._kind.line_field:
            n = nearest_director(self._kind, self._extend(self._kind.embed(self._walls.easy_axes)))
            yield self._start("lines", self._in_the_walls(n), signed=False)
            if not fields:
                yield from self._helices(n, thorough)
        if self._vertices.any(self._walls.weak):
            strong = self._discrete.problem.state()
            yield self._start("strong anchoring", strong.n.dat.data_ro, signed=False)
        if thorough:
            yield from self._unprompted()

    def _start(self, name: str, n: Array, *, signed: bool = True) -> Start:
        anchored = self._discrete.anchored
        return Start(name, np.column_stack(anchored.impose(self._order, n)), signed)

    @cached_property
    def _order(self) -> Array:
        anchored, scales = self._discrete.anchored, self._discrete.scales
        if not has_wide_cores(self._landscape):
            return np.where(anchored.mask, anchored.s, scales.order)
        return HarmonicExtension(self._vertices, anchored.mask, ACCURACY)(anchored.s, elsewhere=scales.order)

    @cached_property
    def _patches(self) -> BoundaryPatches | None:
        """The boundary's patches, or None if all signs are given."""
        anchored, walls = self._discrete.anchored, self._walls
        if not (self._kind.line_field or self._vertices.any(walls.weak)):
            return None
        signed = anchored.mask & (not self._kind.line_field)
        return BoundaryPatches(self._vertices, walls.source, walls.easy_axes, signed)

    @cached_property
    def _extend(self) -> HarmonicExtension:
        fixed = self._walls.source >= 0 if self._patches is None else self._patches.labels >= 0
        return HarmonicExtension(self._vertices, fixed, ACCURACY)

    def _signed_extensions(self, count: int) -> list[Array]:
        """Return the harmonic extensions of the easy axes, for some choices of their signs."""
        patches = self._patches
        if patches is not None and not patches.orientable:
            if self._kind.line_field:
                return []
            warn(NOT_ORIENTABLE)
        choices = [] if patches is None else patches.orientations(count)
        return [self._extend(n) for n in choices or [self._walls.easy_axes]]

    @cached_property
    def _unprompted_axis(self) -> Array:
        """The direction that lies best in the planar walls, such as a droplet's long axis, or zero if all do alike."""
        hard, areas = self._walls.hard_axes, self._walls.areas
        values, axes = np.linalg.eigh(self._vertices.comm.allreduce(hard.T @ (areas[:, None] * hard)))
        best = axes[:, values < values[0] + ALIKE * values[-1]]
        return normalised(best @ best.T @ self._oblique) * (best.shape[1] < len(values))

    def _in_the_walls(self, n: Array) -> Array:
        """Turn the director into the walls that have planar anchoring, which leaves boojums where it is normal."""
        walls = self._walls
        if not self._vertices.any(walls.planar):
            return n
        tilted = normalised(n + 1e-3 * self._vector_aligned(self._oblique[::-1], n))
        # For each wall vertex the correction is linear in n, so a line field's signs do not matter.
        normals = self._extend_from_all_walls(
            (walls.hard_axes[:, :, None] * walls.hard_axes[:, None]).reshape(len(n), 9)
        )
        flattened = tilted - np.einsum("vij,vj->vi", normals.reshape(-1, 3, 3), tilted)
        return normalised(np.where(walls.planar[:, None], tangential(tilted, walls.hard_axes), flattened))

    @cached_property
    def _extend_from_all_walls(self) -> HarmonicExtension:
        return HarmonicExtension(self._vertices, self._walls.planar | (self._walls.source >= 0), 1e-3)

    def _vector_aligned(self, direction: Array, n: Array) -> Array:
        return self._kind.aligned(np.broadcast_to(direction, n.shape), n)

    def _escaped(self, name: str, u: Array, thorough: bool) -> Iterator[Start]:
        """Where directors in one plane enclose a defect, leave that plane. Narrow cores would not do so themselves."""
        vertices = self._vertices
        spreads, axes = np.linalg.eigh(vertices.comm.allreduce(u.T @ u))
        planar = len(spreads) == 3 and spreads[0] < 0.1 * spreads[1]
        if planar and vertices.min(lengths(u)) < 0.5 and (thorough or not has_wide_cores(self._landscape)):
            axis = axes[:, 0] * np.sign(axes[:, 0] @ OBLIQUE)
            for way, sign in (("up", 1), ("down", -1))[: 1 + thorough]:
                yield self._start(f"{name}, escaped {way}", normalised(u + sign * (1 - dots(u, u))[:, None] * axis))

    @cached_property
    def _field_strength(self) -> Array:
        """The ratio of the bulk terms' torque to the elastic one. It passes 1 near a Freedericksz threshold."""
        if not self._landscape.energy.bulk.forms:
            return np.zeros(self._vertices.owned)
        return np.where(
            self._extend.unreached & (self._load > 0), 100.0, self._extend.response(self._load[:, None])[:, 0]
        )

    @cached_property
    def _bulk_axes(self) -> tuple[Array, Array]:
        return np.linalg.eigh(self._bulk)

    @property
    def _load(self) -> Array:
        return np.ptp(self._bulk_axes[0], axis=1) / self._discrete.scales.typical

    @property
    def _has_field(self) -> bool:
        return self._vertices.max(self._field_strength) > 1

    def _along_the_field(self, n: Array) -> Array:
        """Turn each director the nearest way towards the easy directions of the bulk terms."""
        values, axes = self._bulk_axes
        ease = (values[:, -1:] - values) / np.maximum(np.ptp(values, axis=1), np.finfo(float).tiny)[:, None]
        easy = np.einsum("via,va,vja,vj->vi", axes, ease**4, axes, n + 1e-3 * self._vector_aligned(self._oblique, n))
        # The response to the torque, and not the torque itself, which flips wherever n crosses the field's normal.
        strength, easy = self._field_strength, normalised(easy)
        turn = np.where(
            self._extend.unreached[:, None], strength[:, None] * easy, self._extend.response(self._load[:, None] * easy)
        )
        # At a wall the director turns in proportion to the field, and the strength grows as its square.
        gentleness = min(1.0, 1.5 / self._vertices.max(strength) ** 0.5)
        return normalised(n + gentleness * (1 - 1 / np.maximum(strength, 1))[:, None] * turn)

    def _helices(self, n: Array, thorough: bool) -> Iterator[Start]:
        """Wind the director about the axis that suits the walls best, as often as the anchoring allows."""
        vertices, q0 = self._vertices, self._discrete.scales.q0
        if abs(q0) * vertices.diameter < 1:
            return
        origin, there = self._walls.a_vertex(n)
        for name, extra in [("helix", 0), *([("helix, more turns", 1), ("helix, fewer turns", -1)] * thorough)]:
            starts = []
            for axis in self._walls.likely_helix_axes():
                heights = (padded(vertices.points) - origin) @ axis
                # Slightly out of tune, so that the mismatch at the far wall is never exactly a quarter or half turn.
                wavenumber = 0.999 * q0 + extra * np.sign(q0) * np.pi / (vertices.max(heights) - vertices.min(heights))
                across = normalised(tangential((there + 1e-3 * OBLIQUE[::-1])[None], axis[None]))
                helix = rotated(across, axis[None], wavenumber * heights)
                wanted = self._walls.easy_axes
                wanted = np.where(self._walls.weak[:, None] & (dots(wanted, helix) < 0)[:, None], -wanted, wanted)
                starts.append(
                    self._start(name, turned_to_match(helix, self._kind.aligned(wanted, helix), self._extend))
                )
            yield min(starts, key=lambda start: self._landscape.evaluate(start.values).energy)

    def _unprompted(self) -> Iterator[Start]:
        """Yield uniform directors along the axes, and a few smooth random ones."""
        vertices, dimension = self._vertices, self._kind.dimension
        for name, axis in zip("xyz", np.eye(dimension), strict=False):
            uniform = np.tile(normalised(axis + 0.02 * self._oblique), (vertices.owned, 1))
            yield self._start(f"along {name}", uniform, signed=False)
        positions = (vertices.points - vertices.bounds[0]) / vertices.diameter
        for seed in range(RANDOM_STARTS):
            random = np.random.default_rng(seed)
            waves, amplitudes = random.normal(size=(positions.shape[1], 6)), random.normal(size=(6, dimension))
            n = np.cos(4 * positions @ waves + random.uniform(0, 2 * np.pi, 6)) @ amplitudes
            yield self._start(f"random {seed + 1}", normalised(n), signed=False)
