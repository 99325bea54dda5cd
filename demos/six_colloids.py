"""The defect around six spheres at the corners of an octahedron (Section 5.5.2 of the paper)."""

from firedrake import SpatialCoordinate, as_vector, conditional, cos, max_value, pi, sin, sqrt

import firedrake_ericksen as fe

S_HAT = 0.750025


def six_colloids(cell_size=0.05):
    """Return the problem and the paper's start."""
    centres = [(0.2, 0.5, 0.5), (0.8, 0.5, 0.5), (0.5, 0.2, 0.5), (0.5, 0.8, 0.5), (0.5, 0.5, 0.2), (0.5, 0.5, 0.8)]
    spheres = [fe.Sphere(centre, radius=0.1) for centre in centres]
    mesh = fe.box_mesh((-0.1, -0.1, -0.1), (1.1, 1.1, 1.1), cell_size=cell_size, particles=spheres)
    x, y, z = SpatialCoordinate(mesh)
    # On the walls the director turns from -e_z to +e_z, and points at the vertical axis half way up.
    angle = pi * (z + 0.1) / 1.2
    away_from_axis = as_vector([x - 0.5, y - 0.5, 0]) / max_value(sqrt((x - 0.5) ** 2 + (y - 0.5) ** 2), 1e-3)
    on_walls = -cos(angle) * as_vector([0, 0, 1]) - sin(angle) * away_from_axis
    problem = fe.EricksenProblem(
        mesh,
        kappa=1.0,
        well=fe.DoubleWell(c_dw=0.2),
        anchoring=[
            fe.StrongAnchoring("walls", s=S_HAT, n=on_walls),
            fe.StrongAnchoring("particles", s=S_HAT, n="inward"),
        ],
    )
    return problem, problem.state(s=S_HAT, n=as_vector([0, 0, conditional(z >= 0.5, 1, -1)]))


if __name__ == "__main__":
    with fe.Script(__doc__) as script:
        problem, start = six_colloids(0.08 if script.quick else 0.05)
        result = script.solve(script.solver(problem, tau_n=0.005, tau_s=0.005), start)
        fe.plot_state(result, script.output / "state.png")
        fe.plot_isosurface(result, script.output / "isosurface.png", level=0.22)
