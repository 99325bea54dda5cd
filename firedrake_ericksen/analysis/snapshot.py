"""A state collected on one rank as plain arrays, which is where all analysis starts."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

import numpy as np
from mpi4py import MPI

from ..geometry.names.boundaries import boundary_vertices
from ..geometry.names.regions import region_cells, resolve_regions
from ..geometry.seams import SAME_POINT, UnwrappedMesh, gather_mesh
from ..model.director.kinds import director_kind
from ..model.record import ProblemRecord
from ..model.starts.default import nearest_director
from ..model.state import State
from ..numerics.arrays import Array, Mask, padded
from ..numerics.vertices import Vertices
from ..solvers.result import Result, record_of, state_of
from ..support.parallel import on_root
from .gathered_mesh import GatheredMesh, ScalarField

T = TypeVar("T")

FLAT_CELL = 2
"""A 2D mesh that is this many times as wide as it is high looks like a layer between two plates, seen sideways."""


@dataclass
class Snapshot(GatheredMesh):
    """A whole state on the calling rank: its mesh, cut open at any seam, and the fields at its points.

    A snapshot is never changed. Make another one with `dataclasses.replace`.

    Attributes
    ----------
    n
        With three components, of which the state has the first `director_dim`.
    line_field, kind
        As in `State`.
    problem
        What a Result has recorded. A bare State has the empty record, and so no units, electrodes or dielectrics.
    potential
        A solved electric potential, on the whole mesh with its dielectrics.
    electrodes, dielectrics
        In the order of the record, which of the potential's points lie on each, and which of its cells each fills.
    """

    POINT_FIELDS = ("s", "n")

    s: Array
    n: Array
    director_dim: int
    line_field: bool = False
    kind: str | None = None
    problem: ProblemRecord = field(default_factory=ProblemRecord)
    potential: ScalarField | None = None
    electrodes: tuple[Mask, ...] = ()
    dielectrics: tuple[Mask, ...] = ()
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def whole(self) -> GatheredMesh:
        """The mesh with any dielectrics around the liquid crystal."""
        return self if self.potential is None else self.potential

    @property
    def is_cross_section(self) -> bool:
        """Whether a 2D mesh is taken for a cut through a cell, as it is if it is flat or has electrodes."""
        width, height, _ = self.extents
        return self.dimension == 2 and bool(self.potential is not None or width >= FLAT_CELL * height)

    def derived(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute something from this snapshot only once, such as the defects that several figures show."""
        if key not in self._derived:
            self._derived[key] = compute()
        return self._derived[key]

    def probe(self, points: Array) -> tuple[Array, Array]:
        """Return s and n at points in 3D, or NaN outside. The fields are constant along axes that the mesh lacks."""
        rows = self._rows_at(points)
        s = rows[:, 0]
        n = self._directors_from(rows[:, 1:])
        return s.reshape(points.shape[:-1]), n.reshape(points.shape)

    def _linear_values(self) -> Array:
        """Return s and n, or for a line field s and the coordinates of n x n."""
        if not self.line_field:
            return np.column_stack([self.s, self.n])
        tensor = director_kind(self.director_dim, line_field=True)
        return np.column_stack([self.s, tensor.embed(self.n[:, : self.director_dim])])

    def _directors_from(self, interpolated: Array) -> Array:
        if not self.line_field:
            return interpolated
        tensor = director_kind(self.director_dim, line_field=True)
        inside = ~np.isnan(interpolated[:, 0])
        n = np.full((len(interpolated), 3), np.nan)
        n[inside] = padded(nearest_director(tensor, interpolated[inside]))
        return n


Source: TypeAlias = State | Result | Snapshot
"""A State or a Result belongs to all ranks of its mesh, and a Snapshot to the calling rank alone."""


def comm_of(source: Source) -> MPI.Comm:
    """Return the ranks that analyse a source together."""
    return MPI.COMM_SELF if isinstance(source, Snapshot) else state_of(source).mesh.comm


def problem_of(source: Source) -> ProblemRecord:
    """Return what a source has recorded of its problem."""
    return source.problem if isinstance(source, Snapshot) else record_of(source).problem


def dimension_of(source: Source) -> int:
    """Return the dimension of a source's mesh."""
    return source.dimension if isinstance(source, Snapshot) else state_of(source).mesh.topological_dimension


def analyse(source: Source, action: Callable[[Snapshot], T]) -> T:
    """Run `action` on the source's snapshot on rank 0, and return its value on every rank."""
    return analyse_all({"": source}, lambda snapshots: action(snapshots[""]))


def analyse_all(sources: Source | Mapping[str, Source], action: Callable[[dict[str, Snapshot]], T]) -> T:
    """Do as `analyse` does, for several sources by their titles. A lone one has the empty title."""
    titled = sources if isinstance(sources, Mapping) else {"": sources}
    if not titled:
        raise ValueError("expected at least one Result or State, not an empty mapping")
    gathered = {title: gather(source) for title, source in titled.items()}
    snapshots = {title: snapshot for title, snapshot in gathered.items() if snapshot is not None}
    return on_root(comm_of(next(iter(titled.values()))), lambda: action(snapshots))


def gather(source: Source) -> Snapshot | None:
    """Return the snapshot on rank 0, and None on the others."""
    if isinstance(source, Snapshot):
        return source
    state = state_of(source)
    problem = problem_of(source)
    vertices = Vertices(state.mesh)
    if not is_flat(vertices):
        shape = "surface" if state.mesh.topological_dimension == 2 else "curve"
        raise ValueError(
            f"the mesh is a {shape} in space, and defects, samples and figures need "
            "a 3D mesh, a 2D one in a plane z = constant or a 1D one along x. ParaView shows a saved run's state.pvd"
        )
    mesh = gather_mesh(vertices)
    around = vertices_with_dielectrics(state)
    whole = None if around is None else gather_mesh(around)
    pieces = {name: vertices.comm.gather(rows) for name, rows in owned_fields(state, problem).items()}
    if mesh is None:
        return None
    fields = {name: np.concatenate(rows) for name, rows in pieces.items()}
    return assemble_snapshot(mesh, whole or mesh, fields, state.line_field, state.kind, problem)


def is_flat(vertices: Vertices) -> bool:
    """Tell whether a mesh extends along its first axes only, as that of a snapshot must."""
    dimension = vertices.mesh.topological_dimension
    if dimension == vertices.mesh.geometric_dimension:
        return True
    return bool(np.ptp(vertices.bounds, axis=0)[dimension:].max() <= SAME_POINT * vertices.diameter)


def vertices_with_dielectrics(state: State) -> Vertices | None:
    """Return the vertices of the potential's mesh, if there is one that is not the liquid crystal's."""
    if state.potential is None:
        return None
    whole = state.potential.function_space().mesh()
    return None if whole is state.mesh else Vertices(whole)


def owned_fields(state: State, problem: ProblemRecord) -> dict[str, np.ndarray]:
    """Return this rank's rows of "s" and "n", and of any "potential", "electrodes" and "dielectrics".

    The last two have a column for each. The rows are those of the vertices, but for the dielectrics of the cells.
    """
    vertices = Vertices(state.mesh)
    fields: dict[str, np.ndarray] = {"s": vertices.evaluate(state.s), "n": vertices.evaluate(state.n)}
    if state.potential is None:
        return fields
    whole = vertices_with_dielectrics(state) or vertices
    fields["potential"] = whole.evaluate(state.potential)
    electric = problem.electrostatics
    if electric is not None and electric.electrodes:
        fields["electrodes"] = np.column_stack([boundary_vertices(whole, where) for where, _ in electric.electrodes])
    if electric is not None and electric.dielectrics:
        regions = [resolve_regions(whole.mesh, where) for where, _ in electric.dielectrics]
        fields["dielectrics"] = np.column_stack([region_cells(whole.mesh, ids) for ids in regions])
    return fields


def assemble_snapshot(
    mesh: UnwrappedMesh,
    whole: UnwrappedMesh,
    fields: Mapping[str, np.ndarray],
    line_field: bool,
    kind: str | None,
    problem: ProblemRecord,
) -> Snapshot:
    """Return the snapshot that has the `owned_fields` of all ranks. The potential lives on the `whole` mesh."""
    electrodes = fields["electrodes"][whole.identity].T if "electrodes" in fields else ()
    dielectrics = fields["dielectrics"].T if "dielectrics" in fields else ()
    return Snapshot(
        points=padded(mesh.points),
        cells=mesh.cells,
        identity=mesh.identity,
        s=fields["s"][mesh.identity],
        n=padded(fields["n"][mesh.identity]),
        director_dim=fields["n"].shape[1],
        line_field=line_field,
        kind=kind,
        problem=problem,
        potential=ScalarField.at_vertices(whole, fields["potential"]) if "potential" in fields else None,
        electrodes=tuple(electrodes),
        dielectrics=tuple(dielectrics),
    )
