"""Sphinx's settings. `./run sphinx-build -M html . build -c docs -W` makes the site in build/html.

The source folder is the whole repository, so that relative links mean the same here as in plain Markdown. The pages
hold no directives: the navigation and the API reference are appended to them as they are read.
"""

import inspect
import re
import shutil
import sys

from sphinx.util.typing import stringify_annotation

import firedrake_ericksen

# Firedrake is imported later on, and PETSc would warn of Sphinx's options as unused.
del sys.argv[1:]

# The pages in docs/, in the order of the sidebar and of the README's table. Sphinx warns of a missing one.
NAVIGATION = {
    "Getting started": "installation tutorials/point-defect tutorials/colloid tutorials/pixel gallery",
    "The model": "method line-fields defects",
    "Setting up": "problems terms materials devices meshes layered-cells",
    "Solving": "solving states refinement sweeps time forces derivatives sensitivity",
    "Running": "command-line parallel solvers accelerator",
    "Output": "figures optics files",
    "Reference": "warnings glossary api results performance references architecture",
}

# The sections of the API reference, with the package's folders whose public names they hold.
API_SECTIONS = {
    "Problems": ["model", "devices"],
    "Meshes": ["geometry"],
    "Solvers": ["solvers"],
    "Sweeps, studies and reports": ["runs"],
    "Analysis": ["analysis", "optics"],
    "Figures and files": ["figures", "files"],
    "Warnings": ["support"],
}

# These names come last, in a section of their own.
SELDOM_NEEDED = ["L2Metric", "Picture", "Script", "study_cases", "study_tau"]

project = "firedrake_ericksen"
release = firedrake_ericksen.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx-mathjax-offline",
]

root_doc = "README"
source_suffix = {".md": "markdown", ".py": "markdown"}
include_patterns = ["README.md", "docs/**.md", "demos/*.py"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes_action = "D"

default_role = "py:obj"
add_module_names = False
autodoc_default_options = {"members": True, "undoc-members": True, "inherited-members": "object, BaseException"}
autodoc_default_options["special-members"] = "__call__"
autodoc_member_order = "groupwise"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # `add_types` shows them
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_attr_annotations = False
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project.replace("_", "_\N{ZERO WIDTH SPACE}")  # where the sidebar may break it
html_copy_source = False
html_show_copyright = False


def directive(name, *lines):
    return "\n".join(["", "", f"````{{{name}}}", *lines, "````", ""])


def navigation():
    for caption, pages in NAVIGATION.items():
        paths = [f"docs/{page}.md" for page in pages.split()]
        yield directive("toctree", ":hidden:", f":caption: {caption}", "", *paths)


def section_of(name):
    if name in SELDOM_NEEDED:
        return "Seldom needed"
    folder = getattr(firedrake_ericksen, name).__module__.split(".")[1]
    (title,) = [title for title, folders in API_SECTIONS.items() if folder in folders]
    return title


def api_reference():
    sections = {title: [f".. currentmodule:: {project}"] for title in [*API_SECTIONS, "Seldom needed"]}
    for name in firedrake_ericksen.__all__:
        kind = "class" if isinstance(getattr(firedrake_ericksen, name), type) else "function"
        sections[section_of(name)].append(f".. auto{kind}:: {name}")
    for title, lines in sections.items():
        yield f"\n## {title}" + directive("eval-rst", *lines)


def complete_page(app, name, source):
    if name == root_doc:
        source[0] += "".join(navigation())
    elif name == "docs/api":
        source[0] += "".join(api_reference())
    elif name.startswith("demos/"):
        source[0] = f"---\norphan: true\n---\n# {name}.py\n\n````python\n{source[0]}````\n"


def keep_text_plain(app, what, name, documented, options, lines):
    """Outside backquotes, keep |n| from becoming a substitution, --flag a dash, and a lone "W." a numbered list."""
    markup = re.compile(r"(`[^`]*`)|\||-(?=-\w)|(?<=^    )[A-Z]\.$")
    lines[:] = [markup.sub(lambda match: match[1] or "\\" + match[0], line) for line in lines]


def short_type(annotation):
    return re.sub(r"~?(\w+\.)+", "", stringify_annotation(annotation, "smart"))


def add_types(app, what, name, documented, options, lines):
    """Give each parameter's entry its type. For a class, Sphinx itself would take that of the attribute so named."""
    if not {"Parameters", "Attributes"} & set(lines) or what not in ("class", "function", "method"):
        return
    parameters = inspect.signature(documented).parameters
    for number, line in enumerate(lines):
        names = line.split(", ")
        if all(each in parameters for each in names):
            types = {short_type(parameters[each].annotation) for each in names}
            if len(types) == 1:
                lines[number] = f"{line} : {types.pop()}"


def reread_completed_pages(app, environment, *changes):
    """Sphinx cannot see that a new page or a new public name changes these two."""
    return [root_doc, "docs/api"]


def copy_front_page(app, error):
    if not error:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", keep_text_plain, priority=0)
    app.connect("autodoc-process-docstring", add_types, priority=1)
    app.connect("env-get-outdated", reread_completed_pages)
    app.connect("build-finished", copy_front_page)
