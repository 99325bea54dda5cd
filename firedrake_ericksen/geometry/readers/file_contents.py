"""The bytes of a file, and checked copies for the libraries' readers, which may crash on an incomplete one."""

import codecs
import ctypes
import gzip
import os
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

GZIP_MARK = b"\x1f\x8b"
STANDARD_OUTPUT = 1
STANDARD_ERROR = 2
"""Their file descriptors, to which C++ writes whatever `sys.stdout` and `sys.stderr` are."""


def contents(path: Path) -> bytes:
    """Return the file's bytes, unpacked, and as UTF-8 if a byte-order mark tells the encoding."""
    content = path.read_bytes()
    if content.startswith(GZIP_MARK):
        try:
            content = gzip.decompress(content)
        except (EOFError, OSError, zlib.error):
            raise ValueError("it is truncated or damaged: gzip cannot unpack it") from None
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace").encode()
    if not content.strip():
        raise ValueError("it is empty")
    return content.removeprefix(codecs.BOM_UTF8)


def plain_lines(text: bytes) -> bytes:
    """Return text with Unix line ends and no spaces before them."""
    return b"".join(line.rstrip() + b"\n" for line in text.splitlines())


def decode(text: bytes) -> str:
    """Return text that is UTF-8, or else Windows-1252."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


@contextmanager
def temporary_copy(content: bytes, name: str) -> Iterator[Path]:
    """Yield a file with this content."""
    with TemporaryDirectory() as folder:
        path = Path(folder, name)
        path.write_bytes(content)
        yield path


@contextmanager
def silenced(descriptor: int = STANDARD_OUTPUT) -> Iterator[None]:
    """Keep the chatter of the C++ readers off the standard output, or the standard error."""
    sys.stdout.flush()
    sys.stderr.flush()
    original = os.dup(descriptor)
    with open(os.devnull, "w") as void:
        os.dup2(void.fileno(), descriptor)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(original, descriptor)
        os.close(original)
