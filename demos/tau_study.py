"""Table 2 (right) of the paper: the error in the unit length falls with the time step of the director."""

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
    cells = 8 if script.quick else 32
    halvings = (3, 4, 5) if script.quick else (5, 6, 7)
    problem, start = point_defect(UnitSquareMesh(cells, cells))

    def setup(tau):
        return script.solver(problem, tau_n=tau, tau_s=0.1, tol=1e-5 * tau), start

    script.say(fe.study_tau(setup, [0.1 / 2**count for count in halvings], **script.study_keywords))
