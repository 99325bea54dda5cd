"""What a result and a saved run record of their problem and solver.

Users see the record as the JSON data `Result.parameters`. Only this module knows its keys.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, TypeAlias

import numpy as np
import ufl
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from ..support.checks import is_uniform, positive, present_number
from .anchoring import StrongAnchoring
from .electric.electrostatics import Electrostatics
from .electric.waveform import Waveform
from .energy.by_region import ByRegion
from .energy.terms import term_name
from .energy.wells import DoubleWell
from .problem_data import ProblemData
from .state import State

VARIES = "field"
"""Stands for a datum that varies in space, of which the record has no values."""

Datum: TypeAlias = Any
"""JSON data: a number, a word, None, `VARIES`, or a list of those."""


def describe(value: Any, clock: Expr | None = None) -> Datum:
    """Return a parameter as JSON data. One that depends on a `clock` is taken at the time 0."""
    if isinstance(value, Waveform):
        return value.to_json()
    if isinstance(value, ByRegion):
        return describe(list(value.items()), clock)
    if isinstance(value, Mapping):
        return {key: describe(entry, clock) for key, entry in value.items()}
    if isinstance(value, tuple | list | np.ndarray):
        return [describe(entry, clock) for entry in value]
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, Expr):
        return value if value is None or isinstance(value, str | int | float) else VARIES
    if is_uniform(value) and value is not clock:
        return np.reshape(value.dat.data_ro, value.ufl_shape).tolist()
    number = present_number(value, zero=clock)
    return VARIES if number is None else number


def _components(vector: Expr, clock: Expr | None) -> list[float]:
    """Return the values of a vector that is made of uniform data alone."""
    data = filter(is_uniform, traverse_unique_terminals(vector))
    values = {each: (ufl.as_tensor if each.ufl_shape else ufl.as_ufl)(describe(each, clock)) for each in data}
    return [float(component(())) for component in ufl.replace(vector, values)]


def varies(datum: Datum) -> bool:
    """Tell whether the record lacks the values of a datum, or of one of its entries."""
    return any(map(varies, datum)) if isinstance(datum, list | tuple) else datum == VARIES


@dataclass(frozen=True)
class PartRecord:
    """A well, a term, a metric or a solver: the name of its class, and its data by their keywords."""

    type: str
    data: Mapping[str, Datum] = field(default_factory=dict)

    @classmethod
    def of(cls, part: Any, clock: Expr | None = None) -> "PartRecord":
        """Record the public attributes of a term or a metric."""
        public = {key: value for key, value in getattr(part, "__dict__", {}).items() if not key.startswith("_")}
        return cls(term_name(part), describe(public, clock))

    @classmethod
    def from_json(cls, data: Mapping[str, Datum]) -> "PartRecord":
        """Read what `to_json` has written."""
        return cls(data.get("type", ""), {key: value for key, value in data.items() if key != "type"})

    def to_json(self) -> dict[str, Datum]:
        """Return the JSON data."""
        return {"type": self.type, **self.data}


@dataclass(frozen=True)
class AnchoringRecord:
    """The arguments of a `StrongAnchoring`."""

    where: Datum
    s: Datum = VARIES
    n: Datum = VARIES

    @classmethod
    def of(cls, anchoring: StrongAnchoring, clock: Expr | None = None) -> "AnchoringRecord":
        """Record one strong anchoring."""
        if isinstance(anchoring, RecordedAnchoring):
            return anchoring.record
        return cls(*describe([anchoring.where, anchoring.s, anchoring.n], clock))


class RecordedAnchoring(StrongAnchoring):
    """The anchoring of a saved run. Whatever expression gave the anchored values, the saved state still has them."""

    def __init__(self, record: AnchoringRecord, state: State) -> None:
        super().__init__(record.where, state.s, state.n)
        self.record = record


@dataclass(frozen=True)
class ElectricRecord:
    """The arguments of `Electrostatics`. Electrodes and dielectrics are pairs [where, datum], in the user's order."""

    vacuum: float
    permittivity: list[Datum]
    electrodes: list[list[Datum]]
    dielectrics: list[list[Datum]]
    flexoelectric: list[Datum] | None
    field: Datum = None

    @classmethod
    def of(cls, electrostatics: Electrostatics, clock: Expr | None = None) -> "ElectricRecord":
        """Record the electric data."""
        return cls(
            vacuum=describe(electrostatics.vacuum),
            permittivity=describe([electrostatics.parallel, electrostatics.perpendicular], clock),
            electrodes=describe(list(electrostatics.electrodes.items()), clock),
            dielectrics=describe(list(electrostatics.dielectrics.items()), clock),
            flexoelectric=describe(electrostatics.flexoelectric, clock),
            field=None if electrostatics.field is None else _components(electrostatics.field, clock),
        )

    def to_json(self) -> dict[str, Datum]:
        """Return the JSON data. `asdict` would copy long tables."""
        return {key: datum for key, datum in vars(self).items() if key != "field" or datum is not None}


@dataclass(frozen=True)
class Units:
    """What the model's numbers mean in SI units. Without a material there are none, and each property says so."""

    data: Mapping[str, Datum] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.data)

    @property
    def length(self) -> float | None:
        """The mesh's unit, in metres."""
        return self.data.get("length")

    @property
    def energy(self) -> float | None:
        """The unit of energy in joules, per metre for a 2D mesh and per square metre for a 1D one."""
        return self.data.get("energy")

    @property
    def material(self) -> Mapping[str, Datum]:
        """The arguments of the `Material`."""
        return self.data.get("material", {})


@dataclass(frozen=True)
class ProblemRecord:
    """The arguments of an `EricksenProblem`, but for its mesh. The defaults are for a bare State, which has none.

    Attributes
    ----------
    is_version_1
        Whether it was written in format version 1, whose surface terms took the normals of the facets.
    """

    kappa: float = 1.0
    well: PartRecord | None = None
    anchoring: tuple[AnchoringRecord, ...] = ()
    terms: tuple[PartRecord, ...] = ()
    director_dim: int | None = None
    line_field: bool = False
    electrostatics: ElectricRecord | None = None
    units: Units = field(default_factory=Units)
    viscosity: Datum = 1.0
    is_version_1: bool = False

    @classmethod
    def of(cls, problem: ProblemData, clock: Expr | None = None) -> "ProblemRecord":
        """Record a problem. Data that depend on a `clock` are taken at the time 0, so a run has one record."""
        well = None
        if problem.well is not None:
            depth = {"c_dw": describe(problem.well.c_dw, clock)} if isinstance(problem.well, DoubleWell) else {}
            well = PartRecord(type(problem.well).__name__, depth)
        electrostatics = problem.electrostatics
        return cls(
            kappa=positive(describe(problem.kappa, clock), "kappa"),
            well=well,
            anchoring=tuple(AnchoringRecord.of(each, clock) for each in problem.anchoring),
            terms=tuple(PartRecord.of(term, clock) for term in problem.terms),
            director_dim=problem.director_dim,
            line_field=problem.line_field,
            electrostatics=None if electrostatics is None else ElectricRecord.of(electrostatics, clock),
            units=Units(describe(problem.units or {}, clock)),
            viscosity=describe(problem.viscosity, clock),
        )

    @classmethod
    def from_json(cls, data: Mapping[str, Datum]) -> "ProblemRecord":
        """Read what `to_json` has written, in any version of the format."""
        return cls(
            kappa=data.get("kappa", 1.0),
            well=PartRecord.from_json(data["potential"]) if data.get("potential") else None,
            anchoring=tuple(AnchoringRecord(**each) for each in data.get("anchoring", ())),
            terms=tuple(map(PartRecord.from_json, data.get("terms", ()))),
            director_dim=data.get("director_dim"),
            line_field=data.get("line_field", False),
            electrostatics=ElectricRecord(**data["electrostatics"]) if "electrostatics" in data else None,
            units=Units(data.get("units", {})),
            viscosity=data.get("viscosity", 1.0),
            is_version_1="line_field" not in data,
        )

    def to_json(self) -> dict[str, Datum]:
        """Return the JSON data."""
        data = {
            "kappa": self.kappa,
            "potential": None if self.well is None else self.well.to_json(),
            "anchoring": [asdict(each) for each in self.anchoring],
            "terms": [term.to_json() for term in self.terms],
            "director_dim": self.director_dim,
            "line_field": self.line_field,
        }
        if self.electrostatics is not None:
            data["electrostatics"] = self.electrostatics.to_json()
        if self.units:
            data["units"] = dict(self.units.data)
        if self.viscosity != 1:
            data["viscosity"] = self.viscosity
        return data

    def term(self, type_: type) -> PartRecord | None:
        """Return the first term of this class, if there is one."""
        return next((term for term in self.terms if term.type == type_.__name__), None)


@dataclass(frozen=True)
class Record:
    """A problem, and its solver's settings without limits and PETSc options."""

    problem: ProblemRecord = field(default_factory=ProblemRecord)
    solver: PartRecord = field(default_factory=lambda: PartRecord(""))

    @classmethod
    def from_json(cls, parameters: Mapping[str, Datum]) -> "Record":
        """Read a Result's `parameters`."""
        problem = ProblemRecord.from_json(parameters.get("problem", {}))
        return cls(problem, PartRecord.from_json(parameters.get("solver", {})))

    def to_json(self) -> dict[str, Datum]:
        """Return a Result's `parameters`."""
        return {"problem": self.problem.to_json(), "solver": self.solver.to_json()}
