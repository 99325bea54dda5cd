"""The electric potential phi, which is solved for together with the director."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, TypeAlias

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ...geometry.names.boundaries import Where, boundary_vertices
from ...geometry.names.region_meshes import chosen_regions, whole_mesh
from ...geometry.names.regions import region_ids, region_names, resolve_regions
from ...numerics.arrays import Array, Mask
from ...numerics.vertices import Vertices
from ...support.checks import Scalar, as_expression, coefficient, present_number
from ...support.conventions import ORDERED
from ...support.warnings import warn
from ..anchoring import scalar_values
from ..energy.invariants import invariants
from ..energy.terms import flexoelectric_density
from .waveform import Waveform, is_a_table

Table: TypeAlias = Sequence[tuple[float, float]] | np.ndarray
Volts: TypeAlias = Scalar | Table | Mapping[str, Table]


class Electrostatics:
    """The energy -eps_0/2 int grad phi . eps grad phi, which the equilibrium maximises in phi.

    In the liquid crystal eps = mean I + (parallel - perpendicular) (s / 0.75) (n x n - I / 3), and in each dielectric
    it is a constant. phi is P1 on the whole mesh and is given on the electrodes. Other walls carry no charge.

    Parameters
    ----------
    vacuum
        eps_0, in the model's units.
    electrodes
        The voltage of each surface of the whole mesh. It may also be a table, as `Waveform` describes.
    dielectrics
        The relative permittivity of each other region of the whole mesh.
    flexoelectric
        The coefficients of splay and bend, as in `Flexoelectricity`.

    Attributes
    ----------
    electrodes
        Each voltage as an expression or a `Waveform`.
    time
        When the waveforms are read: at 0, unless `at` has chosen another time.
    """

    _SIGNS = ("parallel", "positive"), ("perpendicular", "positive")

    def __init__(
        self,
        vacuum: float,
        permittivity: Sequence[Scalar],
        electrodes: Mapping[Any, Volts],
        dielectrics: Mapping[Any, Scalar],
        flexoelectric: Sequence[Scalar] | None = None,
    ) -> None:
        self.vacuum = fd.Constant(vacuum)
        self.parallel, self.perpendicular = (
            coefficient(each, "a permittivity", sign="positive") for each in permittivity
        )
        self.flexoelectric = None
        if flexoelectric:
            self.flexoelectric = [coefficient(each, "a flexoelectric coefficient") for each in flexoelectric]
        self.dielectrics = {
            where: as_expression(each, f"the permittivity of {where!r}") for where, each in dielectrics.items()
        }
        self.electrodes = {where: _voltage(where, volts) for where, volts in electrodes.items()}
        self.time: Scalar = 0.0
        self._given = [self.electrodes[where] if is_a_table(volts) else volts for where, volts in electrodes.items()]
        if len(electrodes) == 1 and not flexoelectric and present_number(*self.electrodes.values()) is not None:
            warn("a single electrode makes no field: add the one that its voltage is measured against")

    def at(self, time: Expr) -> "Electrostatics":
        """Return a copy whose waveforms follow this time."""
        later = copy(self)
        later.time = time
        return later

    def grounded(self) -> "Electrostatics":
        """Return a copy in which all electrodes are at zero."""
        grounded = copy(self)
        grounded.electrodes = dict.fromkeys(self.electrodes, fd.Constant(0.0))
        return grounded

    @property
    def waveforms(self) -> list[Waveform]:
        """The voltages that are tables."""
        return [voltage for voltage in self.electrodes.values() if isinstance(voltage, Waveform)]

    @property
    def expressions(self) -> dict[Any, Expr]:
        """The other voltages, by their electrodes."""
        return {where: voltage for where, voltage in self.electrodes.items() if not isinstance(voltage, Waveform)}

    def present_voltage(self, where: Where) -> Scalar:
        """Return the voltage of an electrode, with a table read at the `time`."""
        voltage = self.electrodes[where]
        return float(voltage(present_number(self.time))) if isinstance(voltage, Waveform) else voltage

    def forms(self, mesh: fd.MeshGeometry, s: Expr, n: Expr, phi: Expr) -> dict[str, ufl.Form]:
        """Return the parts "electric", and where there are any "flexoelectric" and "dielectric"."""
        whole = whole_mesh(mesh)
        director = invariants(n)
        dx = fd.Measure("dx", mesh, intersect_measures=None if whole is mesh else (fd.Measure("dx", whole),))
        gradient = ufl.grad(phi)
        field = ufl.as_vector([-gradient[i] if i < len(gradient) else 0 for i in range(director.dimension)])
        strength = ufl.inner(gradient, gradient)
        density = (self.parallel + 2 * self.perpendicular) / 3 * strength
        density += (self.parallel - self.perpendicular) * s / ORDERED * (director.along(field) - strength / 3)
        forms = {"electric": -self.vacuum / 2 * density * dx(degree=2)}
        if self.flexoelectric:
            splay, bend = self.flexoelectric
            density = flexoelectric_density(splay, bend, s, director, field)
            forms["flexoelectric"] = density * dx(metadata=director.dx.metadata())
        in_dielectrics = []
        for where, given in self.dielectrics.items():
            permittivity = coefficient(given, f"the permittivity of {where!r}", sign="positive")
            region = fd.dx(tuple(resolve_regions(whole, where)), domain=whole)
            in_dielectrics.append(-self.vacuum / 2 * permittivity * strength * region)
        if in_dielectrics:
            forms["dielectric"] = sum(in_dielectrics)
        return forms

    def require_all_regions(self, mesh: fd.MeshGeometry) -> None:
        """Raise unless each region of the whole mesh is either the liquid crystal or one dielectric."""
        whole = whole_mesh(mesh)
        names = {each: repr(name) for name, ids in region_names(whole).items() for each in ids}
        taken = dict.fromkeys(chosen_regions(mesh) or region_ids(whole), "the liquid crystal")
        for where in self.dielectrics:
            for region in resolve_regions(whole, where):
                if region in taken:
                    raise ValueError(f"the region {names.get(region, region)} is both a dielectric and {taken[region]}")
                taken[region] = f"part of the dielectric {where!r}"
        missing = [str(names.get(each, each)) for each in region_ids(whole) if each not in taken]
        if missing:
            raise ValueError(f"the region {', '.join(missing)} has no permittivity: add it to the dielectrics")

    def driven(self) -> list[int]:
        """Return the numbers of the last electrode and, unless all share it, of those with the same voltage."""
        *others, last = self._given
        wired_to_it = [
            number
            for number, volts in enumerate(others)
            if volts is last or (isinstance(volts, int | float | Waveform) and volts == last)
        ]
        if len(wired_to_it) == len(others):
            return [len(others)]
        return [*wired_to_it, len(others)]


def _voltage(where: Where, volts: Any) -> Expr | Waveform:
    return Waveform.of(volts, repr(where)) if is_a_table(volts) else coefficient(volts, f"the voltage of {where!r}")


@dataclass(frozen=True)
class Electrodes:
    """The electrodes at the vertices of the whole mesh."""

    data: Electrostatics
    vertices: Vertices
    masks: list[Mask]

    @classmethod
    def on(cls, mesh: fd.MeshGeometry, data: Electrostatics) -> "Electrodes":
        """Find the electrodes of a problem on this mesh."""
        vertices = Vertices(whole_mesh(mesh))
        return cls(data, vertices, [boundary_vertices(vertices, where) for where in data.electrodes])

    @property
    def mask(self) -> Mask:
        """Which vertices lie on an electrode."""
        return np.any(self.masks, axis=0)

    def voltages(self) -> Array:
        """Return the voltages as they are now, and zero at the other vertices."""
        vertices = self.vertices
        names = list(self.data.electrodes)
        volts = np.zeros(vertices.owned)
        source = np.full(vertices.owned, -1)
        for index, (where, mask) in enumerate(zip(names, self.masks, strict=True)):
            values = scalar_values(vertices, self.data.present_voltage(where), f"the voltage of {where!r}")
            vertices.refuse(mask & ~np.isfinite(values), f"the voltage of {where!r} is NaN or infinite")
            clash = mask & (source >= 0) & ~np.isclose(values, volts, rtol=1e-9, atol=1e-12)
            if vertices.any(clash):
                other = names[int(vertices.max(source[clash].astype(float)))]
                vertices.refuse(clash, f"the electrodes {other!r} and {where!r} touch, but have different voltages")
            volts[mask] = values[mask]
            source[mask] = index
        return volts
