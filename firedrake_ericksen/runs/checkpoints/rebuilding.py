"""A solver from what a saved run records, so that it can be resumed without its script."""

from collections.abc import Mapping
from typing import Any

from ...model.electric.electrostatics import Electrostatics
from ...model.energy.by_region import by_place
from ...model.energy.terms import BUILT_IN_TERMS
from ...model.energy.wells import DoubleWell
from ...model.problem import EricksenProblem
from ...model.record import ElectricRecord, PartRecord, ProblemRecord, Record, RecordedAnchoring, varies
from ...model.state import State
from ...solvers.dynamics.dynamics import Dynamics
from ...solvers.flow.gradient_flow import GradientFlow
from ...solvers.flow.metrics import L2Metric, WeightedH1Metric
from ...solvers.minimizer.energy_minimizer import EnergyMinimizer
from ...solvers.solver import Solver
from ...support.warnings import warn
from .corrections import corrected_since

_BUILT_IN = DoubleWell, *BUILT_IN_TERMS, L2Metric, WeightedH1Metric, GradientFlow, EnergyMinimizer, Dynamics
_CLASSES = {each.__name__: each for each in _BUILT_IN}
"""All that a record can ask to be made. A name in a file is never looked up anywhere else."""


def rebuild_solver(record: Record, state: State, keywords: Mapping[str, Any]) -> Solver:
    """Return the solver of a saved run, on its state's mesh. Users' terms and fields of data cannot be rebuilt."""
    correction = corrected_since(record.problem)
    if correction is not None:
        warn(f"{correction}. It goes on with that energy: solve anew for the right one")
    given: dict[str, Any] = {"problem": _problem(record.problem, state)}
    if "metric" in record.solver.data:
        given["metric"] = _part(PartRecord.from_json(record.solver.data["metric"]))
    return _part(record.solver, **given, **keywords)


def _problem(record: ProblemRecord, state: State) -> EricksenProblem:
    return EricksenProblem(
        state.mesh,
        record.kappa,
        well=None if record.well is None else _part(record.well),
        anchoring=[RecordedAnchoring(each, state) for each in record.anchoring],
        terms=[_part(term) for term in record.terms],
        director_dim=record.director_dim,
        line_field=state.line_field,
        viscosity=record.viscosity,
        electrostatics=None if record.electrostatics is None else _electrostatics(record.electrostatics),
        units=record.units.data or None,
    )


def _electrostatics(record: ElectricRecord) -> Electrostatics:
    electrodes = by_place(record.electrodes)
    dielectrics = by_place(record.dielectrics)
    if varies([record.permittivity, record.flexoelectric, *electrodes.values(), *dielectrics.values()]):
        raise ValueError(
            "the run's voltages or permittivities are defined in the script that made it: resume with that script"
        )
    return Electrostatics(
        record.vacuum, record.permittivity, electrodes, dielectrics, record.flexoelectric, record.field
    )


def _part(record: PartRecord, **given: Any) -> Any:
    """Make a well, a term, a metric or a solver. The keywords are added to the recorded ones, or replace them."""
    # A boundary may have any name, also the word that marks a datum as varying.
    data = [datum for keyword, datum in record.data.items() if keyword != "where"]
    if record.type not in _CLASSES or varies(data):
        raise ValueError(f"the run's {record.type} is defined in the script that made it: resume with that script")
    return _CLASSES[record.type](**{**record.data, **given})
