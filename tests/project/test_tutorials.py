"""Each tutorial runs, draws the pictures that it shows, and finds the physics that it tells of."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image
from pytest import approx

from firedrake_ericksen import find_defects

from support.manual import blocks
from support.paths import ROOT

pytestmark = pytest.mark.slow
TUTORIALS = ROOT / "docs" / "tutorials"


def pictures(page):
    """Those that the page's code draws. The report's screenshot is a browser's, and lies in another folder."""
    return {Path(link).name for link in re.findall(r"!\[[^\]]*\]\(\.\./images/tutorials/([^)]+)\)", page.read_text())}


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """A function that runs a tutorial in an empty folder, checks its pictures, and returns its variables."""

    def run(name):
        page = TUTORIALS / f"{name}.md"
        (tmp_path / "tutorial.py").write_text(blocks(page, "python"))
        variables = runpy.run_path("tutorial.py")
        assert pictures(page) and pictures(page) <= {path.name for path in tmp_path.rglob("*")}
        return SimpleNamespace(**variables)

    monkeypatch.chdir(tmp_path)
    yield run
    plt.close("all")


def test_every_tutorial_has_a_test_and_every_picture_a_tutorial():
    pages = list(TUTORIALS.glob("*.md"))
    assert [page.name for page in pages if f"test_{page.stem.replace('-', '_')}" not in globals()] == []
    assert set().union(*map(pictures, pages)) == {path.name for path in ROOT.glob("docs/images/tutorials/*")}


def test_point_defect(follow):
    script = follow("point-defect")
    flow = script.flow
    minimum = script.minimum
    rows = script.study.rows

    assert flow.converged and len(script.kept) == 2
    assert np.all(np.diff([row["energy"] for row in flow.history]) < 0)
    assert 0 < flow.unit_length_error < 0.0404  # the paper's
    assert minimum.stable and minimum.unit_length_error < 1e-12 and minimum.energy < flow.energy
    for defect in (script.defect, *find_defects(flow)):
        assert defect.charge == 1 and defect.position == approx((0.5, 0.5), abs=1 / 32)

    # Near the defect s is proportional to r to this power, and the energy within r to its square.
    power = 1 / np.sqrt(2)
    assert np.log2(rows[-2]["min_s"] / rows[-1]["min_s"]) == approx(power, abs=0.02)
    assert 2 * power - 0.2 < rows[-2]["energy_order"] < rows[-1]["energy_order"] < 2 * power

    assert [run.energy for run in script.runs.values()] == approx([flow.energy] * 3, abs=1e-8)
    work = {name: sum(row["krylov_iterations_n"] for row in run.history[1:]) for name, run in script.runs.items()}
    assert work["jacobi"] > 3 * max(work["icc"], work["gamg"])


@pytest.mark.filterwarnings("ignore:the cores are not resolved")
def test_colloid(follow):
    script = follow("colloid")
    coarse = script.coarse
    fine = script.fine
    ring = script.ring

    assert coarse.stable and fine.stable
    for defects in (find_defects(coarse), [ring]):
        assert [(defect.kind, defect.charge, defect.resolved) for defect in defects] == [("loop", 0.5, False)]
    # The axisymmetric equations put a ring at 1.145 radii, for a core of 0.047 radii and distant walls.
    assert script.radius == approx(1.145, abs=0.06)
    assert ring.position == approx((0, 0, 0), abs=0.1) and np.std(ring.curve[:, 1]) < 0.15

    assert fine.state.mesh.num_vertices() > 1.5 * script.mesh.num_vertices()
    assert fine.energy > 1.1 * coarse.energy
    assert fine.corrected_energy == approx(coarse.corrected_energy, rel=0.06)

    # The corners are nearly a uniform plate, whose retardation of 540 nm blocks green.
    corners = np.ix_([0, -1], [0, -1])
    assert script.dark.intensity[corners].max() < 0.02 and script.dark.intensity.max() > 0.5
    red, green, blue = script.turned.colours[corners].T
    assert np.all((green < 0.1) & (red > 0.3) & (blue > 0.3))
    for wavelength in (450e-9, 540e-9, 650e-9):
        image = script.material.micrograph(fine, wavelength, resolution=5, polariser_angle=45)
        assert image.intensity[corners] == approx(np.sin(np.pi * 540e-9 / wavelength) ** 2, abs=0.02)

    assert "loop" in Path("colloid.html").read_text()


def test_pixel(follow):
    script = follow("pixel")
    curve = script.curve
    times = script.times
    tilts = script.tilts

    assert (script.threshold, script.tau, script.tau_on) == approx((0.7815, 31.24e-3, 2.274e-3), rel=1e-3)
    # Gooch and Tarry's formula for a quarter turn without tilt.
    u = 2 * 0.18 * 5e-6 / 550e-9
    assert curve["transmission"][0] == approx(1 - np.sin(np.pi / 2 * np.hypot(1, u)) ** 2 / (1 + u**2), abs=0.003)

    # From a 1D solution of Frank's equations with a constant dielectric displacement.
    volts = [0, 1, 1.5, 2]
    tilt = [1.962, 45.10, 73.71, 83.65]
    transmission = [0.9463, 0.9899, 0.0990, 0.0030]
    assert np.interp(volts, curve["volts"], curve["tilt"]) == approx(tilt, abs=0.1)
    assert np.interp(volts, curve["volts"], curve["transmission"]) == approx(transmission, abs=0.003)
    assert [script.tilt(result) for result in script.states.values()] == approx([1.962, 45.10, 88.93], abs=0.1)
    assert (script.rise, script.fall) == approx((7.694e-3, 29.15e-3), rel=0.015)

    # Small tilts grow and decay at the rates of the linear theory.
    early = times < 3e-3
    late = times > 0.09
    assert 1 / np.polyfit(times[early], np.log(tilts[early]), 1)[0] == approx(script.tau_on, rel=0.1)
    assert -1 / np.polyfit(times[late], np.log(tilts[late] - tilts[0]), 1)[0] == approx(script.tau, rel=0.03)

    with Image.open("pixel_switching.gif") as film:
        assert film.n_frames >= 8
