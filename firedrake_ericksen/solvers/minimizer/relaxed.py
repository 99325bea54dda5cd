"""The energy of the minimizer's first stage, in which defects move freely."""

import numpy as np
from firedrake.petsc import PETSc

from ...model.director.kinds import DirectorKind, LineField
from ...numerics.arrays import Array, dots, normalised
from ...numerics.linear.elliptic_solver import EllipticSolver
from ...numerics.linear.options import SolverOptions
from ...numerics.matrices import multiply
from ...numerics.rows import Bilinear
from ..descent.lbfgs import Point
from ..descent.unit_length import UnitLengthLandscape

BIAXIAL_PENALTY = 1 / 9
"""Makes the well as stiff against biaxiality as against a change of length."""


class OrderParameter:
    """Any e in the space of a kind's field, scaled so that e = f(n) / radius has length 1 for a director n.

    For tensors in 3D, not every unit e is a director. Those that are solve C(e) = e, where C(e) are the coordinates
    of the traceless part of the tensor's square, suitably scaled. For the other kinds C is zero.

    Parameters
    ----------
    kind
        The kind that is relaxed.
    seen_as
        The kind that the forms see. A relaxed vector can stand for a line field that has no lines.
    """

    def __init__(self, kind: DirectorKind, seen_as: DirectorKind) -> None:
        self.kind, self._seen_as = kind, seen_as
        self._cubic = None
        if isinstance(kind, LineField) and kind.dimension == 3:
            self._cubic = Bilinear(np.sqrt(6) * np.einsum("aij,bjk,cki->abc", *3 * [kind.basis]))
        self._growth = 1 if self._cubic is None else 2

    def field(self, e: Array) -> Array:
        """Return what the terms see: a smooth function of e, which near a director ignores all but turning it.

        For a vector that is 2 e / (1 + |e|^2), and for a tensor M of trace 1 it is M^2 / tr M^2. So |n| <= 1 and
        0 <= N <= I, as the terms expect, and no term gains from a longer e.
        """
        softened = self._softened(e)
        return self.kind.radius * softened if self.kind is self._seen_as else self._seen_as.embed(softened)

    def pull(self, e: Array, derivative: Array) -> Array:
        """Return the derivative with respect to e, from that with respect to `field`."""
        softened = self._softened(e)
        g = self.kind.radius * derivative if self.kind is self._seen_as else self._seen_as.pull(softened, derivative)
        numerator = g + self._product(e, g) - self._growth * dots(g, softened)[:, None] * e
        return 2 * numerator / (1 + self._growth * dots(e, e))[:, None]

    def well(self, e: Array) -> tuple[Array, Array]:
        """Return (|e|^2 - 1)^2 / 8, with a penalty |e|^3 - e . C(e) on biaxiality, and its derivative."""
        squares = dots(e, e)
        values, derivative = (squares - 1) ** 2 / 8, (squares - 1)[:, None] * e / 2
        if self._cubic is not None:
            biaxial = BIAXIAL_PENALTY * (np.sqrt(squares)[:, None] * e - self._product(e, e))
            values, derivative = values + dots(biaxial, e), derivative + 3 * biaxial
        return values, derivative

    def _softened(self, e: Array) -> Array:
        return (2 * e + self._product(e, e)) / (1 + self._growth * dots(e, e))[:, None]

    def _product(self, first: Array, second: Array) -> Array | float:
        """Return the symmetric bilinear form of C."""
        return 0.0 if self._cubic is None else self._cubic(first, second)


STIFFEST_WALL = 1.0
"""Surface terms are weakened to this many times the elastic stiffness of a vertex, or they would pin boojums."""

WELL_IN_THE_PRECONDITIONER = 0.05
"""The well is stiff for one component of e and not at all for the others, so one scalar matrix must compromise."""


class RelaxedLandscape:
    """The energy of an order parameter e without constraint, in a well whose depth sets the width of the cores.

        E[e] = s_0^2 int k_0 r^2 |grad e|^2 / 2 + (1 - k_0) |grad f(e)|^2 / 2 + depth w(e)  +  the terms at (s_0, f(e))

    Here r is the kind's radius and k_0 the least elastic constant. Where e is a director this is the problem's energy
    at s = s_0. A defect is a zero of the smooth field e and can pass through cells, whereas with |n| = 1 the mesh pins
    it. kappa is left out, since its term has a kink at that zero, which pins it too. Even rounded off, it holds the
    propeller's point defect at kappa = 2, which should escape.
    """

    def __init__(self, true: UnitLengthLandscape, parameter: OrderParameter, n: Array, options: SolverOptions) -> None:
        self.vertices, self._free, self._energy = true.vertices, ~true.anchored[:, None], true.energy
        self._parameter, self._scales = parameter, true.discrete.scales
        self._solver = EllipticSolver(self.vertices, true.anchored, options, "u")
        self._laplacian = self.vertices.stiffness
        self._unit = (self._scales.order * parameter.kind.radius) ** 2
        self._depth = 0.0
        self._local, self._wall_order = true.mass, np.full(self.vertices.owned, self._scales.order)
        if self._energy.bulk.forms or self._energy.surface.forms:
            in_bulk, on_walls = (each / self._scales.typical for each in true.local_stiffness(n))
            bulk, (surface, self._wall_axes) = np.linalg.eigvalsh(in_bulk), np.linalg.eigh(on_walls)
            stiffest = STIFFEST_WALL * self._laplacian.getDiagonal().array
            # The terms are proportional to s^2, so a lower s on the wall weakens them.
            weakening = stiffest / np.maximum(np.ptp(surface, axis=1), stiffest)
            self._yielding = stiffest[:, None] / np.maximum(surface - surface[:, :1], stiffest[:, None])
            self._wall_order *= np.sqrt(weakening)
            self._local = (
                true.mass
                + (bulk[:, 1] - bulk[:, 0])
                + weakening * np.sqrt(np.prod(surface[:, [1, -1]] - surface[:, :1], axis=1))
            )
        self._last: tuple[Array, Array] | None = None

    def held_by_the_walls(self, n: Array) -> Array:
        """Reduce each director's tilt on a wall by as much as that was weakened, or the descent would melt it there."""
        if not self._energy.surface.forms:
            return n
        axes = self._wall_axes
        return normalised(np.einsum("via,va->vi", axes, self._yielding * np.einsum("via,vi->va", axes, n)))

    @property
    def true_width(self) -> float:
        """The length over which e heals in a well as deep as the problem's."""
        scales = self._scales
        return self._parameter.kind.radius * (scales.typical / scales.well) ** 0.5 if scales.well else np.inf

    def set_width(self, width: float) -> None:
        """Choose the depth of the well with which e heals over this length."""
        self._depth = self._unit * self._scales.typical / width**2
        well = WELL_IN_THE_PRECONDITIONER * self.vertices.weights / width**2
        self._solver.update(self._laplacian, self._local + well)

    def evaluate(self, values: Array) -> Point:
        """Return the point with these values."""
        vertices, energy, scales = self.vertices, self._energy, self._scales
        well, force = self._parameter.well(values)
        elastic = scales.least * self._unit * self._stiffness(values)
        parts = {
            "elastic": vertices.dot(values, elastic) / 2,
            "well": self._depth * vertices.dot(vertices.weights, well),
        }
        self._last = values, elastic + self._depth * vertices.weights[:, None] * force
        if energy.has_terms:
            field = self._parameter.field(values)
            if scales.least != 1:
                parts["offset"] = (1 - scales.least) * scales.order**2 * vertices.dot(field, self._stiffness(field)) / 2
            energy.set_field(scales.order, field)
            parts["terms"] = sum(energy.volume.parts().values())
            energy.set_field(self._wall_order, field, solve=False)
            parts["terms"] += sum(energy.surface.parts().values())
        return Point(self, values, parts, scale=parts["elastic"] + vertices.energy_scale)

    def gradient(self, values: Array) -> Array:
        """Return the derivative with respect to e."""
        if self._last is None or self._last[0] is not values:
            self.evaluate(values)
            return self.gradient(values)
        gradient, energy, scales = self._last[1], self._energy, self._scales
        if energy.has_terms:
            field = self._parameter.field(values)
            energy.set_field(scales.order, field, solve=False)
            derivative = energy.volume.derivative()
            energy.set_field(self._wall_order, field, solve=False)
            derivative += energy.surface.derivative()
            if scales.least != 1:
                derivative[:, 1:] += (1 - scales.least) * scales.order**2 * self._stiffness(field)
            gradient = gradient + self._parameter.pull(values, derivative[:, 1:])
        return gradient * self._free

    def tangential(self, values: Array, vector: Array) -> Array:
        """Clear the anchored vertices."""
        return vector * self._free

    def move(self, values: Array, step: Array) -> Array:
        """Add the step."""
        return values + step

    def update_preconditioner(self, values: Array, *, starting: bool = False) -> None:
        """Do nothing: the preconditioner does not depend on e."""

    @PETSc.Log.EventDecorator("EricksenPreconditioner")
    def precondition(self, values: Array, vector: Array) -> Array:
        """Apply the inverse Laplacian to each component."""
        return self._solver.solve(vector) / (self._unit * self._scales.typical)

    @property
    def krylov_iterations(self) -> int:
        """The total so far."""
        return self._solver.iterations

    def _stiffness(self, columns: Array) -> Array:
        return np.column_stack([multiply(self._laplacian, column) for column in columns.T])
