"""The vertices at which the potential is given, and the conductors on which it is one unknown."""

from itertools import combinations

import firedrake as fd
import numpy as np

from ...geometry.arrays.pieces import piece_labels, pieces_without
from ...geometry.names.boundaries import WHOLE_BOUNDARY, boundary_vertices
from ...geometry.names.region_meshes import whole_mesh
from ...numerics.arrays import Array, Mask, padded
from ...numerics.vertices import Vertices
from ..anchoring import scalar_values
from ..director.topology import OBLIQUE
from .electrostatics import Electrostatics, is_floating


class Electrodes:
    """The electrodes of a problem, at the vertices of the whole mesh.

    Attributes
    ----------
    masks
        The vertices of each electrode.
    owners
        The number of the electrode that holds each vertex, which is the later one where two touch, or -1.
    held
        The vertices at which phi is given. Where nothing else sets its zero, that includes a floating electrode or
        a single vertex, whose charge vanishes anyway since all charges add up to zero.
    floating
        The numbers of the other floating electrodes.
    """

    def __init__(self, mesh: fd.MeshGeometry, data: Electrostatics) -> None:
        vertices = Vertices(whole_mesh(mesh))
        self.data = data
        self.vertices = vertices
        self.masks = [boundary_vertices(vertices, where) for where in data.electrodes]
        self.owners = np.full(vertices.owned, -1)
        for index, mask in enumerate(self.masks):
            self.owners[mask] = index
        floating = [index for index, volts in enumerate(data.electrodes.values()) if is_floating(volts)]
        self._refuse_contact(floating)
        self.held = (self.owners >= 0) & ~np.isin(self.owners, floating)
        if data.field is not None and vertices.sum(vertices.mesh.exterior_facets.set.size):
            self.held |= boundary_vertices(vertices, WHOLE_BOUNDARY)
        self.floating: list[int] = []
        self._choose_zeros(floating)

    @property
    def fixed(self) -> Mask:
        """Which vertices have no unknown of their own."""
        return self.held | (self.owners >= 0)

    def _refuse_contact(self, floating: list[int]) -> None:
        names = list(self.data.electrodes)
        for first, second in combinations(range(len(names)), 2):
            if first in floating or second in floating:
                self.vertices.refuse(
                    self.masks[first] & self.masks[second],
                    f"the electrodes {names[first]!r} and {names[second]!r} touch, so neither can float by itself",
                )

    def _choose_zeros(self, waiting: list[int]) -> None:
        """Hold phi somewhere in each group of the mesh's pieces that floating electrodes join."""
        vertices = self.vertices
        while waiting:
            adrift = pieces_without(vertices, self.held | np.isin(self.owners, self.floating))
            reached = [index for index in waiting if vertices.any(self.masks[index] & ~adrift)]
            if reached:
                self.floating += reached
                waiting = [index for index in waiting if index not in reached]
            else:
                self.held |= self.masks[waiting.pop(0)]
        adrift = pieces_without(vertices, self.fixed)
        pieces = piece_labels(vertices)
        for piece in sorted(set(vertices.comm.allreduce(np.unique(pieces[adrift]).tolist()))):
            # By position, so that the ranks do not matter.
            heights = np.where(pieces == piece, padded(vertices.points) @ OBLIQUE, np.inf)
            numbers = np.where(heights == vertices.min(heights), vertices.numbers[: vertices.owned], np.inf)
            self.held |= numbers == vertices.min(numbers)

    def voltages(self) -> Array:
        """Return the given voltages as they are now, and zero at the other vertices."""
        vertices = self.vertices
        names = list(self.data.electrodes)
        volts = np.zeros(vertices.owned)
        source = np.full(vertices.owned, -1)
        for index, (where, mask) in enumerate(zip(names, self.masks, strict=True)):
            if is_floating(self.data.electrodes[where]):
                continue
            values = scalar_values(vertices, self.data.present_voltage(where), f"the voltage of {where!r}")
            vertices.refuse(mask & ~np.isfinite(values), f"the voltage of {where!r} is NaN or infinite")
            clash = mask & (source >= 0) & ~np.isclose(values, volts, rtol=1e-9, atol=1e-12)
            if vertices.any(clash):
                other = names[int(vertices.max(source[clash].astype(float)))]
                vertices.refuse(clash, f"the electrodes {other!r} and {where!r} touch, but have different voltages")
            volts[mask] = values[mask]
            source[mask] = index
        return volts
