"""What a result says besides its state."""

from dataclasses import dataclass, field
from typing import Any

from ..model.record import Datum, Record
from ..support.tables import Row


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The numbers of a `Result` under the same names, which a report reads from a saved run without building its mesh.

    Attributes
    ----------
    dimension
        That of the mesh.
    """

    dimension: int
    energy: float
    min_s: float
    unit_length_error: float
    iterations: int
    converged: bool
    seconds: float
    director_steps: int | None = None
    stable: bool | None = None
    lowest_eigenvalue: float | None = None
    missing_energy: float = 0.0
    capacitance: float | None = None
    capacitance_matrix: list[list[float]] | None = None
    time: float | None = None
    error_estimate: float | None = None
    warnings: tuple[str, ...] = ()
    history: list[Row] = field(repr=False)
    parameters: dict[str, Any] = field(repr=False)

    @property
    def joules(self) -> float | None:
        """The energy in joules, or None unless the problem is a material's."""
        unit = Record.from_json(self.parameters).problem.units.energy
        return None if unit is None else self.energy * unit

    @property
    def per_extent(self) -> str:
        """What an energy or a capacitance is counted per, along the axes that the mesh lacks."""
        return {1: "/m^2", 2: "/m", 3: ""}[self.dimension]

    def __str__(self) -> str:
        """Return the line that a Result prints."""
        steps = "" if self.director_steps is None else f" ({self.director_steps} director steps)"
        verdict = {None: "", True: ", stable", False: ", unstable"}[self.stable]
        if self.missing_energy:
            verdict += f"; cores are not resolved, and about {self.missing_energy:.3g} is missing from E"
        status = "converged" if self.converged else "not converged"
        if self.time is not None:
            unit = "" if self.joules is None else " s"
            status = f"{'reached' if self.converged else 'stopped at'} t = {self.time:.6g}{unit}"
        if self.joules is not None:
            verdict += f"; {self.joules:.6g} J{self.per_extent}"
            if self.capacitance:
                verdict += f", {self.capacitance:.5g} F{self.per_extent}"
        return (
            f"{status} after {self.iterations} iterations{steps} in "
            f"{self.seconds:.1f} s: E = {self.energy:.6g}, min s = {self.min_s:.4g}, "
            f"err_n = {self.unit_length_error:.3g}{verdict}"
        )

    def facts(self) -> list[tuple[str, str]]:
        """Return the numbers that the result has, by their names in words."""
        per = self.per_extent.replace("^2", "²")
        words = {True: "yes", False: "no", None: "not tested"}
        uncorrected = ", uncorrected" if self.missing_energy else ""
        in_time = self.time is not None
        facts = [
            ("reached its end" if in_time else "converged", words[self.converged], "{}"),
            ("stable", None if in_time else words[self.stable], "{}"),
            ("lowest eigenvalue", self.lowest_eigenvalue, "{:.3g}"),
            ("time", self.time, "{:.6g}" if self.joules is None else "{:.6g} s"),
            ("energy", self.energy, "{:.7g}"),
            ("missing in unresolved cores", self.missing_energy or None, "about {:.3g}"),
            ("corrected energy", self.energy + self.missing_energy if self.missing_energy else None, "about {:.4g}"),
            ("energy in SI units" + uncorrected, self.joules, "{:.6g} J" + per),
            ("capacitance", self.capacitance, "{:.5g} F" + per),
            *((f"capacitance matrix, {where}", row, "{} F" + per) for where, row in self._capacitance_rows()),
            ("min s", self.min_s, "{:.4g}"),
            ("error in the unit length", self.unit_length_error if self.director_steps else None, "{:.3g}"),
            ("error estimate", self.error_estimate, "{:.3g}"),
            ("steps" if in_time else "iterations", self.iterations, "{}"),
            ("wall time", self.seconds, "{:.1f} s"),
        ]
        return [(name, form.format(value)) for name, value, form in facts if value is not None]

    def _capacitance_rows(self) -> list[tuple[Datum, str]]:
        """Return each electrode with its row of the matrix. That of two says no more than the capacitance."""
        electric = Record.from_json(self.parameters).problem.electrostatics
        if electric is None or self.capacitance_matrix is None or len(self.capacitance_matrix) < 3:
            return []
        rows = [", ".join(f"{entry:.5g}" for entry in row) for row in self.capacitance_matrix]
        return [(where, row) for (where, _), row in zip(electric.electrodes, rows, strict=True)]
