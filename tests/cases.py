"""Problems and helpers that several test files use. Numbers are Constants, so that tests share compiled kernels."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from firedrake import Constant, SpatialCoordinate, UnitCubeMesh, UnitIntervalMesh, UnitSquareMesh, as_vector

from firedrake_ericksen import DoubleWell, EricksenProblem, StrongAnchoring

ROOT = Path(__file__).parents[1]
MESHES = ROOT / "meshes"
G = 0.750025
# More ranks than cores, in the words of Open MPI 4 and of Open MPI 5.
OVERSUBSCRIBE = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}


def around(mesh, centre):
    return SpatialCoordinate(mesh) - Constant(centre)


def square_problem(mesh, kappa=2.0, c_dw=0.1 / 0.3**2, size=1.0):
    anchoring = StrongAnchoring("on_boundary", G, around(mesh, (size / 2, size / 2)))
    return EricksenProblem(mesh, kappa, DoubleWell(c_dw), [anchoring])


def point_defect(cells=8, centre=(0.24, 0.41), **data):
    problem = square_problem(UnitSquareMesh(cells, cells), **data)
    return problem, problem.state(s=G, n=around(problem.mesh, centre))


def twisted_cube(cells, kappa=0.2):
    mesh = UnitCubeMesh(cells, cells, cells)
    problem = EricksenProblem(
        mesh, kappa, anchoring=[StrongAnchoring(5, G, (1, 0, 0)), StrongAnchoring(6, G, (0, 1, 0))]
    )
    return problem, problem.state(s=G, n=around(mesh, (0.24, 0.41, 0.3)))


def slab(mesh, kappa, s=G):
    """The director turns by 90 degrees between x = 0 and x = 1."""
    mesh = UnitIntervalMesh(mesh) if isinstance(mesh, int) else mesh
    anchoring = [StrongAnchoring(1, s, (0, 1, 0)), StrongAnchoring(2, s, (0, 0, 1))]
    return EricksenProblem(mesh, kappa, anchoring=anchoring, director_dim=3)


def slab_energy(kappa):
    return 2 * kappa * G**2 * (np.sin(np.pi / (4 * np.sqrt(kappa))) ** 2 if kappa > 0.25 else 1)


def radial(mesh):
    x = SpatialCoordinate(mesh)
    return as_vector([x[0], x[1], 0])


def values(state):
    return np.column_stack([state.s.dat.data_ro, state.n.dat.data_ro])


def distance(first, second):
    return max(first.mesh.comm.allgather(np.abs(values(first) - values(second)).max(initial=0)))


def column(result, key):
    return np.array([row[key] for row in result.history])


def command(*words, ranks=1):
    return [*(["mpiexec", "-n", str(ranks)] if ranks > 1 else []), sys.executable, *map(str, words)]


def environment():
    """Without what MPI_Init has left there, which would confuse a new MPI job."""
    settings = "OMPI_ALLOW", "OMPI_MCA_rmaps", "OMPI_MCA_mpi_yield", "PRTE_MCA_rmaps"
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("OMPI_", "PMIX_", "ORTE_", "PRTE_")) or name.startswith(settings)
    }
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    return {**OVERSUBSCRIBE, **kept, "PYTHONPATH": path}


def run(*words, ranks=1, timeout=600, **keywords):
    keywords = {"env": environment(), "capture_output": True, "text": True, **keywords}
    return subprocess.run(command(*words, ranks=ranks), timeout=timeout, **keywords)
