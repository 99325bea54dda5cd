"""A planar cell in a field, and a way to interrupt its sweep."""

import os

import numpy as np
from firedrake import Constant, UnitIntervalMesh

from firedrake_ericksen import DoubleWell, EricksenProblem, ExternalField, FrankElasticity, StrongAnchoring

S, SPLAY, TWIST, BEND, ANISOTROPY = 0.75, 1.1, 0.6, 1.7, 2.0

THRESHOLD = np.pi * np.sqrt(SPLAY * S / ANISOTROPY)


def cell(anchoring, terms, **keywords):
    return EricksenProblem(UnitIntervalMesh(100), 1.0, DoubleWell(1e6), anchoring, terms, director_dim=3, **keywords)


def planar_cell(bend=BEND, easy_axis=(0, 1, 0)):
    field = Constant((0, 0, 0))
    terms = [FrankElasticity(SPLAY, TWIST, bend, 0.0), ExternalField(ANISOTROPY, field)]
    return cell([StrongAnchoring("on_boundary", S, easy_axis)], terms), field


def across(*fields):
    return [(each, 0, 0) for each in fields]


def stopping_at(field, value, number):
    def observe(result):
        if field.values()[0] == value and result.state.mesh.comm.rank == result.state.mesh.comm.size - 1:
            os.kill(os.getpid(), number)
        return result.min_s

    return {"min_s": observe}
