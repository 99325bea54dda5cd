"""The unknowns of the model."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np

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
    kind
        How a solver has discretised the director, and so which energy its numbers are: "signed" for the paper's
        director, and "tensor" or "oriented" for a line field. An oriented one has been given signs, which are then
        not arbitrary. None means that no choice has been made yet.
    """

    s: fd.Function
    n: fd.Function
    line_field: bool = False
    potential: fd.Function | None = None
    kind: str | None = None

    @property
    def mesh(self) -> fd.MeshGeometry:
        """The mesh of both fields."""
        return self.s.function_space().mesh()

    def copy(self) -> "State":
        """Copy the fields.

        Returns
        -------
        State
            One that shares no data with this one.
        """
        phi = None if self.potential is None else _copy_of(self.potential, "potential")
        return State(_copy_of(self.s, "s"), _copy_of(self.n, "n"), self.line_field, phi, self.kind)


def _copy_of(function: fd.Function, name: str) -> fd.Function:
    copied = function.copy(deepcopy=True)
    copied.rename(name)
    return copied


def state_from_arrays(
    vertices: Vertices,
    s: Array,
    n: Array,
    line_field: bool = False,
    phi: fd.Function | None = None,
    kind: str | None = None,
) -> State:
    """Return a new state with these vertex values."""
    return State(vertices.function(s, "s"), vertices.function(n, "n"), line_field, phi, kind)


def split(values: Array) -> tuple[Array, Array]:
    """Return views of s and n. Solvers hold both in one array, with a row (s, n) for each vertex."""
    return values[:, 0], values[:, 1:]


def joined(s: Array | float, n: Array) -> Array:
    """Return a new array with the rows (s, n). Variations and derivatives have the same layout."""
    values = np.empty((len(n), 1 + n.shape[1]))
    values[:, 0] = s
    values[:, 1:] = n
    return values


def require_state(state: State, mesh: fd.MeshGeometry, director_dim: int) -> None:
    """Raise unless this is a state on the mesh, with so many components in its director."""
    if not isinstance(state, State):
        raise TypeError(f"expected a State, from problem.state() or result.state, not {type(state).__name__}")
    if state.mesh is not mesh:
        raise ValueError("the state lives on another mesh; move it with problem.state(s=state.s, n=state.n)")
    if state.n.ufl_shape != (director_dim,):
        raise ValueError(f"the director must have {director_dim} components, not {len(state.n)}")
