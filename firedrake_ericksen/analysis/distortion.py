"""The elastic energy density of a gathered state."""

from typing import Any

import numpy as np

from ..numerics.arrays import Array, dots, normalised
from .snapshot import Snapshot


def elastic_density(grid: Snapshot) -> Array:
    """Return at each point the mean over its cells of Frank's density, without the saddle-splay.

        (kappa |grad s|^2 + s^2 (splay (div n)^2 + twist (n . curl n + q0)^2 + bend |n x curl n|^2)) / 2

    It is in J/m^3 for a material. A constant that varies in space counts as 1, and such a q0 as 0.
    """
    splay, twist, bend, q0 = _frank_constants(grid)
    corners, s, n = grid.points[grid.cells][..., : grid.dimension], grid.s[grid.cells], normalised(grid.n)[grid.cells]
    if grid.line_field:
        n = n * np.where(np.einsum("cki,ci->ck", n, n[:, 0]) < 0, -1, 1)[..., None]
    edges, values = corners[:, 1:] - corners[:, :1], np.concatenate([s[..., None], n], axis=2)
    gradients = np.zeros((len(s), 3, 4))
    gradients[:, : grid.dimension] = np.linalg.solve(edges, values[:, 1:] - values[:, :1])
    of_s, of_n, mean = gradients[..., 0], gradients[..., 1:], normalised(n.mean(axis=1))
    curl = of_n[:, [1, 2, 0], [2, 0, 1]] - of_n[:, [2, 0, 1], [1, 2, 0]]
    turning = dots(mean, curl)
    frank = (
        splay * np.einsum("cii->c", of_n) ** 2 + twist * (turning + q0) ** 2 + bend * (dots(curl, curl) - turning**2)
    )
    density = (grid.setting.problem.get("kappa", 1.0) * dots(of_s, of_s) + s.mean(axis=1) ** 2 * frank) / 2
    volumes = np.abs(np.linalg.det(edges))
    total, around = (
        np.bincount(grid.cells.ravel(), np.repeat(each, s.shape[1]), len(grid.s))
        for each in (volumes * density, volumes)
    )
    return density_unit(grid) * np.maximum(total, 0) / np.maximum(around, np.finfo(float).tiny)


def density_unit(grid: Snapshot) -> float:
    """Return the model's unit of energy density in J/m^3, or 1 without a material."""
    units = grid.setting.units
    return units["energy"] / units["length"] ** grid.dimension if units else 1.0


def _frank_constants(grid: Snapshot) -> list[float]:
    terms = grid.setting.problem.get("terms", ())
    frank: dict[str, Any] = next((each for each in terms if each["type"] == "FrankElasticity"), {})
    defaults = {"splay": 1.0, "twist": 1.0, "bend": 1.0, "q0": 0.0}
    return [frank[name] if isinstance(frank.get(name), int | float) else value for name, value in defaults.items()]
