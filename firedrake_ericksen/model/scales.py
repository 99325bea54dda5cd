"""The material in a few numbers, from which starts, core widths and preconditioners take their scales."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import no_annotations

from ..numerics.arrays import Array
from ..numerics.vertices import Vertices
from ..support.checks import Scalar, present_number
from ..support.conventions import ORDERED
from .energy.terms import FrankElasticity, frank_constants
from .energy.wells import CURVATURE, DoubleWell, SplitPotential
from .problem_data import ProblemData


@dataclass(frozen=True)
class MaterialScales:
    """Means over the domain.

    Attributes
    ----------
    order, well
        The minimum s_0 of the well, and psi''(s_0). Without a minimum they are 0.75 and 0.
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

    @property
    def core_width(self) -> float:
        """The length l = sqrt(K / psi'') below which melting is cheaper than turning. It is infinite without a well."""
        return (self.typical / self.well) ** 0.5 if self.well else np.inf


@no_annotations
def material_scales(problem: ProblemData, vertices: Vertices) -> MaterialScales:
    """Return the scales for the data as they are now."""
    frank = _frank_elasticity(problem)
    constants = (1, 1, 1, 0) if frank is None else (*frank_constants(frank, problem.mesh), frank.q0)
    splay, twist, bend, q0 = (mean_value(each, vertices) for each in constants)
    order, curvature = _bottom_of(problem.well, vertices)
    return MaterialScales(mean_value(problem.kappa, vertices), order, curvature, splay, twist, bend, q0)


@no_annotations
def stiffness_of_lines(problem: ProblemData, vertices: Vertices) -> Array:
    """Return sqrt(splay bend) in each of this rank's cells, to which the energy of a defect there is proportional."""
    frank = _frank_elasticity(problem)
    splay, _, bend = (1, 1, 1) if frank is None else frank_constants(frank, problem.mesh)
    number = present_number(splay * bend)
    if number is not None:
        return np.full(len(vertices.cells), number**0.5)
    product = fd.Function(fd.FunctionSpace(problem.mesh, "DG", 0)).interpolate(splay * bend)
    return product.dat.data_ro[np.ravel(product.cell_node_map().values)] ** 0.5


def _frank_elasticity(problem: ProblemData) -> FrankElasticity | None:
    return next((term for term in problem.terms if isinstance(term, FrankElasticity)), None)


def mean_value(value: Scalar, vertices: Vertices) -> float:
    """Return the mean of a datum over the domain."""
    number = present_number(value)
    if number is not None:
        return number
    return vertices.dot(vertices.weights, vertices.evaluate(ufl.as_ufl(value))) / vertices.volume


def _bottom_of(well: SplitPotential | None, vertices: Vertices) -> tuple[float, float]:
    """Return s_0 and psi''(s_0)."""
    if well is None:
        return ORDERED, 0.0
    if type(well) is DoubleWell:
        return ORDERED, CURVATURE * mean_value(well.c_dw, vertices)
    # Sample a user's well, and lay a parabola through the lowest sample and its neighbours.
    orders, step = np.linspace(0.05, 0.95, 37, retstep=True)
    probe = fd.Constant(0.0)
    density = well(probe)
    psi = []
    for order in orders:
        probe.assign(order)
        psi.append(mean_value(density, vertices))
    lowest = int(np.argmin(np.nan_to_num(psi, nan=np.inf)))
    if lowest in (0, len(orders) - 1):
        return ORDERED, 0.0
    below, at, above = psi[lowest - 1 : lowest + 2]
    curvature = (below - 2 * at + above) / step**2
    return orders[lowest] - (above - below) / (2 * step * curvature), curvature
