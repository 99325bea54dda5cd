"""The image between two polarisers, by Jones calculus."""

from dataclasses import dataclass, field
from io import BytesIO

import numpy as np

from ..analysis.gathered_mesh import axes_across, axis_number
from ..analysis.periodic_images import neighbouring_shifts
from ..analysis.sampling import slice_points
from ..analysis.snapshot import Snapshot, Source, analyse, problem_of
from ..geometry.seams import SAME_POINT
from ..numerics.arrays import Array
from ..support.checks import positive, whole_number
from ..support.conventions import ORDERED
from . import white_light
from .medium import Medium, through_a_slab, through_the_mesh
from .set_up import Filters, Light

RESOLUTIONS = [11, 21, 41, 81, 161]
"""Each halves the pixels of the one before."""

SAME_MEAN = 1e-4
"""If every second pixel gives the mean as nearly as this, they are fine enough. The layers are less exact than this."""

DARK_SHARE = 0.01
BLACK = 1e-7
"""A contrast needs the light of a dark cell to this share of itself, unless there is no light to speak of."""

NOTEBOOK_PIXELS = 400
"""Along the longer side of a micrograph in a notebook, where one pixel for each ray would be too small to see."""

NOTEBOOK_STRIP = 60
"""The fewest pixels along the shorter side, so that a picture with a single row of rays is visible."""


@dataclass(frozen=True)
class Micrograph:
    """What a polarising microscope shows, the same on every rank.

    Attributes
    ----------
    intensity
        The fraction of the polarised light that passes, indexed by the horizontal and the vertical coordinate.
    horizontal, vertical
        The coordinates along the two axes other than `axis`, in alphabetical order.
    axis
        The one along which the light travels.
    wavelength, plate_retardation
        In the mesh's unit of length. The retardation is 0 without a wave plate.
    polariser_angle, analyser_angle, plate_angle
        In degrees, from the horizontal towards the vertical. The last is that of the slow axis, or None.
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

        pixels = self.intensity if self.colours is None else self.colours
        rows = (255 * pixels.swapaxes(0, 1)[::-1]).round().astype(np.uint8)
        shape = np.array(self.intensity.shape)
        size = np.maximum(NOTEBOOK_PIXELS * shape // shape.max(), NOTEBOOK_STRIP)
        png = BytesIO()
        Image.fromarray(rows).resize(tuple(size), Image.Resampling.BILINEAR).save(png, "png")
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
    resolution: int | None = 161,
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
    source
        A Result or a State.
    birefringence
        n_e - n_o where s = `reference_s`.
    wavelength
        In the mesh's unit of length, or "white" for daylight and an image in true colour.
    axis
        The light travels along this axis, towards larger coordinates.
    polariser_angle
        In degrees, from the picture's horizontal axis towards its vertical one.
    reference_s
        The degree of orientation at which the birefringence was measured.
    ordinary_index
        n_o.
    thickness
        The depth of the sample, for light along an axis that a 1D or 2D mesh lacks.
    resolution
        The pixels along the longer side. None takes as few as the `mean` needs, and at most 161.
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

    Returns
    -------
    Micrograph
        The same on every rank.

    Raises
    ------
    ValueError
        If a number is out of its range, the wavelength is not in the mesh's unit, a `thickness` is missing or is given
        along an axis that the mesh has, white light lacks the unit or meets a retardation of over 120 micrometres, or
        the mesh is a surface or a curve in space.
    """
    metres = problem_of(source).units.length if length_unit is None else positive(length_unit, "length_unit")
    light = Light.checked(wavelength, metres)
    positive(reference_s, "reference_s")
    positive(ordinary_index, "ordinary_index")
    if not np.isfinite([birefringence, polariser_angle]).all():
        raise ValueError(f"birefringence and polariser_angle must be finite, not {birefringence} and {polariser_angle}")
    filters = Filters.checked(polariser_angle, analyser_angle, plate_retardation, plate_angle)
    if layers is not None:
        layers = whole_number(layers, "layers")

    def render(snapshot: Snapshot) -> Micrograph:
        medium = Medium(snapshot, axis, light.wavenumber, ordinary_index, birefringence, reference_s)
        depth = _given_depth(snapshot, axis, thickness)
        for count in _resolutions_for_a_mean(snapshot, axis) if resolution is None else [resolution]:
            image = _image(medium, light, filters, slice_points(snapshot, axis, None, count), depth, layers)
            if _has_pixels_to_spare(image):
                break
        return image

    return analyse(source, render)


def _resolutions_for_a_mean(snapshot: Snapshot, axis: str) -> list[int]:
    """Return the `RESOLUTIONS` to try in turn. A single row of rays is cheap, and is sent at once.

    Pixels are no wider than two of the narrowest cells, or they could miss all that a vertex does to the light.
    """
    across = axes_across(axis)
    if max(across) >= snapshot.dimension:
        return RESOLUTIONS[-1:]
    narrowest = np.ptp(snapshot.points[:, across][snapshot.cells], axis=1).min()
    intervals = snapshot.extents[across].max() / (2 * narrowest)
    return [count for count in RESOLUTIONS[:-1] if count - 1 >= intervals] + RESOLUTIONS[-1:]


def _has_pixels_to_spare(image: Micrograph) -> bool:
    assert image._areas is not None
    coarser = np.average(image.intensity[::2, ::2], weights=image._areas[::2, ::2])
    return bool(abs(coarser - image.mean) < np.clip(DARK_SHARE * image.mean, BLACK, SAME_MEAN))


def _image(
    medium: Medium, light: Light, filters: Filters, pixels: Array, thickness: float | None, layers: int | None
) -> Micrograph:
    """Send a ray through each pixel. There is a `thickness` only along an axis that the mesh lacks."""
    along = axis_number(medium.axis)
    depth = thickness or medium.snapshot.extents[along]
    factors, weights = light.spectrum(medium.largest_birefringence * depth + abs(filters.plate_retardation))
    if thickness is None:
        sample = through_the_mesh(medium, pixels, layers, factors)
    else:
        sample = through_a_slab(medium, pixels, thickness, factors)
    intensities = filters.transmitted(sample, light.wavenumber, factors)
    shape = pixels.shape[:2]
    if weights is None:
        intensity = intensities[0]
        colours = None
    else:
        intensity, srgb = white_light.seen(intensities, weights)
        colours = srgb.reshape(*shape, 3)
    horizontal, vertical = axes_across(medium.axis)
    return Micrograph(
        intensity=intensity.reshape(shape),
        horizontal=pixels[:, 0, horizontal],
        vertical=pixels[0, :, vertical],
        axis=medium.axis,
        wavelength=light.wavelength,
        polariser_angle=filters.polariser_angle,
        analyser_angle=filters.analyser_angle,
        plate_retardation=filters.plate_retardation,
        plate_angle=filters.plate_angle if filters.plate_retardation else None,
        _areas=_pixel_areas(medium.snapshot, pixels, along),
        colours=colours,
        length_unit=light.metres,
    )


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


def _pixel_areas(snapshot: Snapshot, pixels: Array, along: int) -> Array:
    """Return the weights of the trapezoidal rule, shared among the copies of a point that a sheared period shows."""
    areas = np.ones(pixels.shape[:2])
    areas[[0, -1]] /= 2
    areas[:, [0, -1]] /= 2
    margin = SAME_POINT * snapshot.size
    periods_across = snapshot.periods[np.abs(snapshot.periods[:, along]) < margin]
    axes = [axis for axis in range(snapshot.dimension) if axis != along]
    low, high = snapshot.bounds[:, axes]
    copies = np.ones(pixels.shape[:2])
    for shift in neighbouring_shifts(periods_across, reach=2)[1:]:
        moved = (pixels + shift)[..., axes]
        copies += ((low + margin < moved) & (moved < high - margin)).all(axis=-1)
    return areas / copies
