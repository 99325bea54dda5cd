"""Radial anchoring in a cylinder: a line defect for kappa = 0.2, an escaped director for kappa = 2 (Section 5.3)."""

from firedrake import SpatialCoordinate, as_vector

import firedrake_ericksen as fe

S_HAT = 0.750025


def cylinder(kappa, cell_size=0.05):
    """Return the problem, its start and the paper's time steps."""
    mesh = fe.cylinder_mesh(radius=0.5, height=1, base=(0.5, 0.5, 0), cell_size=cell_size)
    problem = fe.EricksenProblem(mesh, kappa=kappa, anchoring=[fe.StrongAnchoring("side", s=S_HAT, n="outward")])
    if kappa <= 1:
        height = 0.5
        steps = {"tau_n": 0.1, "tau_s": 1e-3}
    else:
        height = 0.25
        steps = {"tau_n": 0.01, "tau_s": 0.01}
    start = problem.state(s=S_HAT, n=SpatialCoordinate(mesh) - as_vector([0.24, 0.24, height]), blend=True)
    return problem, start, steps


if __name__ == "__main__":
    with fe.Script(__doc__, own_options={"kappa": 0.2}) as script:
        problem, start, steps = cylinder(script.options.kappa, 0.1 if script.quick else 0.05)
        result = script.solve(script.solver(problem, **steps), start)
        fe.plot_state(result, script.output / "state.png", [("z", 0.2), ("z", 0.5), ("z", 0.8), ("y", 0.5)])
