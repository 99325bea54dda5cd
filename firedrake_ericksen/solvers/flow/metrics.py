"""Scalar products in which the director flows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import firedrake as fd
import ufl
from ufl.core.expr import Expr
from ufl.domain import extract_unique_domain

from ...geometry.arrays.pieces import pieces_without
from ...numerics.arrays import Mask
from ...numerics.vertices import Vertices

Metric: TypeAlias = Callable[[Expr, Expr], ufl.Form]


@dataclass(frozen=True)
class L2Metric:
    """The plain scalar product of the director's flow, (t, phi)_* = int t . phi."""

    def __call__(self, t: Expr, phi: Expr) -> ufl.Form:
        """Write the scalar product in UFL.

        Parameters
        ----------
        t, phi
            The velocity and the test function, both scalars or both vectors.

        Returns
        -------
        ufl.Form
            (t, phi)_*.
        """
        return fd.inner(t, phi) * fd.dx(degree=2)


@dataclass(frozen=True)
class WeightedH1Metric:
    """(t, phi)_* = int h^alpha grad t : grad phi, with h the cell diameter and 0 < alpha <= 2.

    On a piece of the mesh without strong anchoring that is no norm, and the flow adds int h^alpha t . phi / D^2 there,
    with D the diameter of the mesh.

    Parameters
    ----------
    alpha
        The power of h.

    Raises
    ------
    ValueError
        If alpha is out of its range.
    """

    alpha: float

    def __post_init__(self) -> None:
        if not 0 < self.alpha <= 2:
            raise ValueError(f"alpha must lie in (0, 2], not {self.alpha}")
        object.__setattr__(self, "alpha", float(self.alpha))

    def __call__(self, t: Expr, phi: Expr) -> ufl.Form:
        """Write the scalar product in UFL.

        Parameters
        ----------
        t, phi
            The velocity and the test function, both scalars or both vectors.

        Returns
        -------
        ufl.Form
            (t, phi)_*.
        """
        h = fd.CellDiameter(extract_unique_domain(phi))
        return h ** fd.Constant(self.alpha) * fd.inner(fd.grad(t), fd.grad(phi)) * fd.dx(degree=0)


def as_a_norm(metric: Metric, vertices: Vertices, anchored: Mask) -> Metric:
    """Complete the weighted H1 metric on pieces without anchoring, where a uniform director would turn at no cost."""
    if not isinstance(metric, WeightedH1Metric):
        return metric
    loose = pieces_without(vertices, anchored)
    if not vertices.any(loose):
        return metric
    h = fd.CellDiameter(vertices.mesh)
    weight = vertices.function(loose / vertices.diameter**2) * h ** fd.Constant(metric.alpha)
    return lambda t, phi: metric(t, phi) + weight * fd.inner(t, phi) * fd.dx(degree=2)


def require_metric(metric: Metric, space: fd.FunctionSpace) -> None:
    """Raise unless this gives a bilinear form with the sparsity of a mass matrix."""
    is_function = callable(metric) and not isinstance(metric, type)
    form = metric(fd.TrialFunction(space), fd.TestFunction(space)) if is_function else None
    if not (isinstance(form, ufl.Form) and len(form.arguments()) == 2):
        raise TypeError(f"metric must be L2Metric(), WeightedH1Metric(alpha) or (t, phi) -> form, not {metric!r}")
    if {each.integral_type() for each in form.integrals()} - {"exterior_facet"} != {"cell"}:
        raise ValueError("a metric must be an integral over dx, and may add one over ds")
