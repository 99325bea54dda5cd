"""A Gmsh file as sections of numbers, whether it is text or binary."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .native_input import plain_lines


@dataclass(frozen=True)
class Encoding:
    """How a file stores its numbers.

    Attributes
    ----------
    byte_order
        "<" or ">", and empty for text.
    size_bytes
        The length of a count, which depends on the machine that wrote the file.
    """

    version: float
    byte_order: str
    size_bytes: int

    @classmethod
    def of(cls, content: bytes) -> "Encoding":
        """Read the header."""
        header = re.search(rb"\$MeshFormat\s+(\d+(?:\.\d*)?)\s+([01])\s+(\d+)[ \t]*\r?\n?", content)
        if header is None:
            if re.search(rb"\$NOD\b", content):
                return cls(1, "", 8)
            raise ValueError("it is not a Gmsh mesh: there is no $MeshFormat section")
        version, size, one = float(header[1]), int(header[3]), content[header.end() : header.end() + 4]
        if version > 4.1:
            raise ValueError(f"its format {version} is unknown: save it with Gmsh's option -format msh41")
        if header[2] == b"0":
            return cls(version, "", size)
        if one not in (b"\1\0\0\0", b"\0\0\0\1") or size not in (4, 8):
            raise ValueError("it is truncated or damaged in its header")
        return cls(version, "<" if one[0] else ">", size)


def sections(content: bytes, encoding: Encoding) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the body of each section. Anything between them is skipped, as Gmsh does."""
    content = content if encoding.byte_order else plain_lines(content)
    start, position = re.compile(rb"\$(\w*)[ \t]*\r?\n?"), 0
    while heading := start.search(content, position):
        name = heading[1]
        ending = (b"$END" if name in (b"NOD", b"ELM") else b"$End") + name
        if (end := content.find(ending, heading.end())) >= 0:
            yield name.decode(), content[heading.end() : end]
            position = end + len(ending)
        elif name.endswith(b"Data"):  # results, which follow the mesh
            return
        else:
            raise ValueError(f"it is truncated: its section ${name.decode()} does not end")


class NumberReader:
    """The numbers of a section, taken from its start. An EOFError says that they are not as many as announced.

    A kind is "i" for an integer, "s" for a count or a tag of the machine's size, and "d" for a real number.
    """

    def __init__(self, body: bytes, encoding: Encoding) -> None:
        order = encoding.byte_order
        self.is_binary, self._position = bool(order), 0
        self._types = {"i": f"{order}i4", "s": f"{order}i{encoding.size_bytes}", "d": f"{order}f8"}
        self._body = body
        try:
            self._values = np.empty(0) if order else np.array(body.split(), dtype=float)
        except ValueError as error:
            raise EOFError(error) from None

    def rows(self, count: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        """Take a table with so many columns of each kind, and return an array for each kind."""
        widths = [width for _, width in columns]
        if count < 0 or min(widths) < 0:
            raise EOFError("a count is negative")
        if self.is_binary:
            sizes = [width * np.dtype(self._types[kind]).itemsize for kind, width in columns]
            table: np.ndarray = np.frombuffer(self._body, np.uint8)[self._advance(count * sum(sizes), len(self._body))]
            parts = np.split(table.reshape(count, sum(sizes)), np.cumsum(sizes)[:-1], axis=1)
            parts = [part.copy().view(self._types[kind]) for part, (kind, _) in zip(parts, columns, strict=True)]
        else:
            table = self._values[self._advance(count * sum(widths), len(self._values))]
            parts = np.split(table.reshape(count, sum(widths)), np.cumsum(widths)[:-1], axis=1)
        with np.errstate(invalid="ignore"):
            return [part.astype(float if kind == "d" else int) for part, (kind, _) in zip(parts, columns, strict=True)]

    def take(self, kind: str, count: int) -> list:
        """Take so many numbers of one kind."""
        if self.is_binary:
            dtype = np.dtype(self._types[kind])
            return np.frombuffer(self._body[self._advance(count * dtype.itemsize, len(self._body))], dtype).tolist()
        values = self._values[self._advance(count, len(self._values))].tolist()
        try:
            return values if kind == "d" else list(map(int, values))
        except (ValueError, OverflowError) as error:
            raise EOFError(error) from None

    def one(self, kind: str) -> int:
        """Take one integer."""
        return self.take(kind, 1)[0]

    def listed(self, count_kind: str, kind: str = "i") -> list[int]:
        """Take a count, and so many integers."""
        return self.take(kind, self.one(count_kind))

    def line(self) -> int:
        """Take an integer that is a line of text even in a binary file."""
        if not self.is_binary:
            return self.one("i")
        if (match := re.compile(rb"\s*(\d+)\r?\n").match(self._body, self._position)) is None:
            raise EOFError("a count is missing")
        self._position = match.end()
        return int(match[1])

    def finish(self) -> None:
        """Make sure that all were taken."""
        if self._body[self._position :].strip() if self.is_binary else self._position < len(self._values):
            raise EOFError("it holds more than it announces")

    def _advance(self, length: int, limit: int) -> slice:
        if not 0 <= length <= limit - self._position:
            raise EOFError("it holds less than it announces")
        self._position += length
        return slice(self._position - length, self._position)
