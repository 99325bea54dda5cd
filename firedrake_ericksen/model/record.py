"""What a saved run records of a problem, as JSON data."""

from functools import singledispatch
from typing import Any

from ..support.checks import describe, positive
from .anchoring import StrongAnchoring
from .energy.terms import Term, term_name
from .energy.wells import DoubleWell, SplitPotential
from .problem import EricksenProblem


def problem_record(problem: EricksenProblem) -> dict[str, Any]:
    """Return the data of a problem. Those that vary in space are recorded as "field"."""
    return {
        "kappa": positive(problem.kappa, "kappa"),
        "potential": None if problem.potential is None else _potential_record(problem.potential),
        "anchoring": [anchoring_record(each) for each in problem.anchoring],
        "terms": [callable_record(term) for term in problem.terms],
        "director_dim": problem.director_dim,
        "line_field": problem.line_field,
        **({} if problem.electrostatics is None else {"electrostatics": problem.electrostatics.record()}),
        **({} if problem.units is None else {"units": describe(problem.units)}),
        **({} if describe(problem.viscosity) == 1 else {"viscosity": describe(problem.viscosity)}),
    }


@singledispatch
def anchoring_record(anchoring: StrongAnchoring) -> dict[str, Any]:
    """Return the data of one strong anchoring."""
    return {"where": describe(anchoring.where), "s": describe(anchoring.s), "n": describe(anchoring.n)}


def _potential_record(potential: SplitPotential) -> dict[str, Any]:
    depth = {"c_dw": describe(potential.c_dw)} if isinstance(potential, DoubleWell) else {}
    return {"type": type(potential).__name__, **depth}


def callable_record(term: Term) -> dict[str, Any]:
    """Return the name and the public attributes of a term or a metric."""
    public = {key: value for key, value in getattr(term, "__dict__", {}).items() if not key.startswith("_")}
    return {"type": term_name(term), **{key: describe(value) for key, value in public.items()}}
