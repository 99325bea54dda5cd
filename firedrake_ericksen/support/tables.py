"""Tables for a notebook or a browser, in which all text stays text."""

from collections.abc import Iterable, Sequence
from html import escape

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
