"""Time and memory in 3D, against the size of the mesh and the number of ranks. About 10 minutes, on two idle cores.

The problem is the escaped director in a cube (propeller.py with kappa = 2) on UnitCubeMesh. Each measurement is a
process of its own. Memory is its peak, summed over the ranks and with the mesh: "kB" per vertex in all, and "net kB"
without what the libraries take for a tiny mesh.
"""

import json
import resource
import subprocess
import sys

from harness import timed, verdict


def work(solver, cells):
    from firedrake import COMM_WORLD, SpatialCoordinate, UnitCubeMesh, as_vector

    from firedrake_ericksen import EnergyMinimizer, EricksenProblem, GradientFlow, StrongAnchoring

    peaks = []
    for size in (6, cells):  # the small one compiles the kernels
        mesh = UnitCubeMesh(size, size, size)
        x, y, z = SpatialCoordinate(mesh)
        anchoring = StrongAnchoring((1, 2, 3, 4), s=0.75, n=as_vector([x - 0.5, y - 0.5, 0]))
        problem = EricksenProblem(mesh, kappa=2.0, anchoring=[anchoring])
        start = problem.state(s=0.75, n=as_vector([x - 0.24, y - 0.3, z - 0.26]), blend=True)
        COMM_WORLD.barrier()
        if solver == "flow":
            result, test_seconds = GradientFlow(problem, 0.02, 0.2, max_iterations=2).solve(start, progress=False), 0
        else:
            minimizer = EnergyMinimizer(problem, check_stability=False)
            result = minimizer.solve(start, progress=False)
            test_seconds, _ = timed(lambda: minimizer.stability(result.state))  # noqa: B023
        peaks.append(COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) * 1.024)
    vertices = start.s.function_space().dim()
    if COMM_WORLD.rank == 0:
        steps = result.director_steps or result.iterations
        times = {"seconds": result.seconds, "test": test_seconds}
        memory = {"kB": peaks[1] / vertices, "net kB": (peaks[1] - peaks[0]) / vertices}
        print(json.dumps({"vertices": vertices, "steps": steps, **times, **memory}))


def measure(solver, cells, ranks=1):
    words = ["mpiexec", "-n", str(ranks), sys.executable, __file__, solver, str(cells)]
    found = json.loads(subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()[-1])
    print(f"{solver} on {ranks} rank(s):", ", ".join(f"{key} {value:.6g}" for key, value in found.items()), flush=True)
    return found


def main():
    one, two = measure("flow", 40), measure("flow", 40, ranks=2)
    print(f"    speed-up {verdict(one['seconds'] / two['seconds'], 1.6)}")
    print(f"    kB per vertex {verdict(one['kB'], 12, at_most=True)}, net {verdict(one['net kB'], 12, at_most=True)}")
    one, two = measure("minimizer", 40), measure("minimizer", 40, ranks=2)
    print(f"    speed-up {verdict(one['seconds'] / two['seconds'], 1.6)}")
    small, large, two = measure("minimizer", 30), measure("minimizer", 66), measure("minimizer", 66, ranks=2)
    growth = large["seconds"] / large["vertices"] / (small["seconds"] / small["vertices"])
    print(f"    growth of the time per vertex {verdict(growth, 1.5, at_most=True)}")
    print(f"    speed-up {verdict(large['seconds'] / two['seconds'], 1.6)}")
    print(f"    kB per vertex {verdict(large['kB'], 12, at_most=True)}")
    print(f"    stability test over solve {verdict(large['test'] / large['seconds'], 2, at_most=True)}")


if __name__ == "__main__":
    work(sys.argv[1], int(sys.argv[2])) if len(sys.argv) > 1 else main()
