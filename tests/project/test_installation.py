"""What `./run` and the package say on a system that does not suit them. The systems are mocks."""

import ast
import os
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from firedrake_ericksen.support.installation import NEWEST_TRIED_FIREDRAKE, OLDEST_FIREDRAKE

from support.paths import ROOT
from support.processes import OVERSUBSCRIBE, environment, run

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
TOOLS = "bash", "cksum", "cmp", "cut", "dirname", "env", "flock", "grep", "id", "mkdir", "rm", "tail", "tee", "touch"
UNSUITABLE = [
    ({"version": "2025.10.2"}, "Firedrake 2025.10.2 is too old"),
    ({"version": "2026.4.1"}, "Firedrake 2026.4.1 is too old"),
    ({"version": "0.13.0+6118.g149f8fda6"}, "is too old"),
    ({"complex_mode": True}, "built for complex numbers"),
]


class System:
    """A Python without packages, and a PATH on which nothing can be installed or downloaded."""

    def __init__(self, folder):
        self.bin, self.site, self.cache = folder / "bin", folder / "site", folder / "cache"
        self.bin.mkdir()
        self.site.mkdir()
        for name in TOOLS:
            (self.bin / name).symlink_to(shutil.which(name))
        self.program("python3", f'exec "{sys.executable}" -S "$@"')

    def program(self, name, script):
        (self.bin / name).write_text(f"#!/bin/sh\n{script}\n")
        (self.bin / name).chmod(0o755)

    def debian(self, processor="x86_64"):
        self.program("apt-get", "exit 1")
        self.program("dpkg-query", "echo installed")
        self.program("uname", f"echo {processor}")

    def firedrake(self, version="2026.10.3", complex_mode=False):
        for name, text in {
            "firedrake/__init__.py": "",
            "firedrake/utils.py": f"complex_mode = {complex_mode}",
            f"firedrake-{version}.dist-info/METADATA": f"Name: firedrake\nVersion: {version}\n",
        }.items():
            (self.site / name).parent.mkdir(exist_ok=True)
            (self.site / name).write_text(text)

    def run(self, *words):
        variables = {"PATH": str(self.bin), "PYTHONPATH": str(self.site), "ERICKSEN_CACHE": str(self.cache)}
        return subprocess.run(words, env=variables, cwd=ROOT, capture_output=True, text=True, timeout=60)

    def import_the_package(self):
        return self.run("python3", "-c", "from firedrake_ericksen import GradientFlow").stderr


@pytest.fixture
def system(tmp_path):
    return System(tmp_path)


@pytest.mark.parametrize(("firedrake", "message"), UNSUITABLE)
def test_an_unsuitable_firedrake_is_refused(system, firedrake, message):
    system.firedrake(**firedrake)
    last_line = system.import_the_package().splitlines()[-1]
    assert last_line.startswith("ImportError") and message in last_line
    for _ in range(2):  # The refusal is not remembered as a success.
        done = system.run("./run", "env")
        assert (done.returncode, done.stdout) == (1, "")
        assert message in done.stderr and "Traceback" not in done.stderr


def test_a_missing_firedrake_is_named(system):
    assert "ImportError: Firedrake is not installed" in system.import_the_package()


def test_a_newer_firedrake_is_used_with_a_warning(system):
    system.firedrake("2099.4.0.dev0")
    assert "RuntimeWarning: Firedrake 2099.4.0.dev0 is newer than" in system.import_the_package()
    done = system.run("./run", "env")
    assert done.returncode == 0 and "run: warning: Firedrake 2099.4.0.dev0 is newer than" in done.stderr


def test_a_suitable_firedrake_is_used_silently_and_may_oversubscribe(system):
    system.firedrake()
    done = system.run("./run", "env")
    assert (done.returncode, done.stderr) == (0, "")
    assert {f"{name}={value}" for name, value in OVERSUBSCRIBE.items()} <= set(done.stdout.splitlines())


def test_the_tests_own_jobs_oversubscribe_without_run(monkeypatch):
    monkeypatch.setattr(os, "environ", {"PRTE_LAUNCHED": "1", "OMPI_COMM_WORLD_SIZE": "1"})
    assert environment() == {**OVERSUBSCRIBE, "PYTHONPATH": str(ROOT)}


def test_an_old_python_is_named_before_anything_is_built(system):
    system.debian()
    older = "import sys; sys.version_info = (3, 10, 12); exec(sys.argv[1])"
    system.program("python3", f'[ "$1" = -c ] && exec "{sys.executable}" -S -c "{older}" "$2"; echo Python 3.10.12')
    done = system.run("./run", "env")
    assert done.returncode == 1 and not system.cache.exists()
    assert "needs Python 3.11 or newer" in done.stderr and "has Python 3.10.12" in done.stderr


def test_a_processor_without_netgen_is_named_before_anything_is_built(system):
    system.debian("aarch64")
    done = system.run("./run", "env")
    assert done.returncode == 1 and not system.cache.exists()
    assert "Netgen" in done.stderr and "no Linux wheel for this processor (aarch64)" in done.stderr


@pytest.mark.parametrize("has_wheel", [False, True])
def test_petsc_is_compiled_only_if_pip_finds_netgen(system, has_wheel):
    system.debian()
    system.program("pip", f'case "$*" in *netgen*) exit {int(not has_wheel)};; *) exit 1;; esac')
    (system.cache / "done").mkdir(parents=True)
    (system.cache / "done" / "venv").touch()
    done = system.run("bash", "environment/install.sh", system.cache)
    assert ("[3/7] PETSc" in done.stderr, "no wheel of Netgen" in done.stderr) == (has_wheel, not has_wheel)


def imported_modules():
    for path in (ROOT / "firedrake_ericksen").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                yield node.module.partition(".")[0]


def test_the_dependencies_are_what_the_package_imports():
    # These two have no entry in the table if SLEPc is absent, or if Firedrake is an editable installation.
    providers = {"slepc4py": ["slepc4py"], "tsfc": ["firedrake"], **metadata.packages_distributions()}
    modules = set(imported_modules()) - sys.stdlib_module_names
    imported = {canonicalize_name(providers.get(module, [module])[0]) for module in modules}
    declared = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["convert"]]
    assert imported - {"slepc4py"} == {canonicalize_name(Requirement(each).name) for each in declared}


def test_slepc_comes_from_firedrakes_own_extra():
    (ours,) = map(Requirement, PROJECT["optional-dependencies"]["slepc"])
    (extra,) = ours.extras
    theirs = map(Requirement, metadata.requires(ours.name))
    assert "slepc4py" in [each.name for each in theirs if each.marker and each.marker.evaluate({"extra": extra})]


def test_the_versions_agree_with_the_metadata_and_the_build():
    (declared,) = (each for each in map(Requirement, PROJECT["dependencies"]) if each.name == "firedrake")
    assert str(declared.specifier) == ">={}.{}".format(*OLDEST_FIREDRAKE)
    assert "firedrake=={}.{}.".format(*NEWEST_TRIED_FIREDRAKE) in (ROOT / "environment/compiled.txt").read_text()


ON_A_PROCESSOR = """
import pathlib, sys
import firedrake as fd
import firedrake_ericksen as fe
from firedrake_ericksen.support import process
process.CPU_INFO = pathlib.Path(sys.argv[1])
problem = fe.EricksenProblem(fd.UnitIntervalMesh(2), 1.0, director_dim=2)
problem.energy(problem.state())
"""


@pytest.mark.slow
def test_no_kernel_is_shared_with_another_instruction_set(tmp_path):
    def kernels_after_a_run(cpu_info):
        (tmp_path / "cpuinfo").write_text(cpu_info)
        variables = {**environment(), "PYOP2_CACHE_DIR": str(tmp_path / "cache")}
        done = run("-c", ON_A_PROCESSOR, tmp_path / "cpuinfo", env=variables)
        assert done.returncode == 0, done.stderr
        return len(list((tmp_path / "cache").rglob("*.so")))

    count = kernels_after_a_run("cpu MHz : 2000\nflags : sse2 avx2 avx512f\n")
    assert kernels_after_a_run("cpu MHz : 3000\nflags : sse2 avx2 avx512f\n") == count > 0
    assert kernels_after_a_run("cpu MHz : 2000\nflags : sse2 avx2\n") == 2 * count
