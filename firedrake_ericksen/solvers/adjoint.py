"""Derivatives through the equilibrium, as one block on pyadjoint's tape."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from pyadjoint import AdjFloat, Block, get_working_tape, stop_annotating
from pyadjoint.block_variable import BlockVariable
from ufl.algorithms import extract_coefficients

from ..geometry.boundaries import boundary_measure
from ..model.state import State
from ..numerics.assembly import RepeatedForm, multiply
from ..numerics.linear_solver import LinearSolver
from ..numerics.presets import SolverOptions
from ..numerics.vertices import Array, tangential
from .minimization import Minimization
from .result import Result
from .stability import ZERO_EIGENVALUE


class EquilibriumBlock(Block):
    """Maps the Functions m in a problem's data to the equilibrium z = (s, n) and its energy E.

    For the derivatives a = dJ/dz and e = dJ/dE, one solve with the second variation gives the tangent field p with
    E''(p, v) = a(v) for all tangent v. Then

        dJ/dm = d/dm [ e E - E'(p) ] + r . db/dm,

    where b are the anchored values, and r = a + e E' - E''(p, .) is the reaction at the anchored vertices.
    """

    def __init__(
        self, result: Result, minimization: Minimization, replay: Callable[[State], Result], options: SolverOptions
    ) -> None:
        super().__init__()
        self._minimization, self._replay, self._options = minimization, replay, options
        self._problem = problem = minimization.landscape.problem
        self._result = replace(result, state=result.state.copy())
        self._values = minimization.best.values
        field = minimization.landscape.field
        energy = sum(minimization.landscape.forms.values())
        self._adjoint, self._energy_weight = fd.Function(field.function_space()), fd.Constant(0.0)
        self._lagrangian = [self._energy_weight * energy, -fd.derivative(energy, field, self._adjoint)]
        data = [each for each in energy.coefficients() if each is not field]
        self._sources = [[each for each in extract_coefficients(form) if each in data] for form in self._lagrangian]
        self._reactions: dict[int, tuple[fd.Function, Array]] = {}
        for index, anchoring in enumerate(problem.anchoring):
            given = [anchoring.s, *([] if isinstance(anchoring.n, str) else anchoring.n)]
            if functions := extract_coefficients(ufl.as_vector(given)):
                self._add_anchoring(index, given, functions)
                data += functions
        for function in data:
            self.add_dependency(function, no_duplicates=True)
        self._derivatives: dict[int, RepeatedForm | None] = {}

    def _add_anchoring(self, index: int, given: Sequence[Any], functions: Sequence[fd.Function]) -> None:
        """Write r . b as an integral with vertex quadrature, so that UFL can differentiate the user's expression."""
        problem = self._problem
        surface = boundary_measure(problem.mesh, problem.anchoring[index].where)
        if problem.mesh.topological_dimension > 1:
            surface = surface(scheme="KMV", degree=1)
        density = fd.Function(self._adjoint.function_space())
        self._reactions[index] = density, RepeatedForm(fd.TestFunction(problem._vertices.space) * surface).vector()
        self._lagrangian.append(sum(density[i] * component for i, component in enumerate(given)) * surface)
        self._sources.append(list(functions))

    @classmethod
    def record(
        cls, result: Result, minimization: Minimization, replay: Callable[[State], Result], options: SolverOptions
    ) -> Result:
        """Put a finished solve on the tape, and return its result with the energy as a taped number."""
        with stop_annotating():
            block = cls(result, minimization, replay, options)
        get_working_tape().add_block(block)
        energy = AdjFloat(result.energy)
        for output in (result.state.s, result.state.n, energy):
            block.add_output(output.create_block_variable())
        return replace(result, energy=energy)

    def __str__(self) -> str:
        """Return the block's label in a drawing of the tape."""
        return "EnergyMinimizer.solve"

    @contextmanager
    def _data_from_the_tape(self, inputs: Sequence[fd.Function]) -> Iterator[None]:
        """Lend the tape's values to the user's Functions, so that the compiled forms serve a replay too."""
        functions = [variable.output for variable in self.get_dependencies()]
        originals = [function.dat.data_ro.copy() for function in functions]
        for function, values in zip(functions, [taped.dat.data_ro.copy() for taped in inputs], strict=True):
            function.dat.data_wo[...] = values
        try:
            yield
        finally:
            for function, values in zip(functions, originals, strict=True):
                function.dat.data_wo[...] = values

    def prepare_recompute_component(self, inputs: Sequence[fd.Function], relevant_outputs: Any) -> tuple[Any, ...]:
        """Solve again, from the last equilibrium."""
        with self._data_from_the_tape(inputs):
            result = self._replay(self._result.state)
        _require_converged(result)
        self._result, self._values = result, self._minimization.best.values
        state = result.state.copy()
        return state.s, state.n, AdjFloat(result.energy)

    def recompute_component(self, inputs: Any, block_variable: BlockVariable, idx: int, prepared: Any) -> Any:
        """Return s, n or the energy."""
        return prepared[idx]

    @PETSc.Log.EventDecorator("EricksenAdjoint")
    def prepare_evaluate_adj(
        self,
        inputs: Sequence[fd.Function],
        adj_inputs: Sequence[Any],
        relevant_dependencies: Sequence[tuple[int, BlockVariable]],
    ) -> dict[int, fd.Cofunction]:
        """Solve the adjoint equation, and assemble the derivative for each control."""
        _require_converged(self._result)
        load = np.zeros_like(self._values)
        load[:, 0], load[:, 1:] = (0.0 if each is None else each.dat.data_ro for each in adj_inputs[:2])
        energy_weight = float(adj_inputs[2] or 0.0)
        with self._data_from_the_tape(inputs):
            second = self._minimization.second_variation
            self._require_regular()
            self._adjoint.dat.data_wo[...] = adjoint = self._solve(load)
            self._energy_weight.assign(energy_weight)
            self._spread(load + energy_weight * second.derivative - multiply(second.hessian, adjoint))
            self._minimization.landscape.load(self._values)
            return {index: self._derivative(index, variable.output) for index, variable in relevant_dependencies}

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, block_variable: BlockVariable, idx: int, prepared: Any = None
    ) -> fd.Cofunction:
        """Return the derivative for one control."""
        return prepared[idx]

    def _require_regular(self) -> None:
        """Linearise at the equilibrium, unless the forward solve's stability test has left that in place."""
        second, eigenvalue = self._minimization.second_variation, self._result.lowest_eigenvalue
        if eigenvalue is None:
            eigenvalue = self._minimization.stability(self._values).lowest_eigenvalue
            self._result = replace(self._result, lowest_eigenvalue=eigenvalue)
        elif second.values is not self._values:
            second.linearise(self._values)
        if eigenvalue * self._problem._vertices.diameter**2 < ZERO_EIGENVALUE:
            raise fd.ConvergenceError(
                f"the second variation is singular or indefinite (lowest eigenvalue {eigenvalue:.2g}), so the "
                "equilibrium has no derivative. Break its symmetry, or move away from the bifurcation"
            )

    def _solve(self, load: Array) -> Array:
        second = self._minimization.second_variation
        preset = {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_rtol": 1e-8, "ksp_max_it": 10_000}
        solver = LinearSolver(second.operator(), *self._options.select("adjoint", preset))
        second.precondition_with(solver.ksp.getPC())
        return second.variation(solver.configure().solve(second.force(load)))

    def _spread(self, reaction: Array) -> None:
        """Pull the reaction back through the normalisation, and turn it into a density on each anchored surface."""
        anchored = self._problem._anchored_values()
        reaction[:, 1:] = tangential(reaction[:, 1:], anchored.n) / anchored.given_length[:, None]
        for index, (density, areas) in self._reactions.items():
            held = anchored.source == index
            self._problem._vertices.refuse(held & (areas == 0), "anchoring inside the mesh cannot be a control")
            density.dat.data_wo[...] = reaction * (held / np.where(held, areas, 1))[:, None]

    def _derivative(self, index: int, function: fd.Function) -> fd.Cofunction:
        if index not in self._derivatives:
            forms = [form for form, data in zip(self._lagrangian, self._sources, strict=True) if function in data]
            self._derivatives[index] = RepeatedForm.unless_zero(fd.derivative(sum(forms), function))
        derivative = fd.Cofunction(function.function_space().dual())
        if (assembler := self._derivatives[index]) is not None:
            derivative.dat.data_wo[...] = assembler.vector()
        return derivative


def _require_converged(result: Result) -> None:
    if not result.converged:
        raise fd.ConvergenceError(f"the minimizer has not converged, so its state has no derivative ({result})")
