"""Cutting particles out of a container, and meshing what is left."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations, product
from typing import Any, TypeAlias, TypeVar, cast

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ...numerics.arrays import Array, Mask, dots
from ...numerics.mesh_cache import NormalField
from ...support.checks import positive
from ..names.boundaries import boundary_names, name_boundaries
from ..names.labels import Names, ids_of
from ..walls.normals import attach_exact_normals
from .meshing import CELLS_IN_A_PERIOD, TOO_SMALL, mesh_shape
from .particles import CLEARANCE, Ellipsoid, NetgenSolid, Particle, as_particles, clearance, touch

NamedParticles: TypeAlias = Sequence[tuple[str, Particle]]
AnyParticle = TypeVar("AnyParticle", bound=Particle)


@dataclass(frozen=True)
class Seam:
    """Two faces of a box that are one, by their names and their positions along an axis."""

    axis: int
    faces: tuple[str, str]
    low: float
    high: float

    @property
    def period(self) -> Array:
        """The translation from the first face to the second."""
        return self.length * np.eye(3)[self.axis]

    @property
    def length(self) -> float:
        """The distance between the faces."""
        return self.high - self.low

    def depth(self, particle: Particle) -> Array:
        """Return how far a particle reaches past each face towards the other, in units of its half width."""
        centre = particle.centre[self.axis]
        reach = particle._half_widths[self.axis]
        return np.array([centre + reach - self.low, self.high - centre + reach]) / reach

    def identify(self, shape: Any) -> None:
        """Have Netgen give both faces the same mesh."""
        from netgen import occ
        from netgen.meshing import IdentificationType

        first, second = self.faces
        translation = occ.gp_Trsf.Translation(tuple(self.period))
        shape.faces[first].Identify(shape.faces[second], first, IdentificationType.PERIODIC, translation)


@dataclass
class Container:
    """An OCC solid with named faces.

    Attributes
    ----------
    contains
        Tells which points lie within the walls.
    normals
        Those of the curved faces.
    groups
        Further names, each for several faces.
    """

    solid: Any
    contains: Callable[[Array], Mask]
    normals: Mapping[str, NormalField] = field(default_factory=dict)
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    seams: Sequence[Seam] = ()

    def mesh(
        self, given: Iterable[Any], cell_size: float, particle_cell_size: float | None, comm: MPI.Comm
    ) -> fd.MeshGeometry:
        """Mesh the container without the particles. The arguments are those of `box_mesh`."""
        particles = as_particles(given)
        names = [particle.name or f"particle_{number}" for number, particle in enumerate(particles, 1)]
        named_particles = list(zip(names, particles, strict=True))
        faces = [face.name for face in self.solid.faces]
        walls = [name for name in faces if not self._is_on_a_seam(name)]
        groups = {**self.groups, "walls": walls}
        self._check(named_particles, taken=[*groups, *faces, "particles"])

        shape = self._without(named_particles, particle_cell_size)
        for seam in self.seams:
            seam.identify(shape)
            cell_size = min(positive(cell_size, "the cell size"), seam.length / CELLS_IN_A_PERIOD)
        surfaces = {face.name for face in shape.faces}
        surfaces_of_particles = _surfaces_by_name(named_particles, surfaces)
        for name in names:
            if not surfaces_of_particles[name]:
                raise ValueError(f"{name} could not be cut out of the container. {TOO_SMALL}")
        mesh = mesh_shape(shape, 3, cell_size, comm, periodic=bool(self.seams))

        ids = boundary_names(mesh)
        attach_exact_normals(mesh, self._normals_by_id(named_particles, ids))
        groups |= surfaces_of_particles
        groups["particles"] = [surface for name in names for surface in surfaces_of_particles[name]]
        group_ids = {group: sorted(set(ids_of(members, ids))) for group, members in groups.items() if members}
        return name_boundaries(mesh, group_ids)

    def _is_on_a_seam(self, face: str) -> bool:
        return any(face in seam.faces for seam in self.seams)

    def _without(self, particles: NamedParticles, particle_cell_size: float | None) -> Any:
        """Return the solid with the particles cut out."""
        shape = self.solid
        for name, particle in particles:
            for image in self._images_in_the_cell(particle):
                solid = image._solid(name)
                if particle_cell_size is not None:
                    solid.faces.maxh = positive(particle_cell_size, "particle_cell_size")
                shape = shape - solid
        return shape

    def _normals_by_id(self, particles: NamedParticles, ids: Names) -> dict[int, NormalField]:
        by_name = dict(self.normals)
        names = [name for name, _ in particles]
        for name, particle in particles:
            # Netgen's solids, and particles that share a name, have no one formula, and get averaged normals.
            if isinstance(particle, Ellipsoid) and names.count(name) == 1:
                by_name[name] = partial(_normals_of_the_nearest, self._images_in_the_cell(particle))
        by_id = {}
        for name, normals in by_name.items():
            by_id.update(dict.fromkeys(ids[name], normals))
        return by_id

    def _images(self, particle: AnyParticle) -> list[AnyParticle]:
        """Return the particle, and then its copies in the neighbouring periodic cells."""
        periods = np.reshape([seam.period for seam in self.seams], (-1, 3))
        shifts = [np.array(steps) @ periods for steps in product((0, -1, 1), repeat=len(periods))]
        return [cast(AnyParticle, particle._moved(shift)) for shift in shifts]

    def _images_in_the_cell(self, particle: AnyParticle) -> list[AnyParticle]:
        """Return those of the `_images` that reach into the container."""
        return [image for image in self._images(particle) if self._is_between_the_seams(image)]

    def _is_between_the_seams(self, particle: Particle) -> bool:
        return all(seam.depth(particle).min() > 0 for seam in self.seams)

    def _check(self, particles: NamedParticles, taken: Sequence[str]) -> None:
        for name, particle in particles:
            if name in taken:
                raise ValueError(f"a particle cannot be named {name!r}, since that name is taken")
            for face in _face_names(particle):
                if face in taken:
                    raise ValueError(f"a face of {name} cannot be named {face!r}, since that name is taken")
            self._check_position(name, particle)
        for (first_name, first), (second_name, second) in combinations(particles, 2):
            if any(touch(first, image) for image in self._images(second)):
                raise ValueError(f"{first_name} and {second_name} overlap or touch")

    def _check_position(self, name: str, particle: Particle) -> None:
        in_the_cell = all(seam.low <= particle.centre[seam.axis] <= seam.high for seam in self.seams)
        if not (in_the_cell and self._holds(particle)):
            raise ValueError(f"{name} at {particle.centre.tolist()} touches the wall or lies outside the container")
        for seam in self.seams:
            # At a depth of two half widths, the particle's far end lies on the face.
            if (np.abs(seam.depth(particle) - 2) < CLEARANCE).any():
                raise ValueError(f"{name} just grazes the periodic faces {seam.faces}: move it, or the box")
            if 2 * particle._half_widths[seam.axis] >= seam.length:
                raise ValueError(f"{name} is wider than the period along {'xyz'[seam.axis]}")

    def _holds(self, particle: Particle) -> bool:
        """Tell whether a particle lies within the walls, and clear of them."""
        if isinstance(particle, Ellipsoid):
            return bool(self.contains(particle._surface_samples()).all())
        walls = [face for face in self.solid.faces if not self._is_on_a_seam(face.name)]
        images = [image._solid("particle") for image in self._images_in_the_cell(particle)]
        if any(wall.Distance(image) < clearance(particle) for wall in walls for image in images):
            return False
        # What meets no wall is wholly inside or wholly outside.
        corners = [[vertex.p[axis] for axis in range(3)] for vertex in images[0].vertices]
        return bool(self.contains(np.array(corners)).all())


def _face_names(particle: Particle) -> list[str]:
    return particle.face_names if isinstance(particle, NetgenSolid) else []


def _surfaces_by_name(particles: NamedParticles, present: set[str]) -> dict[str, list[str]]:
    """Return those of the `present` faces that each particle has, and those that each name of a solid's faces means."""
    surfaces: dict[str, list[str]] = {}
    for name, particle in particles:
        surfaces.setdefault(name, []).append(name)
        for face in _face_names(particle):
            surfaces[name].append(f"{name}/{face}")
            surfaces.setdefault(face, []).append(f"{name}/{face}")
    return {name: [face for face in faces if face in present] for name, faces in surfaces.items()}


def _normals_of_the_nearest(images: Sequence[Ellipsoid], points: Array) -> Array:
    normals = np.array([image._normals(points) for image in images])
    # This is 1 on an image's surface, and larger outside it.
    levels = [dots(each, points - image.centre) for each, image in zip(normals, images, strict=True)]
    return normals[np.argmin(levels, axis=0), np.arange(len(points))]
