"""The mesh's coordinates as a control, as docs/sensitivity.md derives it."""

from collections.abc import Iterable, Sequence
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import Block, get_working_tape
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type
from ufl.classes import CellVolume, FacetArea, FacetNormal, GeometricQuantity, Grad, SpatialCoordinate

from ...geometry.names.region_meshes import is_tied, nodes_in_whole, tie_to_whole
from ...geometry.walls.integrals import is_normal_dyads
from ...model.anchoring import StrongAnchoring
from ...model.discrete.shape import IntegralsOn
from ...numerics.arrays import Array
from .functional import DifferentiableSum

MOVE_WITH_THE_MESH = {SpatialCoordinate, FacetNormal, CellVolume, FacetArea}
"""UFL takes other geometric quantities, such as a cell's diameter, for constants."""


def shape_gradient(mesh: fd.MeshGeometry, integrals: Iterable[ufl.Form], sums: Iterable[ufl.Form]) -> Array:
    """Return the Lagrangian's derivative with respect to one mesh's coordinates.

    Its `sums` over the vertices are only written as integrals. Their weights stay as they are, and their points move.
    """
    gradient = IntegralsOn(mesh, _integrals_of(integrals)).shape_derivative()
    pointwise = IntegralsOn(mesh, _integrals_of(sums)).form
    if pointwise.empty():
        return gradient
    positions = mesh.coordinates.copy(deepcopy=True)
    in_positions = ufl.replace(pointwise, {fd.SpatialCoordinate(mesh): positions})
    return gradient + DifferentiableSum([in_positions]).derivative(positions)


def shape_obstacle(energy: ufl.Form, anchoring: Sequence[StrongAnchoring], given: Sequence[Any]) -> str | None:
    """Return what depends on the mesh in a way that `shape_gradient` misses, in an energy or in `given` values."""
    has_normals = any(isinstance(each.n, str) for each in anchoring)
    has_normals |= any(map(is_normal_dyads, extract_coefficients(energy)))
    if has_normals and max(each.topological_dimension for each in energy.ufl_domains()) > 1:
        return "anchoring that follows a wall's normal: give its direction as an expression"
    unseen = {type(each) for each in extract_type(energy, GeometricQuantity)} - MOVE_WITH_THE_MESH
    for expression in map(expand_derivatives, given):
        unseen |= {type(each) for each in extract_type(expression, (GeometricQuantity, Grad))} - {SpatialCoordinate}
    return f"data that hold {min(each.__name__ for each in unseen)}" if unseen else None


def _integrals_of(forms: Iterable[ufl.Form]) -> list[ufl.Integral]:
    return [integral for form in forms for integral in form.integrals()]


def record_position(mesh: fd.MeshGeometry) -> None:
    """Let the tape know where a mesh is now, also if it has moved while nothing was taped, or with its whole mesh."""
    if is_tied(mesh):
        block = FollowWholeBlock(mesh)
        get_working_tape().add_block(block)
        block.add_output(mesh.create_block_variable())
        return
    taped = mesh.block_variable.checkpoint
    is_stale = taped is not None and not np.array_equal(taped.dat.data_ro, mesh.coordinates.dat.data_ro)
    if any(mesh.comm.allgather(is_stale)):
        mesh.create_block_variable()


class FollowWholeBlock(Block):
    """Gives a region the coordinates that its whole mesh has there."""

    def __init__(self, region: fd.MeshGeometry) -> None:
        super().__init__()
        self._region = region
        self._whole = region.submesh_parent
        self._replaced = region.block_variable
        self._space = region.coordinates.function_space()
        self._whole_space = self._whole.coordinates.function_space()
        self.add_dependency(self._whole)

    def __str__(self) -> str:
        """Return the block's label in a drawing of the tape."""
        return "follow the whole mesh"

    def recompute_component(self, inputs: Any, block_variable: Any, idx: int, prepared: Any) -> fd.Function:
        """Move the region."""
        self._region.coordinates.assign(self._restricted(self._whole.coordinates))
        tie_to_whole(self._region)
        return self._region.coordinates.copy(deepcopy=True)

    def evaluate_tlm_component(
        self, inputs: Any, tlm_inputs: Any, block_variable: Any, idx: int, prepared: Any
    ) -> fd.Function:
        """Return the region's part of a displacement."""
        return self._restricted(tlm_inputs[0])

    def evaluate_adj(self, markings: bool = False) -> None:
        """Refuse a control of the region alone, which the whole mesh would overrule."""
        if self._replaced.is_control_dependent and not self.get_dependencies()[0].is_control_dependent:
            raise ValueError("a control moves the liquid crystal alone: let it move problem.mesh.submesh_parent")
        super().evaluate_adj(markings)

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, block_variable: Any, idx: int, prepared: Any
    ) -> fd.Cofunction:
        """Return the derivative for the whole mesh, which vanishes outside the region."""
        derivative = fd.Cofunction(self._whole_space.dual())
        # A node may belong to one rank in the region and to another in the whole.
        rows = self._whole_space.dof_dset.lgmap.block_indices[self._nodes_in_whole()]
        with derivative.dat.vec as vector:
            vector.setValuesBlocked(rows, adj_inputs[0].dat.data_ro)
            vector.assemble()
        return derivative

    def _restricted(self, of_the_whole: fd.Function) -> fd.Function:
        restricted = fd.Function(self._space)
        restricted.dat.data_wo[...] = of_the_whole.dat.data_ro_with_halos[self._nodes_in_whole()]
        return restricted

    def _nodes_in_whole(self) -> np.ndarray:
        cells = self._region.submesh_child_cell_parent_cell_map.values_with_halo.ravel()
        return nodes_in_whole(self._space, self._whole_space, cells)[: self._space.node_set.size]
