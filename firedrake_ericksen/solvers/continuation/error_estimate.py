"""The estimate that guides adaptive refinement."""

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations

from ...geometry.names.region_meshes import whole_mesh
from ...geometry.refinement.transfer import restrict_to_part
from ...model.director.kinds import director_kind
from ...numerics.vertices import Array, Vertices
from ..result import Result

TYPICAL_PERMITTIVITY = 10.0
"""Stands in for one that varies in space, which a Result does not record. Common nematics have 5 to 19."""


@no_annotations
def squared_errors(result: Result) -> Array:
    """Return each cell's share of the squared relative estimate."""
    state, mesh = result.state, result.state.mesh
    vertices, s = Vertices(mesh), state.s
    field = vertices.function(director_kind(len(state.n), state.line_field).embed(state.n.dat.data_ro))
    kappa, normal = fd.Constant(result.parameters["problem"]["kappa"]), fd.FacetNormal(mesh)
    bend = fd.jump(fd.grad(field), normal)
    jumps = kappa * fd.jump(fd.grad(s), normal) ** 2 + fd.avg(s) ** 2 * fd.inner(bend, bend)
    scale = 2 * result.history[-1]["energy_elastic"] + vertices.energy_scale
    if state.potential is not None:
        electrostatics, last = result.parameters["problem"]["electrostatics"], result.history[-1]
        values = state.potential.dat.data_ro
        phi = vertices.function(values if whole_mesh(mesh) is mesh else restrict_to_part(vertices, values))
        # A mean permittivity will do for an estimate.
        mean = np.mean([TYPICAL_PERMITTIVITY if each == "field" else each for each in electrostatics["permittivity"]])
        jumps += fd.Constant(electrostatics["vacuum"] * mean) * fd.jump(fd.grad(phi), normal) ** 2
        scale += 2 * abs(last["energy_electric"] + last.get("energy_dielectric", 0))
    height = fd.avg(fd.CellVolume(mesh)) / fd.FacetArea(mesh)
    errors = fd.assemble(height * jumps * fd.avg(fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0))) * fd.dS(degree=2))
    return errors.dat.data_ro / scale
