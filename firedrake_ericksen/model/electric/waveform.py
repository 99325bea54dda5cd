"""A voltage that is given as a table."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics.arrays import Array

LINEAR = "linear"
"""The key under which a table is given that is to be interpolated."""


def is_a_table(volts: Any) -> bool:
    """Tell whether a voltage is given as rows (time, volts), bare or under a key."""
    return isinstance(volts, list | tuple | Mapping) or (isinstance(volts, np.ndarray) and volts.ndim > 0)


@dataclass(frozen=True, eq=False)
class Waveform:
    """Volts at increasing times.

    A table of steps is zero at first, and holds each value from its time on. A linear one is interpolated, and keeps
    its first and its last value beyond its ends.
    """

    times: Array
    volts: Array
    is_linear: bool

    @classmethod
    def of(cls, table: Any, name: str) -> "Waveform":
        """Check and copy a user's table, which belongs to the electrode with this name."""
        is_linear = isinstance(table, Mapping)
        if is_linear and list(table) != [LINEAR]:
            raise ValueError(f"the voltage of {name} must be {{{LINEAR!r}: table}}, not have the keys {list(table)}")
        try:
            rows = np.array(table[LINEAR] if is_linear else table, dtype=float)
        except (TypeError, ValueError):
            rows = np.empty(0)
        is_valid = rows.ndim == 2 and rows.shape[1] == 2 and len(rows) > 0 and np.isfinite(rows).all()
        if not (is_valid and (np.diff(rows[:, 0]) > 0).all()):
            raise ValueError(
                f"the steps of {name} must be pairs (time, volts) at increasing times, not {reprlib.repr(table)}"
            )
        return cls(rows[:, 0], rows[:, 1], is_linear)

    def __call__(self, time: Any) -> Any:
        """Return the voltage at a time, or at an array of them."""
        if self.is_linear:
            return np.interp(time, self.times, self.volts)
        row = np.searchsorted(self.times, time, side="right") - 1
        return np.where(row < 0, 0.0, self.volts[row])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Waveform):
            return False
        same_rows = np.array_equal(self.times, other.times) and np.array_equal(self.volts, other.volts)
        return same_rows and self.is_linear == other.is_linear

    def to_json(self) -> Any:
        """Return the table as the user may give it."""
        rows = np.column_stack([self.times, self.volts]).tolist()
        return {LINEAR: rows} if self.is_linear else rows
