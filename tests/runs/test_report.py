"""report.html, as text and in a browser, and the tables that a notebook shows."""

import shutil
from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
from firedrake import Constant, IntervalMesh, UnitDiskMesh
from PIL import Image

from firedrake_ericksen import (
    DoubleWell,
    EnergyMinimizer,
    EricksenProblem,
    Material,
    Sphere,
    StrongAnchoring,
    Study,
    box_mesh,
    crossed_polarisers,
    load_run,
    name_boundaries,
    save_run,
    sweep,
    write_report,
)
from firedrake_ericksen.analysis.preview import preview_of
from firedrake_ericksen.analysis.snapshot import analyse
from firedrake_ericksen.frontends.cli import build_parser, commands

from support.paths import DATA
from support.problems import G

MARKUP = "</script><img src=x onerror=\"document.title='changed'\">&amp; $a_{"


def report(folder, *options):
    commands.report(build_parser().parse_args(["report", str(folder), *options]))
    return folder / "report.html"


def disc():
    mesh = name_boundaries(UnitDiskMesh(3), {MARKUP: 1})
    problem = EricksenProblem(mesh, 1 / 3, DoubleWell(1e4), [StrongAnchoring(MARKUP, G, "normal")], line_field=True)
    with pytest.warns(RuntimeWarning, match="not resolved"):
        return EnergyMinimizer(problem).solve()


def section(page, name):
    return page.partition(f'<section id="{name}">')[2].partition("</section>")[0]


@pytest.mark.parallel([1, 2])
def test_the_page_has_the_runs_numbers_and_warnings(folder):
    save_run(result := disc(), folder)
    assert load_run(folder).warnings == result.warnings and "not resolved" in result.warnings[0]
    page = report(folder).read_text()
    assert f"{result.energy:.7g}" in section(page, "results") and section(page, "defects").count("+1/2") == 2
    assert section(page, "defects").count("from a wall") == 2 and "too coarse to tell" in section(page, "warnings")
    assert section(page, "warnings").count("not resolved") == 1 and "schematic" in section(page, "micrograph")
    assert MARKUP not in page and "&lt;/script&gt;" in section(page, "parameters")
    page = report(folder, "--wavelength", "white", "--length-unit", "1e-5", "--thickness", "0.2").read_text()
    assert "schematic" not in section(page, "micrograph")
    save_run(result, folder, overwrite=True)
    assert not (folder / "report.html").exists()


def test_a_run_of_version_1_has_a_page(tmp_path):
    page = report(shutil.copytree(DATA / "run_version_1", tmp_path / "run")).read_text()
    assert "without converging" in section(page, "warnings")


@pytest.mark.parametrize(("length_unit", "pitch"), [(1e-6, 0.1), (1e-3, 1e-3)])
def test_a_thick_cell_and_an_unwound_helix_have_a_page(length_unit, pitch, tmp_path):
    cell = EricksenProblem(IntervalMesh(4, 1.0), 1.0, director_dim=3)
    units = {"length": length_unit, "energy": 1.0, "material": vars(Material.named("5CB")) | {"pitch": pitch}}
    result = EnergyMinimizer(cell).solve()
    result.parameters["problem"]["units"] = units
    write_report(result, tmp_path / "cell.html")
    assert "schematic" not in section((tmp_path / "cell.html").read_text(), "micrograph")


def test_the_page_stays_small_whatever_the_record_holds(tmp_path):
    result = disc()
    problem = result.parameters["problem"] | {"anchoring": [{"where": "a" * 10_000}] * 5000}
    large = replace(result, parameters=result.parameters | {"problem": problem}, warnings=("w" * 10_000,) * 5000)
    write_report(large, tmp_path / "large.html")
    assert (tmp_path / "large.html").stat().st_size < 7e6


@pytest.mark.slow_in_parallel
@pytest.mark.parallel([1, 2])
def test_the_preview_of_a_large_mesh_is_close_to_the_micrograph(folder, monkeypatch):
    mesh = box_mesh((-2, -2, -2), (2, 2, 2), cell_size=0.35, particles=[Sphere((0, 0, 0), 1)])
    problem = EricksenProblem(mesh, 1.0, anchoring=[StrongAnchoring("on_boundary", n=(1, 1, 0))])
    result = EnergyMinimizer(problem, check_stability=False).solve()
    light = {"birefringence": 0.1, "wavelength": 0.8, "resolution": 21, "layers": 100}
    exact = crossed_polarisers(result, **light).intensity
    rough = analyse(result, lambda snapshot: crossed_polarisers(preview_of(snapshot), **light).intensity)
    assert exact[10, 10] == pytest.approx(0.5, abs=0.03), "half of the way lies in the particle"
    assert np.abs(rough - exact).mean() < 0.03 and rough[10, 10] == pytest.approx(exact[10, 10])
    monkeypatch.setattr("firedrake_ericksen.runs.report.LARGE_MESH", 100)
    write_report(result, folder / "large.html")
    assert "preview" in section((folder / "large.html").read_text(), "micrograph")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium, which .ci/run installs")
def test_the_page_in_a_browser(tmp_path):
    from playwright.sync_api import sync_playwright

    mesh = box_mesh((-2, -2, -2), (2, 2, 2), cell_size=1.0, particles=[Sphere((0, 0, 0), 1)], particle_cell_size=0.25)
    anchoring = [StrongAnchoring("particles", n="normal"), StrongAnchoring(["top", "bottom"], n=(0, 0, 1))]
    problem = replace(Material.named("5CB"), name=MARKUP).problem(mesh, length_unit=2e-8, anchoring=anchoring)
    write_report(EnergyMinimizer(problem).solve(problem.state(n=(0, 0, 1))), tmp_path / "ring.html")
    flags = ["--disable-background-networking", "--enable-unsafe-swiftshader"]
    with (
        sync_playwright() as driver,
        driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags) as browser,
    ):
        page, requests, errors = browser.new_page(offline=True, viewport={"width": 900, "height": 700}), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: errors.extend([message.text] * (message.type == "error")))
        page.goto((tmp_path / "ring.html").as_uri())
        page.wait_for_selector("#view canvas")
        view = page.locator("#view")

        def ring():
            """Its pixels, right of the legend, once two looks agree."""
            looks = [None]
            for _ in range(20):
                page.wait_for_timeout(300)
                pixels = np.array(Image.open(BytesIO(view.screenshot())).convert("RGB"), dtype=int)[:, 200:]
                looks.append(pixels[..., 0] > pixels[..., 1] + 60)
                if looks[-1].any() and np.array_equal(looks[-1], looks[-2]):
                    break
            return looks[-1]

        first, box = ring(), view.bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x, y + 120, steps=4)
        page.mouse.up()
        turned = ring()
        # How far the wheel zooms depends on the time that a frame takes.
        for notch in (5, 10, 20, 40, 80, 160, 320):
            page.mouse.wheel(0, -notch)
            if (zoomed := ring()).any(axis=0).sum() > 1.1 * turned.any(axis=0).sum():
                break
        assert first.sum() > 500
        assert turned.any(axis=1).sum() > 1.3 * first.any(axis=1).sum(), "from higher up, the ring is rounder"
        assert zoomed.any(axis=0).sum() > 1.1 * turned.any(axis=0).sum()
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 300)") == [True] * 3
        assert MARKUP in page.inner_text("#parameters") and page.title() == "ring"
        assert "loop" in page.inner_text("#defects")
    assert errors == [] and [url for url in requests if not url.startswith(("file:", "data:", "blob:"))] == []


def test_results_sweeps_and_studies_display_themselves():
    volts, anchoring = Constant(0.0), [StrongAnchoring((1, 2), n=(0.035, 1, 0))]
    data = {"length_unit": 1e-6, "anchoring": anchoring, "electrodes": {1: 0, 2: volts}}
    curve = sweep(Material.named("5CB").problem(IntervalMesh(10, 1.0), **data), volts, [0, 0.2], name=MARKUP)
    html = curve._repr_html_()
    assert html.count("<tr>") == 3 and "data:image/png" in html and MARKUP not in html
    assert f"{curve.result.capacitance:.5g} F/m²" in curve.result._repr_html_()
    assert "<td>a&lt;b</td><td>1.5</td>" in Study("case", [{"case": "a<b", "energy": 1.5}])._repr_html_()
