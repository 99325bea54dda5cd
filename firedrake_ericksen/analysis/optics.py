"""The image between crossed polarisers, by Jones calculus."""

from dataclasses import dataclass

import numpy as np

from ..model.conventions import ORDERED
from ..numerics.checks import positive, whole_number
from ..numerics.vertices import Array, lengths, normalised
from .grid import Grid, Source, analyse, axes_across, axis_number
from .sampling import slice_points


@dataclass(frozen=True)
class Micrograph:
    """What a polarising microscope shows, the same on every rank.

    Attributes
    ----------
    intensity
        The fraction of the polarised light that passes, indexed by the horizontal and the vertical coordinate.
    horizontal, vertical
        The coordinates along the two axes other than `axis`, in alphabetical order.
    """

    intensity: Array
    horizontal: Array
    vertical: Array
    axis: str
    wavelength: float
    polariser_angle: float


def crossed_polarisers(
    source: Source,
    *,
    birefringence: float,
    wavelength: float,
    axis: str = "z",
    polariser_angle: float = 0.0,
    reference_s: float = ORDERED,
    ordinary_index: float = 1.5,
    thickness: float | None = None,
    resolution: int = 161,
    layers: int = 64,
) -> Micrograph:
    """Send straight rays through a Result or a State between crossed polarisers.

    Each layer dz is a wave plate with its axis along the projected director and the retardation

        2 pi (n_eff - n_o) dz / wavelength,    1 / n_eff^2 = cos^2 theta / n_o^2 + sin^2 theta / n_e^2,

    where theta is the angle between ray and director, and n_e = n_o + birefringence s / reference_s. Refraction and
    diffraction are left out, and whatever lies outside the mesh is isotropic.

    Parameters
    ----------
    birefringence
        n_e - n_o where s = `reference_s`.
    wavelength
        In the mesh's unit of length.
    axis
        The direction of the light.
    polariser_angle
        In degrees, from the picture's horizontal axis towards its vertical one.
    thickness
        The depth of the sample, for light along an axis that a 1D or 2D mesh lacks.
    resolution, layers
        The pixels along the longer side, and the layers along a ray.
    """
    for name, value in (("wavelength", wavelength), ("reference_s", reference_s), ("ordinary_index", ordinary_index)):
        positive(value, name)
    if not np.isfinite([birefringence, polariser_angle]).all():
        raise ValueError(f"birefringence and polariser_angle must be finite, not {birefringence} and {polariser_angle}")
    along, across = axis_number(axis), axes_across(axis)
    polariser = np.array([np.cos(np.radians(polariser_angle)), np.sin(np.radians(polariser_angle))])

    def render(grid: Grid) -> Micrograph:
        positions, depth = _layers(grid, axis, thickness, whole_number(layers, "layers"))
        pixels = slice_points(grid, axis, None, resolution)
        light = np.zeros((*pixels.shape[:2], 2), dtype=complex) + polariser
        for position in positions:
            pixels[..., along] = position
            s, n = (np.nan_to_num(values) for values in grid.probe(pixels))
            tilt = np.arctan2(lengths(n[..., across]), n[..., along])
            extraordinary = ordinary_index + birefringence * s / reference_s
            effective = 1 / np.hypot(np.cos(tilt) / ordinary_index, np.sin(tilt) / extraordinary)
            slow = normalised(n[..., across])
            delay = np.exp(2j * np.pi * (effective - ordinary_index) * depth / wavelength)
            light += ((delay - 1) * (light * slow).sum(axis=-1))[..., None] * slow
        intensity = np.abs(light @ [-polariser[1], polariser[0]]) ** 2
        return Micrograph(
            intensity, pixels[:, 0, across[0]], pixels[0, :, across[1]], axis, wavelength, polariser_angle
        )

    return analyse(source, render)


def _layers(grid: Grid, axis: str, thickness: float | None, count: int) -> tuple[Array, float]:
    """Return the middles of the layers, and their depth."""
    low, high = grid.bounds[:, axis_number(axis)]
    if high > low:
        if thickness is not None:
            raise ValueError(f"the mesh has its own extent along {axis}, so thickness must be left out")
        return np.linspace(low, high, 2 * count + 1)[1::2], (high - low) / count
    if thickness is None:
        raise ValueError(f"the {grid.dimension}D mesh has no extent along {axis}, so a thickness is needed")
    return np.array([low]), positive(thickness, "thickness")
