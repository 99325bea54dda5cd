"""Containers with named boundaries, with or without particles in them."""

from collections.abc import Iterable, Sequence
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ...numerics.arrays import Array, Mask, lengths
from ...support.checks import positive
from .containers import Container, Seam
from .particles import Ellipsoid, Sphere, point

BOX_FACES = (("left", "right"), ("front", "back"), ("bottom", "top"))
"""The names of the lower and the upper face along each axis."""


def box_mesh(
    lower: Sequence[float] = (0, 0, 0),
    upper: Sequence[float] = (1, 1, 1),
    *,
    cell_size: float,
    particles: Iterable[Ellipsoid | Any] = (),
    particle_cell_size: float | None = None,
    periodic: str = "",
    comm: MPI.Comm = fd.COMM_WORLD,
) -> fd.MeshGeometry:
    """Mesh the box between two corners, without its particles.

    The faces are "left" and "right" (x), "front" and "back" (y), "bottom" and "top" (z). "sides" are the first four
    and "walls" all six.

    Parameters
    ----------
    lower, upper
        The corners with the smallest and with the largest coordinates.
    cell_size
        The size of the cells, which is Netgen's `maxh`. They are smaller where a surface is strongly curved.
    particles
        What to cut out: each a `Sphere`, an `Ellipsoid` or a solid of `netgen.occ`. Each one's surface has its own
        name, and "particles" are all of them.
    particle_cell_size
        A smaller size on the particles, from which the cells grow gradually.
    periodic
        The axes along which the box repeats, such as "xy". The faces across them keep their names, but are no longer
        among the "walls", and particles may cross them. No cell is larger than a third of a period.
    comm
        The ranks that share the mesh.

    Returns
    -------
    MeshGeometry
        A mesh of tetrahedra with named boundaries. It knows the exact normals of its curved surfaces until it moves.

    Raises
    ------
    ValueError
        If the corners, a size or `periodic` make no sense; if a particle touches a wall or another particle, lies
        outside, or has a name that is taken; if it grazes a periodic face or is wider than a period; if a solve on so
        many cells could not fit in memory; or if Netgen cannot mesh the shape.
    TypeError
        If a size is not a number, or a particle is no solid.

    Examples
    --------
    >>> mesh = box_mesh(cell_size=0.2, particles=[Sphere((0.5, 0.5, 0.5), 0.2)], periodic="xy")
    """
    from netgen import occ

    low = point(lower, "lower")
    high = point(upper, "upper")
    if not (low < high).all():
        raise ValueError(f"upper={upper} must exceed lower={lower} in every coordinate")
    if not isinstance(periodic, str) or set(periodic) - set("xyz"):
        raise ValueError(f"periodic must be a string of axes, such as 'x' or 'xy', not {periodic!r}")
    solid = occ.Box(tuple(low), tuple(high))
    for direction, (first, last) in zip((occ.X, occ.Y, occ.Z), BOX_FACES, strict=True):
        solid.faces.Min(direction).name = first
        solid.faces.Max(direction).name = last
    walled = np.array([axis not in periodic for axis in "xyz"])

    def contains(points: Array) -> Mask:
        between_the_faces = (low < points) & (points < high)
        return np.asarray(between_the_faces[:, walled].all(axis=1))

    seams = [Seam(axis, BOX_FACES[axis], low[axis], high[axis]) for axis in range(3) if not walled[axis]]
    container = Container(solid, contains, groups={"sides": BOX_FACES[0] + BOX_FACES[1]}, seams=seams)
    return container.mesh(particles, cell_size, particle_cell_size, comm)


def cylinder_mesh(
    radius: float = 0.5,
    height: float = 1.0,
    base: Sequence[float] = (0, 0, 0),
    *,
    cell_size: float,
    particles: Iterable[Ellipsoid | Any] = (),
    particle_cell_size: float | None = None,
    comm: MPI.Comm = fd.COMM_WORLD,
) -> fd.MeshGeometry:
    """Mesh a cylinder along z, without its particles.

    The faces are "side", "bottom" and "top", and "walls" are all three.

    Parameters
    ----------
    radius, height
        Those of the cylinder.
    base
        The centre of its bottom.
    cell_size
        The size of the cells, which is Netgen's `maxh`. They are smaller where a surface is strongly curved.
    particles
        What to cut out: each a `Sphere`, an `Ellipsoid` or a solid of `netgen.occ`. Each one's surface has its own
        name, and "particles" are all of them.
    particle_cell_size
        A smaller size on the particles, from which the cells grow gradually.
    comm
        The ranks that share the mesh.

    Returns
    -------
    MeshGeometry
        A mesh of tetrahedra with named boundaries. It knows the exact normals of its curved surfaces until it moves.

    Raises
    ------
    ValueError
        If a length is not positive or `base` is no point; if a particle touches a wall or another particle, lies
        outside, or has a name that is taken; if a solve on so many cells could not fit in memory; or if Netgen cannot
        mesh the shape.
    TypeError
        If a size is not a number, or a particle is no solid.
    """
    from netgen import occ

    origin = point(base, "base")
    solid = occ.Cylinder(tuple(origin), occ.Z, r=positive(radius, "radius"), h=positive(height, "height"))
    solid.faces.name = "side"
    solid.faces.Min(occ.Z).name = "bottom"
    solid.faces.Max(occ.Z).name = "top"

    def radial(points: Array) -> Array:
        return (points - origin) * (1, 1, 0)

    def contains(points: Array) -> Mask:
        above_base = points[:, 2] - origin[2]
        return (lengths(radial(points)) < radius) & (above_base > 0) & (above_base < height)

    container = Container(solid, contains, normals={"side": radial})
    return container.mesh(particles, cell_size, particle_cell_size, comm)


def ball_mesh(
    radius: float = 1.0,
    centre: Sequence[float] = (0, 0, 0),
    *,
    cell_size: float,
    particles: Iterable[Ellipsoid | Any] = (),
    particle_cell_size: float | None = None,
    comm: MPI.Comm = fd.COMM_WORLD,
) -> fd.MeshGeometry:
    """Mesh a ball, without its particles.

    Its surface is "wall", or "walls" as in the other containers.

    Parameters
    ----------
    radius, centre
        Those of the ball.
    cell_size
        The size of the cells, which is Netgen's `maxh`. They are smaller where a surface is strongly curved.
    particles
        What to cut out: each a `Sphere`, an `Ellipsoid` or a solid of `netgen.occ`. Each one's surface has its own
        name, and "particles" are all of them.
    particle_cell_size
        A smaller size on the particles, from which the cells grow gradually.
    comm
        The ranks that share the mesh.

    Returns
    -------
    MeshGeometry
        A mesh of tetrahedra with named boundaries. It knows the exact normals of its curved surfaces until it moves.

    Raises
    ------
    ValueError
        If a length is not positive or `centre` is no point; if a particle touches a wall or another particle, lies
        outside, or has a name that is taken; if a solve on so many cells could not fit in memory; or if Netgen cannot
        mesh the shape.
    TypeError
        If a size is not a number, or a particle is no solid.
    """
    ball = Sphere(centre, radius)

    def contains(points: Array) -> Mask:
        return lengths(points - ball.centre) < radius

    container = Container(ball._solid("wall"), contains, normals={"wall": ball._normals})
    return container.mesh(particles, cell_size, particle_cell_size, comm)
