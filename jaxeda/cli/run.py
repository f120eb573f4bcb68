"""The command `jaxeda run`."""

import contextlib
import dataclasses
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxeda
from jaxeda.cli.algorithms import (
    DEFAULT,
    chosen_default,
    make_algorithm,
    names_an_algorithm,
)
from jaxeda.cli.names import make_problem
from jaxeda.cli.options import Batched, CheckpointSeconds, Device, option, placement
from jaxeda.cli.output import front_table, json_of, print_best, print_summary
from jaxeda.cli.outside_program import program_problem
from jaxeda.cli.own_function import numbers_in
from jaxeda.cli.targets import (
    require_free_for_front,
    require_free_for_log,
    require_free_for_result,
    write_table,
)
from jaxeda.interface.optimize import with_default_budget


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


def _algorithm_and_problem(
    first: str | None, second: str | None, program: str | None
) -> tuple[str, str]:
    """From the words of the command. With a program, the problem is ""."""
    if program is not None:
        if second is not None:
            raise ValueError("give a problem or --program, not both")
        return first or DEFAULT, ""
    if first is None:
        raise ValueError("name a problem, such as one from 'jaxeda list', or give --program")
    if second is None and names_an_algorithm(first):
        raise ValueError(f"name a problem for {first}, such as one from 'jaxeda list'")
    return (DEFAULT, first) if second is None else (first, second)


def run_command(
    algorithm: Annotated[
        str | None,
        typer.Argument(
            help="A name from 'jaxeda list', or module:Class. Leave it out for the default."
        ),
    ] = None,
    problem: Annotated[
        str | None, typer.Argument(help="A name, an instance file, or module:attribute.")
    ] = None,
    program: Annotated[
        str | None,
        option("In place of a problem: a command such as './sim {x0} {x1}'.", metavar="TEMPLATE"),
    ] = None,
    variable: Annotated[
        list[str] | None,
        option(
            "For --program: rate=0.001:1:log, n=1:9:int, t=0:1:0.1, kind=a,b.", metavar="NAME=RANGE"
        ),
    ] = None,
    constraints: Annotated[
        int, option("For --program: how many numbers after its value must be at most 0.")
    ] = 0,
    bounds: Annotated[
        list[str] | None,
        option("For module:function: -5:5 with --dim, or 0:,:1,4:4.", metavar="LOWER:UPPER"),
    ] = None,
    bits: Annotated[int | None, option("For module:function: the number of bits.")] = None,
    permutation: Annotated[
        int | None, option("For module:function: the number of items to order.")
    ] = None,
    maximize: Annotated[
        bool, option("For module:function: larger is better.", "--maximize")
    ] = False,
    objectives: Annotated[
        str | None, option("For module:function or --program: a count, or such as min,max.")
    ] = None,
    host: Annotated[bool, option("For module:function: do not compile it.", "--host")] = False,
    dim: Annotated[int | None, option("The number of variables.")] = None,
    instance: Annotated[str | None, option("The instance in a file or a series.")] = None,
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
    asynchronous: Annotated[
        bool, option("Give each free worker a point at once.", "--asynchronous")
    ] = False,
    on_error: Annotated[str, option("raise (the default), or skip a call that fails.")] = "raise",
    timeout: Annotated[float | None, option("The seconds after which a call is ended.")] = None,
    known: Annotated[Path | None, option("A CSV file of points that are paid for.")] = None,
    precision: Annotated[str | None, option("float64 (the default) or float32.")] = None,
    front_size: Annotated[int | None, option("The most points in the front of a run.")] = None,
    polish: Annotated[bool, option("End with a gradient descent.", "--polish")] = False,
    batched: Batched = None,
    device: Device = None,
    chunk_size: Annotated[int | None, option("How many runs are batched together.")] = None,
    checkpoint: Annotated[Path | None, option("A folder to save to and resume from.")] = None,
    checkpoint_seconds: CheckpointSeconds = None,
    save: Annotated[Path | None, option("A file for the result, with the best points.")] = None,
    front: Annotated[Path | None, option("A CSV file for the front of all runs.")] = None,
    log: Annotated[Path | None, option("A CSV file for all calls of the objective.")] = None,
    as_json: Annotated[bool, option("Print one JSON object.", "--json")] = False,
) -> None:
    """Run one algorithm on one problem."""
    arguments = _assignments("--with", argument)
    arguments |= {
        name: _value(str(v)) for name, v in (("dim", dim), ("instance", instance)) if v is not None
    }
    algorithm, problem = _algorithm_and_problem(algorithm, problem, program)
    if program is None and (variable or constraints):
        raise ValueError("--variable and --constraints describe a --program")
    start = None if x0 is None else numbers_in("--x0", x0)
    flags: Any = {
        "bounds": ",".join(bounds or ()),
        "bits": bits,
        "permutation": permutation,
        "maximize": maximize,
        "host": host,
    }
    if objectives is not None:
        flags["objectives"] = objectives.split(",") if "," in objectives else _value(objectives)
    arguments |= {name: value for name, value in flags.items() if value}
    if save:
        require_free_for_result(save)
    if log:
        require_free_for_log(log, known, checkpoint)
    budgets = {
        "max_evaluations": evaluations and _value(evaluations),
        "max_generations": generations,
        "max_seconds": seconds,
    }
    with contextlib.redirect_stdout(sys.stderr):  # an objective that prints must not spoil --json
        if program is None:
            task = make_problem(problem, arguments, x0=start)
        else:
            task = program_problem(program, variable or (), constraints, arguments, start)
        if start is not None and isinstance(task.space, jaxeda.Permutation):
            start = task.space.checked("--x0", start, task.space.numbered_from)[0].tolist()
        if log or known or timeout is not None or asynchronous or on_error != "raise":
            task = dataclasses.replace(task, host=True)
        if front:
            require_free_for_front(front, task)
        settings = _assignments("--set", setting)
        placed = placement(batched, device, checkpoint_seconds)
        budgets = with_default_budget(task, budgets)
        given = {"x0": start, "tol": tol, "checkpoint": checkpoint, "device": placed.get("device")}
        if algorithm == DEFAULT:
            chosen = chosen_default(task, budgets | given, settings)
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
                front_size=front_size,
                workers=workers,
                asynchronous=asynchronous,
                on_error=on_error,
                timeout=timeout,
                known=known,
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
                if log:
                    write_table(log, so_far.log)
            raise
    if as_json:
        print(json_of(result))
    elif task.objectives != 1:
        print(result)
    else:
        print_summary(result)
        print()
        print_best(result)
    if save:
        result.save(save)
    if front:
        write_table(front, front_table(result))
    if log:
        write_table(log, result.log)
