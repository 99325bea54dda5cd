"""A cell of 5CB between two plates."""

import numpy as np
from firedrake import IntervalMesh

from firedrake_ericksen import Material, StrongAnchoring, sample_line

FIVE_CB, GAP = Material.named("5CB"), 5e-6

UP, FLAT = np.sin(np.radians(2)), np.cos(np.radians(2))


def cell(volts, *, twisted=False, material=FIVE_CB, pretilt=UP, cells=200, unit=1e-6, **keywords):
    anchoring = [
        StrongAnchoring(1, n=(pretilt, FLAT, 0)),
        StrongAnchoring(2, n=(pretilt, 0, FLAT) if twisted else (pretilt, FLAT, 0)),
    ]
    electrodes = None if volts is None else {1: 0, 2: volts}
    keywords = {"anchoring": anchoring, "electrodes": electrodes, **keywords}
    return material.problem(IntervalMesh(cells, GAP / unit), length_unit=unit, **keywords)


def tilt(result, middle=2.5):
    return np.degrees(np.arcsin(abs(sample_line(result, [middle], [0], 2).n[0, 0])))


def stop_at_once(result):
    raise StopIteration
