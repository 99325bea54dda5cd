"""Both solvers against the paper's algorithm in NGSolve, on one core. About 8 minutes.

Our times are those of whole runs with the solver's set-up, once the kernels are compiled. The baseline is timed over
its first director steps, which all cost the same. Its whole run is that time multiplied by our flow's steps.
"""

from firedrake import UnitSquareMesh
from harness import baseline_seconds_per_step, timed, verdict
from plane_defect import plane_defect
from point_defect import point_defect

from firedrake_ericksen import EnergyMinimizer, GradientFlow


def square(cells):
    return point_defect(UnitSquareMesh(cells, cells))


def compare_flow(case, cells, build, tau_n, tau_s, baseline_steps, target):
    problem, start = build(4)
    GradientFlow(problem, tau_n, tau_s, max_iterations=2).solve(start, progress=False)
    problem, start = build(cells)
    seconds, result = timed(lambda: GradientFlow(problem, tau_n, tau_s).solve(start, progress=False))
    ours, theirs = seconds / result.director_steps, baseline_seconds_per_step(case, cells, baseline_steps)
    print(
        f"flow, {case} {cells}: {result.director_steps} director steps in {seconds:.1f} s, {1e3 * ours:.2f} ms each "
        f"against {1e3 * theirs:.1f} ms. Ratio {verdict(theirs / ours, target)}",
        flush=True,
    )
    return theirs * result.director_steps


compare_flow("point-defect", 32, square, 0.1, 0.1, baseline_steps=1000, target=15)
compare_flow("plane-defect", 20, plane_defect, 0.01, 0.01, baseline_steps=5, target=300)
baseline = compare_flow("point-defect", 128, square, 0.1 / 16, 0.1, baseline_steps=40, target=50)

EnergyMinimizer(square(4)[0]).solve(progress=False)
problem, start = square(128)
seconds, result = timed(lambda: EnergyMinimizer(problem, check_stability=False).solve(start, progress=False))
test_seconds, _ = timed(lambda: EnergyMinimizer(problem).stability(result.state))
print(
    f"minimizer, point-defect 128: {result.iterations} iterations in {seconds:.2f} s against {baseline:.0f} s. "
    f"Ratio {verdict(baseline / seconds, 1000)}. The stability test takes {test_seconds:.2f} s"
)
