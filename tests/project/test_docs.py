"""The code in the README and the manual runs, and the package installs."""

import re
import runpy
import shlex
import sys
import zipfile
from shutil import copy, copytree, ignore_patterns

import pytest

import firedrake_ericksen
from firedrake_ericksen.frontends.cli import main

from support.manual import blocks
from support.paths import MESHES, ROOT
from support.processes import environment, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = [page for page in PAGES if page.parent.name != "tutorials"]  # test_tutorials.py runs those
LONG = "command-line.md", "devices.md"


def commands(page):
    return re.findall(r"^(?:\./run )?(ericksen .*)", blocks(page, "sh"), re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.name in LONG))
        for page in EXAMPLES
        if blocks(page, "python") or commands(page)
    ],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    (tmp_path / "meshes").symlink_to(MESHES)
    (tmp_path / "example.py").write_text(blocks(page, "python"))
    monkeypatch.chdir(tmp_path)
    runpy.run_path("example.py")
    for command in commands(page):
        monkeypatch.setattr(sys, "argv", shlex.split(command, comments=True))
        main()


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+\.\w+)", page.read_text())]
    assert links and [link for page, link in links if not (page.parent / link).exists()] == []


def test_the_gallery_shows_every_demo():
    sections = (ROOT / "docs" / "gallery.md").read_text().split("\n### ")
    for demo in sorted(path.stem for path in (ROOT / "demos").glob("*.py")):
        parts = [f"](../demos/{demo}.py)", f"./run python demos/{demo}.py"]
        parts += [f"](images/{picture.name})" for picture in (ROOT / "docs" / "images").glob(f"{demo}.png")]
        assert any(all(part in section for part in parts) for section in sections), demo


def test_a_wheel_holds_the_whole_package_and_solves_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    copytree(ROOT / "firedrake_ericksen", source / "firedrake_ericksen", ignore=ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md"):
        copy(ROOT / name, source)
    assert run("-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, source).returncode == 0
    (wheel,) = tmp_path.glob(f"firedrake_ericksen-{firedrake_ericksen.__version__}-*.whl")
    modules = {path.relative_to(ROOT).as_posix() for path in (ROOT / "firedrake_ericksen").rglob("*.py")}
    assert modules <= set(zipfile.ZipFile(wheel).namelist())
    assert run("-m", "pip", "install", "--no-deps", "--target", site, wheel).returncode == 0
    solve = ["solve", MESHES / "disc.vol.gz", "--kappa", 2, "--anchor", "rim=outward"]
    done = run(site / "bin" / "ericksen", *solve, cwd=tmp_path, env={**environment(), "PYTHONPATH": str(site)})
    assert "defect: point" in done.stdout, done.stderr
