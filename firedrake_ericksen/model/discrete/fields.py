"""From the unknowns at the vertices to the fields that the forms see, and back for derivatives."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np
import ufl

from ...numerics.arrays import Array
from ...numerics.linear.options import SolverOptions
from ...numerics.vertices import Vertices
from ..director.kinds import director_kind
from ..electric.electrostatics import Electrodes
from ..electric.gauss_law import GaussLaw

if TYPE_CHECKING:
    from ..problem import EricksenProblem


class Fields:
    """One P1 field with s in its first component and the kind's f(n) in the others, and phi if it is solved for.

    Attributes
    ----------
    forms
        The parts of the problem's energy in these fields.
    electric
        The solver of phi, or None.
    """

    def __init__(self, problem: "EricksenProblem", vertices: Vertices, options: SolverOptions | None = None) -> None:
        self.kind, self.vertices = director_kind(problem.director_dim, problem.line_field), vertices
        self.field = field = fd.Function(vertices.vector_space(1 + self.kind.components))
        self.scalar, self.entries = field[0], ufl.as_vector([field[1 + i] for i in range(self.kind.components)])
        self.director = self.kind.expression(self.entries)
        self.electrostatics = problem.electrostatics
        electrodes = None if problem.electrostatics is None else Electrodes.on(problem.mesh, problem.electrostatics)
        self.phi = None if electrodes is None else fd.Function(electrodes.vertices.space, name="potential")
        self.forms = self.forms_of(problem)
        self.electric: GaussLaw | None = None
        if electrodes is not None:
            options = options or SolverOptions(None, None, ["phi"])
            self.electric = GaussLaw(electrodes, self.forms.values(), self.phi, options)
        self._loaded: Array | None = None
        self.take_data()

    def forms_of(self, problem: "EricksenProblem") -> dict[str, ufl.Form]:
        """Return the parts of a problem's energy in these fields."""
        return problem.energy_forms(self.scalar, self.director, self.phi)

    def take_data(self) -> None:
        """Note that the problem's data may have changed."""
        self._loaded = None
        if self.electric:
            self.electric.take_voltages()

    def set_field(self, s: Array | float, entries: Array, *, solve: bool = True) -> None:
        """Give the field the values at which the forms are assembled, and solve for phi."""
        data, self._loaded = self.field.dat.data_wo, None
        data[:, 0], data[:, 1:] = s, entries
        if self.electric and solve:
            self.electric.solve()

    def load(self, values: Array) -> None:
        """Set the fields from the vertex values (s, n). An array is never changed once it has been loaded."""
        if values is not self._loaded:
            self.set_field(values[:, 0], self.kind.embed(values[:, 1:]))
            self._loaded = values

    def potential(self, values: Array) -> Callable[[], fd.Function] | None:
        """Return what makes a Function of phi for these vertex values. A descent needs few of those."""
        if self.electric is None:
            return None
        self.load(values)
        return partial(self.electric.vertices.function, self.electric.phi.dat.data_ro.copy(), "potential")

    def push(self, values: Array, variation: Array) -> Array:
        """Return the variation of the field that a variation of (s, n) causes."""
        return np.column_stack([variation[:, 0], self.kind.push(values[:, 1:], variation[:, 1:])])

    def pull(self, values: Array, derivative: Array) -> Array:
        """Return the derivative with respect to (s, n), from that with respect to the field."""
        return np.column_stack([derivative[:, 0], self.kind.pull(values[:, 1:], derivative[:, 1:])])

    def push_twice(self, first: Array, second: Array) -> Array:
        """Return the second derivative of the field along two variations of (s, n)."""
        return np.column_stack([np.zeros(len(first)), self.kind.push_twice(first[:, 1:], second[:, 1:])])

    def pull_twice(self, variation: Array, derivative: Array) -> Array:
        """Return the change of `pull` along a variation of (s, n)."""
        return np.column_stack([np.zeros(len(variation)), self.kind.pull_twice(variation[:, 1:], derivative[:, 1:])])
