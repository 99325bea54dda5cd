"""What a solver returns."""

from dataclasses import dataclass, field
from typing import Any

from ..model.record import Record
from ..model.state import State
from ..support.tables import Row, html_list, html_table
from .search_record import SearchRecord


@dataclass(frozen=True, kw_only=True)
class Result:
    """The outcome of a solve, or its progress so far. The numbers are the same on every rank.

    Attributes
    ----------
    state
        The fields.
    energy, min_s
        The energy in the model's units, and the least degree of orientation.
    iterations, converged
        The count of iterations or time steps, and whether the solver reached its tolerance or its final time.
    unit_length_error
        err_n, the L1 norm of the interpolant of |n|^2 - 1.
    seconds
        The wall time of the solve, without its callbacks.
    director_steps
        The gradient flow's steps in n, over all iterations.
    stable, lowest_eigenvalue
        The minimizer's stability test, or None where there was none.
    missing_energy
        An estimate of the energy that cores and layers lack because they are narrower than the cells, or 0.
    capacitance
        In farads, between the last electrode, with those that are given the same voltage, and the others. Like
        `joules`, it is per metre for a 2D mesh and per square metre for a 1D one.
    time
        The physical time that `Dynamics` has reached, in seconds for a material's problem.
    error_estimate
        From `solve_adaptively`, the estimate of the relative error in the energy norm.
    warnings
        The text of each warning that the problem and the solve gave.
    search
        Where the minimizer's search stands, for `resume`. Its `escapes` counts the saddles that it has left.
    history
        One dictionary for the start and one for each iteration.
    parameters
        The data of the "problem" and the settings of the "solver".
    """

    state: State = field(repr=False)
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
    time: float | None = None
    error_estimate: float | None = None
    warnings: tuple[str, ...] = ()
    search: SearchRecord | None = field(default=None, repr=False)
    history: list[Row] = field(repr=False)
    parameters: dict[str, Any] = field(repr=False)

    @property
    def corrected_energy(self) -> float:
        """The energy with the missing energy added, by which states are ranked."""
        return self.energy + self.missing_energy

    @property
    def joules(self) -> float | None:
        """The energy in joules, or None unless the problem is a material's."""
        unit = record_of(self).problem.units.energy
        return None if unit is None else self.energy * unit

    def __str__(self) -> str:
        """Return a one-line summary."""
        steps = "" if self.director_steps is None else f" ({self.director_steps} director steps)"
        verdict = {None: "", True: ", stable", False: ", unstable"}[self.stable]
        if self.missing_energy:
            verdict += f"; cores are not resolved, and about {self.missing_energy:.3g} is missing from E"
        status = "converged" if self.converged else "not converged"
        if self.time is not None:
            unit = "" if self.joules is None else " s"
            status = f"{'reached' if self.converged else 'stopped at'} t = {self.time:.6g}{unit}"
        if self.joules is not None:
            per = per_extent(self)
            verdict += f"; {self.joules:.6g} J{per}"
            if self.capacitance:
                verdict += f", {self.capacitance:.5g} F{per}"
        return (
            f"{status} after {self.iterations} iterations{steps} in "
            f"{self.seconds:.1f} s: E = {self.energy:.6g}, min s = {self.min_s:.4g}, "
            f"err_n = {self.unit_length_error:.3g}{verdict}"
        )

    def _repr_html_(self) -> str:
        return html_table(facts_of(self)) + html_list(self.warnings)


def per_extent(result: Result) -> str:
    """Return what an energy or a capacitance is counted per, along the axes that the mesh lacks."""
    return {1: "/m^2", 2: "/m", 3: ""}[result.state.mesh.topological_dimension]


def facts_of(result: Result) -> list[tuple[str, str]]:
    """Return the numbers that a result has, by their names in words."""
    per = per_extent(result).replace("^2", "²")
    words = {True: "yes", False: "no", None: "not tested"}
    uncorrected = ", uncorrected" if result.missing_energy else ""
    in_time = result.time is not None
    facts = [
        ("reached its end" if in_time else "converged", words[result.converged], "{}"),
        ("stable", None if in_time else words[result.stable], "{}"),
        ("lowest eigenvalue", result.lowest_eigenvalue, "{:.3g}"),
        ("time", result.time, "{:.6g}" if result.joules is None else "{:.6g} s"),
        ("energy", result.energy, "{:.7g}"),
        ("missing in unresolved cores", result.missing_energy or None, "about {:.3g}"),
        ("corrected energy", result.corrected_energy if result.missing_energy else None, "about {:.4g}"),
        ("energy in SI units" + uncorrected, result.joules, "{:.6g} J" + per),
        ("capacitance", result.capacitance, "{:.5g} F" + per),
        ("min s", result.min_s, "{:.4g}"),
        ("error in the unit length", result.unit_length_error if result.director_steps else None, "{:.3g}"),
        ("error estimate", result.error_estimate, "{:.3g}"),
        ("steps" if in_time else "iterations", result.iterations, "{}"),
        ("wall time", result.seconds, "{:.1f} s"),
    ]
    return [(name, form.format(value)) for name, value, form in facts if value is not None]


def record_of(source: State | Result) -> Record:
    """Return a Result's `parameters` with their types. Anything else has the empty record."""
    return Record.from_json(source.parameters) if isinstance(source, Result) else Record()


def state_of(source: State | Result) -> State:
    """Return the state itself, or that of a result."""
    if not isinstance(source, State | Result):
        raise TypeError(f"expected a Result or a State, not {type(source).__name__}; load_run opens a saved folder")
    return source.state if isinstance(source, Result) else source
