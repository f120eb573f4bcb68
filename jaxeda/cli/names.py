"""Algorithms and problems by name."""

import functools
import importlib
import importlib.metadata
import inspect
import re
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from jaxeda.algorithms import BY_NAME, GOMEA
from jaxeda.cli.own_function import bare_problem, is_bare
from jaxeda.core import checks
from jaxeda.interface.optimize import default_algorithm
from jaxeda.objective.problem import Problem
from jaxeda.protocol.settings import setting_names
from jaxeda.spaces.space import Space
from jaxeda.studies.labels import place_in_suite

Factory = Callable[..., Problem]

DEFAULT = "default"


def _plain(name: str) -> str:
    return re.sub(r"[-_]", "", name.lower())


def is_algorithm(name: str) -> bool:
    """Whether this is an algorithm's name in `jaxeda list`, or its class name."""
    return _plain(name) in map(_plain, BY_NAME)


def default_name(space: Space, settings: Collection[str], checkpoint: Path | None) -> str:
    """The default's name. A setting that only `GOMEA` has chooses that for bits."""
    kind = type(default_algorithm(space, checkpoint))
    own_to_gomea = set(setting_names(GOMEA)) - set(setting_names(kind))
    chooses_gomea = space.bits and own_to_gomea.intersection(settings)
    return (GOMEA if chooses_gomea else kind).__name__


def make_algorithm(name: str, settings: Mapping[str, Any]) -> Any:
    """An algorithm by its name."""
    matches = [known for known in BY_NAME if _plain(known) == _plain(name)]
    kind = BY_NAME[matches[0] if matches else checks.one_of("algorithm", name, BY_NAME)]
    for setting in settings:
        checks.one_of(f"{kind.__name__} setting", setting, setting_names(kind))
    return kind(**settings)


def problem_factories() -> dict[str, Factory]:
    """What installed packages offer in the entry-point group `jaxeda.problems`.

    An entry point is a function that returns a `Problem`, or a dict of such functions by name.
    """
    factories: dict[str, Factory] = {}
    for entry in importlib.metadata.entry_points(group="jaxeda.problems"):
        try:
            offered = entry.load()
        except Exception as error:  # one broken package must not hide the problems of the others
            print(
                f"warning: could not load the problems of {entry.value}: {error}", file=sys.stderr
            )
        else:
            factories |= offered if isinstance(offered, Mapping) else {entry.name: offered}
    return factories


def suites_of(names: Iterable[str]) -> dict[str, dict[int, str]]:
    """The problems of each suite by their numbers, going by names such as bbob-f8 or traps-2."""
    suites: dict[str, dict[int, str]] = {}
    for name in names:
        if place := place_in_suite(name):
            suites.setdefault(place.suite, {})[place.function] = name
    return suites


def _imported(name: str, folder: Path) -> Factory:
    module, _, attribute = name.partition(":")
    sys.path.insert(0, str(folder.resolve()))
    try:
        namespace = importlib.import_module(module.removesuffix(".py"))
    except ImportError as error:
        raise ValueError(f"could not import the problem {name}: {error}") from None
    found = getattr(namespace, checks.one_of(f"name in {module}", attribute, dir(namespace)))
    return (lambda: found) if isinstance(found, Problem) else found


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
    elif re.fullmatch(r"[\w.]+:\w+", name):
        factory = _imported(name, folder)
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
        advice = ". If it is the function to optimise, give its bounds or bits" * (":" in name)
        raise ValueError(f"problem {name}: {error}{advice}") from None
    problem = factory(**arguments)
    if not isinstance(problem, Problem):
        raise ValueError(f"{name} must be a jaxeda.Problem or return one, but gave {problem!r}")
    return problem
