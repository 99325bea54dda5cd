"""The levels of a `MeshHierarchy`, for geometric multigrid on a matrix that no form describes.

Firedrake's multigrid assembles the form again on each mesh. Here PETSc takes the Galerkin product P^T A P with the
prolongation P, which also sees a defect's core that is narrower than a coarse cell.
"""

from functools import cached_property, reduce
from itertools import pairwise

import firedrake as fd
import numpy as np
from firedrake.mg.interface import assemble_prolongation_aij
from firedrake.mg.utils import get_level
from firedrake.petsc import PETSc
from pyadjoint import no_annotations
from scipy.sparse import csr_array

from ..arrays import Array, Mask
from ..matrices import block_diagonal
from ..vertices import Vertices
from .tangent_planes import TangentPlanes, change_bases

ROUNDING = 1e-10
"""Smaller weights of a prolongation are zeros but for rounding, and would only fill the coarse matrices."""


def count_levels(mesh: fd.MeshGeometry, prefix: str) -> int:
    """Return the number of meshes up to this one in its hierarchy, or raise for the solve with this prefix."""
    hierarchy, level = get_level(mesh)
    if hierarchy is None or len(hierarchy) == 1 or level != int(level):
        raise ValueError(
            f"geometric multigrid (pc_type mg) in the solve -{prefix}* needs a mesh that is a level of a "
            "MeshHierarchy, such as MeshHierarchy(coarse_mesh, 3)[-1]. Algebraic multigrid (pc_type gamg) needs none"
        )
    return int(level) + 1


class Hierarchy:
    """The scalar P1 spaces on a mesh and on those below it. Nothing is computed until multigrid asks.

    Parameters
    ----------
    fixed
        The vertices whose rows and columns `decouple` has cleared.
    """

    def __init__(self, vertices: Vertices, fixed: Mask) -> None:
        self.mesh = vertices.mesh
        self._fixed = fixed

    def prolongations(self) -> list[PETSc.Mat]:
        """Return the matrix from each level to the next, beginning with the coarsest."""
        return self._prolongations

    @no_annotations
    def injected(self, values: Array) -> list[Array]:
        """Return the vertex values of a scalar field on each level, beginning with the coarsest."""
        fields = [fd.Function(Vertices(mesh).space) for mesh in self._meshes]
        fields[-1].dat.data_wo[:] = values
        for fine, coarse in pairwise(reversed(fields)):
            fd.inject(fine, coarse)
        return [field.dat.data_ro.copy() for field in fields]

    @cached_property
    def _meshes(self) -> list[fd.MeshGeometry]:
        hierarchy, level = get_level(self.mesh)
        return [*hierarchy[: int(level)], self.mesh]

    @cached_property
    @no_annotations
    def _prolongations(self) -> list[PETSc.Mat]:
        fixed = [share > 0.5 for share in self.injected(self._fixed.astype(float))]
        return [
            _keeping_apart(_interpolation(*meshes), *masks)
            for meshes, masks in zip(pairwise(self._meshes), pairwise(fixed), strict=True)
        ]


def _interpolation(coarse: fd.MeshGeometry, fine: fd.MeshGeometry) -> PETSc.Mat:
    """Return the P1 interpolation from one level to the next, which may be several refinements away."""
    hierarchy, level = get_level(coarse)
    steps = hierarchy.refinements_per_level
    between = hierarchy._meshes[level * steps + 1 : (level + 1) * steps]
    spaces = [Vertices(mesh).space for mesh in (coarse, *between, fine)]
    matrices = [assemble_prolongation_aij(*pair).petscmat for pair in pairwise(spaces)]
    return reduce(lambda first, second: second.matMult(first), matrices)


def _keeping_apart(matrix: PETSc.Mat, coarse_fixed: Mask, fine_fixed: Mask) -> PETSc.Mat:
    """Drop the weights between a fixed and a free vertex.

    The fixed vertices then stay a block of their own on every level, and no coarse matrix has an empty row.
    """
    coarse_signs, fine_signs = matrix.createVecs()
    coarse_signs.array[:] = np.where(coarse_fixed, -1, 1)
    fine_signs.array[:] = np.where(fine_fixed, -1, 1)
    signed = matrix.copy()
    signed.diagonalScale(fine_signs, coarse_signs)
    starts, columns, weights = matrix.getValuesCSR()
    joins_fixed_and_free = signed.getValuesCSR()[2] != weights
    weights[joins_fixed_and_free | (np.abs(weights) < ROUNDING)] = 0
    kept = csr_array((weights, columns, starts), shape=(len(fine_fixed), matrix.getSize()[1]))
    kept.eliminate_zeros()
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=(kept.indptr, kept.indices, kept.data), comm=matrix.comm)


class TangentHierarchy(Hierarchy):
    """Prolongs by T_fine^T (P x I) T_coarse: coordinates become vectors, are interpolated, and are projected again.

    The coordinates themselves cannot be interpolated, since the bases of neighbouring planes are unrelated. A coarse
    vertex takes the basis T of the fine vertex in its place.
    """

    def __init__(self, vertices: Vertices, planes: TangentPlanes) -> None:
        super().__init__(vertices, planes.anchored)
        self._planes = planes

    def prolongations(self) -> list[PETSc.Mat]:
        """Return the matrices for the planes as they are now. They are the same objects in every call."""
        directions, components, _ = self._planes.basis.shape
        # Anchored vertices have no basis, and are prolonged among themselves, so any one will do for them all.
        basis = self._planes.basis + np.eye(directions, components)[:, :, None] * self._planes.anchored
        entries = [self.injected(entry) for direction in basis for entry in direction]
        bases = [np.reshape(level, (directions, components, len(level[0]))) for level in zip(*entries, strict=True)]
        for (repeated, result), (coarse, fine) in zip(self._matrices, pairwise(bases), strict=True):
            change_bases(repeated, fine, coarse, result)
        return [result for _, result in self._matrices]

    @cached_property
    def _matrices(self) -> list[tuple[PETSc.Mat, PETSc.Mat]]:
        """For each level, P with its entries repeated for each pair of directions, and room for the result."""
        directions = len(self._planes.basis)
        matrices = []
        for scalar in super().prolongations():
            fine, coarse = scalar.getLocalSize()
            rows = block_diagonal(np.ones((fine, directions, 1)), scalar.comm)
            columns = block_diagonal(np.ones((coarse, 1, directions)), scalar.comm)
            repeated = rows.matMult(scalar).matMult(columns)
            matrices.append((repeated, repeated.duplicate()))
        return matrices
