"""What the accelerator gains: the same solves with -ericksen_accelerator true and false. About 3 minutes.

Times are those of whole solves with their set-up and the stability test, on one core and with the kernels compiled.
Both ways stop at the same tolerances, and the last columns show how far their answers differ. A first run takes some
minutes more, while Firedrake compiles. With the argument `quick` the meshes are tiny, which only shows
that the script works.
"""

import sys
import warnings
from functools import partial

from firedrake.petsc import PETSc
from harness import median_time
from problems import hedgehog, in_plane_cell

from firedrake_ericksen import EnergyMinimizer, ResolutionWarning

THREE_CONSTANTS = 1.0, 0.63, 1.32

# For each case what makes the problem, a tiny size, and the size that is timed.
CASES = {
    "hedgehog, one constant": (hedgehog, 4, 32),
    "hedgehog, three constants": (partial(hedgehog, constants=THREE_CONSTANTS), 4, 20),
    "line field, one constant": (partial(hedgehog, line_field=True), 4, 24),
    "line field, three constants": (partial(hedgehog, constants=THREE_CONSTANTS, line_field=True), 4, 12),
    "cell with electrodes": (in_plane_cell, 0.75, 0.2),
}


def solve(problem_and_start):
    problem, start = problem_and_start
    return EnergyMinimizer(problem).solve(start, progress=False)


def measure(make, tiny, size, *, accelerated):
    """Return the seconds of a solve, and its result."""
    PETSc.Options()["ericksen_accelerator"] = accelerated
    solve(make(tiny))
    # The median of three solves discards one that compiles a kernel which the tiny mesh did not need.
    return median_time(partial(make, size), solve)


def main(quick):
    warnings.simplefilter("ignore", ResolutionWarning)
    print("| case | vertices | on, s | off, s | ratio | iterations | energies differ by | lowest eigenvalues |")
    print("| --- | --- | --- | --- | --- | --- | --- | --- |")
    for name, (make, tiny, size) in CASES.items():
        on_seconds, on = measure(make, tiny, tiny if quick else size, accelerated=True)
        off_seconds, off = measure(make, tiny, tiny if quick else size, accelerated=False)
        columns = [
            name,
            f"{on.state.s.function_space().dim():,}",
            f"{on_seconds:.2f}",
            f"{off_seconds:.2f}",
            f"{off_seconds / on_seconds:.1f}",
            f"{on.iterations}, {off.iterations}",
            f"{abs(off.energy / on.energy - 1):.0e}",
            f"{on.lowest_eigenvalue:.3g}, {off.lowest_eigenvalue:.3g}",
        ]
        print(f"| {' | '.join(columns)} |", flush=True)


if __name__ == "__main__":
    main(quick="quick" in sys.argv)
