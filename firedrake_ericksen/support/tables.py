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

    def line(row: Sequence[object], heads: int) -> str:
        tags = ["th" if place < heads else "td" for place in range(len(row))]
        return (
            "<tr>" + "".join(f"<{tag}>{as_text(cell)}</{tag}>" for tag, cell in zip(tags, row, strict=True)) + "</tr>"
        )

    head = "" if headings is None else f"<thead>{line(headings, len(headings))}</thead>"
    return f"<table>{head}<tbody>{''.join(line(row, int(headings is None)) for row in rows)}</tbody></table>"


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
    columns, formats = [], {"energy": ".7g", "seconds": ".1f", **formats}
    for key in dict.fromkeys(key for row in rows for key in row):
        values = [row.get(key) for row in rows]
        if any(value is not None for value in values) and not (key == "converged" and all(values)):
            spec = formats.get(key, ".4g")
            cells = [format(v, spec) if isinstance(v, float) else "-" if v is None else str(v) for v in values]
            columns.append([labels.get(key, key), *cells])
    return list(zip(*columns, strict=True))
