"""The director step as the paper writes it, with a multiplier."""

from collections import ChainMap

import firedrake as fd
import numpy as np

from ...model.energy.terms import without_potential
from ...numerics.assembly import RepeatedForm, unit_for
from ...numerics.linear.form_solver import FormSolver
from ...numerics.linear.sequence_solver import SequenceSolver
from ...numerics.vertices import Array
from .director_step import DirectorStep
from .metrics import Metric
from .saddle_point_presets import saddle_point_preset
from .settings import LinearSettings, anchored_boundaries


class SaddlePointStep(DirectorStep):
    """The paper's formulation: a P1 multiplier p makes t tangent at the vertices.

    The form is

        a [(t, phi)_* + tau E''(t, phi)] + b int I_h[p n . phi + q n . t],

    where the factors a and b make both parts of order one in any unit of length.
    """

    PRESETS = ("direct", "schur", "schur_multigrid", "geometric_multigrid")

    def _build(self, metric: Metric, settings: LinearSettings) -> SequenceSolver:
        problem, state, tau = self._discrete.problem, self._state, fd.Constant(self._tau)
        mixed = state.n.function_space() * self._discrete.vertices.space
        (t, multiplier), (phi, test) = fd.TrialFunctions(mixed), fd.TestFunctions(mixed)
        energy = without_potential(problem.energy_forms(state.s, state.n))
        stiffness = fd.derivative(fd.derivative(energy, state.n, phi), state.n, t)
        # Only vertex quadrature makes the constraint hold vertex by vertex.
        tangency = (multiplier * fd.dot(state.n, phi) + test * fd.dot(state.n, t)) * fd.dx(scheme="KMV", degree=1)
        a, b = map(fd.Constant, self._factors(metric))
        form, self._factor = a * (metric(t, phi) + tau * stiffness) + b * tangency, float(a)
        where = anchored_boundaries(problem)
        bcs = [fd.DirichletBC(space, 0, where) for space in mixed] if where else []
        offered = {"s": state.s, "n": state.n, "tau": tau, "anchored": where, "factors": (a, b)}
        options = settings.options.select("n", saddle_point_preset(settings.preset, problem.mesh, settings.options))
        self._solver = FormSolver(form, bcs, *options, ChainMap(settings.appctx, offered))
        self._torque_form = RepeatedForm(fd.derivative(energy, state.n))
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
