"""The commands, and how they report errors."""

import contextlib
import io
import logging
import os
import sys
import textwrap
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from typing import Annotated, Any

import typer

import jaxeda
from jaxeda.cli import studies
from jaxeda.cli.algorithms import (
    describe_kind,
    known_algorithms,
    names_an_algorithm,
    summary_of,
)
from jaxeda.cli.names import describe_problem, problem_factories, suites_of
from jaxeda.cli.options import option
from jaxeda.cli.plugins import is_importable
from jaxeda.cli.run import run_command
from jaxeda.core import checks
from jaxeda.engine.host.failures import remarks_on

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jaxeda {jaxeda.__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, option("Print the version.", "--version", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Model-building and linkage-learning evolutionary algorithms on JAX."""


app.command("run")(run_command)


@app.command("list")
def list_command(
    name: Annotated[str | None, typer.Argument(help="An algorithm or a problem.")] = None,
) -> None:
    """List the algorithms and problems, an algorithm's settings, or a problem's arguments."""
    factories = problem_factories()
    if name and (factory := factories.get(name) or factories.get(name.lower())):
        print(describe_problem(factory))
        return
    if name:
        if not (names_an_algorithm(name) or is_importable(name)):
            checks.one_of("algorithm or problem", name, [*known_algorithms(), *factories])
        print(describe_kind(name))
        return
    print("Algorithms:")
    for name, kind in known_algorithms().items():
        print(f"  {name:17} {summary_of(kind)}")
    print("  or module:Class")
    names = " ".join(name for name in factories if name != "file")
    print(
        "\nProblems:",
        textwrap.indent(textwrap.fill(names, 96, break_on_hyphens=False), "  "),
        sep="\n",
    )
    print("  or the path of a knapsack, mknap, CNF, WCNF or Gset file, or module:attribute")
    print("\nSuites, for study files:", *suites_of(factories))
    print("\n'jaxeda list NAME' shows an algorithm's settings or a problem's arguments.")


app.command("sweep")(studies.sweep_command)
app.command("status")(studies.status_command)
app.command("report")(studies.report_command)


def _explain(error: Exception) -> str:
    """With the point of a call that has failed."""
    said = ". ".join([_cause(error), *remarks_on(error)])
    return said.replace("on_error='skip'", "--on-error skip")


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    is_plain = isinstance(error, ValueError | TypeError | OSError | BrokenExecutor)
    return str(error) if is_plain else repr(error)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


@contextlib.contextmanager
def _showing_notes() -> Iterator[None]:
    """Print what the library logs, such as how it read a file."""
    log = logging.getLogger("jaxeda")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("note: %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)


def main() -> None:
    """Run a command. An error or a warning is one line, unless JAXEDA_DEBUG is set."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows has no Greek letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), _showing_notes():
            if not os.environ.get("JAXEDA_DEBUG"):
                warnings.showwarning = _show_warning
            app(prog_name="jaxeda")
    except SystemExit as stop:
        if stop.code == 130:
            print(
                "interrupted. With a checkpoint folder, the same command resumes", file=sys.stderr
            )
        raise
    except Exception as error:
        if os.environ.get("JAXEDA_DEBUG"):
            raise
        sys.exit(f"error: {_explain(error)}")
