"""Reading states and histories."""

import numpy as np


def values(state):
    return np.column_stack([state.s.dat.data_ro, state.n.dat.data_ro])


def distance(first, second):
    return max(first.mesh.comm.allgather(np.abs(values(first) - values(second)).max(initial=0)))


def column(result, key):
    return np.array([row[key] for row in result.history])


def flipped(state, seed=0):
    other = state.copy()
    other.n.dat.data[:] *= np.random.default_rng(seed).choice([-1, 1], (len(other.n.dat.data), 1))
    return other
