"""The image between two polarisers, by Jones calculus."""

from collections.abc import Callable
from dataclasses import dataclass, field
from io import BytesIO
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from ..analysis.gathered_mesh import axes_across, axis_number
from ..analysis.sampling import slice_points
from ..analysis.snapshot import Snapshot, Source, analyse, problem_of
from ..geometry.seams import SAME_POINT
from ..numerics.arrays import Array, dots
from ..support.checks import positive, whole_number
from ..support.conventions import ORDERED, WHITE
from . import jones, white_light
from .rays import stretches_in_liquid

Medium: TypeAlias = Callable[[Array], np.ndarray]
"""Takes points, and returns the wave plate that a unit of length is at each, as `jones` writes plates."""

NOTEBOOK_PIXELS = 400
"""Along the longer side of a micrograph in a notebook, where one pixel for each ray would be too small to see."""


SHORTEST_LIGHT = 1e-9
"""In metres. A shorter wavelength has been given in metres, for a mesh in a smaller unit."""

FREE_SAMPLES = 2000
"""So many cost next to nothing, so a picture with few rays shares them out: a 1D cell is then exact to about 1e-4."""

NOTEBOOK_STRIP = 60
"""The fewest pixels along the shorter side, so that a picture with a single row of rays is visible."""


@dataclass(frozen=True)
class Micrograph:
    """What a polarising microscope shows, the same on every rank. The set-up is that of `crossed_polarisers`.

    Attributes
    ----------
    intensity
        The fraction of the polarised light that passes, indexed by the horizontal and the vertical coordinate.
    horizontal, vertical
        The coordinates along the two axes other than `axis`, in alphabetical order.
    colours
        In white light, the sRGB colour of each pixel, with components from 0 to 1, and else None. The `intensity` is
        then the luminance, and the `wavelength` is that of green light.
    length_unit
        The mesh's unit of length in metres, if it is known.
    """

    intensity: Array
    horizontal: Array
    vertical: Array
    axis: str
    wavelength: float
    polariser_angle: float
    analyser_angle: float | None = None
    plate_retardation: float = 0.0
    plate_angle: float | None = None
    _areas: Array | None = field(default=None, repr=False)
    colours: Array | None = field(default=None, repr=False)
    length_unit: float | None = None

    @property
    def mean(self) -> float:
        """The transmission of the cell, as the mean intensity over the picture or over one period."""
        return float(np.average(self.intensity, weights=self._areas))

    def _repr_png_(self) -> bytes:
        from PIL import Image

        pixels = (self.intensity if self.colours is None else self.colours).swapaxes(0, 1)[::-1]
        size = np.maximum(NOTEBOOK_PIXELS * np.array(self.intensity.shape) // max(self.intensity.shape), NOTEBOOK_STRIP)
        image = Image.fromarray((255 * pixels).round().astype(np.uint8)).resize(tuple(size), Image.Resampling.BILINEAR)
        image.save(png := BytesIO(), "png")
        return png.getvalue()


def crossed_polarisers(
    source: Source,
    *,
    birefringence: float,
    wavelength: float | str,
    axis: str = "z",
    polariser_angle: float = 0.0,
    reference_s: float = ORDERED,
    ordinary_index: float = 1.5,
    thickness: float | None = None,
    resolution: int = 161,
    layers: int | None = None,
    analyser_angle: float | None = None,
    plate_retardation: float = 0.0,
    plate_angle: float | None = None,
    length_unit: float | None = None,
) -> Micrograph:
    """Send straight rays through a polariser, a Result or a State, a wave plate if there is one, and an analyser.

    Each layer dz is a wave plate with its axis along the projected director and the retardation

        2 pi (n_eff - n_o) dz / wavelength,    1 / n_eff^2 = cos^2 theta / n_o^2 + sin^2 theta / n_e^2,

    where theta is the angle between ray and director, and n_e = n_o + birefringence s / reference_s. Refraction and
    diffraction are left out, and whatever lies outside the mesh is isotropic.

    Parameters
    ----------
    birefringence
        n_e - n_o where s = `reference_s`.
    wavelength
        In the mesh's unit of length, or "white" for daylight and an image in true colour.
    axis
        The light travels along this axis, towards larger coordinates.
    polariser_angle
        In degrees, from the picture's horizontal axis towards its vertical one.
    thickness
        The depth of the sample, for light along an axis that a 1D or 2D mesh lacks.
    resolution
        The pixels along the longer side.
    layers
        The layers between each entry of a ray into the liquid crystal and its exit. By default each ray halves its
        layers until its light has settled, which aims at an error below 0.005 in the intensity.
    analyser_angle
        In degrees, like the polariser's. By default the two are crossed.
    plate_retardation, plate_angle
        The wave plate's difference of optical paths, as a length like the wavelength (a quarter-wave plate has
        wavelength / 4), and the angle of its slow axis, by default 45 degrees beyond the polariser's.
    length_unit
        That of the mesh in metres, which white light needs. The Result of a material's problem knows it.
    """
    metres: Any = problem_of(source).units.length if length_unit is None else positive(length_unit, "length_unit")
    if (white := isinstance(wavelength, str)) and wavelength != WHITE:
        raise ValueError(f"wavelength must be a number or {WHITE!r}, not {wavelength!r}")
    if white and metres is None:
        raise ValueError("white light needs the mesh's unit of length in metres: give length_unit or --length-unit")
    reference = white_light.GREEN / metres if white else positive(wavelength, "wavelength")
    if metres and reference * metres < SHORTEST_LIGHT:
        raise ValueError(
            f"the wavelength is in the mesh's unit of {metres:g} m, so {reference:g} is no light. "
            "Material.micrograph takes one in metres"
        )
    for name, value in (("reference_s", reference_s), ("ordinary_index", ordinary_index)):
        positive(value, name)
    if not np.isfinite([birefringence, polariser_angle]).all():
        raise ValueError(f"birefringence and polariser_angle must be finite, not {birefringence} and {polariser_angle}")
    if plate_angle is not None and plate_retardation == 0:
        raise ValueError("plate_angle turns a wave plate, but there is none without a plate_retardation")
    analyser = polariser_angle + 90 if analyser_angle is None else analyser_angle
    slow_axis = polariser_angle + 45 if plate_angle is None else plate_angle
    given = {"analyser_angle": analyser, "plate_retardation": plate_retardation, "plate_angle": slow_axis}
    for name, value in given.items():
        if not np.isfinite(value):
            raise ValueError(f"{name} must be finite, not {value}")
    count = None if layers is None else whole_number(layers, "layers")
    along, across = axis_number(axis), axes_across(axis)
    wavenumber = 2 * np.pi / (white_light.BLUE_END / metres if white else reference)
    plate = np.array([wavenumber * plate_retardation * np.exp(2j * np.radians(slow_axis))])

    def render(snapshot: Snapshot) -> Micrograph:
        def medium(points: Array) -> np.ndarray:
            s, n = (np.nan_to_num(values) for values in snapshot.probe(points))
            tiny, projected = np.finfo(float).tiny, n[..., across[0]] + 1j * n[..., across[1]]
            square = projected.real**2 + projected.imag**2
            sine_squared = square / np.maximum(dots(n, n), tiny)
            extraordinary = ordinary_index + birefringence * s / reference_s
            effective = 1 / np.sqrt((1 - sine_squared) / ordinary_index**2 + sine_squared / extraordinary**2)
            return wavenumber * (effective - ordinary_index) / np.maximum(square, tiny**0.5) * projected**2

        pixels, depth = slice_points(snapshot, axis, None, resolution), _given_depth(snapshot, axis, thickness)
        factors = np.ones(1)
        if white:
            most = (
                abs(birefringence)
                * np.abs(snapshot.s).max()
                / reference_s
                * (depth or np.ptp(snapshot.bounds[:, along]))
            )
            wavelengths, weights = white_light.spectrum(metres * (most + abs(plate_retardation)))
            factors = wavelengths[0] / wavelengths
        if depth is None:
            cell = _through_the_mesh(snapshot, medium, pixels, along, count, factors)
        else:
            cell = jones.wave_plate(np.outer(factors, depth * medium(pixels)))
        both = jones.followed_by(cell, jones.wave_plate(np.outer(factors, plate)))
        intensities = jones.transmitted(both, *np.radians([polariser_angle, analyser]))
        intensity, colours = white_light.seen(intensities, weights) if white else (intensities[0], None)
        return Micrograph(
            intensity.reshape(pixels.shape[:2]),
            pixels[:, 0, across[0]],
            pixels[0, :, across[1]],
            axis,
            reference,
            polariser_angle,
            analyser,
            plate_retardation,
            slow_axis if plate_retardation else None,
            _pixel_areas(snapshot, pixels, along),
            None if colours is None else colours.reshape(*pixels.shape[:2], 3),
            metres,
        )

    return analyse(source, render)


def _given_depth(snapshot: Snapshot, axis: str, thickness: float | None) -> float | None:
    """Return the thickness along an axis that the mesh lacks, and None along one that it has."""
    if axis_number(axis) < snapshot.dimension:
        if thickness is not None:
            raise ValueError(f"the mesh has its own extent along {axis}, so thickness must be left out")
        return None
    if thickness is None:
        raise ValueError(
            f"the {snapshot.dimension}D mesh has no extent along {axis}, so a thickness is needed. "
            f"For light across a stack of layers, pass axis={'xyz'[snapshot.dimension - 1]!r}"
        )
    return positive(thickness, "thickness")


def _through_the_mesh(
    snapshot: Snapshot, medium: Medium, pixels: Array, along: int, layers: int | None, factors: Array
) -> np.ndarray:
    """Return the Jones matrix of each wavelength and each ray."""
    stretches = stretches_in_liquid(snapshot, pixels, along)
    ray, start, length = stretches.ray, stretches.start, stretches.length
    matrices = jones.wave_plate(np.zeros((len(factors), pixels[..., 0].size)))
    if len(ray) == 0:
        return matrices

    def plates(which: np.ndarray, shares: Array) -> np.ndarray:
        points = np.repeat(start[which, None], len(shares), axis=1)
        points[..., along] += np.outer(length[which], shares)
        return medium(points).T * length[which]

    if layers is None:
        # With layers thicker than the cells, two halvings could agree by both missing a wall or the turns of a helix.
        cell_depth = np.median(np.ptp(snapshot.points[snapshot.cells, along], axis=1))
        pieces = jones.in_enough_layers(plates, np.maximum(length / cell_depth, FREE_SAMPLES / len(ray)), factors)
    else:
        pieces = jones.in_layers(plates, len(ray), layers, factors)
    place_on_ray = np.arange(len(ray)) - np.searchsorted(ray, ray)
    for place in range(place_on_ray.max() + 1):
        here = place_on_ray == place
        matrices[..., ray[here]] = jones.followed_by(matrices[..., ray[here]], pieces[..., here])
    return matrices


def _pixel_areas(snapshot: Snapshot, pixels: Array, along: int) -> Array:
    """Return the weights of the trapezoidal rule, shared among the copies of a point that a sheared period shows."""
    areas, copies = np.ones(pixels.shape[:2]), np.ones(pixels.shape[:2])
    areas[[0, -1]] /= 2
    areas[:, [0, -1]] /= 2
    margin = SAME_POINT * snapshot.size
    periods = snapshot.periods[np.abs(snapshot.periods[:, along]) < margin]
    axes = [axis for axis in range(snapshot.dimension) if axis != along]
    for steps in filter(any, product(range(-2, 3), repeat=len(periods))):
        moved = (pixels + np.array(steps) @ periods)[..., axes]
        copies += ((snapshot.bounds[0, axes] + margin < moved) & (moved < snapshot.bounds[1, axes] - margin)).all(
            axis=-1
        )
    return areas / copies
