"""The minimizer's iterations, all stages together, where anchoring, a field or chirality is stiff. About a minute."""

from harness import timed, verdict
from problems import flat_cell_in_a_field, planar_droplet, toron

from firedrake_ericksen import EnergyMinimizer

# The name, the target, the problem with its start, and whether the start's basin is wanted.
CASES = [
    ("droplet, W = 1e4, kappa = 1", 100, lambda: planar_droplet(kappa=1.0), False),
    ("droplet, W = 1e4, kappa = 1/3", 100, planar_droplet, False),
    ("droplet, W = 1e4, kappa = 1/3, narrow cores", 100, lambda: planar_droplet(xi=0.01), False),
    ("droplet, W = 1e4, kappa = 1/3, true cores", 100, lambda: planar_droplet(xi=0.002), False),
    ("the same as a line field", 100, lambda: planar_droplet(xi=0.002, line_field=True), False),
    ("flat cell at 10 times its threshold", 80, flat_cell_in_a_field, False),
    ("toron", 100, toron, True),
    ("toron, narrow cores", 100, lambda: toron(xi=0.002), True),
]

if __name__ == "__main__":
    for name, target, make, stay_in_basin in CASES:
        problem, start = make()
        solver = EnergyMinimizer(problem, stay_in_basin=stay_in_basin)
        seconds, result = timed(lambda: solver.solve(start, progress=False))  # noqa: B023
        print(
            f"{name}: iterations {verdict(result.iterations, target, at_most=True)}, "
            f"E = {result.energy:.5f}, stable: {result.stable}, {seconds:.1f} s",
            flush=True,
        )
