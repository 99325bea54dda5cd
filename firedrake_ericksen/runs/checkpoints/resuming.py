"""Making sure that a checkpoint is continued with the problem that it was made for."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations

from ...geometry.names.region_meshes import whole_mesh
from ...geometry.refinement.transfer import interpolate_across, move_values
from ...model.director.kinds import ORIENTED, TENSOR
from ...model.discrete.discretisation import Discretisation
from ...model.electric.electrostatics import Electrodes
from ...model.state import state_from_arrays
from ...numerics.vertices import Vertices
from ...solvers.result import Result
from ...solvers.solver import Solver, as_resumed

SAME_VALUE = 1e-8
"""Saved values and energies that differ by less from the present ones have only been rounded on their way."""


@no_annotations
def adopt(earlier: Result, solver: Solver, folder: Path) -> Result:
    """Return a loaded run on the solver's mesh, or raise a ValueError that says how its problem differs."""
    problem, record = as_resumed(solver, earlier)
    discrete = Discretisation(problem)
    vertices, state = discrete.vertices, earlier.state
    # Format version 1 knows only the director with a sign.
    saved = {**earlier.parameters, "problem": {"line_field": False, **earlier.parameters["problem"]}}
    difference = next(_differences(saved, json.loads(json.dumps(record.to_json())), ""), None)
    counts = state.s.function_space().dim(), vertices.space.dim()
    if difference is None and counts[0] != counts[1]:
        difference = f"the mesh had {counts[0]} vertices and now has {counts[1]}"
    if difference is None:
        if state.mesh is not vertices.mesh:
            s, n = interpolate_across(state.s, state.n, vertices)
            potential = (
                None if state.potential is None else _moved(state.potential, Vertices(whole_mesh(vertices.mesh)))
            )
            earlier = replace(earlier, state=state_from_arrays(vertices, s, n, state.line_field, potential, state.kind))
        difference = _hidden_difference(discrete, earlier)
    if difference is not None:
        raise ValueError(f"cannot resume {folder} with other parameters: {difference}")
    return earlier


def _moved(field: fd.Function, target: Vertices) -> fd.Function:
    return target.function(
        move_values(Vertices(field.function_space().mesh()), field.dat.data_ro, target), field.name()
    )


def _differences(saved: Any, present: Any, name: str) -> Iterator[str]:
    if isinstance(saved, dict) and isinstance(present, dict):
        for key in {**saved, **present}:
            yield from _differences(saved.get(key), present.get(key), f"{name}.{key}".lstrip("."))
    elif isinstance(saved, list) and isinstance(present, list) and len(saved) == len(present):
        for index, pair in enumerate(zip(saved, present, strict=True)):
            yield from _differences(*pair, f"{name}[{index}]")
    elif saved not in (present, "field"):  # Version 1 calls an expression in Constants a field.
        yield f"{name} was {saved} and is now {present}"


def _hidden_difference(discrete: Discretisation, earlier: Result) -> str | None:
    """Fields and users' own terms have no description to compare, but they show in the values."""
    vertices, state = discrete.vertices, earlier.state
    s, n = vertices.evaluate(state.s), vertices.evaluate(state.n)
    if vertices.any(np.isnan(s)):
        return "the mesh is another one"
    anchored_s, anchored_n = discrete.anchored.impose(s, n)
    if vertices.max(np.abs(np.column_stack([anchored_s - s, anchored_n - n]))) > SAME_VALUE:
        return "the anchoring or the mesh has changed"
    if (electrostatics := discrete.problem.electrostatics) is not None and state.potential is not None:
        electrodes = Electrodes.on(vertices.mesh, electrostatics)
        if vertices.max(np.abs(electrodes.voltages() - state.potential.dat.data_ro)[electrodes.mask]) > SAME_VALUE:
            return "the voltages have changed"
    last, differences = earlier.history[-1], []
    # The energies of version 1 took the normals of the facets, so its surface terms cannot be compared.
    changed = () if "line_field" in earlier.parameters["problem"] else ("WeakAnchoring", "PlanarAnchoring")
    # Version 2 does not say how a line field was discretised.
    for kind in (TENSOR, ORIENTED) if state.line_field and state.kind is None else (state.kind,):
        forms = {
            name: form
            for name, form in discrete.problem.energy_forms(state.s, state.n, state.potential, kind=kind).items()
            if not name.startswith(changed)
        }
        saved, present = (
            sum(last.get(f"energy_{name}", math.nan) for name in forms),
            sum(map(fd.assemble, forms.values())),
        )
        if math.isclose(present, saved, rel_tol=SAME_VALUE, abs_tol=1e-12 * vertices.energy_scale):
            return None
        differences.append(f"the saved state had the energy {saved:.10g} and now has {present:.10g}")
    return differences[0]
