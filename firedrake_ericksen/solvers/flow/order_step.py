"""The flow's step in s."""

from collections import ChainMap

import firedrake as fd
from firedrake.petsc import PETSc

from ...model.discrete.discretisation import Discretisation
from ...model.energy.terms import without_well
from ...model.state import State
from ...numerics.assembly import FiredrakeAssembler, second_derivative
from ...numerics.linear import presets
from ...numerics.linear.form_solver import FormSolver
from ...numerics.linear.hierarchy import Hierarchy
from ...numerics.linear.linear_solver import LinearSolver
from ...numerics.linear.options import options_needing_a_form
from ...numerics.linear.sequence_solver import SequenceSolver
from ...numerics.matrices import decouple, unit_for
from .steps import LinearSettings, anchored_boundaries


class OrderStep:
    """The step in s, implicit in everything but the concave part -psi_e of the well.

    The implicit part F is quadratic in s, so the increment d solves (d, w) / tau + F''(d, w) = -E'[s](w).
    """

    def __init__(self, discrete: Discretisation, state: State, tau: float, settings: LinearSettings) -> None:
        problem = discrete.problem
        vertices = discrete.vertices
        self._s = state.s
        self._anchored = discrete.anchored.mask
        forms = problem.energy_forms(state.s, state.n)
        implicit = without_well(forms) + state.s**2 / fd.Constant(2 * tau) * fd.dx(degree=2)
        if problem.well is not None:
            implicit += problem.well.contractive(state.s) * fd.dx(domain=problem.mesh)
        hessian = second_derivative(implicit, state.s)
        self._force_form = FiredrakeAssembler(fd.derivative(sum(forms.values()), state.s))
        geometric = settings.preset == "geometric_multigrid"
        preconditioner = presets.GEOMETRIC_MULTIGRID if geometric else presets.for_time_steps(problem.mesh)
        options = settings.options.select("s", {**presets.CONJUGATE_GRADIENTS, **preconditioner})
        appctx = ChainMap(settings.appctx, {"s": state.s, "n": state.n, "tau": fd.Constant(tau)})
        solver: FormSolver | LinearSolver
        if options_needing_a_form(settings.options.given("s")):
            self._factor = 1 / unit_for(vertices.energy_scale + vertices.volume / tau)
            where = anchored_boundaries(problem)
            bcs = [fd.DirichletBC(vertices.space, 0, where)] if where else []
            solver = FormSolver(fd.Constant(self._factor) * hessian, bcs, *options, appctx)
            self._assemble = solver.assemble
        else:
            self._factor = 1.0
            form = FiredrakeAssembler(hessian)
            hierarchy = Hierarchy(vertices, self._anchored)
            solver = LinearSolver(form.allocated_matrix(), *options, hierarchy=hierarchy, appctx=appctx)
            self._assemble = lambda: decouple(form.matrix(), discrete.anchored.mask)
        self._sequence = SequenceSolver(solver)

    @PETSc.Log.EventDecorator("EricksenOrderStep")
    def advance(self) -> int:
        """Make one step, and return the Krylov iterations."""
        self._assemble()
        free = ~self._anchored
        increment = self._sequence.solve(-self._factor * self._force_form.vector() * free)
        self._s.dat.data[...] += increment * free
        return self._sequence.solver.ksp.getIterationNumber()
