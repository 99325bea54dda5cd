"""The elastic energy density of a snapshot."""

import numpy as np

from ..geometry.simplices import p1_gradients, signed_volumes
from ..model.energy.terms import FrankElasticity
from ..model.record import Datum, ProblemRecord
from ..numerics.arrays import Array, dots, normalised
from ..support.warnings import warn
from .snapshot import Snapshot

ONE_CONSTANT = {"splay": 1.0, "twist": 1.0, "bend": 1.0, "q0": 0.0}
"""The constants without a `FrankElasticity`. They also stand in for one that varies, which is not recorded."""


def elastic_density(snapshot: Snapshot, *, quiet: bool = False) -> Array:
    """Return at each point the mean of the `cell_densities` around it, in J/m^3 for a material.

    It warns of `stand_ins`, unless it is told to be `quiet` by a caller who does that.
    """
    if not quiet:
        warn_of_stand_ins(snapshot.problem)
    volumes = np.abs(signed_volumes(snapshot.corners(snapshot.cells)))

    def around_points(of_cells: Array) -> np.ndarray:
        return np.bincount(snapshot.cells.ravel(), np.repeat(of_cells, snapshot.dimension + 1), len(snapshot.points))

    energy = np.maximum(around_points(volumes * cell_densities(snapshot)), 0)
    return density_unit(snapshot) * energy / np.maximum(around_points(volumes), np.finfo(float).tiny)


def cell_densities(snapshot: Snapshot) -> Array:
    """Return Frank's density without the saddle-splay at the centre of each cell, in the model's units.

    (kappa |grad s|^2 + s^2 (splay (div n)^2 + twist (n . curl n + q0)^2 + bend |n x curl n|^2)) / 2
    """
    s = snapshot.s[snapshot.cells]
    n = normalised(snapshot.n)[snapshot.cells]
    if snapshot.line_field:
        is_opposed = dots(n, n[:, :1]) < 0
        n = np.where(is_opposed[..., None], -n, n)
    gradients = np.zeros((len(s), 3, 4))
    values = np.concatenate([s[..., None], n], axis=2)
    gradients[:, : snapshot.dimension] = p1_gradients(snapshot.corners(snapshot.cells), values)
    grad_s = gradients[..., 0]
    grad_n = gradients[..., 1:]

    divergence = np.einsum("cii->c", grad_n)
    curl = grad_n[:, [1, 2, 0], [2, 0, 1]] - grad_n[:, [2, 0, 1], [1, 2, 0]]
    twist = dots(normalised(n.mean(axis=1)), curl)
    constants = _frank_constants(snapshot.problem)
    frank = (
        constants["splay"] * divergence**2
        + constants["twist"] * (twist + constants["q0"]) ** 2
        + constants["bend"] * (dots(curl, curl) - twist**2)
    )
    return (snapshot.problem.kappa * dots(grad_s, grad_s) + s.mean(axis=1) ** 2 * frank) / 2


def density_unit(snapshot: Snapshot) -> float:
    """Return the model's unit of energy density in J/m^3, or 1 without a material."""
    units = snapshot.problem.units
    if units.energy is None or units.length is None:
        return 1.0
    return units.energy / units.length**snapshot.dimension


def stand_ins(problem: ProblemRecord) -> list[str]:
    """Return an equation such as "splay = 1" for each constant that varies in space, and that the density so lacks."""
    frank = problem.term(FrankElasticity)
    if frank is None:
        return []
    return [f"{name} = {value:g}" for name, value in ONE_CONSTANT.items() if not _is_a_number(frank.data[name])]


def warn_of_stand_ins(problem: ProblemRecord) -> None:
    """Say so if the density is not that of the problem."""
    equations = stand_ins(problem)
    if equations:
        warn(
            f"the elastic energy density is computed with {', '.join(equations)} in the model's units, "
            "since a result does not record a constant that varies in space cell by cell"
        )


def _frank_constants(problem: ProblemRecord) -> dict[str, float]:
    frank = problem.term(FrankElasticity)
    if frank is None:
        return ONE_CONSTANT
    return ONE_CONSTANT | {name: value for name, value in frank.data.items() if _is_a_number(value)}


def _is_a_number(datum: Datum) -> bool:
    return isinstance(datum, int | float)
