"""Virtual displacements that move one body with its defects, and leave all other walls in place."""

import firedrake as fd
import numpy as np

from ...geometry.names.boundaries import WHOLE_BOUNDARY, Where, boundary_vertices
from ...geometry.names.region_meshes import whole_mesh
from ...geometry.refinement.transfer import extend_to_whole
from ...geometry.seams import gather_mesh, is_periodic
from ...numerics.arrays import Array, Mask, components
from ...numerics.vertices import Vertices
from ...support.checks import as_list
from ..discrete.discretisation import Discretisation
from ..starts.harmonic import HarmonicExtension

BANDS = (0.1, 0.9), (0.1, 0.4), (0.35, 0.65), (0.6, 0.9)
"""A displacement fades out between these levels of a harmonic function. The first averages over most cells."""

RTOL = 1e-6
"""Of that function. Any displacement is valid, so it need only be smooth."""


class Body:
    """A surface of a problem's whole mesh, and the displacements that are rigid on it.

    Attributes
    ----------
    whole
        The vertices of the whole mesh, to which all arrays here belong.
    centre
        The mean of its vertices' positions, each weighted by its share of the surface.
    """

    def __init__(self, discrete: Discretisation, where: Where) -> None:
        self._discrete = discrete
        self._part = discrete.vertices
        mesh = whole_mesh(self._part.mesh)
        self.whole = self._part if mesh is self._part.mesh else Vertices(mesh)
        self._mask = self._surface(where)
        self._periods = _periods(self.whole)
        self.centre = self._centre()
        self._opposite, self._spans = self._half_a_period_away()

    def lever_arms(self, points: Array, about: Array) -> Array:
        """Return the vectors from a point to the images of others that lie nearest to the body.

        They have no part along a period that the surface goes all the way around.
        """
        offsets = points - self.centre
        arms = offsets - np.rint(self._phases(offsets)) @ self._periods + (self.centre - about)
        return arms - (self._phases(arms) * self._spans) @ self._periods

    def weights(self, in_a_core: Mask) -> list[Array]:
        """Return several fields that are 1 on the body and 0 on other walls, given the liquid crystal's cores."""
        others = (self._walls() | self._opposite) & ~self._mask
        held = self._mask | others
        harmonic = HarmonicExtension(self.whole, held, RTOL)(self._mask.astype(float))
        cores = self._on_whole(in_a_core)
        if self.whole.any(cores):
            moving, staying = self._shared_out(cores, harmonic, others)
            harmonic = HarmonicExtension(self.whole, held | moving | staying, RTOL)((self._mask | moving).astype(float))
        weights = [np.clip((harmonic - low) / (high - low), 0, 1) for low, high in BANDS]
        # Where another wall meets the body, its first row of cells cannot be told apart from it.
        adjoining = others & self._with_neighbours(self._mask)
        if self.whole.any(adjoining):
            weights.append(np.maximum(weights[0], adjoining))
        return weights

    def _shared_out(self, cores: Mask, harmonic: Array, others: Mask) -> tuple[Mask, Mask]:
        """Return the vertices at and next to the cores that move with the body, and those of the cores that stay.

        The mesh holds a narrow core with large forces, which cancel only if all of it moves alike. A core goes with
        the wall that it touches, or else with the body if the harmonic function is above 1/2 there. One that joins
        the body to another wall has to be deformed, and is in neither set.
        """
        whole = self.whole
        is_core = whole.with_ghosts(cores.astype(float)) > 0
        links = whole.numbers[whole.edges[is_core[whole.edges].all(axis=1)]]
        labels = components(np.concatenate(whole.comm.allgather(links)), whole.space.dim())
        own_labels = labels[whole.numbers[: whole.owned]]

        def over_each_core(values: Array | Mask) -> Array:
            return whole.comm.allreduce(np.bincount(own_labels, cores * values, labels.max() + 1))[own_labels]

        on_the_body = over_each_core(self._mask) > 0
        on_another_wall = over_each_core(others) > 0
        is_nearer = over_each_core(harmonic - 0.5) > 0
        moving = self._with_neighbours(cores & (on_the_body | is_nearer) & ~on_another_wall) & ~others
        staying = self._with_neighbours(cores & (on_another_wall | ~is_nearer) & ~on_the_body)
        return moving, staying

    def _with_neighbours(self, mask: Mask) -> Mask:
        return self.whole.neighbourhood_sums(mask[:, None].astype(float))[:, 0] > 0

    def _surface(self, where: Where) -> Mask:
        """Return the vertices on boundaries of the liquid crystal or, failing that, of the whole mesh."""
        mask = np.zeros(self.whole.owned, dtype=bool)
        for part in as_list(where):
            try:
                mask |= self._on_whole(boundary_vertices(self._part, [part]))
            except ValueError:
                mask |= boundary_vertices(self.whole, [part])
        if not self.whole.any(mask):
            raise ValueError("a force needs a surface, but none is given")
        return mask

    def _walls(self) -> Mask:
        """Return the vertices at which something from outside may act: boundaries, anchoring and electrodes."""
        walls = _outer_vertices(self.whole) | self._on_whole(_outer_vertices(self._part) | self._discrete.anchored.mask)
        electrostatics = self._discrete.problem.electrostatics
        for where in () if electrostatics is None else electrostatics.electrodes:
            walls |= boundary_vertices(self.whole, where)
        return walls

    def _on_whole(self, mask: Mask) -> Mask:
        return mask if self.whole is self._part else extend_to_whole(self._part, mask.astype(float)) > 0

    def _phases(self, vectors: Array) -> Array:
        return vectors @ np.linalg.pinv(self._periods)

    def _centre(self) -> Array:
        whole = self.whole
        dimension = whole.mesh.topological_dimension
        shares = self._mask * whole.weights ** (1 - 1 / dimension)
        points = whole.points.reshape(whole.owned, -1)

        def mean(values: np.ndarray) -> np.ndarray:
            return whole.comm.allreduce(shares @ values) / whole.sum(shares)

        # The mean phase is the middle of a particle even if that lies across the seam.
        middle = np.angle(mean(np.exp(2j * np.pi * self._phases(points)))) / (2 * np.pi)
        centre = mean(points - np.rint(self._phases(points) - middle) @ self._periods)
        return centre - np.rint(self._phases(centre - whole.bounds.mean(axis=0))) @ self._periods

    def _half_a_period_away(self) -> tuple[Mask, Mask]:
        """Return the vertices at which the lever arms jump, and the periods that the surface goes around."""
        whole = self.whole
        opposite = np.zeros(whole.owned, dtype=bool)
        spans = np.zeros(len(self._periods), dtype=bool)
        cells = whole.cells_with_ghosts
        on_the_body = whole.with_ghosts(self._mask.astype(float))[cells] > 0
        for number, phases in enumerate(self._phases(whole.points.reshape(whole.owned, -1) - self.centre).T):
            nearest = whole.with_ghosts(phases - np.rint(phases))[cells]
            jumps = np.abs(nearest[:, :, None] - nearest[:, None]) > 0.5
            spans[number] = whole.any(jumps & on_the_body[:, :, None] & on_the_body[:, None])
            if not spans[number]:
                opposite |= np.isin(np.arange(whole.owned), cells[jumps.any(axis=(1, 2))])
        return opposite, spans


def _outer_vertices(vertices: Vertices) -> Mask:
    """Return those on the boundary. A periodic mesh may have none."""
    return np.isin(np.arange(vertices.owned), fd.DirichletBC(vertices.space, 0, WHOLE_BOUNDARY).nodes)


def _periods(vertices: Vertices) -> Array:
    """Return a row for each."""
    dimension = vertices.mesh.geometric_dimension
    if not is_periodic(vertices.mesh):
        return np.zeros((0, dimension))
    whole = gather_mesh(vertices)
    return vertices.comm.bcast(None if whole is None else whole.periods[:, :dimension])
