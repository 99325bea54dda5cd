"""Cutting particles out of a container, and meshing what is left."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations, product
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ...numerics.arrays import Array, Mask, dots
from ...numerics.mesh_cache import NormalField
from ...support.checks import positive
from ..names.boundaries import boundary_names, name_boundaries
from ..walls.normals import attach_exact_normals
from .meshing import CELLS_IN_A_PERIOD, TOO_SMALL, mesh_shape
from .particles import CLEARANCE, Ellipsoid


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
        return (self.high - self.low) * np.eye(3)[self.axis]

    def depth(self, particle: Ellipsoid) -> Array:
        """Return how far a particle reaches past each face towards the other, in units of its half width."""
        centre, reach = particle.centre[self.axis], particle._half_widths[self.axis]
        return np.array([centre + reach - self.low, self.high - centre + reach]) / reach

    def identify(self, shape: Any) -> None:
        """Have Netgen give both faces the same mesh."""
        from netgen import occ
        from netgen.meshing import IdentificationType

        first, second = (shape.faces[name] for name in self.faces)
        first.Identify(second, self.faces[0], IdentificationType.PERIODIC, occ.gp_Trsf.Translation(tuple(self.period)))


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
        self, particles: list[Ellipsoid], cell_size: float, particle_cell_size: float | None, comm: MPI.Comm
    ) -> fd.MeshGeometry:
        """Mesh the container without the particles. The arguments are those of `box_mesh`."""
        names = [particle.name or f"particle_{number}" for number, particle in enumerate(particles, 1)]
        faces = [face.name for face in self.solid.faces]
        walls = [name for name in faces if not any(name in seam.faces for seam in self.seams)]
        groups = {**self.groups, "walls": walls, "particles": names}
        self._check(list(zip(names, particles, strict=True)), taken=[*groups, *faces])
        shape, normals = self.solid, dict(self.normals)
        for name, particle in zip(names, particles, strict=True):
            images = [each for each in self._images(particle) if all(min(seam.depth(each)) > 0 for seam in self.seams)]
            for solid in (particle_solid(each, name) for each in images):
                if particle_cell_size is not None:
                    solid.faces.maxh = positive(particle_cell_size, "particle_cell_size")
                shape = shape - solid
            # Particles that share a name have no one formula, and get averaged normals.
            if names.count(name) == 1:
                normals[name] = partial(_normals_of_the_nearest, images)
        for seam in self.seams:
            seam.identify(shape)
            cell_size = min(positive(cell_size, "the cell size"), (seam.high - seam.low) / CELLS_IN_A_PERIOD)
        if lost := [name for name in names if name not in {face.name for face in shape.faces}]:
            raise ValueError(f"{lost[0]} could not be cut out of the container. {TOO_SMALL}")
        mesh = mesh_shape(shape, 3, cell_size, comm, periodic=bool(self.seams))
        ids = boundary_names(mesh)
        attach_exact_normals(mesh, {each: normals[name] for name in normals for each in ids[name]})
        grouped = {key: sorted({each for name in members for each in ids[name]}) for key, members in groups.items()}
        return name_boundaries(mesh, {key: members for key, members in grouped.items() if members})

    def _images(self, particle: Ellipsoid) -> list[Ellipsoid]:
        """Return the particle, and then its copies in the neighbouring periodic cells."""
        periods = np.reshape([seam.period for seam in self.seams], (-1, 3))
        return [particle._moved(np.array(steps) @ periods) for steps in product((0, -1, 1), repeat=len(periods))]

    def _check(self, particles: list[tuple[str, Ellipsoid]], taken: Sequence[str]) -> None:
        for name, particle in particles:
            if name in taken:
                raise ValueError(f"a particle cannot be named {name!r}, since that name is taken")
            in_the_cell = all(seam.low <= particle.centre[seam.axis] <= seam.high for seam in self.seams)
            if not (in_the_cell and self.contains(particle._surface_samples()).all()):
                raise ValueError(f"{name} at {particle.centre.tolist()} touches the wall or lies outside the container")
            for seam in self.seams:
                if (np.abs(seam.depth(particle) - 2) < CLEARANCE).any():
                    raise ValueError(f"{name} just grazes the periodic faces {seam.faces}: move it, or the box")
                if 2 * particle._half_widths[seam.axis] >= seam.high - seam.low:
                    raise ValueError(f"{name} is wider than the period along {'xyz'[seam.axis]}")
        for (first_name, first), (second_name, second) in combinations(particles, 2):
            if any(first._touches(image) for image in self._images(second)):
                raise ValueError(f"{first_name} and {second_name} overlap or touch")


def _normals_of_the_nearest(images: Sequence[Ellipsoid], points: Array) -> Array:
    normals = np.array([image._normals(points) for image in images])
    # This is 1 on an image's surface, and larger outside it.
    levels = [dots(each, points - image.centre) for each, image in zip(normals, images, strict=True)]
    return normals[np.argmin(levels, axis=0), np.arange(len(points))]


def particle_solid(particle: Ellipsoid, name: str) -> Any:
    """Return an OCC solid whose surface has this name."""
    from netgen import occ

    centre, (first, second, _) = tuple(particle.centre), particle.axes
    if np.ptp(particle.semi_axes) == 0:
        solid = occ.Sphere(centre, particle.semi_axes[0])
    else:
        solid = occ.Ellipsoid(occ.Axes(centre, n=tuple(first), h=tuple(second)), *particle.semi_axes)
    solid.faces.name = name
    return solid
