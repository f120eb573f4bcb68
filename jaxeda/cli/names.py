"""Problems by name."""

import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxeda.cli.own_function import bare_problem, is_bare
from jaxeda.cli.plugins import imported, is_importable, offered
from jaxeda.core import checks
from jaxeda.objective.problem import Problem
from jaxeda.studies.labels import place_in_suite

Factory = Callable[..., Problem]


def problem_factories() -> dict[str, Factory]:
    """What installed packages offer in the entry-point group `jaxeda.problems`."""
    return offered("problems")


def suites_of(names: Iterable[str]) -> dict[str, dict[int, str]]:
    """The problems of each suite by their numbers, going by names such as bbob-f8 or traps-2."""
    suites: dict[str, dict[int, str]] = {}
    for name in names:
        if place := place_in_suite(name):
            suites.setdefault(place.suite, {})[place.function] = name
    return suites


def describe_problem(factory: Factory) -> str:
    """What a problem is, and its arguments with their defaults."""
    inner = factory.func if isinstance(factory, functools.partial) else factory
    lines = [(inspect.getdoc(inner) or "").split(">>>")[0].strip(), "", "Arguments, for --with:"]
    for argument in inspect.signature(factory).parameters.values():
        needed = argument.default is argument.empty
        lines.append(
            f"    {argument.name}" + (" (required)" if needed else f" = {argument.default}")
        )
    return "\n".join(lines).strip()


def make_problem(
    name: str, arguments: Mapping[str, Any], folder: Path = Path(), x0: Any = None
) -> Problem:
    """A problem by name, by the path of its file, or as `module:attribute`; both from `folder`.

    The attribute may be a bare objective, whose space is then in `arguments` or follows from `x0`.
    """
    factories, arguments = problem_factories(), dict(arguments)
    if name.lower() in factories or name in factories:
        factory = factories.get(name) or factories[name.lower()]
    elif (folder / name).exists():
        factory, arguments["path"] = factories["file"], folder / name
        if arguments.get("solution") is not None:
            arguments["solution"] = folder / str(arguments["solution"])
    elif is_importable(name):
        found = imported("problem", name, folder)
        factory = (lambda: found) if isinstance(found, Problem) else found
        if is_bare(factory, arguments, x0):
            return bare_problem(factory, arguments, x0)
    elif re.search(r"[/\\]|\.[a-zA-Z]", name):
        raise FileNotFoundError(f"the file {folder / name} does not exist")
    elif suite := suites_of(factories).get(name.lower()):
        raise ValueError(
            f"{name} is a suite, which a study file can sweep. For one run, name one of its "
            f"problems, such as {suite[min(suite)]}"
        )
    else:
        factory = factories[checks.one_of("problem", name, [*factories, *suites_of(factories)])]
    signature = inspect.signature(factory)
    if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        for argument in arguments:
            checks.one_of(f"argument of {name}:", argument, signature.parameters)
    try:
        signature.bind(**arguments)
    except TypeError as error:
        advice = (
            ". If it is the function to optimise, give its bounds or bits, or a permutation"
            * (":" in name)
        )
        raise ValueError(f"problem {name}: {error}{advice}") from None
    problem = factory(**arguments)
    if not isinstance(problem, Problem):
        raise ValueError(f"{name} must be a jaxeda.Problem or return one, but gave {problem!r}")
    return problem
