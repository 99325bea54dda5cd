"""The options that all command lines share. Nothing here imports Firedrake, so that --help answers at once."""

import argparse
import difflib
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .messages import fail

OPTICS = "birefringence", "axis", "polariser_angle", "analyser_angle", "plate_retardation", "plate_angle", "thickness"
"""The options that are keywords of `crossed_polarisers`, besides the wavelength."""

MATERIAL_DATA = (
    "saddle_splay",
    "pitch",
    "permittivity",
    "refractive_index",
    "viscosity",
    "magnetic_anisotropy",
    "flexoelectric",
    "coherence_length",
)
"""The options that are keywords of `Material`."""

CHECKPOINTS = "checkpoint_every", "checkpoint_seconds", "snapshot_every"
"""The options that are keywords of `solve_with_checkpoints`."""

PETSC_EPILOG = "Options with one dash, such as -ericksen_n_ksp_monitor or -log_view, go to PETSc."

OWN_OPTION = re.compile(r"--[\w-]+")
PETSC_OPTION = re.compile(r"-[A-Za-z]\w+")
NEGATIVE_NUMBER = re.compile(r"-[\d.]")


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
        for word in words:
            option = word.partition("=")[0]
            if option.startswith("--") and option not in known:
                similar = difflib.get_close_matches(option, known, n=1)
                hint = f"; did you mean {similar[0]}?" if similar else ""
                self.error(f"unknown option {option}{hint}")
        return super().parse_known_args(words, namespace)


def _without_petsc_options(words: Sequence[str]) -> list[str]:
    """Leave out each option with one dash, and its value if it has one."""
    ours: list[str] = []
    previous = ""
    for word in words:
        is_negative = NEGATIVE_NUMBER.match(word)
        is_a_value = is_negative or not word.startswith("-")
        is_for_petsc = PETSC_OPTION.fullmatch(word) or (is_a_value and PETSC_OPTION.fullmatch(previous))
        previous = word
        if is_for_petsc:
            continue
        if is_negative and ours and OWN_OPTION.fullmatch(ours[-1]):
            ours[-1] += f"={word}"  # argparse would take -1,0,0 for an option
        else:
            ours.append(word)
    return ours


def count(text: str) -> int:
    """Parse a positive whole number."""
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def add_checkpoint_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `checkpoint_keywords` reads, and the limit on the iterations."""
    group = parser.add_argument_group("long runs")
    group.add_argument("--checkpoint-every", type=count, metavar="N", help="also save every N iterations")
    group.add_argument("--checkpoint-seconds", type=float, metavar="T", help="save every T seconds (default 120)")
    group.add_argument("--snapshot-every", type=count, metavar="N", help="keep every Nth iteration for ParaView")
    group.add_argument("--max-iterations", type=count, metavar="N", help="stop after N iterations in all")


def checkpoint_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `solve_with_checkpoints`."""
    return _given(options, *CHECKPOINTS)


def limit_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of a solver."""
    return _given(options, "max_iterations")


def accuracy_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of a solver, for a command line that has --tol too."""
    return _given(options, "tol", "max_iterations")


def optics_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `crossed_polarisers`."""
    return _given(options, "wavelength", *OPTICS)


def material_keywords(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `Material`."""
    keywords = _given(options, *MATERIAL_DATA)
    if options.elastic:
        keywords |= zip(("splay", "twist", "bend"), options.elastic, strict=True)
    return keywords


def _given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Leave out the options that were not given, so that the library's defaults hold."""
    return {name: getattr(options, name) for name in names if getattr(options, name, None) is not None}


def default_folder(name: str, *, existing: bool) -> Path:
    """Return the first of output/NAME, output/NAME-2, ... that is free, or the last that exists."""
    folders = [Path("output", name)]
    while folders[-1].exists():
        folders.append(Path("output", f"{name}-{len(folders) + 1}"))
    return folders[-2] if existing and len(folders) > 1 else folders[-1]
