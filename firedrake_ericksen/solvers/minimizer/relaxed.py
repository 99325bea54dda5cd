"""The energy of the minimizer's first stage, in which defects move freely."""

import numpy as np
from firedrake.petsc import PETSc

from ...model.director.kinds import DirectorKind, TensorLineField
from ...model.state import split
from ...numerics.arrays import Array, dots, normalised
from ...numerics.linear.elliptic_solver import EllipticSolver
from ...numerics.linear.options import SolverOptions
from ...numerics.matrices import multiply
from ...numerics.rows import Bilinear
from ..descent.lbfgs import Point
from ..descent.unit_length import UnitLengthLandscape

BIAXIAL_PENALTY = 1 / 9
"""Makes the well as stiff against biaxiality as against a change of length."""


class RelaxedParameter:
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
        self.kind = kind
        self._seen_as = seen_as
        self._cubic = None
        if isinstance(kind, TensorLineField) and kind.dimension == 3:
            self._cubic = Bilinear(np.sqrt(6) * np.einsum("aij,bjk,cki->abc", kind.basis, kind.basis, kind.basis))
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
        values = (squares - 1) ** 2 / 8
        derivative = (squares - 1)[:, None] * e / 2
        if self._cubic is not None:
            biaxial = BIAXIAL_PENALTY * (np.sqrt(squares)[:, None] * e - self._product(e, e))
            values += dots(biaxial, e)
            derivative += 3 * biaxial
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

    def __init__(
        self, true: UnitLengthLandscape, parameter: RelaxedParameter, n: Array, options: SolverOptions
    ) -> None:
        self.vertices = true.vertices
        self._free = ~true.anchored[:, None]
        self._fields = true.fields
        self._scales = true.discrete.scales
        self._parameter = parameter
        self._solver = EllipticSolver(self.vertices, true.anchored, options, "u")
        self._laplacian = self.vertices.stiffness
        self._unit = (self._scales.order * parameter.kind.radius) ** 2
        self._depth = 0.0
        self._local_diagonal = true.mass
        self._weakening = np.ones(self.vertices.owned)
        self._evaluated_at: Array | None = None
        if self._fields.has_local_terms:
            self._take_local_terms(n)

    def _take_local_terms(self, n: Array) -> None:
        """Weaken the surface terms, and add the curvature of all local terms to the preconditioner's diagonal."""
        in_bulk, on_walls = self._fields.assemble_local_stiffness(self._scales.order, n)
        bulk = np.linalg.eigvalsh(in_bulk / self._scales.typical)
        surface, self._wall_axes = np.linalg.eigh(on_walls / self._scales.typical)
        stiffest = STIFFEST_WALL * self._laplacian.getDiagonal().array
        self._yielding = stiffest[:, None] / np.maximum(surface - surface[:, :1], stiffest[:, None])
        self._weakening = stiffest / np.maximum(np.ptp(surface, axis=1), stiffest)
        of_the_bulk = bulk[:, 1] - bulk[:, 0]
        of_the_walls = np.sqrt((surface[:, 1] - surface[:, 0]) * (surface[:, -1] - surface[:, 0]))
        self._local_diagonal = self._local_diagonal + of_the_bulk + self._weakening * of_the_walls

    def held_by_the_walls(self, n: Array) -> Array:
        """Reduce each director's tilt on a wall by as much as that was weakened, or the descent would melt it there."""
        if not self._fields.surface.forms:
            return n
        along_the_axes = np.einsum("via,vi->va", self._wall_axes, n)
        return normalised(np.einsum("via,va->vi", self._wall_axes, self._yielding * along_the_axes))

    @property
    def true_width(self) -> float:
        """The length over which e heals in a well as deep as the problem's."""
        return self._parameter.kind.radius * self._scales.core_width

    def set_width(self, width: float) -> None:
        """Choose the depth of the well with which e heals over this length."""
        self._depth = self._unit * self._scales.typical / width**2
        well = WELL_IN_THE_PRECONDITIONER * self.vertices.weights / width**2
        self._solver.update(self._laplacian, self._local_diagonal + well)

    def evaluate(self, values: Array) -> Point:
        """Return the point with these values."""
        vertices = self.vertices
        fields = self._fields
        scales = self._scales
        well, well_derivative = self._parameter.well(values)
        elastic_derivative = scales.least * self._unit * self._stiffness(values)
        parts = {
            "elastic": vertices.dot(values, elastic_derivative) / 2,
            "well": self._depth * vertices.dot(vertices.weights, well),
        }
        self._evaluated_at = values
        self._gradient_without_terms = elastic_derivative + self._depth * vertices.weights[:, None] * well_derivative
        if fields.has_terms:
            field = self._parameter.field(values)
            if scales.least != 1:
                parts["offset"] = (1 - scales.least) * scales.order**2 * vertices.dot(field, self._stiffness(field)) / 2
            fields.set_field(scales.order, field)
            parts["terms"] = sum(fields.volume.energies().values())
            parts["terms"] += sum(fields.weakened_surface(self._weakening).energies().values())
        return Point(self, values, parts, scale=parts["elastic"] + vertices.energy_scale)

    def gradient(self, values: Array) -> Array:
        """Return the derivative with respect to e."""
        if values is not self._evaluated_at:
            self.evaluate(values)
        fields = self._fields
        scales = self._scales
        gradient = self._gradient_without_terms
        if fields.has_terms:
            field = self._parameter.field(values)
            fields.set_field(scales.order, field, solve=False)
            derivative = fields.volume.derivative()
            derivative += fields.weakened_surface(self._weakening).derivative()
            _, by_field = split(derivative)
            if scales.least != 1:
                by_field += (1 - scales.least) * scales.order**2 * self._stiffness(field)
            gradient = gradient + self._parameter.pull(values, by_field)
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
