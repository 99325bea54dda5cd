"""The vertices, the anchored values and the scales of a problem, for one kind of director."""

from copy import copy
from functools import cached_property

import numpy as np

from ...geometry.names.region_meshes import follow_whole
from ...numerics.arrays import Array, lengths
from ...numerics.vertices import Vertices
from ...support.checks import positive, recheck
from ..anchoring import AnchoredValues, evaluate_anchoring
from ..director.kinds import DirectorKind, director_kind
from ..problem_data import ProblemData
from ..scales import MaterialScales, material_scales
from ..state import State, require_state


class Discretisation:
    """A problem with the data that it has now. They may change, so each solve makes a new one.

    Attributes
    ----------
    kind
        The signed director, or the tensor for a line field, unless this comes from `with_kind`.
    """

    def __init__(self, problem: ProblemData) -> None:
        positive(problem.kappa, "kappa")
        for part in (problem.well, problem.electrostatics, *problem.terms):
            recheck(part)
        follow_whole(problem.mesh)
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

    def with_kind(self, kind: DirectorKind) -> "Discretisation":
        """Return the same for another kind of director. A line field's anchoring still takes the state's signs."""
        if kind is self.kind:
            return self
        other = copy(self)
        other.kind = kind
        other.anchored = self.anchored
        other.scales = self.scales
        return other

    def arrays(self, state: State) -> tuple[Array, Array]:
        """Return s and n of a solver's start, checked and overwritten by the anchoring."""
        require_state(state, self.problem.mesh, self.problem.director_dim)
        vertices = self.vertices
        s, n = self.anchored.impose(vertices.evaluate(state.s), vertices.evaluate(state.n))
        vertices.refuse(~np.isfinite(s), "s is NaN or infinite")
        vertices.refuse(~(np.isfinite(lengths(n)) & (lengths(n) > 0)), "the director n is zero or NaN")
        return s, n
