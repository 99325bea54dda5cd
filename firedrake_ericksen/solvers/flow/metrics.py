"""Scalar products in which the director flows."""

from dataclasses import dataclass
from typing import TypeAlias

import firedrake as fd
import ufl
from ufl.core.expr import Expr
from ufl.domain import extract_unique_domain


@dataclass(frozen=True)
class L2Metric:
    """(t, phi)_* = int t . phi."""

    def __call__(self, t: Expr, phi: Expr) -> ufl.Form:
        """Return the scalar product."""
        return fd.inner(t, phi) * fd.dx(degree=2)


@dataclass(frozen=True)
class WeightedH1Metric:
    """(t, phi)_* = int h^alpha grad t : grad phi, with h the cell diameter and 0 < alpha <= 2."""

    alpha: float

    def __post_init__(self) -> None:
        if not 0 < self.alpha <= 2:
            raise ValueError(f"alpha must lie in (0, 2], not {self.alpha}")
        object.__setattr__(self, "alpha", float(self.alpha))

    def __call__(self, t: Expr, phi: Expr) -> ufl.Form:
        """Return the scalar product."""
        h = fd.CellDiameter(extract_unique_domain(phi))
        return h ** fd.Constant(self.alpha) * fd.inner(fd.grad(t), fd.grad(phi)) * fd.dx(degree=0)


Metric: TypeAlias = L2Metric | WeightedH1Metric
