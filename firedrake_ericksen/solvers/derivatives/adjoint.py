"""The equilibrium as one block on pyadjoint's tape."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from pyadjoint import AdjFloat, Block, get_working_tape, stop_annotating
from pyadjoint.block_variable import BlockVariable

from ...geometry.names.region_meshes import whole_mesh
from ...model.discrete.discretisation import Discretisation
from ...model.state import split, state_from_arrays
from ...numerics.arrays import Array
from ...numerics.linear.options import SolverOptions
from ..descent.landscapes import Landscapes
from ..descent.lbfgs import Point
from ..result import Result
from ..stability.lowest_mode import ZERO_EIGENVALUE, StabilityTest
from .sensitivity import Seed, Sensitivity
from .shape import record_position

ONLY_THE_GRADIENT = "a control of the mesh has a gradient, but neither tlm nor hessian: use a method such as L-BFGS"

Relevant: TypeAlias = Sequence[tuple[int, BlockVariable]]


class Solved(NamedTuple):
    """An equilibrium, and the workspace that belongs to its mesh's position."""

    result: Result
    point: Point
    landscapes: Landscapes
    stability_test: StabilityTest


Replay: TypeAlias = Callable[[Discretisation, Solved], Solved]
"""Solves again for the present data, from an equilibrium and in its basin."""


class EquilibriumBlock(Block):
    """Maps the Functions in a problem's data, and its meshes, to s, n, the energy and any phi.

    Each `prepare_*` computes them all. Before it, pyadjoint has moved the meshes to where the tape has them.
    """

    def __init__(self, solved: Solved, replay: Replay, options: SolverOptions) -> None:
        super().__init__()
        self._solved = solved._replace(result=replace(solved.result, state=solved.result.state.copy()))
        self._replay = replay
        self._options = options
        self._sensitivity = Sensitivity(solved.point.landscape, solved.stability_test, options)
        mesh = solved.point.landscape.vertices.mesh
        self._meshes = [mesh] if whole_mesh(mesh) is mesh else [mesh, whole_mesh(mesh)]
        self._count = len(self._sensitivity.data)
        # pyadjoint does not follow Constants, but a user who fits several experiments changes them between solves.
        self._constants = _values_of(self._sensitivity.constants)

    @classmethod
    def record(cls, solved: Solved, replay: Replay, options: SolverOptions) -> Result:
        """Put a finished solve on the tape, and return its result with the energy as a taped number."""
        result = solved.result
        with stop_annotating():
            block = cls(solved, replay, options)
            for mesh in reversed(block._meshes):
                record_position(mesh)
            for dependency in [*block._sensitivity.data, *block._meshes]:
                block.add_dependency(dependency)
            energy = AdjFloat(result.energy)
        get_working_tape().add_block(block)
        phi = [] if result.state.potential is None else [result.state.potential]
        for output in (result.state.s, result.state.n, energy, *phi):
            block.add_output(output.create_block_variable())
        return replace(result, energy=energy)

    def __str__(self) -> str:
        """Return the block's label in a drawing of the tape."""
        return "EnergyMinimizer.solve"

    def prepare_recompute_component(self, inputs: Sequence[fd.Function], relevant_outputs: Relevant) -> dict[int, Any]:
        """Solve again, from the last equilibrium."""
        with self._data_from_the_tape(inputs):
            solved = self._replay(Discretisation(self._sensitivity.problem), self._solved)
            _require_converged(solved.result)
            if solved.landscapes is not self._solved.landscapes:
                self._sensitivity = Sensitivity(solved.point.landscape, solved.stability_test, self._options)
        self._solved = solved
        potential = solved.result.state.potential
        phi = np.zeros(0) if potential is None else potential.dat.data_ro
        return self._outputs_from(Seed(solved.point.values, solved.result.energy, phi))

    def prepare_evaluate_tlm(
        self, inputs: Sequence[fd.Function], tlm_inputs: Sequence[Any], relevant_outputs: Relevant
    ) -> dict[int, Any]:
        """Return the derivatives of the outputs in a direction of the data."""
        if any(each is not None for each in tlm_inputs[self._count :]):
            raise NotImplementedError(ONLY_THE_GRADIENT)
        with self._linearised(inputs):
            return self._outputs_from(self._sensitivity.output_dots(tlm_inputs[: self._count]))

    @PETSc.Log.EventDecorator("EricksenAdjoint")
    def prepare_evaluate_adj(
        self, inputs: Sequence[fd.Function], adj_inputs: Sequence[Any], relevant_dependencies: Relevant
    ) -> dict[int, fd.Cofunction]:
        """Return the derivative for each control."""
        with self._linearised(inputs):
            gradient = self._sensitivity.gradient(self._arrays(adj_inputs), self._wanted(relevant_dependencies))
            gradient |= {index: self._sensitivity.shape_gradient(mesh) for index, mesh in self._controlled_meshes()}
        return self._cofunctions(gradient)

    def prepare_evaluate_hessian(
        self,
        inputs: Sequence[fd.Function],
        hessian_inputs: Sequence[Any],
        adj_inputs: Sequence[Any],
        relevant_dependencies: Relevant,
    ) -> dict[int, fd.Cofunction]:
        """Return the action of the Hessian for each control, in the direction of the last tangent-linear pass."""
        if self._controlled_meshes():
            raise NotImplementedError(ONLY_THE_GRADIENT)
        seed = self._arrays(adj_inputs)
        seed_dot = self._arrays(hessian_inputs)
        direction = [each.tlm_value for each in self.get_dependencies()[: self._count]]
        z_dot = self._arrays([each.tlm_value for each in self.get_outputs()]).z
        with self._linearised(inputs):
            wanted = self._wanted(relevant_dependencies)
            action = self._sensitivity.gradient_dot(seed, seed_dot, direction, z_dot, wanted)
        return self._cofunctions(action)

    def recompute_component(self, inputs: Any, block_variable: Any, idx: int, prepared: Any) -> Any:
        """Pick an output."""
        return prepared[idx]

    def evaluate_adj_component(self, inputs: Any, seeds: Any, block_variable: Any, idx: int, prepared: Any) -> Any:
        """Pick the derivative of an output, or that for a control."""
        return prepared.get(idx)

    evaluate_tlm_component = evaluate_adj_component

    def evaluate_hessian_component(
        self, inputs: Any, seeds: Any, adj_inputs: Any, block_variable: Any, idx: int, relevant: Any, prepared: Any
    ) -> Any:
        """Pick the action for a control."""
        return prepared.get(idx)

    @contextmanager
    def _data_from_the_tape(self, inputs: Sequence[fd.Function]) -> Iterator[None]:
        """Lend the tape's values to the user's Functions and Constants, which the compiled forms refer to."""
        holders = [*self._sensitivity.data, *self._sensitivity.constants]
        originals = _values_of(holders)
        _assign(holders, [*_values_of(inputs[: self._count]), *self._constants])
        try:
            yield
        finally:
            _assign(holders, originals)

    @contextmanager
    def _linearised(self, inputs: Sequence[fd.Function]) -> Iterator[None]:
        result, point, _, stability_test = self._solved
        _require_converged(result)
        self._refuse_obstacles()
        with self._data_from_the_tape(inputs):
            point.landscape.fields.take_data()
            eigenvalue = result.lowest_eigenvalue
            if eigenvalue is None:
                eigenvalue = stability_test.at(point).lowest_eigenvalue
                self._solved = self._solved._replace(result=replace(result, lowest_eigenvalue=eigenvalue))
            if eigenvalue * point.landscape.vertices.diameter**2 < ZERO_EIGENVALUE:
                raise fd.ConvergenceError(
                    f"the second variation is singular or indefinite (lowest eigenvalue {eigenvalue:.2g}), so the "
                    "equilibrium has no derivative. Break its symmetry, or move away from the bifurcation"
                )
            self._sensitivity.linearise(point.values)
            yield

    def _refuse_obstacles(self) -> None:
        data = self.get_dependencies()[: self._count]
        obstacles = [self._sensitivity.obstacles.get(each.output) for each in data if each.is_control_dependent]
        if self._controlled_meshes():
            obstacles.append(self._sensitivity.shape_obstacle)
        for obstacle in filter(None, obstacles):
            raise NotImplementedError(f"there is no derivative through {obstacle}")

    def _controlled_meshes(self) -> list[tuple[int, fd.MeshGeometry]]:
        """Return the meshes that depend on a control, with their numbers among the dependencies."""
        variables = self.get_dependencies()
        numbered = enumerate(self._meshes, self._count)
        return [(index, mesh) for index, mesh in numbered if variables[index].is_control_dependent]

    def _wanted(self, relevant: Relevant) -> list[int]:
        """Return the numbers of the data whose derivatives are asked for. The meshes come after the data."""
        return [index for index, _ in relevant if index < self._count]

    def _arrays(self, per_output: Sequence[Any]) -> Seed:
        """Join what pyadjoint holds for the outputs, where None stands for zero."""
        of_s, of_n, of_energy, *of_phi = per_output
        z = np.zeros_like(self._solved.point.values)
        for part, given in zip(split(z), (of_s, of_n), strict=True):
            part[...] = 0.0 if given is None else given.dat.data_ro
        solved_phi = self._solved.result.state.potential
        phi = np.zeros(0) if solved_phi is None else np.zeros_like(solved_phi.dat.data_ro)
        phi += sum(each.dat.data_ro for each in of_phi if each is not None)
        return Seed(z, float(of_energy or 0.0), phi)

    def _outputs_from(self, arrays: Seed) -> dict[int, Any]:
        state = state_from_arrays(self._solved.point.landscape.vertices, *split(arrays.z))
        outputs = [state.s, state.n, AdjFloat(arrays.energy)]
        if self._solved.result.state.potential is not None:
            phi = fd.Function(self._solved.result.state.potential.function_space())
            phi.dat.data_wo[...] = arrays.phi
            outputs.append(phi)
        return dict(enumerate(outputs))

    def _cofunctions(self, derivatives: dict[int, Array]) -> dict[int, fd.Cofunction]:
        inputs = [*self._sensitivity.data, *(mesh.coordinates for mesh in self._meshes)]
        cofunctions = {i: fd.Cofunction(inputs[i].function_space().dual()) for i in derivatives}
        _assign(list(cofunctions.values()), list(derivatives.values()))
        return cofunctions


def _values_of(holders: Sequence[Any]) -> list[Array]:
    return [part.dat.data_ro.copy() for holder in holders for part in holder.subfunctions]


def _assign(holders: Sequence[Any], arrays: Sequence[Array]) -> None:
    for part, values in zip([part for holder in holders for part in holder.subfunctions], arrays, strict=True):
        part.dat.data_wo[...] = values


def _require_converged(result: Result) -> None:
    if not result.converged:
        raise fd.ConvergenceError(f"the minimizer has not converged, so its state has no derivative ({result})")
