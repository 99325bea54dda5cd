"""The flow's step in s."""

import firedrake as fd
from firedrake.petsc import PETSc

from ...model.discretisation import Discretisation
from ...model.state import State
from ...model.terms import without_potential
from ...numerics import presets
from ...numerics.assembly import RepeatedForm, decouple
from ...numerics.linear_solver import LinearSolver, SequenceSolver
from ...numerics.solver_options import SolverOptions
from ..variations import second_derivative


class OrderStep:
    """The step in s, implicit in everything but the concave part -psi_e of the potential.

    The implicit part F is quadratic in s, so the increment d solves (d, w) / tau + F''(d, w) = -E'[s](w).
    """

    def __init__(self, discrete: Discretisation, state: State, tau: float, options: SolverOptions) -> None:
        problem, self._s, self._anchored = discrete.problem, state.s, discrete.anchored.mask
        forms = problem.energy_forms(state.s, state.n)
        implicit = without_potential(forms) + state.s**2 / fd.Constant(2 * tau) * fd.dx(degree=2)
        if problem.potential is not None:
            implicit += problem.potential.contractive(state.s) * fd.dx(domain=problem.mesh)
        self._matrix_form = RepeatedForm(second_derivative(implicit, state.s))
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
