"""Output that never ends a run: not for a letter that the locale lacks, nor for a reader that has left."""

import codecs
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any


class _SteadyStream:
    """Stands in for the standard output or error, and discards what follows once its pipe is closed."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        if hasattr(stream, "reconfigure") and codecs.lookup(stream.encoding).name in ("ascii", "utf-8"):
            # An ASCII locale is one that was never set. With UTF-8, a printed name can be given back as an argument.
            stream.reconfigure(encoding="utf-8", errors="surrogateescape")
        elif hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._unless_closed():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._unless_closed():
            self._stream.flush()

    @contextmanager
    def _unless_closed(self) -> Iterator[None]:
        # PETSc takes this signal over when it starts, and would abort.
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGPIPE, signal.SIG_IGN)
        try:
            yield
        except BrokenPipeError:
            with open(os.devnull, "w") as void:
                os.dup2(void.fileno(), self._stream.fileno())


@contextmanager
def steady_output() -> Iterator[None]:
    """Within the block, printing cannot fail."""
    output, errors = _SteadyStream(sys.stdout), _SteadyStream(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            yield
        finally:
            output.flush()
