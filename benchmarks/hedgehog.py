"""The hedgehog in a cube, from no start and with the stability test. About 6 minutes.

With a number of cells an edge, such as 100 for a million vertices, it times that one solve with one constant, and
prints the peak of memory. That also runs under mpiexec.
"""

import resource
import sys

from firedrake import COMM_WORLD
from harness import median_time, poisson_seconds, timed, verdict
from problems import hedgehog

from firedrake_ericksen import EnergyMinimizer

THREE_CONSTANTS = 1.0, 0.63, 1.32


def solve(problem):
    return EnergyMinimizer(problem).solve(progress=False)


def compare_kinds():
    poisson = poisson_seconds()
    print(f"a Poisson solve takes {poisson:.2f} s")
    for constants in (None, THREE_CONSTANTS):
        times = []
        for line_field in (False, True):
            solve(hedgehog(8, constants, line_field=line_field)[0])
            seconds, result = median_time(lambda: hedgehog(40, constants, line_field=line_field)[0], solve)  # noqa: B023
            times.append(seconds)
            print(
                f"{'three constants' if constants else 'one constant'}, {'line field' if line_field else 'signed'}: "
                f"{seconds:.1f} s, {seconds / poisson:.1f} Poisson solves, {result.iterations} iterations, "
                f"E = {result.energy:.6f}, stable: {result.stable}",
                flush=True,
            )
        print(f"    line field over signed {verdict(times[1] / times[0], 2, at_most=True)}")


def one_size(cells):
    solve(hedgehog(8)[0])
    building, (problem, _) = timed(lambda: hedgehog(cells))
    of_the_mesh = peak_gigabytes()
    seconds, result = timed(lambda: solve(problem))
    peak, vertices, descent = peak_gigabytes(), result.state.s.function_space().dim(), result.history[-1]["seconds"]
    if COMM_WORLD.rank == 0:
        poisson = poisson_seconds()
        print(
            f"{vertices} vertices on {COMM_WORLD.size} rank(s): {seconds:.1f} s, {peak:.1f} GB, "
            f"{seconds / poisson:.0f} Poisson solves of {poisson:.2f} s\n"
            f"    start {(start := result.history[0]['seconds']):.1f} s, {result.iterations} iterations "
            f"{descent - start:.1f} s, last stability test {seconds - descent:.1f} s\n"
            f"    E = {result.energy:.6f}, stable: {result.stable}\n"
            f"    before that, the mesh and the problem took {building:.0f} s and {of_the_mesh:.1f} GB"
        )


def peak_gigabytes():
    return COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) * 1024 / 1e9


if __name__ == "__main__":
    one_size(int(sys.argv[1])) if len(sys.argv) > 1 else compare_kinds()
