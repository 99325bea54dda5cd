"""A nematic by its SI data."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import Any

import firedrake as fd
import numpy as np

from ..analysis.snapshot import Snapshot, Source, dimension_of, problem_of
from ..model.anchoring import StrongAnchoring
from ..model.electric.electrostatics import Volts
from ..model.energy.by_region import Regional, for_each_region
from ..model.energy.terms import Term
from ..model.problem import EricksenProblem
from ..model.record import ProblemRecord, describe, varies
from ..optics.micrograph import Micrograph, crossed_polarisers
from ..solvers.result import Result
from ..support.checks import Scalar, Vector, as_list, values_of
from . import ranges
from .conversion import Conversion

MATERIALS: dict[str, dict[str, Any]] = {
    "5CB": {
        "temperature": 26.0,
        "splay": 6.2e-12,
        "twist": 3.9e-12,
        "bend": 8.2e-12,
        "permittivity": (18.5, 7.0),
        "refractive_index": (1.71, 1.53),
        "viscosity": 0.0777,
        "magnetic_anisotropy": 1.4e-6,
    },
    "E7": {
        "temperature": 20.0,
        "splay": 11.1e-12,
        "twist": 6.5e-12,
        "bend": 17.1e-12,
        "permittivity": (19.0, 5.2),
        "refractive_index": (1.74, 1.52),
        "viscosity": 0.25,
    },
    "MBBA": {
        "temperature": 25.0,
        "splay": 6.0e-12,
        "twist": 3.8e-12,
        "bend": 7.5e-12,
        "permittivity": (4.7, 5.4),
        "refractive_index": (1.77, 1.55),
        "viscosity": 0.109,
        "magnetic_anisotropy": 1.2e-6,
    },
}


_BY_REGION = {**dict.fromkeys(("splay", "twist", "bend"), ranges.ELASTIC), "saddle_splay": ranges.SADDLE_SPLAY}
_RANGES = {
    "pitch": ranges.PITCH,
    "viscosity": ranges.VISCOSITY,
    "magnetic_anisotropy": ranges.SUSCEPTIBILITY,
    "coherence_length": ranges.COHERENCE_LENGTH,
}
_PAIRS = {
    "permittivity": (ranges.PERMITTIVITY, "(parallel, perpendicular)"),
    "refractive_index": (ranges.REFRACTIVE_INDEX, "(n_e, n_o)"),
    "flexoelectric": (ranges.FLEXOELECTRIC, "(e_splay, e_bend)"),
}


@dataclass(frozen=True)
class Material:
    """A nematic or cholesteric in SI units. All but the optical data may be Constants or controls.

    Parameters
    ----------
    splay, twist, bend
        Frank's constants, in newtons. Each may be a mapping with a value for each region of the liquid crystal.
    saddle_splay
        K24, likewise, in the energy density -K24 / 2 div(n div n + n x curl n). By default it is the least of the
        other three. All four are equal in the one-constant energy.
    pitch
        The length of a full turn in metres, negative for a left-handed helix. 0 and infinity mean none.
    permittivity
        Relative to the vacuum, (parallel, perpendicular) to the director.
    refractive_index
        (n_e, n_o).
    viscosity
        The rotational viscosity gamma_1, in Pa s.
    magnetic_anisotropy
        The difference of the SI volume susceptibilities, parallel less perpendicular.
    flexoelectric
        (e_splay, e_bend) in C/m, for the polarisation e_splay n div n + e_bend (n . grad) n. Its field is always
        solved for, which needs the permittivity.
    coherence_length
        The length in metres over which the order heals, which is about the radius of a defect's core.
    name, temperature
        The temperature is that at which the data were measured, in degrees Celsius. It changes none of them.

    Raises
    ------
    ValueError
        If a datum is far from any value in SI units, or one that must be a pair is none. Also if a
        `named` material keeps data of its own temperature, but is given another.
    """

    splay: Regional
    twist: Regional
    bend: Regional
    _: KW_ONLY
    pitch: Scalar | None = None
    permittivity: tuple[Scalar, Scalar] | None = None
    refractive_index: tuple[float, float] | None = None
    viscosity: Scalar | None = None
    magnetic_anisotropy: Scalar | None = None
    flexoelectric: tuple[Scalar, Scalar] | None = None
    coherence_length: Scalar = 3e-9
    name: str | None = None
    temperature: float | None = None
    saddle_splay: Regional | None = None

    def __post_init__(self) -> None:
        if isinstance(self.pitch, Real) and abs(float(self.pitch)) in (0, math.inf):
            object.__setattr__(self, "pitch", None)
        for name, allowed in _BY_REGION.items():
            datum = for_each_region(lambda value: value, getattr(self, name))
            object.__setattr__(self, name, datum)
            if datum is not None:
                for value in values_of(datum):
                    allowed.check(value, name)
        for name, allowed in _RANGES.items():
            value = getattr(self, name)
            if value is not None:
                allowed.check(value, name)
        for name, (allowed, meaning) in _PAIRS.items():
            pair = getattr(self, name)
            if pair is None:
                continue
            is_a_row = isinstance(pair, tuple | list) or (isinstance(pair, np.ndarray) and pair.ndim == 1)
            if not is_a_row or len(pair) != 2:
                raise ValueError(f"{name} must be a pair {meaning}, not {pair!r}")
            object.__setattr__(self, name, tuple(pair))
            for value in pair:
                allowed.check(value, name)
        stale = _of_another_temperature(vars(self))
        if stale:
            known = MATERIALS[str(self.name)]["temperature"]
            raise ValueError(
                f"the data of {self.name} are those at {known:g} C, and temperature={self.temperature} does not change "
                f"them. Give {', '.join(stale)} for that temperature too, or None for what you do not need"
            )

    @classmethod
    def named(cls, name: str, **changes: Any) -> "Material":
        """Return a common material.

        Parameters
        ----------
        name
            "5CB", "E7" or "MBBA", in either case.
        **changes
            Attributes to add or to replace, such as `pitch=5e-6`.

        Returns
        -------
        Material
            With typical values at the temperature that it records.

        Raises
        ------
        ValueError
            If the name is unknown, a change is far from any SI value, or another temperature comes without its data.
        """
        key = str(name).upper()
        if key not in MATERIALS:
            raise ValueError(f"unknown material {name!r}. The known ones are {', '.join(MATERIALS)}")
        return cls(**{**MATERIALS[key], "name": key, **changes})

    @classmethod
    def of(cls, source: Result | Snapshot | Mapping[str, Any]) -> "Material | None":
        """Return the material that a result has recorded.

        Parameters
        ----------
        source
            A Result, which may be a saved one, or the "problem" among its `parameters`.

        Returns
        -------
        Material or None
            Without the data that varied in space, which are not recorded. None if the problem had no material.
        """
        problem = ProblemRecord.from_json(source) if isinstance(source, Mapping) else problem_of(source)
        data = problem.units.material
        if not data:
            return None
        data = {name: value for name, value in data.items() if not varies(value)}
        if _of_another_temperature(data):
            del data["temperature"]  # Earlier releases recorded any label.
        return cls(**data)

    def problem(
        self,
        mesh: fd.MeshGeometry,
        *,
        length_unit: float,
        anchoring: Iterable[StrongAnchoring | Term] = (),
        electrodes: Mapping[Any, Volts] | None = None,
        dielectrics: Mapping[Any, Scalar] | None = None,
        magnetic_field: Vector | None = None,
        terms: Iterable[Term] = (),
        electric_field: Vector | None = None,
    ) -> EricksenProblem:
        """Return the problem of this material in a cell, with a line field of three components.

        Parameters
        ----------
        mesh
            The liquid crystal, perhaps a `region_mesh`. Or a whole mesh, if `dielectrics` leave one region for it,
            or several for which the elastic constants are given.
        length_unit
            The mesh's unit of length, in metres.
        anchoring
            `StrongAnchoring`, and `WeakAnchoring` or `PlanarAnchoring` with strengths in J/m^2. Those are Rapini and
            Papoular's W in W / 2 sin^2, whatever s is on the wall.
        electrodes
            Volts for outer or inner surfaces of the whole mesh: numbers, Constants, expressions, controls, or tables
            of (time, volts). "floating" is a conductor without charge. With electrodes the potential is solved for.
        dielectrics
            The relative permittivity of each other region.
        magnetic_field
            B in tesla, with three components.
        terms
            Your own terms, in the model's units, which `problem.units` gives. Built-in surface terms are in J/m^2.
        electric_field
            A uniform applied field in V/m, with three components, in the place of electrodes. It is the mean field, as
            V / d is between plates: the cell's distortion of it is solved for, and vanishes on the outer walls.

        Returns
        -------
        EricksenProblem
            In the model's units. Its results also give joules, farads and seconds.

        Raises
        ------
        TypeError
            If the mesh is no Firedrake mesh.
        ValueError
            If a value is far from any in SI units, the material lacks a datum that the electrodes or the field need,
            the dielectrics do not leave one region, or a built-in bulk term is among the `terms`.
        """
        record = {each.name: getattr(self, each.name) for each in fields(self)}
        conversion = Conversion(self, mesh, length_unit, record)
        return conversion.problem(
            [*as_list(anchoring), *as_list(terms)], electrodes, dielectrics, magnetic_field, electric_field
        )

    def micrograph(
        self, source: Source, wavelength: float | str = 550e-9, *, length_unit: float | None = None, **keywords: Any
    ) -> Micrograph:
        """Return the view between polarisers, with this material's refractive indices and all lengths in metres.

        Parameters
        ----------
        source
            A Result or a State.
        wavelength
            In metres, or "white" for an image in true colour.
        length_unit
            The mesh's unit in metres. A State needs it, and the Result of a material's problem knows it.
        **keywords
            `axis`, `polariser_angle`, `analyser_angle`, `plate_retardation`, `plate_angle`, `thickness`, `resolution`,
            `layers` and `reference_s`, which go to `crossed_polarisers`. The `thickness` and the `plate_retardation`
            are in metres. By default the light goes along the mesh's last axis, or with a `thickness` along z.

        Returns
        -------
        Micrograph
            Its coordinates and its wavelength are in the mesh's unit.

        Raises
        ------
        ValueError
            If the material has no refractive indices, the unit of length is unknown, a length is not in metres, or
            `crossed_polarisers` refuses the set-up.
        """
        extraordinary, ordinary = indices_at(self, wavelength)
        unit = length_unit or problem_of(source).units.length
        if unit is None:
            raise ValueError("this is no Result of a material's problem, so length_unit is needed")
        for name in {"thickness", "plate_retardation"} & keywords.keys():
            ranges.RETARDATION.check(keywords[name], name)
            keywords[name] /= unit
        keywords.setdefault("axis", "z" if "thickness" in keywords else "xyz"[dimension_of(source) - 1])
        return crossed_polarisers(
            source,
            birefringence=extraordinary - ordinary,
            ordinary_index=ordinary,
            wavelength=wavelength if isinstance(wavelength, str) else wavelength / unit,
            length_unit=unit,
            **keywords,
        )

    def transmission(self, source: Source, wavelength: float | str = 550e-9, **keywords: Any) -> float:
        """Return the share of the polarised light that passes the cell.

        Parameters
        ----------
        source
            A Result or a State.
        wavelength
            In metres, or "white" for the luminance in daylight.
        **keywords
            `length_unit` and the set-up, such as `polariser_angle` and `analyser_angle`, which go to `micrograph`.

        Returns
        -------
        float
            The mean of the micrograph, from 0 to 1.

        Raises
        ------
        ValueError
            If the material has no refractive indices, or `micrograph` refuses the lengths or the set-up.
        """
        keywords.setdefault("resolution", None)
        return self.micrograph(source, wavelength, **keywords).mean


def _of_another_temperature(data: Mapping[str, Any]) -> list[str]:
    """Return the names of the data that are still those of the table, if the temperature is not."""
    table = MATERIALS.get(str(data.get("name")))
    if table is None or data.get("temperature") in (None, table["temperature"]):
        return []
    return [name for name, value in table.items() if describe(data.get(name)) == describe(value)]


def indices_at(material: Material, wavelength: float | str) -> tuple[float, float]:
    """Return (n_e, n_o), after checking that there are any and that the wavelength is in metres."""
    if material.refractive_index is None:
        raise ValueError("the material has no refractive_index, which is needed for its optics")
    if not isinstance(wavelength, str):
        ranges.WAVELENGTH.check(wavelength, "wavelength")
    return material.refractive_index
