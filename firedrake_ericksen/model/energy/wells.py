"""The well psi(s), which keeps the order near that of the bulk."""

from collections.abc import Callable
from typing import Any

from ...support.checks import Scalar, coefficient
from ...support.conventions import ORDERED

CURVATURE = 24
"""psi''(3/4) / c_dw for the double well."""


class SplitPotential:
    """A well psi = psi_c - psi_e, the difference of two convex functions.

    The gradient flow treats psi_c implicitly and psi_e explicitly, and needs psi_c to be quadratic. The minimizer
    uses psi alone, so that any splitting serves it.

    Parameters
    ----------
    contractive
        psi_c, a function from a UFL scalar to a UFL scalar.
    expansive
        psi_e, likewise.

    Raises
    ------
    TypeError
        If a part is not a function.
    """

    def __init__(self, contractive: Callable[[Scalar], Scalar], expansive: Callable[[Scalar], Scalar]) -> None:
        if not (callable(contractive) and callable(expansive)):
            raise TypeError("both parts of a SplitPotential must be functions of s")
        self.contractive = contractive
        self.expansive = expansive

    def __call__(self, s: Scalar) -> Scalar:
        """Evaluate the well.

        Parameters
        ----------
        s
            A number or a UFL scalar.

        Returns
        -------
        ufl.core.expr.Expr
            psi(s).
        """
        return self.contractive(s) - self.expansive(s)


class DoubleWell(SplitPotential):
    """The paper's well, psi(s) = c_dw (16 s^4 - 64/3 s^3 + 6 s^2 + 9/16).

    It has a local minimum at s = 0 and vanishes at its global minimum s = 3/4. In the splitting psi_c = 63 c_dw s^2,
    which leaves psi_e convex for -0.506 < s < 1.173.

    Parameters
    ----------
    c_dw
        The depth, in 1 / length^2. `from_coherence_length` takes a length in its place.

    Raises
    ------
    ValueError
        If the depth is negative.
    """

    _SIGNS = (("c_dw", "non-negative"),)

    def __init__(self, c_dw: Scalar) -> None:
        self.c_dw = coefficient(c_dw, "c_dw", sign="non-negative")
        super().__init__(
            contractive=lambda s: self.c_dw * 63 * s**2,
            expansive=lambda s: self.c_dw * (s**2 * (57 + s * (64 / 3 - 16 * s)) - 9 / 16),
        )

    @classmethod
    def from_coherence_length(cls, xi: Scalar, kappa: Scalar) -> "DoubleWell":
        """Make the well in which a disturbance of s dies away as exp(-x / xi).

        Parameters
        ----------
        xi
            The coherence length sqrt(kappa / psi''(3/4)), in the mesh's unit. It is about the radius of a core.
        kappa
            The problem's kappa. The well follows either of the two if it is a Constant or a control.

        Returns
        -------
        DoubleWell
            That with c_dw = kappa / (24 xi^2).

        Raises
        ------
        ValueError
            If xi or kappa is not positive.
        """
        length = coefficient(xi, "the coherence length xi", sign="positive")
        stiffness = coefficient(kappa, "kappa", sign="positive")
        if isinstance(xi, int | float) and isinstance(kappa, int | float):
            return cls(kappa / (CURVATURE * xi**2))
        return cls(stiffness / (CURVATURE * length**2))

    def __call__(self, s: Scalar) -> Scalar:
        """Return psi(s), as `SplitPotential` describes."""
        return double_well(self.c_dw, s)


def double_well(c_dw: Any, s: Any) -> Any:
    """Return psi(s), factored so that nothing cancels at the bottom. It takes UFL, numbers and NumPy's polynomials."""
    return c_dw * (s - ORDERED) ** 2 * (1 + s * (8 / 3 + 16 * s))
