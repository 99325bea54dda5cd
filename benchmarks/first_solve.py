"""The first solve of a new kind of problem, set-up included, with empty kernel caches. About 2 minutes."""

import os
import subprocess
import sys
import tempfile

from harness import poisson_seconds, timed, verdict
from problems import flat_cell_in_a_field, hedgehog, in_plane_cell, planar_cell, planar_droplet, toron

from firedrake_ericksen import EnergyMinimizer

# The meshes are small, so that the time is the compiler's.
CASES = {
    "planar cell, 1D": (6, lambda: planar_cell(1.5)),
    "hedgehog": (15, lambda: hedgehog(8)),
    "hedgehog, three constants": (15, lambda: hedgehog(8, (1.0, 0.63, 1.32))),
    "flat cell in a field": (15, lambda: flat_cell_in_a_field(4)),
    "droplet, line field": (15, lambda: planar_droplet(0.4, xi=0.002, line_field=True)),
    "toron, line field": (15, lambda: toron(4, 0.002, line_field=True)),
    "in-plane cell, 3D": (15, lambda: in_plane_cell(0.5)),
}


def solve(name):
    problem, start = CASES[name][1]()
    return EnergyMinimizer(problem).solve(start)


def main():
    poisson = poisson_seconds()
    print(f"a Poisson solve takes {poisson:.2f} s")
    for name, (target, _) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            caches = {"PYOP2_CACHE_DIR": f"{folder}/c", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR": f"{folder}/forms"}
            words = [sys.executable, __file__, name]
            run = subprocess.run(words, env=os.environ | caches, check=True, capture_output=True, text=True)
        seconds = float(run.stdout)
        print(
            f"{name}: seconds {verdict(seconds, target, at_most=True)}, {seconds / poisson:.1f} Poisson solves, "
            f"announced: {'Compiling' in run.stderr}",
            flush=True,
        )


if __name__ == "__main__":
    print(timed(lambda: solve(sys.argv[1]))[0]) if len(sys.argv) > 1 else main()
