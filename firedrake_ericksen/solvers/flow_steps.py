"""The linear steps of the gradient flow. Each updates one field of a state in place."""

from abc import ABC, abstractmethod
from typing import ClassVar

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ..geometry.boundaries import resolve
from ..model.problem import EricksenProblem
from ..model.state import State
from ..numerics import presets
from ..numerics.assembly import RepeatedForm, decouple, multiply
from ..numerics.linear_solver import LinearSolver, SequenceSolver
from ..numerics.presets import Parameters, SolverOptions
from ..numerics.tangent_planes import SAME_PATTERN, TangentPlanes, TangentSystem
from ..numerics.vertices import Array, Mask
from .metrics import Metric
from .variations import scalar_director_form, second_variation


def _terms(problem: EricksenProblem, state: State) -> list[ufl.Form]:
    forms = problem.energy_forms(state.s, state.n)
    return [form for name, form in forms.items() if name not in ("elastic", "potential")]


class DirectorStep(ABC):
    """n <- n + tau t, where t is tangent at the vertices and (t, phi)_* + E'[n + tau t](phi) = 0 for tangent phi."""

    PRESETS: ClassVar[tuple[str, ...]]

    @abstractmethod
    def __init__(
        self,
        problem: EricksenProblem,
        state: State,
        anchored: Mask,
        tau: float,
        metric: Metric,
        preset: str | None,
        options: SolverOptions,
    ) -> None: ...

    @abstractmethod
    def begin(self) -> None:
        """Take the state's present s, for the steps that follow."""

    @abstractmethod
    def advance(self) -> tuple[float, int]:
        """Make one step, and return the change of the energy and the Krylov iterations."""


class TangentStep(DirectorStep):
    """Solves for the coordinates of t in the tangent planes: a small, positive definite system.

    The elastic energy acts on each component through one scalar matrix, which is assembled once for each s.
    """

    PRESETS = ("direct", "incomplete", "multigrid")

    def __init__(
        self,
        problem: EricksenProblem,
        state: State,
        anchored: Mask,
        tau: float,
        metric: Metric,
        preset: str | None,
        options: SolverOptions,
    ) -> None:
        self._vertices, self._n, self._tau = problem._vertices, state.n, tau
        space, mesh = self._vertices.space, problem.mesh
        self._elastic_form = RepeatedForm(scalar_director_form(problem, state.s))
        self._terms_form = self._torque_form = None
        if terms := _terms(problem, state):
            self._terms_form = RepeatedForm.unless_zero(second_variation(sum(terms), state.n), mat_type="aij")
            self._torque_form = RepeatedForm.unless_zero(fd.derivative(sum(terms), state.n))
        self._metric = RepeatedForm(metric(fd.TrialFunction(space), fd.TestFunction(space))).matrix()
        self._scalar = self._metric.copy()
        self._planes = TangentPlanes(state.n.dat.data_ro, anchored)
        self._system = TangentSystem(self._scalar, self._planes)
        preconditioner = {
            None: presets.for_time_steps(mesh),
            "direct": presets.cholesky(mesh),
            "incomplete": presets.incomplete_factorisation(mesh),
            "multigrid": presets.MULTIGRID,
        }[preset]
        parameters, prefix = options.select("n", {**presets.CONJUGATE_GRADIENTS, **preconditioner})
        parameters.setdefault("pc_use_amat", False)
        self._sequence = SequenceSolver(LinearSolver(self._system.operator, parameters, prefix, self._system.matrix))

    @PETSc.Log.EventDecorator("EricksenDirectorSetup")
    def begin(self) -> None:
        """Take the state's present s, for the steps that follow."""
        self._elastic = self._elastic_form.matrix()
        self._metric.copy(self._scalar, SAME_PATTERN)
        self._scalar.axpy(self._tau, self._elastic, SAME_PATTERN)
        if self._terms_form is not None:
            self._system.coupling = self._terms_form.matrix()
            self._system.coupling.scale(self._tau)
        self._gradient = self._energy_gradient()

    @PETSc.Log.EventDecorator("EricksenDirectorStep")
    def advance(self) -> tuple[float, int]:
        """Make one step, and return the change of the energy and the Krylov iterations."""
        planes, solver = self._planes, self._sequence.solver
        if solver.needs_setup:
            self._system.assemble()
        step = self._tau * planes.vectors(self._sequence.solve(-planes.coordinates(self._gradient)))
        self._n.dat.data[...] += step
        planes.follow(self._n.dat.data_ro)
        before, self._gradient = self._gradient, self._energy_gradient()
        # The trapezoidal rule is exact for a quadratic energy.
        return self._vertices.dot(before + self._gradient, step) / 2, solver.ksp.getIterationNumber()

    def _energy_gradient(self) -> Array:
        gradient = np.column_stack([multiply(self._elastic, component) for component in self._n.dat.data_ro.T])
        return gradient + self._torque_form.vector() if self._torque_form else gradient


class SaddlePointStep(DirectorStep):
    """The paper's formulation: a P1 multiplier makes t tangent at the vertices."""

    PRESETS = ("direct", "schur", "schur_multigrid")

    def __init__(
        self,
        problem: EricksenProblem,
        state: State,
        anchored: Mask,
        tau: float,
        metric: Metric,
        preset: str | None,
        options: SolverOptions,
    ) -> None:
        self._n, self._tau, self._free = state.n, tau, ~anchored[:, None]
        mixed = state.n.function_space() * problem._vertices.space
        (t, multiplier), (phi, test) = fd.TrialFunctions(mixed), fd.TestFunctions(mixed)
        energy = sum(_terms(problem, state), problem.energy_forms(state.s, state.n)["elastic"])
        stiffness = fd.derivative(fd.derivative(energy, state.n, phi), state.n, t)
        # Only vertex quadrature makes the constraint hold vertex by vertex.
        tangency = (multiplier * fd.dot(state.n, phi) + test * fd.dot(state.n, t)) * fd.dx(scheme="KMV", degree=1)
        where = [part for each in problem.anchoring for part in resolve(problem.mesh, each.where)]
        bcs = [fd.DirichletBC(space, 0, where) for space in mixed] if where else []
        self._form = RepeatedForm(metric(t, phi) + fd.Constant(tau) * stiffness + tangency, bcs=bcs, mat_type="aij")
        self._torque_form = RepeatedForm(fd.derivative(energy, state.n))
        self._vertices = problem._vertices
        solver = LinearSolver(self._form.matrix(), *options.select("n", self._preset(preset, problem.mesh)))
        # The exact Schur preset is the yardstick for preconditioners, so each of its solves starts afresh.
        self._sequence = SequenceSolver(solver, remember=preset != "schur")
        if solver.ksp.getPC().getType() == "fieldsplit":
            solver.ksp.getPC().setFieldSplitIS(*zip("01", mixed.dof_dset.field_ises, strict=True))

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

    def begin(self) -> None:
        """Take the state's present s, for the steps that follow."""
        self._gradient = self._torque_form.vector()

    @PETSc.Log.EventDecorator("EricksenDirectorStep")
    def advance(self) -> tuple[float, int]:
        """Make one step, and return the change of the energy and the Krylov iterations."""
        self._form.matrix()
        before = self._gradient
        solution = self._sequence.solve(np.concatenate([-(before * self._free).ravel(), np.zeros(len(before))]))
        step = self._tau * solution[: before.size].reshape(before.shape) * self._free
        self._n.dat.data[...] += step
        self._gradient = self._torque_form.vector()
        return self._vertices.dot(before + self._gradient, step) / 2, self._sequence.solver.ksp.getIterationNumber()


class OrderStep:
    """The step in s, implicit in everything but the concave part -psi_e of the potential.

    The implicit part F is quadratic in s, so the increment d solves (d, w) / tau + F''(d, w) = -E'[s](w).
    """

    def __init__(
        self, problem: EricksenProblem, state: State, anchored: Mask, tau: float, options: SolverOptions
    ) -> None:
        self._s, self._anchored = state.s, anchored
        forms = problem.energy_forms(state.s, state.n)
        implicit = sum(_terms(problem, state), forms["elastic"]) + state.s**2 / fd.Constant(2 * tau) * fd.dx(degree=2)
        if problem.potential is not None:
            implicit += problem.potential.contractive(state.s) * fd.dx(domain=problem.mesh)
        self._matrix_form = RepeatedForm(second_variation(implicit, state.s))
        self._force_form = RepeatedForm(fd.derivative(sum(forms.values()), state.s))
        self._options = options.select("s", {**presets.CONJUGATE_GRADIENTS, **presets.for_time_steps(problem.mesh)})
        self._sequence: SequenceSolver | None = None

    @PETSc.Log.EventDecorator("EricksenOrderStep")
    def advance(self) -> int:
        """Make one step, and return the Krylov iterations."""
        matrix = decouple(self._matrix_form.matrix(), self._anchored)
        self._sequence = self._sequence or SequenceSolver(LinearSolver(matrix, *self._options))
        free = ~self._anchored
        increment = self._sequence.solve(-self._force_form.vector() * free)
        self._s.dat.data[...] += increment * free
        return self._sequence.solver.ksp.getIterationNumber()
