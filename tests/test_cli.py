"""The ericksen program, mostly within this process, which saves importing Firedrake each time."""

import shlex
import sys
from types import SimpleNamespace

import pytest
from cases import MESHES, G, point_defect, run

from firedrake_ericksen import EnergyMinimizer, GradientFlow, load_run, read_mesh, save_run
from firedrake_ericksen.frontends.cli import build_parser, main
from firedrake_ericksen.frontends.translation import problem_from
from firedrake_ericksen.runs.rebuilding import rebuild_solver
from firedrake_ericksen.solvers.solver import solve_record

CELL, FLAT = MESHES / "cell.msh", MESHES / "gmsh_variants" / "flat.msh"
pytestmark = pytest.mark.filterwarnings("default:the solver stopped")


@pytest.fixture
def ericksen(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        monkeypatch.setattr(sys, "argv", ["ericksen", *shlex.split(line)])
        try:
            main()
            found = 0
        except SystemExit as stop:
            found = stop.code
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed.err if status else printed.out

    return call


def test_info(ericksen):
    lines = [line.split() for line in ericksen(f"info {CELL}").splitlines()]
    assert lines[0][:2] == ["3D", "mesh"]
    assert lines[2][:1] + lines[2][2:] == ["11", "1", "(0.5,", "0.5,", "0)", "plaque", "inférieure"]
    assert lines[-1][2] == "6"


@pytest.mark.parametrize("anchors", ["--anchor plates=normal", "--anchor 11=0,0,-1 --anchor 'top plate=normal'"])
def test_facing_plates_give_a_uniform_state(ericksen, anchors):
    assert "no defects" in ericksen(f"solve {CELL} --kappa 1 --c-dw 2 {anchors}")
    result = load_run("output/cell")
    assert result.energy == pytest.approx(0, abs=1e-10) and result.min_s == pytest.approx(0.75)


def test_a_run_can_be_stopped_resumed_and_reported(ericksen, tmp_path):
    solve = f"solve {FLAT} --kappa 0.1 --anchor 'plaque inférieure=1,0' --anchor 12=0,1 --solver flow --tau-n 0.1"
    ericksen(f"{solve} --output whole")
    assert "not converged" in ericksen(f"{solve} --output parts --max-iterations 2")
    assert "already holds results" in ericksen(f"{solve} --output parts", status=1)
    ericksen("resume parts")
    assert load_run("parts").director_steps == load_run("whole").director_steps
    assert load_run("parts").energy == pytest.approx(load_run("whole").energy, abs=1e-9)
    assert "defect: wall at" in ericksen("report parts --wavelength 0.5 --thickness 1 --vti 8")
    assert all(
        (tmp_path / "parts" / name).exists() for name in ("report_micrograph.png", "report_state.png", "grid.vti")
    )


def test_a_run_is_overwritten_only_by_one_that_saves_and_then_wholly(ericksen, tmp_path):
    solve = f"solve {FLAT} --kappa 1 --anchor 11=1,0 --anchor 12=0,1 --output run"
    ericksen(f"{solve} --snapshot-every 5")
    (tmp_path / "run" / "grid.vti").touch()
    (tmp_path / "run" / "notes.txt").touch()
    assert "NaN or infinite" in ericksen(f"{solve} --overwrite --field 1e200,0", status=1)
    assert load_run("run").converged and (tmp_path / "run" / "snapshots.pvd").exists()
    ericksen(f"{solve} --overwrite --kappa 2")
    assert load_run("run").parameters["problem"]["kappa"] == 2
    left = {path.name for path in (tmp_path / "run").iterdir()}
    assert {"notes.txt", "state.pvd"} <= left and not left & {"grid.vti", "snapshots", "snapshots.pvd"}


def test_a_scripts_run_can_be_resumed_without_the_script(ericksen):
    problem, start = point_defect(4)
    with pytest.warns(RuntimeWarning, match="max_iterations"):
        save_run(GradientFlow(problem, 0.1, 0.1, max_iterations=2).solve(start), "run")
    ericksen("resume run")
    assert load_run("run").energy == pytest.approx(GradientFlow(problem, 0.1, 0.1).solve(start).energy, abs=1e-9)


def test_the_terms_have_flags_and_can_be_rebuilt():
    terms = "--planar-anchor 12=1.5 --weak-anchor 11=1,1:2 --field -1,0.5 --anisotropy -1.2 --frank 1.2,0.7,1.6"
    problem = problem_from(read_mesh(FLAT), build_parser().parse_args(f"solve x --kappa 1 --c-dw 5 {terms}".split()))
    record, state = solve_record(EnergyMinimizer(problem)), problem.state(0.5, problem.mesh.coordinates)
    rebuilt = rebuild_solver(SimpleNamespace(parameters=record, state=state), {})
    assert solve_record(rebuilt) == record and rebuilt.problem.energy(state) == pytest.approx(problem.energy(state))
    assert record["problem"]["terms"] == [
        {"type": "PlanarAnchoring", "where": 12, "strength": 1.5},
        {
            "type": "WeakAnchoring",
            "where": 11,
            "strength": 2,
            "easy_axis": [1, 1],
            "preferred_s": None,
            "s_strength": None,
        },
        {"type": "ExternalField", "anisotropy": -1.2, "field": [-1, 0.5]},
        {"type": "FrankElasticity", "splay": 1.2, "twist": 0.7, "bend": 1.6, "q0": 0},
    ]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        (f"solve {CELL} --kapa 1", 2, "unknown option --kapa; did you mean --kappa?"),
        (f"solve {CELL} --kappa 1,5", 2, "'1,5' is not a finite number"),
        (f"solve {CELL} --kappa 1 --anchor plates=inwards", 2, "'inwards' is none of"),
        (f"solve {CELL} --kappa 1 --anchor plates=__import__('os'),1", 2, "is not a finite number"),
        (f"solve {CELL} --kappa -1", 1, "kappa must be positive"),
        (f"solve {CELL} --kappa 1 --anchor plaets=normal", 1, "did you mean 'plates'"),
        (f"solve {CELL} --kappa 1 --anchor plates=1,0", 1, "must have 3 components"),
        (f"solve {CELL} --kappa 1 --anchor plates=normal --anchored-s {2 * G}", 1, "not in (0, 1)"),
        (f"solve {CELL} --kappa 1 --field 0,0,1 --solver flow", 1, "ExternalField"),
        (f"solve {CELL} --kappa 1 --output {CELL}", 1, "is a file"),
        (f"solve {MESHES}/cell.step --kappa 1 --cell-size 1e-5", 1, "do not fit"),
        ("resume nowhere", 1, "not a run's folder"),
        (f"solve {CELL} --kappa 1 -anchor plates=normal", 2, "-anchor needs two dashes"),
        (f"solve {FLAT} --kappa 1 --q0 2 --director-dim 2", 1, "cannot twist"),
        (f"solve {CELL} --kappa 1 --tau-n 0", 2, "--tau-n needs --solver flow"),
        ("report run --polariser-angle 45", 2, "--polariser-angle needs a --wavelength"),
        ("slove", 2, "invalid choice"),
    ],
)
def test_errors_are_one_line(ericksen, line, status, message):
    printed = ericksen(line, status)
    assert message in printed and printed.count("\n") == 1


def test_help_does_not_wait_for_firedrake():
    done = run("-X", "importtime", "-m", "firedrake_ericksen", "solve", "--help")
    assert "--anchor NAME=SPEC" in done.stdout and "argparse" in done.stderr and "numpy" not in done.stderr


@pytest.mark.alone
def test_an_error_under_mpi_is_printed_once_without_an_abort():
    done = run("-m", "firedrake_ericksen", "info", MESHES / "gmsh_variants" / "surface_only.msh", ranks=2)
    assert done.returncode == 1 and done.stderr.count("surface mesh only") == 1
    assert "Traceback" not in done.stderr and "MPI_ABORT" not in done.stderr
