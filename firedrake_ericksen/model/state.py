"""The unknowns of the model."""

from dataclasses import dataclass

import firedrake as fd
from pyadjoint import no_annotations


@dataclass(frozen=True)
class State:
    """A configuration of the liquid crystal. `EricksenProblem.state` makes one.

    Attributes
    ----------
    s
        The degree of orientation, a P1 Function.
    n
        The director, a P1 vector Function.
    """

    s: fd.Function
    n: fd.Function

    @property
    def mesh(self) -> fd.MeshGeometry:
        """The mesh of both fields."""
        return self.s.function_space().mesh()

    @no_annotations
    def copy(self) -> "State":
        """Return a state that shares no data with this one."""
        return State(fd.Function(self.s, name="s"), fd.Function(self.n, name="n"))
