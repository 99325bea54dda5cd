"""Two plates twist the director by 90 degrees, and for small kappa it breaks at z = 0.5 (Section 5.2 of the paper)."""

from firedrake import SpatialCoordinate, UnitCubeMesh, as_vector

from firedrake_ericksen import EricksenProblem, Script, StrongAnchoring, name_boundaries, plot_profiles, plot_state

S_HAT = 0.750025


def plane_defect(cells):
    """Return the problem and its start. The exact energy is 2 kappa S_HAT^2."""
    mesh = name_boundaries(UnitCubeMesh(cells, cells, cells), {"bottom": 5, "top": 6})
    problem = EricksenProblem(
        mesh,
        kappa=0.2,
        anchoring=[StrongAnchoring("bottom", s=S_HAT, n=(1, 0, 0)), StrongAnchoring("top", s=S_HAT, n=(0, 1, 0))],
    )
    return problem, problem.state(s=S_HAT, n=SpatialCoordinate(mesh) - as_vector([0.24, 0.24, 0.5]), blend=True)


if __name__ == "__main__":
    with Script(__doc__) as script:
        problem, start = plane_defect(10 if script.quick else 20)
        result = script.solve(script.solver(problem, tau_n=0.01, tau_s=0.01), start, keep=[1, 31])
        plot_profiles(script.kept_iterations(result), script.output / "profiles.png", (0.5, 0.5, 0), (0.5, 0.5, 1))
        plot_state(result, script.output / "state.png", [("y", 0.5), ("z", 0.25), ("z", 0.75)])
