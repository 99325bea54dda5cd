"""A point defect in the unit square moves to the centre (Section 5.1 of the paper)."""

from firedrake import SpatialCoordinate, UnitSquareMesh, as_vector

import firedrake_ericksen as fe

S_HAT = 0.750025  # the paper's value for the bottom of the well


def point_defect(mesh):
    """Return the problem and its start."""
    x = SpatialCoordinate(mesh)
    problem = fe.EricksenProblem(
        mesh,
        kappa=2.0,
        well=fe.DoubleWell(c_dw=0.1 / 0.3**2),
        anchoring=[fe.StrongAnchoring("on_boundary", s=S_HAT, n=x - as_vector([0.5, 0.5]))],
    )
    # The paper's (0.24, 0.24) lies on a mirror line of the mesh, where rounding decides when the defect moves.
    return problem, problem.state(s=S_HAT, n=x - as_vector([0.24, 0.25]), blend=True)


if __name__ == "__main__":
    with fe.Script(__doc__) as script:
        cells = 16 if script.quick else 32
        problem, start = point_defect(UnitSquareMesh(cells, cells))
        result = script.solve(script.solver(problem, tau_n=0.1, tau_s=0.1), start, keep=[1])
        fe.plot_state({"start": start, **script.kept_iterations(result)}, script.output / "state.png")
