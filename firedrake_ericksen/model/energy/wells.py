"""Bulk potentials psi(s)."""

from collections.abc import Callable

from ...support.checks import Scalar, coefficient
from ...support.conventions import ORDERED


class SplitPotential:
    """A potential psi = psi_c - psi_e, the difference of two convex functions.

    The gradient flow treats psi_c implicitly and psi_e explicitly, and needs psi_c to be quadratic. The minimizer
    uses psi alone, so that any splitting serves it.

    Parameters
    ----------
    contractive
        psi_c, a function from a UFL scalar to a UFL scalar.
    expansive
        psi_e, likewise.
    """

    def __init__(self, contractive: Callable[[Scalar], Scalar], expansive: Callable[[Scalar], Scalar]) -> None:
        if not (callable(contractive) and callable(expansive)):
            raise TypeError("both parts of a SplitPotential must be functions of s")
        self.contractive = contractive
        self.expansive = expansive

    def __call__(self, s: Scalar) -> Scalar:
        """Return psi(s)."""
        return self.contractive(s) - self.expansive(s)


class DoubleWell(SplitPotential):
    """The paper's well, psi(s) = c_dw (16 s^4 - 64/3 s^3 + 6 s^2 + 9/16).

    It has a local minimum at s = 0 and vanishes at its global minimum s = 3/4. In the splitting psi_c = 63 c_dw s^2,
    which leaves psi_e convex for -0.506 < s < 1.173.
    """

    _SIGNS = (("c_dw", "non-negative"),)

    def __init__(self, c_dw: Scalar) -> None:
        self.c_dw = coefficient(c_dw, "c_dw", sign="non-negative")
        super().__init__(
            contractive=lambda s: self.c_dw * 63 * s**2,
            expansive=lambda s: self.c_dw * (s**2 * (57 + s * (64 / 3 - 16 * s)) - 9 / 16),
        )

    def __call__(self, s: Scalar) -> Scalar:
        """Return psi(s), factored so that nothing cancels at the bottom of the well."""
        return self.c_dw * (s - ORDERED) ** 2 * (1 + s * (8 / 3 + 16 * s))
