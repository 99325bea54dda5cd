"""The material in a few numbers, from which starts, core widths and preconditioners take their scales."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import no_annotations

from ..numerics.vertices import Vertices
from ..support.checks import Scalar, present_number
from ..support.conventions import ORDERED
from .energy.terms import FrankElasticity
from .energy.wells import DoubleWell, SplitPotential

if TYPE_CHECKING:
    from .problem import EricksenProblem


@dataclass(frozen=True)
class MaterialScales:
    """Means over the domain.

    Attributes
    ----------
    order, well
        The minimum s_0 of the potential, and psi''(s_0). Without a minimum they are 0.75 and 0.
    """

    kappa: float
    order: float
    well: float
    splay: float
    twist: float
    bend: float
    q0: float

    @property
    def least(self) -> float:
        """The least elastic constant."""
        return min(self.splay, self.twist, self.bend)

    @property
    def typical(self) -> float:
        """The geometric mean of the elastic constants."""
        return (self.splay * self.twist * self.bend) ** (1 / 3)


@no_annotations
def material_scales(problem: "EricksenProblem", vertices: Vertices) -> MaterialScales:
    """Return the scales for the data as they are now."""
    frank = next((term for term in problem.terms if isinstance(term, FrankElasticity)), None)
    constants = (1, 1, 1, 0) if frank is None else (frank.splay, frank.twist, frank.bend, frank.q0)
    order, well = _well(problem.potential, vertices)
    return MaterialScales(_mean(problem.kappa, vertices), order, well, *(_mean(each, vertices) for each in constants))


def _mean(value: Scalar, vertices: Vertices) -> float:
    if (number := present_number(value)) is not None:
        return number
    return vertices.dot(vertices.weights, vertices.evaluate(ufl.as_ufl(value))) / vertices.volume


def _well(potential: SplitPotential | None, vertices: Vertices) -> tuple[float, float]:
    if potential is None:
        return ORDERED, 0.0
    if type(potential) is DoubleWell:
        return ORDERED, 24 * _mean(potential.c_dw, vertices)
    # Sample a user's potential, and lay a parabola through the lowest sample and its neighbours.
    probe, (orders, step) = fd.Constant(0.0), np.linspace(0.05, 0.95, 37, retstep=True)
    density = potential(probe)
    psi = []
    for order in orders:
        probe.assign(order)
        psi.append(_mean(density, vertices))
    lowest = int(np.argmin(np.nan_to_num(psi, nan=np.inf)))
    if lowest in (0, len(orders) - 1):
        return ORDERED, 0.0
    below, at, above = psi[lowest - 1 : lowest + 2]
    curvature = (below - 2 * at + above) / step**2
    return orders[lowest] - (above - below) / (2 * step * curvature), curvature
