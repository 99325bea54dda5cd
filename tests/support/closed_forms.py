"""States that are given by formulas."""

import numpy as np

from firedrake_ericksen import EricksenProblem


def state_from(mesh, distance, director):
    """Return a state in which s grows with the distance from a core. Both are functions of the centred points."""
    state = EricksenProblem(mesh, 1.0, director_dim=len(director(*np.ones(mesh.geometric_dimension)))).state()
    x = (mesh.coordinates.dat.data_ro.reshape(-1, mesh.geometric_dimension) - 0.5).T
    state.s.dat.data[:] = np.minimum(0.75, 3 * distance(*x))
    state.n.dat.data[:] = np.column_stack(np.broadcast_arrays(*director(*x)))
    return state


def norm(*components):
    return np.sqrt(sum(each**2 for each in components))


def ring(x, y, z):
    return norm(norm(x, y) - 0.3, z)
