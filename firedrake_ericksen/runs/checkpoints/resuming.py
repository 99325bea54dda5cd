"""Making sure that a checkpoint is continued with the problem that it was made for."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations

from ...geometry.names.region_meshes import whole_mesh
from ...geometry.refinement.transfer import interpolate_across, move_values
from ...model.director.kinds import ORIENTED, SIGNED, TENSOR
from ...model.discrete.discretisation import Discretisation
from ...model.electric.electrodes import Electrodes
from ...model.record import VARIES, Datum, Record
from ...model.state import State, joined, state_from_arrays
from ...numerics.vertices import Vertices
from ...solvers.result import Result, record_of
from ...solvers.solver import Solver, as_resumed
from .corrections import SURFACE_TERMS, corrected_since

SAME_DATUM = 1e-13
"""Recorded numbers that differ by a smaller share come from one formula, which a release may round in its own way."""

SAME_VALUE = 1e-8
"""Saved values and energies that differ by less from the present ones have only been rounded on their way."""

ZERO_ENERGY = 1e-12
"""A smaller share of the energy's scale is rounding, as the whole energy of a uniform state is."""


class _MismatchError(Exception):
    """The checkpoint belongs to another problem. The message says how that differs, and is the same on every rank."""


@no_annotations
def adopt(earlier: Result, solver: Solver, folder: Path) -> Result:
    """Return a loaded run on the solver's mesh, or raise a ValueError that says how its problem differs.

    Fields of data and users' own terms have no record to compare, but they show in the values and in the energy.
    """
    problem, record = as_resumed(solver, earlier)
    discrete = Discretisation(problem)
    try:
        _require_same_record(earlier, record)
        state = _on_the_present_mesh(earlier.state, discrete.vertices)
        _require_same_anchoring(discrete, state)
        _require_same_voltages(discrete, state)
        kind = _kind_with_the_saved_energy(discrete, state, earlier)
    except _MismatchError as mismatch:
        raise ValueError(f"cannot resume {folder} with other parameters: {mismatch}") from None
    return replace(earlier, state=replace(state, kind=kind))


def _require_same_record(earlier: Result, record: Record) -> None:
    # The record fills in what older formats left out. Anything beside it, such as a sweep's rows, is a difference,
    # since resuming would lose it.
    saved = earlier.parameters | record_of(earlier).to_json()
    present = json.loads(json.dumps(record.to_json()))
    difference = next(_differences(saved, present, ""), None)
    if difference is None:
        return
    correction = corrected_since(record_of(earlier).problem)
    if correction is not None and corrected_since(record.problem) is None:
        raise _MismatchError(
            f"{correction}. Its energy is therefore not today's. Solve anew, or go on with the old energy by "
            "`ericksen resume`"
        )
    raise _MismatchError(difference)


def _differences(saved: Datum, present: Datum, name: str) -> Iterator[str]:
    """Yield a sentence for each entry that differs, under the name that it has in summary.json."""
    if isinstance(saved, dict) and isinstance(present, dict):
        for key in saved | present:
            yield from _differences(saved.get(key), present.get(key), f"{name}.{key}".lstrip("."))
    elif isinstance(saved, list) and isinstance(present, list) and len(saved) == len(present):
        for index in range(len(saved)):
            yield from _differences(saved[index], present[index], f"{name}[{index}]")
    elif not _is_same_datum(saved, present):
        yield f"{name} was {saved} and is now {present}"


def _is_same_datum(saved: Datum, present: Datum) -> bool:
    if isinstance(saved, float) and isinstance(present, float):
        return math.isclose(saved, present, rel_tol=SAME_DATUM)
    # Version 1 has no value for an expression in Constants.
    return saved in (present, VARIES)


def _on_the_present_mesh(state: State, vertices: Vertices) -> State:
    saved_count = state.s.function_space().dim()
    count = vertices.space.dim()
    if saved_count != count:
        raise _MismatchError(f"the mesh had {saved_count} vertices and now has {count}")
    if state.mesh is vertices.mesh:
        return state
    s, n = interpolate_across(state.s, state.n, vertices)
    if vertices.any(np.isnan(s)):
        raise _MismatchError("the mesh is another one")
    phi = None if state.potential is None else _moved(state.potential, Vertices(whole_mesh(vertices.mesh)))
    return state_from_arrays(vertices, s, n, state.line_field, phi, state.kind)


def _moved(field: fd.Function, target: Vertices) -> fd.Function:
    source = Vertices(field.function_space().mesh())
    return target.function(move_values(source, field.dat.data_ro, target), field.name())


def _require_same_anchoring(discrete: Discretisation, state: State) -> None:
    vertices = discrete.vertices
    s = vertices.evaluate(state.s)
    n = vertices.evaluate(state.n)
    change = joined(*discrete.anchored.impose(s, n)) - joined(s, n)
    if vertices.max(np.abs(change)) > SAME_VALUE:
        raise _MismatchError("the anchoring or the mesh has changed")


def _require_same_voltages(discrete: Discretisation, state: State) -> None:
    electrostatics = discrete.problem.electrostatics
    if electrostatics is None or state.potential is None:
        return
    electrodes = Electrodes(discrete.vertices.mesh, electrostatics)
    change = electrodes.voltages() - state.potential.dat.data_ro
    if discrete.vertices.max(np.abs(change[electrodes.held & (electrodes.owners >= 0)])) > SAME_VALUE:
        raise _MismatchError("the voltages have changed")


def _kind_with_the_saved_energy(discrete: Discretisation, state: State, earlier: Result) -> str:
    """Return the kind of director with which the state has the energy in the last row of its history."""
    rounding = ZERO_ENERGY * discrete.vertices.energy_scale
    differences = []
    for kind in _possible_kinds(state):
        forms = discrete.problem.energy_forms(state.s, state.n, state.potential, kind=kind)
        if record_of(earlier).problem.is_version_1:
            # Its surface terms took the normals of the facets, so they cannot be compared.
            forms = {name: form for name, form in forms.items() if not name.startswith(SURFACE_TERMS)}
        saved = sum(earlier.history[-1].get(f"energy_{name}", math.nan) for name in forms)
        present = sum(fd.assemble(form) for form in forms.values())
        if math.isclose(present, saved, rel_tol=SAME_VALUE, abs_tol=rounding):
            return kind
        differences.append(f"the saved state had the energy {saved:.10g} and now has {present:.10g}")
    raise _MismatchError(differences[0])


def _possible_kinds(state: State) -> list[str]:
    if state.kind is not None:
        return [state.kind]
    # Format versions 1 and 2 record no kind.
    return [TENSOR, ORIENTED] if state.line_field else [SIGNED]
