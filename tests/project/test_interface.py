"""The public interface is a promise. A line of public-interface.txt may gain optional arguments, but never go."""

import inspect
import re

import firedrake_ericksen
from firedrake_ericksen.frontends.cli import build_parser

from support.paths import ROOT, TESTS

ONLY_RETURNED = {"Defect", "Event", "Micrograph", "Picture", "Result", "Samples", "Stability", "Study", "Sweep"}
WARNINGS = {"ResolutionWarning", "UnresolvedCoreWarning"}


def signature(function):
    full = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in full.parameters.values() if each.name != "self"]
    return re.sub(
        r"<mpi4py[^>]*>", "COMM_WORLD", re.sub(r"<class '[\w.]*\.(\w+)'>", r"\1", str(inspect.Signature(bare)))
    )


def library():
    for name in firedrake_ericksen.__all__:
        public = getattr(firedrake_ericksen, name)
        yield name + ("" if name in ONLY_RETURNED | WARNINGS else signature(public))
        ours = [each for each in getattr(public, "__mro__", ()) if each.__module__.startswith("firedrake_ericksen")]
        for member in sorted({key for each in ours for key in [*vars(each), *inspect.get_annotations(each)]}):
            if not member.startswith("_") or member in ("__call__", "__enter__"):
                value = getattr(public, member, None)
                yield f"{name}.{member}{signature(value) if callable(value) else ''}"


def command_line():
    for name, command in build_parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions:
            yield f"ericksen {name} {action.option_strings[-1] if action.option_strings else action.metavar}"


def test_the_interface_is_the_recorded_one():
    assert [*library(), *command_line()] == (TESTS / "public-interface.txt").read_text().splitlines()


def test_the_manual_mentions_every_public_name_and_flag():
    manual = "\n".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    words = {*firedrake_ericksen.__all__, *(line.split()[-1] for line in command_line())}
    assert sorted(word for word in words if not re.search(rf"(?<![\w-]){word}(?![\w-])", manual)) == []
