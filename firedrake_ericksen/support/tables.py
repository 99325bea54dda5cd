"""Tables for a terminal, a notebook or a browser, in which all text stays text."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, TypeAlias

Row: TypeAlias = dict[str, Any]


LONGEST_TEXT = 400
"""A recorded array or a name may have any length, and a page must not."""


def as_text(value: object) -> str:
    """Return a value as HTML that shows it letter for letter."""
    text = str(value)
    return escape(text if len(text) <= LONGEST_TEXT else text[:LONGEST_TEXT] + "…")


def html_table(rows: Iterable[Sequence[object]], headings: Sequence[object] | None = None) -> str:
    """Return a table. Without `headings` for the columns, each row begins with its own."""
    if headings is None:
        head = ""
        body = [_html_cells("th", row[:1]) + _html_cells("td", row[1:]) for row in rows]
    else:
        head = f"<thead><tr>{_html_cells('th', headings)}</tr></thead>"
        body = [_html_cells("td", row) for row in rows]
    return f"<table>{head}<tbody>{''.join(f'<tr>{cells}</tr>' for cells in body)}</tbody></table>"


def _html_cells(tag: str, values: Iterable[object]) -> str:
    return "".join(f"<{tag}>{as_text(value)}</{tag}>" for value in values)


def html_list(items: Iterable[object]) -> str:
    """Return a list, or nothing for no items."""
    lines = "".join(f"<li>{as_text(item)}</li>" for item in items)
    return lines and f"<ul>{lines}</ul>"


def aligned(lines: list[tuple[str, ...]]) -> str:
    """Return a `table` as text."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def table(rows: list[Row], labels: Mapping[str, str], formats: Mapping[str, str]) -> list[tuple[str, ...]]:
    """Return the headings and the rows, without the columns that say nothing. Keys may have a heading and a format."""
    formats = {"energy": ".7g", "seconds": ".1f", **formats}
    columns = []
    for key in dict.fromkeys(key for row in rows for key in row):
        values = [row.get(key) for row in rows]
        says_nothing = all(value is None for value in values) or (key == "converged" and all(values))
        if not says_nothing:
            columns.append([labels.get(key, key), *(_cell(value, formats.get(key, ".4g")) for value in values)])
    return list(zip(*columns, strict=True))


def _cell(value: object, number_format: str) -> str:
    if value is None:
        return "-"
    return format(value, number_format) if isinstance(value, float) else str(value)
