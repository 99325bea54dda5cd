"""Containers with named boundaries, with or without particles in them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ..numerics.checks import positive
from ..numerics.vertices import Array, Mask, lengths
from .boundaries import boundary_names, name_boundaries
from .meshing import CELLS_IN_A_PERIOD, mesh_shape
from .normals import NormalField, attach_exact_normals
from .particles import Ellipsoid, Sphere, point


def box_mesh(
    lower: Sequence[float] = (0, 0, 0),
    upper: Sequence[float] = (1, 1, 1),
    *,
    cell_size: float,
    particles: Iterable[Ellipsoid] = (),
    particle_cell_size: float | None = None,
    periodic: str = "",
    comm: MPI.Comm = fd.COMM_WORLD,
) -> fd.MeshGeometry:
    """Mesh the box between two corners, without its particles.

    The faces are "left" and "right" (x), "front" and "back" (y), "bottom" and "top" (z). "sides" are the first four
    and "walls" all six. Each particle's surface has its own name, and "particles" are all of them.

    Parameters
    ----------
    cell_size
        Netgen's `maxh`.
    particle_cell_size
        A smaller size on the particles, from which the cells grow gradually.
    periodic
        The axes along which the box repeats, such as "xy". The faces across them keep their names, but are no longer
        among the "walls". No cell is larger than a third of the shortest period.
    """
    from netgen import occ

    low, high = point(lower, "lower"), point(upper, "upper")
    if not (low < high).all():
        raise ValueError(f"upper={upper} must exceed lower={lower} in every coordinate")
    if not isinstance(periodic, str) or set(periodic) - set("xyz"):
        raise ValueError(f"periodic must be a string of axes, such as 'x' or 'xy', not {periodic!r}")
    solid = occ.Box(tuple(low), tuple(high))
    names = ("left", "right"), ("front", "back"), ("bottom", "top")
    for axis, (first, last) in zip((occ.X, occ.Y, occ.Z), names, strict=True):
        solid.faces.Min(axis).name, solid.faces.Max(axis).name = first, last
    container = _Container(
        solid,
        lambda x: np.minimum(x - low, high - x).min(axis=1) > 0,
        groups={"sides": names[0] + names[1]},
        seams={names[i]: np.diag(high - low)[i] for i, axis in enumerate("xyz") if axis in periodic},
    )
    return container.mesh(list(particles), cell_size, particle_cell_size, comm)


def cylinder_mesh(
    radius: float = 0.5,
    height: float = 1.0,
    base: Sequence[float] = (0, 0, 0),
    *,
    cell_size: float,
    particles: Iterable[Ellipsoid] = (),
    particle_cell_size: float | None = None,
    comm: MPI.Comm = fd.COMM_WORLD,
) -> fd.MeshGeometry:
    """Mesh an upright cylinder whose bottom has its centre at `base`.

    The faces are "side", "bottom" and "top", and "walls" are all three. The rest is as in `box_mesh`.
    """
    from netgen import occ

    origin = point(base, "base")
    solid = occ.Cylinder(tuple(origin), occ.Z, r=positive(radius, "radius"), h=positive(height, "height"))
    solid.faces.name = "side"
    solid.faces.Min(occ.Z).name, solid.faces.Max(occ.Z).name = "bottom", "top"

    def radial(points: Array) -> Array:
        return (points - origin) * (1, 1, 0)

    def contains(points: Array) -> Mask:
        return (lengths(radial(points)) < radius) & (np.abs(points[:, 2] - origin[2] - height / 2) < height / 2)

    return _Container(solid, contains, {"side": radial}).mesh(list(particles), cell_size, particle_cell_size, comm)


def ball_mesh(
    radius: float = 1.0,
    centre: Sequence[float] = (0, 0, 0),
    *,
    cell_size: float,
    particles: Iterable[Ellipsoid] = (),
    particle_cell_size: float | None = None,
    comm: MPI.Comm = fd.COMM_WORLD,
) -> fd.MeshGeometry:
    """Mesh a ball, whose surface is "wall", or "walls" as in the other containers. The rest is as in `box_mesh`."""
    ball = Sphere(centre, radius)
    container = _Container(_solid(ball, "wall"), lambda x: lengths(x - ball.centre) < radius, {"wall": ball._normals})
    return container.mesh(list(particles), cell_size, particle_cell_size, comm)


@dataclass
class _Container:
    solid: Any
    contains: Callable[[Array], Mask]
    normals: Mapping[str, NormalField] = field(default_factory=dict)
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    seams: Mapping[tuple[str, str], Array] = field(default_factory=dict)

    def mesh(
        self, particles: list[Ellipsoid], cell_size: float, particle_cell_size: float | None, comm: MPI.Comm
    ) -> fd.MeshGeometry:
        names = [particle.name or f"particle_{number}" for number, particle in enumerate(particles, 1)]
        faces = [face.name for face in self.solid.faces]
        groups = {**self.groups, "walls": [name for name in faces if not any(name in pair for pair in self.seams)]}
        self._check(list(zip(names, particles, strict=True)), taken=[*groups, *faces, "particles"])
        shape = self.solid
        for name, particle in zip(names, particles, strict=True):
            solid = _solid(particle, name)
            if particle_cell_size is not None:
                solid.faces.maxh = positive(particle_cell_size, "particle_cell_size")
            shape = shape - solid
        for (first, last), period in self.seams.items():
            _identify(shape, first, last, period)
            cell_size = min(positive(cell_size, "the cell size"), float(lengths(period)) / CELLS_IN_A_PERIOD)
        mesh = mesh_shape(shape, 3, cell_size, comm, periodic=bool(self.seams))
        ids = boundary_names(mesh)
        normals = {**self.normals, **{name: each._normals for name, each in zip(names, particles, strict=True)}}
        # Particles that share a name have no one formula, and get averaged normals.
        attach_exact_normals(mesh, {i: normals[name] for name in normals if names.count(name) < 2 for i in ids[name]})
        groups = {key: members for key, members in {**groups, "particles": names}.items() if members}
        return name_boundaries(mesh, {key: sorted({i for name in groups[key] for i in ids[name]}) for key in groups})

    def _check(self, particles: list[tuple[str, Ellipsoid]], taken: Sequence[str]) -> None:
        for name, particle in particles:
            if name in taken:
                raise ValueError(f"a particle cannot be named {name!r}, since that name is taken")
            if not self.contains(particle._surface_samples()).all():
                raise ValueError(f"{name} at {particle.centre.tolist()} touches the wall or lies outside the container")
        for (first_name, first), (second_name, second) in combinations(particles, 2):
            if first._touches(second):
                raise ValueError(f"{first_name} and {second_name} overlap or touch")


def _identify(shape: Any, first: str, last: str, period: Array) -> None:
    from netgen import occ
    from netgen.meshing import IdentificationType

    translation = occ.gp_Trsf.Translation(tuple(period))
    shape.faces[first].Identify(shape.faces[last], first, IdentificationType.PERIODIC, translation)


def _solid(particle: Ellipsoid, name: str) -> Any:
    from netgen import occ

    centre, (first, second, _) = tuple(particle.centre), particle.axes
    if np.ptp(particle.semi_axes) == 0:
        solid = occ.Sphere(centre, particle.semi_axes[0])
    else:
        solid = occ.Ellipsoid(occ.Axes(centre, n=tuple(first), h=tuple(second)), *particle.semi_axes)
    solid.faces.name = name
    return solid
