"""The unknowns of the model."""

from dataclasses import dataclass

import firedrake as fd

from ..numerics.arrays import Array
from ..numerics.vertices import Vertices


@dataclass(frozen=True)
class State:
    """A configuration of the liquid crystal. `EricksenProblem.state` makes one.

    Attributes
    ----------
    s
        The degree of orientation, a P1 Function.
    n
        The director, a P1 vector Function.
    line_field
        Whether n and -n are one state. The sign of n at each vertex is then arbitrary, and n means nothing between
        the vertices: interpolate `outer(n, n)`, or use `sample_line` and `sample_slice`.
    potential
        The electric potential where that is solved for: a P1 Function on the whole mesh, dielectrics included. It is in
        volts for a material's problem.
    """

    s: fd.Function
    n: fd.Function
    line_field: bool = False
    potential: fd.Function | None = None

    @property
    def mesh(self) -> fd.MeshGeometry:
        """The mesh of both fields."""
        return self.s.function_space().mesh()

    def copy(self) -> "State":
        """Return a state that shares no data with this one."""
        s, n = self.s.copy(deepcopy=True), self.n.copy(deepcopy=True)
        s.rename("s")
        n.rename("n")
        potential = None if self.potential is None else self.potential.copy(deepcopy=True)
        if potential is not None:
            potential.rename("potential")
        return State(s, n, self.line_field, potential)


def state_from_arrays(
    vertices: Vertices, s: Array, n: Array, line_field: bool = False, potential: fd.Function | None = None
) -> State:
    """Return a new state with these vertex values."""
    return State(vertices.function(s, "s"), vertices.function(n, "n"), line_field, potential)


def require_state(state: State, mesh: fd.MeshGeometry, director_dim: int) -> None:
    """Raise unless this is a state on the mesh, with so many components in its director."""
    if not isinstance(state, State):
        raise TypeError(f"expected a State, from problem.state() or result.state, not {type(state).__name__}")
    if state.mesh is not mesh:
        raise ValueError("the state lives on another mesh; move it with problem.state(s=state.s, n=state.n)")
    if state.n.ufl_shape != (director_dim,):
        raise ValueError(f"the director must have {director_dim} components, not {len(state.n)}")
