"""The cases that qlc3d and open-Qmin ran, as a user would time them. About 2 minutes.

Each is a whole process on one core, with the import of Firedrake, meshing and the stability test, and with its kernels
compiled. The peers cannot be installed from a package. Their times are recorded ones, each of the cheapest run that is
as accurate as ours, from a machine whose Poisson solve took 0.72 s.
"""

import resource
import subprocess
import sys

import numpy as np
from harness import poisson_seconds, verdict
from problems import KAPPA, in_plane_cell, planar_cell, well

import firedrake_ericksen as fe

RECORDED_POISSON = 0.72


def in_plane(cell_size):
    """Solve on a uniform 3D mesh. The exact values are in brackets, and qlc3d's twist is 48.60."""
    problem, _ = in_plane_cell(cell_size)
    result = fe.EnergyMinimizer(problem).solve(progress=False)
    line = fe.sample_line(result, (3, 0.1, 1.5), (6, 0.1, 1.5), 4)
    twist = np.degrees(np.arctan2(abs(line.n[3, 1]), abs(line.n[3, 0])))
    tilt = np.degrees(np.arcsin(abs(line.n[1, 2])))
    return (
        f"{result.state.mesh.num_cells()} tetrahedra, {result.iterations} iterations, stable: {result.stable}, "
        f"twist {twist:.2f} (49.26), tilt {tilt:.2f} (11.18), potential {line.potential[0]:.4f} (0.5778)"
    )


def switching(tol):
    """Switch a planar cell on and off, and find when its middle passes 45 degrees."""
    cell, _ = planar_cell([(0, 3.0), (1e-3, 0.0)])
    middle = np.abs(cell.mesh.coordinates.dat.data_ro - 0.5).argmin()
    observe = {"tilt": lambda result: np.degrees(np.arcsin(abs(result.state.n.dat.data_ro[middle, 0])))}
    history = fe.Dynamics(cell, tol=tol, observe=observe).solve(until=5e-3, progress=False).history
    time, tilt = np.array([(1e3 * row["time"], row["tilt"]) for row in history]).T
    before = np.flatnonzero(np.diff(tilt > 45))
    on, off = time[before] + (45 - tilt[before]) * np.diff(time)[before] / np.diff(tilt)[before] - [0, 1]
    error = 100 * max(abs(on / 0.3084 - 1), abs(off / 0.941 - 1))
    return f"on {on:.4f} ms, off {off:.4f} ms, error in % {verdict(error, 0.6, at_most=True)}"


def saturn_ring(sizes):
    """Mesh a sphere in a periodic box of six radii, and solve adaptively from a uniform start."""
    at_the_sphere, max_vertices = sizes
    particles = [fe.Sphere((0, 0, 0), 1)]
    first = fe.box_mesh(
        (-3, -3, -3), (3, 3, 3), cell_size=1.0, particles=particles, particle_cell_size=at_the_sphere, periodic="xyz"
    )

    def setup(mesh):
        anchoring = [fe.StrongAnchoring("particles", n="normal")]
        problem = fe.EricksenProblem(mesh, KAPPA, well=well(0.047), anchoring=anchoring, line_field=True)
        return (problem, problem.state(s=0.75, n=(0, 0, 1))) if mesh is first else problem

    results = fe.solve_adaptively(setup, first, max_vertices=max_vertices)
    (ring,) = fe.find_defects(results[-1])
    radius = np.linalg.norm(ring.curve, axis=1).mean()
    counts = [result.state.s.function_space().dim() for result in results]
    error = verdict(100 * abs(radius / 1.145 - 1), 1.5, at_most=True)
    return f"{counts} vertices, stable: {results[-1].stable}, radius {radius:.4f}, error in % {error}"


CASES = {
    # The run, its argument to compile and to time, and the peer with its seconds.
    "in_plane": (in_plane, 0.5, 0.0625, "qlc3d", 26.8),
    "switching": (switching, 1e-2, 1e-4, "qlc3d", 26.5),
    "saturn_ring": (saturn_ring, (0.4, 900), (0.16, 5700), "open-Qmin", 16.1),
}


def in_a_process(name, purpose):
    """Return the CPU seconds of a process that runs one case, and what it prints."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    printed = subprocess.run([sys.executable, __file__, name, purpose], check=True, capture_output=True, text=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, printed.stdout.strip()


def compare():
    poisson = poisson_seconds()
    print(f"a Poisson solve takes {poisson:.2f} s")
    for name, (*_, peer, recorded) in CASES.items():
        in_a_process(name, "compile")
        seconds, answer = in_a_process(name, "time")
        print(
            f"{name}: {seconds:.1f} s, {answer}\n"
            f"    {peer} over us: {recorded / seconds:.1f} in seconds, "
            f"{recorded / RECORDED_POISSON / (seconds / poisson):.1f} in Poisson solves",
            flush=True,
        )


if __name__ == "__main__":
    if len(sys.argv) == 1:
        compare()
    else:
        run, small, full, *_ = CASES[sys.argv[1]]
        print(run(small if sys.argv[2] == "compile" else full))
