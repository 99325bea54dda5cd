"""Two plates twist the director by 90 degrees, and for small kappa it breaks at z = 0.5 (Section 5.2 of the paper)."""

from firedrake import SpatialCoordinate, UnitCubeMesh, as_vector

import firedrake_ericksen as fe

S_HAT = 0.750025


def plane_defect(cells):
    """Return the problem and its start. The exact energy is 2 kappa S_HAT^2."""
    mesh = fe.name_boundaries(UnitCubeMesh(cells, cells, cells), {"bottom": 5, "top": 6})
    problem = fe.EricksenProblem(
        mesh,
        kappa=0.2,
        anchoring=[fe.StrongAnchoring("bottom", s=S_HAT, n=(1, 0, 0)), fe.StrongAnchoring("top", s=S_HAT, n=(0, 1, 0))],
    )
    return problem, problem.state(s=S_HAT, n=SpatialCoordinate(mesh) - as_vector([0.24, 0.24, 0.5]), blend=True)


if __name__ == "__main__":
    with fe.Script(__doc__) as script:
        problem, start = plane_defect(10 if script.quick else 20)
        result = script.solve(script.solver(problem, tau_n=0.01, tau_s=0.01), start, keep=[1, 31])
        fe.plot_profiles(script.kept_iterations(result), script.output / "profiles.png", (0.5, 0.5, 0), (0.5, 0.5, 1))
        fe.plot_state(result, script.output / "state.png", [("y", 0.5), ("z", 0.25), ("z", 0.75)])
