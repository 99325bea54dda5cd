"""The force on a body, as minus the derivative of the energy when the mesh carries the body and the fields along."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl

from ...geometry.names.boundaries import Where
from ...geometry.refinement.transfer import restrict_to_part
from ...numerics.arrays import Array, Mask, lengths, normalised, padded
from ...numerics.assembly import VectorAssembler
from ...numerics.rows import least_cosines
from ...numerics.vertices import Vertices
from ...support.checks import is_uniform
from ..cores.choice import choose_kind
from ..cores.resolution import SHARP_TURN
from ..director.kinds import DirectorKind
from ..discrete.discretisation import Discretisation
from ..discrete.energy_parts import EnergyParts
from ..discrete.fields import Fields
from ..discrete.shape import IntegralsOn
from ..record import Units
from ..state import State, joined, split
from .displacements import Body


@dataclass(frozen=True)
class Force:
    """What the liquid crystal and the electric field do to a surface. Vectors have three components.

    For a material's problem the units are N and N m, per metre for a 2D mesh and per square metre for a 1D one.

    Attributes
    ----------
    force, torque
        The torque is that about the point `about`, with the couple that the director exerts through the anchoring.
    force_error, torque_error
        Estimates of the lengths of their errors, from how far different virtual displacements disagree.
    about
        In the mesh's unit.
    """

    force: Array
    torque: Array
    force_error: float
    torque_error: float
    about: Array

    def __str__(self) -> str:
        """Return both vectors with their errors."""

        def spelled(vector: Array, error: float) -> str:
            return f"({', '.join(f'{each + 0:.4g}' for each in vector)}) +- {error:.1g}"

        return f"force {spelled(self.force, self.force_error)}, torque {spelled(self.torque, self.torque_error)}"


def force_on(discrete: Discretisation, state: State, where: Where, about: Array | None) -> Force:
    """Return F = -sum_i w_i dE/dx_i and T = -sum_i w_i (r_i x dE/dx_i + n_i x dE/dn_i), for a weight w of the `Body`.

    E leaves out the integrals over walls: those on the body move and turn with it, and the others stay as they are.
    """
    part = discrete.vertices
    body = Body(discrete, where)
    about = body.centre if about is None else about
    kind, n = choose_kind(discrete, normalised(part.evaluate(state.n)), recorded=state.kind)
    values = joined(part.evaluate(state.s), n)
    fields = Fields(discrete.with_kind(kind))
    fields.load(values)
    bulk = [each for form in fields.forms.values() for each in form.integrals()]
    bulk = [each for each in bulk if each.integral_type() != "exterior_facet"]

    weights = body.weights(_in_the_cores(part, kind, n))
    in_part = weights if body.whole is part else [restrict_to_part(part, each) for each in weights]

    _, by_n = split(fields.pull(values, EnergyParts({"the bulk": ufl.Form(bulk)}, fields.field).derivative()))
    couples = -np.cross(padded(n), padded(by_n))
    loads = np.array([[np.zeros(3), weight @ couples] for weight in in_part])
    loads += _resultants(part, _nodal_forces(fields, bulk, part), in_part, body, about)
    if body.whole is not part:
        loads += _resultants(body.whole, _nodal_forces(fields, bulk, body.whole), weights, body, about)
    loads = part.comm.allreduce(loads)

    units = Units(discrete.problem.units or {})
    energy_unit = units.energy or 1.0
    forces = loads[:, 0] * energy_unit / (units.length or 1.0)
    torques = loads[:, 1] * energy_unit
    force_error, torque_error = (float(lengths(each - each[0]).max()) for each in (forces, torques))
    return Force(forces[0], torques[0], force_error, torque_error, padded(about[None])[0])


def _in_the_cores(vertices: Vertices, kind: DirectorKind, n: Array) -> Mask:
    """Return the vertices of the cells in which the director turns sharply."""
    cells = vertices.cells_with_ghosts
    is_rough = least_cosines(cells, vertices.with_ghosts(n), absolute=not kind.has_signs) < np.cos(SHARP_TURN)
    return np.isin(np.arange(vertices.owned), cells[is_rough])


def _resultants(vertices: Vertices, forces: Array, weights: list[Array], body: Body, about: Array) -> Array:
    """Return this rank's force and torque for each weight, from the forces at the nodes of a mesh's coordinates."""
    coordinates = vertices.mesh.coordinates
    arms = body.lever_arms(coordinates.dat.data_ro.reshape(forces.shape), about)
    loads = np.stack([padded(forces), np.cross(padded(arms), padded(forces))], axis=1)
    # On a periodic or curved mesh, those nodes are not the vertices.
    at_nodes = fd.Function(fd.FunctionSpace(vertices.mesh, coordinates.ufl_element().sub_elements[0]))
    return np.array([np.tensordot(at_nodes.interpolate(vertices.function(w)).dat.data_ro, loads, 1) for w in weights])


def _nodal_forces(fields: Fields, integrals: list[ufl.Integral], vertices: Vertices) -> Array:
    """Return -dE/dx at the nodes of one mesh's coordinates, for the integrals on that mesh."""
    mesh = vertices.mesh
    on_mesh = IntegralsOn(mesh, integrals)
    derivative = on_mesh.shape_derivative().reshape(-1, mesh.geometric_dimension)
    if vertices is fields.vertices:
        displacement = fd.TestFunction(mesh.coordinates.function_space())
        for datum in on_mesh.form.coefficients():
            if datum not in {fields.field, fields.phi, on_mesh.copies.get(fields.phi)}:
                derivative += _of_a_datum_that_stays(on_mesh.form, datum, displacement)
    return -derivative


def _of_a_datum_that_stays(energy: ufl.Form, datum: fd.Function, displacement: fd.Argument) -> Array | float:
    """Return what the derivative gains because a given field stays in space, and does not move with the mesh."""
    if is_uniform(datum) or datum.ufl_element().embedded_superdegree == 0:
        return 0.0
    change = ufl.dot(ufl.grad(datum), displacement)
    gain = VectorAssembler(ufl.derivative(energy, datum, change), name=f"the change of {datum.name()}")()
    return gain.reshape(-1, len(displacement))
