"""Table 1 of the paper: the point defect in the L2 metric and in weighted H1 metrics."""

from firedrake import SpatialCoordinate, UnitSquareMesh, as_vector

import firedrake_ericksen as fe

S_HAT = 0.750025


def point_defect(mesh):
    """Return the problem of point_defect.py and its start."""
    x = SpatialCoordinate(mesh)
    anchoring = fe.StrongAnchoring("on_boundary", s=S_HAT, n=x - as_vector([0.5, 0.5]))
    problem = fe.EricksenProblem(mesh, kappa=2.0, well=fe.DoubleWell(c_dw=0.1 / 0.3**2), anchoring=[anchoring])
    return problem, problem.state(s=S_HAT, n=x - as_vector([0.24, 0.25]), blend=True)


with fe.Script(__doc__) as script:
    cells = 16 if script.quick else 32
    problem, start = point_defect(UnitSquareMesh(cells, cells))
    metrics = {"L2": fe.L2Metric()} | {
        f"H1, alpha = {alpha}": fe.WeightedH1Metric(alpha) for alpha in (2.0, 1.9, 1.8, 1.7)
    }
    cases = {name: (script.solver(problem, tau_n=0.1, tau_s=0.1, metric=each), start) for name, each in metrics.items()}
    script.say(fe.study_cases(cases, **script.study_keywords))
