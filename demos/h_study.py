"""Table 2 (left) of the paper: the point defect on a hierarchy of meshes, with tau_n proportional to h^2."""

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

    def setup(mesh):
        problem, start = point_defect(mesh)
        triangles = mesh.comm.allreduce(mesh.cell_set.size)
        return script.solver(problem, tau_n=0.1 * 2 * cells**2 / triangles, tau_s=0.1), start

    script.say(fe.study_h(setup, UnitSquareMesh(cells, cells), refinements=2, **script.study_keywords))
