"""The cases that qlc3d and open-Qmin ran, on one core and with the stability test. About 3 minutes.

The peers' times were recorded on another day, on a machine whose Poisson solve took 0.4 to 0.7 s. The second ratio of
each case compares Poisson solves, and counts the peer's at 0.7 s, which is the least favourable to us.
"""

import numpy as np
from harness import median_time, poisson_seconds, verdict
from problems import KAPPA, in_plane_cell, planar_cell, well

import firedrake_ericksen as fe

RECORDED_POISSON = 0.7


def in_plane(case):
    """Solve on a new mesh. qlc3d's probes are 48.57, 11.35 and 0.5748."""
    result = fe.EnergyMinimizer(case[0]).solve(progress=False)
    return lambda: in_plane_probes(result)


def in_plane_probes(result):
    line = fe.sample_line(result, (3, 0.1, 1.5), (6, 0.1, 1.5), 4)
    twist, tilt = np.degrees([np.arctan2(*np.abs(line.n[3, 1::-1])), np.arcsin(abs(line.n[1, 2]))])
    return (
        f"{result.state.mesh.num_cells()} tetrahedra, {result.iterations} iterations, stable: {result.stable}, "
        f"twist {twist:.2f} (49.26), tilt {tilt:.2f} (11.18), potential {line.potential[0]:.4f} (0.5778)"
    )


def switching(tol):
    cell, _ = planar_cell([(0, 3.0), (1e-3, 0.0)])
    middle = np.abs(cell.mesh.coordinates.dat.data_ro - 0.5).argmin()
    observe = {"tilt": lambda result: np.degrees(np.arcsin(abs(result.state.n.dat.data_ro[middle, 0])))}
    history = fe.Dynamics(cell, tol=tol, observe=observe).solve(until=5e-3, progress=False).history
    time, tilt = np.array([(1e3 * row["time"], row["tilt"]) for row in history]).T
    before = np.flatnonzero(np.diff(tilt > 45))
    on, off = time[before] + (45 - tilt[before]) * np.diff(time)[before] / np.diff(tilt)[before] - [0, 1]
    error = 100 * max(abs(on / 0.3084 - 1), abs(off / 0.941 - 1))
    return lambda: f"on {on:.4f} ms, off {off:.4f} ms, error in % {verdict(error, 0.6, at_most=True)}"


def saturn_ring(sizes):
    """Mesh a sphere in a periodic box of six radii, and solve adaptively from a uniform start."""
    at_the_sphere, max_vertices = sizes
    particles = [fe.Sphere((0, 0, 0), 1)]
    first = fe.box_mesh(
        (-3, -3, -3), (3, 3, 3), cell_size=1.0, particles=particles, particle_cell_size=at_the_sphere, periodic="xyz"
    )

    def setup(mesh):
        anchoring = [fe.StrongAnchoring("particles", n="normal")]
        problem = fe.EricksenProblem(mesh, KAPPA, well(0.047), anchoring, line_field=True)
        return (problem, problem.state(s=0.75, n=(0, 0, 1))) if mesh is first else problem

    results = fe.solve_adaptively(setup, first, max_vertices=max_vertices)
    return lambda: ring_radius(results)


def ring_radius(results):
    (ring,) = fe.find_defects(results[-1])
    radius, counts = np.linalg.norm(ring.curve, axis=1).mean(), [r.state.s.function_space().dim() for r in results]
    error = verdict(100 * abs(radius / 1.145 - 1), 1.5, at_most=True)
    return f"{counts} vertices, stable: {results[-1].stable}, radius {radius:.4f}, error in % {error}"


CASES = [
    # The peer and its seconds, our target, the run, and what makes its argument: to compile, and to time.
    ("qlc3d", 77, 30, in_plane, lambda: in_plane_cell(0.5), in_plane_cell),
    ("qlc3d", 20, 10, switching, lambda: 1e-2, lambda: 1e-4),
    ("open-Qmin", 100, 10, saturn_ring, lambda: (0.4, 900), lambda: (0.16, 5700)),
]

if __name__ == "__main__":
    for peer, recorded, target, run, small, full in CASES:
        run(small())
        poisson = poisson_seconds()
        seconds, describe = median_time(full, run)
        print(
            f"{run.__name__}: {seconds:.2f} s, {seconds / poisson:.1f} Poisson solves of {poisson:.2f} s\n"
            f"    {describe()}\n"
            f"    {peer} over us, in seconds {verdict(recorded / seconds, target)}, "
            f"in Poisson solves {verdict(recorded / RECORDED_POISSON / (seconds / poisson), target)}",
            flush=True,
        )
