"""A functional whose derivatives UFL takes on demand."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import has_type

from ...numerics.arrays import Array
from ...numerics.assembly import FiredrakeAssembler


class DifferentiableSum:
    """A sum of integrals, whose derivatives are compiled when they are first asked for."""

    def __init__(self, parts: Sequence[ufl.Form]) -> None:
        self._parts = parts
        self._derivatives: dict[fd.Function, FiredrakeAssembler | None] = {}

    def value(self) -> float:
        """Return the value for the present values of its Functions."""
        return self._form.number() if self._form else 0.0

    def derivative(self, function: fd.Function) -> Array:
        """Return the derivative with respect to the coefficients of one Function."""
        if function not in self._derivatives:
            parts = [fd.derivative(part, function) for part in self._depending_on(function)]
            self._derivatives[function] = FiredrakeAssembler.unless_zero(sum(parts)) if parts else None
        form = self._derivatives[function]
        return form.vector() if form else np.zeros_like(function.dat.data_ro)

    def along(self, directions: Mapping[fd.Function, fd.Function]) -> "DifferentiableSum":
        """Return the derivative when each of these Functions moves in its direction."""
        parts = []
        for function, direction in directions.items():
            parts += [fd.derivative(part, function, direction) for part in self._depending_on(function)]
        return DifferentiableSum(parts)

    @cached_property
    def _form(self) -> FiredrakeAssembler | None:
        return FiredrakeAssembler.unless_zero(sum(self._parts))

    def _depending_on(self, function: fd.Function) -> list[ufl.Form]:
        return [part for part in self._parts if function in extract_coefficients(part)]


def may_be_controlled(expression: ufl.core.expr.Expr) -> bool:
    """Tell whether it holds what pyadjoint follows: a Function, or the position."""
    return bool(extract_coefficients(expression)) or has_type(expression, ufl.SpatialCoordinate)
