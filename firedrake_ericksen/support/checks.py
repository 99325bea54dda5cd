"""The types of users' arguments, checks on their numbers, and conversion to UFL."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from os import PathLike
from typing import Any, TypeAlias

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from pyadjoint import AdjFloat, annotate_tape
from ufl.corealg.traversal import traverse_unique_terminals

PathName: TypeAlias = str | PathLike[str]
Scalar: TypeAlias = float | ufl.core.expr.Expr
Vector: TypeAlias = Sequence[Scalar] | np.ndarray | ufl.core.expr.Expr


def is_uniform(value: Any) -> bool:
    """Tell whether `value` is a Constant or a Function in the "R" space."""
    if isinstance(value, fd.Function):
        return value.ufl_element().family() == "Real"
    return isinstance(value, fd.Constant)


def present_number(value: Any, *, zero: Any = None) -> float | None:
    """Return the present value of a number, or of an expression in uniform scalars, and otherwise None.

    One of those scalars may be taken for `zero`.
    """
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real):
        return float(value)
    if not isinstance(value, ufl.core.expr.Expr) or value.ufl_shape:
        return None
    symbols = [each for each in traverse_unique_terminals(value) if not isinstance(each, ufl.classes.ScalarValue)]
    if not all(is_uniform(each) and not each.ufl_shape for each in symbols):
        return None
    numbers = {each: 0.0 if each is zero else float(each) for each in symbols}
    return numbers[value] if is_uniform(value) else float(ufl.replace(value, numbers))


def positive(value: Any, name: str) -> float:
    """Return `value` as a float, which must be positive and finite."""
    number = present_number(value)
    if number is None:
        raise TypeError(f"{name} must be a number, the same everywhere, not {type(value).__name__}")
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {number}")
    return number


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """Return `value`, which must be an integer that is at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}")
    return int(value)


def as_expression(value: Scalar | Vector, name: str) -> ufl.core.expr.Expr:
    """Convert to UFL. Numbers become Constants, so that one compiled kernel serves all their values."""
    if isinstance(value, ufl.core.expr.Expr):
        return value
    if _is_taped(value):
        raise TypeError(
            f"{name} is a number on the adjoint tape, and would lose its derivative here. Assign it to a Function in "
            'the "R" space, or pass float(value) if it does not depend on the controls'
        )
    if isinstance(value, Real):
        return fd.Constant(float(value))
    if isinstance(value, tuple | list | np.ndarray) and len(value) > 0:
        if all(isinstance(entry, Real) and not _is_taped(entry) for entry in value):
            return fd.Constant([float(entry) for entry in value])
        return ufl.as_vector([as_expression(entry, name) for entry in value])
    raise TypeError(f"{name} must be a number, a tuple, a UFL expression or a Function, not {value!r}")


def _is_taped(value: Any) -> bool:
    return isinstance(value, AdjFloat) and annotate_tape()


def coefficient(value: Scalar | Vector, name: str, *, rank: int = 0, sign: str = "") -> ufl.core.expr.Expr:
    """Convert a material coefficient to UFL, and check it as far as its values are at hand.

    Parameters
    ----------
    rank
        0 for a scalar, 1 for a vector.
    sign
        "positive", "non-negative", or empty for any sign.
    """
    expression = as_expression(value, name)
    if len(expression.ufl_shape) != rank:
        raise ValueError(f"{name} must be a {'vector' if rank else 'scalar'}, but has the shape {expression.ufl_shape}")
    if isinstance(expression, fd.Constant | fd.Function):
        values = expression.dat.data_ro
    else:
        number = present_number(expression)
        values = np.array([] if number is None else [number])
    wrong = ~np.isfinite(values)
    if sign:
        wrong |= values <= 0 if sign == "positive" else values < 0
    comm = expression.comm if isinstance(expression, fd.Function) else MPI.COMM_SELF
    examples = comm.allreduce(values[wrong][:1].tolist())
    if examples:
        wanted = f"{sign} and finite" if sign else "finite"
        raise ValueError(f"{name} must be {wanted}, not {examples[0]}")
    return expression


def recheck(owner: object) -> None:
    """Check again the coefficients whose signs an object lists in `_SIGNS`, since their values may have changed."""
    for name, sign in getattr(owner, "_SIGNS", ()):
        value = getattr(owner, name)
        if value is not None:
            for each in values_of(value):
                coefficient(each, name, sign=sign)


def values_of(datum: Any) -> list[Any]:
    """Return the one value of a datum, or those that it has by region."""
    return list(datum.values()) if isinstance(datum, Mapping) else [datum]


def as_list(value: Any) -> list[Any]:
    """Return one name or id, or several, as a list. An array gives plain numbers and strings."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def did_you_mean(given: object, names: Iterable[str]) -> str:
    """Return a hint at the most similar name, to follow a wrong one in a message, or nothing."""
    similar = difflib.get_close_matches(str(given), names, n=1)
    return f" (did you mean {similar[0]!r}?)" if similar else ""
