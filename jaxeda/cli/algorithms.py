"""Algorithms by name."""

import dataclasses
import inspect
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxeda.algorithms import BY_NAME, GOMEA, AdaptiveIrBOA
from jaxeda.algorithms.islands import Islands
from jaxeda.cli.plugins import imported, is_importable, offered
from jaxeda.core import checks
from jaxeda.interface.optimize import default_for
from jaxeda.objective.problem import Problem
from jaxeda.protocol.algorithm import require_protocol
from jaxeda.protocol.settings import fields_of, is_algorithm, replaced, setting_names, settings_of
from jaxeda.protocol.traits import name_of
from jaxeda.spaces.permutation import Permutation

DEFAULT = "default"


def _plain(name: str) -> str:
    return re.sub(r"[-_]", "", name.lower())


_OURS: dict[str, Any] = {**BY_NAME, "islands": Islands}


def known_algorithms() -> dict[str, Any]:
    """Ours, and those in the entry-point group `jaxeda.algorithms`, which cannot replace them."""
    theirs = offered("algorithms")
    return _OURS | {name: theirs[name] for name in theirs if _named(name, _OURS) is None}


def _named(name: str, known: Mapping[str, Any]) -> Any:
    return next((kind for key, kind in known.items() if _plain(key) == _plain(name)), None)


def names_an_algorithm(name: str) -> bool:
    """Whether this is an algorithm's name in `jaxeda list`, or its class name."""
    return (_named(name, _OURS) or _named(name, known_algorithms())) is not None


def _found(name: str, folder: Path) -> Any:
    if is_importable(name):
        return imported("algorithm", name, folder)
    if not names_an_algorithm(name):
        checks.one_of("algorithm", name, known_algorithms())
    return _named(name, _OURS) or _named(name, known_algorithms())


def chosen_default(problem: Problem, options: dict[str, Any], settings: Mapping[str, Any]) -> Any:
    """That of `minimize`, unless only the other default for such spaces has one of the settings."""
    default, other = (
        default_for(problem, options),
        GOMEA() if problem.space.bits else AdaptiveIrBOA(),
    )
    if problem.objectives != 1 or isinstance(problem.space, Permutation):
        return _with_settings(default, settings)
    own_to_other = set(setting_names(other)) - set(setting_names(default))
    return _with_settings(other if own_to_other.intersection(settings) else default, settings)


def make_algorithm(name: str, settings: Mapping[str, Any], folder: Path = Path()) -> Any:
    """An algorithm by its name, or as `module:attribute` from `folder`.

    The attribute is a class, an algorithm, or a function that makes one. A setting `algorithm`
    names an inner one, which gets the settings that the outer one lacks.
    """
    found, settings = _found(name, folder), dict(settings)
    if isinstance(settings.get("algorithm"), str):
        settings["algorithm"] = make_algorithm(settings["algorithm"], {}, folder)
    if callable(found) and not is_algorithm(found):
        signature = inspect.signature(found)
        takes_any = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
        own = {
            key: settings.pop(key)
            for key in list(settings)
            if takes_any or key in signature.parameters
        }
        try:
            signature.bind(**own)
        except TypeError as error:
            raise ValueError(f"algorithm {name}: {error}. Give that as a setting") from None
        found = found(**own)
    try:
        require_protocol(found)
    except TypeError as error:
        raise ValueError(f"{name}: {error}") from None
    return _with_settings(found, settings)


def _with_settings(algorithm: Any, settings: Mapping[str, Any]) -> Any:
    for setting in settings:
        checks.one_of(f"{name_of(algorithm)} setting", setting, setting_names(algorithm))
    return replaced(algorithm, settings)


def summary_of(kind: Any) -> str:
    """The first line of an algorithm's docstring."""
    return (inspect.getdoc(kind) or "").partition("\n")[0].replace("`", "")


def describe_kind(name: str) -> str:
    """What an algorithm is, and its settings with their defaults."""
    kind = _found(name, Path())
    defaults = {field.name: field.default for field in fields_of(kind)}
    lines = [(inspect.getdoc(kind) or "").split(">>>")[0].strip(), "", "Defaults:"]
    for setting, value in (settings_of(kind) if is_algorithm(kind) else defaults).items():
        lines.append(
            f"    {setting}" + (" (required)" if value is dataclasses.MISSING else f" = {value}")
        )
    return "\n".join(lines)
