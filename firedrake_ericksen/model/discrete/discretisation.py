"""A problem as vertex arrays, which is how the solvers see it."""

from copy import copy
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array, lengths
from ...numerics.vertices import Vertices
from ...support.checks import positive, recheck
from ..anchoring import AnchoredValues, evaluate_anchoring
from ..cores.point_cores import signed_twin
from ..director.kinds import director_kind
from ..problem import EricksenProblem
from ..scales import MaterialScales, material_scales
from ..state import State, require_state


class Discretisation:
    """The vertices and the anchored values of a problem. Its data may change, so each solve makes a new one."""

    def __init__(self, problem: EricksenProblem) -> None:
        positive(problem.kappa, "kappa")
        for part in (problem.potential, problem.electrostatics, *problem.terms):
            recheck(part)
        self.problem = problem
        self.kind = director_kind(problem.director_dim, problem.line_field)
        self.vertices = Vertices(problem.mesh)

    @cached_property
    def anchored(self) -> AnchoredValues:
        """All strong anchoring."""
        return evaluate_anchoring(self.vertices, self.problem.anchoring, self.kind)

    @cached_property
    def scales(self) -> MaterialScales:
        """The material in a few numbers."""
        return material_scales(self.problem, self.vertices)

    @cached_property
    def signed(self) -> "Discretisation":
        """The same for a line field that has been given signs. Its anchoring still takes the signs of the state."""
        twin = copy(self)
        twin.problem, twin.kind = signed_twin(self.problem), director_kind(self.kind.dimension, False)
        twin.anchored, twin.scales = self.anchored, self.scales
        return twin

    def arrays(self, state: State) -> tuple[Array, Array]:
        """Return s and n of a solver's start, checked and overwritten by the anchoring."""
        require_state(state, self.problem.mesh, self.problem.director_dim)
        vertices = self.vertices
        s, n = self.anchored.impose(vertices.evaluate(state.s), vertices.evaluate(state.n))
        vertices.refuse(~np.isfinite(s), "s is NaN or infinite")
        vertices.refuse(~(np.isfinite(lengths(n)) & (lengths(n) > 0)), "the director n is zero or NaN")
        return s, n
