"""The public interface is a promise. A line of public-interface.txt may gain optional arguments, but never go."""

import ast
import inspect
import re

import firedrake_ericksen
from firedrake_ericksen.frontends.cli import build_parser

from support.paths import ROOT, TESTS

ONLY_RETURNED = {
    "Defect",
    "Event",
    "Force",
    "Micrograph",
    "Picture",
    "Result",
    "Samples",
    "Stability",
    "Study",
    "Sweep",
}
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


def documented_callables():
    """Yield each public function, constructor and method with its docstring."""
    for name in set(firedrake_ericksen.__all__) - WARNINGS:
        public = getattr(firedrake_ericksen, name)
        if name not in ONLY_RETURNED:
            yield name, public
        for member, value in inspect.getmembers(public, inspect.isroutine) if inspect.isclass(public) else ():
            if not member.startswith("_") and value.__module__.startswith("firedrake_ericksen"):
                yield f"{name}.{member}", value


def entries(docstring, *sections):
    """Return the names that begin the entries of these sections."""
    parts = re.split(r"^(\w+)\n-+\n", docstring, flags=re.MULTILINE)
    bodies = [body for title, body in zip(parts[1::2], parts[2::2], strict=True) if title in sections]
    return {
        word
        for body in bodies
        for line in re.findall(r"^\S.*", body, re.MULTILINE)
        for word in re.findall(r"\w+", line)
    }


def test_public_docstrings_name_their_parameters_and_what_they_return():
    lacking = []
    for name, public in documented_callables():
        docstring, full = inspect.getdoc(public), inspect.signature(public)
        named = entries(docstring, "Parameters", "Attributes")
        lacking += [f"{name}: {each}" for each in full.parameters if each != "self" and each not in named]
        returns = not inspect.isclass(public) and full.return_annotation not in (None, "None")
        if returns and not entries(docstring, "Returns"):
            lacking.append(f"{name}: Returns")
    assert sorted(lacking) == []


def test_no_test_imports_from_another():
    nodes = [(path, node) for path in TESTS.rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    imported = [(path.name, node.module) for path, node in nodes if isinstance(node, ast.ImportFrom)]
    imported += [(path.name, node.names[0].name) for path, node in nodes if isinstance(node, ast.Import)]
    assert imported and [each for each in imported if "test_" in each[1]] == []
