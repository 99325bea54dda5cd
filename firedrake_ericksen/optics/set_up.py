"""The light and the filters of a polarising microscope."""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from ..support.checks import positive
from ..support.conventions import WHITE
from . import jones, white_light

SHORTEST_LIGHT = 1e-9
"""In metres. A shorter wavelength has been given in metres, for a mesh in a smaller unit."""


@dataclass(frozen=True)
class Light:
    """One wavelength, or daylight. Lengths are in the mesh's unit.

    Attributes
    ----------
    wavelength
        For daylight, that of green.
    shortest
        The shortest wavelength in it, for which wave plates are computed. The others scale them.
    metres
        The mesh's unit, which daylight always knows.
    """

    wavelength: float
    shortest: float
    metres: float | None
    is_white: bool = False

    @classmethod
    def checked(cls, wavelength: float | str, metres: float | None) -> "Light":
        """Return the light that a user asks for."""
        if isinstance(wavelength, str):
            if wavelength != WHITE:
                raise ValueError(f"wavelength must be a number or {WHITE!r}, not {wavelength!r}")
            if metres is None:
                raise ValueError(
                    "white light needs the mesh's unit of length in metres: give length_unit or --length-unit"
                )
            return cls(white_light.GREEN / metres, white_light.BLUE_END / metres, metres, is_white=True)
        wavelength = positive(wavelength, "wavelength")
        if metres and wavelength * metres < SHORTEST_LIGHT:
            raise ValueError(
                f"the wavelength is in the mesh's unit of {metres:g} m, so {wavelength:g} is no light. "
                "Material.micrograph takes one in metres"
            )
        return cls(wavelength, wavelength, metres)

    @property
    def wavenumber(self) -> float:
        """2 pi over the shortest wavelength."""
        return 2 * np.pi / self.shortest

    def spectrum(self, retardation: float) -> tuple[Array, Array | None]:
        """Return the factor by which each wavelength scales a plate and, in daylight, the colour that each adds.

        The greater the largest `retardation` on the way, the more wavelengths daylight needs.
        """
        if not self.is_white or self.metres is None:
            return np.ones(1), None
        wavelengths, weights = white_light.spectrum(self.metres * retardation)
        return wavelengths[0] / wavelengths, weights


@dataclass(frozen=True)
class Filters:
    """The polariser before the sample, and the wave plate and the analyser behind it. Angles are in degrees."""

    polariser_angle: float
    analyser_angle: float
    plate_retardation: float
    plate_angle: float

    @classmethod
    def checked(
        cls, polariser_angle: float, analyser_angle: float | None, plate_retardation: float, plate_angle: float | None
    ) -> "Filters":
        """Return those that a user asks for. By default the analyser is crossed, and the plate lies between the two."""
        if plate_angle is not None and plate_retardation == 0:
            raise ValueError("plate_angle turns a wave plate, but there is none without a plate_retardation")
        filters = cls(
            polariser_angle,
            polariser_angle + 90 if analyser_angle is None else analyser_angle,
            plate_retardation,
            polariser_angle + 45 if plate_angle is None else plate_angle,
        )
        for name, value in vars(filters).items():
            if not np.isfinite(value):
                raise ValueError(f"{name} must be finite, not {value}")
        return filters

    def transmitted(self, sample: np.ndarray, wavenumber: float, factors: Array) -> Array:
        """Return the intensity for each wavelength and each ray, given the sample's Jones matrices."""
        plate = wavenumber * self.plate_retardation * np.exp(2j * np.radians(self.plate_angle))
        both = jones.followed_by(sample, jones.wave_plate(np.outer(factors, plate)))
        return jones.transmitted(both, np.radians(self.polariser_angle), np.radians(self.analyser_angle))
