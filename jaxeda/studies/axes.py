"""The axes of a study: the settings that its algorithms vary, and its functions and instances."""

import collections
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxeda.engine.result import Result
from jaxeda.studies.labels import split_label
from jaxeda.studies.manifest import Cell

PROBLEM_AXES = ("function", "instance", "dim")

# The second and third kinds are numbered by the seed that draws them.
_INSTANCE = r"(.+)-i(\d+)|(ising-\d+)-(\d+)|(nk-[a-z]+-\d+-\d+)-(\d+)"


class Instance(NamedTuple):
    """What a problem is an instance of. One that stands alone has no number."""

    function: str
    instance: int | None
    dim: int


def instance_of(label: str, result: Result) -> Instance:
    """By a name such as "bbob-f8-i3", or by `instance=3` in the label."""
    name, settings = split_label(label)
    number = next((s[9:] for s in settings if re.fullmatch(r"instance=\d+", s)), None)
    others = [s for s in settings if s != f"instance={number}" and not s.startswith("dim=")]
    if found := re.fullmatch(_INSTANCE, result.description["problem"]["name"]):
        name, number = filter(None, found.groups())
        others = [each for each in others if each != f"seed={number}"]
    dim = result.best_x.shape[-1]
    return Instance(" ".join([name, *others]), None if number is None else int(number), dim)


def instances_in(results: Mapping[Cell, Result]) -> dict[str, Instance]:
    """By the label of the problem. Two that claim one place are told apart by their labels."""
    examples = {problem: result for (_, problem), result in results.items()}
    found = {label: instance_of(label, result) for label, result in examples.items()}
    claims = collections.Counter(found.values())
    return {
        label: each if claims[each] == 1 else each._replace(function=label)
        for label, each in found.items()
    }


def _is_algorithm(value: Any) -> bool:
    return isinstance(value, dict) and value.keys() >= {"name", "settings"}


def _plain(value: Any) -> Any:
    if isinstance(value, dict) and "function" in value:
        return value["function"]
    return str(value) if isinstance(value, dict | list) else value


def _flat(settings: Mapping[str, Any]) -> dict[str, Any]:
    """As a grid names them: its own, then those of an algorithm or a dict among them."""
    inner: dict[str, Any] = {}
    own = {}
    for name, value in settings.items():
        if _is_algorithm(value):
            own[name] = value["name"]
            inner |= _flat(value["settings"])
        elif isinstance(value, dict) and not value.keys() & {"function", "schedule", "array"}:
            inner |= _flat(value)
        else:
            own[name] = _plain(value)
    return own | {name: value for name, value in inner.items() if name not in own}


class Settings(NamedTuple):
    """Those of a study's algorithms.

    Attributes:
        values: All settings, by the label of the algorithm.
        families: The labels of the algorithms of each class.
        varied: For each class, the settings in which its algorithms differ.
    """

    values: dict[str, dict[str, Any]]
    families: dict[str, list[str]]
    varied: dict[str, list[str]]

    @property
    def names(self) -> list[str]:
        """Those that any class varies."""
        return list(dict.fromkeys(name for own in self.varied.values() for name in own))


def settings_in(results: Mapping[Cell, Result]) -> Settings:
    """The settings of the algorithms that have results."""
    described = {label: result.description["algorithm"] for (label, _), result in results.items()}
    values = {label: _flat(each["settings"]) for label, each in described.items()}
    families = collections.defaultdict(list)
    for label, each in described.items():
        families[each["name"]].append(label)

    def varied(labels: list[str]) -> list[str]:
        seen = collections.defaultdict(set)
        for label in labels:
            for name, value in values[label].items():
                seen[name].add(value)
        return [name for name, own in seen.items() if len(own) > 1]

    return Settings(values, dict(families), {name: varied(own) for name, own in families.items()})
