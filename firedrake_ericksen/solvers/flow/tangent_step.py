"""The director step in coordinates of the tangent planes."""

from collections import ChainMap

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ...model.energy.terms import elastic_energy, term_forms
from ...numerics.arrays import Array
from ...numerics.assembly import FiredrakeAssembler, second_derivative
from ...numerics.linear import presets
from ...numerics.linear.hierarchy import TangentHierarchy
from ...numerics.linear.linear_solver import LinearSolver
from ...numerics.linear.sequence_solver import SequenceSolver
from ...numerics.linear.tangent_planes import TangentPlanes, TangentSystem
from ...numerics.matrices import SAME_PATTERN, multiply, unit_for
from .metrics import Metric
from .steps import DirectorStep, LinearSettings


class TangentStep(DirectorStep):
    """Solves for the coordinates of t in the tangent planes: a small, positive definite system.

    The elastic energy is 1/2 sum_c K(n_c, n_c) with K(v, w) = int kappa |grad s|^2 v w + s^2 grad v . grad w. This one
    scalar matrix is assembled once for each s.
    """

    PRESETS = ("direct", "incomplete", "multigrid", "geometric_multigrid")

    def _build(self, metric: Metric, settings: LinearSettings) -> SequenceSolver:
        problem = self._discrete.problem
        mesh = problem.mesh
        state = self._state
        space = self._discrete.vertices.space
        component = fd.Function(space)
        self._elastic_form = FiredrakeAssembler(
            second_derivative(elastic_energy(problem.kappa, state.s, component), component)
        )
        self._terms_form = None
        self._torque_form = None
        terms = term_forms(problem.energy_forms(state.s, state.n))
        if terms:
            self._terms_form = FiredrakeAssembler.unless_zero(second_derivative(sum(terms), state.n), mat_type="aij")
            self._torque_form = FiredrakeAssembler.unless_zero(fd.derivative(sum(terms), state.n))
        self._metric = FiredrakeAssembler(metric(fd.TrialFunction(space), fd.TestFunction(space))).matrix()
        self._scalar = self._metric.copy()
        self._unit = 0.0
        self._planes = TangentPlanes(state.n.dat.data_ro, self._discrete.anchored.mask)
        self._system = TangentSystem(self._scalar, self._planes)
        preconditioner = {
            None: presets.for_time_steps(mesh),
            "direct": presets.cholesky(mesh),
            "incomplete": presets.incomplete_factorisation(mesh),
            "multigrid": presets.MULTIGRID,
            "geometric_multigrid": presets.GEOMETRIC_MULTIGRID,
        }[settings.preset]
        parameters, prefix = settings.options.select("n", {**presets.CONJUGATE_GRADIENTS, **preconditioner})
        parameters.setdefault("pc_use_amat", False)
        solver = LinearSolver(
            self._system.operator,
            parameters,
            prefix,
            self._system.matrix,
            hierarchy=TangentHierarchy(self._discrete.vertices, self._planes),
            appctx=ChainMap(settings.appctx, {"s": state.s, "n": state.n, "tau": fd.Constant(self._tau)}),
        )
        return SequenceSolver(solver)

    @PETSc.Log.EventDecorator("EricksenDirectorSetup")
    def begin(self) -> None:
        """Take the state's present s, for the steps that follow."""
        self._elastic = self._elastic_form.matrix()
        self._metric.copy(self._scalar, SAME_PATTERN)
        self._scalar.axpy(self._tau, self._elastic, SAME_PATTERN)
        # A system of order one in any unit of length, since factorisations have absolute tolerances for their pivots.
        self._unit = self._unit or unit_for(self._scalar.getDiagonal().norm(PETSc.NormType.INFINITY))
        self._scalar.scale(1 / self._unit)
        if self._terms_form is not None:
            self._system.coupling = self._terms_form.matrix()
            self._system.coupling.scale(self._tau / self._unit)
        super().begin()

    def _velocity(self, gradient: Array) -> Array:
        planes = self._planes
        planes.follow(self._state.n.dat.data_ro)
        if self._sequence.solver.needs_setup:
            self._system.assemble()
        return planes.vectors(self._sequence.solve(planes.coordinates(gradient) / -self._unit))

    def _energy_gradient(self) -> Array:
        gradient = np.column_stack([multiply(self._elastic, component) for component in self._state.n.dat.data_ro.T])
        return gradient + self._torque_form.vector() if self._torque_form else gradient
