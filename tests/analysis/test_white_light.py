"""Interference colours, against Michel-Lévy's chart and against a sum over every nanometre."""

import colorsys

import numpy as np
import pytest
from firedrake import IntervalMesh, SpatialCoordinate, cos, pi, sin

from firedrake_ericksen import EricksenProblem, Material, crossed_polarisers
from firedrake_ericksen.optics.white_light import _colour_science

from support.problems import G

pytestmark = pytest.mark.filterwarnings("ignore:Aligning")

LIGHT = {"birefringence": 0.2, "wavelength": "white", "length_unit": 1e-9}
HUES = {"red": (335, 380), "yellow": (35, 70), "green": (100, 170), "blue": (190, 245), "violet": (265, 325)}
HUES["pink"] = 300, 350


def wedge(most, count, **keywords):
    """The colours of so many evenly spaced retardations, from 0 to `most` nanometres."""
    mesh = IntervalMesh(1, 1.0)
    state = EricksenProblem(mesh, 1.0, director_dim=2).state(s=G * SpatialCoordinate(mesh)[0], n=(1, 1))
    return crossed_polarisers(state, **LIGHT, thickness=most / 0.2, resolution=count, **keywords).colours[:, 0]


def by_every_nanometre(transmission):
    colour, nanometres = _colour_science(), np.arange(360, 781)
    spectrum = colour.SpectralDistribution(transmission(nanometres), nanometres)
    xyz = colour.sd_to_XYZ(spectrum, illuminant=colour.SDS_ILLUMINANTS["D65"], method="Integration")
    return colour.XYZ_to_sRGB(xyz / 100, apply_cctf_encoding=False).clip(0, 1)


def linear(colours):
    return _colour_science().cctf_decoding(colours, "sRGB")


def test_a_wedge_has_the_sequence_of_michel_levy():
    hsv = dict(zip(range(0, 4001, 10), (colorsys.rgb_to_hsv(*each) for each in wedge(4000, 401)), strict=True))
    assert hsv[0][2] < 1e-9, "black"
    assert hsv[100][1] < 0.3 and 0.4 < hsv[100][2] < 0.8, "grey"
    assert hsv[260][1] < 0.1 and hsv[260][2] > 0.95, "white"
    chart = {400: "yellow", 490: "red", 550: "violet", 640: "blue", 790: "green", 890: "yellow", 980: "red"}
    for retardation, name in (chart | {1100: "violet", 1190: "blue", 1330: "green", 1540: "pink"}).items():
        (low, high), hue = HUES[name], 360 * hsv[retardation][0]
        assert low < hue < high or low < hue + 360 < high, (retardation, name, hue)
    assert hsv[4000][1] < 0.12, "the white of higher orders"


@pytest.mark.parametrize("most", [1500, 30_000])
def test_few_wavelengths_do_as_well_as_all(most):
    exact = [by_every_nanometre(lambda nm, r=r: np.sin(np.pi * r / nm) ** 2) for r in np.linspace(0, most, 31)]
    assert linear(wedge(most, 31)) == pytest.approx(np.array(exact), abs=0.01)


def test_parallel_polarisers_and_a_wave_plate():
    assert wedge(1000, 3, analyser_angle=0)[0] == pytest.approx(1)
    assert wedge(500, 2, plate_retardation=550) == pytest.approx(wedge(1050, 22)[[11, 21]], abs=0.01)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("layers", [None, 400])
def test_a_twisted_cell_has_the_colour_of_gooch_and_tarrys_formula(layers):
    angle = pi / 2 * SpatialCoordinate(mesh := IntervalMesh(200, 4.0))[0] / 4
    state = EricksenProblem(mesh, 1.0, director_dim=3).state(s=G, n=(0, cos(angle), sin(angle)))
    material = Material(6e-12, 4e-12, 8e-12, refractive_index=(1.7, 1.5))
    image = material.micrograph(state, "white", length_unit=1e-6, analyser_angle=0, layers=layers)

    def leak(nanometres):
        squared = 1 + (2 * 800 / nanometres) ** 2
        return np.sin(np.pi / 2 * np.sqrt(squared)) ** 2 / squared

    assert linear(image.colours[0, 0]) == pytest.approx(by_every_nanometre(leak), abs=1e-3)
    assert image.mean == pytest.approx(by_every_nanometre(leak) @ (0.2126, 0.7152, 0.0722), abs=1e-3)
    assert image._repr_png_().startswith(b"\x89PNG")


def test_white_light_needs_a_unit_and_leaves_numpys_printing_alone():
    state = EricksenProblem(IntervalMesh(1, 1.0), 1.0, director_dim=2).state(s=G, n=(1, 1))
    with pytest.raises(ValueError, match="length_unit"):
        crossed_polarisers(state, birefringence=0.2, wavelength="white", thickness=1)
    with pytest.raises(ValueError, match="number or 'white'"):
        crossed_polarisers(state, birefringence=0.2, wavelength="red", thickness=1)
    with pytest.raises(ValueError, match="limited to 120 µm"):
        crossed_polarisers(state, **LIGHT, thickness=7.4e5)
    crossed_polarisers(state, **LIGHT, thickness=1)
    assert np.get_printoptions()["legacy"] is False
