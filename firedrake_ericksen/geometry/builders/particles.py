"""Colloidal particles, to be cut out of a container."""

from collections.abc import Sequence
from copy import copy
from itertools import product
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import minimize_scalar

from ...numerics.arrays import Array, normalised
from ...support.checks import as_list, positive

CLEARANCE = 1e-3
"""A gap below this fraction of a particle's size counts as contact."""

ORTHOGONAL = 1e-6
"""The cosine between two axes may be this large, which allows for directions that are typed with six digits."""


def point(value: Sequence[float], name: str) -> Array:
    """Return three finite coordinates as an array."""
    coordinates = np.asarray(value, dtype=float)
    if coordinates.shape != (3,) or not np.isfinite(coordinates).all():
        raise ValueError(f"{name} must be three finite numbers, not {value!r}")
    return coordinates


class Ellipsoid:
    """An ellipsoidal particle, for the `particles` of `box_mesh`, `cylinder_mesh` and `ball_mesh`.

    Its surface is sum_i ((x - centre) . e_i / a_i)^2 = 1, for the semi-axes a_i and the unit axes e_i.

    Parameters
    ----------
    centre
        Its three coordinates.
    semi_axes
        The three half lengths.
    axes
        Their three orthogonal directions, of any length. By default they are x, y and z.
    name
        The name of its surface, by default "particle_1", "particle_2" and so on.

    Raises
    ------
    ValueError
        If the centre is not three finite numbers, the semi-axes are not three positive ones, or the axes are not three
        orthogonal directions.

    Examples
    --------
    >>> rod = Ellipsoid((0.5, 0.5, 0.5), (0.3, 0.1, 0.1), axes=[(1, 1, 0), (-1, 1, 0), (0, 0, 1)])
    """

    def __init__(
        self,
        centre: Sequence[float],
        semi_axes: Sequence[float],
        *,
        axes: Sequence[Sequence[float]] = ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
        name: str | None = None,
    ) -> None:
        self.centre = point(centre, "a particle's centre")
        self.semi_axes = np.array([positive(each, "a semi-axis") for each in point(semi_axes, "semi_axes")])
        directions = np.array([point(axis, "an axis") for axis in axes])
        self.axes = normalised(directions)
        if len(self.axes) != 3 or not np.allclose(self.axes @ self.axes.T, np.eye(3), atol=ORTHOGONAL):
            raise ValueError(f"axes must be three orthogonal directions, not {axes!r}")
        self.name = name
        # The surface is (x - centre) . shape^-1 (x - centre) = 1.
        self._shape: np.ndarray = self.axes.T @ np.diag(self.semi_axes**2) @ self.axes
        self._half_widths = np.sqrt(np.diag(self._shape))

    def _moved(self, shift: Array) -> "Ellipsoid":
        moved = copy(self)
        moved.centre = self.centre + shift
        return moved

    def _solid(self, name: str) -> Any:
        """Return an OCC solid whose surface has this name."""
        from netgen import occ

        centre = tuple(self.centre)
        first, second, _ = self.axes
        if np.ptp(self.semi_axes) == 0:
            solid = occ.Sphere(centre, self.semi_axes[0])
        else:
            solid = occ.Ellipsoid(occ.Axes(centre, n=tuple(first), h=tuple(second)), *self.semi_axes)
        solid.faces.name = name
        return solid

    def _normals(self, points: Array) -> Array:
        return np.linalg.solve(self._shape, (points - self.centre).T).T

    def _surface_samples(self) -> Array:
        """Return points all over the surface, after growing it by the clearance."""
        polar_grid, azimuth_grid = np.meshgrid(np.radians(range(181)), np.radians(range(0, 361, 2)))
        polar = polar_grid.ravel()
        azimuth = azimuth_grid.ravel()
        sphere = np.column_stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
        return self.centre + (1 + CLEARANCE) * (sphere * self.semi_axes) @ self.axes

    def _touches(self, other: "Ellipsoid") -> bool:
        """Use Perram and Wertheim's contact function: the square of the factor by which both can grow."""
        offset = other.centre - self.centre
        if np.linalg.norm(offset) > (1 + CLEARANCE) * (self.semi_axes.max() + other.semi_axes.max()):
            return False

        def negative_contact(t: float) -> float:
            blend = (1 - t) * self._shape + t * other._shape
            return -t * (1 - t) * float(offset @ np.linalg.solve(blend, offset))

        contact = -minimize_scalar(negative_contact, bounds=(0, 1), method="bounded").fun
        return contact < (1 + CLEARANCE) ** 2


class Sphere(Ellipsoid):
    """A spherical particle, for the `particles` of `box_mesh`, `cylinder_mesh` and `ball_mesh`.

    Parameters
    ----------
    centre
        Its three coordinates.
    radius
        Its radius.
    name
        The name of its surface, by default "particle_1", "particle_2" and so on.

    Raises
    ------
    ValueError
        If the centre is not three finite numbers, or the radius is not positive and finite.
    TypeError
        If the radius is not a number.
    """

    def __init__(self, centre: Sequence[float], radius: float, *, name: str | None = None) -> None:
        super().__init__(centre, [positive(radius, "radius")] * 3, name=name)


class NetgenSolid:
    """A particle of any shape, which a container handles like an `Ellipsoid`. Its centre is that of its box."""

    def __init__(self, shape: Any) -> None:
        self._shape = shape
        self.name: str | None = next((each.name for each in shape.solids if each.name), None)
        self.face_names: list[str] = list(dict.fromkeys(face.name for face in shape.faces if face.name))
        low, high = np.array([[corner[axis] for axis in range(3)] for corner in shape.bounding_box])
        self.centre = (low + high) / 2
        self._half_widths = (high - low) / 2
        self._shift = np.zeros(3)

    def _moved(self, shift: Array) -> "NetgenSolid":
        moved = copy(self)
        moved.centre = self.centre + shift
        moved._shift = self._shift + shift
        return moved

    def _solid(self, name: str) -> Any:
        """Return a copy whose faces have this name, followed by a slash and their own if they have one."""
        solid = self._shape.Move(tuple(self._shift))
        # Or the liquid crystal would inherit it.
        solid.solids.name = None
        for face in set(solid.faces):
            face.name = f"{name}/{face.name}" if face.name else name
        return solid


Particle: TypeAlias = Ellipsoid | NetgenSolid


def as_particles(given: Any) -> list[Particle]:
    """Return one particle or several as a list, with Netgen's solids wrapped."""
    from netgen import occ

    particles: list[Particle] = []
    for each in [given] if isinstance(given, occ.TopoDS_Shape) else as_list(given):
        if isinstance(each, Ellipsoid):
            particles.append(each)
        elif isinstance(each, occ.TopoDS_Shape) and len(each.solids):
            particles.append(NetgenSolid(each))
        else:
            what = "a shape without a volume" if isinstance(each, occ.TopoDS_Shape) else type(each).__name__
            raise TypeError(f"a particle must be a Sphere, an Ellipsoid or a solid of netgen.occ, not {what}")
    return particles


def clearance(particle: Particle) -> float:
    """Return the least gap around a particle."""
    return CLEARANCE * float(particle._half_widths.min())


def touch(first: Particle, second: Particle) -> bool:
    """Tell whether two particles overlap or touch."""
    if isinstance(first, Ellipsoid) and isinstance(second, Ellipsoid):
        return first._touches(second)
    gap = clearance(first) + clearance(second)
    if (np.abs(first.centre - second.centre) > first._half_widths + second._half_widths + gap).any():
        return False
    # OpenCascade's distance is 0 within a solid, but not within a compound of them.
    pairs = product(first._solid("first").solids, second._solid("second").solids)
    return any(one.Distance(other) < gap for one, other in pairs)
