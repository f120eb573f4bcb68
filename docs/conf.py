"""Sphinx's settings for the manual, and the pages of the reference. `scripts/site` builds it."""

import inspect
import re
from pathlib import Path

from typer.testing import CliRunner

import jaxeda
import jaxeda_problems
from jaxeda.algorithms import BY_NAME
from jaxeda.cli.app import app

project = "jaxeda"
release = jaxeda.__version__
copyright = "2026 The jaxeda authors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = "jaxeda"
html_copy_source = False
myst_heading_anchors = 4
default_role = "code"
toc_object_entries = False
autosummary_generate = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False

REFERENCE = Path(__file__).parent / "reference"
ALGORITHMS = sorted(kind.__name__ for kind in (*BY_NAME.values(), jaxeda.Islands))
SPACES = ["Problem", "Box", "Bits", "Permutation", "Mixed", "Real", "Integer", "Choice"]
STUDIES = ["sweep", "Study", "status", "load", "report"]
OPTIMISING = [
    "minimize",
    "maximize",
    "run",
    "search",
    "Result",
    "Optimizer",
    "scipy_method",
    "optuna_sampler",
]
GROUPS = {
    "Optimising": (jaxeda, OPTIMISING),
    "Problems and spaces": (jaxeda, SPACES),
    "Algorithms": (jaxeda, ALGORITHMS),
    "Your own algorithm": (
        jaxeda,
        ["algorithm", "Batch", "Traits", "check_algorithm", "from_evosax"],
    ),
    "Parts": (jaxeda.parts, jaxeda.parts.__all__),
    "Studies": (jaxeda, STUDIES),
    "Analysis": (jaxeda.analysis, jaxeda.analysis.__all__),
    "Benchmark problems": (jaxeda_problems, jaxeda_problems.__all__),
    "Exact models": (jaxeda.theory, jaxeda.theory.__all__),
}


def heading(title, rule):
    return f"{title}\n{rule * len(title)}\n\n"


def indented(lines):
    return "".join(f"   {line}\n" for line in lines) + "\n"


def page_of(module, name):
    """The methods of an algorithm are the same for all, and the manual explains them once."""
    path = f"{module.__name__}.{name}"
    if not inspect.isclass(getattr(module, name)):
        return heading(name, "=") + f".. autofunction:: {path}\n"
    has_methods = name not in (*ALGORITHMS, "SteadyState", "Traits", "Batch")
    return heading(name, "=") + f".. autoclass:: {path}\n" + "   :members:\n" * has_methods


def page_of_commands():
    text = heading("Commands", "=")
    for command in app.registered_commands:
        shown = CliRunner().invoke(app, [command.name, "--help"], prog_name="jaxeda").output
        text += heading(f"jaxeda {command.name}", "-")
        text += ".. code-block:: text\n\n" + indented(shown.splitlines())
    return text


def reference_pages():
    """The text of each page by its name: one for each group, and one for each public name."""
    pages, groups = {"commands": page_of_commands()}, []
    for title, (module, names) in GROUPS.items():
        paths = [f"{module.__name__}.{name}" for name in names]
        pages |= {path: page_of(module, name) for path, name in zip(paths, names, strict=True)}
        groups.append(re.sub(r"\W", "-", title.lower()))
        table = ".. autosummary::\n" + indented([":nosignatures:", "", *paths])
        pages[groups[-1]] = (
            heading(title, "=") + table + ".. toctree::\n" + indented([":hidden:", "", *paths])
        )
    contents = ".. toctree::\n" + indented([":maxdepth: 1", "", *groups, "commands"])
    intro = "Every public name has a page here, which is made from its docstring.\n\n"
    if missing := {f"jaxeda.{name}" for name in jaxeda.__all__} - {
        *pages,
        "jaxeda.analysis",
        "jaxeda.parts",
        "jaxeda.theory",
    }:
        raise ValueError(f"docs/conf.py puts {sorted(missing)} in no group of the reference")
    return pages | {"index": heading("Reference", "=") + intro + contents}


def write_reference(_):
    REFERENCE.mkdir(exist_ok=True)
    for old in REFERENCE.glob("*.rst"):
        old.unlink()
    for name, text in reference_pages().items():
        (REFERENCE / f"{name}.rst").write_text(text, "utf-8")


def setup(sphinx):
    sphinx.connect("builder-inited", write_reference)
