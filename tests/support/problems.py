"""Problems that several test files use. Numbers are Constants, so that tests share compiled kernels."""

import numpy as np
from firedrake import Constant, SpatialCoordinate, UnitCubeMesh, UnitIntervalMesh, UnitSquareMesh, as_vector

from firedrake_ericksen import DoubleWell, EricksenProblem, StrongAnchoring

G = 0.750025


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
