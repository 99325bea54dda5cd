"""The minimizer against our own flow on the paper's 3D experiments, on one core.

All of them take about 40 minutes, 30 of which are the flow of the propeller. Name experiments to run only those.
"""

import sys

from harness import timed, verdict

# isort: split
from cylinder import cylinder
from plane_defect import plane_defect
from propeller import propeller
from saturn_ring import saturn_ring
from six_colloids import six_colloids
from two_colloids import two_colloids

from firedrake_ericksen import EnergyMinimizer, GradientFlow


def equal_steps(case, tau):
    return *case, {"tau_n": tau, "tau_s": tau}


EXPERIMENTS = {
    "plane_defect": (lambda: equal_steps(plane_defect(20), 0.01), 5),
    "cylinder_0.2": (lambda: cylinder(0.2), 5),
    "cylinder_2": (lambda: cylinder(2.0), 5),
    "saturn_ring": (lambda: equal_steps(saturn_ring(), 0.01), 5),
    "six_colloids": (lambda: equal_steps(six_colloids(), 0.005), 5),
    "two_colloids": (lambda: equal_steps(two_colloids(), 0.0025), 5),
    "propeller_2": (lambda: propeller(2.0), 5),
    "propeller_0.1": (lambda: propeller(0.1), 30),
}


def compare(name, build, target):
    problem, start, steps = build()
    # Compile the kernels.
    GradientFlow(problem, **steps, max_iterations=1, max_director_steps=1).solve(start, progress=False)
    EnergyMinimizer(problem).solve(start, progress=False)

    seconds, minimum = timed(lambda: EnergyMinimizer(problem, check_stability=False).solve(start, progress=False))
    test_seconds, test = timed(lambda: EnergyMinimizer(problem).stability(minimum.state))
    flow_seconds, flow = timed(lambda: GradientFlow(problem, **steps).solve(start, progress=False))
    normalised = problem.energy(problem.state(flow.state.s, flow.state.n))
    print(
        f"{name}, {start.s.function_space().dim()} vertices: flow {flow_seconds:.1f} s, minimizer {seconds:.2f} s. "
        f"Ratio {verdict(flow_seconds / seconds, target)}\n"
        f"    flow {flow}\n    minimizer {minimum}\n"
        f"    E = {minimum.energy:.6f} against {normalised:.6f} for the flow's result normalised: "
        f"{'met' if minimum.energy <= normalised else 'MISSED'}\n"
        f"    stable: {test.stable}. Test over solve {verdict(test_seconds / seconds, 2, at_most=True)}",
        flush=True,
    )


for name in sys.argv[1:] or EXPERIMENTS:
    compare(name, *EXPERIMENTS[name])
