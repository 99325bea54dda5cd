"""P1 fields as arrays with one row for each vertex that this rank owns."""

from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from numpy.typing import NDArray
from pyadjoint import no_annotations

from ..support.checks import present_number
from .arrays import Array, Mask
from .assembly import MatrixAssembler, VectorAssembler
from .pattern import Pattern


def _as_a_number(expression: ufl.core.expr.Expr) -> float | None:
    """Evaluate an expression in Constants, such as a voltage in time, without a kernel."""
    try:
        return present_number(expression)
    except (ArithmeticError, ValueError, TypeError):  # The kernel gives NaN, which the caller can name.
        return None


class Vertices:
    """The vertices of a mesh, with reductions that give the same number on every rank."""

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self.mesh = mesh
        self.comm = mesh.comm
        self.space = fd.FunctionSpace(mesh, "CG", 1)
        self.owned: int = self.space.node_set.size
        self._vector_spaces: dict[int, fd.FunctionSpace] = {}

    def vector_space(self, components: int) -> fd.FunctionSpace:
        """Return the P1 space of vectors, which is numbered like the scalar one."""
        if components not in self._vector_spaces:
            self._vector_spaces[components] = fd.VectorFunctionSpace(self.mesh, "CG", 1, dim=components)
        return self._vector_spaces[components]

    def function(self, values: Array, name: str | None = None) -> fd.Function:
        """Return a new P1 Function with these vertex values."""
        field = fd.Function(self.space if values.ndim == 1 else self.vector_space(values.shape[1]), name=name)
        field.dat.data_wo[...] = values.reshape(field.dat.data_ro.shape)
        return field

    @no_annotations
    def evaluate(self, expression: ufl.core.expr.Expr) -> Array:
        """Return the values of a scalar or vector expression at the vertices."""
        shape = (self.owned, *expression.ufl_shape)
        if isinstance(expression, fd.Constant):
            return np.broadcast_to(expression.values(), shape).copy()
        number = _as_a_number(expression)
        if number is not None:
            return np.full(shape, number)
        space = self.vector_space(shape[1]) if expression.ufl_shape else self.space
        if not (isinstance(expression, fd.Function) and expression.function_space() == space):
            expression = fd.Function(space).interpolate(expression)
        return expression.dat.data_ro.reshape(shape).copy()

    @cached_property
    def points(self) -> Array:
        """The coordinates."""
        return self.evaluate(self.mesh.coordinates)

    @cached_property
    def weights(self) -> Array:
        """The integral of each vertex's hat function."""
        return VectorAssembler(fd.TestFunction(self.space) * fd.dx, name="the lumped mass matrix")()

    @cached_property
    def stiffness(self) -> fd.PETSc.Mat:
        """The matrix of int grad v . grad w."""
        return MatrixAssembler(self.laplacian(), name="the Laplacian")()

    @cached_property
    def volume(self) -> float:
        """The measure of the domain."""
        return self.sum(self.weights)

    @cached_property
    def bounds(self) -> Array:
        """The lower and the upper corner of the domain's bounding box."""
        # Not of `points`, which on a periodic mesh hold only one side of the seam.
        points = self.mesh.coordinates.dat.data_ro.reshape(-1, self.mesh.geometric_dimension)
        lower = [self.min(axis) for axis in points.T]
        upper = [self.max(axis) for axis in points.T]
        return np.array([lower, upper])

    @cached_property
    def diameter(self) -> float:
        """The diagonal of the bounding box."""
        return float(np.linalg.norm(np.ptp(self.bounds, axis=0)))

    @cached_property
    def energy_scale(self) -> float:
        """About the energy of a director that turns by a radian across the domain: volume / diameter^2."""
        return self.volume / self.diameter**2

    @cached_property
    def numbers(self) -> NDArray[np.int64]:
        """The global number of each owned vertex and then of each ghost."""
        return self.space.dof_dset.lgmap.indices.astype(np.int64)

    @cached_property
    def cells(self) -> np.ndarray:
        """The vertices of this rank's own cells, as rows of `with_ghosts`."""
        return self.cells_with_ghosts[: self.mesh.cell_set.size]

    @property
    def cells_with_ghosts(self) -> np.ndarray:
        """Those, and then the vertices of the other ranks' cells that this rank sees."""
        return self.space.cell_node_list

    @cached_property
    def edges(self) -> np.ndarray:
        """The edges of this rank's own cells, each once."""
        return Pattern.of(self.mesh).edges()

    def corners(self, cells: np.ndarray) -> Array:
        """Return the corners of the cells with these numbers. On a periodic mesh each cell is in one piece."""
        coordinates = self.mesh.coordinates
        points = coordinates.dat.data_ro_with_halos.reshape(-1, self.mesh.geometric_dimension)
        return points[coordinates.cell_node_map().values[cells, : self.cells.shape[1]]]

    def with_ghosts(self, values: Array) -> Array:
        """Append the rows of the other ranks' vertices that this rank's cells touch."""
        if self.comm.size == 1:
            return values
        return self.function(values).dat.data_ro_with_halos.reshape(-1, *values.shape[1:]).copy()

    def neighbourhood_sums(self, values: Array) -> np.ndarray:
        """Return for each vertex the sum of the rows at the corners of all its cells."""
        cells = self.cells_with_ghosts
        values = self.with_ghosts(values)
        at_each_corner = np.repeat(values[cells].sum(axis=1), cells.shape[1], axis=0)
        sums = [np.bincount(cells.ravel(), column, len(values)) for column in at_each_corner.T]
        return np.column_stack(sums)[: self.owned]

    def laplacian(self) -> ufl.Form:
        """Return the form int grad v . grad w."""
        return fd.inner(fd.grad(fd.TrialFunction(self.space)), fd.grad(fd.TestFunction(self.space))) * fd.dx

    def sum(self, values: Array | Mask | float) -> float:
        """Return the sum over all ranks."""
        return self.comm.allreduce(float(np.sum(values)))

    def dot(self, first: Array, second: Array) -> float:
        """Return the Euclidean product over all ranks."""
        return self.comm.allreduce(float(np.vdot(first, second)))

    def max(self, values: Array) -> float:
        """Return the largest value on any rank."""
        return self.comm.allreduce(float(values.max(initial=-np.inf)), MPI.MAX)

    def min(self, values: Array) -> float:
        """Return the smallest value on any rank."""
        return self.comm.allreduce(float(values.min(initial=np.inf)), MPI.MIN)

    def any(self, mask: Mask) -> bool:
        """Tell whether the mask is set anywhere on any rank."""
        return self.comm.allreduce(bool(mask.any()), MPI.LOR)

    def refuse(self, wrong: Mask, message: str) -> None:
        """Raise a ValueError on every rank if any vertex is `wrong`, and say where one is."""
        if self.any(wrong):
            point = min(self.comm.allreduce(self.points[wrong][:1].tolist()))
            where = ", ".join(f"{coordinate:.6g}" for coordinate in point)
            raise ValueError(f"{message}, at ({where})")

    def filling_a_cell(self, mask: Mask) -> Mask:
        """Return the vertices of the cells on which the mask is set throughout."""
        cells = self.cells_with_ghosts
        with_ghosts = self.with_ghosts(mask.astype(float))
        filling = np.zeros(len(with_ghosts), dtype=bool)
        filling[cells[with_ghosts[cells].all(axis=1)]] = True
        return filling[: self.owned]
