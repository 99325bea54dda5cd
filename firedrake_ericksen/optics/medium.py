"""The liquid crystal as light sees it, and the Jones matrices of the rays that pass through it."""

from dataclasses import dataclass

import numpy as np

from ..analysis.gathered_mesh import axes_across, axis_number
from ..analysis.snapshot import Snapshot
from ..numerics.arrays import Array, dots
from . import jones
from .rays import stretches_in_liquid

FREE_SAMPLES = 2000
"""So many cost next to nothing, so a picture with few rays shares them out: a 1D cell is then exact to about 1e-4."""

_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Medium:
    """A snapshot as a uniaxial medium with n_e = n_o + birefringence s / reference_s, for light along an `axis`."""

    snapshot: Snapshot
    axis: str
    wavenumber: float
    ordinary_index: float
    birefringence: float
    reference_s: float

    @property
    def largest_birefringence(self) -> float:
        """The largest |n_e - n_o|."""
        return abs(self.birefringence) * np.abs(self.snapshot.s).max() / self.reference_s

    def plates(self, points: Array) -> np.ndarray:
        """Return the wave plate that a unit of length is at each point, as `jones` writes plates."""
        s, n = map(np.nan_to_num, self.snapshot.probe(points))
        horizontal, vertical = axes_across(self.axis)
        projected = n[..., horizontal] + 1j * n[..., vertical]
        square = projected.real**2 + projected.imag**2
        sine_squared = square / np.maximum(dots(n, n), _TINY)
        ordinary = self.ordinary_index
        extraordinary = ordinary + self.birefringence * s / self.reference_s
        effective = 1 / np.sqrt((1 - sine_squared) / ordinary**2 + sine_squared / extraordinary**2)
        return self.wavenumber * (effective - ordinary) / np.maximum(square, _TINY**0.5) * projected**2


def through_a_slab(medium: Medium, pixels: Array, thickness: float, factors: Array) -> np.ndarray:
    """Return the Jones matrix of each wavelength and each ray, for light along an axis that the mesh lacks."""
    return jones.wave_plate(np.outer(factors, thickness * medium.plates(pixels)))


def through_the_mesh(medium: Medium, pixels: Array, layers: int | None, factors: Array) -> np.ndarray:
    """Return the Jones matrix of each wavelength and each ray, with so many `layers` in each stretch, or enough."""
    snapshot = medium.snapshot
    along = axis_number(medium.axis)
    stretches = stretches_in_liquid(snapshot, pixels, along)
    ray = stretches.ray
    matrices = jones.wave_plate(np.zeros((len(factors), pixels[..., 0].size)))
    if len(ray) == 0:
        return matrices

    def plates(which: np.ndarray, shares: Array) -> np.ndarray:
        points = np.repeat(stretches.start[which, None], len(shares), axis=1)
        points[..., along] += np.outer(stretches.length[which], shares)
        return medium.plates(points).T * stretches.length[which]

    if layers is None:
        # With layers thicker than the cells, two halvings could agree by both missing a wall or the turns of a helix.
        least = np.maximum(stretches.length / snapshot.cell_widths[along], FREE_SAMPLES / len(ray))
        of_stretches = jones.in_enough_layers(plates, least, factors)
    else:
        of_stretches = jones.in_layers(plates, len(ray), layers, factors)
    place_on_ray = np.arange(len(ray)) - np.searchsorted(ray, ray)
    for place in range(place_on_ray.max() + 1):
        here = place_on_ray == place
        matrices[..., ray[here]] = jones.followed_by(matrices[..., ray[here]], of_stretches[..., here])
    return matrices
