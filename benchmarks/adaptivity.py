"""The vertices that adaptive refinement needs for the error of a uniform mesh. About 7 minutes.

The error is that of the energy. For the point defect in a disc the exact energy is known. For the ring around a small
sphere it is extrapolated from the last adaptive meshes, on which the error falls as vertices^(-2/3).
"""

import sys
from functools import partial

import numpy as np
from firedrake import Mesh, SpatialCoordinate, as_vector, cos, max_value, pi, sin, sqrt
from harness import verdict
from netgen import occ

from firedrake_ericksen import (
    DoubleWell,
    EnergyMinimizer,
    EricksenProblem,
    Sphere,
    StrongAnchoring,
    box_mesh,
    find_defects,
    solve_adaptively,
)

minimizer = partial(EnergyMinimizer, check_stability=False, tol=1e-5)


def disc(cell_size):
    return Mesh(occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2).GenerateMesh(maxh=cell_size))


def point_defect(mesh):
    return EricksenProblem(mesh, 2.0, anchoring=[StrongAnchoring("on_boundary", 0.75, SpatialCoordinate(mesh))])


def box(cell_size):
    return box_mesh(cell_size=cell_size, particles=[Sphere((0.5, 0.5, 0.5), 0.1)])


def ring(mesh):
    x, y, z = SpatialCoordinate(mesh)
    away_from_axis = as_vector([x - 0.5, y - 0.5, 0]) / max_value(sqrt((x - 0.5) ** 2 + (y - 0.5) ** 2), 1e-3)
    on_walls = -cos(pi * z) * as_vector([0, 0, 1]) - sin(pi * z) * away_from_axis
    anchoring = [StrongAnchoring("walls", 0.75, on_walls), StrongAnchoring("particles", 0.75, "inward")]
    return EricksenProblem(mesh, 1.0, DoubleWell(0.2), anchoring)


def figures(results):
    return np.array([(result.state.s.function_space().dim(), result.energy) for result in results]).T


def compare(setup, make_mesh, uniform_sizes, coarse_size, budget, exact=None):
    adaptive = solve_adaptively(setup, make_mesh(coarse_size), max_vertices=budget, minimizer=minimizer)
    print(setup.__name__, *find_defects(adaptive[-1]))
    vertices, energies = figures(adaptive)
    exact = exact or np.polyfit(vertices[-3:] ** (-2 / 3), energies[-3:], 1)[1]
    errors = np.abs(energies - exact)
    print(
        f"    E = {exact:.6f}. Adaptive:", ", ".join(f"{n:.0f}: {e:.2e}" for n, e in zip(vertices, errors, strict=True))
    )
    for size in uniform_sizes:
        (count,), (energy,) = figures([minimizer(setup(make_mesh(size))).solve(progress=False)])
        # Interpolated between the adaptive meshes, on the bound below which their error stays.
        bound = np.log(np.maximum.accumulate(errors[::-1]))
        enough = np.exp(np.interp(np.log(abs(energy - exact)), bound, np.log(vertices[::-1]), left=np.inf))
        share = verdict(enough / count, 0.2, at_most=True)
        print(f"    Uniform {count:.0f}: {abs(energy - exact):.2e}. Share of its vertices {share}", flush=True)


if "ring" not in sys.argv:
    compare(point_defect, disc, (0.01, 0.005), 0.3, 20_000, exact=np.pi * np.sqrt(2) * 0.75**2)
if "point" not in sys.argv:
    compare(ring, box, (0.025, 0.02), 0.15, 50_000)
