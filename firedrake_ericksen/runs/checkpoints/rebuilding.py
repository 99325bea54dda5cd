"""A solver from what a saved run records, so that it can be resumed without its script."""

from collections.abc import Mapping
from typing import Any

from ...model.electric.electrostatics import Electrostatics
from ...model.energy.terms import BUILT_IN_TERMS
from ...model.energy.wells import DoubleWell
from ...model.problem import EricksenProblem
from ...model.record import AnchoringRecord, RecordedAnchoring
from ...solvers.dynamics.dynamics import Dynamics
from ...solvers.flow.gradient_flow import GradientFlow
from ...solvers.flow.metrics import L2Metric, WeightedH1Metric
from ...solvers.minimizer.energy_minimizer import EnergyMinimizer
from ...solvers.result import Result
from ...solvers.solver import Solver

_TERMS = DoubleWell, *BUILT_IN_TERMS
_CLASSES = {
    each.__name__: each for each in (*_TERMS, L2Metric, WeightedH1Metric, GradientFlow, EnergyMinimizer, Dynamics)
}


def rebuild_solver(saved: Result, keywords: Mapping[str, Any]) -> Solver:
    """Return the solver of a saved run, on the run's own mesh. Users' terms and fields of data cannot be rebuilt."""
    data, settings = saved.parameters["problem"], dict(saved.parameters["solver"])
    problem = EricksenProblem(
        saved.state.mesh,
        data["kappa"],
        potential=data["potential"] and _build(data["potential"]),
        anchoring=[RecordedAnchoring(AnchoringRecord(**record), saved.state) for record in data["anchoring"]],
        terms=[_build(record) for record in data["terms"]],
        director_dim=data["director_dim"],
        line_field=saved.state.line_field,
        viscosity=data.get("viscosity", 1.0),
        electrostatics=_electrostatics(data["electrostatics"]) if "electrostatics" in data else None,
        units=data.get("units"),
    )
    if "metric" in settings:
        settings["metric"] = _build(settings["metric"])
    return _build({**settings, "problem": problem, **keywords})


def _electrostatics(record: dict[str, Any]) -> Electrostatics:
    tables = [
        {tuple(where) if isinstance(where, list) else where: value for where, value in record[name]}
        for name in ("electrodes", "dielectrics")
    ]
    if "field" in [
        *record["permittivity"],
        *(record["flexoelectric"] or ()),
        *(value for table in tables for value in table.values()),
    ]:
        raise ValueError(
            "the run's voltages or permittivities are defined in the script that made it: resume with that script"
        )
    return Electrostatics(record["vacuum"], record["permittivity"], tables[0], tables[1], record["flexoelectric"])


def _build(record: dict[str, Any]) -> Any:
    keywords = {key: value for key, value in record.items() if key != "type"}
    if record["type"] not in _CLASSES or any(value == "field" for key, value in keywords.items() if key != "where"):
        raise ValueError(f"the run's {record['type']} is defined in the script that made it: resume with that script")
    return _CLASSES[record["type"]](**keywords)
