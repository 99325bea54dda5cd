"""On several ranks, answers do not depend on the partition, runs repeat, and memory stays flat."""

import gc
from pathlib import Path

import numpy as np
import pytest
from firedrake import COMM_SELF, COMM_WORLD, Constant, UnitSquareMesh

from firedrake_ericksen import (
    DoubleWell,
    Dynamics,
    EnergyMinimizer,
    EricksenProblem,
    ExternalField,
    StrongAnchoring,
    WeakAnchoring,
    layered_mesh,
    load_run,
    save_run,
)

from support.devices import FIVE_CB, FLAT, UP
from support.partitions import use_partition
from support.paths import MESHES
from support.processes import run


def pixel(comm):
    electrodes = {"pixel": ("lc bottom", (1, 3)), "common": "top"}
    mesh = layered_mesh({"glass": 1, "lc": 3}, 6, cell_size=0.5, electrodes=electrodes, periodic="x", comm=comm)
    anchoring = [StrongAnchoring("lc bottom", n=(FLAT, 5 * UP, 0.1)), WeakAnchoring("top", 1e-4, (FLAT, 5 * UP, 0.1))]
    data = {"electrodes": {"common": 0, "pixel": 1.2}, "dielectrics": {"glass": 5}}
    return FIVE_CB.problem(mesh, length_unit=1e-6, anchoring=anchoring, **data)


@pytest.mark.parallel(2)
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_each_partition_gives_the_answers_of_one_rank(seed, folder, monkeypatch):
    use_partition(monkeypatch, seed)
    problems = pixel(COMM_WORLD), pixel(COMM_SELF)
    shared, alone = (EnergyMinimizer(problem, tol=1e-8).solve() for problem in problems)
    assert (shared.energy, shared.capacitance) == pytest.approx((alone.energy, alone.capacitance), rel=1e-6)
    assert shared.lowest_eigenvalue == pytest.approx(alone.lowest_eigenvalue, rel=1e-3)
    save_run(shared, folder)
    loaded = load_run(folder).state
    assert problems[0].energy(problems[0].state(loaded.s, loaded.n)) == pytest.approx(alone.energy, rel=1e-6)
    shared, alone = (Dynamics(problem, step=1e-3, tol=1e-8).solve(until=3e-3) for problem in problems)
    assert shared.energy == pytest.approx(alone.energy, rel=1e-6)


SOLVES = """
import sys
import firedrake_ericksen as fe
meshes = [
    (fe.ball_mesh(1, cell_size=0.3), "wall"),
    (fe.layered_mesh({"lc": 1}, (2, 2), cell_size=0.2), "on_boundary"),
    (fe.read_mesh(sys.argv[1]), "surface"),
]
for mesh, where in meshes:
    problem = fe.EricksenProblem(mesh, 1.0, fe.DoubleWell(5.0), [fe.StrongAnchoring(where, n="outward")])
    result = fe.EnergyMinimizer(problem, check_stability=False).solve(progress=False)
    if mesh.comm.rank == 0:
        print([row["energy"] for row in result.history])
"""


@pytest.mark.slow
@pytest.mark.alone
def test_the_same_command_gives_the_same_iterations():
    first, second = (run("-c", SOLVES, MESHES / "droplet.vol.gz", ranks=2) for _ in range(2))
    assert first.returncode == 0, first.stderr
    assert len(first.stdout.splitlines()) == 3 and first.stdout == second.stdout


def resident_megabytes():
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6


@pytest.mark.slow
@pytest.mark.parallel(2)
def test_memory_stays_flat_over_300_solves():
    """PETSc's garbage would add half a megabyte with each."""
    field = Constant((1.0, 0, 0))
    anchoring = [StrongAnchoring((1, 2), n=(0.1, 1, 0))]
    terms = [ExternalField(2.0, field)]
    problem = EricksenProblem(UnitSquareMesh(40, 40), 1.0, DoubleWell(10.0), anchoring, terms, director_dim=3)
    minimizer = EnergyMinimizer(problem, stay_in_basin=True)
    result = None
    sizes = []
    for strengths in np.linspace(1, 1.3, 300).reshape(6, 50):
        for strength in strengths:
            field.assign((strength, 0, 0))
            result = minimizer.solve(result)
        sizes.append(resident_megabytes())
    assert max(COMM_WORLD.allgather(sizes[-1] - sizes[0])) < 10
