"""A Gmsh file as sections of numbers, whether it is text or binary."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .file_contents import plain_lines

BYTE_ORDERS = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}
"""A binary file tells its byte order by the integer 1, which follows its header."""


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
        version = float(header[1])
        is_text = header[2] == b"0"
        size_bytes = int(header[3])
        if version > 4.1:
            raise ValueError(f"its format {version} is unknown: save it with Gmsh's option -format msh41")
        if is_text:
            return cls(version, "", size_bytes)
        one = content[header.end() : header.end() + 4]
        if one not in BYTE_ORDERS or size_bytes not in (4, 8):
            raise ValueError("it is truncated or damaged in its header")
        return cls(version, BYTE_ORDERS[one], size_bytes)


def sections(content: bytes, encoding: Encoding) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the body of each section. Anything between them is skipped, as Gmsh does."""
    if not encoding.byte_order:
        content = plain_lines(content)
    start = re.compile(rb"\$(\w*)[ \t]*\r?\n?")
    position = 0
    while heading := start.search(content, position):
        name = heading[1]
        ending = (b"$END" if name in (b"NOD", b"ELM") else b"$End") + name
        end = content.find(ending, heading.end())
        if end >= 0:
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
        self.is_binary = bool(order)
        self._position = 0
        self._types = {"i": f"{order}i4", "s": f"{order}i{encoding.size_bytes}", "d": f"{order}f8"}
        self._body = body
        try:
            self._values = np.empty(0) if order else np.array(body.split(), dtype=float)
        except ValueError as error:
            raise EOFError(error) from None

    def rows(self, count: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        """Take a table with so many columns of each kind, and return an array for each kind."""
        kinds = [kind for kind, _ in columns]
        widths = [width for _, width in columns]
        if count < 0 or min(widths) < 0:
            raise EOFError("a count is negative")
        if self.is_binary:
            bytes_wide = [width * np.dtype(self._types[kind]).itemsize for kind, width in columns]
            raw = self._table(np.frombuffer(self._body, np.uint8), count, bytes_wide)
            parts = [part.copy().view(self._types[kind]) for part, kind in zip(raw, kinds, strict=True)]
        else:
            parts = self._table(self._values, count, widths)
        with np.errstate(invalid="ignore"):
            return [part.astype(float if kind == "d" else int) for part, kind in zip(parts, kinds, strict=True)]

    def take(self, kind: str, count: int) -> list:
        """Take so many numbers of one kind."""
        if self.is_binary:
            dtype = np.dtype(self._types[kind])
            taken = self._advance(count * dtype.itemsize, len(self._body))
            return np.frombuffer(self._body[taken], dtype).tolist()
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
        match = re.compile(rb"\s*(\d+)\r?\n").match(self._body, self._position)
        if match is None:
            raise EOFError("a count is missing")
        self._position = match.end()
        return int(match[1])

    def finish(self) -> None:
        """Make sure that all were taken."""
        rest = self._body[self._position :].strip() if self.is_binary else self._values[self._position :]
        if len(rest):
            raise EOFError("it holds more than it announces")

    def _table(self, source: np.ndarray, count: int, widths: list[int]) -> list[np.ndarray]:
        """Take so many rows of numbers or of bytes, and split them into blocks of columns with these widths."""
        taken = self._advance(count * sum(widths), len(source))
        table = source[taken].reshape(count, sum(widths))
        return np.split(table, np.cumsum(widths)[:-1], axis=1)

    def _advance(self, length: int, limit: int) -> slice:
        if not 0 <= length <= limit - self._position:
            raise EOFError("it holds less than it announces")
        self._position += length
        return slice(self._position - length, self._position)
