"""The electric potential phi, which is solved for together with the director."""

from collections.abc import Mapping, Sequence
from copy import copy
from numbers import Real
from typing import Any, TypeAlias

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ...geometry.names.boundaries import Where
from ...geometry.names.region_meshes import chosen_regions, whole_mesh
from ...geometry.names.regions import covering_once, region_cells, resolve_regions, uncovered_regions
from ...support.checks import Scalar, Vector, as_expression, coefficient, present_number
from ...support.conventions import FLOATING, ORDERED
from ...support.warnings import warn
from ..energy.invariants import invariants
from ..energy.terms import flexoelectric_density
from .waveform import Waveform, is_a_table

Table: TypeAlias = Sequence[tuple[float, float]] | np.ndarray
Volts: TypeAlias = Scalar | str | Table | Mapping[str, Table]


class Electrostatics:
    """The energy -int eps_0/2 E . eps E + P . E for E = E_0 - grad phi, which the equilibrium maximises in phi.

    In the liquid crystal eps = mean I + (parallel - perpendicular) (s / 0.75) (n x n - I / 3), and in each dielectric
    it is a constant. phi is P1 on the whole mesh and is given on the electrodes. Other walls carry no charge.

    Parameters
    ----------
    vacuum
        eps_0, in the model's units.
    electrodes
        The voltage of each surface of the whole mesh. It may also be a table, as `Waveform` describes, or "floating".
    dielectrics
        The relative permittivity of each other region of the whole mesh.
    flexoelectric
        The coefficients of splay and bend, as in `Flexoelectricity`.
    field
        E_0, in the place of electrodes. Then phi vanishes on all outer walls, so that E_0 is the mean of E.

    Attributes
    ----------
    electrodes
        Each voltage as an expression or a `Waveform`, or `FLOATING`.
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
        field: Vector | None = None,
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
        self.field = None if field is None else coefficient(field, "electric_field", rank=1)
        self._given = {
            where: self.electrodes[where] if is_a_table(volts) else volts
            for where, volts in electrodes.items()
            if not is_floating(volts)
        }
        if electrodes and field is not None:
            raise ValueError(
                f"electric_field takes the place of electrodes, but there are {', '.join(map(repr, electrodes))}"
            )
        is_lone = len(self._given) == 1 and present_number(*self._given.values()) is not None
        if is_lone and not flexoelectric:
            warn("a single electrode makes no field: add the one that its voltage is measured against")

    def at(self, time: Expr) -> "Electrostatics":
        """Return a copy whose waveforms follow this time."""
        later = copy(self)
        later.time = time
        return later

    def grounded(self) -> "Electrostatics":
        """Return a copy in which all electrodes are at zero, but for those that float."""
        grounded = copy(self)
        grounded.electrodes = self.electrodes | dict.fromkeys(self._given, fd.Constant(0.0))
        return grounded

    @property
    def waveforms(self) -> list[Waveform]:
        """The voltages that are tables."""
        return [voltage for voltage in self.electrodes.values() if isinstance(voltage, Waveform)]

    @property
    def expressions(self) -> dict[Any, Expr]:
        """The voltages that are expressions, by their electrodes."""
        return {where: voltage for where, voltage in self.electrodes.items() if isinstance(voltage, Expr)}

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
        if self.field is not None:
            field += self.field
        strength = ufl.inner(field, field)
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
        """Raise unless each cell of the whole mesh is either the liquid crystal or one dielectric."""
        whole = whole_mesh(mesh)
        own_regions = chosen_regions(mesh)
        own_cells = np.ones(whole.cell_set.size, bool) if own_regions is None else region_cells(whole, own_regions)
        # Id by id, since the forms count a cell once for each.
        parts = [
            (where, region_cells(whole, [each])) for where in self.dielectrics for each in resolve_regions(whole, where)
        ]
        for where, cells in parts:
            if any(mesh.comm.allgather(own_cells[cells].any())):
                raise ValueError(
                    f"the region {where!r} is both a dielectric and the liquid crystal, at least in part: "
                    "leave it out of the dielectrics"
                )
        missing = uncovered_regions(whole, own_cells | covering_once(whole, parts, "the permittivity"))
        if missing:
            raise ValueError(f"{missing} has no permittivity: add it to the dielectrics")

    def driven(self) -> list[int]:
        """Return the numbers of the last electrode with a voltage and, unless all share that, of those with the same.

        There are none unless two have a voltage.
        """
        if len(self._given) < 2:
            return []
        *_, last = self._given.values()
        wired = [
            where
            for where, volts in self._given.items()
            if volts is last or (isinstance(volts, Real | Waveform) and volts == last)
        ]
        places = list(self.electrodes)
        return [places.index(where) for where in (wired if len(wired) < len(self._given) else wired[-1:])]


def is_floating(volts: Any) -> bool:
    """Tell whether this stands for a conductor without charge."""
    return isinstance(volts, str) and volts == FLOATING


def _voltage(where: Where, volts: Any) -> Expr | Waveform | str:
    if is_floating(volts):
        return FLOATING
    if isinstance(volts, str):
        raise ValueError(f"the voltage of {where!r} must be in volts or {FLOATING!r}, not {volts!r}")
    return Waveform.of(volts, repr(where)) if is_a_table(volts) else coefficient(volts, f"the voltage of {where!r}")
