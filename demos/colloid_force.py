"""Two beads with hedgehogs attract like dipoles: with 24 pi K p^2 / d^4, if they lie on the director's axis.

Far from one bead, the director tilts by p rho / r^3. The demo measures p there, so the law has no free number.
"""

import warnings

import numpy as np
from firedrake import COMM_WORLD, Constant, SpatialCoordinate, as_vector, inner
from matplotlib.figure import Figure

import firedrake_ericksen as fe

K = 6e-12
RADIUS = 1.5e-6  # of a bead, and the mesh's unit
CONTAINER = 16


def beads_at(heights, fine):
    """Return the problem and its equilibrium, in which each bead has its hedgehog below it."""
    beads = [fe.Sphere((0, 0, height), radius=1) for height in heights]
    mesh = fe.ball_mesh(CONTAINER, cell_size=1.5, particles=beads, particle_cell_size=fine)
    anchoring = [fe.StrongAnchoring("wall", n=(0, 0, 1)), fe.StrongAnchoring("particles", n="normal")]
    problem = fe.Material(K, K, K).problem(mesh, length_unit=RADIUS, anchoring=anchoring)
    director = as_vector([0, 0, 1])
    for height in heights:
        offset = SpatialCoordinate(mesh) - Constant((0, 0, height))
        director += 2 * offset / inner(offset, offset) ** 1.5
    return problem, fe.EnergyMinimizer(problem).solve(problem.state(n=director))


def dipole_moment(result):
    """Measure it around a lone bead's equator, where the quadrupole makes no tilt. The wall takes (r / R)^3 off it."""
    moments = []
    for outwards in [*np.eye(3)[:2], *-np.eye(3)[:2]]:
        samples = fe.sample_line(result, 5 * outwards, 8 * outwards, count=8)
        r = samples.points @ outwards
        moments += list(np.abs(samples.n @ outwards) * r**2 / (1 - (r / CONTAINER) ** 3))
    return np.mean(moments)


with fe.Script(__doc__, solvers=["minimizer"]) as script, warnings.catch_warnings():
    warnings.simplefilter("ignore", fe.UnresolvedCoreWarning)
    fine = 0.15 if script.quick else 0.09
    _, lone = beads_at([0], fine)
    moment = dipole_moment(lone)
    script.say(f"One bead has the dipole moment {moment:.2f} times its squared radius")

    distances = np.array([4, 6] if script.quick else [3, 3.5, 4, 5, 6, 7])
    pairs = []
    for distance in distances:
        problem, result = beads_at([-distance / 2, distance / 2], fine)
        pairs.append([problem.force(result, bead) for bead in ("particle_1", "particle_2")])
        script.say(f"At {distance:g} radii:", *pairs[-1])
    pulls = np.array([[lower.force[2], -upper.force[2]] for lower, upper in pairs])
    errors = np.array([[each.force_error for each in pair] for pair in pairs])
    law = 24 * np.pi * K * moment**2 / distances**4

    if COMM_WORLD.rank == 0:
        figure = Figure(figsize=(5.2, 3.8), layout="constrained")
        axes = figure.subplots()
        axes.plot(distances, 1e12 * law, color="0.4", linestyle="--", label=r"$24 \pi K p^2 / d^4$")
        for name, marker, pull, error in zip(("lower", "upper"), "^v", pulls.T, errors.T, strict=True):
            axes.errorbar(distances, 1e12 * pull, 1e12 * error, fmt=marker, capsize=3, label=f"on the {name} bead")
        axes.set(xscale="log", yscale="log", xlabel="distance $d$ of the centres, in radii", ylabel="attraction (pN)")
        axes.set_xticks(distances, [f"{each:g}" for each in distances])
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3, which="both")
        axes.legend()
        script.output.mkdir(parents=True, exist_ok=True)
        figure.savefig(script.output / "force.png", dpi=160)
