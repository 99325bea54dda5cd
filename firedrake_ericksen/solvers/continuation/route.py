"""The values that a sweep gives its Constant, one after the other."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import firedrake as fd
import numpy as np

from ...numerics.arrays import Array, lengths
from ...support.checks import is_uniform

Value: TypeAlias = float | tuple[float, ...]

PATH = "path"
"""The column with the distance travelled, for vectors that do not lie on one line."""


class Route:
    """A Constant and its values. Each value is an array, also for a scalar.

    Attributes
    ----------
    along
        The column that orders the values: the component that varies most if they lie on a line, and else `PATH`.
    positions, directions
        For each value its entry in that column, and whether it is reached going "up" or "down".
    span
        The diagonal of the box around the values.
    """

    def __init__(self, constant: Any, values: Iterable[Any], name: str, *, back: bool) -> None:
        if not is_uniform(constant) or len(constant.ufl_shape) > 1:
            raise TypeError(
                'a sweep changes a scalar or vector Constant, or a Function in the "R" space, that the problem was '
                f"built with, not {type(constant).__name__}"
            )
        if not isinstance(name, str) or not name:
            raise ValueError(f"name must be a string that is not empty, not {name!r}")
        self.name = name
        self._constant = constant
        outward = _checked(values, constant.ufl_shape)
        self._keys = _column_names(name, constant.ufl_shape)
        self.span = float(lengths(np.ptp(outward, axis=0)))
        if np.linalg.matrix_rank(outward - outward[0], tol=1e-9 * self.span) <= 1:
            component = int(np.ptp(outward, axis=0).argmax())
            self.along = self._keys[component]
            positions = outward[:, component]
        else:
            self.along = PATH
            positions = np.cumsum(lengths(np.diff(outward, axis=0, prepend=outward[:1])))
        order = list(range(len(outward)))
        if back:
            order += order[-2::-1]
        self.values = outward[order]
        self.positions = positions[order]
        self.directions = _directions(self.positions)

    def assign(self, value: Array) -> None:
        """Give the Constant a value."""
        self._constant.assign(fd.Constant(value) if self._constant.ufl_shape else float(value[0]))

    def plain(self, value: Array) -> Value:
        """Return a value as the user would write it."""
        return tuple(value.tolist()) if self._constant.ufl_shape else float(value[0])

    def columns(self, number: int) -> dict[str, Any]:
        """Return the start of the row for one of the values."""
        components = dict(zip(self._keys, self.values[number].tolist(), strict=True))
        return {**components, self.along: float(self.positions[number]), "direction": self.directions[number]}

    def position(self, number: int, value: Array) -> float:
        """Return the position of a value on the way to the one with this number."""
        origin, end = self.values[number - 1 : number + 1]
        first, last = self.positions[number - 1 : number + 1]
        return float(first + (last - first) * lengths(value - origin) / lengths(end - origin))


def spelled(name: str, value: Value) -> str:
    """Return "name = value", with the digits that the bisection finds."""
    text = f"({', '.join(f'{each:.5g}' for each in value)})" if isinstance(value, tuple) else f"{value:.5g}"
    return f"{name} = {text}"


def _column_names(name: str, shape: tuple[int, ...]) -> list[str]:
    if not shape:
        return [name]
    suffixes = "xyz"[: shape[0]] if shape[0] <= 3 else range(shape[0])
    return [f"{name}_{suffix}" for suffix in suffixes]


def _checked(values: Iterable[Any], shape: tuple[int, ...]) -> Array:
    wanted = f"values must be a list of {f'vectors with {shape[0]} components' if shape else 'numbers'}"
    try:
        array = np.array(list(values), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{wanted}, like the Constant, not {values!r}") from error
    if len(array) == 0 or array.shape[1:] != shape:
        raise ValueError(f"{wanted}, like the Constant, with at least one entry, but has the shape {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"values must be finite, not {array[~np.isfinite(array)][0]}")
    return array.reshape(len(array), -1)


def _directions(positions: Array) -> list[str]:
    """Give the first value the direction in which it is left, and a repeated one that in which it came."""
    steps = np.diff(positions, prepend=positions[0])
    last = next((step for step in steps if step), 1.0)
    directions = []
    for step in steps:
        last = step or last
        directions.append("up" if last > 0 else "down")
    return directions
