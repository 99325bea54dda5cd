"""Containers with named boundaries, with or without particles in them."""

from collections.abc import Iterable, Sequence

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ...numerics.arrays import Array, Mask, lengths
from ...support.checks import positive
from .containers import Container, Seam, particle_solid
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
        among the "walls", and particles may cross them. No cell is larger than a third of a period.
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
    walled = np.array([axis not in periodic for axis in "xyz"])
    container = Container(
        solid,
        lambda x: np.minimum(x - low, high - x)[:, walled].min(axis=1, initial=1) > 0,
        groups={"sides": names[0] + names[1]},
        seams=[Seam(axis, names[axis], low[axis], high[axis]) for axis in range(3) if not walled[axis]],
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

    return Container(solid, contains, {"side": radial}).mesh(list(particles), cell_size, particle_cell_size, comm)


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
    container = Container(
        particle_solid(ball, "wall"), lambda x: lengths(x - ball.centre) < radius, {"wall": ball._normals}
    )
    return container.mesh(list(particles), cell_size, particle_cell_size, comm)
