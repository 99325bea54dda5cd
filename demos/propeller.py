"""Radial anchoring in a cube: two crossed plane defects for kappa = 0.1, escape for kappa = 2 (Section 5.4).

At full size the flow is a long run for kappa = 0.1. It can be stopped, and continued with --resume.
"""

from firedrake import SpatialCoordinate, as_vector

import firedrake_ericksen as fe

S_HAT = 0.750025


def propeller(kappa, cell_size=0.025, start_height=0.5):
    """Return the problem, its start and the paper's time steps."""
    mesh = fe.box_mesh(cell_size=cell_size)
    x, y, z = SpatialCoordinate(mesh)
    radial = as_vector([x - 0.5, y - 0.5, 0])
    problem = fe.EricksenProblem(mesh, kappa=kappa, anchoring=[fe.StrongAnchoring("sides", s=S_HAT, n=radial)])
    start = problem.state(s=S_HAT, n=as_vector([x - 0.24, y - 0.24, z - start_height]), blend=True)
    return problem, start, {"tau_n": 0.02, "tau_s": 1e-4 if kappa <= 1 else 0.2}


if __name__ == "__main__":
    with fe.Script(__doc__, own_options={"kappa": 0.1, "start_height": 0.5}) as script:
        cell_size = 0.08 if script.quick else 0.025
        problem, start, steps = propeller(script.options.kappa, cell_size, script.options.start_height)
        if script.quick:
            steps["tau_s"] = max(steps["tau_s"], 2e-3)
        result = script.solve(script.solver(problem, **steps), start, keep=[1])
        fe.plot_state({"start": start, **script.kept_iterations(result)}, script.output / "top_face.png", [("z", 1)])
        fe.plot_state(result, script.output / "state.png", logarithmic=script.options.kappa <= 1)
