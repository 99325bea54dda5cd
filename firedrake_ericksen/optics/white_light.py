"""Daylight as a few wavelengths, and the colour in which a screen shows what passes."""

import warnings
from typing import Any

import numpy as np

from ..numerics.arrays import Array

# In metres: the ends of the visible range, and about where the eye is most sensitive.
BLUE_END = 380e-9
RED_END = 780e-9
GREEN = 550e-9

SPECTRAL_DETAIL = 24e-6
"""In metres. As a function of 1 / wavelength, daylight as the eye weighs it has hardly finer detail than the light
behind a plate of this retardation. The colours are then within 0.01 of those from every nanometre."""

LARGEST_RETARDATION = 120e-6
"""In metres. It takes 200 wavelengths, and colours have faded to white long before."""


def spectrum(retardation: float) -> tuple[Array, Array]:
    """Return wavelengths in metres, from the shortest, and the linear sRGB that each adds to the white of D65.

    They are evenly spaced in 1 / wavelength, in which the light behind a sample of this largest retardation is a sum of
    cosines, and so closely that the trapezoidal rule integrates those.
    """
    if retardation > LARGEST_RETARDATION:
        raise ValueError(
            f"the sample retards by up to {1e6 * retardation:.3g} µm, and white light is limited to "
            f"{1e6 * LARGEST_RETARDATION:g} µm. Check the unit of length, or use one wavelength"
        )
    colour = _colour_science()
    count = int((1 / BLUE_END - 1 / RED_END) * (retardation + SPECTRAL_DETAIL)) + 2
    wavelengths = 1 / np.linspace(1 / BLUE_END, 1 / RED_END, count)
    eye = colour.MSDS_CMFS["CIE 1931 2 Degree Standard Observer"][1e9 * wavelengths]
    xyz = eye * (colour.SDS_ILLUMINANTS["D65"][1e9 * wavelengths] * wavelengths**2)[:, None]
    linear = colour.XYZ_to_sRGB(xyz / xyz[:, 1].sum(), apply_cctf_encoding=False)
    return wavelengths, linear / linear.sum(axis=0)


def seen(intensities: Array, weights: Array) -> tuple[Array, Array]:
    """Return the luminance and the sRGB colour, from a row of intensities for each wavelength of a `spectrum`."""
    colour = _colour_science()
    linear = intensities.T @ weights
    luminance = colour.sRGB_to_XYZ(linear, apply_cctf_decoding=False)[:, 1]
    return luminance.clip(0, 1), colour.cctf_encoding(linear.clip(0, 1), "sRGB")


def _colour_science() -> Any:
    # The import changes how NumPy prints, and warns of optional packages that are missing.
    with np.printoptions(), warnings.catch_warnings(action="ignore"):
        import colour
    return colour
