"""Errors against an exact solution, and the table of a study with its observed orders."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import firedrake as fd
from pyadjoint import no_annotations
from scipy.optimize import brentq
from ufl.core.expr import Expr

from ..solvers.result import Result
from ..support.tables import Row, aligned, html_table, table

ORDERS = 0.01, 12
"""An order is sought between these. At 0 its equation is 0 / 0, and no method here comes near the upper end."""

ROUNDING_ERROR = 1e-14
"""A smaller error is rounding, and has no order."""

QUADRATURE_DEGREE = 5
"""Of the L2 errors. The square of a P1 function's error is of degree 4 in its leading term."""


@dataclass(frozen=True, kw_only=True)
class ExactSolution:
    """What is known of the solution of a problem.

    Attributes
    ----------
    energy
        The least energy.
    s, n
        Functions that take the `SpatialCoordinate` and return a UFL expression.
    """

    energy: float | None = None
    s: Callable[[Expr], Expr] | None = None
    n: Callable[[Expr], Expr] | None = None

    @no_annotations
    def errors(self, result: Result) -> dict[str, float]:
        """Measure a result against what is known.

        Parameters
        ----------
        result
            A solve of the problem, on any mesh.

        Returns
        -------
        dict
            The absolute "energy_error", and the L2 norms "s_error" and "n_error", as far as these are known. A line
            field takes the signs of the exact director at the vertices.
        """
        errors = {} if self.energy is None else {"energy_error": abs(result.energy - self.energy)}
        x = fd.SpatialCoordinate(result.state.mesh)
        n = result.state.n
        if self.n is not None and result.state.line_field:
            n = fd.Function(n.function_space()).interpolate(fd.conditional(fd.inner(n, self.n(x)) < 0, -n, n))
        for name, exact, computed in (("s_error", self.s, result.state.s), ("n_error", self.n, n)):
            if exact is not None:
                difference = computed - exact(x)
                errors[name] = math.sqrt(
                    fd.assemble(fd.inner(difference, difference) * fd.dx(degree=QUADRATURE_DEGREE))
                )
        return errors


def order_of_errors(steps: Sequence[float], errors: Sequence[float]) -> float | None:
    """Return p such that the last two errors are C step^p, or None if there is none."""
    if len(errors) < 2 or min(errors[-2:]) < ROUNDING_ERROR * max(1, *errors):
        return None
    return math.log(errors[-2] / errors[-1]) / math.log(steps[-2] / steps[-1])


def order_of_values(steps: Sequence[float], values: Sequence[float]) -> float | None:
    """Return p such that the last three values are an unknown limit plus C step^p, or None if there is none."""
    if len(values) < 3 or values[-1] == values[-2]:
        return None
    ratio = (values[-3] - values[-2]) / (values[-2] - values[-1])
    coarse = steps[-3] / steps[-2]
    fine = steps[-1] / steps[-2]

    def mismatch(order: float) -> float:
        return (coarse**order - 1) / (1 - fine**order) - ratio

    lowest, highest = ORDERS
    return brentq(mismatch, lowest, highest) if mismatch(lowest) * mismatch(highest) < 0 else None


LABELS = {
    "iterations": "N",
    "energy": "E",
    "min_s": "min s",
    "unit_length_error": "err_n",
    "energy_error": "|E - exact|",
    "s_error": "L2 error of s",
    "n_error": "L2 error of n",
}


@dataclass(frozen=True)
class Study:
    """The rows of a study, the same on every rank. It prints as a table.

    Attributes
    ----------
    variable
        The key of what was varied: "h", "tau" or "case".
    rows
        Dictionaries with the Result's numbers, the errors, and each error's order under its key plus "_order".
        Without an exact energy, "energy_order" comes from the last three energies.
    """

    variable: str
    rows: list[Row]

    def __str__(self) -> str:
        """Return the table."""
        return aligned(self._cells())

    def _repr_html_(self) -> str:
        headings, *rows = self._cells() or [()]
        return html_table(rows, headings)

    def _cells(self) -> list[tuple[str, ...]]:
        keys = self.rows[0] if self.rows else {}
        orders = [key for key in keys if key.endswith("_order")]
        return table(self.rows, LABELS | dict.fromkeys(orders, "order"), dict.fromkeys(orders, ".2f"))


def with_orders(variable: str, rows: list[Row]) -> Row:
    """Return the last row with an order after each quantity that has one."""
    steps = [row[variable] for row in rows]
    extended = {}
    for key, value in rows[-1].items():
        extended[key] = value
        if key.endswith("_error"):
            extended[f"{key}_order"] = order_of_errors(steps, [row[key] for row in rows])
        elif key == "energy" and "energy_error" not in rows[-1]:
            extended["energy_order"] = order_of_values(steps, [row[key] for row in rows])
    return extended
