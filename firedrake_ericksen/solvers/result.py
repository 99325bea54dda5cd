"""What a solver returns."""

from dataclasses import dataclass, field, fields
from typing import Any

from ..model.record import Record
from ..model.state import State
from ..support.tables import Row, html_list, html_table
from .search_record import SearchRecord
from .summary import Summary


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
        In farads, between the last electrode that has a voltage, with those that are given the same, and the others
        that have one. Like `joules`, it is per metre for a 2D mesh and per square metre for a 1D one.
    capacitance_matrix
        Maxwell's matrix in that unit, as a list of rows: the charge on electrode i for one volt on electrode j and none
        on all others. The electrodes are in the problem's order, and include those that float.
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
    capacitance_matrix: list[list[float]] | None = None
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
        return summary_of(self).joules

    def __str__(self) -> str:
        """Return a one-line summary."""
        return str(summary_of(self))

    def _repr_html_(self) -> str:
        return html_table(summary_of(self).facts()) + html_list(self.warnings)


def summary_of(result: Result) -> Summary:
    """Return the numbers of a result."""
    numbers = {each.name: getattr(result, each.name) for each in fields(Summary) if each.name != "dimension"}
    return Summary(dimension=result.state.mesh.topological_dimension, **numbers)


def record_of(source: State | Result) -> Record:
    """Return a Result's `parameters` with their types. Anything else has the empty record."""
    return Record.from_json(source.parameters) if isinstance(source, Result) else Record()


def state_of(source: State | Result) -> State:
    """Return the state itself, or that of a result."""
    if not isinstance(source, State | Result):
        raise TypeError(f"expected a Result or a State, not {type(source).__name__}; load_run opens a saved folder")
    return source.state if isinstance(source, Result) else source
