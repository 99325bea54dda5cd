"""The director step as the paper writes it, with a multiplier, and the presets for its saddle point."""

from collections import ChainMap

import firedrake as fd
import numpy as np

from ...model.energy.terms import without_well
from ...numerics.arrays import Array
from ...numerics.assembly import FiredrakeAssembler
from ...numerics.linear import presets
from ...numerics.linear.form_solver import FormSolver
from ...numerics.linear.options import SolverOptions
from ...numerics.linear.presets import Parameters, within
from ...numerics.linear.sequence_solver import SequenceSolver
from ...numerics.matrices import unit_for
from .metrics import Metric
from .steps import DirectorStep, LinearSettings, anchored_boundaries

# The system is [[A, B^T], [B, 0]], where B holds the constraints t . n = 0.
KRYLOV = {"ksp_type": "fgmres", "ksp_rtol": 1e-10, "ksp_max_it": 2000, "ksp_gmres_restart": 100}

# The pivots that the zero block delays need more room than MUMPS foresees.
DIRECT = {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}

SCHUR = {
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "full",
    "fieldsplit_0_ksp_type": "preonly",
    "fieldsplit_1_ksp_type": "preonly",
}

LEAST_SQUARES_COMMUTATOR = {
    "pc_fieldsplit_schur_precondition": "self",
    "fieldsplit_1_pc_type": "lsc",
    # The Gram matrix of a nodal constraint is diagonal.
    "fieldsplit_1_lsc_ksp_type": "preonly",
    "fieldsplit_1_lsc_pc_type": "jacobi",
}

# Braess and Sarazin's smoother: the saddle point with A replaced by its diagonal, whose Schur complement is diagonal.
# PETSc's default smoother would divide by the zero block.
MONOLITHIC_MULTIGRID = {
    "pc_type": "mg",
    "mg_transfer_mat_type": "aij",  # Firedrake's default, matfree, doubles the time on small meshes.
    **within("mg_levels", {"ksp_type": "gmres", "ksp_max_it": 3, **SCHUR, "pc_fieldsplit_schur_precondition": "selfp"}),
    "mg_levels_fieldsplit_0_pc_type": "jacobi",
    "mg_levels_fieldsplit_1_pc_type": "jacobi",
    **within("mg_coarse", {"ksp_type": "preonly", "mat_type": "aij", **DIRECT}),
}


def saddle_point_preset(name: str | None, mesh: fd.MeshGeometry, options: SolverOptions) -> Parameters:
    """Return the options of a preset, completed for the matrix type and the multigrid that the user asks for."""
    given = options.given("n")
    preset = {**KRYLOV, **_preconditioner("geometric_multigrid" if given.get("pc_type") == "mg" else name, mesh)}
    if "nest" in (given.get("mat_type"), given.get("pmat_type")):
        preset["sub_mat_type"] = "aij"  # Few preconditioners take Firedrake's default, baij.
    # Whatever is left of the preset's preconditioners needs the entries of the matrix.
    left = [
        value for key, value in options.left_of("n", preset).items() if key.endswith("pc_type") and key not in given
    ]
    if given.get("mat_type") == "matfree" and set(left) - {"fieldsplit"}:
        preset["pmat_type"] = "aij"
    return preset


def _preconditioner(name: str | None, mesh: fd.MeshGeometry) -> Parameters:
    if name == "direct" or (name is None and mesh.topological_dimension < 3 and presets.has_package("mumps")):
        return DIRECT
    if name == "geometric_multigrid":
        return MONOLITHIC_MULTIGRID
    inner = presets.cholesky(mesh) if name == "schur" else presets.MULTIGRID
    return {**SCHUR, **LEAST_SQUARES_COMMUTATOR, **within("fieldsplit_0", inner)}


class SaddlePointStep(DirectorStep):
    """The paper's formulation: a P1 multiplier p makes t tangent at the vertices.

    The form is

        a [(t, phi)_* + tau E''(t, phi)] + b int I_h[p n . phi + q n . t],

    where the factors a and b make both parts of order one in any unit of length.
    """

    PRESETS = ("direct", "schur", "schur_multigrid", "geometric_multigrid")

    def _build(self, metric: Metric, settings: LinearSettings) -> SequenceSolver:
        problem = self._discrete.problem
        state = self._state
        tau = fd.Constant(self._tau)
        mixed = state.n.function_space() * self._discrete.vertices.space
        t, p = fd.TrialFunctions(mixed)
        phi, q = fd.TestFunctions(mixed)
        energy = without_well(problem.energy_forms(state.s, state.n))
        stiffness = fd.derivative(fd.derivative(energy, state.n, phi), state.n, t)
        # Only vertex quadrature makes the constraint hold vertex by vertex.
        tangency = (p * fd.dot(state.n, phi) + q * fd.dot(state.n, t)) * fd.dx(scheme="KMV", degree=1)
        a, b = map(fd.Constant, self._factors(metric))
        form = a * (metric(t, phi) + tau * stiffness) + b * tangency
        self._factor = float(a)
        where = anchored_boundaries(problem)
        bcs = [fd.DirichletBC(space, 0, where) for space in mixed] if where else []
        offered = {"s": state.s, "n": state.n, "tau": tau, "anchored": where, "factors": (a, b)}
        options = settings.options.select("n", saddle_point_preset(settings.preset, problem.mesh, settings.options))
        self._solver = FormSolver(form, bcs, *options, ChainMap(settings.appctx, offered))
        self._torque_form = FiredrakeAssembler(fd.derivative(energy, state.n))
        # The exact Schur preset is the yardstick for preconditioners, so each of its solves starts afresh.
        return SequenceSolver(self._solver, remember=settings.preset != "schur")

    def _factors(self, metric: Metric) -> tuple[float, float]:
        """Return a and b, which are 1 for the L2 metric on a domain of about unit size.

        Without them the Krylov method, which stops on one norm of both residuals, could overlook the constraint.
        """
        vertices = self._discrete.vertices
        smooth = vertices.function(1 + (vertices.points - vertices.bounds[0]).sum(axis=1) / vertices.diameter)
        metric_over_mass = fd.assemble(metric(smooth, smooth)) / vertices.dot(vertices.weights, smooth.dat.data_ro**2)
        b = 1 / unit_for(vertices.volume)
        return b / unit_for(metric_over_mass + self._tau / vertices.diameter**2), b

    def _energy_gradient(self) -> Array:
        return self._torque_form.vector()

    def _velocity(self, gradient: Array) -> Array:
        self._solver.assemble()
        free = ~self._discrete.anchored.mask[:, None]
        force = -self._factor * gradient * free
        solution = self._sequence.solve(np.concatenate([force.ravel(), np.zeros(len(gradient))]))
        return solution[: gradient.size].reshape(gradient.shape) * free
