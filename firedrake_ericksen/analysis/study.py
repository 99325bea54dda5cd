"""The table of a study, with its observed orders."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..solvers.result import Row
from ..support.tables import html_table
from .convergence import order_of_errors, order_of_values

LABELS = {
    "iterations": "N",
    "energy": "E",
    "min_s": "min s",
    "unit_length_error": "err_n",
    "energy_error": "|E - exact|",
    "s_error": "L2 error of s",
    "n_error": "L2 error of n",
}


@dataclass(frozen=True)
class Study:
    """The rows of a study, the same on every rank. It prints as a table.

    Attributes
    ----------
    variable
        The key of what was varied: "h", "tau" or "case".
    rows
        Dictionaries with the Result's numbers, the errors, and each error's order under its key plus "_order".
        Without an exact energy, "energy_order" comes from the last three energies.
    """

    variable: str
    rows: list[Row]

    def __str__(self) -> str:
        """Return the table."""
        return aligned(self._cells())

    def _repr_html_(self) -> str:
        headings, *rows = self._cells() or [()]
        return html_table(rows, headings)

    def _cells(self) -> list[tuple[str, ...]]:
        orders = [key for row in self.rows[:1] for key in row if key.endswith("_order")]
        return table(self.rows, LABELS | dict.fromkeys(orders, "order"), dict.fromkeys(orders, ".2f"))


def aligned(lines: list[tuple[str, ...]]) -> str:
    """Return a `table` as text."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def table(rows: list[Row], labels: Mapping[str, str], formats: Mapping[str, str]) -> list[tuple[str, ...]]:
    """Return the headings and the rows, without the columns that say nothing. Keys may have a heading and a format."""
    columns, formats = [], {"energy": ".7g", "seconds": ".1f", **formats}
    for key in dict.fromkeys(key for row in rows for key in row):
        values = [row.get(key) for row in rows]
        if any(value is not None for value in values) and not (key == "converged" and all(values)):
            spec = formats.get(key, ".4g")
            cells = [format(v, spec) if isinstance(v, float) else "-" if v is None else str(v) for v in values]
            columns.append([labels.get(key, key), *cells])
    return list(zip(*columns, strict=True))


def with_orders(variable: str, rows: list[Row]) -> Row:
    """Return the last row with an order after each quantity that has one."""
    steps, extended = [row[variable] for row in rows], {}
    for key, value in rows[-1].items():
        extended[key] = value
        if key.endswith("_error"):
            extended[f"{key}_order"] = order_of_errors(steps, [row[key] for row in rows])
        elif key == "energy" and "energy_error" not in rows[-1]:
            extended["energy_order"] = order_of_values(steps, [row[key] for row in rows])
    return extended
