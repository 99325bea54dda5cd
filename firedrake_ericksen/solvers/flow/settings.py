"""What the flow's steps need to set up their linear solves."""

from collections.abc import MutableMapping
from dataclasses import dataclass
from typing import Any

from ...geometry.names.boundaries import resolve
from ...model.problem import EricksenProblem
from ...numerics.linear.options import SolverOptions


@dataclass(frozen=True)
class LinearSettings:
    """The user's choices, as `GradientFlow` takes them."""

    preset: str | None
    options: SolverOptions
    appctx: MutableMapping[str, Any]


def anchored_boundaries(problem: EricksenProblem) -> list[Any]:
    """Return all the strong anchoring's boundaries, as `DirichletBC` takes them."""
    return [part for each in problem.anchoring for part in resolve(problem.mesh, each.where)]
