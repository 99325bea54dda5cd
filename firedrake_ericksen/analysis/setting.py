"""What a figure shows of a problem besides its state: units, electrodes and dielectrics."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import firedrake as fd
import numpy as np

from ..geometry.names.boundaries import boundary_vertices
from ..geometry.names.regions import region_cells, resolve_regions
from ..model.state import State
from ..numerics.arrays import Mask
from ..numerics.vertices import Vertices
from ..solvers.result import Result


@dataclass(frozen=True)
class Setting:
    """A bare State has the empty setting.

    Attributes
    ----------
    problem
        The problem's record, as in `Result.parameters`.
    electrodes
        For each, which vertices of the whole mesh lie on it.
    dielectrics
        For each, in the order of the record, which cells of the whole mesh it fills.
    """

    problem: Mapping[str, Any] = field(default_factory=dict)
    electrodes: list[Mask] = field(default_factory=list)
    dielectrics: list[Mask] = field(default_factory=list)

    @property
    def units(self) -> Mapping[str, Any]:
        """A material's "length" in metres and "energy" in joules, or nothing."""
        return self.problem.get("units", {})


def units_of(source: State | Result) -> dict[str, Any]:
    """Return the SI units that the Result of a material's problem records. Any other source has none."""
    return source.parameters["problem"].get("units", {}) if isinstance(source, Result) else {}


def places_of(kind: str, problem: Mapping[str, Any]) -> list[Any]:
    """Return where the "electrodes" or the "dielectrics" of a recorded problem are."""
    return [where for where, _ in problem.get("electrostatics", {}).get(kind, ())]


def gather_setting(problem: Mapping[str, Any], potential: fd.Function | None) -> Setting | None:
    """Return the setting on rank 0, and None on the others."""
    if potential is None:
        return Setting(problem)
    vertices = Vertices(whole := potential.function_space().mesh())
    electrodes = [boundary_vertices(vertices, where) for where in places_of("electrodes", problem)]
    dielectrics = [region_cells(whole, resolve_regions(whole, where)) for where in places_of("dielectrics", problem)]
    parts = [[whole.comm.gather(mask) for mask in masks] for masks in (electrodes, dielectrics)]
    return Setting(problem, *([*map(np.concatenate, each)] for each in parts)) if whole.comm.rank == 0 else None
