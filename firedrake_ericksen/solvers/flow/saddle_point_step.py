"""The director step as the paper writes it, with a multiplier."""

import firedrake as fd
import numpy as np

from ...geometry.boundaries import resolve
from ...model.terms import without_potential
from ...numerics import presets
from ...numerics.assembly import RepeatedForm
from ...numerics.linear_solver import LinearSolver, SequenceSolver
from ...numerics.presets import Parameters
from ...numerics.solver_options import SolverOptions
from ...numerics.vertices import Array
from .director_step import DirectorStep
from .metrics import Metric


class SaddlePointStep(DirectorStep):
    """The paper's formulation: a P1 multiplier makes t tangent at the vertices."""

    PRESETS = ("direct", "schur", "schur_multigrid")

    def _build(self, metric: Metric, preset: str | None, options: SolverOptions) -> SequenceSolver:
        problem, state = self._discrete.problem, self._state
        mixed = state.n.function_space() * self._discrete.vertices.space
        (t, multiplier), (phi, test) = fd.TrialFunctions(mixed), fd.TestFunctions(mixed)
        energy = without_potential(problem.energy_forms(state.s, state.n))
        stiffness = fd.derivative(fd.derivative(energy, state.n, phi), state.n, t)
        # Only vertex quadrature makes the constraint hold vertex by vertex.
        tangency = (multiplier * fd.dot(state.n, phi) + test * fd.dot(state.n, t)) * fd.dx(scheme="KMV", degree=1)
        where = [part for each in problem.anchoring for part in resolve(problem.mesh, each.where)]
        bcs = [fd.DirichletBC(space, 0, where) for space in mixed] if where else []
        self._form = RepeatedForm(
            metric(t, phi) + fd.Constant(self._tau) * stiffness + tangency, bcs=bcs, mat_type="aij"
        )
        self._torque_form = RepeatedForm(fd.derivative(energy, state.n))
        solver = LinearSolver(self._form.matrix(), *options.select("n", self._preset(preset, problem.mesh)))
        # The exact Schur preset is the yardstick for preconditioners, so each of its solves starts afresh.
        sequence = SequenceSolver(solver, remember=preset != "schur")
        if solver.ksp.getPC().getType() == "fieldsplit":
            solver.ksp.getPC().setFieldSplitIS(*zip("01", mixed.dof_dset.field_ises, strict=True))
        return sequence

    @staticmethod
    def _preset(name: str | None, mesh: fd.MeshGeometry) -> Parameters:
        krylov = {"ksp_type": "fgmres", "ksp_rtol": 1e-10, "ksp_max_it": 2000, "ksp_gmres_restart": 100}
        if name == "direct" or (name is None and mesh.topological_dimension < 3 and presets.has_package("mumps")):
            return {**krylov, "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}
        inner = presets.cholesky(mesh) if name == "schur" else presets.MULTIGRID
        return {
            **krylov,
            "pc_type": "fieldsplit",
            "pc_fieldsplit_type": "schur",
            "pc_fieldsplit_schur_fact_type": "full",
            "pc_fieldsplit_schur_precondition": "self",
            "fieldsplit_0_ksp_type": "preonly",
            **{f"fieldsplit_0_{key}": value for key, value in inner.items()},
            "fieldsplit_1_ksp_type": "preonly",
            "fieldsplit_1_pc_type": "lsc",
            # The Gram matrix of a nodal constraint is diagonal.
            "fieldsplit_1_lsc_ksp_type": "preonly",
            "fieldsplit_1_lsc_pc_type": "jacobi",
        }

    def _energy_gradient(self) -> Array:
        return self._torque_form.vector()

    def _velocity(self, gradient: Array) -> Array:
        self._form.matrix()
        free = ~self._discrete.anchored.mask[:, None]
        solution = self._sequence.solve(np.concatenate([-(gradient * free).ravel(), np.zeros(len(gradient))]))
        return solution[: gradient.size].reshape(gradient.shape) * free
