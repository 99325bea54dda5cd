"""The ericksen program, mostly within this process, which saves importing Firedrake each time."""

import csv
import os
import re
import shlex
import shutil
import sys
from subprocess import PIPE

import numpy as np
import pytest
from scipy.constants import epsilon_0

from firedrake_ericksen import (
    EnergyMinimizer,
    GradientFlow,
    Script,
    load_run,
    read_mesh,
    region_names,
    sample_line,
    save_run,
)
from firedrake_ericksen.frontends.cli import build_parser, main
from firedrake_ericksen.frontends.cli.from_options import mesh_from, problem_from
from firedrake_ericksen.model.record import ProblemRecord, Record
from firedrake_ericksen.runs.checkpoints.rebuilding import rebuild_solver

from support.grids import read_image, write_image
from support.paths import DATA, MESHES
from support.problems import G, point_defect
from support.processes import environment, run

CELL = MESHES / "cell.msh"
FLAT = MESHES / "gmsh_variants" / "flat.msh"
CASES = DATA / "meshes"
LAYERS = MESHES / "layered_cell.msh"
pytestmark = pytest.mark.filterwarnings("default:the solver stopped")


@pytest.fixture
def ericksen(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def call(line, status=0, *, warnings=False):
        monkeypatch.setattr(sys, "argv", ["ericksen", *shlex.split(line)])
        try:
            main()
            found = 0
        except SystemExit as stop:
            found = stop.code
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed.err if status or warnings else printed.out

    return call


def test_info(ericksen):
    lines = [line.split() for line in ericksen(f"info {CELL}").splitlines()]
    assert lines[0][:2] == ["3D", "mesh"]
    assert lines[2][:1] + lines[2][2:] == ["11", "1", "(0.5,", "0.5,", "0)", "plaque", "inférieure"]
    assert lines[-1][2] == "6"


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (LAYERS, ["periodic by (1, 0)", "plates (partly inside the mesh)", "left (on the periodic seam)", "--region"]),
        (f"{LAYERS} --no-periodic --region 2", ["in [0, 1] x [1, 1.5] id", "4 4 0.5 (0, 1.25) left", "(0.5, 1) lc"]),
        (CASES / "lc_glass.msh.gz", ["5 162 1 (0.5, 0.5) lc", "2 8 1 (0.5, 1) interface (inside the mesh)"]),
        (CASES / "lc_only_stray_group.msh.gz", ["with the region 'lc' (id 5)", "3 0 0 (empty) top"]),
        (CASES / "unjoined_halves.msh.gz", ["2 pieces that touch, at (0.5, 1)", "BooleanFragments"]),
    ],
)
def test_info_on_regions_seams_and_pieces(ericksen, arguments, expected):
    printed = " ".join(ericksen(f"info {arguments}").split())
    assert [words for words in expected if words not in printed] == []


@pytest.mark.filterwarnings("default:the mesh")
def test_glass_is_liquid_crystal_only_with_a_warning(ericksen):
    solve = f"solve {CASES}/lc_glass.msh.gz --kappa 1 --c-dw 500 --field 0,1 --anisotropy 4 --no-stability"
    assert "regions 'lc' (id 5), 'glass' (id 6)" in ericksen(f"{solve} --anchor plates=1,0 --output all", warnings=True)
    assert load_run("all").energy == pytest.approx(0.745, abs=1e-3)
    assert "inside the mesh" in ericksen(f"{solve} --weak-anchor plates=1,0:100", status=1)
    for anchor in ("--anchor plates=1,0", "--weak-anchor plates=1,0:100"):
        assert "warning" not in ericksen(f"{solve} {anchor} --region lc --output lc --overwrite", warnings=True)
        assert load_run("lc").energy == pytest.approx(0.5, abs=1e-3)


@pytest.mark.slow
def test_a_periodic_cholesteric_is_a_helix(ericksen):
    twisted = "--kappa 1 --c-dw 500 --q0 3.14159265 --anchor bottom=1,0,0 --anchor top=-1,0,0 --no-stability"
    ericksen(f"solve {CASES}/periodic_strip.msh.gz {twisted} --output helix")
    assert load_run("helix").energy == pytest.approx(0.02, abs=0.005)


@pytest.mark.filterwarnings("ignore:the mesh has the regions")
def test_touching_step_faces_are_one_liquid_crystal(ericksen):
    shape = f"{CASES}/flat_two_faces.step.gz --cell-size 0.1"
    ids = {" ".join(line.split()[3:5]): line.split()[0] for line in ericksen(f"info {shape}").splitlines()[2:9]}
    ericksen(f"solve {shape} --kappa 1 --c-dw 500 --anchor {ids['(0.5, 0)']}=1,0 --anchor {ids['(0.5, 2)']}=0,1")
    assert load_run("output/flat_two_faces").energy == pytest.approx(0.347, abs=1e-3)


def test_a_run_with_terms_on_a_periodic_region_can_be_resumed(ericksen):
    terms = "--weak-anchor bottom=0,1:8 --planar-anchor glass=3 --field 1,1 --anisotropy 0.5 --frank 1.2,0.7,1.6"
    solve = f"solve {LAYERS} --region lc --kappa 1 --c-dw 20 {terms} --start 1,0.2 --stay-in-basin --no-stability"
    ericksen(f"{solve} --output whole")
    assert "not converged" in ericksen(f"{solve} --output parts --max-iterations 2")
    ericksen("resume parts")
    whole = load_run("whole").history[-1]
    parts = load_run("parts")
    energies = [f"energy_{name}" for name in ("WeakAnchoring", "PlanarAnchoring", "ExternalField", "FrankElasticity")]
    assert all(abs(whole[name]) > 1e-3 for name in energies) and parts.converged and parts.iterations > 2
    assert [parts.history[-1][name] for name in energies] == pytest.approx([whole[name] for name in energies], abs=1e-5)
    assert "glass" in region_names(parts.state.mesh.submesh_parent)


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
    record = EnergyMinimizer(problem)._record().to_json()
    state = problem.state(0.5, problem.mesh.coordinates)
    rebuilt = rebuild_solver(Record.from_json(record), state, {})
    assert rebuilt._record().to_json() == record
    assert rebuilt.problem.energy(state) == pytest.approx(problem.energy(state))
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
        (f"solve {LAYERS} --kappa 1 --region LC", 1, "The known regions are 'lc' (id 1)"),
        (f"solve {LAYERS} --kappa 1 --region lc --weak-anchor left=1,0:1", 1, "periodic seam"),
        ("resume nowhere", 1, "not a run's folder"),
        (f"solve {CELL} --kappa 1 -anchor plates=normal", 2, "-anchor needs two dashes"),
        (f"solve {FLAT} --kappa 1 --q0 2 --director-dim 2", 1, "cannot twist"),
        (f"solve {CELL} --kappa 1 --tau-n 0", 2, "--tau-n needs --solver flow"),
        ("report run --polariser-angle 45", 2, "--polariser-angle needs a --wavelength"),
        (f"solve {CELL} --anchor plates=normal", 2, "the material is missing"),
        (f"solve {CELL} --material 5CB", 2, "needs --length-unit"),
        (f"solve {CELL} --kappa 1 --electrode 11=1", 2, "--electrode needs --material"),
        (f"solve {CELL} --material 5CB --length-unit 1e-6 --kappa 1", 2, "--kappa needs the model's numbers"),
        (f"solve {CELL} --material 5CB --length-unit 1e-6 --electrode 11=3@0", 2, "needs --until"),
        (f"solve {CELL} --material 5CB --length-unit 1e-6 --sweep 11=0:5", 2, "not FIRST:LAST:COUNT"),
        (f"solve {CELL} --elastic 6.2,3.9,8.2 --length-unit 1e-6", 1, "seems to be in another unit"),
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


def test_a_closed_pipe_loses_nothing(tmp_path):
    folder = shutil.copytree(DATA / "run_version_1", tmp_path / "run")
    reader, writer = os.pipe()
    os.close(reader)
    done = run("-m", "firedrake_ericksen", "report", folder, capture_output=False, stdout=writer, stderr=PIPE)
    os.close(writer)
    assert done.returncode == 0 and (folder / "report_state.png").exists()
    # The run's mesh has four cells an edge, which is all that there is to complain of.
    (complaint,) = done.stderr.splitlines()
    assert complaint.startswith("warning: the mesh is too coarse")


def test_accents_in_an_ascii_locale(tmp_path):
    ascii_only = {**environment(), "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    solve = ["solve", shutil.copy(FLAT, tmp_path / "côté.msh"), "--kappa", 1, "--anchor", "plaque inférieure=1,0"]
    done = run("-m", "firedrake_ericksen", *solve, cwd=tmp_path, env=ascii_only)
    assert "The output is in output/côté" in done.stdout, done.stderr
    assert "plaque inférieure" in run("-m", "firedrake_ericksen", "info", FLAT, env=ascii_only).stdout


def test_line_fields_and_their_equilibria(ericksen):
    printed = ericksen(
        f"solve {MESHES}/disc.vol.gz --kappa 0.33 --c-dw 3 --anchor rim=normal --line-field --output pair"
    )
    assert printed.count("charge 1/2") == 2 and ericksen("report pair").count("charge 1/2") == 2
    bend = f"solve {FLAT} --kappa 1 --c-dw 50 --anchor 11=1,0 --anchor 12=0,1 --line-field --equilibria --output bends"
    assert "State 2 of" in ericksen(bend)
    assert load_run("bends").energy == pytest.approx(load_run("bends/state_2").energy, rel=0.02)
    assert "already holds results" in ericksen(bend, status=1)


@pytest.mark.slow
def test_a_device_in_si_units(ericksen, tmp_path):
    """The mesh is 5 micrometres thick, and the numbers are those of the planar cell's table."""
    cell = "solve cell.msh --length-unit 1e-6 --anchor bottom=1,0.0349208 --anchor top=1,0.0349208 --electrode bottom=0"
    (tmp_path / "cell.msh").write_text(thin_cell(100))
    named = f"{cell} --material 5cb"
    light = "--wavelength 550e-9 --polariser-angle 45"
    printed = ericksen(
        f"{cell} --elastic 6.2e-12,3.9e-12,8.2e-12 --permittivity 18.5,7 --electrode top=1.5 --output on"
    )
    assert "F/m" in printed and tilt_in_the_middle("on") == pytest.approx(68.95, abs=0.1)
    ericksen(f"{named} --sweep top=0:2:3 --back {light} --output curve")
    rows = list(csv.DictReader((tmp_path / "curve" / "sweep.csv").read_text().splitlines()))
    assert [float(row["volts"]) for row in rows] == [0, 1, 2, 1, 0] and float(rows[2]["capacitance"]) > 2 * float(
        rows[0]["capacitance"]
    )
    assert float(rows[0]["transmission"]) == pytest.approx(np.sin(np.pi * 0.1797 * 5 / 0.55) ** 2, abs=0.01)
    assert "stopped at" in ericksen(
        f"{named} --electrode top=3 --until 7.709e-3 {light} --output step --max-iterations 30"
    )
    assert "transmission" in ericksen(f"resume step {light}") and tilt_in_the_middle("step") == pytest.approx(
        45, abs=0.2
    )
    assert "mean transmission" in ericksen(f"report step {light} --analyser-angle 45 --plate-retardation 137e-9")
    assert "no viscosity" in ericksen(f"{cell} --elastic 6e-12,4e-12,8e-12 --permittivity 18,7 --until 1", status=1)


PLANAR = "solve cell.msh --material 5CB --length-unit 1e-6 --anchor bottom=1,0 --anchor top=1,0 --output run"


def transmission_in(printed):
    return float(re.search(r"transmission: (.*)", printed)[1])


def test_report_and_resume_remember_the_light_of_solve(ericksen, tmp_path):
    (tmp_path / "cell.msh").write_text(thin_cell(4))
    bright = np.sin(np.pi * 0.18 * 5 / 0.55) ** 2
    ericksen(f"{PLANAR} --wavelength 550e-9 --polariser-angle 45")
    assert "already holds" in ericksen(f"{PLANAR} --wavelength 400e-9", status=1)
    for line, expected in [
        ("report run --analyser-angle 45", 1 - bright),
        ("resume run", bright),
        ("report run", bright),
    ]:
        assert transmission_in(ericksen(line)) == pytest.approx(expected, abs=1e-3)
    (tmp_path / "run" / "light.json").write_text('{"folder": 1}')
    assert "light.json is damaged" in ericksen("report run", status=1)
    ericksen(f"{PLANAR} --overwrite")
    assert "needs a --wavelength" in ericksen("report run --analyser-angle 45", status=2)


def test_the_report_of_a_sweep(ericksen, tmp_path):
    (tmp_path / "cell.msh").write_text(thin_cell(4))
    solve = f"{PLANAR} --electrode bottom=0 --sweep top=0:0.4:3 --wavelength 550e-9 --polariser-angle 45"
    table = ericksen(solve).partition("The output")[0]
    printed = ericksen("report run --vti 3,5 --axis y")
    assert table in printed and transmission_in(printed) == pytest.approx(
        np.sin(np.pi * 0.18 * 5 / 0.55) ** 2, abs=1e-3
    )
    assert '<section id="sweep">' in (tmp_path / "run" / "report.html").read_text()
    assert read_image(tmp_path / "run" / "grid.vti")[0].GetDimensions() == (3, 1, 5)
    ericksen(f"{solve} --overwrite")
    assert not (tmp_path / "run" / "report.html").exists()


def test_a_start_from_a_grid_chooses_the_state(ericksen, tmp_path):
    """A whole turn between parallel plates costs 2 pi^2 s^2, and a director in the plane cannot unwind it."""
    (tmp_path / "cell.msh").write_text(thin_cell(60))
    angles = np.linspace(0, 2 * np.pi, 30).reshape(1, -1, 1)
    n = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1)
    write_image(tmp_path / "turn.vti", {"n": n}, (0, 0, 0), (1, 5 / 29, 1))
    solve = "solve cell.msh --kappa 1 --c-dw 500 --anchor bottom=1,0 --anchor top=1,0 --stay-in-basin --no-stability"
    ericksen(f"{solve} --start turn.vti --output run")
    assert load_run("run").energy == pytest.approx(2 * np.pi**2 * 0.75**2 * 500 / 5, rel=0.01)
    assert "no file none.vti" in ericksen(f"{solve} --start none.vti", status=1)


def test_periodic_axes(ericksen, tmp_path):
    (tmp_path / "cell.msh").write_text(thin_cell(4))
    assert "periodic by (0, 5)" in ericksen("info cell.msh --periodic y")
    assert "not allowed with" in ericksen("info cell.msh --periodic y --no-periodic", status=2)


@pytest.mark.parametrize("kernel", [["/x/ipykernel_launcher.py", "-f", "k.json"], ["ipykernel/__main__.py", "--f=k"]])
def test_a_script_in_a_notebook(kernel, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", kernel)
    with Script("a demo") as script:
        assert not script.quick and script.output.as_posix() == "output/notebook"
    with pytest.raises(FileNotFoundError), Script(arguments=["--quick"]) as script:
        assert script.quick
        load_run("nowhere")


def test_a_materials_constants_by_region_and_two_strengths():
    def record(line):
        options = build_parser().parse_args(shlex.split(f"solve {LAYERS} --length-unit 1e-6 {line}"))
        return ProblemRecord.of(problem_from(mesh_from(options), options))

    layers = [name for name in region_names(read_mesh(LAYERS)) if name != "cell"]  # which holds all others
    constants = " ".join(f"--region-elastic '{name}={k}e-12,1e-12,7e-12'" for k, name in enumerate(layers, 1))
    found = record(f"{constants} --saddle-splay -2e-12 --weak-anchor on_boundary=1,0,0:1e-4,2e-5")
    material = found.units.material
    assert material["splay"] == [[name, float(f"{k}e-12")] for k, name in enumerate(layers, 1)]
    assert material["saddle_splay"] == -2e-12
    assert found.terms[1].data["strength"] / found.terms[1].data["azimuthal_strength"] == pytest.approx(5)


def test_a_floating_electrode_and_an_applied_field(ericksen, tmp_path):
    (tmp_path / "cell.msh").write_text(thin_cell(4))
    ericksen(f"{PLANAR} --electrode bottom=floating --electrode top=floating")
    farads = epsilon_0 * 7 * 500 / 5
    assert load_run("run").capacitance_matrix[0] == pytest.approx([farads, -farads], rel=1e-6, abs=0)
    ericksen(f"{PLANAR} --electric-field 0,1e3 --overwrite")
    assert load_run("run").joules == pytest.approx(-farads * (1e3 * 5e-6) ** 2 / 2, rel=1e-6, abs=0)


def thin_cell(layers):
    """Return a Gmsh file of a wide strip, one cell across and 5 high."""
    nodes = [f"{2 * j + i + 1} {500 * i} {5 * j / layers} 0" for j in range(layers + 1) for i in (0, 1)]
    cells = [f"2 2 3 3 {k} {k + a} {k + b}" for k in range(1, 2 * layers, 2) for a, b in ((1, 3), (3, 2))]
    elements = [
        f"{number} {each}"
        for number, each in enumerate(["1 2 1 1 1 2", f"1 2 2 2 {2 * layers + 1} {2 * layers + 2}", *cells], 1)
    ]
    sections = {"MeshFormat": ["2.2 0 8"], "PhysicalNames": ["2", '1 1 "bottom"', '1 2 "top"']}
    sections |= {"Nodes": [str(len(nodes)), *nodes], "Elements": [str(len(elements)), *elements]}
    return "".join("\n".join([f"${name}", *lines, f"$End{name}\n"]) for name, lines in sections.items())


def tilt_in_the_middle(folder):
    return np.degrees(np.arcsin(abs(sample_line(load_run(folder), (0, 2.5), (0, 0), 2).n[0, 1])))
