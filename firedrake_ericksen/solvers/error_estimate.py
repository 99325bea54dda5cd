"""The estimate that guides adaptive refinement."""

import firedrake as fd
from pyadjoint import no_annotations

from ..model.kinds import director_kind
from ..numerics.vertices import Array, Vertices
from .result import Result


@no_annotations
def squared_errors(result: Result) -> Array:
    """Return each cell's share of the squared relative estimate."""
    state, mesh = result.state, result.state.mesh
    vertices, s = Vertices(mesh), state.s
    field = vertices.function(director_kind(len(state.n), state.line_field).embed(state.n.dat.data_ro))
    kappa, normal = fd.Constant(result.parameters["problem"]["kappa"]), fd.FacetNormal(mesh)
    bend = fd.jump(fd.grad(field), normal)
    jumps = kappa * fd.jump(fd.grad(s), normal) ** 2 + fd.avg(s) ** 2 * fd.inner(bend, bend)
    height = fd.avg(fd.CellVolume(mesh)) / fd.FacetArea(mesh)
    errors = fd.assemble(height * jumps * fd.avg(fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0))) * fd.dS(degree=2))
    return errors.dat.data_ro / (2 * result.history[-1]["energy_elastic"] + vertices.energy_scale)
