"""The commands, and how they report errors."""

import contextlib
import io
import logging
import os
import sys
import textwrap
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxeda
from jaxeda.cli import studies
from jaxeda.cli.algorithms import (
    DEFAULT,
    chosen_default,
    describe_kind,
    known_algorithms,
    make_algorithm,
    names_an_algorithm,
    summary_of,
)
from jaxeda.cli.names import describe_problem, make_problem, problem_factories, suites_of
from jaxeda.cli.options import Batched, CheckpointSeconds, Device, option, placement
from jaxeda.cli.output import json_of, print_best, print_summary
from jaxeda.cli.own_function import numbers_in
from jaxeda.cli.plugins import is_importable
from jaxeda.core import checks
from jaxeda.interface.optimize import with_default_budget

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _value(text: str) -> Any:
    """A number or boolean as TOML reads it, None for "none", and otherwise the text."""
    if text.lower() in ("true", "false", "none"):
        return {"true": True, "false": False}.get(text.lower())
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {text}")["value"]
    with contextlib.suppress(ValueError):
        return float(text)
    return text


def _assignments(flag: str, pairs: list[str] | None) -> dict[str, Any]:
    values = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not equals:
            raise ValueError(f"{flag} takes NAME=VALUE, got {pair!r}")
        values[name.strip().replace("-", "_")] = _value(text.strip())
    return values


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


def _require_free(save: Path) -> None:
    """Only an earlier result may be replaced."""
    if save.is_dir() or not os.access(save.parent, os.W_OK):
        raise ValueError(f"--save {save}: name a file in a folder that exists and can be written")
    if save.exists() and not (save.is_file() and save.stat().st_size == 0):
        try:
            if save.is_file():
                jaxeda.load(save)
                return
        except ValueError:
            pass
        raise ValueError(f"--save {save} would overwrite a file that is not a jaxeda result")


@app.command("run")
def run_command(
    algorithm: Annotated[
        str,
        typer.Argument(
            help="A name from 'jaxeda list', or module:Class. Leave it out for the default."
        ),
    ],
    problem: Annotated[
        str | None, typer.Argument(help="A name, an instance file, or module:attribute.")
    ] = None,
    bounds: Annotated[
        list[str] | None,
        option("For module:function: -5:5 with --dim, or 0:,:1,4:4.", metavar="LOWER:UPPER"),
    ] = None,
    bits: Annotated[int | None, option("For module:function: the number of bits.")] = None,
    maximize: Annotated[
        bool, option("For module:function: larger is better.", "--maximize")
    ] = False,
    host: Annotated[bool, option("For module:function: do not compile it.", "--host")] = False,
    dim: Annotated[int | None, option("The number of variables.")] = None,
    instance: Annotated[str | None, option("The instance in a knapsack file or series.")] = None,
    argument: Annotated[
        list[str] | None, option("An argument of the problem.", "--with", metavar="NAME=VALUE")
    ] = None,
    setting: Annotated[
        list[str] | None, option("A setting of the algorithm.", "--set", metavar="NAME=VALUE")
    ] = None,
    seeds: Annotated[str, option("A count, or a list such as 3,7. Default: 1.")] = "1",
    evaluations: Annotated[
        str | None, option("The budget of each run. Default: 10,000 for each variable.")
    ] = None,
    generations: Annotated[int | None, option("The most generations of each run.")] = None,
    seconds: Annotated[float | None, option("The time for all runs together.")] = None,
    target: Annotated[float | None, option("A run ends at a value this good.")] = None,
    patience: Annotated[
        int | None, option("A run ends after so many evaluations with no gain.")
    ] = None,
    tol: Annotated[
        float | None, option("A run ends once it has converged to this share of its best value.")
    ] = None,
    x0: Annotated[str | None, option("A start point, such as 1,2.5,0.", "--x0")] = None,
    scale: Annotated[str | None, option("The size of the first steps from --x0.")] = None,
    workers: Annotated[int | None, option("Processes for plain Python; -1 for all cores.")] = None,
    precision: Annotated[str | None, option("float64 (the default) or float32.")] = None,
    polish: Annotated[bool, option("End with a gradient descent.", "--polish")] = False,
    batched: Batched = None,
    device: Device = None,
    chunk_size: Annotated[int | None, option("How many runs are batched together.")] = None,
    checkpoint: Annotated[Path | None, option("A folder to save to and resume from.")] = None,
    checkpoint_seconds: CheckpointSeconds = None,
    save: Annotated[Path | None, option("A file for the result, with the best points.")] = None,
    as_json: Annotated[bool, option("Print one JSON object.", "--json")] = False,
) -> None:
    """Run one algorithm on one problem."""
    arguments = _assignments("--with", argument)
    arguments |= {
        name: _value(str(v)) for name, v in (("dim", dim), ("instance", instance)) if v is not None
    }
    if problem is None:
        if names_an_algorithm(algorithm):
            raise ValueError(f"name a problem for {algorithm}, such as one from 'jaxeda list'")
        algorithm, problem = DEFAULT, algorithm
    start = None if x0 is None else numbers_in("--x0", x0)
    flags = {"bounds": ",".join(bounds or ()), "bits": bits, "maximize": maximize, "host": host}
    arguments |= {name: value for name, value in flags.items() if value}
    if save:
        _require_free(save)
    budgets = {
        "max_evaluations": evaluations and _value(evaluations),
        "max_generations": generations,
        "max_seconds": seconds,
    }
    with contextlib.redirect_stdout(sys.stderr):  # an objective that prints must not spoil --json
        task = make_problem(problem, arguments, x0=start)
        settings = _assignments("--set", setting)
        placed = placement(batched, device, checkpoint_seconds)
        budgets = with_default_budget(task, budgets)
        known = {"x0": start, "tol": tol, "checkpoint": checkpoint, "device": placed.get("device")}
        if algorithm == DEFAULT:
            chosen = chosen_default(task, budgets | known, settings)
        else:
            chosen = make_algorithm(algorithm, settings)
        try:
            result = jaxeda.run(
                chosen,
                task,
                seeds=_value(f"[{seeds}]" if "," in seeds else seeds),
                target=target,
                patience=patience,
                tol=tol,
                x0=start,
                scale=None if scale is None else numbers_in("--scale", scale),
                precision=precision,
                polish=polish,
                workers=workers,
                chunk_size=chunk_size,
                checkpoint=checkpoint,
                **placed,
                **budgets,
            )
        except BaseException as error:
            if isinstance(so_far := getattr(error, "result", None), jaxeda.Result):
                print(f"stopped after {so_far.evaluations.sum()} evaluations")
                print_best(so_far)
                if save and not save.exists():  # an earlier result may well be the better one
                    so_far.save(save)
            raise
    if as_json:
        print(json_of(result))
    else:
        print_summary(result)
        print()
        print_best(result)
    if save:
        result.save(save)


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
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) if isinstance(error, ValueError | TypeError | OSError) else repr(error)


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
