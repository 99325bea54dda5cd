"""From SI data to the model's numbers. docs/materials.md derives the factors."""

from collections.abc import Mapping
from copy import copy
from typing import Any, Protocol

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import no_annotations
from scipy.constants import epsilon_0, mu_0
from ufl.corealg.traversal import traverse_unique_terminals

from ..geometry.names.boundaries import boundary_vertices
from ..geometry.names.region_meshes import whole_mesh
from ..model.anchoring import StrongAnchoring
from ..model.electric.electrostatics import Electrostatics, Volts, is_floating
from ..model.electric.waveform import Waveform
from ..model.energy.by_region import Regional, for_each_region
from ..model.energy.terms import ExternalField, Flexoelectricity, FrankElasticity, PlanarAnchoring, Term, WeakAnchoring
from ..model.energy.wells import DoubleWell
from ..model.problem import EricksenProblem
from ..numerics.vertices import Vertices
from ..support.checks import Scalar, Vector, as_expression, is_uniform, positive, values_of
from ..support.conventions import ORDERED
from ..support.warnings import recording_warnings, warn
from . import ranges
from .layout import all_conductors, liquid_crystal

KAPPA = 1 / 3
"""The value that Landau-de Gennes theory gives."""


class _MaterialData(Protocol):
    """What is read of a `Material`, whose docstring has the meanings and the units."""

    @property
    def splay(self) -> Regional: ...
    @property
    def twist(self) -> Regional: ...
    @property
    def bend(self) -> Regional: ...
    @property
    def saddle_splay(self) -> Regional | None: ...
    @property
    def pitch(self) -> Scalar | None: ...
    @property
    def permittivity(self) -> tuple[Scalar, Scalar] | None: ...
    @property
    def viscosity(self) -> Scalar | None: ...
    @property
    def magnetic_anisotropy(self) -> Scalar | None: ...
    @property
    def flexoelectric(self) -> tuple[Scalar, Scalar] | None: ...
    @property
    def coherence_length(self) -> Scalar: ...


class Conversion:
    """Lengths are in the mesh's unit L, and energies in K L^(d - 2) / s_0^2, with K the mean elastic constant.

    Volts and seconds stay as they are: the permittivity and the viscosity carry the factors.
    """

    def __init__(
        self, material: _MaterialData, mesh: fd.MeshGeometry, length_unit: float, record: dict[str, Any]
    ) -> None:
        if not isinstance(mesh, fd.MeshGeometry):
            raise TypeError(f"mesh must be a Firedrake mesh, not {type(mesh).__name__}")
        self._material = material
        self._mesh = mesh
        self._length = positive(length_unit, "length_unit")
        ranges.LENGTH_UNIT.check(length_unit, "length_unit")
        longest_side = float(np.ptp(Vertices(mesh).bounds, axis=0).max())
        ranges.CELL.check(longest_side * self._length, "the cell's size in metres")
        constants = *values_of(material.splay), *values_of(material.twist), *values_of(material.bend)
        name = "an elastic constant, or its value in a region,"
        self._force = float(np.mean([positive(each, name) for each in constants]))
        energy = self._force * self._length ** (mesh.topological_dimension - 2) / ORDERED**2
        self._units = {"length": self._length, "energy": energy, "elastic_constant": self._force, "material": record}

    def problem(
        self,
        conditions: list[StrongAnchoring | Term],
        electrodes: Mapping[Any, Volts] | None,
        dielectrics: Mapping[Any, Scalar] | None,
        magnetic_field: Vector | None,
        electric_field: Vector | None,
    ) -> EricksenProblem:
        """Return the problem. The arguments are those of `Material.problem`, with anchoring and terms in one list."""
        with recording_warnings() as recorded:
            problem = self._problem(conditions, electrodes or {}, dielectrics or {}, magnetic_field, electric_field)
            _warn_of_a_measured_order(problem)
        problem._warnings = recorded
        return problem

    def _problem(
        self,
        conditions: list[StrongAnchoring | Term],
        electrodes: Mapping[Any, Volts],
        dielectrics: Mapping[Any, Scalar],
        magnetic_field: Vector | None,
        electric_field: Vector | None,
    ) -> EricksenProblem:
        material = self._material
        constants = material.splay, material.twist, material.bend, material.saddle_splay
        is_by_region = any(isinstance(each, Mapping) for each in constants)
        mesh = liquid_crystal(self._mesh, list(dielectrics), has_several_regions=is_by_region)
        terms: list[Term] = [self._elasticity(mesh)]
        terms += [self._term(each, mesh) for each in conditions if not isinstance(each, StrongAnchoring)]
        if magnetic_field is not None:
            terms.append(self._magnetic_term(magnetic_field, mesh))
        return EricksenProblem(
            mesh,
            KAPPA,
            well=self._well(),
            anchoring=[each for each in conditions if isinstance(each, StrongAnchoring)],
            terms=terms,
            director_dim=3,
            line_field=True,
            viscosity=self._viscosity(),
            electrostatics=self._electrostatics(mesh, electrodes, dielectrics, electric_field),
            units=self._units,
        )

    def _well(self) -> DoubleWell:
        xi = _scaled(self._material.coherence_length, 1 / self._length)
        return DoubleWell.from_coherence_length(xi, KAPPA)

    def _elasticity(self, mesh: fd.MeshGeometry) -> FrankElasticity:
        def converted(constant: Scalar) -> Scalar:
            return _on_the_region(_scaled(constant, 1 / self._force), mesh, "an elastic constant")

        material = self._material
        q0: Scalar = 0.0
        if material.pitch is not None:
            q0 = fd.Constant(2 * np.pi * self._length) / as_expression(material.pitch, "pitch")
        splay, twist, bend = (
            for_each_region(converted, each) for each in (material.splay, material.twist, material.bend)
        )
        saddle_splay = None if material.saddle_splay is None else for_each_region(converted, material.saddle_splay)
        return FrankElasticity(splay, twist, bend, q0, saddle_splay=saddle_splay)

    def _viscosity(self) -> Scalar | None:
        viscosity = self._material.viscosity
        return None if viscosity is None else _scaled(viscosity, self._length**2 / self._force)

    def _magnetic_term(self, magnetic_field: Vector, mesh: fd.MeshGeometry) -> ExternalField:
        ranges.MAGNETIC_FIELD.check(magnetic_field, "magnetic_field")
        susceptibility = _needed(self._material.magnetic_anisotropy, "magnetic_anisotropy", "a magnetic field")
        anisotropy = _scaled(susceptibility, ORDERED * self._length**2 / (mu_0 * self._force))
        return ExternalField(anisotropy, _on_the_region(as_expression(magnetic_field, "B"), mesh, "magnetic_field"))

    def _term(self, term: Term, mesh: fd.MeshGeometry) -> Term:
        """Convert a built-in surface term, on a copy. A user's own term is in the model's units already."""
        if isinstance(term, FrankElasticity | ExternalField | Flexoelectricity):
            raise ValueError(
                f"{type(term).__name__} is in the model's units. Give the material its data, and the problem its "
                "electrodes or magnetic_field"
            )
        if not isinstance(term, WeakAnchoring | PlanarAnchoring):
            return term
        converted = copy(term)
        # A measured W is that of Rapini and Papoular, whose energy cannot escape by lowering the order.
        converted.fixed_s = fd.Constant(ORDERED)
        for name in ("strength", "s_strength", "azimuthal_strength"):
            strength = getattr(term, name, None)
            if strength is not None:
                ranges.ANCHORING.check(strength, f"the anchoring {name} on {term.where!r}")
                setattr(converted, name, _scaled(strength, self._length / self._force))
        for name, value in vars(converted).items():
            if isinstance(value, ufl.core.expr.Expr):
                setattr(converted, name, _on_the_region(value, mesh, f"the anchoring {name} on {term.where!r}"))
        return converted

    def _electrostatics(
        self,
        mesh: fd.MeshGeometry,
        electrodes: Mapping[Any, Volts],
        dielectrics: Mapping[Any, Scalar],
        electric_field: Vector | None,
    ) -> Electrostatics | None:
        material = self._material
        if not electrodes and electric_field is None and material.flexoelectric is None:
            return None
        for where, relative in dielectrics.items():
            ranges.PERMITTIVITY.check(relative, f"the permittivity of {where!r}")
        source = "the field of its flexoelectric polarisation" if electric_field is None else "an electric field"
        permittivity = _needed(material.permittivity, "permittivity", "electrodes" if electrodes else source)
        factor = ORDERED**2 / self._force
        flexoelectric = None
        if material.flexoelectric is not None:
            flexoelectric = [_scaled(each, factor) for each in material.flexoelectric]
        field = None if electric_field is None else self._electric_field(electric_field)
        electrodes = all_conductors(whole_mesh(mesh), electrodes)
        electrostatics = Electrostatics(factor * epsilon_0, permittivity, electrodes, dielectrics, flexoelectric, field)
        for where, volts in electrostatics.electrodes.items():
            largest = float(np.abs(volts.volts).max()) if isinstance(volts, Waveform) else volts
            if not is_floating(volts):
                ranges.VOLTAGE.check(largest, f"the voltage of {where!r}")
        return electrostatics

    def _electric_field(self, given: Vector) -> Vector:
        """Return it in volts per unit of the mesh."""
        field = as_expression(given, "electric_field")
        if field.ufl_shape != (3,):
            raise ValueError(f"electric_field must have three components, but has the shape {field.ufl_shape}")
        numbers = ufl.classes.ConstantValue | ufl.classes.MultiIndex
        if not all(isinstance(each, numbers) or is_uniform(each) for each in traverse_unique_terminals(field)):
            raise ValueError("electric_field must be the same everywhere: make any other field with electrodes")
        ranges.ELECTRIC_FIELD.check(field, "electric_field")
        return _scaled(field, self._length)


def _needed(datum: Any, name: str, purpose: str) -> Any:
    if datum is None:
        raise ValueError(f"the material has no {name}, which is needed for {purpose}")
    return datum


@no_annotations
def _warn_of_a_measured_order(problem: EricksenProblem) -> None:
    """Warn of walls that prescribe another s than that of the bulk, as if s were the order parameter S."""
    vertices = Vertices(problem.mesh)
    prescribed = [(each.where, each.s) for each in problem.anchoring]
    prescribed += [(each.where, each.preferred_s) for each in problem.terms if isinstance(each, WeakAnchoring)]
    walls = []
    for where, s in prescribed:
        on_the_wall = boundary_vertices(vertices, where)
        if s is not None and vertices.any(on_the_wall & ~np.isclose(vertices.evaluate(s), ORDERED, atol=0)):
            walls.append(repr(where))
    if walls:
        warn(
            f"the anchoring on {', '.join(walls)} prescribes another s than {ORDERED}, but s is not the measured order "
            f"parameter: it is {ORDERED} in the bulk of every material. The difference adds the energy of a layer that "
            "few meshes resolve, and that may be far above Frank's. Leave s out unless you mean that layer"
        )


def _on_the_region(value: ufl.core.expr.Expr, mesh: fd.MeshGeometry, name: str) -> ufl.core.expr.Expr:
    """Return an expression in the coordinates of the whole mesh in those of the liquid crystal."""
    whole = whole_mesh(mesh)
    if whole is mesh or whole not in ufl.domain.extract_domains(value):
        return value
    value = ufl.replace(value, {fd.SpatialCoordinate(whole): fd.SpatialCoordinate(mesh)})
    if whole in ufl.domain.extract_domains(value):
        raise ValueError(f"{name} holds a Function on the whole mesh: make it on the region_mesh, and pass that mesh")
    return value


def _scaled(value: Scalar, factor: float) -> Scalar:
    """Multiply so that a Constant or a control stays live, and the kernels serve every factor."""
    return fd.Constant(factor) * as_expression(value, "a material's datum")
