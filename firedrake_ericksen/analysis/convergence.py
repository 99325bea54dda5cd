"""Errors against an exact solution, and observed orders of convergence."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import firedrake as fd
from pyadjoint import no_annotations
from scipy.optimize import brentq
from ufl.core.expr import Expr

from ..solvers.result import Result

ORDERS = 0.01, 12
"""An order is sought between these. At 0 its equation is 0 / 0, and no method here comes near the upper end."""


@dataclass(frozen=True, kw_only=True)
class ExactSolution:
    """What is known of the solution of a problem.

    Attributes
    ----------
    s, n
        Functions that take the `SpatialCoordinate` and return a UFL expression.
    """

    energy: float | None = None
    s: Callable[[Expr], Expr] | None = None
    n: Callable[[Expr], Expr] | None = None

    @no_annotations
    def errors(self, result: Result) -> dict[str, float]:
        """Return the error of the energy and the L2 errors of s and n, as far as these are known."""
        errors = {} if self.energy is None else {"energy_error": abs(result.energy - self.energy)}
        x = fd.SpatialCoordinate(result.state.mesh)
        for name, exact, computed in (("s_error", self.s, result.state.s), ("n_error", self.n, result.state.n)):
            if exact is not None:
                difference = computed - exact(x)
                errors[name] = math.sqrt(fd.assemble(fd.inner(difference, difference) * fd.dx(degree=5)))
        return errors


def order_of_errors(steps: Sequence[float], errors: Sequence[float]) -> float | None:
    """Return p such that the last two errors are C step^p, or None if there is none."""
    if len(errors) < 2 or min(errors[-2:]) < 1e-14 * max(1, *errors):
        return None
    return math.log(errors[-2] / errors[-1]) / math.log(steps[-2] / steps[-1])


def order_of_values(steps: Sequence[float], values: Sequence[float]) -> float | None:
    """Return p such that the last three values are an unknown limit plus C step^p, or None if there is none."""
    if len(values) < 3 or values[-1] == values[-2]:
        return None
    ratio = (values[-3] - values[-2]) / (values[-2] - values[-1])
    coarse, fine = steps[-3] / steps[-2], steps[-1] / steps[-2]

    def mismatch(order: float) -> float:
        return (coarse**order - 1) / (1 - fine**order) - ratio

    return brentq(mismatch, *ORDERS) if math.prod(map(mismatch, ORDERS)) < 0 else None
