"""From SI data to the model's numbers. docs/materials.md derives the factors."""

from collections.abc import Mapping
from copy import copy
from typing import TYPE_CHECKING, Any

import firedrake as fd
import numpy as np
import ufl
from scipy.constants import epsilon_0, mu_0

from ..geometry.names.region_meshes import chosen_regions, region_mesh, whole_mesh
from ..geometry.names.regions import region_ids, region_names, resolve_regions
from ..model.anchoring import StrongAnchoring
from ..model.electric.electrostatics import Electrostatics, Volts
from ..model.energy.terms import ExternalField, Flexoelectricity, FrankElasticity, PlanarAnchoring, Term, WeakAnchoring
from ..model.energy.wells import DoubleWell
from ..model.problem import EricksenProblem
from ..numerics.vertices import Vertices
from ..support.checks import Scalar, Vector, as_expression, positive
from ..support.conventions import ORDERED
from . import ranges

if TYPE_CHECKING:
    from .material import Material

KAPPA = 1 / 3
"""The value that Landau-de Gennes theory gives."""


class Conversion:
    """Lengths are in the mesh's unit L, and energies in K L^(d - 2) / s_0^2, with K the mean elastic constant.

    Volts and seconds stay as they are: the permittivity and the viscosity carry the factors.
    """

    def __init__(self, material: "Material", mesh: fd.MeshGeometry, length_unit: float, record: dict[str, Any]) -> None:
        if not isinstance(mesh, fd.MeshGeometry):
            raise TypeError(f"mesh must be a Firedrake mesh, not {type(mesh).__name__}")
        self._material, self._mesh, self._length = material, mesh, positive(length_unit, "length_unit")
        ranges.LENGTH_UNIT.check(length_unit, "length_unit")
        ranges.CELL.check(
            float(np.ptp(Vertices(mesh).bounds, axis=0).max()) * self._length, "the cell's size in metres"
        )
        constants = material.splay, material.twist, material.bend
        self._force = float(np.mean([positive(each, "an elastic constant") for each in constants]))
        energy = self._force * self._length ** (mesh.topological_dimension - 2) / ORDERED**2
        self._units = {"length": self._length, "energy": energy, "elastic_constant": self._force, "material": record}

    def problem(
        self,
        conditions: list[StrongAnchoring | Term],
        electrodes: Mapping[Any, Volts] | None,
        dielectrics: Mapping[Any, Scalar] | None,
        magnetic_field: Vector | None,
    ) -> EricksenProblem:
        """Return the problem. The arguments are those of `Material.problem`, with anchoring and terms in one list."""
        material, length, force = self._material, self._length, self._force
        mesh = self._liquid_crystal(dielectrics or {})
        q0 = 0.0 if material.pitch is None else fd.Constant(2 * np.pi * length) / as_expression(material.pitch, "pitch")
        splay, twist, bend = (_scaled(each, 1 / force) for each in (material.splay, material.twist, material.bend))
        terms: list[Term] = [
            FrankElasticity(splay, twist, bend, q0),
            *(self._term(each, mesh) for each in conditions if not isinstance(each, StrongAnchoring)),
        ]
        if magnetic_field is not None:
            ranges.MAGNETIC_FIELD.check(magnetic_field, "magnetic_field")
            anisotropy = _scaled(
                self._needed("magnetic_anisotropy", "a magnetic field"), ORDERED * length**2 / (mu_0 * force)
            )
            terms.append(
                ExternalField(anisotropy, _on_the_region(as_expression(magnetic_field, "B"), mesh, "magnetic_field"))
            )
        return EricksenProblem(
            mesh,
            KAPPA,
            DoubleWell(
                fd.Constant(KAPPA * length**2 / 24) / as_expression(material.coherence_length, "coherence_length") ** 2
            ),
            [each for each in conditions if isinstance(each, StrongAnchoring)],
            terms,
            director_dim=3,
            line_field=True,
            viscosity=None if material.viscosity is None else _scaled(material.viscosity, length**2 / force),
            electrostatics=self._electrostatics(electrodes, dielectrics or {}) if electrodes else None,
            units=self._units,
        )

    def _needed(self, name: str, purpose: str) -> Any:
        if (value := getattr(self._material, name)) is None:
            raise ValueError(f"the material has no {name}, which is needed for {purpose}")
        return value

    def _term(self, term: Term, mesh: fd.MeshGeometry) -> Term:
        if isinstance(term, FrankElasticity | ExternalField | Flexoelectricity):
            raise ValueError(
                f"{type(term).__name__} is in the model's units. Give the material its data, and the problem its "
                "electrodes or magnetic_field"
            )
        if not isinstance(term, WeakAnchoring | PlanarAnchoring):
            return term
        converted = copy(term)
        for name in ("strength", "s_strength"):
            if (strength := getattr(term, name, None)) is not None:
                ranges.ANCHORING.check(strength, f"the anchoring {name} on {term.where!r}")
                setattr(converted, name, _scaled(strength, self._length / self._force))
        for name, value in vars(converted).items():
            if isinstance(value, ufl.core.expr.Expr):
                setattr(converted, name, _on_the_region(value, mesh, f"the anchoring {name} on {term.where!r}"))
        return converted

    def _electrostatics(self, electrodes: Mapping[Any, Volts], dielectrics: Mapping[Any, Scalar]) -> Electrostatics:
        for where, permittivity in dielectrics.items():
            ranges.PERMITTIVITY.check(permittivity, f"the permittivity of {where!r}")
        factor, flexoelectric = ORDERED**2 / self._force, self._material.flexoelectric
        permittivity = self._needed("permittivity", "electrodes")
        scaled = flexoelectric and [_scaled(each, factor) for each in flexoelectric]
        electrostatics = Electrostatics(factor * epsilon_0, permittivity, electrodes, dielectrics, scaled)
        for where, volts in electrostatics.electrodes.items():
            ranges.VOLTAGE.check(volts, f"the voltage of {where!r}")
        return electrostatics

    def _liquid_crystal(self, dielectrics: Mapping[Any, Scalar]) -> fd.MeshGeometry:
        """Return the mesh, or that region of it which is no dielectric."""
        mesh = self._mesh
        if chosen_regions(mesh) is not None or (len(region_ids(mesh)) < 2 and not dielectrics):
            return mesh
        others = {each for where in dielectrics for each in resolve_regions(mesh, where)}
        if not (left := [each for each in region_ids(mesh) if each not in others]):
            raise ValueError("every region is a dielectric, which leaves none for the liquid crystal")
        names = {name: ids for name, ids in region_names(mesh).items() if not others & set(ids)}
        if len(left) > 1 and not any(set(ids) == set(left) for ids in names.values()):
            raise ValueError(
                f"the regions {', '.join(map(repr, names or left))} have no permittivity, but only one can be the "
                "liquid crystal. Choose it with region_mesh (--region), or with electrodes make the others dielectrics"
            )
        if not others:
            return mesh
        # The same cut each time, so that the state of one problem can start another.
        known, key = vars(mesh).setdefault("_ericksen_liquid_crystals", {}), tuple(left)
        if key not in known or chosen_regions(known[key]) is None:
            known[key] = region_mesh(mesh, left)
        return known[key]


def _on_the_region(value: ufl.core.expr.Expr, mesh: fd.MeshGeometry, name: str) -> ufl.core.expr.Expr:
    """Return an expression in the coordinates of the whole mesh in those of the liquid crystal."""
    if (whole := whole_mesh(mesh)) is mesh or whole not in ufl.domain.extract_domains(value):
        return value
    value = ufl.replace(value, {fd.SpatialCoordinate(whole): fd.SpatialCoordinate(mesh)})
    if whole in ufl.domain.extract_domains(value):
        raise ValueError(f"{name} holds a Function on the whole mesh: make it on the region_mesh, and pass that mesh")
    return value


def _scaled(value: Scalar, factor: float) -> Scalar:
    """Multiply so that a Constant or a control stays live, and the kernels serve every factor."""
    return fd.Constant(factor) * as_expression(value, "a material's datum")
