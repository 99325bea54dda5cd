"""A problem as vertex arrays, which is how the solvers see it."""

from functools import cached_property

import numpy as np

from ..numerics.checks import positive
from ..numerics.vertices import Array, Vertices, lengths
from .anchoring import AnchoredValues, evaluate_anchoring
from .problem import EricksenProblem
from .state import State, require_state


class Discretisation:
    """The vertices and the anchored values of a problem. Its data may change, so each solve makes a new one."""

    def __init__(self, problem: EricksenProblem) -> None:
        positive(problem.kappa, "kappa")
        self.problem = problem
        self.vertices = Vertices(problem.mesh)

    @cached_property
    def anchored(self) -> AnchoredValues:
        """All strong anchoring."""
        return evaluate_anchoring(self.vertices, self.problem.anchoring, self.problem.director_dim)

    def arrays(self, state: State) -> tuple[Array, Array]:
        """Return s and n of a solver's start, checked and overwritten by the anchoring."""
        require_state(state, self.problem.mesh, self.problem.director_dim)
        vertices = self.vertices
        s, n = self.anchored.impose(vertices.evaluate(state.s), vertices.evaluate(state.n))
        vertices.refuse(~np.isfinite(s), "s is NaN or infinite")
        vertices.refuse(~(np.isfinite(lengths(n)) & (lengths(n) > 0)), "the director n is zero or NaN")
        return s, n
