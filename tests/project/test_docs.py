"""The code in the README and the manual runs, the manual is complete, and the package installs."""

import ast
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
LONG = "command-line.md", "devices.md", "time.md"
SOURCES = sorted((ROOT / "firedrake_ericksen").rglob("*.py"))
# A module that passes a warning on, and the one beside it that words the warning.
WORDED_IN = {"mesh_files.py": "gmsh_files.py"}


def commands(page):
    return re.findall(r"^(?:\./run )?(ericksen .*)", blocks(page, "sh"), re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=pytest.mark.slow if page.name in LONG else ())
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


def test_the_readmes_cell_passes_a_tenth_of_the_light(tmp_path, capsys):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    (cell,) = [example for example in examples if "5CB" in example]
    (tmp_path / "cell.py").write_text(cell)
    runpy.run_path(str(tmp_path / "cell.py"))
    # From a 1D solution of Frank's equations.
    assert float(capsys.readouterr().out) == pytest.approx(0.0990, abs=0.01)


def test_the_examples_import_in_one_style():
    for page in PAGES:
        assert not re.search(r"import \*|from firedrake_ericksen", blocks(page, "python")), page.name


def test_the_readmes_table_is_the_sidebar():
    # Running conf.py would change sys.argv.
    settings = re.search(r"^NAVIGATION = (\{.*?^\})", (ROOT / "docs" / "conf.py").read_text(), re.DOTALL | re.MULTILINE)
    sidebar = ast.literal_eval(settings[1])
    rows = re.findall(r"^\| (.+?) \| (\[.+) \|$", (ROOT / "README.md").read_text(), re.MULTILINE)
    table = [(part, " ".join(re.findall(r"\(docs/(.+?)\.md\)", links))) for part, links in rows]
    assert table == list(sidebar.items())


def test_the_citation_has_the_packages_version():
    assert f"version: {firedrake_ericksen.__version__}" in (ROOT / "CITATION.cff").read_text().splitlines()


def strings_in(tree):
    """Return the literal strings in some code, and the literal parts of its f-strings, without its docstrings."""
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    constants = [node for node in ast.walk(tree) if isinstance(node, ast.Constant) and node not in docstrings]
    return [node.value for node in constants if isinstance(node.value, str)]


def warnings_of_the_package():
    """Yield the place of each call of `warn`, with the strings that its message is made of.

    A message that is not written in the call is a named constant, or else is made somewhere in the same module, or in
    that of `WORDED_IN`. For those few calls, a second message from the same module would not be noticed.
    """
    modules = {path: ast.parse(path.read_text()) for path in SOURCES if path.name != "warnings.py"}
    constants = {}
    for module in modules.values():
        for statement in module.body:
            if isinstance(statement, ast.Assign):
                constants[ast.unparse(statement.targets[0])] = strings_in(statement.value)
    for path, module in modules.items():
        for node in ast.walk(module):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("warn", "warnings.warn"):
                message = node.args[0]
                text = "\n".join(strings_in(message) or constants.get(ast.unparse(message), []))
                if not text.strip():
                    wording = path.with_name(WORDED_IN.get(path.name, path.name))
                    text = "\n".join(strings_in(modules[wording]))
                yield f"{path.name}:{node.lineno}", text


def test_the_page_of_warnings_lists_them_all_and_no_others():
    quoted = re.findall(r'^\| "(.+?)" \|', (ROOT / "docs" / "warnings.md").read_text(), re.MULTILINE)
    messages = dict(warnings_of_the_package())
    assert quoted and messages
    assert [place for place, text in messages.items() if not any(words in text for words in quoted)] == []
    assert [words for words in quoted if not any(words in text for text in messages.values())] == []


def test_the_table_of_a_results_fields_is_complete():
    rows = re.findall(r"^\| (`.+?) \|", (ROOT / "docs" / "solving.md").read_text(), re.MULTILINE)
    promised = re.findall(r"^Result\.(\w+)$", (ROOT / "tests" / "public-interface.txt").read_text(), re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", " ".join(rows))) == promised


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
    source = tmp_path / "source"
    site = tmp_path / "site"
    copytree(ROOT / "firedrake_ericksen", source / "firedrake_ericksen", ignore=ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md"):
        copy(ROOT / name, source)
    assert run("-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, source).returncode == 0
    (wheel,) = tmp_path.glob(f"firedrake_ericksen-{firedrake_ericksen.__version__}-*.whl")
    modules = {path.relative_to(ROOT).as_posix() for path in SOURCES}
    assert modules <= set(zipfile.ZipFile(wheel).namelist())
    assert run("-m", "pip", "install", "--no-deps", "--target", site, wheel).returncode == 0
    solve = ["solve", MESHES / "disc.vol.gz", "--kappa", 2, "--anchor", "rim=outward"]
    done = run(site / "bin" / "ericksen", *solve, cwd=tmp_path, env={**environment(), "PYTHONPATH": str(site)})
    assert "defect: point" in done.stdout, done.stderr
