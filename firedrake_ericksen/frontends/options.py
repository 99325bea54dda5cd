"""What all command lines share. Nothing here imports Firedrake, so that --help and misspellings answer at once."""

import argparse
import difflib
import os
import re
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

PETSC_EPILOG = "Options with one dash, such as -ericksen_n_ksp_monitor or -log_view, go to PETSc."


def is_first_rank() -> bool:
    """Tell, without starting MPI, whether this process is the one that speaks."""
    if "mpi4py.MPI" in sys.modules:
        return sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0
    return all(os.environ.get(name, "0") == "0" for name in ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"))


def say(*lines: object) -> None:
    """Print once, on any number of ranks."""
    if is_first_rank():
        print(*lines, sep="\n", flush=True)


def fail(message: str, status: int = 1) -> NoReturn:
    """End every rank with a short message."""
    if is_first_rank():
        print(f"error: {message}", file=sys.stderr, flush=True)
    if "mpi4py.MPI" in sys.modules:
        _wait_for_the_others(sys.modules["mpi4py.MPI"].COMM_WORLD, message, status)
    elif not is_first_rank():
        # mpiexec kills the other ranks at the first failure, perhaps before the message is out.
        status = 0
    raise SystemExit(status)


def _wait_for_the_others(world: Any, message: str, status: int) -> None:
    """Abort if they never come, as when a script's own code fails on one rank."""
    arrival, deadline = world.Ibarrier(), time.monotonic() + 30
    while not arrival.Test():
        if time.monotonic() > deadline:
            print(f"error on rank {world.rank} alone: {message}", file=sys.stderr, flush=True)
            world.Abort(status)
        time.sleep(0.01)


@contextmanager
def brief_messages() -> Iterator[None]:
    """Show warnings once, and errors in the input as one line and not as a traceback."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if is_first_rank():
            print(f"warning: {message}", file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        except KeyboardInterrupt:
            raise SystemExit(130) from None
        except Exception as error:
            if not _is_about_the_input(error):
                raise
            fail(" ".join(str(error).split()))


def _is_about_the_input(error: Exception) -> bool:
    """Tell whether the package refused something. A mistake in a script's own code needs its traceback."""
    modules = {frame.f_globals["__name__"] for frame, _ in traceback.walk_tb(error.__traceback__)} - {__name__}
    # Firedrake's class is known by name only, since Firedrake may not have been imported.
    refusal = isinstance(error, ValueError | OSError | ImportError) or type(error).__name__ == "ConvergenceError"
    return refusal and any(name.startswith("firedrake_ericksen.") for name in modules)


class Parser(argparse.ArgumentParser):
    """Leaves PETSc's options to PETSc, and reports anything else that it does not know in one line."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{"allow_abbrev": False, "epilog": PETSC_EPILOG, **keywords})

    def error(self, message: str) -> NoReturn:
        """Stop, without the usage."""
        fail(f"{message} (see {self.prog} --help)", status=2)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse what is not PETSc's. A misspelt option is named before a missing one, which it may be the cause of."""
        given = sys.argv[1:] if args is None else args
        known = [option for action in self._actions for option in action.option_strings]
        for word in given:
            if f"-{word.partition('=')[0]}" in known and word not in ("-help", "-version"):
                self.error(f"{word} needs two dashes")
        if self._subparsers:
            return super().parse_known_args(given, namespace)
        words = _without_petsc_options(given)
        for option in (word.partition("=")[0] for word in words if word.startswith("--")):
            if option not in known:
                similar = difflib.get_close_matches(option, known, n=1)
                self.error(f"unknown option {option}" + (f"; did you mean {similar[0]}?" if similar else ""))
        return super().parse_known_args(words, namespace)


def _without_petsc_options(words: Sequence[str]) -> list[str]:
    ours: list[str] = []
    takes_value = False
    for word in words:
        negative_number = re.match(r"-[\d.]", word)
        if re.fullmatch(r"-[A-Za-z]\w+", word):
            takes_value = True
            continue
        if takes_value and (negative_number or not word.startswith("-")):
            pass
        elif negative_number and ours and re.fullmatch(r"--[\w-]+", ours[-1]):
            ours[-1] += f"={word}"  # argparse would take -1,0,0 for an option
        else:
            ours.append(word)
        takes_value = False
    return ours


def warn_of_unused_petsc_options() -> None:
    """Point out what is probably a misspelt option for one of our solves."""
    from firedrake.petsc import PETSc

    database = PETSc.Options()
    if unused := [f"-{name}" for name in database.getAll() if name.startswith("ericksen") and not database.used(name)]:
        warnings.warn(f"PETSc did not use {', '.join(unused)}", stacklevel=2)


def count(text: str) -> int:
    """Parse a positive whole number."""
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def add_checkpoint_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `checkpoint_keywords` reads, and the limit on the iterations."""
    group = parser.add_argument_group("long runs")
    group.add_argument("--checkpoint-every", type=count, metavar="N", help="also save every N iterations")
    group.add_argument(
        "--checkpoint-seconds", type=float, default=120.0, metavar="T", help="save every T seconds (default 120)"
    )
    group.add_argument("--snapshot-every", type=count, metavar="N", help="keep every Nth iteration for ParaView")
    group.add_argument("--max-iterations", type=count, metavar="N", help="stop after N iterations in all")


def checkpoint_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `solve_with_checkpoints`."""
    return {name: getattr(options, name) for name in ("checkpoint_every", "checkpoint_seconds", "snapshot_every")}


def limit_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of a solver."""
    return {} if options.max_iterations is None else {"max_iterations": options.max_iterations}


def default_folder(name: str, *, existing: bool) -> Path:
    """Return the first of output/NAME, output/NAME-2, ... that is free, or the last that exists."""
    folders = [Path("output", name)]
    while folders[-1].exists():
        folders.append(Path("output", f"{name}-{len(folders) + 1}"))
    return folders[-2] if existing and len(folders) > 1 else folders[-1]
