"""The values that SI data can have, so that a number in another unit is noticed."""

from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from mpi4py import MPI
from ufl.core.expr import Expr

from ..support.checks import as_expression, present_number


class Range(NamedTuple):
    """The sizes that a quantity can have in SI units, with a wide margin. Zero is allowed if `low` is."""

    low: float
    high: float
    unit: str
    example: str
    signed: bool = False

    def check(self, value: Any, name: str) -> None:
        """Raise if a number, or the largest value of a Constant or a Function, is evidently in another unit."""
        number = _largest_value(as_expression(value, name))
        if number is None:
            return
        if not np.isfinite(number) or (number < 0 and not self.signed):
            wanted = "finite" if self.signed else "positive and finite"
            raise ValueError(f"{name} must be {wanted}, not {number:g}")
        if not self.low <= abs(number) <= self.high:
            raise ValueError(
                f"{name} = {number:g} seems to be in another unit: it must be {self.unit}, as in {self.example}"
            )


def _largest_value(expression: Expr) -> float | None:
    """Return the value of the largest size, with its sign, or None for an expression whose values are not at hand."""
    if not isinstance(expression, fd.Constant | fd.Function):
        return present_number(expression)
    comm = getattr(expression, "comm", MPI.COMM_SELF)
    on_this_rank = max(np.ravel(expression.dat.data_ro), key=abs, default=0.0)
    return max(comm.allgather(on_this_rank), key=abs)


ELASTIC = Range(1e-14, 1e-9, "in newtons", "6.2e-12 for 6.2 pN")
SADDLE_SPLAY = Range(0, 1e-9, "in newtons", "3e-12 for 3 pN", signed=True)
PERMITTIVITY = Range(1, 1e6, "relative to the vacuum", "18.5")
REFRACTIVE_INDEX = Range(1, 4, "a pure number", "1.53")
VISCOSITY = Range(1e-3, 10, "in Pa s", "0.0777 for 77.7 mPa s")
PITCH = Range(1e-8, 1e-2, "in metres", "5e-6", signed=True)
COHERENCE_LENGTH = Range(1e-10, 1e-5, "in metres", "5e-9")
SUSCEPTIBILITY = Range(0, 1e-3, "the SI volume susceptibility", "1.4e-6", signed=True)
FLEXOELECTRIC = Range(0, 1e-7, "in C/m", "1e-11 for 10 pC/m", signed=True)
ANCHORING = Range(0, 0.1, "in J/m^2", "1e-4")
MAGNETIC_FIELD = Range(0, 100, "in tesla", "0.5 for 5000 gauss", signed=True)
ELECTRIC_FIELD = Range(0, 1e10, "in V/m", "1e6 for 1 V per micrometre", signed=True)
VOLTAGE = Range(0, 1e4, "in volts", "1.5", signed=True)
WAVELENGTH = Range(1e-8, 1e-2, "in metres", "550e-9")
RETARDATION = Range(0, 1e-2, "in metres", "530e-9", signed=True)
LENGTH_UNIT = Range(1e-10, 1, "in metres", "1e-6 for a mesh in micrometres")
CELL = Range(1e-8, 0.05, "between 10 nm and 5 cm", "length_unit=1e-6 for a mesh in micrometres")
